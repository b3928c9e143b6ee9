//! A restored partition: decides its records, fires its deadlines, and says what to commit.

use super::changelog::{Changelog, Checkpoint, Key};
use super::inbox::Inbox;
use super::outbox::Outbox;
use super::routing::{self, Rejection};
use super::{Context, Ends, Offsets, Record, Sink, dead_letter};
use crate::auction::{Cause, Change, Command, Detail, Effects, Engine, Event, Position, Terms};
use crate::observe::{Lag, Tally};
use crate::wire::DecodeError;

/// How often the logs' ends are read when only the lag metrics want them.
const LAG_INTERVAL_MS: i64 = 2_000;
/// The most deadlines, and the most markers, that one transaction deals with.
const TIMERS_AT_ONCE: usize = 5_000;

/// What a transaction has gathered so far.
#[derive(Debug, Default)]
pub(super) struct Batch {
    pub outbox: Outbox,
    pub tally: Tally,
    pub now_ms: i64,
}

/// The part of a partition that a commit makes durable.
#[derive(Debug)]
pub(super) struct Memory {
    pub engine: Engine,
    pub changelog: Changelog,
    pub checkpoint: Checkpoint,
}

#[derive(Debug)]
pub(super) struct Partition {
    number: i32,
    memory: Memory,
    pub inbox: Inbox,
    /// Whether memory differs from what is committed.
    dirty: bool,
    /// The query for the logs' ends that is under way.
    asked: Option<Sounding>,
    last_asked_ms: i64,
    /// An answered query whose ends have not all been reached.
    barrier: Option<Sounding>,
    last_decided_ms: Option<i64>,
}

/// A moment, and how far the logs reached: before the query, or by its answer.
#[derive(Debug)]
struct Sounding {
    at_ms: i64,
    offsets: Vec<i64>,
    next_auction: u64,
    commits: u64,
}

impl Partition {
    pub fn new(number: i32, memory: Memory, inbox: Inbox, dirty: bool, now_ms: i64) -> Self {
        Self {
            number,
            memory,
            inbox,
            dirty,
            asked: None,
            last_asked_ms: now_ms,
            barrier: None,
            last_decided_ms: None,
        }
    }

    pub fn engine(&self) -> &Engine {
        &self.memory.engine
    }

    /// The memory, if it is just what was committed.
    pub fn into_committed(self) -> Option<Memory> {
        (!self.dirty).then_some(self.memory)
    }

    pub fn is_dirty(&self) -> bool {
        self.dirty
    }

    pub fn lag(&self, now_ms: i64) -> Lag {
        let records = self.inbox.lag();
        let oldest_ms =
            self.inbox.oldest_held_ms().or(self.last_decided_ms).filter(|_| records > 0);
        Lag {
            records,
            age_ms: oldest_ms.map_or(0, |oldest_ms| now_ms.saturating_sub(oldest_ms).max(0)),
        }
    }

    pub fn receive(
        &mut self,
        input: usize,
        record: &Record<'_>,
        context: &Context,
        batch: &mut Batch,
    ) {
        // A client that rewinds must not get a record decided twice.
        if self.inbox.pass(input, record.offset + 1)
            && !(self.inbox.is_direct() && self.decide(input, record, context, batch))
        {
            self.inbox.hold(input, record);
        }
    }

    /// Moves past markers, so that the group shows no lag and retention takes nothing undecided.
    pub fn pass(&mut self, input: usize, offset: i64) {
        self.dirty |= self.inbox.pass(input, offset);
    }

    /// Decides up to `limit` held records whose turn has come, and returns how many.
    pub fn release(&mut self, limit: usize, context: &Context, batch: &mut Batch) -> usize {
        for count in 0..limit {
            let engine = &self.memory.engine;
            let Some((input, held)) = self.inbox.take(|record| rank(record, engine, context))
            else {
                return count;
            };
            if !self.decide(input, &held.record(), context, batch) {
                self.inbox.put_back(input, held);
                return count;
            }
        }
        limit
    }

    /// Whether to ask for the logs' ends now. If so, the caller must ask, and report the answer.
    pub fn begin_sounding(&mut self, now_ms: i64, context: &Context) -> bool {
        let since_ms = now_ms - self.last_asked_ms;
        let overdue = self.barrier.is_none()
            && self.engine().due(settled_ms(now_ms, context)).next().is_some();
        let wanted =
            overdue || self.inbox.needs_ends() || !(0..LAG_INTERVAL_MS).contains(&since_ms);
        if self.asked.is_some() || !wanted {
            return false;
        }
        self.last_asked_ms = now_ms;
        self.asked = Some(Sounding {
            at_ms: now_ms,
            offsets: self.inbox.known(),
            next_auction: self.engine().progress().next_auction,
            commits: self.memory.checkpoint.commits,
        });
        true
    }

    /// Takes the answer, or `None` for a failure. Returns false if the state partition is shorter
    /// than what was committed to it, which means that it was deleted and made again.
    pub fn end_sounding(&mut self, ends: Option<Ends>) -> bool {
        let Some((asked, ends)) = self.asked.take().zip(ends) else { return true };
        if self.inbox.lag() == 0 {
            // Whatever waits now has only just come, however old the last decided record is.
            self.last_decided_ms = Some(asked.at_ms);
        }
        self.inbox.learn(&asked.offsets, &ends.inputs);
        let intact = ends.state.cast_unsigned() >= asked.commits;
        // An older barrier stays, or under a standing backlog none would ever be reached.
        self.barrier.get_or_insert(Sounding { offsets: ends.inputs, ..asked });
        intact
    }

    /// Closes auctions whose deadline had passed when the logs ended where they are now decided
    /// to, and forgets markers whose time is up.
    pub fn fire_timers(&mut self, context: &Context, batch: &mut Batch) {
        let Memory { engine, changelog, .. } = &mut self.memory;
        let now_ms = batch.now_ms;
        let mut effects = Recorder { changelog, context, batch };
        let reached = |barrier: &mut Sounding| {
            self.inbox.next().zip(&barrier.offsets).all(|(next, end)| next >= *end)
        };
        if let Some(barrier) = self.barrier.take_if(reached) {
            // An auction that opened after the query may have bids beyond those ends.
            let due = engine
                .due(settled_ms(barrier.at_ms, context))
                .filter(|auction| auction.number() < barrier.next_auction);
            let due: Vec<String> = due
                .take(TIMERS_AT_ONCE)
                .map(|auction| auction.terms().auction_id.clone())
                .collect();
            due.iter().for_each(|id| engine.close_at_deadline(id, now_ms, &mut effects));
            self.dirty |= !due.is_empty();
        }
        if effects.changelog.has_garbage() {
            self.dirty = true;
            return;
        }
        let expired = (0..TIMERS_AT_ONCE)
            .take_while(|_| engine.expire_marker(now_ms, &context.settings.auctions, &mut effects));
        self.dirty |= expired.count() > 0;
    }

    /// Writes the changes and a checkpoint, and returns the offsets that must commit with them.
    pub fn seal(&mut self, context: &Context, outbox: &mut Outbox) -> Offsets {
        let Memory { engine, changelog, checkpoint } = &mut self.memory;
        let next: Vec<i64> = self.inbox.next().collect();
        checkpoint.records = changelog.flush(outbox);
        checkpoint.commits += 1;
        checkpoint.progress = engine.progress();
        checkpoint
            .offsets
            .extend(context.settings.topics.input.iter().cloned().zip(next.iter().copied()));
        outbox.push(
            Sink::State(self.number),
            Some(&Key::Checkpoint.to_bytes()),
            Some(&checkpoint.to_bytes()),
            Vec::new(),
        );
        Offsets { partition: self.number, next, commits: checkpoint.commits }
    }

    pub fn committed(&mut self) {
        self.dirty = false;
    }

    /// Returns false if the record must wait for its schema.
    fn decide(
        &mut self,
        input: usize,
        record: &Record<'_>,
        context: &Context,
        batch: &mut Batch,
    ) -> bool {
        let Memory { engine, changelog, checkpoint } = &mut self.memory;
        let topic = context.settings.topics.input[input].as_str().into();
        let position = Position { topic, partition: self.number, offset: record.offset };
        match routing::admit(&context.codec, record, self.number, checkpoint.partitions) {
            Ok(command) => {
                let cause = Cause { position, time_ms: record.timestamp_ms, now_ms: batch.now_ms };
                engine.apply(
                    &command,
                    &cause,
                    &context.settings.auctions,
                    &mut Recorder { changelog, context, batch },
                );
            }
            Err(Rejection::Dead(defect, message)) => {
                dead_letter::post(&mut batch.outbox, record, &position, defect, &message);
                batch.tally.dead_letter(defect, || format!("{position}: {message}"));
            }
            Err(Rejection::Pending(_)) => return false,
        }
        batch.tally.input(record.timestamp_ms);
        self.last_decided_ms = Some(record.timestamp_ms);
        self.dirty = true;
        true
    }
}

/// The latest deadline whose timely bids have had their grace to reach the log.
fn settled_ms(now_ms: i64, context: &Context) -> i64 {
    now_ms - i64::from(context.settings.service.close_grace_ms)
}

/// Among records of one millisecond: openings, bids, closes, and last whatever names an auction
/// whose opening may be next in another topic. `None` until its schema is at hand.
fn rank(record: &Record<'_>, engine: &Engine, context: &Context) -> Option<u8> {
    Some(match context.codec.read_command(record.encoded()) {
        Err(DecodeError::Pending(_)) => return None,
        Ok(Command::Open(_)) | Err(_) => 0,
        Ok(Command::Bid(bid)) if engine.get(&bid.auction_id).is_some() => 1,
        Ok(Command::Close(close)) if engine.get(&close.auction_id).is_some() => 2,
        Ok(_) => 3,
    })
}

/// Puts an engine's effects into the transaction.
struct Recorder<'a> {
    changelog: &'a mut Changelog,
    context: &'a Context,
    batch: &'a mut Batch,
}

impl Effects for Recorder<'_> {
    fn event(&mut self, event: &Event<'_>, terms: Option<&Terms>) {
        let sink =
            if matches!(event.detail, Detail::Payment(_)) { Sink::Payments } else { Sink::Events };
        self.batch.outbox.write(sink, event.auction_id.as_bytes(), |out| {
            self.context.codec.write_event(event, out)
        });
        self.batch.tally.event(event, terms);
    }

    fn change(&mut self, auction: u64, change: Change<'_>) {
        self.changelog.record(auction, change, &mut self.batch.outbox);
    }
}
