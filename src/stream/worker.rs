//! The loop of one group member.
//!
//! Each [`Worker::step`] is at most one transaction, so between steps memory is what is committed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::pace::Pace;
use super::partition::Partition;
use super::restore::{Next, RETRY_MS};
use super::slot::{Phase, Remains, Slot};
use super::transaction::{self, Batch, Done, Turn};
use super::{Answer, Cluster, ClusterError, Halt, Notice, Query};
use crate::observe::{Metrics, Stall, View};
use crate::settings::Config;
use crate::wire::Codec;

/// The longest sleep, which bounds how late a timer is noticed.
const IDLE: Duration = Duration::from_millis(25);
/// The least time between two warnings about a cluster that keeps failing.
const WARNING_INTERVAL_MS: i64 = 5_000;
/// A partition this far behind can keep the reader to itself.
const BACKLOG_RECORDS: i64 = 10_000;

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
    Halt(#[from] Halt),
    #[error(transparent)]
    Cluster(#[from] ClusterError),
}

/// One group member and the partitions assigned to it.
#[derive(Debug)]
pub struct Worker<C> {
    cluster: C,
    context: Context,
    slots: BTreeMap<i32, Slot>,
    /// What revoked partitions have left, until the next assignment shows which come back.
    revoked: BTreeMap<i32, Remains>,
    /// Since when it has been without an assignment.
    unassigned_ms: Option<i64>,
    /// Why there is no producer that can write.
    unsettled: Option<String>,
    batch: Batch,
    pace: Pace,
    /// The last turn, and the last partition that had one alone.
    turns: (Turn, i32),
    commits: u64,
    /// When the last transaction that committed was begun.
    began_ms: i64,
    stalls: Vec<Stall>,
    tickets: u64,
    warned_ms: i64,
}

impl<C: Cluster> Worker<C> {
    pub fn new(cluster: C, context: Context) -> Self {
        Self {
            slots: BTreeMap::new(),
            revoked: BTreeMap::new(),
            unassigned_ms: Some(cluster.now_ms()),
            unsettled: Some(String::new()),
            batch: Batch::default(),
            pace: Pace::new(context.settings.kafka.transaction_timeout_ms),
            turns: (Turn::Shared { first: 0 }, 0),
            commits: 0,
            began_ms: 0,
            stalls: Vec::new(),
            tickets: 0,
            warned_ms: 0,
            cluster,
            context,
        }
    }

    /// Does what there is to do, or sleeps briefly. It returns within a bounded time, whatever
    /// state the cluster is in.
    pub fn step(&mut self) -> Result<(), Fatal> {
        while let Some(notice) = self.cluster.notice()? {
            self.attend(notice)?;
        }
        if self.unsettled.is_some() {
            let failed = self.cluster.settle().err();
            failed.iter().for_each(|error| self.warn("no transactional producer yet", error));
            self.unsettled = failed.map(|error| error.0);
        }
        // What arrives meanwhile shares a transaction, which spares the brokers.
        let interval_ms = self.context.settings.min_commit_interval_ms();
        let since_ms = u32::try_from(self.cluster.now_ms() - self.began_ms);
        if let Some(since_ms) = since_ms.ok().filter(|since_ms| *since_ms < interval_ms) {
            self.cluster.wait(IDLE.min(Duration::from_millis((interval_ms - since_ms).into())));
            return Ok(());
        }
        let mut done = Done::Nothing;
        if self.unsettled.is_none() {
            self.tend()?;
            done = self.transact();
        }
        self.restart_stale()?;
        self.watch(done == Done::Committed)?;
        if done == Done::Nothing {
            self.cluster.wait(IDLE);
        }
        Ok(())
    }

    /// Whether it is in the group and serving all that it was given, which may be nothing.
    pub fn is_ready(&self) -> bool {
        self.unassigned_ms.is_none()
            && self.unsettled.is_none()
            && self.stalls.is_empty()
            && self.slots.values().all(|slot| slot.serving().is_some())
    }

    /// The partitions whose input has waited too long.
    pub fn stalls(&self) -> &[Stall] {
        &self.stalls
    }

    /// Fails if these stalls leave the deployment no partition that can go on by itself.
    pub fn halt_if_all_parked(&self, stalls: &[Stall]) -> Result<(), Halt> {
        let parked = stalls.iter().filter(|stall| stall.halt.is_some()).count();
        let first = self.slots.values().next();
        match first.and_then(Slot::serving).filter(|first| first.spread() as usize == parked) {
            Some(first) => first.parked().map_or(Ok(()), Err),
            None => Ok(()),
        }
    }

    /// The committed state of each assigned partition.
    pub fn views(&self) -> Vec<(i32, View<'_>)> {
        self.slots.values().map(|slot| (slot.number, slot.view(self.cluster.now_ms()))).collect()
    }

    fn attend(&mut self, notice: Notice) -> Result<(), ClusterError> {
        let now_ms = self.cluster.now_ms();
        match notice {
            Notice::Revoked => self.revoke()?,
            Notice::Assigned { partitions, unbroken } => {
                self.revoke()?;
                let mut revoked = std::mem::take(&mut self.revoked);
                for number in partitions {
                    let mut remains = revoked.remove(&number).unwrap_or_default();
                    remains.memory.take_if(|_| !unbroken);
                    self.slots.insert(number, Slot::new(number, remains, 0, now_ms));
                }
                self.unassigned_ms = None;
            }
            Notice::Answered { ticket, partition, answer } => {
                if let Err(error) = &answer {
                    self.warn("a query failed and will be repeated", error);
                }
                let Some(slot) =
                    self.slots.get_mut(&partition).filter(|slot| slot.ticket == Some(ticket))
                else {
                    return Ok(());
                };
                let (survey, ends, unanswered) = match answer {
                    Ok(Answer::Survey(survey)) => (Some(survey), None, None),
                    Ok(Answer::Ends(ends)) => (None, Some(ends), None),
                    Err(error) => (None, None, Some(error.0)),
                };
                (slot.ticket, slot.trouble.unanswered) = (None, unanswered);
                match &mut slot.phase {
                    Phase::Restoring(restore) => restore.surveyed(survey, now_ms),
                    Phase::Serving(partition) => slot.stale |= !partition.end_query(ends),
                }
                self.restart_stale()?;
            }
        }
        Ok(())
    }

    fn revoke(&mut self) -> Result<(), ClusterError> {
        self.unassigned_ms.get_or_insert(self.cluster.now_ms());
        for (number, slot) in std::mem::take(&mut self.slots) {
            self.revoked.insert(number, slot.close(&mut self.cluster)?);
        }
        Ok(())
    }

    /// Sends stale partitions back through a restore, after a pause so that a fault cannot spin.
    fn restart_stale(&mut self) -> Result<(), ClusterError> {
        let now_ms = self.cluster.now_ms();
        for (number, slot) in self.slots.iter_mut().filter(|(_, slot)| slot.stale) {
            let old = std::mem::replace(slot, Slot::new(*number, Remains::default(), 0, now_ms));
            *slot = Slot::new(*number, old.close(&mut self.cluster)?, RETRY_MS, now_ms);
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
                    Next::Ask(survey) => query = Some(survey),
                    Next::Serve(partition) => slot.phase = Phase::Serving(partition),
                    Next::Halt(halt) => return Err(halt.into()),
                }
            }
            if let Phase::Serving(partition) = &mut slot.phase
                && partition.goes_on()?
            {
                partition.inbox.regulate(&mut self.cluster, *number, true)?;
                query = partition.begin_query(now_ms, &self.context).then_some(Query::Ends);
            }
            if let Some(query) = query {
                self.tickets += 1;
                slot.ticket = Some(self.tickets);
                self.cluster.ask(self.tickets, *number, query);
            }
        }
        Ok(())
    }

    fn transact(&mut self) -> Done {
        let (turn, began_ms) = (self.next_turn(), self.cluster.now_ms());
        self.batch.allowance = self.pace.allowance();
        let Self { cluster, slots, context, batch, .. } = self;
        let result = transaction::run(cluster, slots, turn, context, batch);
        let (bytes, now_ms) = (batch.outbox.take_weight(), cluster.now_ms());
        let took_ms = now_ms - began_ms;
        match result {
            Ok(Done::Committed) => {
                (self.commits, self.began_ms) = (self.commits + 1, began_ms);
                self.pace.committed(bytes, took_ms);
                Done::Committed
            }
            // The others have not had their turn, so this is no time to sleep.
            Ok(_) if matches!(turn, Turn::Alone(_)) => Done::Read,
            Ok(done) => done,
            Err(error) => {
                tracing::warn!(%error, bytes, took_ms, "a transaction failed; restoring the partitions that it touched");
                context.metrics.aborted();
                self.pace.failed(bytes, took_ms);
                let slow = self.pace.is_slow(took_ms);
                for slot in slots.values_mut() {
                    if turn.includes(slot) && slot.serving().is_some_and(Partition::is_dirty) {
                        slot.stale = true;
                        slot.trouble.failed(error.0.clone(), slow, took_ms, self.commits, now_ms);
                    }
                }
                (self.batch, self.unsettled) = (Batch::default(), Some(error.0));
                Done::Read
            }
        }
    }

    /// Shared turns alternate with those of partitions that are apart, each of which goes in turn.
    fn next_turn(&mut self) -> Turn {
        let (now_ms, (last, last_alone)) = (self.cluster.now_ms(), &mut self.turns);
        let mut waiting =
            self.slots.range(*last_alone + 1..).chain(self.slots.range(..=*last_alone));
        let alone = waiting.find(|(_, slot)| {
            slot.trouble.is_apart()
                && !slot.trouble.is_resting(now_ms)
                && slot.serving().is_some_and(Partition::wants_turn)
        });
        *last = match (*last, alone) {
            (Turn::Shared { .. }, Some((number, _))) => {
                *last_alone = *number;
                Turn::Alone(*number)
            }
            _ => {
                let place = self.commits as usize % self.slots.len().max(1);
                Turn::Shared { first: self.slots.keys().nth(place).copied().unwrap_or(0) }
            }
        };
        *last
    }

    /// Notes the partitions that have stalled. Fails if the deployment has no others left.
    fn watch(&mut self, committed: bool) -> Result<(), Halt> {
        let now_ms = self.cluster.now_ms();
        if self.unassigned_ms.is_some_and(|since_ms| now_ms - since_ms > 3 * WARNING_INTERVAL_MS) {
            let error = ClusterError("no assignment has come".into());
            self.warn("not in the group; check its coordinator, and the right to read it", &error);
        }
        let has_backlog = |slot: &Slot| {
            !slot.trouble.is_waiting()
                && slot.serving().is_some_and(|found| found.inbox.lag() > BACKLOG_RECORDS)
        };
        let behind_others = committed && self.slots.values().any(has_backlog);
        let (unsettled, context) = (self.unsettled.as_deref(), &self.context);
        let watch = |slot: &mut Slot| slot.watch(unsettled, behind_others, context, now_ms);
        self.stalls = self.slots.values_mut().filter_map(watch).collect();
        self.halt_if_all_parked(&self.stalls)
    }

    fn warn(&mut self, what: &str, error: &ClusterError) {
        let now_ms = self.cluster.now_ms();
        if !(0..WARNING_INTERVAL_MS).contains(&(now_ms - self.warned_ms)) {
            self.warned_ms = now_ms;
            tracing::warn!(%error, "{what}");
        }
    }
}
