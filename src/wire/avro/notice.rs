//! `schemas/notice.avsc`: a notice's JSON form as one flat record.

use apache_avro::types::Value;
use serde_json::{Map, Value as Json};

use super::binary::put;
use super::event::{name, write_refusal};
use super::generic::Types;
use crate::auction::{Closing, Held, NewTerms, Notice, NoticeDetail, Released};
use crate::wire::{Unreadable, json};

/// The fields that depend on the type.
#[derive(Default)]
struct Columns<'a> {
    kind: &'a str,
    bidder_id: Option<&'a str>,
    task_id: Option<&'a str>,
    amount_minor: Option<u64>,
    currency: Option<&'a str>,
    expires_at_ms: Option<i64>,
    reason: Option<&'a str>,
    holds: Option<u64>,
    terms: Option<&'a NewTerms<'a>>,
}

/// Appends a notice, with no framing. A refusal is written as [`EVENT`](super::EVENT), which can
/// say it, and any other as [`NOTICE`](super::NOTICE).
pub fn write_notice(notice: &Notice<'_>, out: &mut Vec<u8>) {
    let none = Columns::default();
    let columns = match &notice.detail {
        NoticeDetail::Refused(declined) => return write_refusal(notice, declined, out),
        NoticeDetail::Terms(terms) => Columns { kind: "terms", terms: Some(terms), ..none },
        NoticeDetail::Held(Held { bidder_id, task_id, amount_minor, currency, expires_at_ms }) => {
            let hold = Columns::of_hold("held", [bidder_id, task_id, currency], *amount_minor);
            Columns { expires_at_ms: Some(*expires_at_ms), ..hold }
        }
        NoticeDetail::Released(Released { bidder_id, task_id, amount_minor, currency, reason }) => {
            let hold = Columns::of_hold("released", [bidder_id, task_id, currency], *amount_minor);
            Columns { reason: Some(name(reason)), ..hold }
        }
        NoticeDetail::Closing(Closing { reason, holds }) => {
            Columns { kind: "closing", reason: Some(name(reason)), holds: Some(*holds), ..none }
        }
        NoticeDetail::Unknown => Columns { kind: "unknown", ..none },
    };
    let Columns {
        kind,
        bidder_id,
        task_id,
        amount_minor,
        currency,
        expires_at_ms,
        reason,
        holds,
        terms,
    } = columns;
    let (input, no_terms) = (&notice.input, NewTerms::default());
    let NewTerms {
        number,
        hold_ms,
        on_expiry,
        min_payment_minor,
        budget_minor,
        closes_at_ms,
        expected_bids,
        capacities,
        arrival_weights,
    } = terms.unwrap_or(&no_terms);
    let capacities = capacities.as_ref().map(|map| Json::from_iter(map.clone()).to_string());
    let weights = arrival_weights.as_deref().map(|weights| Json::from(weights).to_string());
    put!(out;
        kind, notice.auction_id, notice.sequence, notice.timestamp_ms,
        input.topic, i64::from(input.partition), input.offset,
        bidder_id, task_id, amount_minor, currency, expires_at_ms, reason, holds,
        terms.map(|_| *number), *hold_ms, on_expiry.map(name), *min_payment_minor,
        *budget_minor, *closes_at_ms, *expected_bids, capacities.as_deref(), weights.as_deref(),
    );
}

/// Reads a notice of this or a later schema, by the names of its fields.
pub(super) fn read(writer: &Types, datum: &[u8]) -> Result<Notice<'static>, Unreadable> {
    let Value::Record(fields) = writer.decode(datum)? else {
        return Err(Unreadable::new("it holds no Avro record; write one of those in schemas/"));
    };
    let (mut object, mut input) = (Map::new(), Map::new());
    for (name, value) in fields {
        let Ok(mut value) = Json::try_from(value) else { continue };
        if let ("capacities" | "arrival_weights", Json::String(text)) = (name.as_str(), &value) {
            value = serde_json::from_str(text).map_err(Unreadable::new)?;
        }
        match name.strip_prefix("input_") {
            Some(part) => input.insert(part.to_owned(), value),
            None => object.insert(name, value),
        };
    }
    object.insert("input".into(), input.into());
    json::notice(object)
}

impl<'a> Columns<'a> {
    fn of_hold(kind: &'a str, texts: [&'a str; 3], amount_minor: u64) -> Self {
        let [bidder_id, task_id, currency] = texts.map(Some);
        let amount_minor = Some(amount_minor);
        Self { kind, bidder_id, task_id, amount_minor, currency, ..Self::default() }
    }
}
