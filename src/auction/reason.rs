//! The stable codes that events carry. Outside programs match on these names.

use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr, VariantArray};

use crate::mechanism::{Miss, Verdict};

macro_rules! codes {
    ($(#[$doc:meta])* $name:ident { $($variant:ident),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[derive(EnumString, IntoStaticStr, VariantArray)]
        #[serde(rename_all = "snake_case")]
        #[strum(serialize_all = "snake_case")]
        pub enum $name { $($variant),* }
    };
}

codes! {
    /// What became of a bid.
    Outcome { Sampled, Matched, Unmatched, Duplicate, Rejected }
}

codes! {
    /// Why a bid had its [`Outcome`].
    Reason {
        InSample,
        CostWithinPrice,
        NoEligibleEdge,
        TaskTaken,
        OverBudget,
        CostAbovePrice,
        AlreadyBid,
        UnknownAuction,
        AuctionClosed,
        PastDeadline,
        InvalidBidderId,
        NegativeCost,
        CostTooLarge,
        TooManyEdges,
        UnknownTask,
        RepeatedTask,
        UtilityOutOfRange,
        TooManyBids,
        MemoryFull,
    }
}

codes! {
    /// Why an auction closed.
    CloseReason { Requested, Deadline, MaxAge }
}

codes! {
    /// Why a command was not accepted. [`Objection`] has the other reasons.
    Refusal {
        AlreadyOpen,
        AlreadyClosed,
        UnknownAuction,
        TooOld,
        InvalidId,
        InvalidAmount,
        InvalidTasks,
        TooManyTasks,
        InvalidUtilityRange,
        InvalidSample,
        UnknownMechanism,
        TooManyAuctions,
        MemoryFull,
    }
}

codes! {
    /// Why a command was not accepted, where it concerns holds, amendments or capacities.
    #[non_exhaustive]
    Objection {
        InvalidHold,
        InvalidCapacity,
        TooManyPlaces,
        AlreadyPaid,
        AlreadyReleased,
        NoHold,
        AlreadyAmended,
        WrongNumber,
        BudgetCommitted,
        PastDeadline,
        PastMaxAge,
    }
}

codes! {
    /// What becomes of a hold that nobody resolves.
    #[non_exhaustive]
    OnExpiry { Release, Pay }
}

codes! {
    /// Why a hold ended unpaid.
    #[non_exhaustive]
    ReleaseReason { Cancelled, Expired }
}

/// Why a command is refused: its code, and its cause and fix in words.
#[derive(Debug)]
pub(super) enum Problem {
    Refusal(Refusal, String),
    Objection(Objection, String),
}

impl Refusal {
    pub(super) fn because(self, message: impl Into<String>) -> Problem {
        Problem::Refusal(self, message.into())
    }
}

impl Objection {
    pub(super) fn because(self, message: impl Into<String>) -> Problem {
        Problem::Objection(self, message.into())
    }
}

impl Reason {
    pub fn outcome(self) -> Outcome {
        match self {
            Self::InSample => Outcome::Sampled,
            Self::CostWithinPrice => Outcome::Matched,
            Self::NoEligibleEdge | Self::TaskTaken | Self::OverBudget | Self::CostAbovePrice => {
                Outcome::Unmatched
            }
            Self::AlreadyBid => Outcome::Duplicate,
            _ => Outcome::Rejected,
        }
    }
}

impl From<Verdict> for Reason {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Sampled => Self::InSample,
            Verdict::Matched(_) => Self::CostWithinPrice,
            Verdict::Unmatched(Miss::NoEligibleEdge) => Self::NoEligibleEdge,
            Verdict::Unmatched(Miss::TaskTaken) => Self::TaskTaken,
            Verdict::Unmatched(Miss::OverBudget) => Self::OverBudget,
            Verdict::Unmatched(Miss::CostAbovePrice) => Self::CostAbovePrice,
        }
    }
}
