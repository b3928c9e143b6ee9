//! The mechanism's speed. Compare the times within a group: `cargo bench --bench engine`.

use std::cmp::Reverse;
use std::hint::black_box;

use bidmatch::mechanism::{
    Bids, Edge, Gamma, Horizon, Mechanism, Money, Online, Rules, SampleEnd, Utility, UtilityRange,
    threshold,
};
use criterion::{BatchSize, BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

const EDGES: usize = 8;
const MECHANISMS: [Mechanism; 2] = [Mechanism::On, Mechanism::Adaptive];

criterion_group!(benches, thresholds, decisions, auctions);
criterion_main!(benches);

/// 1,000,000 edges. The sweep stops where the budget does, so its lead depends on the budget.
fn thresholds(criterion: &mut Criterion) {
    let bids = market(125_000, 50_000);
    let bisection = Bisection::new(&bids);
    let mut group = criterion.benchmark_group("threshold");
    group.sample_size(20);
    for budget in [200_000, 2_000_000, 20_000_000].map(money) {
        let found = threshold(&bids, budget);
        assert_eq!(bisection.gamma(budget), found.gamma, "both must solve the same problem");
        let winners = format!("{} winners", found.matching.len());
        group.bench_function(BenchmarkId::new("sweep", &winners), |bencher| {
            bencher.iter(|| threshold(&bids, black_box(budget)));
        });
        group.bench_function(BenchmarkId::new("bisection", &winners), |bencher| {
            bencher.iter(|| bisection.gamma(black_box(budget)));
        });
    }
}

/// Judging a bid in an auction that has prices and has given some of its tasks away.
fn decisions(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("decision");
    for mechanism in MECHANISMS {
        for tasks in [100, 50_000] {
            let mut auction = Online::revised(rules(mechanism, 4 * tasks, tasks), 0);
            let bids = market(4 * tasks as usize + 10_000, tasks);
            for (cost, edges) in bids.iter().take(5 * tasks as usize / 2) {
                auction.arrive(cost, edges, 0);
            }
            let mut later = (bids.len() - 10_000..bids.len()).map(|bid| bids.get(bid)).cycle();
            group.bench_function(BenchmarkId::new(mechanism.to_string(), tasks), |bencher| {
                bencher.iter(|| later.next().map(|(cost, edges)| auction.judge(cost, edges)));
            });
        }
    }
}

/// A whole auction, pricing included.
fn auctions(criterion: &mut Criterion) {
    let bids = market(1_000, 200);
    let mut group = criterion.benchmark_group("auction");
    group.throughput(Throughput::Elements(1_000));
    for mechanism in MECHANISMS {
        let open = || Online::revised(rules(mechanism, 1_000, 200), 0);
        let run = |mut auction: Online| {
            bids.iter().filter_map(|(cost, edges)| auction.arrive(cost, edges, 0).award()).count()
        };
        group.bench_function(mechanism.to_string(), |bencher| {
            bencher.iter_batched(open, run, BatchSize::SmallInput);
        });
    }
}

fn money(minor: u64) -> Money {
    minor.try_into().unwrap()
}

fn utility(millionths: u64) -> Utility {
    millionths.try_into().unwrap()
}

fn rules(mechanism: Mechanism, bids: u32, tasks: u32) -> Rules {
    let horizon = Horizon::Bids(bids);
    let adaptive = mechanism == Mechanism::Adaptive;
    Rules {
        mechanism,
        budget: money(150 * u64::from(tasks)),
        tasks,
        range: UtilityRange::new(utility(4_000_000), utility(10_000_000)),
        sample_end: if adaptive { horizon.sample_end() } else { SampleEnd::Count(bids / 2) },
        horizon: Some(horizon),
        max_payment: None,
    }
}

/// Costs from 100 to 1,000, and utilities from 4 to 10 on tasks drawn at random.
fn market(bidders: usize, tasks: u32) -> Bids {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut bids = Bids::default();
    for _ in 0..bidders {
        let mut edges: Vec<Edge> = Vec::new();
        while edges.len() < EDGES {
            let task = random.next_u32() % tasks;
            if edges.iter().all(|edge| edge.task != task) {
                edges.push(Edge {
                    task,
                    utility: utility(4_000_000 + random.next_u64() % 6_000_001),
                });
            }
        }
        bids.push(money(100 + random.next_u64() % 901), edges);
    }
    bids
}

/// THRESHOLD as the paper finds it, with all sorting done beforehand and not timed. Each step is
/// one pass over a flat array, and there are only as many steps as the ratios need.
struct Bisection {
    /// Cost, utility, bidder and task, in GREEDY's order.
    edges: Vec<(Money, Utility, u32, u32)>,
    ratios: Vec<Gamma>,
    bidders: usize,
    tasks: usize,
}

impl Bisection {
    fn new(bids: &Bids) -> Self {
        let mut edges = Vec::new();
        for (bidder, (cost, own)) in (0..).zip(bids.iter()) {
            edges.extend(own.iter().map(|edge| (cost, edge.utility, bidder, edge.task)));
        }
        edges.sort_unstable_by_key(|&(_, utility, bidder, task)| (Reverse(utility), bidder, task));
        let mut ratios: Vec<Gamma> = edges
            .iter()
            .filter_map(|edge| Gamma::new(edge.0, edge.1.millionths().into()))
            .collect();
        ratios.sort_unstable();
        ratios.dedup();
        Self { edges, ratios, bidders: bids.len(), tasks: bids.tasks() }
    }

    fn gamma(&self, budget: Money) -> Gamma {
        let (mut low, mut high, mut affordable) = (0, self.ratios.len(), None);
        while low < high {
            let middle = low.midpoint(high);
            match Gamma::new(budget, self.greedy(self.ratios[middle])) {
                Some(rate) if rate < self.ratios[middle] => high = middle,
                rate => (low, affordable) = (middle + 1, rate),
            }
        }
        affordable.into_iter().chain(self.ratios.get(low).copied()).min().unwrap_or(Gamma::ZERO)
    }

    fn greedy(&self, gamma: Gamma) -> u128 {
        let (mut busy, mut taken) = (vec![false; self.bidders], vec![false; self.tasks]);
        let mut total = 0;
        for &(cost, utility, bidder, task) in &self.edges {
            if gamma.admits(cost, utility) && !busy[bidder as usize] && !taken[task as usize] {
                (busy[bidder as usize], taken[task as usize]) = (true, true);
                total += u128::from(utility.millionths());
            }
        }
        total
    }
}
