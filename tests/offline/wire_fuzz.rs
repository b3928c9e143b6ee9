//! Damaged and hostile input for every decoder. None may panic, or take much memory.

use std::cell::Cell;

use bidmatch::auction::Command;
use bidmatch::settings::Format;
use bidmatch::wire::avro::{COMMAND, EVENT, WriterSchema};
use bidmatch::wire::{Codec, Encoded, Lines, MAX_RECORD_BYTES};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::json;

use crate::wire_evolution::rearranged;
use crate::wire_values::{commands, encode, events, record, seeded, single_object, value, varint};

/// Runs `decode`, which may allocate at most `limit` bytes in all.
fn within<T>(limit: usize, decode: impl FnOnce() -> T) -> T {
    let mut result = None;
    let allocated = allocation_counter::measure(|| result = Some(decode())).bytes_total;
    assert!(allocated <= limit as u64, "{allocated} bytes were allocated");
    result.unwrap()
}

const SMALL: usize = 2 << 20;

/// Every decoder of records and files.
struct Decoders {
    codec: Codec,
    commands: (apache_avro::Schema, WriterSchema),
    events: (apache_avro::Schema, WriterSchema),
}

impl Decoders {
    fn new() -> Self {
        Self {
            codec: Codec::new(Format::Avro),
            commands: rearranged(COMMAND.text),
            events: rearranged(EVENT.text),
        }
    }

    /// Good records in each form, with the index of the decoder that takes each.
    fn samples(&self) -> impl Strategy<Value = Vec<(usize, Vec<u8>)>> {
        (commands(), events()).prop_map(|(command, event)| {
            let (for_commands, for_events) = (&self.commands.0, &self.events.0);
            let mut samples = vec![
                (2, encode(for_commands, value(for_commands, &command))),
                (3, encode(for_events, value(for_events, &event))),
            ];
            for codec in [Format::Avro, Format::Json].map(Codec::new) {
                let (mut first, mut second) = (Vec::new(), Vec::new());
                codec.write_command(&command, &mut first);
                codec.write_event(&event, &mut second);
                samples.extend([(0, first), (1, second)]);
            }
            samples
        })
    }

    /// Which decoders take `bytes`.
    fn feed(&self, bytes: &[u8]) -> [bool; 4] {
        within(SMALL, || {
            let mut lines = Lines::new(bytes);
            while lines.read().unwrap().is_some() {}
            self.codec.read_command(Encoded { value: bytes, schema_id: Some(bytes) }).unwrap_err();
            [
                self.codec.read_command(record(bytes)).is_ok(),
                self.codec.read_event(record(bytes)).is_ok(),
                self.commands.1.read_command(bytes).is_ok(),
                self.events.1.read_event(bytes).is_ok(),
            ]
        })
    }
}

/// Where to cut, how many bytes to take out, and what to put in.
fn splices() -> impl Strategy<Value = Vec<(Index, usize, Vec<u8>)>> {
    let lengths = [i64::MAX, i64::MIN, 1 << 40, -(1 << 31), 500_000_000, 60_000, -1];
    let words = [
        "NaN",
        "1e999",
        "null",
        "[[[[",
        "{\"a\":",
        "\\ud800",
        "\"",
        "\n",
        "\u{feff}",
        "\"size\":",
        "\"null\"",
    ];
    let insert = prop_oneof![
        vec(any::<u8>(), 0..3),
        select(lengths.map(varint).to_vec()),
        select(words.map(|word| word.as_bytes().to_vec()).to_vec()),
        select(vec![f64::NAN.to_le_bytes().to_vec(), vec![0xFF; 11], vec![0xFF, 0xFE]]),
    ];
    vec((any::<Index>(), 0..3usize, insert), 1..4)
}

fn spliced(bytes: &[u8], splices: &[(Index, usize, Vec<u8>)]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for (at, cut, insert) in splices {
        let at = at.index(bytes.len() + 1);
        bytes.splice(at..(at + cut).min(bytes.len()), insert.iter().copied());
    }
    bytes
}

#[test]
fn a_record_cut_at_any_byte_or_with_one_more_is_refused() {
    let decoders = Decoders::new();
    proptest!(seeded(30), |(samples in decoders.samples())| {
        for (decoder, bytes) in samples {
            prop_assert!(decoders.feed(&bytes)[decoder]);
            for end in 0..bytes.len() {
                prop_assert!(!decoders.feed(&bytes[..end])[decoder], "cut at {}", end);
            }
            prop_assert!(!decoders.feed(&[&bytes[..], &[0]].concat())[decoder]);
        }
    });
}

#[test]
fn mutated_records_are_read_or_refused_in_little_memory() {
    let (decoders, tally) = (Decoders::new(), [Cell::new(0), Cell::new(0)]);
    proptest!(seeded(200), |(samples in decoders.samples(), edits in vec(splices(), 25))| {
        for (decoder, bytes) in &samples {
            for splices in &edits {
                let taken = decoders.feed(&spliced(bytes, splices))[*decoder];
                tally[usize::from(taken)].update(|count| count + 1);
            }
        }
    });
    assert!(tally.iter().all(|count| count.get() > 300), "refused and read: {tally:?}");
}

#[test]
fn mutated_schemas_are_parsed_or_refused() {
    let text = serde_json::from_str::<serde_json::Value>(COMMAND.text).unwrap().to_string();
    let words: Vec<&str> = text.leak().split('"').collect();
    let others = [
        "null",
        "fixed",
        "size",
        "map",
        "enum",
        "Bid",
        "Command",
        "bytes",
        "",
        "a.b",
        "logicalType",
    ];
    let word = prop_oneof![
        select(words.iter().copied().skip(1).step_by(2).collect::<Vec<_>>()),
        select(others.to_vec())
    ];
    let parsed = Cell::new(0);
    proptest!(seeded(600), |(at: Index, word in word, command in commands())| {
        let mut words = words.clone();
        let quoted = at.index(words.len() / 2) * 2 + 1;
        words[quoted] = word;
        if let Ok(writer) = WriterSchema::parse(&words.join("\""), &[]) {
            let datum = encode(&COMMAND.schema, value(&COMMAND.schema, &command));
            within(SMALL, || (writer.read_command(&datum).ok(), writer.read_event(&datum).ok()));
            parsed.update(|count| count + 1);
        }
    });
    assert!((100..500).contains(&parsed.get()), "{parsed:?}");
}

#[test]
fn a_few_bytes_cannot_unfold_into_many_values() {
    let holding =
        |kind| json!({"type": "record", "name": "Bid", "fields": [{"name": "x", "type": kind}]});
    let mut doubling = json!({"type": "record", "name": "R0", "fields": []});
    for level in 1..30 {
        let fields = json!([{"name": "a", "type": doubling}, {"name": "b", "type": format!("R{}", level - 1)}]);
        doubling = json!({"type": "record", "name": format!("R{level}"), "fields": fields});
    }
    for (kind, datum, cause) in [
        (json!({"type": "array", "items": "null"}), varint(i64::MAX), "too many values"),
        (json!({"type": "map", "values": "null"}), varint(1 << 40), "ends early"),
        (json!({"type": "fixed", "name": "F", "size": 4_000_000_000u32}), vec![1], "ends early"),
        (json!("bytes"), varint(500_000_000), "ends early"),
        (json!("Bid"), vec![1], "nested too deeply"),
        (json!(["null", "Bid"]), vec![2; 100_000], "nested too deeply"),
        (doubling, vec![1], "too many values"),
    ] {
        let writer = WriterSchema::parse(&holding(kind).to_string(), &[]).unwrap();
        let error = within(SMALL, || writer.read_command(&datum)).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn large_or_deep_records_cost_a_small_multiple_of_their_size() {
    let (codec, million) = (Codec::new(Format::Avro), 1_000_000);
    let bid = |rest: String| {
        format!(r#"{{"type":"bid","auction_id":"a","bidder_id":"w",{rest}}}"#).into_bytes()
    };
    let tasks = [&b"\0\x02a\0\x02$"[..], &varint(million as i64), &vec![0; million]].concat();
    for bytes in [
        bid(format!(r#""edges":{}"#, "[".repeat(million))),
        bid(format!(r#""x":{}{}"#, "[".repeat(million), "]".repeat(million))),
        bid(format!(r#""x":{}"#, r#"{"a":"#.repeat(million / 5))),
        bid(format!(r#""x":[{}0]"#, "0,".repeat(million))),
        bid(format!(r#""cost_minor":{}"#, "9".repeat(million))),
        bid(format!(r#""cost_minor":"{}""#, "x".repeat(million))),
        single_object(&COMMAND.schema, &tasks),
        vec![b'{'; MAX_RECORD_BYTES + 1],
    ] {
        let errors = within(24 * million, || {
            [
                codec.read_command(record(&bytes)).unwrap_err(),
                codec.read_event(record(&bytes)).unwrap_err(),
            ]
        });
        assert!(errors.iter().all(|error| error.to_string().len() < 1_000));
    }
}

#[test]
fn nan_is_no_json_and_in_avro_is_left_for_the_auction_to_reject() {
    let codec = Codec::new(Format::Avro);
    for word in ["NaN", "Infinity", "1e999", "null"] {
        let edges = format!(r#"[{{"task_id":"t","utility":{word}}}]"#);
        let text = format!(
            r#"{{"type":"bid","auction_id":"a","bidder_id":"w","cost_minor":1,"edges":{edges}}}"#
        );
        assert!(codec.read_command(record(text.as_bytes())).is_err(), "{word}");
    }
    let datum = [&b"\x02\x02a\x02w\x02\x02\x02t"[..], &f64::NAN.to_le_bytes(), &[0]].concat();
    let bytes = single_object(&COMMAND.schema, &datum);
    let Ok(Command::Bid(bid)) = codec.read_command(record(&bytes)) else { panic!() };
    assert!(bid.edges[0].utility.is_nan());
}
