//! Holds, as tables of commands and the events that they must cause.

use bidmatch::auction::payment_id;
use serde_json::{Value, json};

use super::{Bench, amend, cancel, confirm};
use crate::auction::{at, bid, close, open, with};

#[test]
fn a_hold_ends_once_and_a_no_show_gives_its_task_and_money_back() {
    let mut bench = Bench::priced(json!({"hold_ms": 100}));
    bench.play(&[
        (bid("x", 5, &[("t", 15.0)]), "cost_within_price, held 30 t"),
        (bid("y", 5, &[("t", 15.0)]), "task_taken"),
        (bid("z", 5, &[("u", 10.0)]), "cost_within_price, held 20 u"),
        (bid("poor", 5, &[("v", 10.0)]), "over_budget"),
        (cancel("x"), "cancelled 30 t"),
        (bid("x", 0, &[("t", 15.0)]), "already_bid"),
        (confirm("x"), "confirm already_released"),
        (cancel("x"), "cancel already_released"),
        (bid("next", 5, &[("t", 14.0)]), "cost_within_price, held 28 t"),
        (confirm("next"), "payment 28 t"),
    ]);
    assert_eq!(bench.last()["payment_id"], payment_id("a", "next"));
    bench.play(&[
        (confirm("next"), "confirm already_paid"),
        (cancel("next"), "cancel already_paid"),
        (confirm("y"), "confirm no_hold"),
        (cancel("nobody"), "cancel no_hold"),
        (with(confirm("z"), json!({"auction_id": "b"})), "confirm unknown_auction"),
    ]);
    let numbered = bench.events.iter().filter_map(|event| event["sequence"].as_u64());
    assert!(numbered.eq(0..bench.events.len() as u64 - 1));
    let mut holds = bench.events.iter().filter(|event| event["type"] == "held");
    assert!(holds.all(|held| held.get("payment_id").is_none()));
}

#[test]
fn where_matches_are_paid_at_once_there_is_nothing_to_resolve() {
    Bench::priced(json!({})).play(&[
        (bid("x", 5, &[("t", 15.0)]), "cost_within_price, payment 30 t"),
        (cancel("x"), "cancel already_paid"),
        (confirm("first"), "confirm no_hold"),
    ]);
}

#[test]
fn only_the_clock_expires_a_hold() {
    for (on_expiry, end, later) in
        [("release", "expired 30 t", "already_released"), ("pay", "payment 30 t", "already_paid")]
    {
        let mut bench = Bench::priced(json!({"hold_ms": 100, "on_expiry": on_expiry}));
        bench.apply(&at(7, bid("x", 5, &[("t", 15.0)])));
        assert_eq!(bench.last()["expires_at_ms"], 107);
        bench.apply(&at(8, bid("y", 5, &[("u", 10.0)])));
        bench.play(&[
            (at(9_000, bid("late", 5, &[("t", 15.0)])), "task_taken"),
            (at(9_000, confirm("y")), "payment 20 u"),
        ]);
        assert_eq!(bench.jump_to(106), "");
        assert_eq!(bench.jump_to(500), end);
        assert_eq!(bench.last()["timestamp_ms"], 107);
        assert_eq!(bench.apply(&confirm("x")), format!("confirm {later}"));
    }
}

#[test]
fn a_timer_that_is_set_after_a_mark_is_not_due_by_it() {
    let mut bench = Bench::priced(json!({"hold_ms": 100}));
    bench.apply(&at(50, bid("x", 5, &[("t", 15.0)])));
    let mark = bench.engine.mark();
    bench.apply(&at(0, bid("y", 5, &[("u", 10.0)])));
    bench.apply(&amend(1, json!({"closes_at_ms": 120})));
    let due = |mark| -> Vec<_> { bench.engine.timers(999, mark).map(|due| due.at_ms).collect() };
    assert_eq!((due(mark), due(bench.engine.mark())), (vec![150], vec![100, 120, 150]));
}

#[test]
fn closing_stops_the_bidding_and_closed_follows_the_last_hold() {
    for (by_clock, reason) in [(false, "requested"), (true, "deadline")] {
        let mut bench = Bench::priced(json!({"hold_ms": 100, "closes_at_ms": 50}));
        bench.apply(&bid("x", 5, &[("t", 15.0)]));
        bench.apply(&bid("y", 5, &[("u", 10.0)]));
        let stopped = if by_clock { bench.jump_to(50) } else { bench.apply(&close()) };
        assert_eq!(stopped, format!("closing {reason} 2"));
        bench.play(&[
            (bid("late", 1, &[("v", 5.0)]), "auction_closed"),
            (close(), "close already_closed"),
            (open(json!({})), "open already_closed"),
            (amend(1, json!({"closes_at_ms": 900})), "amend already_closed"),
            (confirm("y"), "payment 20 u"),
        ]);
        assert_eq!(bench.jump_to(100), format!("expired 30 t, closed {reason} 20"));
        let closed = bench.last();
        assert_eq!((&closed["matches"], &closed["utility"]), (&json!(1), &json!(10.0)));
        assert_eq!(closed["sequence"], bench.events.len() - 1);
        assert_eq!(bench.apply(&confirm("x")), "confirm already_closed");
    }
}

#[test]
fn a_full_partition_still_resolves_its_holds() {
    let mut bench = Bench::priced(json!({"hold_ms": 100}));
    bench.apply(&bid("x", 5, &[("t", 15.0)]));
    bench.apply(&bid("y", 5, &[("u", 10.0)]));
    let before = bench.engine.footprint();
    bench.policy.max_memory_bytes = 0;
    bench.play(&[
        (bid("z", 1, &[("v", 5.0)]), "memory_full"),
        (amend(1, json!({"capacities": {"new": 1}})), "amend memory_full"),
        (confirm("x"), "payment 30 t"),
        (cancel("y"), "cancelled 20 u"),
    ]);
    assert!(bench.engine.footprint() < before);
}

#[test]
fn a_bad_opening_is_refused_with_its_fix_and_opens_nothing() {
    for (terms, reason, fix) in [
        (json!({"hold_ms": 0}), "invalid_hold", "1 or more"),
        (json!({"hold_ms": -5}), "invalid_hold", "1 or more"),
        (json!({"on_expiry": "pay"}), "invalid_hold", "give hold_ms"),
        (json!({"hold_ms": 5, "on_expiry": "keep"}), "invalid_hold", "release or pay"),
        (json!({"capacities": {"x": 2}}), "invalid_tasks", "list it there"),
        (json!({"capacities": {"t": -1}}), "invalid_capacity", "from 0 to 1000000"),
        (json!({"capacities": {"t": 999_999}}), "too_many_places", "add up to 1000001"),
        (json!({"min_payment_minor": -1}), "invalid_amount", "from 0"),
        (json!({"min_payment_minor": 9, "max_payment_minor": 8}), "invalid_amount", "lower it"),
    ] {
        let mut bench = Bench::default();
        assert_eq!(bench.apply(&open(terms)), format!("open {reason}"));
        assert!(bench.last()["message"].as_str().unwrap().contains(fix), "{}", bench.last());
        assert_eq!(bench.apply(&open(json!({"hold_ms": i64::MAX}))), "opened, terms 0");
    }
}

#[test]
fn during_an_upgrade_nothing_new_begins_and_what_has_begun_goes_on() {
    let mut plain = Bench::priced(json!({}));
    plain.upgrading = true;
    plain.play(&[
        (open(json!({"auction_id": "b", "hold_ms": 5})), "open unknown_mechanism"),
        (amend(1, json!({"budget_minor": 90})), "amend unknown_mechanism"),
        (confirm("first"), "confirm unknown_mechanism"),
    ]);
    assert!(plain.last()["message"].as_str().unwrap().contains("service.upgrade_from"));

    let mut begun = Bench::priced(json!({"hold_ms": 100}));
    begun.upgrading = true;
    begun.play(&[
        (bid("x", 5, &[("t", 15.0)]), "cost_within_price, held 30 t"),
        (confirm("x"), "payment 30 t"),
    ]);
}

/// Every second bidder claims this cost and walks away, and the others ask 10 to 39.
fn offers_beside_no_shows(claimed_minor: i64) -> Vec<Value> {
    let tasks: Vec<_> = (0..60).map(|task| task.to_string()).collect();
    let mut bench = Bench::default();
    bench.apply(&open(json!({"mechanism": "adaptive", "hold_ms": 9, "tasks": tasks,
        "expected_bids": 60, "sample_size": 6, "budget_minor": 600})));
    for (number, task) in (0..).zip(&tasks) {
        let walks = number > 6 && number % 2 == 0;
        bench.apply(&bid(
            task,
            if walks { claimed_minor } else { 10 + number * 7 % 30 },
            &[(task, 9.0)],
        ));
        bench.apply(&if walks { cancel(task) } else { confirm(task) });
    }
    let paid = bench.events.iter().filter(|event| event["type"] == "payment");
    paid.map(|payment| payment["amount_minor"].clone()).collect()
}

#[test]
fn a_released_bid_is_no_evidence_of_a_low_cost() {
    let offers = offers_beside_no_shows(0);
    assert!(offers.len() > 10, "{offers:?}");
    assert_eq!(offers, offers_beside_no_shows(9));
}
