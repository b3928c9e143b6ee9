//! Reads records of every framing, and frames what is written.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::flat::FlatPayment;
use super::framing::{BY_NUMBER, Encoded, Framing, SINGLE_OBJECT, SchemaId};
use super::registry::{Fetched, Lookup, Registry, RegistryError};
use super::{Unreadable, avro, json, plain_command, plain_event};
use crate::auction::{Command, Detail, Event, Input, Notice, NoticeDetail, Output};
use crate::settings::{Config, Format, Settings, Topics};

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
    flat_payments: bool,
    /// The subject that the ids of what is read are looked up under.
    subject: Option<Arc<str>>,
    /// The registry's ids for what is written. Without one, Avro is single-object.
    command_id: Option<i32>,
    input_id: Option<i32>,
    event_id: Option<i32>,
    payment_event_id: Option<i32>,
    notice_id: Option<i32>,
}

impl Codec {
    /// A codec with no registry.
    pub fn new(format: Format) -> Self {
        Self {
            format,
            registry: None,
            patient: false,
            flat_payments: false,
            subject: None,
            command_id: None,
            event_id: None,
            payment_event_id: None,
            input_id: None,
            notice_id: None,
        }
    }

    /// A codec with the configured output format and registry. It asks the registry nothing yet,
    /// and writes Confluent framing only after [`Self::register_events`] or its like.
    pub fn from_config(config: &Config) -> anyhow::Result<Self> {
        let registry = Registry::start(config)?.map(Arc::new);
        Ok(Self {
            registry,
            flat_payments: config.flat_payments,
            ..Self::new(config.output.format)
        })
    }

    /// As [`Self::from_config`], with no `registry.headers`.
    pub fn from_settings(settings: &Settings) -> anyhow::Result<Self> {
        Self::from_config(&settings.clone().into())
    }

    /// A clone for reading this topic's records. Each context of a registry counts its ids by
    /// itself, and the topic's subject tells the registry which context is meant.
    pub fn for_topic(&self, topic: &str) -> Self {
        Self { subject: Some(subject(topic).into()), ..self.clone() }
    }

    /// Writes this format instead.
    pub fn writing(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// Makes reads wait for a schema. [`DecodeError::Pending`] then means that the wait was in vain.
    pub fn patient(self) -> Self {
        Self { patient: true, ..self }
    }

    /// Finds or registers [`avro::COMMAND`] under the topic's subject, if Avro is written and
    /// there is a registry. It blocks.
    pub fn register_commands(&mut self, topic: &str) -> Result<(), RegistryError> {
        self.command_id = self.register(&subject(topic), &avro::COMMAND)?;
        Ok(())
    }

    /// The same for [`avro::INPUT`], which is a later version of that schema.
    pub fn register_inputs(&mut self, topic: &str) -> Result<(), RegistryError> {
        self.input_id = self.register(&subject(topic), &avro::INPUT)?;
        Ok(())
    }

    /// The same for the notice schema. It has a subject of its own, named as Confluent's
    /// `TopicRecordNameStrategy` would, because it is no version of the event schema.
    pub fn register_notices(&mut self, topics: &Topics) -> Result<(), RegistryError> {
        let subject = format!("{}-bidmatch.Notice", topics.output);
        self.notice_id = self.register(&subject, &avro::NOTICE)?;
        Ok(())
    }

    /// Whether notices are framed as events are. They are not if only the events are registered.
    pub fn frames_notices(&self) -> bool {
        self.notice_id.is_some() || self.event_id.is_none()
    }

    /// Finds or registers the event schema, and each topic of events.
    pub fn register_events(&mut self, topics: &Topics) -> Result<(), RegistryError> {
        let event_id = self.register(&subject(&topics.output), &avro::EVENT)?;
        let schema = if self.flat_payments { &avro::PAYMENT } else { &avro::EVENT };
        // One schema may have a different id under each subject.
        self.payment_event_id = match &topics.payments {
            Some(payments) => self.register(&subject(payments), schema)?,
            None => event_id,
        };
        self.event_id = event_id;
        Ok(())
    }

    /// It never blocks, unless the codec is [patient](Self::patient).
    pub fn read_command<'a>(&self, record: Encoded<'a>) -> Result<Command<'a>, DecodeError> {
        Ok(plain_command(self.read_input(record)?)?)
    }

    /// As [`Self::read_command`], for input of any kind.
    pub fn read_input<'a>(&self, record: Encoded<'a>) -> Result<Input<'a>, DecodeError> {
        Ok(match Framing::of(record)? {
            Framing::Json(text) => json::input(text)?.0,
            Framing::SingleObject(fingerprint, datum) => avro::read_input(fingerprint, datum)?,
            Framing::Confluent(id, datum) => match self.schema(id)? {
                Fetched::Avro(schema) => schema.read_input(datum)?,
                Fetched::Json => json::input(datum)?.0,
            },
        })
    }

    /// It blocks as [`Self::read_command`] does.
    pub fn read_event<'a>(&self, record: Encoded<'a>) -> Result<Event<'a>, DecodeError> {
        Ok(plain_event(self.read_output(record)?)?)
    }

    /// As [`Self::read_event`], for notices too.
    pub fn read_output<'a>(&self, record: Encoded<'a>) -> Result<Output<'a>, DecodeError> {
        Ok(match Framing::of(record)? {
            Framing::Json(text) => json::output(text)?,
            Framing::SingleObject(fingerprint, datum) => avro::read_output(fingerprint, datum)?,
            Framing::Confluent(id, datum) => match self.schema(id)? {
                Fetched::Avro(schema) => schema.read_output(datum)?,
                Fetched::Json => json::output(datum)?,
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

    /// A plain command is written as every release reads it, unless the registry has only the
    /// later schema.
    pub fn write_input(&self, input: &Input<'_>, out: &mut Vec<u8>) {
        match (input, self.format) {
            (_, Format::Json) => json::write(input, out),
            (Input::Command(command), _)
                if self.command_id.is_some() || self.input_id.is_none() =>
            {
                self.write_command(command, out);
            }
            (_, Format::Avro) => {
                frame(self.input_id, &avro::INPUT, out);
                avro::write_input(input, out);
            }
        }
    }

    /// A refusal is framed as an event, and any other notice with its own schema.
    pub fn write_notice(&self, notice: &Notice<'_>, out: &mut Vec<u8>) {
        match (self.format, &notice.detail) {
            (Format::Json, _) => return json::write(notice, out),
            (Format::Avro, NoticeDetail::Refused(_)) => frame(self.event_id, &avro::EVENT, out),
            (Format::Avro, _) => frame(self.notice_id, &avro::NOTICE, out),
        }
        avro::write_notice(notice, out);
    }

    /// A payment is framed for the payments topic, if one was [registered](Self::register_events).
    /// It is flat under `output.flat_payments`.
    pub fn write_event(&self, event: &Event<'_>, out: &mut Vec<u8>) {
        match (self.format, self.flat_payments.then(|| FlatPayment::of(event)).flatten()) {
            (Format::Json, Some(payment)) => json::write(&payment, out),
            (Format::Json, None) => json::write(event, out),
            (Format::Avro, Some(payment)) => {
                frame(self.payment_event_id, &avro::PAYMENT, out);
                avro::write_payment(&payment, out);
            }
            (Format::Avro, None) => {
                let is_payment = matches!(event.detail, Detail::Payment(_));
                let id = if is_payment { self.payment_event_id } else { self.event_id };
                frame(id, &avro::EVENT, out);
                avro::write_event(event, out);
            }
        }
    }

    fn register(&self, subject: &str, known: &avro::Known) -> Result<Option<i32>, RegistryError> {
        let registry = self.registry.as_ref().filter(|_| self.format == Format::Avro);
        registry.map(|registry| registry.register(subject, known.text)).transpose()
    }

    fn schema(&self, id: SchemaId) -> Result<Fetched, DecodeError> {
        let registry = self.registry.as_ref().ok_or_else(|| {
            Unreadable::new(
                "the value has Confluent framing; set registry.url, or send single-object Avro or JSON",
            )
        })?;
        let (lookup, mut began) = (Lookup::new(id, self.subject.clone()), None);
        loop {
            match registry.get(&lookup) {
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

fn subject(topic: &str) -> String {
    format!("{topic}-value")
}

fn frame(id: Option<i32>, known: &avro::Known, out: &mut Vec<u8>) {
    match id {
        Some(id) => out.extend([BY_NUMBER].iter().chain(&id.to_be_bytes())),
        None => out.extend(SINGLE_OBJECT.iter().chain(&known.fingerprint)),
    }
}
