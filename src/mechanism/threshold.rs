//! THRESHOLD, as one sweep.
//!
//! As γ rises a bidder's edges enter best first, so GREEDY on G(γ) is deferred acceptance: a free
//! bidder proposes its next edge, the task keeps the better offer, and the loser moves on.
//!
//! The outcome does not depend on the order of proposals, so they are not sorted. Bidders wait in
//! narrow bands of ratios, and a whole band enters at once. Only the band that breaks the budget is
//! undone and entered again in exact order.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use prefetch_index::prefetch_index;

use super::{Bids, Gamma, Match, Money, Utility};

/// A ratio other than 0 is between 2^-50 and 2^50.
const OCTAVES: usize = 101;

/// The result of [`threshold`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Threshold {
    pub gamma: Gamma,
    /// Ordered by task.
    pub matching: Vec<Match>,
}

/// Finds the largest γ with γ · u(GREEDY(G(γ))) ≤ `budget`, and that matching.
///
/// Where feasibility ends just below an edge's ratio, γ is that ratio and the matching is the one
/// just below it. With no edges, γ is 0.
pub fn threshold(bids: &Bids, budget: Money) -> Threshold {
    let held = vec![Holder::NOBODY; bids.tasks()];
    let mut sweep = Sweep { bids, budget, held, total: 0, undo: Vec::new() };
    let breaking = sweep.by_band().and_then(|band| sweep.by_ratio(&band));
    let gamma = Gamma::new(budget, sweep.total).into_iter().chain(breaking).min();
    let pair = |(task, Holder { utility, place }): (u32, Holder)| {
        (utility > Utility::ZERO).then_some(Match { bidder: place.bidder as usize, task, utility })
    };
    let matching = (0..).zip(sweep.held).filter_map(pair).collect();
    Threshold { gamma: gamma.unwrap_or(Gamma::ZERO), matching }
}

struct Sweep<'a> {
    bids: &'a Bids,
    budget: Money,
    /// By task.
    held: Vec<Holder>,
    total: u128,
    /// Each task that has changed hands since the last [`Sweep::commit`], and who held it.
    undo: Vec<(u32, Holder)>,
}

/// A bidder, and the rank of one of its edges.
#[derive(Clone, Copy)]
struct Place {
    bidder: u32,
    rank: u32,
}

#[derive(Clone, Copy)]
struct Holder {
    utility: Utility,
    place: Place,
}

/// An edge that waits to enter. The greatest is the one with the lowest `cost / utility`.
#[derive(Clone, Copy)]
struct Proposal {
    cost: Money,
    utility: Utility,
    task: u32,
    place: Place,
}

impl Sweep<'_> {
    /// Enters band after band. Returns the bidders that waited in the first one that does not fit.
    fn by_band(&mut self) -> Option<Vec<Place>> {
        // Few bids get few bands, so that pruning a small sample stays cheap.
        let fineness = self.bids.len().max(1).ilog2().saturating_sub(8).min(6);
        let mut bands = vec![Vec::new(); OCTAVES << fineness];
        for (bidder, (cost, best)) in (0..).zip(self.bids.bests()) {
            if best > Utility::ZERO {
                bands[band_of(cost, best, fineness)].push(Place { bidder, rank: 0 });
            }
        }
        let (mut entering, mut losers) = (Vec::new(), Vec::new());
        for band in 0..bands.len() {
            let waiting = std::mem::take(&mut bands[band]);
            // In a loop of its own, these reads from all over memory overlap.
            entering.extend(waiting.iter().filter_map(|place| self.proposal(*place)));
            let Some(mut dearest) = entering.first().copied() else { continue };
            // In waves, so that each step's reads from memory overlap too.
            while !entering.is_empty() {
                for proposal in entering.drain(..) {
                    dearest = dearest.min(proposal);
                    losers.extend(self.contest(proposal));
                }
                for loser in &losers {
                    let (_, edges) = self.bids.get(loser.bidder as usize);
                    prefetch_index(edges, loser.rank as usize + 1);
                    prefetch_index(edges, edges.len() - 1);
                }
                for next in losers.drain(..).filter_map(|loser| self.next_proposal(loser)) {
                    match band_of(next.cost, next.utility, fineness) {
                        later if later > band => bands[later].push(next.place),
                        _ => entering.push(next),
                    }
                }
            }
            if !self.commit(dearest) {
                return Some(waiting);
            }
        }
        None
    }

    /// Enters edges cheapest first. Returns the ratio that breaks the budget.
    fn by_ratio(&mut self, band: &[Place]) -> Option<Gamma> {
        let mut waiting: BinaryHeap<Proposal> =
            band.iter().filter_map(|place| self.proposal(*place)).collect();
        while let Some(&level) = waiting.peek() {
            // Edges of equal ratio enter together, with all that they displace.
            while waiting.peek().is_some_and(|next| *next >= level) {
                let loser = waiting.pop().and_then(|proposal| self.contest(proposal));
                waiting.extend(loser.and_then(|loser| self.next_proposal(loser)));
            }
            if !self.commit(level) {
                return Gamma::new(level.cost, level.utility.millionths().into());
            }
        }
        None
    }

    fn proposal(&self, place: Place) -> Option<Proposal> {
        let (cost, edges) = self.bids.get(place.bidder as usize);
        let edge = edges.get(place.rank as usize)?;
        Some(Proposal { cost, utility: edge.utility, task: edge.task, place })
    }

    /// Gives the task to the better of its holder and the proposal, and returns the other.
    fn contest(&mut self, proposal: Proposal) -> Option<Place> {
        if !self.would_win(&proposal) {
            return Some(proposal.place);
        }
        let holder = Holder { utility: proposal.utility, place: proposal.place };
        let former = self.hand_over(proposal.task, holder);
        self.undo.push((proposal.task, former));
        (former.utility > Utility::ZERO).then_some(former.place)
    }

    /// Holders only get stronger, so an edge that would lose now is passed over for good.
    fn next_proposal(&self, loser: Place) -> Option<Proposal> {
        let mut later = (loser.rank + 1..).map_while(|rank| self.proposal(Place { rank, ..loser }));
        later.find(|next| self.would_win(next))
    }

    fn would_win(&self, proposal: &Proposal) -> bool {
        let holder = self.held[proposal.task as usize];
        (proposal.utility, Reverse(proposal.place.bidder))
            > (holder.utility, Reverse(holder.place.bidder))
    }

    fn hand_over(&mut self, task: u32, holder: Holder) -> Holder {
        let former = std::mem::replace(&mut self.held[task as usize], holder);
        self.total += u128::from(holder.utility.millionths());
        self.total -= u128::from(former.utility.millionths());
        former
    }

    /// Keeps what has entered if the budget covers it at `level`'s ratio, or else undoes it.
    fn commit(&mut self, level: Proposal) -> bool {
        let rate = Gamma::new(self.budget, self.total);
        let fits = rate.is_none_or(|rate| rate.admits(level.cost, level.utility));
        if fits {
            self.undo.clear();
        }
        while let Some((task, former)) = self.undo.pop() {
            self.hand_over(task, former);
        }
        fits
    }
}

impl Holder {
    const NOBODY: Self = Self { utility: Utility::ZERO, place: Place { bidder: 0, rank: 0 } };
}

impl Ord for Proposal {
    fn cmp(&self, other: &Self) -> Ordering {
        let cross =
            |a: &Self, b: &Self| u128::from(a.cost.minor()) * u128::from(b.utility.millionths());
        cross(other, self).cmp(&cross(self, other))
    }
}

impl PartialOrd for Proposal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Proposal {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Proposal {}

/// One of 2^`fineness` bands an octave. Both terms are exact as doubles and division rounds
/// monotonically, so a lower band means a lower ratio and equal ratios share one. The result of
/// the sweep depends on nothing else about this float.
fn band_of(cost: Money, utility: Utility, fineness: u32) -> usize {
    let ratio = cost.minor() as f64 / utility.millionths() as f64;
    let floor = 1.0 / (1u64 << 50) as f64;
    (ratio.to_bits().saturating_sub(floor.to_bits()) >> (52 - fineness)) as usize
}
