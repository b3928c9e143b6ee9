//! The transaction loop of one group member.
//!
//! Each [`Worker::step`] is at most one transaction, so between steps memory is what is committed.
//!
//! | A crash after              | leaves                                                  |
//! |----------------------------|---------------------------------------------------------|
//! | 1. deciding records        | nothing, or an open transaction that the broker aborts  |
//! | 2. writing the checkpoint  | the same                                                |
//! | 3. sending the offsets     | the same; the next owner waits for the abort            |
//! | 4. asking to commit        | all or nothing; the next owner waits to see which       |
//! | 5. counting the metrics    | all                                                     |

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::partition::{Batch, Memory, Partition};
use super::restore::{Next, Restore};
use super::{Answer, Cluster, ClusterError, Fetched, Halt, Notice, Query, Source};
use crate::observe::{Metrics, View};
use crate::settings::Config;
use crate::wire::Codec;

/// Records taken between looks at the clock.
const BURST: usize = 256;
/// The longest sleep, which bounds how late a timer is noticed.
const IDLE: Duration = Duration::from_millis(25);
/// The least time between two warnings about a cluster that keeps failing.
const WARNING_INTERVAL_MS: i64 = 5_000;

/// What all of a process's workers share.
#[derive(Clone, Debug)]
pub struct Context {
    pub settings: Config,
    pub codec: Codec,
    pub metrics: Arc<Metrics>,
}

/// Why a worker cannot go on.
#[derive(Debug, thiserror::Error)]
pub enum Fatal {
    #[error(transparent)]
    Halt(Halt),
    #[error(transparent)]
    Cluster(#[from] ClusterError),
}

/// One group member and the partitions assigned to it.
#[derive(Debug)]
pub struct Worker<C> {
    cluster: C,
    context: Context,
    slots: BTreeMap<i32, Slot>,
    /// The memory of revoked partitions, until the next assignment shows which come back.
    revoked: BTreeMap<i32, Memory>,
    assigned: bool,
    settled: bool,
    batch: Batch,
    tickets: u64,
    warned_ms: i64,
}

#[derive(Debug)]
struct Slot {
    phase: Phase,
    /// The query whose answer is awaited. Any other answer was asked for by an earlier tenure.
    ticket: Option<u64>,
}

#[derive(Debug)]
enum Phase {
    Restoring(Box<Restore>),
    Serving(Box<Partition>),
}

impl<C: Cluster> Worker<C> {
    pub fn new(cluster: C, context: Context) -> Self {
        Self {
            cluster,
            context,
            slots: BTreeMap::new(),
            revoked: BTreeMap::new(),
            assigned: false,
            settled: false,
            batch: Batch::default(),
            tickets: 0,
            warned_ms: 0,
        }
    }

    /// Does what there is to do, or sleeps briefly. It returns within a bounded time, whatever
    /// state the cluster is in.
    pub fn step(&mut self) -> Result<(), Fatal> {
        while let Some(notice) = self.cluster.notice()? {
            self.attend(notice)?;
        }
        if !self.settled {
            if let Err(error) = self.cluster.settle() {
                self.warn("no transactional producer yet", &error);
                self.cluster.wait(IDLE);
                return Ok(());
            }
            self.settled = true;
        }
        self.tend()?;

        let mut gathered = Gathered::default();
        if let Err(error) = self.transact(&mut gathered) {
            tracing::warn!(%error, "a transaction failed; restoring the partitions that it touched");
            self.context.metrics.aborted();
            (self.batch, self.settled) = (Batch::default(), false);
            self.restart(|partition| partition.is_some_and(Partition::is_dirty))?;
        }
        if gathered.interrupted {
            self.restart(|_| true)?;
        }
        if !gathered.busy {
            self.cluster.wait(IDLE);
        }
        Ok(())
    }

    /// Whether it is in the group and serving all that it was given, which may be nothing.
    pub fn is_ready(&self) -> bool {
        self.assigned
            && self.settled
            && self.slots.values().all(|slot| matches!(slot.phase, Phase::Serving(_)))
    }

    /// The committed state of each assigned partition.
    pub fn views<'a>(&'a self) -> Vec<(i32, View<'a>)> {
        let view = |(number, slot): (&i32, &'a Slot)| {
            (
                *number,
                match &slot.phase {
                    Phase::Restoring(restore) => {
                        let (read, total) = restore.progress();
                        View::Restoring { read, total }
                    }
                    Phase::Serving(partition) => View::Serving {
                        engine: partition.engine(),
                        lag: partition.lag(self.cluster.now_ms()),
                    },
                },
            )
        };
        self.slots.iter().map(view).collect()
    }

    fn attend(&mut self, notice: Notice) -> Result<(), ClusterError> {
        let now_ms = self.cluster.now_ms();
        match notice {
            Notice::Revoked => self.revoke()?,
            Notice::Assigned { partitions, unbroken } => {
                self.revoke()?;
                tracing::info!(?partitions, "assigned");
                self.context.metrics.rebalanced();
                let mut revoked = std::mem::take(&mut self.revoked);
                revoked.retain(|_, _| unbroken);
                self.slots = partitions
                    .into_iter()
                    .map(|number| {
                        (
                            number,
                            Slot::restoring(Restore::new(number, revoked.remove(&number), now_ms)),
                        )
                    })
                    .collect();
                self.assigned = true;
            }
            Notice::Answered { ticket, partition, answer } => {
                let answer = answer
                    .inspect_err(|error| self.warn("a query failed and will be repeated", error))
                    .ok();
                let Some(slot) =
                    self.slots.get_mut(&partition).filter(|slot| slot.ticket == Some(ticket))
                else {
                    return Ok(());
                };
                slot.ticket = None;
                let (survey, ends) = match answer {
                    Some(Answer::Survey(survey)) => (Some(survey), None),
                    Some(Answer::Ends(ends)) => (None, Some(ends)),
                    None => (None, None),
                };
                let intact = match &mut slot.phase {
                    Phase::Restoring(restore) => {
                        restore.surveyed(survey, now_ms);
                        true
                    }
                    Phase::Serving(partition) => partition.end_sounding(ends),
                };
                if !intact {
                    self.restart(|_| true)?;
                }
            }
        }
        Ok(())
    }

    fn revoke(&mut self) -> Result<(), ClusterError> {
        self.assigned = false;
        for (number, slot) in std::mem::take(&mut self.slots) {
            self.revoked
                .extend(slot.close(number, &mut self.cluster)?.map(|memory| (number, memory)));
        }
        Ok(())
    }

    /// Sends the chosen partitions back through a restore. The chooser sees `None` for one that
    /// is already restoring.
    fn restart(&mut self, chosen: impl Fn(Option<&Partition>) -> bool) -> Result<(), ClusterError> {
        let now_ms = self.cluster.now_ms();
        for (number, slot) in &mut self.slots {
            if chosen(slot.serving().map(|partition| &*partition)) {
                let old =
                    std::mem::replace(slot, Slot::restoring(Restore::new(*number, None, now_ms)));
                let kept = old.close(*number, &mut self.cluster)?;
                *slot = Slot::restoring(Restore::after_failure(*number, kept, now_ms));
            }
        }
        Ok(())
    }

    /// Moves restores on, starts and stops reading, and asks what needs asking.
    fn tend(&mut self) -> Result<(), Fatal> {
        let now_ms = self.cluster.now_ms();
        for (number, slot) in &mut self.slots {
            let mut query = None;
            if let Phase::Restoring(restore) = &mut slot.phase {
                match restore.advance(&mut self.cluster, &self.context)? {
                    Next::Wait => {}
                    Next::Survey => query = Some(Query::Survey),
                    Next::Serve(partition) => slot.phase = Phase::Serving(partition),
                    Next::Halt(halt) => return Err(Fatal::Halt(halt)),
                }
            }
            if let Phase::Serving(partition) = &mut slot.phase {
                partition.inbox.regulate(&mut self.cluster, *number, true)?;
                query = partition.begin_sounding(now_ms, &self.context).then_some(Query::Ends);
            }
            if let Some(query) = query {
                self.tickets += 1;
                slot.ticket = Some(self.tickets);
                self.cluster.ask(self.tickets, *number, query);
            }
        }
        Ok(())
    }

    /// Decides records until none is at hand or the commit interval is over, then commits. So a
    /// trickle is committed at once, and a backlog in large batches.
    fn transact(&mut self, gathered: &mut Gathered) -> Result<(), ClusterError> {
        let Self { cluster, context, slots, batch, .. } = self;
        let began_ms = cluster.now_ms();
        let interval = 0..i64::from(context.settings.service.commit_interval_ms);
        batch.now_ms = began_ms;
        loop {
            let mut count = cluster
                .fetch(BURST, &mut |fetched| gathered.dispatch(fetched, slots, context, batch));
            let mut crowded = false;
            for partition in slots.values_mut().filter_map(Slot::serving) {
                count += partition.release(BURST, context, batch);
                crowded |= partition.inbox.is_crowded();
            }
            batch.outbox.drain(|records| cluster.send(records))?;
            gathered.busy |= count > 0;
            batch.now_ms = cluster.now_ms();
            if count == 0 || crowded || !interval.contains(&(batch.now_ms - began_ms)) {
                break;
            }
        }

        let mut offsets = Vec::new();
        for partition in slots.values_mut().filter_map(Slot::serving) {
            partition.fire_timers(context, batch);
            if partition.is_dirty() {
                offsets.push(partition.seal(context, &mut batch.outbox));
            }
        }
        if offsets.is_empty() {
            return Ok(());
        }
        gathered.busy = true;
        let sealed_ms = cluster.now_ms();
        batch.outbox.drain(|records| cluster.send(records))?;
        cluster.commit(&offsets)?;

        slots.values_mut().filter_map(Slot::serving).for_each(|partition| partition.committed());
        context.metrics.committed(std::mem::take(&mut batch.tally), sealed_ms, cluster.now_ms());
        Ok(())
    }

    fn warn(&mut self, what: &str, error: &ClusterError) {
        let now_ms = self.cluster.now_ms();
        if !(0..WARNING_INTERVAL_MS).contains(&(now_ms - self.warned_ms)) {
            self.warned_ms = now_ms;
            tracing::warn!(%error, "{what}");
        }
    }
}

impl Slot {
    fn restoring(restore: Restore) -> Self {
        Self { phase: Phase::Restoring(Box::new(restore)), ticket: None }
    }

    fn serving(&mut self) -> Option<&mut Partition> {
        if let Phase::Serving(partition) = &mut self.phase { Some(partition) } else { None }
    }

    /// Stops reading, and returns memory that was committed at some point.
    fn close(
        self,
        number: i32,
        cluster: &mut impl Cluster,
    ) -> Result<Option<Memory>, ClusterError> {
        match self.phase {
            Phase::Restoring(restore) => restore.cancel(cluster),
            Phase::Serving(mut partition) => {
                partition.inbox.regulate(cluster, number, false)?;
                Ok(partition.into_committed())
            }
        }
    }
}

/// What a step came across.
#[derive(Default)]
struct Gathered {
    busy: bool,
    interrupted: bool,
}

impl Gathered {
    fn dispatch(
        &mut self,
        fetched: Fetched<'_>,
        slots: &mut BTreeMap<i32, Slot>,
        context: &Context,
        batch: &mut Batch,
    ) {
        let (source, number) = match fetched {
            Fetched::Record(stream, _) | Fetched::Passed(stream, _) => {
                (stream.source, stream.partition)
            }
            Fetched::StateDrained(number) => (Source::State, number),
            Fetched::Interrupted => return self.interrupted = true,
        };
        let Some(slot) = slots.get_mut(&number) else { return };
        match (&mut slot.phase, source, fetched) {
            (Phase::Serving(partition), Source::Input(input), Fetched::Record(_, record)) => {
                partition.receive(input, &record, context, batch);
            }
            (Phase::Serving(partition), Source::Input(input), Fetched::Passed(_, offset)) => {
                partition.pass(input, offset)
            }
            (Phase::Restoring(restore), Source::State, Fetched::Record(_, record)) => {
                restore.receive(&record)
            }
            (Phase::Restoring(restore), Source::State, Fetched::Passed(_, offset)) => {
                restore.pass(offset)
            }
            (Phase::Restoring(restore), Source::State, Fetched::StateDrained(_)) => {
                restore.drained()
            }
            _ => {}
        }
    }
}
