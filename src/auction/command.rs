//! Commands as they arrive: readable, but not yet checked. Text is borrowed from the record.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

/// One instruction. `schemas/command.avsc` describes each field.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Command<'a> {
    Open(Box<Open<'a>>),
    Bid(Bid<'a>),
    Close(Close<'a>),
}

impl Command<'_> {
    pub fn auction_id(&self) -> &str {
        match self {
            Self::Open(open) => &open.auction_id,
            Self::Bid(bid) => &bid.auction_id,
            Self::Close(close) => &close.auction_id,
        }
    }

    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Open(_) => "open",
            Self::Bid(_) => "bid",
            Self::Close(_) => "close",
        }
    }
}

/// Opens an auction.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Open<'a> {
    pub auction_id: Cow<'a, str>,
    pub budget_minor: i64,
    pub currency: Cow<'a, str>,
    pub tasks: Vec<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub utility_min: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub utility_max: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mechanism: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expected_bids: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sample_fraction: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sample_size: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sample_ends_at_ms: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closes_at_ms: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_payment_minor: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub market: Option<Cow<'a, str>>,
}

/// A bidder's cost, with the tasks it can do.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Bid<'a> {
    pub auction_id: Cow<'a, str>,
    pub bidder_id: Cow<'a, str>,
    pub cost_minor: i64,
    pub edges: Vec<BidEdge<'a>>,
}

/// An edge as a bid states it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BidEdge<'a> {
    #[serde(borrow)]
    pub task_id: Cow<'a, str>,
    pub utility: f64,
}

/// Closes an auction.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Close<'a> {
    pub auction_id: Cow<'a, str>,
}

/// Where and when a command was found.
#[derive(Clone, Debug, Default)]
pub struct Cause<'a> {
    pub position: Position<'a>,
    /// The command's own time, which affects only its own auction.
    pub time_ms: i64,
    /// The caller's clock. It dates the marker of a closed auction, and no event depends on it.
    pub now_ms: i64,
}

/// A place in the input. For a file, the topic is its name and the offset is the line.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position<'a> {
    pub topic: Cow<'a, str>,
    pub partition: i32,
    pub offset: i64,
}

impl Position<'_> {
    pub fn borrowed(&self) -> Position<'_> {
        Position { topic: Cow::Borrowed(&self.topic), ..*self }
    }

    pub fn owned(&self) -> Position<'static> {
        Position { topic: Cow::Owned(self.topic.to_string()), ..*self }
    }
}

impl std::fmt::Display for Position<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}[{}]@{}", self.topic, self.partition, self.offset)
    }
}
