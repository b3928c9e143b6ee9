//! Arranges a market's bids for a case, and runs a mechanism on them.

use std::collections::VecDeque;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::Rng;

use crate::auction::MAX_EDGES;
use crate::backtest::Market;
use crate::mechanism::{Edge, Money, Online, capacity};

/// How long an auction lasts in the cases that make up their own times.
pub(super) const DAY_MS: i64 = 86_400_000;
pub(super) const ACCOMPLICES: usize = 5;

#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub cost: Money,
    pub edges: &'a [Edge],
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Honest,
    Ring,
    /// If it wins, its hold is cancelled after this many more bids.
    NoShow(usize),
}

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    /// That of the honest winners.
    pub utility: f64,
    pub spent_minor: u64,
    pub ring_minor: u64,
}

pub(super) fn run(mut auction: Online, arrivals: &[Arrival<'_>], times_ms: &[i64]) -> Totals {
    if arrivals.iter().any(|arrival| matches!(arrival.role, Role::NoShow(_))) {
        // As an opening with `hold_ms` does.
        auction.begin_amendment();
    }
    let (mut totals, mut holds) = (Totals::default(), VecDeque::new());
    for (at, (Arrival { cost, edges, role }, time_ms)) in arrivals.iter().zip(times_ms).enumerate()
    {
        if let Some((_, claim)) = holds.front().copied().filter(|(due, _)| *due < at) {
            holds.pop_front();
            auction.release(claim);
        }
        let Some(claim) = auction.decide(*cost, edges, *time_ms).1 else { continue };
        match role {
            Role::Honest => totals.utility += claim.award.edge.utility.to_f64(),
            Role::Ring => totals.ring_minor += claim.award.amount.minor(),
            Role::NoShow(wait) => {
                holds.push_back((at.saturating_add(*wait), claim));
                continue;
            }
        }
        totals.spent_minor += claim.award.amount.minor();
    }
    totals
}

/// Random times in a day, earliest first, with each slice as likely as its weight.
pub(super) fn times_ms(bids: usize, weights: &[f64], random: &mut ChaCha8Rng) -> Vec<i64> {
    let total: f64 = weights.iter().sum();
    let draw = |_| {
        let (mut rest, mut slice) = (total * uniform(random), 0);
        while rest >= weights[slice] {
            (rest, slice) = (rest - weights[slice], slice + 1);
        }
        ((slice as f64 + rest / weights[slice]) / weights.len() as f64 * DAY_MS as f64) as i64
    };
    let mut times_ms: Vec<i64> = (0..bids).map(draw).collect();
    times_ms.sort_unstable();
    times_ms
}

/// Orders bids by their rank in cost, from 0 to 1, plus noise of up to 1.5.
pub(super) fn drift(arrivals: &mut [Arrival<'_>], sign: f64, random: &mut ChaCha8Rng) {
    arrivals.sort_by_key(|arrival| arrival.cost);
    let count = arrivals.len() as f64;
    let place = |rank: usize| sign * rank as f64 / count + 1.5 * uniform(random);
    let mut placed: Vec<_> = (0..arrivals.len()).map(place).zip(arrivals.to_vec()).collect();
    placed.sort_by(|a, b| a.0.total_cmp(&b.0));
    arrivals.iter_mut().zip(placed).for_each(|(arrival, (_, placed))| *arrival = placed);
}

/// One made-up bid for every ten, at one of three dear costs, and then accomplices who ask nothing.
pub(super) fn add_ring<'a>(
    arrivals: &mut Vec<Arrival<'a>>,
    halves: usize,
    number: u32,
    budget: Money,
    best_edges: &'a [Edge],
) {
    let mut costs: Vec<u64> = arrivals.iter().map(|arrival| arrival.cost.minor()).collect();
    let median = *costs.select_nth_unstable(arrivals.len() / 2).1;
    let dear = [budget.minor() / 10, 10 * median, 3 * median][number as usize % 3];
    let cost = Money::try_from(dear.max(3 * median)).unwrap_or(Money::MAX);
    let copies = arrivals.iter().rev().take(arrivals.len() / 10);
    let made_up = copies.map(|arrival| Arrival { cost, role: Role::Ring, ..*arrival });
    let accomplice = Arrival { cost: Money::ZERO, edges: best_edges, role: Role::Ring };
    let ring: Vec<_> = made_up.chain([accomplice; ACCOMPLICES]).collect();
    let at = arrivals.len() * halves / 2;
    arrivals.splice(at..at, ring);
}

/// As many tasks as a bid may name, each at the market's highest utility.
pub(super) fn best_edges(market: &Market) -> Vec<Edge> {
    let utility = market.utilities().max().unwrap_or_default();
    let tasks = (0..market.tasks() as u32).filter(|task| capacity(market.capacities(), *task) > 0);
    tasks.take(MAX_EDGES).map(|task| Edge { task, utility }).collect()
}

/// From 0 up to 1.
fn uniform(random: &mut ChaCha8Rng) -> f64 {
    f64::from(random.next_u32()) / 2f64.powi(32)
}
