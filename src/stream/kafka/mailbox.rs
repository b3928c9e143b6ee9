//! How a loop gets its news: assignments from its worker, and the answers to its queries.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;

use tokio::sync::oneshot;

use super::member::Assignment;
use crate::stream::Notice;

/// A loop's address. Posting wakes the loop.
#[derive(Clone)]
pub(in crate::stream) struct Mailbox {
    letters: Sender<Letter>,
    reader: Arc<OnceLock<Thread>>,
}

/// The loop's own end of a [`Mailbox`].
pub(in crate::stream) struct Letters {
    pub(super) address: Mailbox,
    received: Receiver<Letter>,
}

pub(in crate::stream) enum Letter {
    /// The loop's share of it.
    Assigned(Assignment),
    /// The sender learns that the loop is between transactions when this is dropped.
    Revoked(oneshot::Sender<()>),
    Answer(Notice),
}

impl Mailbox {
    pub fn new() -> (Self, Letters) {
        let (letters, received) = channel();
        let address = Self { letters, reader: Arc::default() };
        (address.clone(), Letters { address, received })
    }

    /// A letter for a loop that has ended is dropped.
    pub fn post(&self, letter: Letter) {
        self.letters.send(letter).ok();
        self.reader.get().map(Thread::unpark);
    }
}

impl Letters {
    /// It must always be called on the same thread, which is the one to be woken.
    pub(super) fn next(&self) -> Option<Letter> {
        self.address.reader.get_or_init(std::thread::current);
        self.received.try_recv().ok()
    }
}
