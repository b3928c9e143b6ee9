//! The plan of spending, and the most that it lets one bidder be paid.
//!
//! Made-up bids can move γ and the ceiling, which rest on reported costs. The limits here rest only
//! on what has been paid and on how far the auction has come.

use super::{Forecast, History, Pace};
use crate::mechanism::{Money, Online};

/// Spending may run ahead of the plan by one part in this many of the budget.
const LEAD: u64 = 10;
/// A run of bids takes at most one part in this many of the budget, unless one bidder takes more.
const RUN_SHARE: u64 = 6;
/// A run is a bid and this many before it, or 1/32 of the auction's bids if that is fewer.
const RUN: u32 = 9;
/// Any bidder may be offered this many even shares of the rest of the budget, or a small auction,
/// or one that is ahead of its plan, could afford nobody.
const EVEN_SHARES: u64 = 3;
const EVEN_SHARES_A_RUN: u64 = 20;

/// What the second revision of `adaptive` keeps beside its history. The ledger alone rebuilds it.
#[derive(Clone, Debug)]
pub struct Plan {
    pub forecast: Forecast,
    /// The bids and the money left when it was made: at the opening, or at the last amendment.
    pub start: (u32, Money),
    /// The awards that stand.
    pub winners: u32,
}

impl Plan {
    /// The most that the next bidder may be paid.
    pub fn allowance(&self, auction: &Online, history: &History) -> Money {
        let pace = self.forecast.pace(auction.bids(), history);
        let (budget, remaining) = (auction.rules().budget.minor(), auction.remaining().minor());
        let (bids_before, planned) = self.start;
        let kept = u128::from(planned.minor()) * u128::from(pace.to_come)
            / (u128::from(pace.to_come) + u128::from(pace.bids - bids_before));
        let spare = (remaining + budget / LEAD).saturating_sub(kept as u64);
        let most = self.bound(auction, pace, spare);

        let before = (pace.bids.saturating_add(pace.to_come) / 32).min(RUN);
        let paid = history.awarded_minor(before);
        let even = EVEN_SHARES_A_RUN * remaining / u64::from(pace.to_come);
        let left_of_run = (budget / RUN_SHARE).max(even).saturating_sub(paid);
        most.covering(left_of_run.into()).filter(|_| paid > 0).unwrap_or(most)
    }

    /// Brings the money that can be spared for one bidder within the limits on any one payment.
    pub(super) fn bound(&self, auction: &Online, pace: Pace, spare_minor: u64) -> Money {
        let (budget, remaining) = (auction.rules().budget.minor(), auction.remaining());
        // The more winners have shared the budget, the less of it can be fair for one more.
        let fair = (2 * budget / (u64::from(self.winners) + 2)).max(budget / 32);
        let even = EVEN_SHARES * remaining.minor() / u64::from(pace.to_come);
        let one_place = budget / u64::from(auction.places().total().max(1));
        let most = spare_minor.min(fair).max(even).min(budget / 2).max(one_place);
        remaining.covering(most.into()).unwrap_or(remaining)
    }
}
