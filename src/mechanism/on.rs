//! The offer that `on` and `on-published` make. Nothing here sees the bidder's cost.

use std::cmp::Reverse;

use super::{Edge, Gamma, Mechanism, Rules, Utility};

/// A task and the terms on which a bidder may have it, in minor units.
pub(super) struct Offer {
    pub edge: Edge,
    /// The greatest cost that wins.
    pub price: u128,
    /// What a winner is paid. It differs from the price only where the mechanism is not truthful.
    pub amount: u128,
}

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

pub(super) fn offer(
    rules: &Rules,
    gamma: Gamma,
    values: &[Utility],
    taken: &[bool],
    edges: &[Edge],
) -> Option<Offer> {
    let value = |edge: &Edge| values[edge.task as usize];
    match rules.mechanism {
        Mechanism::On => {
            let edge = best_edge(edges, taken, |edge| edge.utility >= value(edge))?;
            let price = gamma.price(edge.utility);
            Some(Offer { edge, price, amount: price })
        }
        Mechanism::OnPublished => {
            let clears = |edge: &Edge| value(edge) > Utility::ZERO && edge.utility > value(edge);
            let edge = best_edge(edges, taken, clears)?;
            let amount = gamma.stretched_price(value(&edge), rules.range);
            Some(Offer { edge, price: gamma.price(edge.utility), amount })
        }
    }
}
