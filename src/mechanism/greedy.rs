//! GREEDY.

use std::cmp::Reverse;

use super::{Bids, Match};

/// Takes edges by falling utility, skipping those whose bidder or task is used. Ties go to the
/// earlier bidder, then to the task declared first. Costs play no part. The result is by task.
pub fn greedy(bids: &Bids) -> Vec<Match> {
    let mut edges: Vec<Match> = Vec::new();
    for (bidder, (_, own)) in bids.iter().enumerate() {
        edges.extend(own.iter().map(|edge| Match {
            bidder,
            task: edge.task,
            utility: edge.utility,
        }));
    }
    edges.sort_unstable_by_key(|edge| (Reverse(edge.utility), edge.bidder, edge.task));

    let mut busy = vec![false; bids.len()];
    let mut by_task = vec![None; bids.tasks()];
    for edge in edges {
        let holder = &mut by_task[edge.task as usize];
        if !busy[edge.bidder] && holder.is_none() {
            busy[edge.bidder] = true;
            *holder = Some(edge);
        }
    }
    by_task.into_iter().flatten().collect()
}
