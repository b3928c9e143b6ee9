//! The registry's REST calls, and what their answers prove.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use super::http::{Failure, Http, Kind, MAX_REPLY_BYTES};
use super::{Fetched, RegistryError};
use crate::settings;
use crate::wire::Unreadable;
use crate::wire::avro::WriterSchema;
use crate::wire::framing::SchemaId;

const MAX_REFERENCES: usize = 32;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

pub(super) struct Api {
    http: Http,
    auto_register: bool,
    /// An id that this registry gave us, and so must know.
    witness: OnceLock<i32>,
}

/// Why a schema was not fetched.
pub(super) enum Miss {
    /// Nothing was learnt about it.
    Unanswered(String),
    /// A working registry does not have it. Another replica may.
    Absent(String),
    Unusable(Unreadable),
}

#[derive(Deserialize)]
struct Stored {
    schema: String,
    #[serde(rename = "schemaType")]
    kind: Option<String>,
    references: Option<Vec<Reference>>,
}

#[derive(Deserialize)]
struct Reference {
    subject: String,
    version: i32,
}

#[derive(Deserialize)]
struct Registered {
    id: i32,
}

impl Api {
    pub fn new(settings: &settings::Registry) -> anyhow::Result<Option<Self>> {
        let auto_register = settings.auto_register;
        Ok(Http::new(settings)?.map(|http| Self { http, auto_register, witness: OnceLock::new() }))
    }

    /// Looks before it registers, so that an account which may only read is enough.
    pub fn register(&self, subject: &str, schema: &str) -> Result<i32, RegistryError> {
        let path = format!("subjects/{}", utf8_percent_encode(subject, ESCAPED));
        let body = serde_json::json!({ "schema": schema }).to_string();
        let post = |path: &str| self.http.request(path, Some(&body)).map(|Registered { id }| id);
        let refused = |fix: &str, failure: Failure| {
            RegistryError::Refused(format!(
                "the registry does not have our schema under {subject}: {}; {fix}",
                failure.cause
            ))
        };
        let id = match post(&path) {
            Ok(id) => id,
            Err(lookup) if !matches!(lookup.kind, Kind::Declined(404, Some(_))) => {
                return Err(RegistryError::Unavailable(lookup.cause));
            }
            Err(lookup) if !self.auto_register => {
                return Err(refused("register it from schemas/, or set registry.auto_register", lookup));
            }
            Err(_) => post(&format!("{path}/versions")).map_err(|failure| match failure.kind {
                Kind::Declined(409, _) => refused(
                    "it is incompatible with the subject's earlier schemas, so use another topic or relax the subject's compatibility",
                    failure,
                ),
                Kind::Declined(403 | 404 | 422, _) => {
                    refused("register it from schemas/, or let this account do so", failure)
                }
                _ => RegistryError::Unavailable(failure.cause),
            })?,
        };
        self.witness.get_or_init(|| id);
        Ok(id)
    }

    pub fn fetch(&self, id: SchemaId) -> Result<Fetched, Miss> {
        let stored = self.stored(id).map_err(|failure| match (id, failure.kind) {
            // A registry from before GUIDs has no such path, and can have given out none.
            (SchemaId::Guid(_), Kind::Declined(404, Some(_))) => self.absent(failure),
            _ => self.judge(failure),
        })?;
        match stored.kind.as_deref() {
            None | Some("AVRO") => {
                let references = self.references(stored.references.unwrap_or_default())?;
                let schema = WriterSchema::parse(&stored.schema, &references);
                Ok(Fetched::Avro(Arc::new(schema.map_err(Miss::Unusable)?)))
            }
            Some("JSON") => Ok(Fetched::Json),
            Some(kind) => Err(unusable(&format!("is {kind}; write Avro or JSON"))),
        }
    }

    fn stored(&self, id: SchemaId) -> Result<Stored, Failure> {
        let path = match id {
            SchemaId::Number(number) => format!("schemas/ids/{number}"),
            SchemaId::Guid(guid) => format!("schemas/guids/{guid}"),
        };
        self.http.request(&path, None)
    }

    /// The text of each schema that is referred to, at any remove.
    fn references(&self, mut wanted: Vec<Reference>) -> Result<Vec<String>, Miss> {
        let (mut seen, mut texts, mut bytes) = (BTreeSet::new(), Vec::new(), 0);
        while let Some(Reference { subject, version }) = wanted.pop() {
            let subject = utf8_percent_encode(&subject, ESCAPED);
            let path = format!("subjects/{subject}/versions/{version}?deleted=true");
            if !seen.insert(path.clone()) {
                continue;
            }
            let stored: Stored =
                self.http.request(&path, None).map_err(|failure| self.judge(failure))?;
            bytes += stored.schema.len();
            if seen.len() > MAX_REFERENCES || bytes > MAX_REPLY_BYTES {
                return Err(unusable(&format!(
                    "refers to over {MAX_REFERENCES} others or {MAX_REPLY_BYTES} bytes; register a smaller one"
                )));
            }
            texts.push(stored.schema);
            wanted.extend(stored.references.into_iter().flatten());
        }
        Ok(texts)
    }

    fn judge(&self, failure: Failure) -> Miss {
        match failure.kind {
            kind if is_denial(kind) => self.absent(failure),
            Kind::TooLarge => {
                unusable(&format!("is too large: {}; register a smaller one", failure.cause))
            }
            _ => Miss::Unanswered(failure.cause),
        }
    }

    /// Believes a denial only from a registry that serves schemas, and has not lost ours.
    fn absent(&self, denial: Failure) -> Miss {
        let witness = self.witness.get();
        match (self.stored(SchemaId::Number(*witness.unwrap_or(&1))), witness) {
            (Err(failure), Some(id)) if is_denial(failure.kind) => Miss::Unanswered(format!(
                "the registry no longer has schema {id}, which it gave this service; restore its data"
            )),
            (Err(failure), _) if !is_denial(failure.kind) && failure.kind != Kind::TooLarge => {
                Miss::Unanswered(failure.cause)
            }
            _ => Miss::Absent(denial.cause),
        }
    }
}

/// Whether the registry itself said that it has no such subject, version or schema.
fn is_denial(kind: Kind) -> bool {
    matches!(kind, Kind::Declined(404, Some(40401..=40403)))
}

fn unusable(why: &str) -> Miss {
    Miss::Unusable(Unreadable::new(format!("its schema {why}")))
}
