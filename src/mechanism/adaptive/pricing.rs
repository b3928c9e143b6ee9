//! Sets `adaptive`'s prices by taking the history as a small copy of the bids to come.
//!
//! The work depends on the history's length alone, not on the number of tasks or bids.

use std::cmp::Reverse;

use super::history::{Seen, median_cost};
use super::{History, Pace, free};
use crate::mechanism::prices::Posted;
use crate::mechanism::{Edge, Gamma, Money, Online, Prices, Utility};

/// Values rest on the latest half of the history, within these bounds.
const FEWEST_FOR_VALUES: usize = 128;
const MOST_FOR_VALUES: usize = 1_024;

pub fn prices(auction: &Online, whole: &History, pace: Pace) -> Prices {
    let history = &whole.steady();
    if let Some(Posted { gamma, ceiling, .. }) = auction.posted().filter(|_| history.is_empty()) {
        // With nothing to go by the last rate stands, and no task is kept for a better bidder.
        let (values, reserve) = (Vec::new(), Utility::ZERO);
        return Prices { gamma: *gamma, values, reserve, ceiling: *ceiling, bids: pace.bids };
    }
    let mut costs: Vec<Money> = history.iter().map(|seen| seen.cost).collect();
    costs.sort_unstable();
    let ceiling = ceiling(auction, &costs, pace);
    // As large a share of the bids to come will walk away, and they will cost nothing.
    let staying = u64::from(pace.to_come) * whole.credible_len() as u64;
    let to_come = staying.checked_div(whole.len() as u64).map_or(pace.to_come, |bids| bids as u32);
    let pace = Pace { to_come: to_come.max(1), ..pace };
    let mut gamma = gamma(auction, history, pace, ceiling);
    if history.len() < whole.credible_len() {
        gamma = ahead_of_drift(gamma, history);
    }
    let reserve = reserve(auction, history, pace, gamma, ceiling);
    // How many of the history's bidders would do an edge of this surplus at its price.
    let willing = |surplus| {
        let price = gamma.price(surplus).min(ceiling.minor().into()) as u64;
        let price = price.max(auction.min_payment().minor());
        costs.partition_point(|cost| cost.minor() <= price) as u64
    };
    let values = values(auction, history, pace, willing);
    Prices { gamma, values, reserve, ceiling, bids: pace.bids }
}

/// The most that one bidder may be paid, whatever its utility.
fn ceiling(auction: &Online, sorted_costs: &[Money], pace: Pace) -> Money {
    let outliers = (sorted_costs.len() + 30) / 32;
    let high_cost = sorted_costs.iter().nth_back(outliers).map_or(0, |cost| cost.minor());
    let earned =
        u128::from(auction.remaining().minor()) * u128::from(pace.bids) / u128::from(pace.to_come);
    let bound = (2 * high_cost).min(auction.rules().budget.minor() / 2);
    let cap = auction.rules().max_payment.unwrap_or(Money::MAX);
    cap.covering(earned.min(bound.into())).unwrap_or(cap)
}

/// The rate at which the history's bidders, each with the surplus it was offered, would have spent
/// their share of the remaining budget.
fn gamma(auction: &Online, history: &[&Seen], pace: Pace, ceiling: Money) -> Gamma {
    let offered = history.iter().copied().filter(|seen| seen.surplus > Utility::ZERO);
    // Above this rate every price is the ceiling.
    let least_surplus = offered.clone().map(|seen| seen.surplus.millionths()).min().unwrap_or(1);
    let highest = Gamma::at_most(ceiling.minor().into(), least_surplus.into());

    let mut takers: Vec<(Money, Utility)> =
        offered.filter(|seen| seen.cost <= ceiling).map(|seen| (seen.cost, seen.surplus)).collect();
    let cross = |a: &(Money, Utility), b: &(Money, Utility)| {
        u128::from(a.0.minor()) * u128::from(b.1.millionths())
    };
    takers.sort_by(|a, b| cross(a, b).cmp(&cross(b, a)));
    let ratio =
        |at: usize| Gamma::at_most(takers[at].0.minor().into(), takers[at].1.millionths().into());

    // The rate that spends the share on the takers up to `last`. Amounts are times `to_come`.
    let to_come = u128::from(pace.to_come);
    let share = u128::from(auction.remaining().minor()) * history.len() as u128;
    let affordable = |last: usize| {
        let (level, mut capped, mut surplus) = (ratio(last), 0, 0);
        for (_, own) in &takers[..=last] {
            match level.admits(ceiling, *own) {
                true => capped += u128::from(ceiling.minor()),
                false => surplus += u128::from(own.millionths()),
            }
        }
        let left = share.checked_sub(capped * to_come)?;
        let rate = if surplus == 0 { highest } else { Gamma::at_most(left, surplus * to_come) };
        (rate >= level).then_some(rate)
    };

    let (mut low, mut high, mut rate) = (0, takers.len(), highest);
    while low < high {
        let middle = low.midpoint(high);
        match affordable(middle) {
            Some(found) => (low, rate) = (middle + 1, found),
            None => high = middle,
        }
    }
    rate.min(if low < takers.len() { ratio(low) } else { highest })
}

/// While costs keep rising, a rate that suited the last bids buys none of the next. This raises it
/// by four times the rise from the history's older half to its newer, and at most doubles it.
fn ahead_of_drift(gamma: Gamma, history: &[&Seen]) -> Gamma {
    const ONE: u128 = 1_024;
    let (older, newer) = history.split_at(history.len() / 2);
    let [older, newer] = [older, newer].map(|half| u128::from(median_cost(half).minor()));
    let lift = (4 * ONE * newer.saturating_sub(older) / older.max(1)).min(ONE);
    let (minor, millionths): (Money, u128) = gamma.into();
    Gamma::at_most(u128::from(minor.minor()) * (ONE + lift), millionths * ONE)
}

/// Where places, or the money to pay each the least payment, would run out before the bids do,
/// the utility that just enough winners reach.
fn reserve(
    auction: &Online,
    history: &[&Seen],
    pace: Pace,
    gamma: Gamma,
    ceiling: Money,
) -> Utility {
    let least = auction.min_payment();
    let wins = |seen: &&Seen| {
        (seen.cost <= ceiling && gamma.admits(seen.cost, seen.surplus))
            || (seen.cost <= least && seen.surplus > Utility::ZERO)
    };
    let mut utilities: Vec<Utility> =
        history.iter().copied().filter(wins).map(Seen::utility).collect();
    let affordable = auction.remaining().minor().checked_div(least.minor()).unwrap_or(u64::MAX);
    let room = affordable.min(auction.places().free().into()) * history.len() as u64
        / u64::from(pace.to_come);
    // One place lower than the room, so that no single bid sets it.
    match usize::try_from(room + 1) {
        Ok(place) if place < utilities.len() => {
            *utilities.select_nth_unstable_by_key(place, |utility| Reverse(*utility)).1
        }
        _ => Utility::ZERO,
    }
}

/// Values the tasks that are in demand, so that bidders with a choice are sent elsewhere.
///
/// An edge's *claim* is its utility less the bidder's best surplus on another task. A task's value
/// moves half-way to the claim that one willing bidder still to come, for each of its free places,
/// can be expected to reach.
/// Weighing each edge by how many of all the costs its price covers, rather than testing its own
/// cost, lets every edge count where winners are few.
fn values(
    auction: &Online,
    history: &[&Seen],
    pace: Pace,
    willing: impl Fn(Utility) -> u64,
) -> Vec<Edge> {
    let posted: Option<&Posted> = auction.posted();
    let surplus = |edge: &Edge| posted.map_or(edge.utility, |posted| posted.surplus(edge));
    let count = (history.len() / 2).clamp(FEWEST_FOR_VALUES, MOST_FOR_VALUES).min(history.len());

    let mut claims: Vec<(u32, Reverse<Utility>, Utility)> = Vec::with_capacity(4 * count);
    for seen in history.iter().rev().take(count) {
        let edges = || free(seen.edges(), auction.places().full());
        let (best, second) = edges()
            .fold((Utility::ZERO, Utility::ZERO), |(best, second), edge| {
                (best.max(surplus(&edge)), second.max(best.min(surplus(&edge))))
            });
        for edge in edges() {
            let own = surplus(&edge);
            let claim = edge.utility.saturating_sub(if own == best { second } else { best });
            if claim > Utility::ZERO {
                claims.push((edge.task, Reverse(claim), own));
            }
        }
    }
    claims.sort_unstable();

    let one_bidder = (count * history.len()) as u64;
    let value = |claims: &[(u32, Reverse<Utility>, Utility)]| {
        // The highest claim counts but cannot set the value: it may be one odd bid's.
        let ((task, _, first), others) = claims.split_first().filter(|_| claims.len() > 1)?;
        let mut expected = willing(*first);
        let wanted = one_bidder * u64::from(auction.places().free_at(*task));
        let reached = others.iter().find(|(_, _, surplus)| {
            expected += willing(*surplus);
            expected * u64::from(pace.to_come) >= wanted
        });
        let target = reached.map_or(Utility::ZERO, |(_, claim, _)| claim.0);
        let before = posted.map_or(Utility::ZERO, |posted| posted.values[*task as usize]);
        let utility = before.midpoint(target);
        // A value that has faded is not worth storing.
        (utility.millionths() > first.millionths() / 32).then_some(Edge { task: *task, utility })
    };
    claims.chunk_by(|a, b| a.0 == b.0).filter_map(value).collect()
}
