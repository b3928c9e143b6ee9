//! How many bids are still to come, and when to price again.

use serde::{Deserialize, Serialize};

use crate::mechanism::SampleEnd;

/// The greatest estimate of the bids to come. It keeps the products in pricing within 128 bits.
const MOST_TO_COME: u32 = 1_000_000;

/// What `adaptive` spreads its budget over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Horizon {
    /// This many bids.
    Bids(u32),
    /// The bids between two times, in Unix milliseconds.
    Time { from_ms: i64, until_ms: i64 },
}

/// How far an auction has come.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub bids: u32,
    /// An estimate, and at least 1.
    pub to_come: u32,
}

impl Horizon {
    /// The sample that `adaptive` takes if it is given none. It can be this small because early
    /// prices are capped by how little they rest on.
    pub fn sample_end(self) -> SampleEnd {
        SampleEnd::Count(match self {
            Self::Bids(expected) => (expected / 100).clamp(1, 32),
            Self::Time { .. } => 3,
        })
    }

    /// The same under the second revision of the rules, whose early prices are safer still.
    pub fn revised_sample_end(self) -> SampleEnd {
        match self {
            Self::Bids(expected) => SampleEnd::Count((expected / 400).clamp(1, 8)),
            Self::Time { .. } => self.sample_end(),
        }
    }

    /// How long after the start a time is, or 0 where time plays no part.
    pub(in crate::mechanism) fn elapsed_ms(self, time_ms: i64) -> u64 {
        match self {
            Self::Bids(_) => 0,
            Self::Time { from_ms, .. } => time_ms.max(from_ms).abs_diff(from_ms),
        }
    }

    pub(in crate::mechanism) fn pace(self, bids: u32, elapsed_ms: u64) -> Pace {
        let to_come = match self {
            Self::Bids(expected) if bids < expected => u128::from(expected - bids),
            // The further the estimate has been overrun, the more is likely still to come.
            Self::Bids(expected) => u128::from(bids - expected),
            Self::Time { until_ms, .. } => {
                let left_ms = self.elapsed_ms(until_ms).saturating_sub(elapsed_ms);
                u128::from(bids) * u128::from(left_ms) / u128::from(elapsed_ms.max(1))
            }
        };
        Pace::new(bids, to_come)
    }
}

impl Pace {
    pub(super) fn new(bids: u32, to_come: u128) -> Self {
        Self { bids, to_come: to_come.clamp(1, MOST_TO_COME.into()) as u32 }
    }

    /// Whether prices that were set after `priced_at` bids have had their turn.
    ///
    /// Turns are short while little is known of the terms in force, which date from `amended_at`
    /// bids, and again near the end. None is longer than one of `parts` of the auction.
    pub fn outdates(self, priced_at: u32, amended_at: u32, parts: u32) -> bool {
        let Self { bids, to_come } = self;
        let turn =
            ((bids - amended_at) / 4).min(bids.saturating_add(to_come) / parts).min(to_come / 3);
        bids.saturating_sub(priced_at) >= turn.max(1)
    }

    /// No turn is shorter than 1/64 of the bids so far, which bounds the number of pricings
    /// whatever the timestamps say and however many holds are released.
    pub fn allows_pricing(bids: u32, priced_at: u32) -> bool {
        bids.saturating_sub(priced_at) >= bids / 64
    }
}
