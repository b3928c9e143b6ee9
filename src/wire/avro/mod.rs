//! The schemas in `schemas/`, and direct readers and writers for them.
//!
//! apache-avro is the authority: it parses the schemas and computes their fingerprints, and
//! property tests hold these readers and writers to its bytes. They exist because they borrow text
//! from the record, bound every count, and refuse trailing bytes.

mod binary;
mod command;
mod event;

use std::sync::LazyLock;

use apache_avro::Schema;
use apache_avro::rabin::Rabin;

pub use command::write_command;
pub use event::write_event;

use super::Unreadable;
use crate::auction::{Command, Event};
use binary::Reader;

/// One of this program's schemas.
#[derive(Debug)]
pub struct Known {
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

/// The envelope's records, by branch. A producer may write one of them with no envelope.
static BRANCHES: LazyLock<Vec<Known>> = LazyLock::new(|| {
    let Schema::Record(envelope) = &COMMAND.schema else {
        unreachable!("the envelope is a record")
    };
    let Schema::Union(union) = &envelope.fields[0].schema else {
        unreachable!("its field is a union")
    };
    union.variants().iter().cloned().map(Known::new).collect()
});

impl Known {
    fn parse(text: &str) -> Self {
        Self::new(Schema::parse_str(text).expect("the built-in schemas are valid"))
    }

    fn new(schema: Schema) -> Self {
        let fingerprint =
            schema.fingerprint::<Rabin>().bytes.try_into().expect("CRC-64 has 8 bytes");
        Self { schema, fingerprint }
    }
}

/// Reads a command written with the schema of this fingerprint.
pub fn read_command<'a>(fingerprint: &[u8; 8], datum: &'a [u8]) -> Result<Command<'a>, Unreadable> {
    if *fingerprint == COMMAND.fingerprint {
        return Reader::whole(datum, |reader| command::read(reader.long()?, reader));
    }
    let branch = BRANCHES.iter().position(|known| known.fingerprint == *fingerprint);
    let branch = branch.ok_or_else(|| unknown(fingerprint, "command"))?;
    Reader::whole(datum, |reader| command::read(branch as i64, reader))
}

/// Reads an event written with the schema of this fingerprint.
pub fn read_event<'a>(fingerprint: &[u8; 8], datum: &'a [u8]) -> Result<Event<'a>, Unreadable> {
    if *fingerprint != EVENT.fingerprint {
        return Err(unknown(fingerprint, "event"));
    }
    Reader::whole(datum, event::read)
}

fn unknown(fingerprint: &[u8; 8], file: &str) -> Unreadable {
    Unreadable::new(format!(
        "no known Avro schema has the fingerprint {:016x}; write with schemas/{file}.avsc unchanged, or use a schema registry",
        u64::from_be_bytes(*fingerprint)
    ))
}
