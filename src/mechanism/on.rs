//! The offer that `on` and `on-published` make. Nothing here sees the bidder's cost.

use std::cmp::Reverse;

use super::prices::{Offer, Posted};
use super::{Edge, Miss, Utility, UtilityRange};

/// The highest-utility edge that clears its task's value; among equals a free task, then the one
/// declared first.
pub(super) fn best_edge(
    edges: &[Edge],
    taken: &[bool],
    clears: impl Fn(&Edge) -> bool,
) -> Option<Edge> {
    let eligible =
        edges.iter().copied().filter(|edge| edge.utility > Utility::ZERO && clears(edge));
    eligible.max_by_key(|edge| (edge.utility, !taken[edge.task as usize], Reverse(edge.task)))
}

pub(super) fn offer(posted: &Posted, taken: &[bool], edges: &[Edge]) -> Result<Offer, Miss> {
    let clears = |edge: &Edge| edge.utility >= posted.values[edge.task as usize];
    let edge = best_edge(edges, taken, clears).ok_or(Miss::NoEligibleEdge)?;
    let price = posted.gamma.price(edge.utility);
    Ok(Offer { edge, price, amount: price })
}

pub(super) fn published_offer(
    posted: &Posted,
    taken: &[bool],
    range: UtilityRange,
    edges: &[Edge],
) -> Result<Offer, Miss> {
    let value = |edge: &Edge| posted.values[edge.task as usize];
    let clears = |edge: &Edge| value(edge) > Utility::ZERO && edge.utility > value(edge);
    let edge = best_edge(edges, taken, clears).ok_or(Miss::NoEligibleEdge)?;
    let amount = posted.gamma.stretched_price(value(&edge), range);
    Ok(Offer { edge, price: posted.gamma.price(edge.utility), amount })
}
