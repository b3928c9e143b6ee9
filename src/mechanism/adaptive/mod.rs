//! `adaptive`: posted prices, set again and again from recent bids so that the budget lasts to the
//! end of the auction. `docs/adaptive.md` gives the reasons and the measurements.
//!
//! A bidder is offered the free task with the greatest *surplus*, utility less value, at γ times
//! that surplus. Nothing that makes an offer sees the bidder's cost.
//!
//! Both revisions of the rules are here. An auction under the second has a [`Plan`].

mod first;
mod forecast;
mod history;
mod pace;
mod plan;
mod pricing;
mod supply;
mod values;

use std::cmp::Reverse;

pub(super) use forecast::Forecast;
pub(super) use history::History;
pub use pace::Horizon;
pub(super) use pace::Pace;
pub(super) use plan::Plan;
pub(super) use pricing::prices;

use super::prices::{Offer, Posted};
use super::{Edge, Miss, Money, Utility};

pub(super) fn offer(
    posted: &Posted,
    taken: &[bool],
    allowance: impl FnOnce() -> Money,
    edges: &[Edge],
) -> Result<Offer, Miss> {
    let Some(edge) = free(edges, taken).max_by_key(|edge| appeal(Some(posted), edge)) else {
        let any = edges.iter().any(|edge| edge.utility > Utility::ZERO);
        return Err(if any { Miss::TaskTaken } else { Miss::NoEligibleEdge });
    };
    let (true, surplus, _) = appeal(Some(posted), &edge) else { return Err(Miss::NoEligibleEdge) };
    let price = posted.gamma.price(surplus).min(posted.ceiling.min(allowance()).minor().into());
    Ok(Offer { edge, price, amount: price })
}

fn free<'a>(edges: &'a [Edge], taken: &'a [bool]) -> impl Iterator<Item = Edge> + 'a {
    edges.iter().copied().filter(|edge| edge.utility > Utility::ZERO && !taken[edge.task as usize])
}

/// Orders a bid's edges: those that may be offered first, then by surplus, then as declared.
fn appeal(posted: Option<&Posted>, edge: &Edge) -> (bool, Utility, Reverse<u32>) {
    let surplus = posted.map_or(edge.utility, |posted| posted.surplus(edge));
    let reserve = posted.map_or(Utility::ZERO, |posted| posted.reserve);
    (surplus > Utility::ZERO && edge.utility >= reserve, surplus, Reverse(edge.task))
}
