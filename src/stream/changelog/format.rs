//! The stored form of keys and values. `tests/golden` holds bytes of each version.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::auction::Progress;
use crate::stream::{Halt, HaltCause};

/// The first byte of every value. The rest is postcard, as is the key.
pub const VERSION: u8 = 1;

/// What a record holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Key {
    Checkpoint,
    /// By the engine's number for the auction, which unlike its id is short and never reused.
    Auction(u64, Part),
}

/// One of an auction's records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Part {
    Marker,
    /// The pieces, joined in order, are a run of entries. An entry may span pieces.
    Ledger(u32),
    /// A run of whole observations.
    Observations(u32),
    TurnedAway,
}

/// The last record of every transaction.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The only consumer group that may go on from here.
    pub group_id: String,
    /// How many partitions keys are spread over.
    pub partitions: i32,
    /// How many transactions this partition has committed. The group's offsets carry it too.
    pub commits: u64,
    /// The next offset to decide, by input topic. A topic stays here after it leaves the
    /// configuration, so that naming it again does not replay it.
    pub offsets: BTreeMap<String, i64>,
    pub progress: Progress,
    /// How many other records are live. A restore that finds another number has lost some.
    pub records: u64,
}

impl Key {
    pub fn to_bytes(self) -> impl std::ops::Deref<Target = [u8]> {
        let mut bytes = Vec::with_capacity(17);
        append(&self, &mut bytes);
        bytes
    }
}

impl Checkpoint {
    /// Checks that a deployment of this group and partition count may go on from here.
    pub fn verify(&self, group_id: &str, partitions: i32) -> Result<(), Halt> {
        if self.group_id != group_id {
            let detail = format!(
                "the state belongs to the group {:?}, and this is {group_id:?}",
                self.group_id
            );
            return Err(HaltCause::ForeignGroup.because(detail));
        }
        if self.partitions != partitions {
            let detail = format!(
                "auctions were spread over {} partitions, and now there are {partitions}",
                self.partitions
            );
            return Err(HaltCause::PartitionsChanged.because(detail));
        }
        Ok(())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![VERSION];
        append(self, &mut bytes);
        bytes
    }
}

pub(super) fn append(value: &impl Serialize, out: &mut Vec<u8>) {
    postcard::to_io(value, out).expect("stored types always serialize to memory");
}

/// A value without its version byte.
pub(super) fn body(value: &[u8]) -> Result<&[u8], Halt> {
    match value.split_first() {
        Some((&VERSION, body)) => Ok(body),
        Some((version, _)) if *version > VERSION => Err(HaltCause::StateTooNew.because(format!(
            "the state has format version {version}, and this program reads up to {VERSION}"
        ))),
        _ => Err(HaltCause::StateDamaged.because("a state record has no format version")),
    }
}

/// Reads a value that must use all of `bytes`.
pub(super) fn whole<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, Halt> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        _ => Err(HaltCause::StateDamaged.because("a state record is not in this program's format")),
    }
}
