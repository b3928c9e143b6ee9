//! Amendments, as tables of commands and the events that they must cause.

use serde_json::{Map, Value, json};

use super::{Bench, amend, cancel};
use crate::auction::{at, bid, open, with};

#[test]
fn an_amendment_applies_once_in_its_turn_and_whole() {
    let mut bench = Bench::priced(json!({"hold_ms": 100}));
    bench.play(&[
        (bid("x", 5, &[("t", 15.0)]), "cost_within_price, held 30 t"),
        (amend(2, json!({"budget_minor": 90})), "amend wrong_number"),
        (amend(0, json!({"budget_minor": 90})), "amend wrong_number"),
        (amend(1, json!({"budget_minor": 29, "capacities": {"w": 1}})), "amend budget_committed"),
        (amend(1, json!({"budget_minor": 90, "capacities": {"w": -1}})), "amend invalid_capacity"),
        (amend(1, json!({"capacities": {"w": 1, "": 1}})), "amend invalid_id"),
        (amend(1, json!({"capacities": {"w": 999_998}})), "amend too_many_places"),
        (amend(1, json!({"expected_bids": -1})), "amend invalid_sample"),
        (bid("early", 5, &[("w", 10.0)]), "unknown_task"),
        (amend(1, json!({"budget_minor": 30})), "terms 1"),
        (amend(1, json!({"budget_minor": 90})), "amend already_amended"),
        (bid("y", 5, &[("u", 5.0)]), "over_budget"),
        (amend(2, json!({"budget_minor": 1_000, "capacities": {"w": 2}})), "terms 2"),
    ]);
    assert_eq!(bench.last()["capacities"], json!({"w": 2}));
    // The rate stays that of the opening's budget.
    assert_eq!(bench.apply(&bid("z", 5, &[("w", 10.0)])), "cost_within_price, held 20 w");
}

#[test]
fn a_task_is_withdrawn_and_resized_without_touching_its_holds() {
    Bench::priced(json!({"hold_ms": 100})).play(&[
        (amend(1, json!({"budget_minor": 900, "capacities": {"t": 0, "u": 2}})), "terms 1"),
        (bid("a", 5, &[("t", 15.0)]), "no_eligible_edge"),
        (bid("b", 5, &[("t", 15.0), ("u", 6.0)]), "cost_within_price, held 12 u"),
        (bid("c", 5, &[("u", 7.0)]), "cost_within_price, held 14 u"),
        (amend(2, json!({"capacities": {"t": 1, "u": 1}})), "terms 2"),
        (cancel("b"), "cancelled 12 u"),
        (bid("d", 5, &[("u", 7.0)]), "task_taken"),
        (cancel("c"), "cancelled 14 u"),
        (bid("e", 5, &[("u", 7.0)]), "cost_within_price, held 14 u"),
        // `t` has its value of 10 again, and a second place has none.
        (bid("f", 5, &[("t", 9.0)]), "no_eligible_edge"),
        (amend(3, json!({"capacities": {"t": 2}})), "terms 3"),
        (bid("g", 5, &[("t", 9.0)]), "cost_within_price, held 18 t"),
        (bid("h", 5, &[("t", 9.0)]), "task_taken"),
        (bid("i", 5, &[("t", 10.0)]), "cost_within_price, held 20 t"),
    ]);
}

#[test]
fn a_deadline_moves_only_before_it_has_passed_and_within_the_greatest_age() {
    let mut bench = Bench::default();
    bench.policy.max_age_ms = Some(500);
    bench.play(&[
        (open(json!({"closes_at_ms": 100})), "opened"),
        (at(100, amend(1, json!({"closes_at_ms": 200}))), "amend past_deadline"),
        (at(100, amend(1, json!({"expected_bids": 9}))), "amend past_deadline"),
        (at(99, amend(1, json!({"closes_at_ms": 501}))), "amend past_max_age"),
        (at(99, amend(1, json!({"closes_at_ms": 500, "expected_bids": 50}))), "terms 1"),
        (at(300, bid("first", 10, &[("t", 10.0)])), "in_sample, priced 2/1"),
    ]);
    assert_eq!(bench.jump_to(499), "");
    assert_eq!(bench.jump_to(500), "closed deadline 0");
}

#[test]
fn adaptive_prices_a_task_that_comes_free_or_is_added_after_the_last_has_gone() {
    let adaptive =
        json!({"mechanism": "adaptive", "tasks": ["t"], "expected_bids": 8, "budget_minor": 400});
    let reopenings = [
        (json!({"hold_ms": 100}), cancel("x"), "t"),
        (json!({}), amend(1, json!({"capacities": {"new": 1}})), "new"),
    ];
    for (terms, reopening, task) in reopenings {
        let mut bench = Bench::default();
        bench.apply(&open(with(adaptive.clone(), terms)));
        bench.apply(&bid("first", 10, &[("t", 10.0)]));
        assert!(bench.apply(&bid("x", 5, &[("t", 12.0)])).starts_with("cost_within_price"));
        assert_eq!(bench.apply(&bid("y", 5, &[("t", 12.0)])), "task_taken");
        let later = bench.apply(&reopening) + &bench.apply(&bid("z", 5, &[(task, 12.0)]));
        assert!(later.contains("priced") && later.contains("cost_within_price"), "{later}");
    }
}

#[test]
fn adaptive_spreads_the_amended_budget_over_the_amended_horizon() {
    let gamma_after = |terms: Value| {
        let tasks: Vec<_> = (0..40).map(|task| task.to_string()).collect();
        let mut bench = Bench::default();
        bench.apply(&open(json!({"mechanism": "adaptive", "tasks": tasks, "budget_minor": 400,
            "expected_bids": null, "closes_at_ms": 100})));
        for (number, task) in (0..20).zip(&tasks) {
            bench.apply(&at(number, bid(task, 5 + number * 7 % 30, &[(task, 9.0)])));
        }
        assert!(bench.apply(&at(20, amend(1, terms))).starts_with("terms 1, priced"));
        bench.last()["gamma"].as_f64().unwrap()
    };
    let usual = gamma_after(json!({}));
    assert!(gamma_after(json!({"budget_minor": 2_000})) > usual);
    assert!(gamma_after(json!({"closes_at_ms": 1_000})) < usual);
    assert!(gamma_after(json!({"expected_bids": 30})) > usual);
}

#[test]
fn capacities_too_many_for_one_record_follow_in_more_notices() {
    let long = |task: u32| format!("{task:\"<200}");
    let capacities: Map<_, _> = (0..2_000).map(|task| (long(task), json!(2))).collect();
    let mut bench = Bench::priced(json!({}));
    let from = bench.events.len();
    let notices = bench.apply(&amend(1, json!({"budget_minor": 70, "capacities": capacities})));
    assert_eq!(notices, "terms 1, terms 1, terms 1");
    assert!(bench.events.iter().all(|event| event.to_string().len() < 950_000));
    let parts = bench.events[from..].iter().map(|event| event["capacities"].as_object().unwrap());
    assert!(parts.flatten().eq(&capacities));
}
