//! Brings an assigned partition's memory up to what is committed, without blocking the others.
//!
//! 1. Survey: wait until no offset commit is pending, then note where the state partition ends.
//! 2. If the partition stayed here through a rebalance, and its memory has the group's commit
//!    count, that memory is used as it is.
//! 3. Otherwise wait until no open transaction hides state before that end, and read up to it.
//! 4. Check the state against the group, the topics and the input. Any doubt is a [`Halt`].

use super::changelog::{Checkpoint, Format, Snapshot};
use super::decider::Memory;
use super::inbox::{Inbox, Input};
use super::partition::Partition;
use super::{
    Cluster, ClusterError, Context, Halt, HaltCause, Interruption, Query, Record, Source, Stream,
    Survey,
};

/// The pause before surveying again.
pub(super) const RETRY_MS: i64 = 100;

#[derive(Debug)]
pub(super) struct Restore {
    number: i32,
    kept: Option<Memory>,
    stage: Stage,
    /// The last fault found, and where the state ended then. A member that has lost the partition
    /// without knowing can read a new owner's writes half-way, so a fault counts only when the
    /// same log gives it twice.
    suspected: Option<(HaltCause, i64)>,
    /// Topics that the state names and this replica does not read.
    former_inputs: Vec<String>,
    /// The offset of the open transaction that the last survey found in the state.
    held_up_at: Option<i64>,
    began_ms: i64,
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
    Ask(Query),
    Serve(Box<Partition>),
    Halt(Halt),
}

impl Restore {
    /// It asks nothing until `pause_ms`, at most [`RETRY_MS`], has passed.
    pub fn new(number: i32, kept: Option<Memory>, pause_ms: i64, now_ms: i64) -> Self {
        Self {
            number,
            kept,
            stage: Stage::Waiting { until_ms: now_ms + pause_ms },
            suspected: None,
            former_inputs: Vec::new(),
            held_up_at: None,
            began_ms: now_ms,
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

    /// What it is waiting for, if that is known.
    pub fn hindrance(&self, context: &Context) -> Option<String> {
        let at = |offset| format!("{}[{}]@{offset}", context.settings.topics.state, self.number);
        match &self.stage {
            Stage::Reading(reading) => Some(format!("nothing comes from {}", at(reading.position))),
            _ => Some(format!(
                "an open transaction at {} holds up the restore",
                at(self.held_up_at?)
            )),
        }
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

    /// Ends the reading with a fault.
    pub fn stumble(&mut self, unreadable: &Interruption) {
        if let Stage::Reading(reading) = &mut self.stage {
            reading.snapshot = Err(HaltCause::StateDamaged.because(unreadable.to_string()));
            reading.position = reading.survey.state.end;
        }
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
                return Ok(Next::Ask(Query::Survey { former_inputs: self.former_inputs.clone() }));
            }
            Stage::Surveyed(survey) => {
                self.held_up_at = Some(survey.state_stable).filter(|at| *at < survey.state.end);
                match self.kept.take().filter(|kept| is_current(&kept.checkpoint, &survey)) {
                    Some(kept) => (survey, Ok(kept), "memory"),
                    None if self.held_up_at.is_some() => return Ok(Next::Wait),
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
                if memory.as_ref().is_ok_and(|memory| self.widen(&memory.checkpoint, context)) {
                    return Ok(Next::Wait);
                }
                (reading.survey, memory, "log")
            }
            stage => {
                self.stage = stage;
                return Ok(Next::Wait);
            }
        };

        let mut memory = match memory {
            Ok(memory) => memory,
            Err(halt) => return Ok(self.confirm(halt, &survey).map_or(Next::Wait, Next::Halt)),
        };
        let mut doom = None;
        if let Err(halt) = check(&memory.checkpoint, &survey, context) {
            let Some(halt) = self.confirm(halt, &survey) else { return Ok(Next::Wait) };
            if halt.cause != HaltCause::InputLost
                || !mark_shrunk(&mut memory.checkpoint, &survey, context)
            {
                return Ok(Next::Halt(halt));
            }
            doom = Some(halt);
        }
        let mut partition = self.resume(memory, &survey, doom.is_none(), context, now_ms);
        if let Some(halt) = doom {
            partition.doom(halt);
        } else {
            let (auctions, took_ms) =
                (partition.engine().auctions().len(), cluster.now_ms() - self.began_ms);
            tracing::info!(partition = self.number, source, auctions, took_ms, "restored");
            context.metrics.restored(source, took_ms);
        }
        Ok(Next::Serve(Box::new(partition)))
    }

    /// The fault, if it is certain by now.
    fn confirm(&mut self, halt: Halt, survey: &Survey) -> Option<Halt> {
        let verdict = (halt.cause, survey.state.end);
        (self.suspected.replace(verdict) == Some(verdict) || halt.cause.is_certain())
            .then(|| halt.cause.because(format!("partition {}: {}", self.number, halt.detail)))
    }

    /// Notes former inputs that the survey did not wait for, and says whether there are any. A
    /// replica that knows only format 1 commits no offset in the state topic, so a transaction of
    /// its may show in those topics alone.
    fn widen(&mut self, checkpoint: &Checkpoint, context: &Context) -> bool {
        let inputs = &context.settings.topics.input;
        let former = checkpoint.offsets.keys().filter(|topic| !inputs.contains(topic));
        let former: Vec<String> = former.cloned().collect();
        checkpoint.format == Format::V1
            && std::mem::replace(&mut self.former_inputs, former) != self.former_inputs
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

    /// With `sound`, the checkpoint takes on the present format and the topics' ids.
    fn resume(
        &self,
        mut memory: Memory,
        survey: &Survey,
        sound: bool,
        context: &Context,
        now_ms: i64,
    ) -> Partition {
        let (checkpoint, topics) = (&mut memory.checkpoint, &context.settings.topics);
        let mut inputs = Vec::new();
        for ((topic, log), committed) in
            topics.input.iter().zip(&survey.inputs).zip(&survey.committed)
        {
            let (stored, group) =
                (checkpoint.offsets.get(topic), committed.map(|found| found.offset));
            if let Some(next) =
                stored.filter(|next| checkpoint.commits > 0 && group != Some(**next))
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
            let ahead = checkpoint.ahead.get(topic).into_iter().flatten().cloned().collect();
            inputs.push(Input::new(stored.copied().unwrap_or(log.start), ahead, log.end));
        }

        // The first commit puts the group's offsets right, and stores what is new.
        let mut dirty = !is_current(checkpoint, survey);
        if sound {
            let before = (checkpoint.format, checkpoint.topic_ids.clone());
            checkpoint.format = checkpoint.format.max(Format::for_settings(&context.settings));
            checkpoint.adopt(&survey.topic_ids);
            memory.changelog.upgrade(checkpoint.format);
            dirty |= (before.0, &before.1) != (checkpoint.format, &checkpoint.topic_ids);
        }
        let inbox = Inbox::new(inputs, checkpoint.format >= Format::V2);
        Partition::new(self.number, memory, inbox, survey.state.end, dirty, context, now_ms)
    }
}

/// How many auctions are open in a partition's state, if a replica could go on from it.
pub(super) fn examine(
    number: i32,
    snapshot: Snapshot,
    survey: &Survey,
    context: &Context,
) -> Result<usize, Halt> {
    let memory = Restore::new(number, None, 0, 0).rebuild(snapshot, survey)?;
    check(&memory.checkpoint, survey, context)?;
    Ok(memory.engine.auctions().len())
}

/// Fails unless this deployment can go on from the checkpoint, on the topics as they are.
fn check(checkpoint: &Checkpoint, survey: &Survey, context: &Context) -> Result<(), Halt> {
    let topics = &context.settings.topics;
    checkpoint.verify(&context.settings.kafka.group_id, survey.partitions)?;
    if let Some(topic) = topics.all().find(|topic| checkpoint.is_replaced(topic, &survey.topic_ids))
    {
        return Err(HaltCause::replaced(topic, topics));
    }
    for (topic, log) in topics.input.iter().zip(&survey.inputs) {
        let detail = match checkpoint.offsets.get(topic) {
            Some(..0) => format!("{topic} has been found shorter than what was decided of it"),
            Some(next) if !(log.start..=log.end).contains(next) => {
                format!(
                    "{topic} should go on at offset {next}, but holds {} to {}",
                    log.start, log.end
                )
            }
            _ => continue,
        };
        return Err(HaltCause::InputLost.because(detail));
    }
    Ok(())
}

/// Marks the inputs that are shorter than their stored offset, and says whether there are any.
/// Unless they have a new id, nothing else would show the loss once they have grown.
fn mark_shrunk(checkpoint: &mut Checkpoint, survey: &Survey, context: &Context) -> bool {
    let mut marked = false;
    for (topic, log) in context.settings.topics.input.iter().zip(&survey.inputs) {
        if let Some(offset) =
            checkpoint.shrunk_to(topic, *log).filter(|_| checkpoint.offsets[topic] >= 0)
            && !checkpoint.is_replaced(topic, &survey.topic_ids)
        {
            checkpoint.set_position(topic, !offset, Vec::new());
            marked = true;
        }
    }
    marked
}

/// Whether the group's offsets were committed together with this very checkpoint.
fn is_current(checkpoint: &Checkpoint, survey: &Survey) -> bool {
    let same = survey
        .committed
        .iter()
        .all(|committed| committed.is_some_and(|found| found.commits == Some(checkpoint.commits)));
    same && survey.state.end.cast_unsigned() >= checkpoint.commits
}
