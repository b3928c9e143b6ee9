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

use std::hint::select_unpredictable;

pub(super) use forecast::Forecast;
pub(super) use history::History;
pub use pace::Horizon;
pub(super) use pace::Pace;
pub(super) use plan::Plan;
pub(super) use pricing::prices;

use super::prices::{Offer, Posted};
use super::{Edge, Miss, Money, Utility};

const NO_EDGE: Edge = Edge { task: 0, utility: Utility::ZERO };

pub(super) fn offer(
    posted: &Posted,
    taken: &[bool],
    allowance: impl FnOnce() -> Money,
    edges: &[Edge],
) -> Result<Offer, Miss> {
    let [(edge, true)] = most_appealing(edges, Some(posted), taken) else {
        let mut useful = edges.iter().filter(|edge| edge.utility > Utility::ZERO).peekable();
        let all_taken = useful.peek().is_some() && useful.all(|edge| taken[edge.task as usize]);
        return Err(if all_taken { Miss::TaskTaken } else { Miss::NoEligibleEdge });
    };
    let surplus = posted.surplus(&edge);
    let price = posted.gamma.price(surplus).min(posted.ceiling.min(allowance()).minor().into());
    Ok(Offer { edge, price, amount: price })
}

/// A bid's best edges to free tasks, each with whether it may be offered. Those that may come
/// first, then they go by surplus, then as declared. The rest of the array is [`NO_EDGE`].
///
/// The order of a bid's edges is past predicting, so it ranks them as numbers and does not branch.
#[inline]
fn most_appealing<const COUNT: usize>(
    edges: &[Edge],
    posted: Option<&Posted>,
    taken: &[bool],
) -> [(Edge, bool); COUNT] {
    let reserve = posted.map_or(Utility::ZERO, |posted| posted.reserve);
    let mut best = [0; COUNT];
    for (edge, index) in edges.iter().zip(0u32..) {
        let surplus = posted.map_or(edge.utility, |posted| posted.surplus(edge));
        let offered = (surplus > Utility::ZERO) & (edge.utility >= reserve);
        let free = (edge.utility > Utility::ZERO) & !taken[edge.task as usize];
        let rank = u128::from(offered) << 127
            | u128::from(surplus.millionths()) << 64
            | u128::from(!edge.task) << 32
            | u128::from(!index);
        let mut carried = select_unpredictable(free, rank, 0);
        for place in &mut best {
            (*place, carried) =
                select_unpredictable(carried > *place, (carried, *place), (*place, carried));
        }
    }
    best.map(|rank| (*edges.get(!(rank as u32) as usize).unwrap_or(&NO_EDGE), rank >> 127 == 1))
}
