//! One transaction: decides the records at hand, and commits what they caused.
//!
//! | A crash after              | leaves                                                  |
//! |----------------------------|---------------------------------------------------------|
//! | 1. deciding records        | nothing, or an open transaction that the broker aborts  |
//! | 2. writing the checkpoint  | the same                                                |
//! | 3. sending the offsets     | the same; the next owner waits for the abort            |
//! | 4. asking to commit        | all or nothing; the next owner waits to see which       |
//! | 5. counting the metrics    | all                                                     |

use std::collections::BTreeMap;

use super::outbox::Outbox;
use super::partition::Partition;
use super::slot::{Phase, Slot};
use super::trouble::Trouble;
use super::{Cluster, ClusterError, Context, Sent};
use crate::observe::Tally;

/// Records taken between looks at the clock.
const BURST: usize = 256;

/// What a transaction has gathered so far.
#[derive(Debug, Default)]
pub(super) struct Batch {
    pub outbox: Outbox,
    pub tally: Tally,
    pub now_ms: i64,
    /// How many bytes the outbox may be given.
    pub allowance: usize,
}

/// The partitions that take part in a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Turn {
    /// All that are not apart, with this one's held records first.
    Shared {
        first: i32,
    },
    Alone(i32),
}

/// What a transaction came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Done {
    Nothing,
    /// Something arrived, and there is nothing to commit.
    Read,
    Committed,
}

impl Batch {
    pub fn is_full(&self) -> bool {
        self.outbox.weight() >= self.allowance
    }

    /// How many things of about this many bytes each fit in the allowance, from 1 to `most`.
    pub fn room_for(&self, bytes: usize, most: usize) -> usize {
        (self.allowance / bytes).clamp(1, most)
    }
}

impl Turn {
    pub fn includes(self, slot: &Slot) -> bool {
        match self {
            Self::Shared { .. } => !slot.trouble.is_apart(),
            Self::Alone(number) => slot.number == number,
        }
    }

    fn members(self, slots: &mut BTreeMap<i32, Slot>) -> Vec<(&mut Partition, &mut Trouble)> {
        let (Self::Shared { first } | Self::Alone(first)) = self;
        let mut slots: Vec<_> = slots.values_mut().filter(|slot| self.includes(slot)).collect();
        let before = slots.partition_point(|slot| slot.number < first);
        slots.rotate_left(before);
        let serving = slots.into_iter().filter_map(|slot| match &mut slot.phase {
            Phase::Serving(partition) => Some((&mut **partition, &mut slot.trouble)),
            Phase::Restoring(_) => None,
        });
        serving.collect()
    }
}

/// Decides records until none is at hand, the batch is full or the commit interval is over, then
/// commits. So a trickle is committed at once, and a backlog in large batches.
pub(super) fn run(
    cluster: &mut impl Cluster,
    slots: &mut BTreeMap<i32, Slot>,
    turn: Turn,
    context: &Context,
    batch: &mut Batch,
) -> Result<Done, ClusterError> {
    let (began_ms, mut done) = (cluster.now_ms(), Done::Nothing);
    let interval = 0..i64::from(context.settings.service.commit_interval_ms);
    batch.now_ms = began_ms;
    loop {
        let mut count = 0;
        for (partition, _) in turn.members(slots) {
            count += partition.release(2 * BURST, context, batch);
        }
        count += cluster.fetch(BURST, &mut |fetched| {
            if let Some(slot) = slots.get_mut(&fetched.stream().partition) {
                slot.take(fetched, context, turn.includes(slot).then_some(&mut *batch));
            }
        });
        batch.outbox.drain(|records| cluster.send(records))?;
        batch.now_ms = cluster.now_ms();
        if count == 0 {
            break;
        }
        done = Done::Read;
        let crowded =
            slots.values().filter_map(Slot::serving).any(|found| found.inbox.is_crowded());
        if crowded || batch.is_full() || !interval.contains(&(batch.now_ms - began_ms)) {
            break;
        }
    }

    let (mut members, mut offsets) = (turn.members(slots), Vec::new());
    members.retain_mut(|(partition, _)| {
        partition.fire_timers(context, batch);
        offsets.extend(partition.is_dirty().then(|| partition.seal(context, batch)));
        partition.is_dirty()
    });
    if offsets.is_empty() {
        return Ok(done);
    }
    let sealed_ms = cluster.now_ms();
    batch.outbox.drain(|records| cluster.send(records))?;
    if cluster.commit(&offsets)? == Sent::MaybeTwice {
        tracing::info!("a commit may have been sent twice; taking a new producer epoch");
        cluster.retire();
    }

    for (partition, trouble) in members {
        trouble.committed();
        if partition.committed() {
            trouble.relax();
        }
    }
    context.metrics.committed(std::mem::take(&mut batch.tally), sealed_ms, cluster.now_ms());
    Ok(Done::Committed)
}
