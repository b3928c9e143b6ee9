//! The enums whose variants are names in events.

use bidmatch::auction::{CloseReason, Outcome, Reason, Refusal};
use bidmatch::mechanism::{Mechanism, Miss, Verdict};
use strum::{VariantArray, VariantNames};

/// Checks each variant's name in both directions, and gives the variants in the order listed.
macro_rules! named {
    ($kind:ident { $($variant:ident => $name:literal),* $(,)? }) => {{
        let all = [$($kind::$variant),*];
        for code in all {
            let name = match code { $($kind::$variant => $name),* };
            assert_eq!((<&str>::from(code), name.parse()), (name, Ok(code)));
            assert_eq!(serde_json::to_value(code).unwrap(), name);
        }
        all
    }};
}

#[test]
fn outcomes_and_reasons_keep_their_names_and_order() {
    let outcomes = named!(Outcome {
        Sampled => "sampled",
        Matched => "matched",
        Unmatched => "unmatched",
        Duplicate => "duplicate",
        Rejected => "rejected",
    });
    let reasons = named!(Reason {
        InSample => "in_sample",
        CostWithinPrice => "cost_within_price",
        NoEligibleEdge => "no_eligible_edge",
        TaskTaken => "task_taken",
        OverBudget => "over_budget",
        CostAbovePrice => "cost_above_price",
        AlreadyBid => "already_bid",
        UnknownAuction => "unknown_auction",
        AuctionClosed => "auction_closed",
        PastDeadline => "past_deadline",
        InvalidBidderId => "invalid_bidder_id",
        NegativeCost => "negative_cost",
        CostTooLarge => "cost_too_large",
        TooManyEdges => "too_many_edges",
        UnknownTask => "unknown_task",
        RepeatedTask => "repeated_task",
        UtilityOutOfRange => "utility_out_of_range",
        TooManyBids => "too_many_bids",
        MemoryFull => "memory_full",
    });
    assert_eq!((Outcome::VARIANTS, Reason::VARIANTS), (&outcomes[..], &reasons[..]));
    assert_eq!(
        reasons.map(|reason| reason.outcome() as u8),
        [0, 1, 2, 2, 2, 2, 3, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4]
    );
}

#[test]
fn closes_refusals_and_mechanisms_keep_their_names_and_order() {
    let closes = named!(CloseReason {
        Requested => "requested",
        Deadline => "deadline",
        MaxAge => "max_age",
    });
    let refusals = named!(Refusal {
        AlreadyOpen => "already_open",
        AlreadyClosed => "already_closed",
        UnknownAuction => "unknown_auction",
        TooOld => "too_old",
        InvalidId => "invalid_id",
        InvalidAmount => "invalid_amount",
        InvalidTasks => "invalid_tasks",
        TooManyTasks => "too_many_tasks",
        InvalidUtilityRange => "invalid_utility_range",
        InvalidSample => "invalid_sample",
        UnknownMechanism => "unknown_mechanism",
        TooManyAuctions => "too_many_auctions",
        MemoryFull => "memory_full",
    });
    assert_eq!((CloseReason::VARIANTS, Refusal::VARIANTS), (&closes[..], &refusals[..]));
    let mechanisms = named!(Mechanism {
        On => "on",
        OnPublished => "on-published",
        Adaptive => "adaptive",
    });
    assert_eq!(Mechanism::VARIANTS, mechanisms.map(|mechanism| mechanism.to_string()));
    assert_eq!(mechanisms.map(Mechanism::is_truthful), [true, false, true]);
    assert_eq!(Mechanism::default(), Mechanism::On);
}

#[test]
fn each_miss_keeps_its_reason() {
    for miss in [Miss::NoEligibleEdge, Miss::TaskTaken, Miss::OverBudget, Miss::CostAbovePrice] {
        let reason = match miss {
            Miss::NoEligibleEdge => Reason::NoEligibleEdge,
            Miss::TaskTaken => Reason::TaskTaken,
            Miss::OverBudget => Reason::OverBudget,
            Miss::CostAbovePrice => Reason::CostAbovePrice,
        };
        assert_eq!(Reason::from(Verdict::Unmatched(miss)), reason);
    }
}
