//! Ids numbered in order, at a few bytes each beyond their text.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// The limits on ids, tasks and bids keep every index and offset within 32 bits.
#[derive(Clone, Debug, Default)]
pub(super) struct NameList {
    text: String,
    ends: Vec<u32>,
}

/// A list that can say whether it holds a name.
#[derive(Clone, Debug, Default)]
pub(super) struct NameSet {
    pub ids: NameList,
    table: HashTable<u32>,
    hasher: RandomState,
}

impl NameList {
    pub fn push(&mut self, name: &str) -> u32 {
        self.text.push_str(name);
        self.ends.push(self.text.len() as u32);
        self.ends.len() as u32 - 1
    }

    pub fn get(&self, index: u32) -> &str {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.text[start as usize..self.ends[index as usize] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len() as u32).map(|index| self.get(index))
    }

    /// With this allowance for each name's place in a table.
    pub fn footprint(&self, table_bytes: usize) -> usize {
        self.text.len() + (4 + table_bytes) * self.ends.len()
    }
}

impl NameSet {
    #[inline(always)]
    pub fn number(&self, name: &str) -> Option<u32> {
        self.table.find(self.hasher.hash_one(name), |index| self.ids.get(*index) == name).copied()
    }

    /// Adds a name that it does not contain.
    pub fn push(&mut self, name: &str) -> u32 {
        let Self { ids, table, hasher } = self;
        if table.len() == table.capacity() {
            // The table would rehash in its own order, and so read the text at random.
            *table = HashTable::with_capacity(2 * table.len().max(3));
            for (index, name) in (0..).zip(ids.iter()) {
                table.insert_unique(hasher.hash_one(name), index, |_| unreachable!("it has room"));
            }
        }
        let index = ids.push(name);
        table.insert_unique(hasher.hash_one(name), index, |_| unreachable!("it has room"));
        index
    }

    pub fn footprint(&self) -> usize {
        self.ids.footprint(8)
    }
}
