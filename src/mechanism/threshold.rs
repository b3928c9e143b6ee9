//! THRESHOLD, as one sweep.
//!
//! As γ rises a bidder's edges enter best first, so GREEDY on G(γ) is deferred acceptance. Free
//! bidders wait in a heap by the ratio of their next edge. The cheapest proposes, the task keeps
//! the better offer, and the loser moves to its own next edge. No edge is proposed twice.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use super::{Bids, Gamma, Match, Money, Utility};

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
    let mut waiting: BinaryHeap<Proposal> =
        (0..bids.len()).filter_map(|bidder| Proposal::new(bids, bidder as u32, 0)).collect();
    let mut held: Vec<Option<Proposal>> = vec![None; bids.tasks()];
    let mut total: u128 = 0;
    let mut undo = Vec::new();
    let mut breaking = None;

    while let Some(&level) = waiting.peek() {
        let total_before = total;
        undo.clear();
        // Edges of equal ratio enter together, with all that they displace.
        while waiting.peek().is_some_and(|next| *next >= level) {
            let Some(proposal) = waiting.pop() else { break };
            let task = bids.get(proposal.bidder as usize).1[proposal.rank as usize].task as usize;
            let loser = match held[task] {
                Some(holder) if holder.strength() > proposal.strength() => Some(proposal),
                holder => {
                    undo.push((task, holder));
                    held[task] = Some(proposal);
                    total += u128::from(proposal.utility.millionths());
                    total -= holder.map_or(0, |holder| u128::from(holder.utility.millionths()));
                    holder
                }
            };
            waiting
                .extend(loser.and_then(|loser| Proposal::new(bids, loser.bidder, loser.rank + 1)));
        }
        if Gamma::new(budget, total).is_some_and(|rate| !rate.admits(level.cost, level.utility)) {
            undo.drain(..).rev().for_each(|(task, holder)| held[task] = holder);
            total = total_before;
            breaking = Gamma::new(level.cost, level.utility.millionths().into());
            break;
        }
    }

    let gamma = Gamma::new(budget, total).into_iter().chain(breaking).min().unwrap_or(Gamma::ZERO);
    let pair = |(task, holder): (u32, Option<Proposal>)| {
        holder.map(|holder| Match { bidder: holder.bidder as usize, task, utility: holder.utility })
    };
    Threshold { gamma, matching: (0..).zip(held).filter_map(pair).collect() }
}

/// A bidder's edge of some rank. The greatest is the one with the lowest `cost / utility`.
#[derive(Clone, Copy)]
struct Proposal {
    cost: Money,
    utility: Utility,
    bidder: u32,
    rank: u32,
}

impl Proposal {
    fn new(bids: &Bids, bidder: u32, rank: u32) -> Option<Self> {
        let (cost, edges) = bids.get(bidder as usize);
        edges.get(rank as usize).map(|edge| Self { cost, utility: edge.utility, bidder, rank })
    }

    /// What a task compares.
    fn strength(&self) -> (Utility, Reverse<u32>) {
        (self.utility, Reverse(self.bidder))
    }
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
