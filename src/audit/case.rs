//! One open auction: takes its events in sequence, from whichever topic they come.

use super::books::{Books, Stake};
use super::inputs::{Inputs, check_place};
use super::notes::Notes;
use super::replay::Replay;
use super::report::{Remark, Unchecked};
use super::scope::Scope;
use super::stop::{Stop, require, verdict};
use crate::auction::{CloseReason, Command, Detail, Event, Position};

pub(super) struct Case {
    pub books: Books,
    /// Or why there is none.
    replay: Result<Replay, Remark>,
    /// The last record that it has cited in each topic, the latest last.
    cited: Vec<Cited>,
    /// The bid in the latest of those, if that is known.
    bid: Option<Stake>,
    /// The offset and the time of its last record in the output.
    pub last_offset: i64,
    pub last_ms: i64,
    /// Whether retention may have removed the payment that is due.
    pub payment_may_be_gone: bool,
}

#[derive(PartialEq)]
struct Cited {
    position: Position<'static>,
    /// How often its topic has been made again since.
    restarts: usize,
}

impl Case {
    pub fn new(books: Books, replay: Result<Replay, Remark>) -> Self {
        Self {
            books,
            replay,
            cited: Vec::new(),
            bid: None,
            last_offset: 0,
            last_ms: 0,
            payment_may_be_gone: false,
        }
    }

    /// Checks the auction's next event, and counts it. After a fault the case is of no more use.
    pub fn enter(
        &mut self,
        event: &Event<'_>,
        at: &Position<'_>,
        scope: &Scope<'_>,
        inputs: &mut Inputs<'_>,
        notes: &mut Notes<'_>,
    ) -> Result<(), Stop> {
        let caused = match event.sequence == Some(self.books.next_sequence()) {
            true => verdict(self.find_cause(event, scope, inputs, notes))?,
            false => Ok(()),
        };
        // The books speak first, because they say what is wrong in plainer words.
        self.books.enter(event, self.bid.as_ref())?;
        caused?;
        if let Ok(replay) = &mut self.replay {
            replay.compare(event)?;
        }
        notes.accept(event, at, self.replay.is_err().then_some(Unchecked::NotReplayed));
        Ok(())
    }

    /// Passes over a payment that is gone from its log.
    pub fn write_off(&mut self) {
        self.books.write_off();
        self.replay.iter_mut().for_each(Replay::skip);
    }

    /// The cause of its last events.
    pub fn cause(&self) -> Option<&Position<'static>> {
        self.cited.last().map(|cited| &cited.position)
    }

    /// Fails if that cause should have had more events.
    pub fn finished(&self) -> Result<(), String> {
        self.books.settled()?;
        self.replay.as_ref().map_or(Ok(()), Replay::finished)
    }

    /// Notes why it was not replayed, if it was not.
    pub fn end(&self, notes: &mut Notes<'_>) {
        if let Err(remark) = self.replay {
            notes.report.remark(remark);
        }
    }

    /// Replays what caused an event, unless that also caused the one before.
    fn find_cause(
        &mut self,
        event: &Event<'_>,
        scope: &Scope<'_>,
        inputs: &mut Inputs<'_>,
        notes: &mut Notes<'_>,
    ) -> Result<(), Stop> {
        if matches!(&event.detail, Detail::Closed(closed) if closed.reason != CloseReason::Requested)
        {
            if let Ok(replay) = &mut self.replay {
                replay.finished()?;
                replay.close_at_deadline(&event.auction_id);
            }
            return Ok(check_place(scope, event)?);
        }
        let input = &event.input;
        let restarts = scope.letters.restarts_since(input, scope.partition, self.last_offset);
        if self
            .cited
            .last()
            .is_some_and(|last| last.position == *input && last.restarts == restarts)
        {
            return Ok(());
        }
        self.replay.as_ref().map_or(Ok(()), Replay::finished)?;
        self.books.next_command();
        let earlier = self.cited.iter().position(|cited| cited.position.topic == input.topic);
        let earlier =
            earlier.map(|at| self.cited.remove(at)).filter(|cited| cited.restarts == restarts);
        require(earlier.as_ref().is_none_or(|cited| cited.position.offset < input.offset), || {
            format!(
                "it is a duplicate, or has no cause: it cites {input}, after events of later input"
            )
        })?;
        self.cited.push(Cited { position: input.owned(), restarts });

        self.bid = None;
        let found = match restarts {
            0 => inputs.with_command(event, earlier.is_some(), notes, |command, cause| {
                if let Command::Bid(bid) = command {
                    let bidder_id = bid.bidder_id.to_string();
                    self.bid = Some(Stake { bidder_id, cost_minor: bid.cost_minor });
                }
                if let Ok(replay) = &mut self.replay {
                    replay.apply(command, cause, event);
                }
            })?,
            _ => check_place(scope, event).map(|()| None)?,
        };
        if found.is_none() && self.replay.is_ok() {
            self.replay = Err(Remark::StartGone);
        }
        Ok(())
    }
}
