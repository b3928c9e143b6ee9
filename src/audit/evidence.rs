//! Reads records, and judges those that no event accounts for.

use super::case::Case;
use super::cut::{Cut, Side};
use super::feed::{Feed, Share};
use super::stop::{Stop, require};
use crate::auction::{Command, Event};
use crate::settings::Settings;
use crate::stream::routing::{self, Rejection};
use crate::stream::{OwnedRecord, Record};
use crate::wire::{Codec, DecodeError};

pub(super) struct Evidence<'a> {
    pub settings: &'a Settings,
    pub codec: &'a Codec,
    pub cut: &'a Cut,
    pub share: Share,
    /// Whether retention has removed the start of this partition of the output.
    pub truncated: bool,
}

impl Evidence<'_> {
    pub fn event<'r>(&self, record: &Record<'r>) -> Result<Event<'r>, Stop> {
        self.codec.read_event(record.encoded()).map_err(|error| match error {
            DecodeError::Unreadable(cause) => format!("this is no event: {cause}").into(),
            DecodeError::Pending(cause) => anyhow::Error::msg(cause).into(),
        })
    }

    /// `None` for a record that belongs in the dead-letter topic.
    pub fn command<'r>(
        &self,
        feed: &Feed<'_>,
        held: &'r OwnedRecord,
    ) -> Result<Option<Command<'r>>, Stop> {
        match routing::admit(self.codec, &held.record(), feed.partition, self.cut.partitions) {
            Ok(command) => Ok(Some(command)),
            Err(Rejection::Dead(..)) => Ok(None),
            Err(Rejection::Pending(cause)) => Err(anyhow::Error::msg(cause).into()),
        }
    }

    pub fn payments_of<'f, 'a>(
        &self,
        id: &str,
        feeds: &'f mut [Feed<'a>],
    ) -> Option<&'f mut Feed<'a>> {
        let partitions = self.cut.logs(self.settings.topics.payments.as_ref()?).len();
        let partition = routing::partition_of(id.as_bytes(), partitions as i32);
        feeds.iter_mut().find(|feed| feed.partition == partition)
    }

    pub fn answer_may_be_gone(&self, feed: &Feed<'_>, offset: i64) -> bool {
        self.truncated && feed.cited.is_none_or(|(first, _)| offset < first)
    }

    pub fn stray_input(&self, feed: &Feed<'_>, held: &OwnedRecord) -> Result<(), Stop> {
        let decided = match self.cut.side(&feed.position(held.offset)) {
            Side::Unknown => feed.cited.is_some_and(|(_, last)| held.offset < last),
            side => side == Side::Decided,
        };
        if !decided || self.answer_may_be_gone(feed, held.offset) {
            return Ok(());
        }
        self.command(feed, held)?.map_or(Ok(()), |command| Err(unanswered(&command).into()))
    }

    pub fn stray_payment(&self, case: &Case, held: &OwnedRecord) -> Result<(), Stop> {
        let event = self.event(&held.record())?;
        let unseen = case.open.is_none() && case.closed_at_ms.is_none();
        let older = event.sequence.is_some_and(|sequence| sequence < case.first_sequence);
        let recent = self.cut.side(&event.input) == Side::Recent;
        require(recent || older || (unseen && self.truncated), || {
            "this payment is a duplicate, or has no match".into()
        })
    }
}

pub(super) fn unanswered(command: &Command<'_>) -> String {
    match command {
        Command::Bid(bid) => format!("the bid of {:?} has no decision", bid.bidder_id),
        Command::Open(_) | Command::Close(_) => "this command has no event".into(),
    }
}
