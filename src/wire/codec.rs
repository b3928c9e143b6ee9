//! Reads records of every framing, and frames what is written.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::framing::{BY_NUMBER, Encoded, Framing, SINGLE_OBJECT, SchemaId};
use super::registry::{Fetched, Registry, RegistryError};
use super::{Unreadable, avro, json};
use crate::auction::{Command, Event};
use crate::settings::{Format, Settings, Topics};

/// How long a patient read waits, beyond `registry.replica_lag_ms`.
const PATIENCE: Duration = Duration::from_secs(15);

/// Why a record was not decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    /// The record may be good, but its schema is not at hand yet. Try again later.
    #[error("{0}")]
    Pending(String),
}

/// Reads either format, record by record, and writes one. Clones share their schemas.
#[derive(Clone, Debug)]
pub struct Codec {
    format: Format,
    registry: Option<Arc<Registry>>,
    patient: bool,
    /// The registry's ids for what is written. Without one, Avro is single-object.
    command_id: Option<i32>,
    event_id: Option<i32>,
}

impl Codec {
    /// A codec with no registry.
    pub fn new(format: Format) -> Self {
        Self { format, registry: None, patient: false, command_id: None, event_id: None }
    }

    /// A codec with the configured output format and registry. It asks the registry nothing yet,
    /// and writes Confluent framing only after [`Self::register_events`] or its like.
    pub fn from_settings(settings: &Settings) -> anyhow::Result<Self> {
        let registry = Registry::start(&settings.registry)?.map(Arc::new);
        Ok(Self { registry, ..Self::new(settings.output.format) })
    }

    /// Writes this format instead.
    pub fn writing(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// Makes reads wait for a schema. [`DecodeError::Pending`] then means that the wait was in vain.
    pub fn patient(self) -> Self {
        Self { patient: true, ..self }
    }

    /// Finds or registers the command schema under the topic's subject, if Avro is written and
    /// there is a registry. It blocks.
    pub fn register_commands(&mut self, topic: &str) -> Result<(), RegistryError> {
        self.command_id = self.register(topic, &avro::COMMAND)?;
        Ok(())
    }

    /// The same for the event schema, and each topic of events.
    pub fn register_events(&mut self, topics: &Topics) -> Result<(), RegistryError> {
        if let Some(payments) = &topics.payments {
            self.register(payments, &avro::EVENT)?;
        }
        // An id names a schema, whatever its subject.
        self.event_id = self.register(&topics.output, &avro::EVENT)?;
        Ok(())
    }

    /// It never blocks, unless the codec is [patient](Self::patient).
    pub fn read_command<'a>(&self, record: Encoded<'a>) -> Result<Command<'a>, DecodeError> {
        Ok(match Framing::of(record)? {
            Framing::Json(text) => json::command(text)?.0,
            Framing::SingleObject(fingerprint, datum) => avro::read_command(fingerprint, datum)?,
            Framing::Confluent(id, datum) => match self.schema(id)? {
                Fetched::Avro(schema) => schema.read_command(datum)?,
                Fetched::Json => json::command(datum)?.0,
            },
        })
    }

    pub fn read_event<'a>(&self, record: Encoded<'a>) -> Result<Event<'a>, DecodeError> {
        Ok(match Framing::of(record)? {
            Framing::Json(text) => json::event(text)?,
            Framing::SingleObject(fingerprint, datum) => avro::read_event(fingerprint, datum)?,
            Framing::Confluent(id, datum) => match self.schema(id)? {
                Fetched::Avro(schema) => schema.read_event(datum)?,
                Fetched::Json => json::event(datum)?,
            },
        })
    }

    pub fn write_command(&self, command: &Command<'_>, out: &mut Vec<u8>) {
        match self.format {
            Format::Json => json::write(command, out),
            Format::Avro => {
                frame(self.command_id, &avro::COMMAND, out);
                avro::write_command(command, out);
            }
        }
    }

    pub fn write_event(&self, event: &Event<'_>, out: &mut Vec<u8>) {
        match self.format {
            Format::Json => json::write(event, out),
            Format::Avro => {
                frame(self.event_id, &avro::EVENT, out);
                avro::write_event(event, out);
            }
        }
    }

    fn register(&self, topic: &str, known: &avro::Known) -> Result<Option<i32>, RegistryError> {
        let registry = self.registry.as_ref().filter(|_| self.format == Format::Avro);
        registry
            .map(|registry| registry.register(&format!("{topic}-value"), known.text))
            .transpose()
    }

    fn schema(&self, id: SchemaId) -> Result<Fetched, DecodeError> {
        let registry = self.registry.as_ref().ok_or_else(|| {
            Unreadable::new(
                "the value has Confluent framing; set registry.url, or send single-object Avro or JSON",
            )
        })?;
        let mut began = None;
        loop {
            match registry.get(id) {
                Err(DecodeError::Pending(_))
                    if self.patient
                        && began.get_or_insert_with(Instant::now).elapsed()
                            < PATIENCE + registry.replica_lag() =>
                {
                    std::thread::sleep(Duration::from_millis(5));
                }
                result => return result,
            }
        }
    }
}

fn frame(id: Option<i32>, known: &avro::Known, out: &mut Vec<u8>) {
    match id {
        Some(id) => out.extend([BY_NUMBER].iter().chain(&id.to_be_bytes())),
        None => out.extend(SINGLE_OBJECT.iter().chain(&known.fingerprint)),
    }
}
