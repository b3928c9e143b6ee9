//! The direct Avro readers and writers against apache-avro, the JSON form, and the framings.

use apache_avro::Schema;
use apache_avro::types::Value;
use bidmatch::auction::{Bid, BidEdge, Close, Command, MAX_EDGES};
use bidmatch::settings::{Config, Format};
use bidmatch::wire::avro::{COMMAND, EVENT, INPUT, NOTICE};
use bidmatch::wire::{Codec, DecodeError, Encoded};
use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::Value as Json;

use crate::wire_values::{
    commands, decode, encode, events, record, seeded, single_object, value, varint,
};

/// The schema and value of a command's own record, out of its envelope.
fn unwrapped(command: &Command<'_>) -> (&'static Schema, Value) {
    let Schema::Record(envelope) = &COMMAND.schema else { panic!() };
    let Schema::Union(union) = &envelope.fields[0].schema else { panic!() };
    let Value::Union(index, inner) = value(&envelope.fields[0].schema, command) else { panic!() };
    (&union.variants()[index as usize], *inner)
}

/// Writes a record's arrays in blocks of the given sizes, each with its byte count or without.
fn in_blocks(schema: &Schema, record: Value, blocks: &[(usize, bool)]) -> Vec<u8> {
    let (Schema::Record(schema), Value::Record(fields)) = (schema, record) else { panic!() };
    let mut out = Vec::new();
    for (field, (_, value)) in schema.fields.iter().zip(fields) {
        let (Schema::Array(array), Value::Array(items)) = (&field.schema, &value) else {
            out.extend(encode(&field.schema, value));
            continue;
        };
        let mut rest = &items[..];
        for &(size, counted) in blocks.iter().cycle() {
            let block = rest.split_off(..size.min(rest.len())).unwrap();
            if block.is_empty() {
                break;
            }
            let bytes: Vec<u8> =
                block.iter().flat_map(|item| encode(&array.items, item.clone())).collect();
            let count = block.len() as i64;
            let head = if counted { vec![-count, bytes.len() as i64] } else { vec![count] };
            out.extend(head.into_iter().flat_map(varint).chain(bytes));
        }
        out.push(0);
    }
    out
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn commands_agree_with_apache_avro(command in commands()) {
        let (codec, schema, mut ours) = (Codec::new(Format::Avro), &COMMAND.schema, Vec::new());
        codec.write_command(&command, &mut ours);
        let theirs = single_object(schema, &encode(schema, value(schema, &command)));
        prop_assert_eq!(&ours, &theirs);
        prop_assert_eq!(decode(schema, &ours[10..]), value(schema, &command));
        prop_assert_eq!(codec.read_command(record(&theirs)), Ok(command));
    }

    #[test]
    fn events_agree_with_apache_avro(event in events()) {
        let (codec, schema, mut ours) = (Codec::new(Format::Avro), &EVENT.schema, Vec::new());
        codec.write_event(&event, &mut ours);
        let theirs = single_object(schema, &encode(schema, value(schema, &event)));
        prop_assert_eq!(&ours, &theirs);
        prop_assert_eq!(decode(schema, &ours[10..]), value(schema, &event));
        prop_assert_eq!(codec.read_event(record(&theirs)), Ok(event));
    }

    #[test]
    fn a_record_is_read_with_no_envelope_and_with_arrays_in_any_blocks(
        command in commands(),
        blocks in vec((1..4usize, any::<bool>()), 1..4),
    ) {
        let (schema, inner) = unwrapped(&command);
        let datum = in_blocks(schema, inner.clone(), &blocks);
        prop_assert_eq!(decode(schema, &datum), inner);
        let bytes = single_object(schema, &datum);
        prop_assert_eq!(Codec::new(Format::Avro).read_command(record(&bytes)), Ok(command));
    }

    #[test]
    fn json_comes_back_as_it_went(command in commands(), event in events()) {
        let (codec, mut first, mut second) = (Codec::new(Format::Json), Vec::new(), Vec::new());
        codec.write_command(&command, &mut first);
        codec.write_event(&event, &mut second);
        prop_assert!(!first.contains(&b'\n') && !second.contains(&b'\n'));
        prop_assert_eq!(codec.read_command(record(&first)), Ok(command));
        prop_assert_eq!(codec.read_event(record(&second)), Ok(event));
    }
}

#[test]
fn every_field_and_named_type_has_a_doc() {
    fn check(schema: &Json) -> usize {
        match schema {
            Json::Array(items) => items.iter().map(check).sum(),
            Json::Object(attributes) => {
                let name = attributes.get("name");
                let doc = attributes.get("doc").and_then(Json::as_str).unwrap_or_default();
                assert!(name.is_none() || !doc.is_empty(), "{name:?} has no doc");
                usize::from(name.is_some()) + attributes.values().map(check).sum::<usize>()
            }
            _ => 0,
        }
    }
    for known in [&COMMAND, &EVENT, &INPUT, &NOTICE] {
        let checked = check(&serde_json::from_str(known.text).unwrap());
        assert_eq!(checked, known.text.matches("\"name\":").count());
    }
}

#[test]
fn a_list_over_its_limit_keeps_just_enough_to_be_refused() {
    let edges = vec![BidEdge { task_id: "t".into(), utility: 1.0 }; 5 * MAX_EDGES];
    let bid = Command::Bid(Bid { edges, ..Bid::default() });
    for codec in [Format::Avro, Format::Json].map(Codec::new) {
        let mut bytes = Vec::new();
        codec.write_command(&bid, &mut bytes);
        let Ok(Command::Bid(read)) = codec.read_command(record(&bytes)) else { panic!() };
        assert_eq!(read.edges.len(), MAX_EDGES + 1);
    }
}

#[test]
fn a_record_that_is_not_read_is_told_what_to_change() {
    let (codec, mut good) = (Codec::new(Format::Avro), Vec::new());
    codec.write_command(&Command::Close(Close { auction_id: "a".into() }), &mut good);
    let mut swapped = good.clone();
    swapped[2..10].reverse();
    let foreign = single_object(&Schema::String, b"\x02a");
    let guid = [1; 17];
    for (value, schema_id, fix) in [
        (&b""[..], None, "null or empty"),
        (b"", Some(&guid[..]), "null or empty"),
        (&foreign, None, "write with schemas/command.avsc unchanged"),
        (&swapped, None, "little-endian"),
        (&good[..5], None, "inside its Avro header"),
        (&good[10..], None, "needs the single-object header"),
        (b"\0\0\0\0\x07\x04\x02a", None, "set registry.url"),
        (&good[10..], Some(&guid), "set registry.url"),
        (&good[10..], Some(&guid[1..]), "16-byte GUID"),
        (br#"{"type":"bid","auction_id":"a"}"#, None, "missing field `bidder_id`"),
        (br#"{"type":"bid","auction_id":"a","cost_minor":12.5}"#, None, "12.50 is 1250"),
        (br#"{"type":"open","auction_id":"a","closes_at":1}"#, None, "`closes_at_ms`"),
        (b"{\"type\":\"close\",\"auction_id\":\"\xe9\"}", None, "as UTF-8"),
    ] {
        match codec.read_command(Encoded { value, schema_id }) {
            Err(DecodeError::Unreadable(cause)) => {
                assert!(cause.to_string().contains(fix), "{cause}")
            }
            other => panic!("{other:?} where the fix is {fix}"),
        }
    }
}

#[test]
fn bad_registry_settings_name_their_fix_and_no_secret() {
    let url = "url = 'https://127.0.0.1:1'";
    for (toml, fix) in [
        ("url = 'https://me:s3cret@127.0.0.1:1'".into(), "move them to registry.username"),
        ("url = '127.0.0.1:1'".into(), "https://host:8081"),
        ("username = 'me'\npassword = 's3cret'".into(), "registry.url is not set"),
        ("headers.x-key = 's3cret'".into(), "registry.url is not set"),
        (format!("{url}\ntoken_file = 'a'\nheaders.Authorization = 's3cret'"), "keep one"),
        (format!("{url}\npassword = 's3cret'"), "set registry.username"),
        (format!("{url}\ntoken_file = 'absent'"), "absent, which registry.token_file names"),
        (format!("{url}\ntoken_file = 'Cargo.toml'"), "the token alone"),
        (format!("{url}\nca_file = 'Cargo.toml'"), "PEM certificates"),
    ] {
        let settings = Config::layer(&format!("[registry]\n{toml}"), []).unwrap();
        let error = format!("{:#}", Codec::from_config(&settings).unwrap_err());
        assert!(error.contains(fix) && !error.contains("s3cret"), "{error}");
    }
}
