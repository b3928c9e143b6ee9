//! SAMPLEANDPRICE, after Korula and Pál: online matching with no costs and no budget.

use super::on::best_edge;
use super::{Bids, Match, Utility, greedy};

/// Observes the first `sample_size` bids and values each task by [`greedy`] on them. Each later
/// bidder gets its best edge with `utility ≥ value`, if that task is free.
///
/// The published algorithm draws `sample_size` from [`binomial`](super::binomial).
pub fn sample_and_price(bids: &Bids, sample_size: usize) -> Vec<Match> {
    let mut sample = Bids::default();
    for (cost, edges) in bids.iter().take(sample_size) {
        sample.push(cost, edges.iter().copied());
    }
    let mut values = vec![Utility::ZERO; bids.tasks()];
    for pair in greedy(&sample) {
        values[pair.task as usize] = pair.utility;
    }

    let mut taken = vec![false; bids.tasks()];
    let mut matching = Vec::new();
    for (bidder, (_, edges)) in bids.iter().enumerate().skip(sample_size) {
        let best = best_edge(edges, &taken, |edge| edge.utility >= values[edge.task as usize]);
        if let Some(edge) = best.filter(|edge| !taken[edge.task as usize]) {
            taken[edge.task as usize] = true;
            matching.push(Match { bidder, task: edge.task, utility: edge.utility });
        }
    }
    matching
}
