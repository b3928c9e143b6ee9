//! Wrong times, and `arrival_weights`.

use serde_json::{Value, json};

use super::{Bench, amend};
use crate::auction::{at, bid, open, with};

const NOW_MS: i64 = 1_800_000_000_000;

fn bid_at(after_ms: i64, bidder_id: &str) -> Value {
    at(NOW_MS + after_ms, bid(bidder_id, 10, &[("t", 10.0)]))
}

fn timed_sample(mechanism: &str, upgrading: bool) -> Bench {
    let mut bench = Bench { now_ms: NOW_MS, upgrading, ..Bench::default() };
    let terms = json!({"mechanism": mechanism, "sample_ends_at_ms": NOW_MS + 100});
    assert_eq!(bench.apply(&open(terms)), "opened");
    bench
}

#[test]
fn it_takes_two_late_bids_in_a_row_to_end_a_timed_sample() {
    for mechanism in ["on", "on-published", "adaptive"] {
        let mut bench = timed_sample(mechanism, false);
        let times = [(9_000, "a"), (1, "b"), (9_000, "c"), (2, "d"), (100, "e")];
        bench.play(&times.map(|(after_ms, bidder_id)| (bid_at(after_ms, bidder_id), "in_sample")));
        assert!(bench.apply(&bid_at(101, "f")).starts_with("priced"), "{mechanism}");
    }
    let first_revision = timed_sample("on", true).apply(&bid_at(9_000, "a"));
    assert_eq!(first_revision, "priced 0/1, cost_above_price");
}

#[test]
fn a_timed_sample_does_not_end_until_a_bid_has_had_an_edge() {
    timed_sample("on", false).play(&[
        (at(NOW_MS + 200, bid("a", 10, &[])), "in_sample"),
        (bid_at(201, "b"), "in_sample"),
        (bid_at(202, "c"), "priced 2/1, cost_within_price, payment 20 t"),
    ]);
}

#[test]
fn an_opening_that_could_never_match_is_refused_with_the_cause_and_keeps_its_id() {
    let (soon, seconds) = (NOW_MS + 9_000, NOW_MS / 1_000 + 9);
    let weighed = |weights: Value| json!({"closes_at_ms": soon, "arrival_weights": weights});
    let cases = [
        (json!({"closes_at_ms": seconds}), "seconds"),
        (json!({"closes_at_ms": 3_600_000}), "duration"),
        (json!({"closes_at_ms": NOW_MS}), "later time"),
        (json!({"sample_ends_at_ms": seconds}), "seconds"),
        (json!({"sample_ends_at_ms": soon * 1_000}), "microseconds"),
        (json!({"sample_ends_at_ms": soon, "closes_at_ms": soon}), "closes_at_ms closes"),
        (json!({"sample_ends_at_ms": soon + 60_000}), "max_age_ms closes"),
        (json!({"arrival_weights": [1]}), "give that too"),
        (weighed(json!([])), "from 1 to 1000"),
        (weighed(json!(vec![1; 1_001])), "from 1 to 1000"),
        (weighed(json!([1, -1])), "not -1"),
        (weighed(json!([0, 0])), "all 0"),
    ];
    for mechanism in ["on", "on-published", "adaptive"] {
        for (terms, cause) in &cases {
            let mut bench = Bench { now_ms: NOW_MS, ..Bench::default() };
            bench.policy.max_age_ms = Some(60_000);
            let opening = open(json!({"mechanism": mechanism}));
            assert_eq!(bench.apply(&with(opening.clone(), terms.clone())), "open invalid_sample");
            assert!(bench.last()["message"].to_string().contains(cause), "{}", bench.last());
            assert_eq!(bench.apply(&opening), "opened");
        }
    }
}

#[test]
fn a_deadline_in_seconds_does_not_close_a_running_auction() {
    let mut bench = timed_sample("on", false);
    let amendment = amend(1, json!({"closes_at_ms": NOW_MS / 1_000}));
    assert_eq!(bench.apply(&amendment), "amend invalid_sample");
}

#[test]
fn an_amendment_cannot_set_a_deadline_that_leaves_no_bid_a_chance() {
    let closing_at = |at_ms: i64| amend(1, json!({"closes_at_ms": at_ms}));
    assert_eq!(timed_sample("on", false).apply(&closing_at(NOW_MS + 100)), "amend invalid_sample");
    let mut bench = Bench { now_ms: NOW_MS, ..Bench::default() };
    let terms = json!({"mechanism": "adaptive", "expected_bids": null, "closes_at_ms": NOW_MS + 9});
    assert_eq!(bench.apply(&open(terms)), "opened");
    assert_eq!(bench.apply(&closing_at(1_000 * NOW_MS)), "amend invalid_sample");
}

/// The amounts that these costs are paid, each with a task of its own and this long after the opening.
fn paid(bids: &[(i64, i64)]) -> Vec<u64> {
    let mut bench = Bench { now_ms: NOW_MS, ..Bench::default() };
    let tasks: Vec<String> = (0..bids.len()).map(|task| task.to_string()).collect();
    bench.apply(&open(json!({"mechanism": "adaptive", "budget_minor": 6_000, "tasks": tasks,
        "expected_bids": null, "closes_at_ms": NOW_MS + 100_000})));
    let amount = |(task, (cost, after_ms)): (&String, &(i64, i64))| {
        let before = bench.engine.get("a").unwrap().spent_minor();
        bench.apply(&at(NOW_MS + after_ms, bid(task, *cost, &[(task, 10.0)])));
        bench.engine.get("a").unwrap().spent_minor() - before
    };
    tasks.iter().zip(bids).map(amount).collect()
}

#[test]
fn first_bids_that_are_dated_ahead_do_not_starve_the_rest() {
    let honest: Vec<_> = (0..1_000).map(|number| (10 + number % 5, 100 * number + 50)).collect();
    let winners = |bids: &[_]| paid(bids).iter().filter(|amount| **amount > 0).count();
    let (usual, misled) = (winners(&honest), winners(&[vec![(10, 99_999); 2], honest].concat()));
    assert!(usual > 400 && 10 * misled > 9 * usual, "{misled} of {usual}");
}

#[test]
fn the_count_the_deadline_and_the_weights_all_reach_the_mechanism() {
    let spent = |terms: Value, amended: Option<Value>| {
        let mut bench = Bench { now_ms: NOW_MS, ..Bench::default() };
        let tasks: Vec<String> = (0..40).map(|task| task.to_string()).collect();
        let usual = json!({"mechanism": "adaptive", "budget_minor": 1_500, "tasks": tasks, "expected_bids": 90});
        bench.apply(&open(with(usual, terms)));
        amended.iter().for_each(|terms| _ = bench.apply(&amend(1, terms.clone())));
        for (number, task) in (0..).zip(&tasks) {
            bench.apply(&at(NOW_MS + number, bid(task, 10 + 37 * number % 200, &[(task, 10.0)])));
        }
        bench.engine.get("a").unwrap().spent_minor()
    };
    let deadline = json!({"closes_at_ms": NOW_MS + 60});
    let both = spent(deadline.clone(), None);
    assert!(spent(json!({}), None) < both);
    assert_eq!(spent(json!({}), Some(deadline.clone())), both);
    assert!(spent(deadline.clone(), Some(json!({"expected_bids": 40}))) > both);
    assert!(spent(with(deadline, json!({"arrival_weights": [1, 1, 6]})), None) < both);
}

#[test]
fn weights_are_reported_and_wait_for_the_end_of_an_upgrade() {
    let opening = open(json!({"closes_at_ms": 9, "arrival_weights": [0.5, 2]}));
    let mut bench = Bench { upgrading: true, ..Bench::default() };
    assert_eq!(bench.apply(&opening), "open unknown_mechanism");
    bench.upgrading = false;
    assert_eq!(bench.apply(&opening), "opened, terms 0");
    assert_eq!(bench.last()["arrival_weights"], json!([0.5, 2.0]));
}
