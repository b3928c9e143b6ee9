//! Capacities against copies of the task, and the least payment.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use serde_json::{Map, Value, json};

use super::Bench;
use crate::auction::{bid, open};

/// The decisions and payments of a seeded market, with capacities or with copies in their place.
fn outcomes(mechanism: &str, seed: u64, bids: u32, as_copies: bool) -> Vec<Value> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut below = |bound: u32| random.next_u32() % bound;
    let capacities: Vec<u32> = (0..1 + below(5)).map(|_| 1 + below(3 + bids / 8)).collect();
    let names = |task: usize| -> Vec<String> {
        let copies = if as_copies { capacities[task] } else { 1 };
        (0..copies).map(|copy| format!("{task}{}", "'".repeat(copy as usize))).collect()
    };
    let stated: Map<_, _> = (capacities.iter().enumerate().filter(|_| !as_copies))
        .map(|(task, capacity)| (task.to_string(), json!(capacity)))
        .collect();
    let tasks: Vec<_> = (0..capacities.len()).flat_map(names).collect();
    let mut bench = Bench::default();
    bench.apply(&open(json!({"mechanism": mechanism, "tasks": tasks, "capacities": stated,
        "budget_minor": 20 + below(12 * bids), "expected_bids": bids, "utility_max": 9})));
    for bidder in 0..bids {
        let utilities: Vec<_> = capacities.iter().map(|_| below(10)).collect();
        let edges: Vec<_> = (utilities.iter().enumerate().filter(|(_, utility)| **utility >= 5))
            .flat_map(|(task, utility)| names(task).into_iter().map(|name| (name, *utility)))
            .collect();
        let edges: Vec<_> = edges.iter().map(|(name, units)| (&**name, (*units).into())).collect();
        bench.apply(&bid(&bidder.to_string(), below(30).into(), &edges));
    }
    let brief = |event: &Value| {
        let task = event["task_id"].as_str().map(|task| task.trim_end_matches('\''));
        json!([event["bidder_id"], event["reason"], task, event["amount_minor"], event["utility"]])
    };
    bench.events.iter().filter(|event| event["bidder_id"].is_string()).map(brief).collect()
}

#[test]
fn under_on_a_capacity_decides_and_pays_exactly_as_copies_do() {
    let mut payments = 0;
    for seed in 0..150 {
        let (mechanism, bids) =
            (["on", "on", "on-published"][seed % 3], [8, 30, 150, 20][seed % 4]);
        let found = outcomes(mechanism, seed as u64, bids, false);
        assert_eq!(found, outcomes(mechanism, seed as u64, bids, true), "seed {seed}");
        payments += found.iter().filter(|event| event[3].is_u64()).count();
    }
    assert!(payments > 500, "{payments}");
}

#[test]
fn under_adaptive_a_capacity_gains_as_much_as_copies_do() {
    let [with_capacities, with_copies] = [false, true].map(|as_copies| {
        let events = (0..12).flat_map(|seed| outcomes("adaptive", seed, 200, as_copies));
        events.filter_map(|event| event[4].as_f64()).sum::<f64>()
    });
    assert!(with_capacities >= 0.99 * with_copies, "{with_capacities} {with_copies}");
}

#[test]
fn an_empty_place_costs_no_memory() {
    let [few, many] = [2, 999_998]
        .map(|places| Bench::priced(json!({"capacities": {"t": places}})).engine.footprint());
    assert_eq!(few, many);
}

#[test]
fn the_least_payment_raises_an_offer_before_the_cost_and_the_budget_are_asked() {
    Bench::priced(json!({"min_payment_minor": 25})).play(&[
        (bid("dear", 26, &[("u", 5.0)]), "cost_above_price"),
        (bid("x", 25, &[("u", 5.0)]), "cost_within_price, payment 25 u"),
        (bid("y", 1, &[("t", 14.0)]), "cost_within_price, payment 28 t"),
        (bid("z", 1, &[("v", 5.0)]), "over_budget"),
    ]);
    let adaptive = json!({"mechanism": "adaptive", "min_payment_minor": 40, "expected_bids": 9});
    let mut bench = Bench::default();
    bench.apply(&open(adaptive));
    bench.apply(&bid("first", 10, &[("t", 10.0)]));
    assert!(
        bench.apply(&bid("x", 40, &[("u", 12.0)])).starts_with("cost_within_price, payment 40")
    );
    assert!(bench.apply(&bid("y", 0, &[("v", 15.0)])).starts_with("over_budget"));
}
