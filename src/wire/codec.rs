//! Tells a record's framing from its first bytes, and frames what is written.

use super::{MAX_RECORD_BYTES, Unreadable, avro, json};
use crate::auction::{Command, Event};
use crate::settings::Format;

/// The header in which Confluent's newer framing names the schema.
pub const SCHEMA_ID_HEADER: &str = "__value_schema_id";

/// A record's value, and its [`SCHEMA_ID_HEADER`] if it has one.
#[derive(Clone, Copy, Debug)]
pub struct Encoded<'a> {
    pub value: &'a [u8],
    pub schema_id: Option<&'a [u8]>,
}

/// Why a record was not decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    /// The record may be good, but its schema is not at hand yet. Try again later.
    #[error("{0}")]
    Pending(String),
}

/// Reads either format, record by record, and writes one.
#[derive(Clone, Debug)]
pub struct Codec {
    format: Format,
}

impl Codec {
    pub fn new(format: Format) -> Self {
        Self { format }
    }

    pub fn read_command<'a>(&self, record: Encoded<'a>) -> Result<Command<'a>, DecodeError> {
        Ok(match Framing::of(record)? {
            Framing::Json(text) => json::command(text)?.0,
            Framing::SingleObject(fingerprint, datum) => avro::read_command(fingerprint, datum)?,
        })
    }

    pub fn read_event<'a>(&self, record: Encoded<'a>) -> Result<Event<'a>, DecodeError> {
        Ok(match Framing::of(record)? {
            Framing::Json(text) => json::event(text)?,
            Framing::SingleObject(fingerprint, datum) => avro::read_event(fingerprint, datum)?,
        })
    }

    pub fn write_command(&self, command: &Command<'_>, out: &mut Vec<u8>) {
        match self.format {
            Format::Json => json::write(command, out),
            Format::Avro => {
                out.extend(SINGLE_OBJECT.iter().chain(&avro::COMMAND.fingerprint));
                avro::write_command(command, out);
            }
        }
    }

    pub fn write_event(&self, event: &Event<'_>, out: &mut Vec<u8>) {
        match self.format {
            Format::Json => json::write(event, out),
            Format::Avro => {
                out.extend(SINGLE_OBJECT.iter().chain(&avro::EVENT.fingerprint));
                avro::write_event(event, out);
            }
        }
    }
}

const SINGLE_OBJECT: [u8; 2] = [0xC3, 0x01];

enum Framing<'a> {
    Json(&'a [u8]),
    SingleObject(&'a [u8; 8], &'a [u8]),
}

impl<'a> Framing<'a> {
    fn of(record: Encoded<'a>) -> Result<Self, Unreadable> {
        let value = record.value;
        if value.len() > MAX_RECORD_BYTES {
            return Err(Unreadable::new(format!(
                "the value is over {MAX_RECORD_BYTES} bytes; no valid command is"
            )));
        }
        if record.schema_id.is_some() || value.first() == Some(&0) {
            return Err(Unreadable::new(
                "the value has Confluent framing; set registry.url, or send single-object Avro or JSON",
            ));
        }
        if let Some(framed) = value.strip_prefix(&SINGLE_OBJECT) {
            let (fingerprint, datum) = framed
                .split_first_chunk()
                .ok_or_else(|| Unreadable::new("the value ends inside its Avro header"))?;
            return Ok(Self::SingleObject(fingerprint, datum));
        }
        json::object(value).map(Self::Json).ok_or_else(|| match value {
            [] => Unreadable::new("the value is null or empty; send a command as Avro or JSON"),
            _ => Unreadable::new("the value is neither framed Avro nor a JSON object; bare Avro needs the single-object header"),
        })
    }
}
