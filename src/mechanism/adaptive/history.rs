//! The recent bids that `adaptive` prices from.

use std::collections::VecDeque;

use super::{appeal, free};
use crate::mechanism::prices::Posted;
use crate::mechanism::{Edge, Money, Observation, Utility};

/// How many of a bid's edges are kept. More gain nothing measurable.
const EDGES: usize = 4;
/// The history is the latest quarter of the bids, within these bounds.
const SHORTEST: usize = 256;
const LONGEST: usize = 4_096;
/// Fewer costs than this cannot show a drift.
const FEWEST_COMPARED: usize = 16;

/// One past bid.
#[derive(Clone, Copy, Debug)]
pub(super) struct Seen {
    pub cost: Money,
    /// That of its first edge, when it arrived.
    pub surplus: Utility,
    pub elapsed_ms: u64,
    /// The most appealing first. Those not in use have utility 0.
    edges: [Edge; EDGES],
}

/// The latest bids, oldest first. Its length depends only on how many bids there have been, so
/// any long enough run of the latest observations rebuilds it.
#[derive(Clone, Debug, Default)]
pub struct History(VecDeque<Seen>);

impl Seen {
    const NO_EDGE: Edge = Edge { task: 0, utility: Utility::ZERO };

    pub(super) fn edges(&self) -> &[Edge] {
        &self.edges[..self.edges.iter().take_while(|edge| edge.utility > Utility::ZERO).count()]
    }

    /// The utility of the edge that it was, or but for the reserve would have been, offered.
    pub(super) fn utility(&self) -> Utility {
        self.edges[0].utility
    }
}

impl History {
    /// Takes in a bid, as it stands before its own award.
    pub fn observe(
        &mut self,
        cost: Money,
        edges: &[Edge],
        elapsed_ms: u64,
        posted: Option<&Posted>,
        taken: &[bool],
    ) -> Observation<'_> {
        let mut best = [(None, Seen::NO_EDGE); EDGES];
        for edge in free(edges, taken) {
            let mut carried = (Some(appeal(posted, &edge)), edge);
            for place in &mut best {
                if carried.0 > place.0 {
                    std::mem::swap(place, &mut carried);
                }
            }
        }
        let surplus = best[0].0.map_or(Utility::ZERO, |(_, surplus, _)| surplus);
        self.0.push_back(Seen { cost, surplus, elapsed_ms, edges: best.map(|(_, edge)| edge) });
        Observation { cost, edges: self.0[self.0.len() - 1].edges().into(), surplus, elapsed_ms }
    }

    /// Takes in what [`History::observe`] once returned.
    pub fn recall(&mut self, observation: &Observation<'_>) {
        let Observation { cost, surplus, elapsed_ms, .. } = *observation;
        let edges =
            std::array::from_fn(|at| observation.edges.get(at).copied().unwrap_or(Seen::NO_EDGE));
        self.0.push_back(Seen { cost, surplus, elapsed_ms, edges });
    }

    /// Drops what is too old after this many bids.
    pub fn trim(&mut self, bids: u32) {
        while self.0.len() > (bids as usize / 4).clamp(SHORTEST, LONGEST) {
            self.0.pop_front();
        }
    }

    /// The latest bids whose costs look alike. The older half is left out for as long as the newer
    /// half's median cost is in or beyond an outer eighth of its costs, which chance seldom does.
    pub(super) fn steady(&self) -> Vec<&Seen> {
        let mut bids: Vec<&Seen> = self.0.iter().collect();
        while bids.len() >= 2 * FEWEST_COMPARED {
            let (older, newer) = bids.split_at(bids.len() / 2);
            let median = median_cost(newer);
            let below = older.iter().filter(|seen| seen.cost < median).count();
            let above = older.iter().filter(|seen| seen.cost > median).count();
            if 8 * below.max(above) <= 7 * older.len() {
                break;
            }
            bids.drain(..bids.len() / 2);
        }
        bids
    }

    /// The auction's age: the median of the latest three bids', so that one wrong timestamp moves
    /// nothing and a run of them does no lasting harm.
    pub fn elapsed_ms(&self) -> u64 {
        let mut latest = [0; 3];
        for (time, seen) in latest.iter_mut().zip(self.0.iter().rev()) {
            *time = seen.elapsed_ms;
        }
        latest.sort_unstable();
        latest[1]
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn footprint(&self) -> usize {
        (24 + 16 * EDGES) * self.0.len()
    }
}

/// `bids` is not empty.
pub(super) fn median_cost(bids: &[&Seen]) -> Money {
    let mut costs: Vec<Money> = bids.iter().map(|seen| seen.cost).collect();
    *costs.select_nth_unstable(bids.len() / 2).1
}
