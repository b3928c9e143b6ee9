//! Arbitrary commands and events, and apache-avro's view of them.
//!
//! Values are built from the JSON form by field name, so they owe nothing to the order in which
//! the direct readers and writers go.

use std::borrow::Cow;

use apache_avro::Schema;
use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::types::Value;
use apache_avro::writer::datum::GenericDatumWriter;
use bidmatch::auction::{
    Bid, BidEdge, Close, CloseReason, Closed, Command, Decision, Detail, Event, Open, Opened,
    Outcome, Payment, Position, Priced, Reason, Refusal, Refused,
};
use bidmatch::mechanism::Mechanism;
use bidmatch::wire::Encoded;
use proptest::collection::vec;
use proptest::option::of;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::{Value as Json, json};
use strum::{VariantArray, VariantNames};

pub fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(7);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

pub fn record(value: &[u8]) -> Encoded<'_> {
    Encoded { value, schema_id: None }
}

fn text() -> impl Strategy<Value = Cow<'static, str>> {
    prop_oneof![9 => vec(any::<char>(), 0..6), 1 => vec(any::<char>(), 60..80)]
        .prop_map(|letters| letters.into_iter().collect::<String>().into())
}

/// Of every encoded length.
fn long() -> impl Strategy<Value = i64> {
    let any_width = (any::<i64>(), 0..64).prop_map(|(bits, shift)| bits >> shift);
    prop_oneof![9 => any_width, 1 => select(&[i64::MIN, i64::MAX, -65, -64, 63, 64][..])]
}

fn count() -> impl Strategy<Value = u64> {
    long().prop_map(|number| (number & i64::MAX).cast_unsigned())
}

/// Finite, because JSON has no others.
fn double() -> impl Strategy<Value = f64> {
    use proptest::num::f64::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL, ZERO};
    POSITIVE | NEGATIVE | NORMAL | SUBNORMAL | ZERO
}

prop_compose! {
    fn open()(
        (auction_id, budget_minor, currency, tasks) in (text(), long(), text(), vec(text(), 0..5)),
        (utility_min, utility_max, sample_fraction) in (of(double()), of(double()), of(double())),
        (mechanism, market) in (of(text()), of(text())),
        (expected_bids, seed, sample_size) in (of(long()), of(long()), of(long())),
        (sample_ends_at_ms, closes_at_ms, max_payment_minor) in (of(long()), of(long()), of(long())),
    ) -> Open<'static> {
        Open {
            auction_id, budget_minor, currency, tasks, utility_min, utility_max, mechanism,
            expected_bids, sample_fraction, seed, sample_size, sample_ends_at_ms, closes_at_ms,
            max_payment_minor, market,
        }
    }
}

prop_compose! {
    fn opened()(
        (name, truthful, currency) in (select(Mechanism::VARIANTS), any::<bool>(), text()),
        (budget_minor, task_count, market) in (count(), count(), of(text())),
        (utility_min, utility_max) in (of(double()), of(double())),
        (expected_bids, sample_size, max_payment_minor) in (of(count()), of(count()), of(count())),
        (sample_ends_at_ms, closes_at_ms) in (of(long()), of(long())),
    ) -> Opened<'static> {
        Opened {
            mechanism: name.parse().unwrap(), truthful, budget_minor, currency, task_count,
            utility_min, utility_max, expected_bids, sample_size, sample_ends_at_ms, closes_at_ms,
            max_payment_minor, market,
        }
    }
}

pub fn commands() -> impl Strategy<Value = Command<'static>> {
    let edge = (text(), double()).prop_map(|(task_id, utility)| BidEdge { task_id, utility });
    prop_oneof![
        open().prop_map(|open| Command::Open(Box::new(open))),
        (text(), text(), long(), vec(edge, 0..6)).prop_map(
            |(auction_id, bidder_id, cost_minor, edges)| {
                Command::Bid(Bid { auction_id, bidder_id, cost_minor, edges })
            }
        ),
        text().prop_map(|auction_id| Command::Close(Close { auction_id })),
    ]
}

pub fn events() -> impl Strategy<Value = Event<'static>> {
    let detail = prop_oneof![
        opened().prop_map(|opened| Detail::Opened(Box::new(opened))),
        (double(), text(), count(), count()).prop_map(
            |(gamma, gamma_exact, bids, valued_tasks)| {
                Detail::Priced(Priced { gamma, gamma_exact, bids, valued_tasks })
            }
        ),
        (text(), select(Outcome::VARIANTS), select(Reason::VARIANTS), of(text()), of(double()))
            .prop_map(|(bidder_id, outcome, reason, task_id, utility)| {
                Detail::Decision(Decision { bidder_id, outcome, reason, task_id, utility })
            }),
        (text(), text(), text(), count(), text()).prop_map(
            |(payment_id, bidder_id, task_id, amount_minor, currency)| {
                Detail::Payment(Payment { payment_id, bidder_id, task_id, amount_minor, currency })
            }
        ),
        (select(CloseReason::VARIANTS), count(), double(), count(), count()).prop_map(
            |(reason, spent_minor, utility, bids, matches)| {
                Detail::Closed(Closed { reason, spent_minor, utility, bids, matches })
            }
        ),
        (text(), select(Refusal::VARIANTS), text()).prop_map(|(command, reason, message)| {
            Detail::Refused(Refused { command, reason, message })
        }),
    ];
    let input = (text(), any::<i32>(), long()).prop_map(|(topic, partition, offset)| Position {
        topic,
        partition,
        offset,
    });
    (text(), of(count()), detail, long(), input).prop_map(
        |(auction_id, sequence, detail, timestamp_ms, input)| Event {
            auction_id,
            sequence,
            detail,
            timestamp_ms,
            input,
        },
    )
}

/// The value of `schema` that holds a command or an event. A record in a union takes the branch
/// that its `type` names, and its fields from the same object, as in the JSON form.
pub fn value(schema: &Schema, item: &impl serde::Serialize) -> Value {
    build(schema, &json!(item))
}

fn build(schema: &Schema, json: &Json) -> Value {
    match schema {
        Schema::Record(record) => Value::Record(
            (record.fields.iter())
                .map(|field| {
                    let is_flat = ["command", "detail"].contains(&field.name.as_str())
                        && matches!(field.schema, Schema::Union(_));
                    (
                        field.name.clone(),
                        build(&field.schema, if is_flat { json } else { &json[&field.name] }),
                    )
                })
                .collect(),
        ),
        Schema::Union(union) => {
            let fits = |branch: &Schema| match branch.name() {
                Some(name) => json["type"] == name.name().to_lowercase(),
                None => json.is_null() == (*branch == Schema::Null),
            };
            let index = union.variants().iter().position(fits).unwrap();
            Value::Union(index as u32, Box::new(build(&union.variants()[index], json)))
        }
        Schema::Array(array) => Value::Array(
            json.as_array().unwrap().iter().map(|item| build(&array.items, item)).collect(),
        ),
        _ => Value::try_from(json.clone()).unwrap().resolve(schema).unwrap(),
    }
}

pub fn encode(schema: &Schema, value: Value) -> Vec<u8> {
    GenericDatumWriter::builder(schema).build().unwrap().write_value_to_vec(value).unwrap()
}

pub fn decode(schema: &Schema, mut datum: &[u8]) -> Value {
    let value =
        GenericDatumReader::builder(schema).build().unwrap().read_value(&mut datum).unwrap();
    assert!(datum.is_empty(), "apache-avro left bytes over");
    value
}

pub fn varint(number: i64) -> Vec<u8> {
    encode(&Schema::Long, Value::Long(number))
}

/// A datum behind the single-object header that apache-avro makes for `schema`.
pub fn single_object(schema: &Schema, datum: &[u8]) -> Vec<u8> {
    use apache_avro::headers::{HeaderBuilder, RabinFingerprintHeader};
    [&RabinFingerprintHeader::from_schema(schema).build_header(), datum].concat()
}
