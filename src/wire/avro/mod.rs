//! The schemas in `schemas/`, and direct readers and writers for them.
//!
//! apache-avro is the authority: it parses the schemas and computes their fingerprints, and
//! property tests hold these readers and writers to its bytes. They exist because they borrow text
//! from the record, bound every count, and refuse trailing bytes.

mod binary;
mod command;
mod event;
mod evolve;
mod generic;
mod writer;

use std::sync::LazyLock;

use apache_avro::Schema;
use apache_avro::rabin::Rabin;

pub use command::write_command;
pub use event::write_event;
pub use writer::WriterSchema;

use super::Unreadable;
use crate::auction::{Command, Event};
use binary::Reader;

/// One of this program's schemas.
#[derive(Debug)]
pub struct Known {
    pub text: &'static str,
    pub schema: Schema,
    /// CRC-64-AVRO, as a single-object header carries it.
    pub fingerprint: [u8; 8],
}

/// `schemas/command.avsc`.
pub static COMMAND: LazyLock<Known> =
    LazyLock::new(|| Known::parse(include_str!("../../../schemas/command.avsc")));
/// `schemas/event.avsc`.
pub static EVENT: LazyLock<Known> =
    LazyLock::new(|| Known::parse(include_str!("../../../schemas/event.avsc")));

/// The fingerprints of the envelope's records, by branch. A producer may write one with no envelope.
static BRANCHES: LazyLock<Vec<[u8; 8]>> =
    LazyLock::new(|| branches().iter().map(fingerprint).collect());

impl Known {
    fn parse(text: &'static str) -> Self {
        let schema = Schema::parse_str(text).expect("the built-in schemas are valid");
        Self { text, fingerprint: fingerprint(&schema), schema }
    }
}

/// Reads a command written with the schema of this fingerprint.
pub fn read_command<'a>(fingerprint: &[u8; 8], datum: &'a [u8]) -> Result<Command<'a>, Unreadable> {
    if *fingerprint == COMMAND.fingerprint {
        return Reader::borrowing(datum).whole(|reader| command::read(reader.long()?, reader));
    }
    let branch = BRANCHES.iter().position(|known| known == fingerprint);
    let branch = branch.ok_or_else(|| unknown(fingerprint, "command", &COMMAND))?;
    Reader::borrowing(datum).whole(|reader| command::read(branch as i64, reader))
}

/// Reads an event written with the schema of this fingerprint.
pub fn read_event<'a>(fingerprint: &[u8; 8], datum: &'a [u8]) -> Result<Event<'a>, Unreadable> {
    if *fingerprint != EVENT.fingerprint {
        return Err(unknown(fingerprint, "event", &EVENT));
    }
    Reader::borrowing(datum).whole(event::read)
}

/// The records that the envelope may hold.
fn branches() -> &'static [Schema] {
    let Schema::Record(envelope) = &COMMAND.schema else {
        unreachable!("the envelope is a record")
    };
    let Schema::Union(union) = &envelope.fields[0].schema else {
        unreachable!("its field is a union")
    };
    union.variants()
}

fn fingerprint(schema: &Schema) -> [u8; 8] {
    schema.fingerprint::<Rabin>().bytes.try_into().expect("CRC-64 has 8 bytes")
}

fn unknown(fingerprint: &[u8; 8], file: &str, expected: &Known) -> Unreadable {
    let [found, expected] = [*fingerprint, expected.fingerprint].map(u64::from_be_bytes);
    let fix = if found == expected.swap_bytes() {
        "write the fingerprint's bytes in little-endian order".into()
    } else {
        format!(
            "write with schemas/{file}.avsc unchanged, namespace included, or send any other schema through a registry with Confluent framing"
        )
    };
    Unreadable::new(format!(
        "the Avro fingerprint is {found:016x}, and that of {file}s is {expected:016x}; {fix}"
    ))
}
