//! Commands and events as bytes: Avro, JSON, and the framings that tell them apart.

pub mod avro;
mod codec;
mod framing;
pub mod json;
mod lines;
mod registry;

pub use codec::{Codec, DecodeError};
pub use framing::{Encoded, SCHEMA_ID_HEADER};
pub use lines::{Line, Lines};
pub use registry::RegistryError;

/// The largest record or line that is read. The largest valid opening is about 13 MB.
pub const MAX_RECORD_BYTES: usize = 16 << 20;

/// Why some bytes are not a command or an event. Trying again will not help.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unreadable(String);

impl Unreadable {
    /// Cuts the message short, because a parser may quote any amount of its input.
    pub fn new(message: impl std::fmt::Display) -> Self {
        let mut message = message.to_string();
        if let Some((end, _)) = message.char_indices().nth(600) {
            message.replace_range(end.., "…");
            message.shrink_to_fit();
        }
        Self(message)
    }
}
