//! Everything that an engine can be told to do.

use super::Command;

/// A [`Command`], or one of the kinds of input that it has no room for.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Input<'a> {
    /// An opening, a bid or a close.
    Command(Command<'a>),
}

impl<'a> From<Command<'a>> for Input<'a> {
    fn from(command: Command<'a>) -> Self {
        Self::Command(command)
    }
}
