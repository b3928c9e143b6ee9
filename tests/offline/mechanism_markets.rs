//! Markets for the mechanisms' tests.

use bidmatch::mechanism::{
    Award, Bids, Edge, Horizon, Mechanism, Money, Online, Rules, SampleEnd, Utility, UtilityRange,
};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

/// The bound on both minor units and millionths.
pub const LIMIT: u64 = 1_000_000_000_000_000;
pub const UNIT: u64 = 1_000_000;

#[derive(Clone, Debug)]
pub struct Arrival {
    pub cost: Money,
    pub edges: Vec<Edge>,
    pub time_ms: i64,
}

#[derive(Clone, Debug)]
pub struct Market {
    pub rules: Rules,
    pub arrivals: Vec<Arrival>,
}

impl Arrival {
    /// Edges are a task and a utility in millionths.
    pub fn new(cost: u64, edges: impl IntoIterator<Item = (u32, u64)>) -> Self {
        let edges = edges.into_iter().map(|(task, worth)| Edge { task, utility: utility(worth) });
        Self { cost: money(cost), edges: edges.collect(), time_ms: 0 }
    }

    pub fn at(&self, auction: &mut Online) -> Option<Award> {
        auction.arrive(self.cost, &self.edges, self.time_ms).award()
    }
}

impl Market {
    /// An `adaptive` auction that expects just these bids.
    pub fn adaptive(budget: u64, tasks: u32, arrivals: Vec<Arrival>) -> Self {
        let horizon = Horizon::Bids(arrivals.len() as u32);
        let rules = Rules {
            mechanism: Mechanism::Adaptive,
            budget: money(budget),
            tasks,
            range: None,
            sample_end: horizon.sample_end(),
            horizon: Some(horizon),
            max_payment: None,
        };
        Self { rules, arrivals }
    }

    /// Costs from 100 to 1,000, and six neighbouring tasks a bid with utilities from 4 to 10.
    pub fn ordinary(budget: u64, tasks: u32, bids: usize, seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let arrival = |_| {
            let (cost, first) = (dice.between(100, 1_000), dice.between(0, tasks.into()) as u32);
            let edge = |task| (task % tasks, dice.between(4 * UNIT, 10 * UNIT));
            Arrival::new(cost, (first..first + 6).map(edge))
        };
        Self::adaptive(budget, tasks, (0..bids).map(arrival).collect())
    }

    /// Paces by time instead, with the bids spread evenly over `span_ms`.
    pub fn timed(mut self, span_ms: i64) -> Self {
        let horizon = Horizon::Time { from_ms: 0, until_ms: span_ms };
        (self.rules.horizon, self.rules.sample_end) = (Some(horizon), horizon.sample_end());
        let bids = self.arrivals.len() as i64;
        (0..).zip(&mut self.arrivals).for_each(|(bid, own)| own.time_ms = bid * span_ms / bids);
        self
    }

    /// Its mechanism under the latest rules, which paces by the count too if there is a time.
    pub fn open(&self, expected_bids: Option<u32>) -> Online {
        let Some(Horizon::Time { from_ms, until_ms }) = self.rules.horizon else {
            return Online::revised(self.rules.clone(), 0);
        };
        let mut auction = Online::revised(self.rules.clone(), from_ms);
        auction.expect(expected_bids, Some(until_ms));
        auction
    }

    /// What each bid won under the latest rules.
    pub fn run(&self) -> Vec<Option<Award>> {
        self.run_in(self.open(None))
    }

    pub fn run_in(&self, mut auction: Online) -> Vec<Option<Award>> {
        self.arrivals.iter().map(|arrival| arrival.at(&mut auction)).collect()
    }
}

pub struct Dice(ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn between(&mut self, least: u64, most: u64) -> u64 {
        least + self.0.next_u64() % (most - least + 1)
    }
}

pub fn money(minor: u64) -> Money {
    minor.try_into().unwrap()
}

pub fn utility(millionths: u64) -> Utility {
    millionths.try_into().unwrap()
}

pub fn bids(arrivals: &[Arrival]) -> Bids {
    let mut bids = Bids::default();
    arrivals.iter().for_each(|arrival| bids.push(arrival.cost, arrival.edges.iter().copied()));
    bids
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Markets full of ties, zeros, numbers at the limits and timestamps in no order.
pub fn awkward(mechanism: Mechanism, most_bids: usize) -> impl Strategy<Value = Market> {
    (1..=most_bids as u32 / 2, 0..5u8, 0..5u8).prop_flat_map(move |(tasks, costs, utilities)| {
        let time_ms = || prop_oneof![20 => -10..110i64, 1 => Just(i64::MIN), 1 => Just(i64::MAX)];
        let edges = btree_map(0..tasks, number(utilities), 0..=tasks.min(6) as usize);
        let arrival = (number(costs), edges, time_ms())
            .prop_map(|(cost, edges, time_ms)| Arrival { time_ms, ..Arrival::new(cost, edges) });
        let budget = (number(costs), 1..=most_bids as u64)
            .prop_map(|(cost, times)| money(cost.saturating_mul(times).min(LIMIT)));
        let sample_end = prop_oneof![
            (0..=most_bids as u32 / 2).prop_map(SampleEnd::Count),
            time_ms().prop_map(SampleEnd::Time)
        ];
        let horizon = prop_oneof![
            2 => (0..=most_bids as u32).prop_map(Horizon::Bids),
            1 => Just(Horizon::Time { from_ms: 0, until_ms: 100 }),
            1 => (time_ms(), time_ms()).prop_map(|(from_ms, until_ms)| Horizon::Time { from_ms, until_ms })
        ];
        let cap = proptest::option::weighted(0.3, number(costs).prop_map(money));
        (vec(arrival, 0..=most_bids), budget, sample_end, horizon, cap).prop_map(
            move |(arrivals, budget, sample_end, horizon, max_payment)| {
                let (range, horizon) = (range(&arrivals), Some(horizon));
                let rules = Rules { mechanism, budget, tasks, range, sample_end, horizon, max_payment };
                Market { rules, arrivals }
            },
        )
    })
}

fn number(kind: u8) -> BoxedStrategy<u64> {
    match kind {
        0 => (0..4u64).boxed(),
        1 => (0..1_000u64).boxed(),
        2 => (0..=LIMIT).boxed(),
        3 => (LIMIT - 3..=LIMIT).boxed(),
        _ => (0..4u8).prop_flat_map(number).boxed(),
    }
}

fn range(arrivals: &[Arrival]) -> Option<UtilityRange> {
    let edges = arrivals.iter().flat_map(|arrival| &arrival.edges);
    let utilities = edges.map(|edge| edge.utility).filter(|utility| *utility > Utility::ZERO);
    UtilityRange::new(utilities.clone().min()?, utilities.max()?)
}
