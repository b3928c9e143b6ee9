//! The offer that `on` and `on-published` make. Nothing here sees the bidder's cost.

use std::cmp::Reverse;

use super::places::{Bar, Places, Room};
use super::prices::{Offer, Posted};
use super::{Edge, Miss, Utility, UtilityRange};

/// The highest-utility edge that clears the value of one of its task's places; among equals one
/// whose place is free, then the task declared first. It comes with that place's value.
#[inline]
pub(super) fn best_edge(
    edges: &[Edge],
    places: &Places,
    values: &[Utility],
    bar: Bar,
) -> Result<(Edge, Utility), Miss> {
    let rank = |edge: &Edge, room| (edge.utility, room != Room::Taken, Reverse(edge.task));
    let (mut best, mut highest) = (None, Utility::ZERO);
    for edge in edges {
        if edge.utility < highest || edge.utility == Utility::ZERO {
            continue;
        }
        let room = places.room(edge, values[edge.task as usize], bar);
        if room != Room::Barred && best.is_none_or(|(it, its)| rank(edge, room) > rank(it, its)) {
            (best, highest) = (Some((edge, room)), edge.utility);
        }
    }
    match best {
        Some((edge, Room::Free(_, value))) => Ok((*edge, value)),
        Some(_) => Err(Miss::TaskTaken),
        None => Err(Miss::NoEligibleEdge),
    }
}

pub(super) fn offer(posted: &Posted, places: &Places, edges: &[Edge]) -> Result<Offer, Miss> {
    let (edge, _) = best_edge(edges, places, &posted.values, Bar::Reach)?;
    let price = posted.gamma.price(edge.utility);
    Ok(Offer { edge, price, amount: price })
}

pub(super) fn published_offer(
    posted: &Posted,
    places: &Places,
    range: UtilityRange,
    edges: &[Edge],
) -> Result<Offer, Miss> {
    let (edge, value) = best_edge(edges, places, &posted.values, Bar::Exceed)?;
    let amount = posted.gamma.stretched_price(value, range);
    Ok(Offer { edge, price: posted.gamma.price(edge.utility), amount })
}
