//! What an audit remembers of an auction between its events.

use super::books::Books;
use super::replay::Replay;
use crate::auction::Position;

/// What is known of one auction id.
#[derive(Default)]
pub(super) struct Case {
    pub open: Option<Box<Open>>,
    /// When its `closed` event was written.
    pub closed_at_ms: Option<i64>,
    /// Its events before this sequence are gone from the output.
    pub first_sequence: u64,
    /// Its events have gone past the cut, where some may be missing.
    pub recent: bool,
    /// It has a finding, and what follows from that would only be noise.
    pub faulty: bool,
}

pub(super) struct Open {
    pub books: Books,
    /// `None` if some of its history is gone.
    pub replay: Option<Replay>,
    /// The cause of its last event, and that bid's cost.
    pub input: Position<'static>,
    pub cost_minor: Option<i64>,
    /// The offset of its last event, and when that was written.
    pub last: (i64, i64),
}
