//! The matching of greatest weight, by the Hungarian method.
//!
//! Each task has a price, and every matched bidder holds the task that gains it most over that
//! price. A new bidder enters by the chain of moves that loses least, found by Dijkstra's search.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::mechanism::{Bids, Edge, Money, capacity};

/// A bidder that would move to an edge.
type Move = (usize, Edge);

struct Assignment<'a, Weight> {
    bids: &'a Bids,
    capacities: &'a [u32],
    weight: Weight,
    /// By bidder.
    held: Vec<Option<Edge>>,
    /// By task, as are the rest.
    holders: Vec<Vec<usize>>,
    prices: Vec<f64>,
    /// The least loss at which this search brings a bidder to the task, and that bidder.
    reached: Vec<Option<(f64, Move)>>,
}

/// Each bidder's edge in a matching of greatest total weight.
pub(super) fn heaviest(
    bids: &Bids,
    capacities: &[u32],
    weight: impl Fn(Money, &Edge) -> f64,
) -> Vec<Option<Edge>> {
    let best = |(bidder, (cost, edges)): (usize, (Money, &[Edge]))| {
        Some((weight(cost, edges.first()?), bidder)).filter(|(weight, _)| *weight > 0.0)
    };
    // With the heaviest first, prices soon turn the others away without a search.
    let mut order: Vec<(f64, usize)> = bids.iter().enumerate().filter_map(best).collect();
    order.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut assignment = Assignment {
        bids,
        capacities,
        weight,
        held: vec![None; bids.len()],
        holders: vec![Vec::new(); bids.tasks()],
        prices: vec![0.0; bids.tasks()],
        reached: vec![None; bids.tasks()],
    };
    order.into_iter().for_each(|(_, bidder)| assignment.add(bidder));
    assignment.held
}

impl<Weight: Fn(Money, &Edge) -> f64> Assignment<'_, Weight> {
    fn add(&mut self, newcomer: usize) {
        let gains = self.bids.get(newcomer).1.iter().map(|edge| self.gain(newcomer, edge));
        let gain = gains.fold(0.0, f64::max);
        // The best chain so far ends with this bidder taking a free place, or leaving.
        let (mut least, mut end) = (gain, (newcomer, None));
        let (mut queue, mut touched) = (BinaryHeap::new(), Vec::new());
        let (mut loss, mut movers) = (0.0, vec![newcomer]);
        loop {
            for bidder in movers {
                let gain = self.held[bidder].map_or(gain, |edge| self.gain(bidder, &edge).max(0.0));
                if loss + gain < least {
                    (least, end) = (loss + gain, (bidder, None));
                }
                for edge in self.bids.get(bidder).1 {
                    let (task, loss) =
                        (edge.task as usize, loss + (gain - self.gain(bidder, edge)).max(0.0));
                    if loss >= least || self.reached[task].is_some_and(|(known, _)| known <= loss) {
                        continue;
                    }
                    if self.holders[task].len() < capacity(self.capacities, edge.task) as usize {
                        (least, end) = (loss, (bidder, Some(*edge)));
                        continue;
                    }
                    self.reached[task] = Some((loss, (bidder, *edge)));
                    // Floats of 0 or more are ordered as their bits are.
                    queue.push(Reverse((loss.to_bits(), touched.len())));
                    touched.push(task);
                }
            }
            let queued = std::iter::from_fn(|| queue.pop());
            let mut queued = queued.map(|Reverse((bits, at))| (f64::from_bits(bits), touched[at]));
            let next =
                queued.find(|(loss, task)| self.reached[*task].is_some_and(|to| to.0 == *loss));
            let Some((nearest, task)) = next.filter(|(loss, _)| *loss < least) else { break };
            (loss, movers) = (nearest, self.holders[task].clone());
        }
        self.shift(end);
        for task in touched {
            if let Some((loss, _)) = self.reached[task].take() {
                self.prices[task] += (least - loss).max(0.0);
            }
        }
    }

    /// Makes a chain's moves, from its end back to the newcomer.
    fn shift(&mut self, (mut bidder, mut to): (usize, Option<Edge>)) {
        loop {
            to.iter().for_each(|edge| self.holders[edge.task as usize].push(bidder));
            let Some(left) = std::mem::replace(&mut self.held[bidder], to) else { return };
            self.holders[left.task as usize].retain(|holder| *holder != bidder);
            let (_, (next, edge)) =
                self.reached[left.task as usize].expect("the search came by it");
            (bidder, to) = (next, Some(edge));
        }
    }

    fn gain(&self, bidder: usize, edge: &Edge) -> f64 {
        (self.weight)(self.bids.get(bidder).0, edge) - self.prices[edge.task as usize]
    }
}
