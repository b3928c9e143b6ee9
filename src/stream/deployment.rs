//! The writes to the state topic that no worker makes: the first start, and an operator's repair.
//!
//! Both use one transactional id that depends on the state topic alone. Taking it fences whoever
//! held it, so of two deployments that start together, only one can claim the state.

use std::time::Duration;

use anyhow::{Context, ensure};

use super::changelog::{Checkpoint, Key, Snapshot};
use super::kafka::{Probe, Scan, Writer, discard};
use super::{ClusterError, HaltCause, Offsets, Outgoing, Sink};
use crate::settings::{Config, Settings};

const TIMEOUT: Duration = Duration::from_secs(30);

/// Gives every partition its first checkpoint, if nothing has ever run on these topics.
///
/// From then on a partition with no checkpoint has lost it, so no worker ever starts empty.
pub(super) fn claim(settings: &Settings, probe: &Probe) -> anyhow::Result<()> {
    let partitions = probe.spread()?;
    if !is_blank(settings, probe)? {
        return Ok(());
    }
    let mut writer = lock(settings)?;
    let history = history(settings, probe, partitions)?;
    // Last, because a replica that claimed the state meanwhile may have made that history.
    if !is_blank(settings, probe)? {
        return Ok(());
    }
    if let Some(halt) = history {
        return Err(halt.into());
    }
    for partition in 0..partitions {
        let mut checkpoint = Checkpoint {
            group_id: settings.kafka.group_id.clone(),
            partitions,
            ..Checkpoint::default()
        };
        for topic in &settings.topics.input {
            checkpoint.offsets.insert(topic.clone(), probe.bounds(topic, partition)?.start);
        }
        write(&mut writer, partition, &checkpoint)?;
    }
    writer.commit()?;
    tracing::info!(partitions, "first start: claimed the state topic");
    Ok(())
}

/// What an operator allows [`repair`] to change.
#[derive(Clone, Copy, Debug, clap::Args)]
#[group(required = true, multiple = true)]
pub struct Repair {
    /// Hand the state to the configured kafka.group_id
    #[arg(long)]
    pub adopt_group: bool,
    /// Go on from the oldest input still in the log; bids before it get no decision
    #[arg(long)]
    pub accept_input_loss: bool,
}

/// Rewrites the checkpoints of a stopped deployment, and returns a line for each change.
pub fn repair(settings: &Config, allowed: Repair) -> anyhow::Result<Vec<String>> {
    let probe = Probe::new(settings)?;
    let mut writer = lock(settings)?;
    let before = checkpoints(settings, &probe)?;
    let mut owner = settings.clone();
    owner.kafka.group_id.clone_from(&before[0].group_id);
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

    let (mut changes, mut after) = (Vec::new(), before.clone());
    for (partition, checkpoint) in (0..).zip(&mut after) {
        checkpoint.commits += 1;
        if allowed.adopt_group && checkpoint.group_id != settings.kafka.group_id {
            let from = std::mem::replace(&mut checkpoint.group_id, settings.kafka.group_id.clone());
            changes.push(format!(
                "partition {partition}: moved from the group {from} to {}",
                checkpoint.group_id
            ));
        }
        for topic in &settings.topics.input {
            let log = probe.bounds(topic, partition)?;
            let next = checkpoint.offsets.entry(topic.clone()).or_insert(log.start);
            if allowed.accept_input_loss && !(log.start..=log.end).contains(next) {
                changes.push(format!(
                    "{topic}[{partition}]: going on at offset {}, not {next}",
                    log.start
                ));
                *next = log.start;
            }
        }
    }
    if changes.is_empty() {
        return Ok(changes);
    }

    // Pending offsets hold up the restore of any replica that starts from here on. One that has
    // restored already is still a member, or has left and is fenced, or has changed a checkpoint.
    let offsets = (0..).zip(&after).map(|(partition, checkpoint)| Offsets {
        partition,
        next: settings.topics.input.iter().map(|topic| checkpoint.offsets[topic]).collect(),
        commits: checkpoint.commits,
    });
    writer.send_offsets(&offsets.collect::<Vec<_>>(), owners.outsider().map(Into::into))?;
    ensure_stopped()?;
    ensure!(
        checkpoints(settings, &probe)? == before,
        "a replica wrote while the state was being read; run this again"
    );
    (0..)
        .zip(&after)
        .try_for_each(|(partition, checkpoint)| write(&mut writer, partition, checkpoint))?;
    writer.commit()?;
    Ok(changes)
}

fn lock(settings: &Settings) -> anyhow::Result<Writer> {
    let mut settings = settings.clone();
    // A repair reads the whole state inside its transaction.
    settings.kafka.transaction_timeout_ms = 120_000;
    let mut writer = Writer::new(&settings, "claim")?;
    writer.settle(TIMEOUT)?;
    Ok(writer)
}

fn write(writer: &mut Writer, partition: i32, checkpoint: &Checkpoint) -> Result<(), ClusterError> {
    let (key, value) = (Key::Checkpoint.to_bytes(), checkpoint.to_bytes());
    writer.send(&[Outgoing {
        sink: Sink::State(partition),
        key: Some(&key),
        value: Some(&value),
        headers: &[],
    }])
}

/// Whether no record has ever been committed to the state topic.
fn is_blank(settings: &Settings, probe: &Probe) -> anyhow::Result<bool> {
    let state = &settings.topics.state;
    let mut written = false;
    for partition in 0..probe.existing(state)? {
        let log = probe.bounds(state, partition)?;
        if log.start > 0 {
            return Ok(false);
        }
        written |= log.end > 0;
    }
    if !written {
        return Ok(true);
    }
    let mut scan = Scan::whole(settings, probe, state, false)?;
    let first = scan.read(|_, _| ())?;
    discard(scan);
    Ok(first.is_none())
}

/// Evidence that auctions have been decided on these topics before.
fn history(
    settings: &Settings,
    probe: &Probe,
    partitions: i32,
) -> anyhow::Result<Option<super::Halt>> {
    let state = &settings.topics.state;
    for partition in 0..partitions {
        if probe.committed(partition)?.iter().flatten().any(|committed| committed.commits.is_some())
        {
            let detail = format!(
                "{state} is empty, but the group {} has decided bids before",
                settings.kafka.group_id
            );
            return Ok(Some(HaltCause::StateLost.because(detail)));
        }
    }
    for topic in settings.topics.events() {
        for partition in 0..probe.existing(topic)? {
            if probe.bounds(topic, partition)?.end > 0 {
                return Ok(Some(
                    HaltCause::OutputNotEmpty
                        .because(format!("{state} is empty, but {topic} has been written to")),
                ));
            }
        }
    }
    Ok(None)
}

/// Each partition's committed checkpoint, once no transaction on the state is open.
fn checkpoints(settings: &Settings, probe: &Probe) -> anyhow::Result<Vec<Checkpoint>> {
    let (state, mut spans) = (&settings.topics.state, Vec::new());
    for partition in 0..probe.spread()? {
        spans.push((partition, probe.settled(state, partition)?));
    }
    let mut snapshots: Vec<Snapshot> = spans.iter().map(|_| Snapshot::default()).collect();
    let (mut scan, key) = (Scan::new(settings, state, spans)?, Key::Checkpoint.to_bytes());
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
