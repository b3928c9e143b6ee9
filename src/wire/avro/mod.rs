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
mod notice;
mod payment;
mod writer;

use std::sync::LazyLock;

use apache_avro::Schema;
use apache_avro::rabin::Rabin;

pub use command::{write_command, write_input};
pub use event::write_event;
pub use notice::write_notice;
pub(super) use payment::write_payment;
pub use writer::WriterSchema;

use super::{Unreadable, plain_command, plain_event};
use crate::auction::{Command, Event, Input, Output};
use binary::{Read, Reader};
use generic::Types;

/// One of this program's schemas.
#[derive(Debug)]
pub struct Known {
    pub text: &'static str,
    pub schema: Schema,
    /// CRC-64-AVRO, as a single-object header carries it.
    pub fingerprint: [u8; 8],
}

/// `schemas/command.avsc`, which holds any [`Input`].
pub static INPUT: LazyLock<Known> =
    LazyLock::new(|| Known::parse(include_str!("../../../schemas/command.avsc")));
/// `schemas/released/command-1.avsc`, which holds any [`Command`] and which every release reads.
pub static COMMAND: LazyLock<Known> =
    LazyLock::new(|| Known::parse(include_str!("../../../schemas/released/command-1.avsc")));
/// `schemas/notice.avsc`.
pub static NOTICE: LazyLock<Known> =
    LazyLock::new(|| Known::parse(include_str!("../../../schemas/notice.avsc")));
/// `schemas/event.avsc`. It never changes, because a stock decoder would then fail on every record.
pub static EVENT: LazyLock<Known> =
    LazyLock::new(|| Known::parse(include_str!("../../../schemas/event.avsc")));
/// `schemas/payment.avsc`. It never changes, because tables are made from it.
pub static PAYMENT: LazyLock<Known> =
    LazyLock::new(|| Known::parse(include_str!("../../../schemas/payment.avsc")));

/// Every fingerprint that a command may have. A producer may write a record with no envelope.
static LAYOUTS: LazyLock<Vec<([u8; 8], Layout)>> = LazyLock::new(|| {
    let layouts = |(known, released): (&'static Known, bool)| {
        let alone = branches(known).iter().map(fingerprint).zip((0..).map(Some));
        let all = [(known.fingerprint, None)].into_iter().chain(alone);
        all.map(move |(fingerprint, branch)| (fingerprint, Layout { released, branch }))
    };
    [(&*COMMAND, true), (&*INPUT, false)].into_iter().flat_map(layouts).collect()
});

static NOTICE_TYPES: LazyLock<Types> =
    LazyLock::new(|| Types::new(NOTICE.schema.clone()).expect("the built-in schemas are valid"));

/// How a command's datum is laid out.
#[derive(Clone, Copy)]
struct Layout {
    released: bool,
    /// `None` if the datum begins with it.
    branch: Option<i64>,
}

impl Layout {
    /// The envelope of [`INPUT`].
    const LATEST: Self = Self { released: false, branch: None };

    fn of(fingerprint: &[u8; 8]) -> Option<Self> {
        LAYOUTS.iter().find(|(known, _)| known == fingerprint).map(|(_, layout)| *layout)
    }

    #[inline]
    fn read<'a>(self, reader: &mut Reader<'_, 'a>) -> Read<Input<'a>> {
        let branch = self.branch.map_or_else(|| reader.long(), Ok)?;
        match self.released {
            true => command::read_released(branch, reader),
            false => command::read(branch, reader),
        }
    }
}

impl Known {
    fn parse(text: &'static str) -> Self {
        let schema = Schema::parse_str(text).expect("the built-in schemas are valid");
        Self { text, fingerprint: fingerprint(&schema), schema }
    }
}

/// Reads a command written with the schema of this fingerprint.
pub fn read_command<'a>(fingerprint: &[u8; 8], datum: &'a [u8]) -> Result<Command<'a>, Unreadable> {
    read_input(fingerprint, datum).and_then(plain_command)
}

/// As [`read_command`], for input of any kind.
pub fn read_input<'a>(fingerprint: &[u8; 8], datum: &'a [u8]) -> Result<Input<'a>, Unreadable> {
    let layout = Layout::of(fingerprint).ok_or_else(|| {
        let reversed = fingerprint.iter().rev().eq(&COMMAND.fingerprint);
        unknown(fingerprint, "command", if reversed { &COMMAND } else { &INPUT })
    })?;
    Reader::borrowing(datum).whole(|reader| layout.read(reader))
}

/// Reads an event written with the schema of this fingerprint.
pub fn read_event<'a>(fingerprint: &[u8; 8], datum: &'a [u8]) -> Result<Event<'a>, Unreadable> {
    read_output(fingerprint, datum).and_then(plain_event)
}

/// As [`read_event`], for notices too.
pub fn read_output<'a>(fingerprint: &[u8; 8], datum: &'a [u8]) -> Result<Output<'a>, Unreadable> {
    if *fingerprint == EVENT.fingerprint {
        Reader::borrowing(datum).whole(event::read)
    } else if *fingerprint == PAYMENT.fingerprint {
        Reader::borrowing(datum).whole(payment::read)
    } else if *fingerprint == NOTICE.fingerprint {
        notice::read(&NOTICE_TYPES, datum).map(Output::Notice)
    } else {
        Err(unknown(fingerprint, "event", &EVENT))
    }
}

/// The records that an envelope may hold.
fn branches(known: &Known) -> &[Schema] {
    let Schema::Record(envelope) = &known.schema else { unreachable!("the envelope is a record") };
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
