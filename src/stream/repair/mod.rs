//! An operator's changes to the checkpoints of a stopped deployment.

mod skip;

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Context, ensure};

use super::changelog::{Checkpoint, Key, Snapshot, TopicId};
use super::claim::{lock, write};
use super::kafka::{Probe, Scan};
use super::outbox::Outbox;
use super::{OwnedRecord, dead_letter, now_ms};
use crate::auction::Position;
use crate::settings::Settings;
use skip::Skip;

/// What an operator allows [`repair`] to change.
#[derive(Clone, Debug, clap::Args)]
#[group(required = true, multiple = true)]
pub struct Repair {
    /// Hand the state to the configured kafka.group_id
    #[arg(long)]
    pub adopt_group: bool,
    /// Go on from the oldest input still in the log; bids before it get no decision
    #[arg(long)]
    pub accept_input_loss: bool,
    /// Go on with an output, payments or dead-letter topic that was deleted and made again
    #[arg(long)]
    pub accept_output_loss: bool,
    /// Take the topics as whole copies of the old ones, with every record at its old offset
    #[arg(long)]
    pub adopt_topics: bool,
    /// Leave these input records undecided, and all of a batch that cannot be read; may be repeated
    #[arg(long, value_name = "TOPIC[PARTITION]@OFFSET[-LAST]")]
    pub skip: Vec<Skip>,
}

/// The changes, as they are worked out.
struct Plan<'a> {
    settings: &'a Settings,
    probe: &'a Probe,
    topic_ids: BTreeMap<String, TopicId>,
    lines: Vec<String>,
    /// Dead letters, from which `audit` learns of the changes.
    letters: Outbox,
}

/// Rewrites the checkpoints of a stopped deployment, and returns a line for each change.
pub fn repair(settings: &Settings, allowed: &Repair) -> anyhow::Result<Vec<String>> {
    let probe = Probe::new(settings)?;
    let mut writer = lock(settings)?;
    let logs = state_logs(settings, &probe)?;
    let mut checkpoints = checkpoints(settings, &logs)?;
    let mut owner = settings.clone();
    owner.kafka.group_id.clone_from(&checkpoints[0].group_id);
    let owners = Probe::new(&owner)?;
    let ensure_stopped = || {
        let members = owners.members()?;
        ensure!(
            members == 0,
            "the group {} still has {members} members; stop every replica, and wait out kafka.session_timeout_ms",
            owner.kafka.group_id
        );
        Ok(())
    };
    ensure_stopped()?;

    let (topic_ids, letters) = (probe.topic_ids()?, Outbox::default());
    let mut plan = Plan { settings, probe: &probe, topic_ids, lines: Vec::new(), letters };
    for (partition, checkpoint) in (0..).zip(&mut checkpoints) {
        plan.mend(partition, checkpoint, allowed)?;
    }
    for skip in &allowed.skip {
        plan.skip(skip, &mut checkpoints)?;
    }
    if plan.lines.is_empty() {
        return Ok(plan.lines);
    }

    // A replica that the group has dropped can still commit, if its offsets were taken in time.
    ensure_stopped()?;
    for (partition, checkpoint) in (0..).zip(&checkpoints) {
        let named =
            checkpoint.offsets.keys().filter(|topic| !settings.topics.input.contains(topic));
        owners
            .committed_with_state(&named.cloned().collect::<Vec<_>>(), partition)
            .context("a replica's transaction is still open; wait out kafka.transaction_timeout_ms, and run this again")?;
    }
    // Pending offsets hold up the restore of any replica that starts from here on. One that has
    // restored already is still a member, or has left and is fenced, or has written to the state.
    let offsets = (0..).zip(&checkpoints).zip(&logs).map(|((partition, checkpoint), log)| {
        checkpoint.group_offsets(partition, &settings.topics.input, log.end + 2)
    });
    writer.send_offsets(&offsets.collect::<Vec<_>>(), owners.outsider().map(Into::into))?;
    ensure_stopped()?;
    for (partition, log) in (0..).zip(&logs) {
        let end = probe.bounds(&settings.topics.state, partition)?.end;
        ensure!(end == log.end, "a replica wrote while the state was being read; run this again");
    }
    for (partition, checkpoint) in (0..).zip(&checkpoints) {
        write(&mut writer, partition, checkpoint)?;
    }
    plan.letters.drain(|letters| writer.send(letters))?;
    writer.commit()?;
    Ok(plan.lines)
}

impl Plan<'_> {
    fn mend(
        &mut self,
        partition: i32,
        checkpoint: &mut Checkpoint,
        allowed: &Repair,
    ) -> anyhow::Result<()> {
        let (group, topics) = (&self.settings.kafka.group_id, &self.settings.topics);
        checkpoint.commits += 1;
        if allowed.adopt_group && checkpoint.group_id != *group {
            let from = std::mem::replace(&mut checkpoint.group_id, group.clone());
            self.lines
                .push(format!("partition {partition}: moved from the group {from} to {group}"));
        }
        for topic in topics.all().filter(|_| allowed.adopt_topics) {
            if self.replace(topic, checkpoint) {
                self.lines.push(format!(
                    "partition {partition}: taking {topic} as a copy of the old one"
                ));
            }
        }
        for topic in topics.events().chain([&topics.dead_letter]) {
            if allowed.accept_output_loss && self.replace(topic, checkpoint) {
                self.lines.push(format!("partition {partition}: writing to the new {topic}"));
                let at = Position { topic: topic.into(), partition, offset: 0 };
                self.post(
                    None,
                    &at,
                    "replaced",
                    "this topic was made again, and what it held is gone",
                    &[],
                );
            }
        }
        for topic in &topics.input {
            let log = self.probe.bounds(topic, partition)?;
            let next = *checkpoint.offsets.entry(topic.clone()).or_insert(log.start);
            if !allowed.accept_input_loss {
                continue;
            }
            let shrunk_to = checkpoint.shrunk_to(topic, log);
            let offset = match self.replace(topic, checkpoint).then_some(log.start).or(shrunk_to) {
                Some(offset) => {
                    self.post_restart(&Position { topic: topic.into(), partition, offset })?;
                    checkpoint.ahead.remove(topic);
                    offset
                }
                None if next < log.start => log.start,
                None => continue,
            };
            checkpoint.offsets.insert(topic.clone(), offset);
            self.lines.push(format!("{topic}[{partition}]: going on at offset {offset}"));
        }
        Ok(())
    }

    /// Takes a topic's new id, and says whether it has one.
    fn replace(&self, topic: &String, checkpoint: &mut Checkpoint) -> bool {
        checkpoint.is_replaced(topic, &self.topic_ids)
            && checkpoint.topic_ids.insert(topic.clone(), self.topic_ids[topic]).is_some()
    }

    /// Records that the events written so far cite offsets of a log that is gone.
    fn post_restart(&mut self, at: &Position<'_>) -> anyhow::Result<()> {
        let (output, mut ends) = (&self.settings.topics.output, Vec::new());
        for partition in 0..self.probe.existing(output)? {
            ends.push(self.probe.bounds(output, partition)?.end.to_string());
        }
        let message = "this topic was made again or cut short, and is read from this offset";
        self.post(None, at, "restarted", message, &[("output_ends", ends.join(","))]);
        Ok(())
    }

    fn post(
        &mut self,
        record: Option<OwnedRecord>,
        at: &Position<'_>,
        cause: &str,
        message: &str,
        details: &[(&str, String)],
    ) {
        let record =
            record.unwrap_or(OwnedRecord { timestamp_ms: now_ms(), ..OwnedRecord::default() });
        dead_letter::post(&mut self.letters, &record.record(), at, cause, message, details);
    }
}

/// The offsets of each state partition, once no transaction among them is open.
fn state_logs(settings: &Settings, probe: &Probe) -> anyhow::Result<Vec<Range<i64>>> {
    (0..probe.spread()?)
        .map(|partition| Ok(probe.settled(&settings.topics.state, partition)?))
        .collect()
}

/// Each partition's committed checkpoint.
fn checkpoints(settings: &Settings, logs: &[Range<i64>]) -> anyhow::Result<Vec<Checkpoint>> {
    let (state, key) = (&settings.topics.state, Key::Checkpoint.to_bytes());
    let mut snapshots: Vec<Snapshot> = logs.iter().map(|_| Snapshot::default()).collect();
    let mut scan = Scan::new(settings, state, (0..).zip(logs.iter().cloned()))?;
    while let Some(applied) = scan.read(|partition, record| match record.key == Some(&key) {
        true => snapshots[partition as usize].apply(record.key, record.value),
        false => Ok(()),
    })? {
        applied?;
    }
    let found = snapshots.iter().enumerate().map(|(partition, snapshot)| {
        snapshot.checkpoint()?.with_context(|| format!("{state}[{partition}] has no checkpoint, which cannot be repaired; see docs/recovery.md"))
    });
    found.collect()
}
