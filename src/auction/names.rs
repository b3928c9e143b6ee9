//! A set of ids that numbers them in order, at a few bytes each beyond their text.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// The limits on ids, tasks and bids keep every index and offset within 32 bits.
#[derive(Clone, Debug, Default)]
pub(super) struct Names {
    text: String,
    ends: Vec<u32>,
    table: HashTable<u32>,
    hasher: RandomState,
}

impl Names {
    pub(super) fn find(&self, name: &str) -> Option<u32> {
        self.table.find(self.hasher.hash_one(name), |index| self.get(*index) == name).copied()
    }

    /// Adds a name that [`Names::find`] did not find.
    pub(super) fn push(&mut self, name: &str) -> u32 {
        let Self { text, ends, table, hasher } = self;
        let index = ends.len() as u32;
        text.push_str(name);
        ends.push(text.len() as u32);
        table.insert_unique(hasher.hash_one(name), index, |index| {
            hasher.hash_one(slice(text, ends, *index))
        });
        index
    }

    pub(super) fn get(&self, index: u32) -> &str {
        slice(&self.text, &self.ends, index)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len() as u32).map(|index| self.get(index))
    }

    pub(super) fn footprint(&self) -> usize {
        self.text.len() + 12 * self.ends.len()
    }
}

fn slice<'a>(text: &'a str, ends: &[u32], index: u32) -> &'a str {
    let start = index.checked_sub(1).map_or(0, |before| ends[before as usize]);
    &text[start as usize..ends[index as usize] as usize]
}
