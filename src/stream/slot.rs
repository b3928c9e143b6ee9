//! An assigned partition, whether it is being restored or served.

use super::decider::Memory;
use super::partition::Partition;
use super::restore::Restore;
use super::transaction::Batch;
use super::trouble::Trouble;
use super::{Cluster, ClusterError, Context, Fetched, Halt, Obstacle, Source};
use crate::observe::{Stall, View};

/// A restore that has read nothing for this long is waiting.
const READING_PAUSE_MS: i64 = 1_000;
/// How long a healthy producer may keep a transaction open on an input. It is Kafka's default limit.
const UPSTREAM_TRANSACTION_MS: i64 = 60_000;

#[derive(Debug)]
pub(super) struct Slot {
    pub number: i32,
    pub phase: Phase,
    /// The query whose answer is awaited. Any other answer was asked for by an earlier tenure.
    pub ticket: Option<u64>,
    pub trouble: Trouble,
    /// Whether it must be restored again, once the transaction at hand has ended.
    pub stale: bool,
    /// How much of the state has been read, and since when.
    read: (i64, i64),
}

#[derive(Debug)]
pub(super) enum Phase {
    Restoring(Box<Restore>),
    Serving(Box<Partition>),
}

/// What is left of a slot that has stopped reading.
#[derive(Debug, Default)]
pub(super) struct Remains {
    /// Memory that was committed at some point.
    pub memory: Option<Memory>,
    pub trouble: Trouble,
}

impl Slot {
    /// Begins a restore, after `pause_ms`.
    pub fn new(number: i32, remains: Remains, pause_ms: i64, now_ms: i64) -> Self {
        let phase =
            Phase::Restoring(Box::new(Restore::new(number, remains.memory, pause_ms, now_ms)));
        Self {
            number,
            phase,
            ticket: None,
            trouble: remains.trouble,
            stale: false,
            read: (0, i64::MIN),
        }
    }

    pub fn close(self, cluster: &mut impl Cluster) -> Result<Remains, ClusterError> {
        let memory = match self.phase {
            Phase::Restoring(restore) => restore.cancel(cluster)?,
            Phase::Serving(mut partition) => {
                partition.inbox.regulate(cluster, self.number, false)?;
                partition.into_committed()
            }
        };
        Ok(Remains { memory, trouble: self.trouble })
    }

    pub fn serving(&self) -> Option<&Partition> {
        if let Phase::Serving(partition) = &self.phase { Some(partition) } else { None }
    }

    pub fn view(&self, now_ms: i64) -> View<'_> {
        match &self.phase {
            Phase::Restoring(restore) => {
                let (read, total) = restore.progress();
                View::Restoring { read, total }
            }
            Phase::Serving(partition) => {
                View::Serving { engine: partition.engine(), lag: partition.lag(now_ms) }
            }
        }
    }

    /// Takes what reading has brought. Without a `batch`, a record waits for a later one.
    pub fn take(&mut self, fetched: Fetched<'_>, context: &Context, batch: Option<&mut Batch>) {
        match (&mut self.phase, fetched.stream().source, fetched) {
            (_, _, Fetched::Interrupted(_, what)) if what.cause == Obstacle::Removed => {
                tracing::warn!("{what}; checking the partition again");
                self.stale = true;
            }
            (Phase::Serving(partition), Source::Input(input), _) => match fetched {
                Fetched::Record(_, record) => partition.receive(input, &record, context, batch),
                Fetched::Passed(_, offset) => partition.pass(input, offset),
                Fetched::Interrupted(_, what) => partition.inbox.stumble(input, what),
            },
            (Phase::Restoring(restore), Source::State, _) => match fetched {
                Fetched::Record(_, record) => restore.receive(&record),
                Fetched::Passed(_, offset) => restore.pass(offset),
                Fetched::Interrupted(_, what) => restore.stumble(what),
            },
            _ => {}
        }
    }

    /// Why it needs an operator, though the other partitions can go on.
    pub fn parked(&self) -> Option<Halt> {
        self.serving()?.parked()
    }

    /// Logs why work has been waiting, now and then, and reports a wait that has gone on too long.
    ///
    /// With `behind_others`, the reader is busy with another partition's backlog, so silence is no fault.
    pub fn watch(
        &mut self,
        unsettled: Option<&str>,
        behind_others: bool,
        context: &Context,
        now_ms: i64,
    ) -> Option<Stall> {
        let failure = self.trouble.failure();
        let moving = match &self.phase {
            Phase::Restoring(restore) => {
                let (read, _) = restore.progress();
                if read > self.read.0 {
                    self.read = (read, now_ms);
                }
                now_ms.saturating_sub(self.read.1) < READING_PAUSE_MS
            }
            Phase::Serving(partition) => {
                let in_line = behind_others && failure.is_none() && !partition.awaits_schema();
                !partition.is_dirty() && (in_line || partition.inbox.lag() == 0)
            }
        };
        let parked = self.parked();
        let excused = moving && self.trouble.unanswered.is_none() && parked.is_none();
        let faultless =
            failure.is_none() && self.trouble.unanswered.is_none() && unsettled.is_none();
        // A restore between failing transactions is no progress, though it is no wait either.
        if excused && (failure.is_none() || self.serving().is_some()) {
            self.trouble.relax();
            return None;
        }
        let (waited_ms, warn) = self.trouble.wait(!excused, now_ms);
        let is_silent =
            |found: &Partition| faultless && !found.is_dirty() && !found.awaits_schema();
        let upstream_ms =
            if self.serving().is_some_and(is_silent) { UPSTREAM_TRANSACTION_MS } else { 0 };
        // Long enough for a dead replica's transaction to time out, and for one attempt more.
        let patience_ms = 5_000 + 2 * i64::from(context.settings.kafka.transaction_timeout_ms);
        let stalled = parked.is_some() || waited_ms >= patience_ms + upstream_ms;
        if !warn && !stalled {
            return None;
        }
        let cause = match &parked {
            Some(halt) => halt.to_string(),
            None => format!(
                "nothing was committed for {} s: {}; see docs/recovery.md",
                waited_ms / 1_000,
                self.cause(unsettled, context)
            ),
        };
        if warn {
            tracing::warn!(partition = self.number, stalled, "{cause}");
        }
        stalled.then(|| Stall {
            partition: self.number,
            halt: parked.map(|halt| halt.cause),
            cause,
        })
    }

    fn cause(&self, unsettled: Option<&str>, context: &Context) -> String {
        let own = match &self.phase {
            Phase::Restoring(restore) => restore.hindrance(context),
            Phase::Serving(partition) => partition.hindrance(context),
        };
        let causes = [
            unsettled.map(|cause| format!("there is no transactional producer: {cause}")),
            self.trouble.failure().map(|cause| format!("the last transaction failed: {cause}")),
            self.trouble.unanswered.clone(),
            own,
        ];
        let causes: Vec<String> = causes.into_iter().flatten().collect();
        if causes.is_empty() {
            "the brokers are slow to answer".into()
        } else {
            causes.join("; and ")
        }
    }
}
