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
    let rooms = (edges.iter().filter(|edge| edge.utility > Utility::ZERO))
        .map(|edge| (edge, places.room(edge, values[edge.task as usize], bar)));
    let best = (rooms.filter(|(_, room)| *room != Room::Barred))
        .max_by_key(|(edge, room)| (edge.utility, *room != Room::Taken, Reverse(edge.task)));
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
