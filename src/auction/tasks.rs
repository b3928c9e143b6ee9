//! An auction's task ids, numbered in the order declared.
//!
//! Every edge of every bid is looked up here, mostly in memory that has left the cache. So the
//! table's entries hold enough of each id to match a short one without reading its text.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use prefetch_index::prefetch_index;

use super::MAX_TASKS;
use super::names::NameList;

const _: () = assert!(MAX_TASKS <= u16::MAX as usize);

#[derive(Clone, Debug)]
pub(super) struct Tasks {
    pub ids: NameList,
    table: HashTable<Slot>,
    hasher: RandomState,
}

/// What [`Tasks::seek`] learned of an id.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sought(u64);

/// Four to a cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(16))]
struct Slot {
    sketch: Sketch,
    task: u16,
}

/// An id's length, and its first and last bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Sketch {
    first: [u8; 8],
    last: [u8; 4],
    length: u16,
}

impl Tasks {
    pub fn with_capacity(tasks: usize) -> Self {
        let table = HashTable::with_capacity(tasks);
        Self { ids: NameList::default(), table, hasher: RandomState::default() }
    }

    /// Adds an id, or returns false if it is there. The caller has checked the limits.
    pub fn insert(&mut self, id: &str) -> bool {
        let Self { ids, table, hasher } = self;
        let sketch = Sketch::of(id);
        let rehash = |slot: &Slot| hash(hasher, ids.get(slot.task.into()));
        let found = table.entry(hash(hasher, id), |slot| slot.holds(id, sketch, ids), rehash);
        let Entry::Vacant(vacant) = found else { return false };
        vacant.insert(Slot { sketch, task: ids.push(id) as u16 });
        true
    }

    /// The first half of a look-up. It starts to load the id's entry, so that a bid's edges wait
    /// for memory together and not in turn.
    #[inline]
    pub fn seek(&self, id: &str) -> Sought {
        let hash = hash(&self.hasher, id);
        if let Some(slot) = self.table.iter_hash(hash).next() {
            prefetch_index(std::slice::from_ref(slot), 0);
        }
        Sought(hash)
    }

    #[inline(always)]
    pub fn find(&self, id: &str, Sought(hash): Sought) -> Option<u32> {
        let sketch = Sketch::of(id);
        self.table.find(hash, |slot| slot.holds(id, sketch, &self.ids)).map(|slot| slot.task.into())
    }

    pub fn number(&self, id: &str) -> Option<u32> {
        self.find(id, self.seek(id))
    }

    pub fn footprint(&self) -> usize {
        self.ids.footprint(28)
    }
}

impl Slot {
    #[inline]
    fn holds(&self, id: &str, sketch: Sketch, ids: &NameList) -> bool {
        self.sketch == sketch && (id.len() <= Sketch::WHOLE || ids.get(self.task.into()) == id)
    }
}

impl Sketch {
    /// Up to this length, it holds every byte of the id.
    const WHOLE: usize = 12;

    #[inline]
    fn of(id: &str) -> Self {
        let bytes = id.as_bytes();
        let word = |bytes: &[u8]| bytes.iter().fold(0, |word, byte| word << 8 | u64::from(*byte));
        let first = match (bytes.first_chunk(), bytes.first_chunk()) {
            (Some(eight), _) => *eight,
            (None, Some(four)) => u64::from(u32::from_le_bytes(*four)).to_le_bytes(),
            (None, None) => word(bytes).to_le_bytes(),
        };
        let last = bytes.last_chunk().copied().unwrap_or_default();
        Self { first, last, length: id.len().try_into().unwrap_or(u16::MAX) }
    }
}

#[inline]
fn hash(hasher: &RandomState, id: &str) -> u64 {
    let mut hasher = hasher.build_hasher();
    hasher.write(id.as_bytes());
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs of one byte in every length to beyond a whole sketch, and each with one byte changed.
    fn near_twins() -> Vec<String> {
        let run = |length, odd| (0..length).map(|at| if at == odd { 'a' } else { '\0' }).collect();
        (1..=40).flat_map(|length| (0..=length).map(move |odd| run(length, odd))).collect()
    }

    #[test]
    fn a_slot_holds_its_own_id_and_no_other() {
        let (all, mut tasks) = (near_twins(), Tasks::with_capacity(1));
        assert!(all.iter().all(|id| tasks.insert(id)));
        // Asked of each slot, because the hash would keep most twins from ever meeting.
        for slot in &tasks.table {
            let held = all.iter().filter(|id| slot.holds(id, Sketch::of(id), &tasks.ids));
            assert_eq!(held.collect::<Vec<_>>(), [&all[usize::from(slot.task)]]);
        }
        assert!(!all.iter().any(|id| tasks.insert(id)));
        let find = |id: &str| tasks.number(id);
        assert!((0..).zip(&all).all(|(task, id)| find(id) == Some(task)));
        assert_eq!((find(""), find(&"\0".repeat(65_536 + 20))), (None, None));
    }
}
