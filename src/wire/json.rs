//! The JSON form of commands and events, in records and in files.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::Unreadable;
use crate::auction::{Bid, BidEdge, Close, Command, Event, MAX_EDGES, MAX_TASKS, Open};

const MAX_EVENT_BYTES: usize = 64 << 10;

/// Reads a command, and its `timestamp_ms` if it has one.
///
/// An opening may have no unknown field, because a misspelt cap or deadline would cost money. Bids
/// and closes may: all their own fields are required, so a misspelling is caught anyway.
pub fn command(bytes: &[u8]) -> Result<(Command<'_>, Option<i64>), Unreadable> {
    let head: Head<'_> = parse(bytes)?;
    let missing =
        |field| Unreadable::new(format!("missing field `{field}`, which every bid needs"));
    let command = match head.kind {
        Kind::Bid => Command::Bid(Bid {
            auction_id: head.auction_id.0,
            bidder_id: head.bidder_id.ok_or_else(|| missing("bidder_id"))?.0,
            cost_minor: head.cost_minor.ok_or_else(|| missing("cost_minor"))?.0,
            edges: head.edges.ok_or_else(|| missing("edges"))?.0,
        }),
        Kind::Close => Command::Close(Close { auction_id: head.auction_id.0 }),
        Kind::Open => Command::Open(Box::new(parse::<Opening<'_>>(bytes)?.into())),
    };
    Ok((command, head.timestamp_ms.map(|time| time.0)))
}

/// Reads an event.
pub fn event(bytes: &[u8]) -> Result<Event<'static>, Unreadable> {
    // serde holds a flattened object in memory, at many times its size.
    if bytes.len() > MAX_EVENT_BYTES {
        return Err(Unreadable::new(format!("it is over {MAX_EVENT_BYTES} bytes; no event is")));
    }
    parse(bytes)
}

/// Appends a command or an event, with no line ending.
pub fn write(value: &impl serde::Serialize, out: &mut Vec<u8>) {
    serde_json::to_writer(out, value).expect("commands and events have only text keys");
}

/// The bytes from the opening brace on, if they look like a JSON object.
pub(super) fn object(bytes: &[u8]) -> Option<&[u8]> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    bytes.trim_ascii_start().starts_with(b"{").then_some(bytes)
}

fn parse<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, Unreadable> {
    let bytes = object(bytes).ok_or_else(|| {
        Unreadable::new("not a JSON object; write each command as one {…} on one line")
    })?;
    let text = std::str::from_utf8(bytes).map_err(|error| {
        Unreadable::new(format!(
            "byte {} is not UTF-8; save the text as UTF-8",
            error.valid_up_to() + 1
        ))
    })?;
    serde_json::from_str(text).map_err(|error| {
        let cause = error.to_string().replace(" at line 1 column ", " at column ");
        if error.is_eof() {
            return Unreadable::new(format!(
                "the JSON ends early ({cause}); write each command whole, on one line"
            ));
        }
        // Tracking the path is slow, so it is left to a second reading of what has already failed.
        match serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(
            text,
        )) {
            Err(found) if error.is_data() && found.path().iter().len() > 0 => {
                Unreadable::new(format!("{}: {cause}", found.path()))
            }
            _ => Unreadable::new(cause),
        }
    })
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Open,
    Bid,
    Close,
}

#[derive(Deserialize)]
struct Head<'a> {
    #[serde(rename = "type")]
    kind: Kind,
    #[serde(borrow)]
    auction_id: Text<'a>,
    timestamp_ms: Option<Whole>,
    bidder_id: Option<Text<'a>>,
    cost_minor: Option<Whole>,
    edges: Option<Capped<BidEdge<'a>, MAX_EDGES>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Opening<'a> {
    #[serde(rename = "type")]
    _kind: IgnoredAny,
    #[serde(rename = "timestamp_ms")]
    _time: Option<IgnoredAny>,
    #[serde(borrow)]
    auction_id: Text<'a>,
    budget_minor: Whole,
    currency: Text<'a>,
    tasks: Capped<Text<'a>, MAX_TASKS>,
    utility_min: Option<f64>,
    utility_max: Option<f64>,
    mechanism: Option<Text<'a>>,
    expected_bids: Option<Whole>,
    sample_fraction: Option<f64>,
    seed: Option<Whole>,
    sample_size: Option<Whole>,
    sample_ends_at_ms: Option<Whole>,
    closes_at_ms: Option<Whole>,
    max_payment_minor: Option<Whole>,
    market: Option<Text<'a>>,
}

impl<'a> From<Opening<'a>> for Open<'a> {
    fn from(opening: Opening<'a>) -> Self {
        let whole = |number: Option<Whole>| number.map(|number| number.0);
        Self {
            auction_id: opening.auction_id.0,
            budget_minor: opening.budget_minor.0,
            currency: opening.currency.0,
            tasks: opening.tasks.0.into_iter().map(|task| task.0).collect(),
            utility_min: opening.utility_min,
            utility_max: opening.utility_max,
            mechanism: opening.mechanism.map(|name| name.0),
            expected_bids: whole(opening.expected_bids),
            sample_fraction: opening.sample_fraction,
            seed: whole(opening.seed),
            sample_size: whole(opening.sample_size),
            sample_ends_at_ms: whole(opening.sample_ends_at_ms),
            closes_at_ms: whole(opening.closes_at_ms),
            max_payment_minor: whole(opening.max_payment_minor),
            market: opening.market.map(|name| name.0),
        }
    }
}

/// serde borrows a `Cow` only where it is a field of its own.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// An integer, also where a data frame has written it as `10.0`.
struct Whole(i64);

impl<'de> Deserialize<'de> for Whole {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = serde_json::Number::deserialize(deserializer)?;
        let exact = |float: &f64| float.fract() == 0.0 && float.abs() < (1u64 << 53) as f64;
        let whole =
            number.as_i64().or_else(|| number.as_f64().filter(exact).map(|float| float as i64));
        whole.map(Self).ok_or_else(|| {
            de::Error::custom(
                "expected a whole number within 64 bits (money is in minor units: 12.50 is 1250)",
            )
        })
    }
}

/// A list that keeps one item past its limit: enough to be refused, and no memory for the rest.
struct Capped<T, const LIMIT: usize>(Vec<T>);

impl<'de, T: Deserialize<'de>, const LIMIT: usize> Deserialize<'de> for Capped<T, LIMIT> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Items::<T, LIMIT>(PhantomData)).map(Self)
    }
}

struct Items<T, const LIMIT: usize>(PhantomData<T>);

impl<'de, T: Deserialize<'de>, const LIMIT: usize> Visitor<'de> for Items<T, LIMIT> {
    type Value = Vec<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
        let mut items = Vec::with_capacity(8);
        while items.len() <= LIMIT {
            let Some(item) = list.next_element()? else { return Ok(items) };
            items.push(item);
        }
        while list.next_element::<IgnoredAny>()?.is_some() {}
        Ok(items)
    }
}
