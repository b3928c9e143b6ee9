//! The closed auctions that an engine still remembers.

use std::collections::BTreeMap;

use foldhash::HashSet;

use crate::auction::{Marker, Policy};

#[derive(Clone, Debug, Default)]
pub(super) struct Markers {
    ids: HashSet<String>,
    /// By the start of their retention, and auction number.
    by_age: BTreeMap<(i64, u64), Marker>,
    footprint: usize,
}

impl Markers {
    pub fn insert(&mut self, number: u64, marker: Marker) {
        self.footprint += footprint(&marker);
        self.ids.insert(marker.auction_id.clone());
        self.by_age.insert((marker.since_ms, number), marker);
    }

    /// Removes the oldest if its retention is over, and returns it with its auction's number.
    pub fn take_expired(&mut self, now_ms: i64, policy: &Policy) -> Option<(u64, Marker)> {
        let due =
            |since_ms: i64| since_ms.saturating_add_unsigned(policy.marker_retention_ms) <= now_ms;
        let oldest = self.by_age.first_entry().filter(|oldest| due(oldest.key().0))?;
        let ((_, number), marker) = oldest.remove_entry();
        self.ids.remove(&marker.auction_id);
        self.footprint -= footprint(&marker);
        Some((number, marker))
    }

    pub fn contains(&self, auction_id: &str) -> bool {
        self.ids.contains(auction_id)
    }

    pub fn len(&self) -> usize {
        self.by_age.len()
    }

    pub fn footprint(&self) -> usize {
        self.footprint
    }
}

fn footprint(marker: &Marker) -> usize {
    160 + 2 * marker.auction_id.len()
}
