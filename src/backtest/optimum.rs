//! OPT: the best fractional matching whose reported costs fit in the budget.

use std::time::Duration;

use microlp::{ComparisonOp, LinearExpr, OptimizationDirection, Problem};
use serde::Serialize;

use crate::mechanism::{Bids, Money, capacity};

/// The simplex method takes seconds at this size, and its time grows faster than the square.
const MAX_SOLVED_EDGES: usize = 20_000;
/// Only for a program so ill-conditioned that the solver stalls.
const PATIENCE: Duration = Duration::from_secs(60);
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
fn solve(bids: &Bids, budget: Money, capacities: &[u32]) -> Option<f64> {
    // The solver's tolerances are absolute, so its numbers are brought near 1.
    let utility_unit = mean_best_utility(bids);
    let mean_cost =
        bids.iter().map(|(cost, _)| cost.minor() as f64).sum::<f64>() / bids.len() as f64;
    let money_unit = mean_cost.min(budget.minor() as f64).max(1.0);

    let mut problem = Problem::new(OptimizationDirection::Maximize);
    problem.set_time_limit(PATIENCE);
    let (mut spending, mut tasks) = (LinearExpr::empty(), vec![Vec::new(); bids.tasks()]);
    for (cost, edges) in bids.iter() {
        let mut bidder = Vec::new();
        for edge in edges {
            let share = problem.add_var(edge.utility.to_f64() / utility_unit, (0.0, f64::INFINITY));
            bidder.push((share, 1.0));
            tasks[edge.task as usize].push((share, 1.0));
            spending.add(share, cost.minor() as f64 / money_unit);
        }
        problem.add_constraint(bidder, ComparisonOp::Le, 1.0);
    }
    for (task, shares) in (0..).zip(tasks) {
        problem.add_constraint(shares, ComparisonOp::Le, capacity(capacities, task).into());
    }
    problem.add_constraint(spending, ComparisonOp::Le, budget.minor() as f64 / money_unit);
    let outcome = problem.solve().ok().filter(|outcome| outcome.is_optimal())?;
    Some(outcome.solution()?.objective().max(0.0) * utility_unit)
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
