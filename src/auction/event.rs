//! What the service tells the world. `schemas/event.avsc` describes each field.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Cause, CloseReason, Outcome, Position, Reason, Refusal};
use crate::mechanism::Mechanism;

/// One event. Its serde form is the JSON form.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event<'a> {
    pub auction_id: Cow<'a, str>,
    /// Counts from 0 with no gap. `None` where there is no open auction.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sequence: Option<u64>,
    #[serde(flatten)]
    pub detail: Detail<'a>,
    pub timestamp_ms: i64,
    pub input: Position<'a>,
}

/// The fields of each type of event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Detail<'a> {
    Opened(Box<Opened<'a>>),
    Priced(Priced<'a>),
    Decision(Decision<'a>),
    Payment(Payment<'a>),
    Closed(Closed),
    Refused(Refused<'a>),
}

/// The terms in force.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Opened<'a> {
    pub mechanism: Mechanism,
    pub truthful: bool,
    pub budget_minor: u64,
    pub currency: Cow<'a, str>,
    pub task_count: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub utility_min: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub utility_max: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expected_bids: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sample_size: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sample_ends_at_ms: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closes_at_ms: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_payment_minor: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub market: Option<Cow<'a, str>>,
}

/// γ and the values are set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Priced<'a> {
    pub gamma: f64,
    pub gamma_exact: Cow<'a, str>,
    pub bids: u64,
    pub valued_tasks: u64,
}

/// The one answer to a bid.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Decision<'a> {
    pub bidder_id: Cow<'a, str>,
    pub outcome: Outcome,
    pub reason: Reason,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub task_id: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub utility: Option<f64>,
}

/// Money owed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Payment<'a> {
    pub payment_id: Cow<'a, str>,
    pub bidder_id: Cow<'a, str>,
    pub task_id: Cow<'a, str>,
    pub amount_minor: u64,
    pub currency: Cow<'a, str>,
}

/// An auction's totals.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Closed {
    pub reason: CloseReason,
    pub spent_minor: u64,
    pub utility: f64,
    pub bids: u64,
    pub matches: u64,
}

/// A command that was not accepted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refused<'a> {
    pub command: Cow<'a, str>,
    pub reason: Refusal,
    pub message: Cow<'a, str>,
}

/// The first 128 bits, in hex, of SHA-256 over the auction id's length as 8 big-endian bytes, the
/// auction id and the bidder id.
///
/// No offset or time goes in, so input that is sent again or copied to another cluster gives the
/// same ids, and a payment service that has seen them pays nothing more.
pub fn payment_id(auction_id: &str, bidder_id: &str) -> String {
    let length = (auction_id.len() as u64).to_be_bytes();
    let digest =
        Sha256::new_with_prefix(length).chain_update(auction_id).chain_update(bidder_id).finalize();
    format!("{:032x}", digest[..16].iter().fold(0u128, |bits, byte| bits << 8 | u128::from(*byte)))
}

impl<'a> Event<'a> {
    #[inline]
    pub(super) fn new(
        id: &'a str,
        sequence: Option<u64>,
        detail: Detail<'a>,
        cause: &'a Cause<'_>,
    ) -> Self {
        let (timestamp_ms, input) = (cause.time_ms, cause.position.borrowed());
        Self { auction_id: id.into(), sequence, detail, timestamp_ms, input }
    }
}

impl Decision<'_> {
    pub(super) fn unmatched(bidder_id: &str, reason: Reason) -> Decision<'_> {
        let bidder_id = super::limits::echo(bidder_id);
        Decision { bidder_id, outcome: reason.outcome(), reason, task_id: None, utility: None }
    }
}
