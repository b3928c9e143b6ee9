//! Sets `adaptive`'s prices by taking the history as a small copy of the bids to come.
//!
//! The work depends on the history's length alone, not on the number of tasks or bids.

use super::history::Seen;
use super::supply::{Supply, ahead_of_drift, earned, high_cost, reserve, sorted_costs};
use super::values::Demand;
use super::{History, Pace, Plan, first};
use crate::mechanism::prices::Posted;
use crate::mechanism::{Edge, Money, Online, Prices, Utility};

/// γ rests on the latest quarter of the bids, and on at least this many. Older bids found more
/// tasks free, and would flatter what a rate buys now.
const FEWEST_FOR_RATE: usize = 256;
/// Values rest on four past bids for each that is to come, within these bounds.
const FEWEST_FOR_VALUES: usize = 256;
const MOST_FOR_VALUES: usize = 1_024;
/// The unit of the fractions here.
const ONE: u128 = 1_024;

/// There is a plan from the second revision on.
pub fn prices(auction: &Online, whole: &History, plan: Option<&Plan>, pace: Pace) -> Prices {
    let steady = &whole.steady();
    if let Some(Posted { gamma, ceiling, .. }) = auction.posted().filter(|_| steady.is_empty()) {
        // With nothing to go by the last rate stands, and no task is kept for a better bidder.
        let (values, reserve) = (Vec::new(), Utility::ZERO);
        return Prices { gamma: *gamma, values, reserve, ceiling: *ceiling, bids: pace.bids };
    }
    let Some(plan) = plan else { return first::prices(auction, whole, steady, pace) };

    let count = (pace.bids as usize / 4).max(FEWEST_FOR_RATE);
    let recent: Vec<Seen> =
        latest(steady, count).iter().map(|seen| as_now(seen, auction)).collect();
    let recent: &[&Seen] = &recent.iter().collect::<Vec<_>>();
    let costs = &sorted_costs(recent);
    let staying = whole.staying(pace);
    let spending = after_depletion(auction, whole, count, staying);

    let supply = Supply::new(recent, auction.remaining(), spending);
    let most = plan.bound(auction, pace, earned(auction, pace)).min(beyond_latest(recent));
    let ceiling = ceiling(auction, &supply, most, pace);
    let mut gamma = supply.rate(ceiling, Utility::ZERO).gamma;
    if steady.len() < whole.credible_len() {
        gamma = ahead_of_drift(gamma, recent);
    }
    // A place that is kept too long can still be given later, and one given too soon is gone.
    let reserve_at =
        |gamma| reserve(auction, recent, spending + staying.to_come / 5, gamma, ceiling);
    let mut reserve = reserve_at(gamma);
    if reserve > Utility::ZERO {
        // What the bidders below the reserve would have cost is there for those above it.
        gamma = gamma.max(supply.rate(ceiling, reserve).gamma);
        reserve = reserve_at(gamma);
    }
    let bids =
        latest(steady, (4 * pace.to_come as usize).clamp(FEWEST_FOR_VALUES, MOST_FOR_VALUES));
    let demand = Demand { auction, bids, costs, to_come: staying.to_come, gamma, ceiling };
    let values = demand.values(|claims| demand.mean_claim(claims));
    Prices { gamma, values, reserve, ceiling, bids: pace.bids }
}

fn latest<'a>(bids: &'a [&'a Seen], count: usize) -> &'a [&'a Seen] {
    &bids[bids.len().saturating_sub(count)..]
}

/// A past bid with the surplus that today's values give it. If the task that it was offered has
/// gone, perhaps to itself, that surplus stands.
fn as_now(seen: &Seen, auction: &Online) -> Seen {
    let (mut now, full) = (*seen, auction.places().full());
    if let Some((posted, offered)) = auction.posted().zip(seen.edges().first()) {
        let kept = if full[offered.task as usize] { seen.surplus } else { Utility::ZERO };
        now.surplus =
            seen.free_edges(full).iter().map(|edge| posted.surplus(edge)).fold(kept, Ord::max);
    }
    now
}

/// The bids to come, less an allowance for the tasks that they will find gone.
///
/// As the best tasks go, the same γ spends less and less. Planning for fewer bids spends more now,
/// while money buys more. The allowance is what the latest `count` bids have lost since they came,
/// carried forward, and is at most a third.
fn after_depletion(auction: &Online, history: &History, count: usize, pace: Pace) -> u32 {
    let best = |edges: &[Edge]| {
        u128::from(edges.iter().map(|edge| edge.utility.millionths()).max().unwrap_or(0))
    };
    let count = count.min(history.len());
    // A winner took its own best task, which says nothing of what others will find.
    let (then, now) = history.losers(count).fold((0, 0), |(then, now), seen| {
        (then + best(seen.edges()), now + best(&seen.free_edges(auction.places().full())))
    });
    let (seen, to_come) = (count as u128, u128::from(pace.to_come));
    let lost = (ONE * (then - now) * (seen + to_come)).checked_div(then * seen).unwrap_or(0);
    let lift = ONE + (5 * lost / 4).min(ONE / 2);
    Pace::new(pace.bids, (to_come * ONE + lift / 2) / lift).to_come
}

/// Twice the highest cost in the later half of some bids, so that dear ones are soon forgotten.
fn beyond_latest(bids: &[&Seen]) -> Money {
    let costs = latest(bids, bids.len().div_ceil(2).max(4)).iter().map(|seen| seen.cost.minor());
    Money::try_from(2 * costs.max().unwrap_or(0)).unwrap_or(Money::MAX)
}

/// The highest price, whatever a bidder's utility. It follows the costs of the bidders that the
/// money would go to, so bids that are too dear to win do not raise it.
fn ceiling(auction: &Online, supply: &Supply<'_>, most: Money, pace: Pace) -> Money {
    let most = auction.rules().capped(most.minor());
    let rate = supply.rate(most, Utility::ZERO);
    let minor = match rate.takers.get(..rate.bought.max(1)) {
        // 1.5 times their high cost, and more while they are too few to show what that is.
        Some(bought) => {
            let high = high_cost(&sorted_costs(bought));
            (3 * high).div_ceil(2) + 3 * high / bought.len() as u64
        }
        // Nobody so far could be afforded, which is no reason to offer more than an even share.
        None => {
            auction.remaining().minor()
                / u64::from(pace.to_come.min(auction.places().free()).max(1))
        }
    };
    most.min(auction.rules().capped(minor))
}
