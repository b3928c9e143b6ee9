//! OPT: the best fractional matching whose reported costs fit in the budget.

use serde::Serialize;

use super::assignment::heaviest;
use crate::mechanism::{Bids, Edge, Money, TotalUtility, Utility, capacity};

/// Up to here solving takes about as long as the bound does. Its time grows faster.
const MAX_SOLVED_EDGES: usize = 20_000;
/// About 15 are needed.
const SOLVER_ROUNDS: u32 = 200;
const BOUND_ROUNDS: u32 = 150;

/// The optimum's utility, or an upper bound on it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Optimum {
    pub utility: f64,
    /// `false` if the linear program was too large or too hard, and this is the bound.
    pub exact: bool,
}

/// `capacities` are by task, and tasks past their end take one bidder.
pub fn optimum(bids: &Bids, budget: Money, capacities: &[u32]) -> Optimum {
    let edges: usize = bids.iter().map(|(_, edges)| edges.len()).sum();
    match (edges <= MAX_SOLVED_EDGES).then(|| solve(bids, budget, capacities)).flatten() {
        Some(utility) => Optimum { utility, exact: true },
        None => Optimum { utility: upper_bound(bids, budget, capacities), exact: false },
    }
}

/// Maximises Σ u·x, with Σ x ≤ 1 for each bidder, Σ x ≤ its capacity for each task, and
/// Σ c·x ≤ the budget.
///
/// The answer is a blend of two whole matchings, one over the budget and one within it. Each round
/// charges for money at the rate that makes the two equally good. A matching that beats them at
/// that rate replaces one, and when there is none the blend is the optimum.
fn solve(bids: &Bids, budget: Money, capacities: &[u32]) -> Option<f64> {
    let best_at = |rate: f64| {
        let weight = |cost: Money, edge: &Edge| edge.utility.to_f64() - rate * cost.minor() as f64;
        let (mut utility, mut spent) = (TotalUtility::default(), 0);
        for ((cost, _), edge) in bids.iter().zip(heaviest(bids, capacities, weight)) {
            if let Some(edge) = edge {
                utility += edge.utility;
                spent += i128::from(cost.minor());
            }
        }
        (utility.millionths() as i128, spent)
    };
    let (budget, units) = (i128::from(budget.minor()), |millionths: i128| millionths as f64 / 1e6);
    // At the greatest rate only bids that cost nothing are matched.
    let (mut over, mut within) = (best_at(0.0), best_at(Utility::MAX.to_f64()));
    if over.1 <= budget {
        return Some(units(over.0));
    }
    for _ in 0..SOLVER_ROUNDS {
        let rate = units(over.0 - within.0) / (over.1 - within.1) as f64;
        let blend = |(utility, spent)| units(utility) + rate * (budget - spent) as f64;
        let found = best_at(rate);
        if !(within.1 + 1..over.1).contains(&found.1)
            || blend(found) <= blend(within) * (1.0 + 1e-12)
        {
            return Some(blend(within));
        }
        *if found.1 > budget { &mut over } else { &mut within } = found;
    }
    None
}

/// A bound that OPT cannot pass, in time nearly linear in the edges.
///
/// Put a toll on each task, and let any number of bidders have it. The best choice is then a
/// fractional knapsack, and its worth plus a toll for each place is at least OPT, whatever they are.
/// Each round raises the tolls of the tasks that were over their capacity, and lowers the others.
pub fn upper_bound(bids: &Bids, budget: Money, capacities: &[u32]) -> f64 {
    let places = || (0..).map(|task| f64::from(capacity(capacities, task)));
    let (mut tolls, mut best) = (vec![0.0; bids.tasks()], f64::INFINITY);
    let mut step = mean_best_utility(bids) / 4.0;
    for _ in 0..BOUND_ROUNDS {
        let mut offers: Vec<(f64, f64, usize)> = (bids.iter())
            .filter_map(|(cost, edges)| {
                let net = edges.iter().map(|edge| {
                    let task = edge.task as usize;
                    (edge.utility.to_f64() - tolls[task], cost.minor() as f64, task)
                });
                net.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(gain, ..)| *gain > 0.0)
            })
            .collect();
        offers.sort_by(|a, b| (a.1 / a.0).total_cmp(&(b.1 / b.0)));

        let mut worth: f64 = tolls.iter().zip(places()).map(|(toll, places)| toll * places).sum();
        let mut left = budget.minor() as f64;
        let mut demand = vec![0.0; tolls.len()];
        for (gain, cost, task) in offers {
            let share = if cost <= left { 1.0 } else { left / cost };
            worth += share * gain;
            demand[task] += share;
            left = (left - cost).max(0.0);
        }
        best = best.min(worth);
        for ((toll, demand), places) in tolls.iter_mut().zip(demand).zip(places()) {
            *toll = (*toll + step * ((demand - places) / places.max(1.0)).min(2.0)).max(0.0);
        }
        step *= 0.96;
    }
    best
}

fn mean_best_utility(bids: &Bids) -> f64 {
    let best: Vec<f64> =
        bids.iter().filter_map(|(_, edges)| Some(edges.first()?.utility.to_f64())).collect();
    if best.is_empty() { 1.0 } else { best.iter().sum::<f64>() / best.len() as f64 }
}
