//! Which tasks still have room.
//!
//! A task of capacity k has k *places*, and behaves as k copies of it would. The copies are never
//! made: only the places that a sample valued are stored, and the others are counted.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::{Edge, OutOfRange, Utility};

/// The places of an auction's tasks.
#[derive(Clone, Debug)]
pub(crate) struct Places {
    /// By task, whether it has no free place.
    full: Vec<bool>,
    free: u32,
    /// `None` as long as every task has had one place.
    counts: Option<Box<Counts>>,
}

#[derive(Clone, Debug)]
struct Counts {
    /// By task.
    capacities: Vec<u32>,
    used: Vec<u32>,
    total: u32,
    ladders: HashMap<u32, Ladder>,
    valued: usize,
}

/// A task's places that have a value. They are its first, and any others have none.
#[derive(Clone, Debug)]
struct Ladder {
    /// Highest first.
    values: Vec<Utility>,
    unused: BTreeSet<u32>,
}

/// What a task has for an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Room {
    /// The edge clears the value of none of its places.
    Barred,
    /// Those that it clears are in use.
    Taken,
    /// The best of them that is free, and its value.
    Free(Place, Utility),
}

/// One of a task's valued places, by rank, or any of the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Place(u32);

/// What a utility must do to clear a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Bar {
    Reach,
    /// And a place with no value stays closed.
    Exceed,
}

/// How many bidders a task takes. Tasks past the end of the list take one.
pub(crate) fn capacity(capacities: &[u32], task: u32) -> u32 {
    capacities.get(task as usize).copied().unwrap_or(1)
}

impl Place {
    const FIRST: Self = Self(0);
    const UNVALUED: Self = Self(u32::MAX);
}

impl Places {
    pub(super) fn new(tasks: usize) -> Self {
        Self { full: vec![false; tasks], free: tasks as u32, counts: None }
    }

    /// By task, whether it has no free place.
    pub(super) fn full(&self) -> &[bool] {
        &self.full
    }

    /// How many places are free in all.
    pub fn free(&self) -> u32 {
        self.free
    }

    /// The sum of the capacities.
    pub fn total(&self) -> u32 {
        self.counts.as_ref().map_or(self.full.len() as u32, |counts| counts.total)
    }

    /// By task, or empty if each takes one bidder.
    pub fn capacities(&self) -> &[u32] {
        self.counts.as_ref().map_or(&[], |counts| &counts.capacities)
    }

    pub fn capacity(&self, task: u32) -> u32 {
        capacity(self.capacities(), task)
    }

    /// How many of a task's places are held or paid.
    pub fn used(&self, task: u32) -> u32 {
        let task = task as usize;
        self.counts.as_ref().map_or(self.full[task].into(), |counts| counts.used[task])
    }

    pub fn free_at(&self, task: u32) -> u32 {
        self.capacity(task).saturating_sub(self.used(task))
    }

    /// Drops the edges to tasks that are withdrawn.
    #[inline]
    pub fn pass_over_withdrawn(&self, edges: &mut Vec<Edge>) {
        if let Some(counts) = &self.counts {
            edges.retain(|edge| counts.capacities[edge.task as usize] > 0);
        }
    }

    /// `value` is that of the edge's task, and counts while every task has one place.
    #[inline]
    pub(super) fn room(&self, edge: &Edge, value: Utility, bar: Bar) -> Room {
        let room = match &self.counts {
            Some(counts) => counts.room(edge, bar),
            None if bar.clears(edge.utility, value) => Room::Free(Place::FIRST, value),
            None => Room::Barred,
        };
        if room != Room::Barred && self.full[edge.task as usize] { Room::Taken } else { room }
    }

    /// Uses the place that [`Places::room`] gives the edge. Fails rather than pass a capacity.
    pub(super) fn take(&mut self, edge: &Edge, bar: Bar) -> Result<Place, OutOfRange> {
        if self.full.get(edge.task as usize) != Some(&false) {
            return Err(OutOfRange);
        }
        let mut place = Place::FIRST;
        if let Some(counts) = &mut self.counts {
            let Room::Free(found, _) = counts.room(edge, bar) else { return Err(OutOfRange) };
            place = found;
            counts.used[edge.task as usize] += 1;
            if let Some(ladder) = counts.ladders.get_mut(&edge.task) {
                ladder.unused.remove(&place.0);
            }
        }
        self.free -= 1;
        self.full[edge.task as usize] = self.counts.is_none() || self.free_at(edge.task) == 0;
        Ok(place)
    }

    /// Frees a place that was taken.
    pub(super) fn give_back(&mut self, task: u32, place: Place) {
        let before = self.free_at(task);
        self.full[task as usize] = false;
        if let Some(counts) = &mut self.counts {
            counts.used[task as usize] -= 1;
            if let Some(ladder) = counts.ladders.get_mut(&task).filter(|_| place != Place::UNVALUED)
            {
                ladder.unused.insert(place.0);
            }
        }
        self.recount(task, before);
    }

    /// Sets a task's capacity, or adds the task if it is the next. `values` are by task, and are
    /// those that the single places have had until now.
    pub(super) fn resize(&mut self, task: u32, capacity: u32, values: &[Utility]) {
        let before = if (task as usize) < self.full.len() { self.free_at(task) } else { 0 };
        let counts = self.counts.get_or_insert_with(|| Counts::of_single(&self.full, values));
        if task as usize == self.full.len() {
            self.full.push(true);
            counts.capacities.push(0);
            counts.used.push(0);
        }
        counts.total -= std::mem::replace(&mut counts.capacities[task as usize], capacity);
        counts.total += capacity;
        self.recount(task, before);
    }

    /// Values places before any is taken. `values` are by task, and highest first within each.
    pub(super) fn set_values(&mut self, values: &[Edge]) {
        let Some(counts) = &mut self.counts else { return };
        for places in values.chunk_by(|a, b| a.task == b.task) {
            let values = places.iter().map(|place| place.utility).collect();
            let unused = (0..places.len() as u32).collect();
            counts.ladders.insert(places[0].task, Ladder { values, unused });
        }
        counts.valued = values.len();
    }

    pub(super) fn footprint(&self) -> usize {
        let counted = |counts: &Counts| {
            12 * self.full.len() + 160 * counts.ladders.len() + 20 * counts.valued
        };
        self.full.len() + self.counts.as_deref().map_or(0, counted)
    }

    fn recount(&mut self, task: u32, free_before: u32) {
        let free = self.free_at(task);
        self.free = self.free - free_before + free;
        self.full[task as usize] = free == 0;
    }
}

impl Counts {
    fn of_single(full: &[bool], values: &[Utility]) -> Box<Self> {
        let valued = (0..).zip(values).filter(|(_, value)| **value > Utility::ZERO);
        let ladder = |(task, value): (u32, &Utility)| {
            let unused = (!full[task as usize]).then_some(Place::FIRST.0).into_iter().collect();
            (task, Ladder { values: vec![*value], unused })
        };
        let ladders: HashMap<u32, Ladder> = valued.map(ladder).collect();
        Box::new(Self {
            capacities: vec![1; full.len()],
            used: full.iter().map(|full| u32::from(*full)).collect(),
            total: full.len() as u32,
            valued: ladders.len(),
            ladders,
        })
    }

    /// The first free place that the edge clears, as among copies it would get the first declared.
    fn room(&self, edge: &Edge, bar: Bar) -> Room {
        let capacity = self.capacities[edge.task as usize];
        let ladder = self.ladders.get(&edge.task);
        let values = ladder.map_or(&[][..], |ladder| &ladder.values);
        let values = &values[..values.len().min(capacity as usize)];
        let (first, valued) =
            (values.partition_point(|value| !bar.clears(edge.utility, *value)), values.len());
        let unused = ladder.and_then(|ladder| ladder.unused.range(first as u32..).next());
        if let Some(rank) = unused.filter(|rank| (**rank as usize) < valued) {
            return Room::Free(Place(*rank), values[*rank as usize]);
        }
        let unvalued = capacity - valued as u32;
        if unvalued == 0 || !bar.clears(edge.utility, Utility::ZERO) {
            return if first < valued { Room::Taken } else { Room::Barred };
        }
        let valued_in_use = ladder.map_or(0, |ladder| ladder.values.len() - ladder.unused.len());
        match self.used[edge.task as usize] - (valued_in_use as u32) < unvalued {
            true => Room::Free(Place::UNVALUED, Utility::ZERO),
            false => Room::Taken,
        }
    }
}

impl Bar {
    #[inline]
    fn clears(self, utility: Utility, value: Utility) -> bool {
        match self {
            Self::Reach => utility >= value,
            Self::Exceed => value > Utility::ZERO && utility > value,
        }
    }
}
