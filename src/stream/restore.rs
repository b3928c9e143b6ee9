//! Brings an assigned partition's memory up to what is committed, without blocking the others.
//!
//! 1. Survey: wait until no offset commit is pending, then note where the state partition ends.
//! 2. If the partition stayed here through a rebalance, and its memory has the group's commit
//!    count, that memory is used as it is.
//! 3. Otherwise wait until no open transaction hides state before that end, and read up to it.
//! 4. Check the state against the group, the topics and the input. Any doubt is a [`Halt`].

use super::changelog::{Checkpoint, Snapshot};
use super::inbox::Inbox;
use super::partition::{Memory, Partition};
use super::{Cluster, ClusterError, Context, Halt, HaltCause, Record, Source, Stream, Survey};

/// The pause before surveying again.
const RETRY_MS: i64 = 100;
/// How long an open transaction may hold a restore up without a word in the log.
const BLOCKED_WARNING_MS: i64 = 20_000;

#[derive(Debug)]
pub(super) struct Restore {
    number: i32,
    kept: Option<Memory>,
    stage: Stage,
    /// The last fault found, and where the state ended then. A member that has lost the partition
    /// without knowing can read a new owner's writes half-way, so a fault counts only when the
    /// same log gives it twice.
    suspected: Option<(HaltCause, i64)>,
    began_ms: i64,
    warn_at_ms: i64,
}

#[derive(Debug)]
enum Stage {
    Waiting { until_ms: i64 },
    Asked,
    Surveyed(Survey),
    Reading(Box<Reading>),
}

#[derive(Debug)]
struct Reading {
    survey: Survey,
    position: i64,
    snapshot: Result<Snapshot, Halt>,
}

/// What the caller must do after [`Restore::advance`].
pub(super) enum Next {
    Wait,
    Survey,
    Serve(Box<Partition>),
    Halt(Halt),
}

impl Restore {
    pub fn new(number: i32, kept: Option<Memory>, now_ms: i64) -> Self {
        Self {
            number,
            kept,
            stage: Stage::Waiting { until_ms: now_ms },
            suspected: None,
            began_ms: now_ms,
            warn_at_ms: now_ms + BLOCKED_WARNING_MS,
        }
    }

    /// Pauses first, so that a fault that keeps coming back does not spin.
    pub fn after_failure(number: i32, kept: Option<Memory>, now_ms: i64) -> Self {
        Self {
            stage: Stage::Waiting { until_ms: now_ms + RETRY_MS },
            ..Self::new(number, kept, now_ms)
        }
    }

    /// Stops, and gives back the memory that it began with.
    pub fn cancel(self, cluster: &mut impl Cluster) -> Result<Option<Memory>, ClusterError> {
        if matches!(self.stage, Stage::Reading(_)) {
            cluster.unfollow(self.stream())?;
        }
        Ok(self.kept)
    }

    /// How many offsets of the state partition have been read, and how many there are.
    pub fn progress(&self) -> (i64, i64) {
        let Stage::Reading(reading) = &self.stage else { return (0, 0) };
        let state = reading.survey.state;
        (reading.position.min(state.end) - state.start, state.end - state.start)
    }

    /// Takes the survey, or `None` for a failure.
    pub fn surveyed(&mut self, survey: Option<Survey>, now_ms: i64) {
        self.stage = survey.map_or(Stage::Waiting { until_ms: now_ms + RETRY_MS }, Stage::Surveyed);
    }

    pub fn receive(&mut self, record: &Record<'_>) {
        let Stage::Reading(reading) = &mut self.stage else { return };
        if let Ok(snapshot) = &mut reading.snapshot
            && record.offset < reading.survey.state.end
            && let Err(halt) = snapshot.apply(record.key, record.value)
        {
            reading.snapshot = Err(halt);
        }
        self.pass(record.offset + 1);
    }

    pub fn pass(&mut self, offset: i64) {
        if let Stage::Reading(reading) = &mut self.stage {
            reading.position = reading.position.max(offset);
        }
    }

    /// Reading began only once the stable offset had reached the end, so to be drained is to be
    /// there, even where compaction has left nothing to move the position.
    pub fn drained(&mut self) {
        self.pass(i64::MAX);
    }

    pub fn advance(
        &mut self,
        cluster: &mut impl Cluster,
        context: &Context,
    ) -> Result<Next, ClusterError> {
        let now_ms = cluster.now_ms();
        let later = Stage::Waiting { until_ms: now_ms + RETRY_MS };
        let (survey, memory, source) = match std::mem::replace(&mut self.stage, later) {
            Stage::Waiting { until_ms } if !(1..=RETRY_MS).contains(&(until_ms - now_ms)) => {
                self.stage = Stage::Asked;
                return Ok(Next::Survey);
            }
            Stage::Surveyed(survey) => {
                match self.kept.take().filter(|kept| is_current(&kept.checkpoint, &survey)) {
                    Some(kept) => (survey, Ok(kept), "memory"),
                    None if survey.state_stable < survey.state.end => {
                        if now_ms >= self.warn_at_ms {
                            self.warn_at_ms = now_ms + BLOCKED_WARNING_MS;
                            let (partition, offset) = (self.number, survey.state_stable);
                            tracing::warn!(
                                partition,
                                offset,
                                "an open transaction on the state topic holds up the restore; see docs/recovery.md"
                            );
                        }
                        return Ok(Next::Wait);
                    }
                    None => {
                        cluster.follow(self.stream(), survey.state.start)?;
                        let (position, snapshot) = (survey.state.start, Ok(Snapshot::default()));
                        self.stage =
                            Stage::Reading(Box::new(Reading { survey, position, snapshot }));
                        return Ok(Next::Wait);
                    }
                }
            }
            Stage::Reading(reading) if reading.position >= reading.survey.state.end => {
                cluster.unfollow(self.stream())?;
                let memory =
                    reading.snapshot.and_then(|snapshot| self.rebuild(snapshot, &reading.survey));
                (reading.survey, memory, "log")
            }
            stage => {
                self.stage = stage;
                return Ok(Next::Wait);
            }
        };

        Ok(match memory.and_then(|memory| self.resume(memory, &survey, context, now_ms)) {
            Ok(partition) => {
                let (auctions, took_ms) =
                    (partition.engine().auctions().len(), cluster.now_ms() - self.began_ms);
                tracing::info!(partition = self.number, source, auctions, took_ms, "restored");
                context.metrics.restored(source, took_ms);
                Next::Serve(Box::new(partition))
            }
            Err(mut halt) => {
                halt.detail = format!("partition {}: {}", self.number, halt.detail);
                let verdict = (halt.cause, survey.state.end);
                if self.suspected.replace(verdict) == Some(verdict) || halt.cause.is_certain() {
                    Next::Halt(halt)
                } else {
                    Next::Wait
                }
            }
        })
    }

    fn stream(&self) -> Stream {
        Stream { source: Source::State, partition: self.number }
    }

    fn rebuild(&self, snapshot: Snapshot, survey: &Survey) -> Result<Memory, Halt> {
        let Some(checkpoint) = snapshot.checkpoint()? else {
            // Every partition gets a checkpoint at the first start. One that has never held
            // anything, in a topic that has, was added since.
            let added = self.number > 0
                && survey.state.end == 0
                && survey.committed.iter().all(Option::is_none);
            return Err(match added {
                true => HaltCause::PartitionsChanged.because("it was added after the first start"),
                false => HaltCause::StateLost.because("the state topic has no checkpoint for it"),
            });
        };
        let group_commits =
            survey.committed.iter().flatten().filter_map(|committed| committed.commits).max();
        if let Some(commits) = group_commits.filter(|commits| *commits > checkpoint.commits) {
            let detail = format!(
                "the group has made {commits} commits, and the state has {}",
                checkpoint.commits
            );
            return Err(HaltCause::StateLost.because(detail));
        }
        let (engine, changelog) = snapshot.rebuild(self.number, &checkpoint)?;
        Ok(Memory { engine, changelog, checkpoint })
    }

    fn resume(
        &self,
        memory: Memory,
        survey: &Survey,
        context: &Context,
        now_ms: i64,
    ) -> Result<Partition, Halt> {
        let (checkpoint, settings) = (&memory.checkpoint, &context.settings);
        checkpoint.verify(&settings.kafka.group_id, survey.partitions)?;
        let mut spans = Vec::new();
        for ((topic, log), committed) in
            settings.topics.input.iter().zip(&survey.inputs).zip(&survey.committed)
        {
            let next = checkpoint.offsets.get(topic).copied().unwrap_or(log.start);
            if !(log.start..=log.end).contains(&next) {
                let detail = format!(
                    "{topic} should go on at offset {next}, but holds {} to {}",
                    log.start, log.end
                );
                return Err(HaltCause::InputLost.because(detail));
            }
            let group = committed.map(|committed| committed.offset);
            if group != Some(next)
                && checkpoint.commits > 0
                && checkpoint.offsets.contains_key(topic)
            {
                tracing::warn!(
                    topic,
                    partition = self.number,
                    group,
                    next,
                    "the group's offset was reset or has expired; going on from the state's"
                );
                context.metrics.offset_repaired();
            }
            spans.push((next, log.end));
        }
        // The first commit then puts the group's offsets right.
        let dirty = !is_current(checkpoint, survey);
        Ok(Partition::new(self.number, memory, Inbox::new(spans), dirty, now_ms))
    }
}

/// Whether the group's offsets were committed together with this very checkpoint.
fn is_current(checkpoint: &Checkpoint, survey: &Survey) -> bool {
    let same = survey
        .committed
        .iter()
        .all(|committed| committed.is_some_and(|found| found.commits == Some(checkpoint.commits)));
    same && survey.state.end.cast_unsigned() >= checkpoint.commits
}
