//! The state machine, as tables of commands and the events that they must cause.

use bidmatch::auction::{Cause, Detail, Engine, Event, MAX_BIDS, Policy, payment_id};
use bidmatch::wire::json;
use serde_json::{Value, json};

/// An engine with a virtual clock. Events come back as short lines.
#[derive(Default)]
struct Bench {
    engine: Engine,
    policy: Policy,
    now_ms: i64,
}

impl Bench {
    /// The auction `a`, priced at 2 for each unit of utility, with `t` valued at 10.
    fn priced(terms: Value) -> Self {
        let mut bench = Self::default();
        assert_eq!(bench.apply(&open(terms)), "0 opened");
        assert_eq!(bench.apply(&bid("first", 10, &[("t", 10.0)])), "1 in_sample, 2 priced 2/1");
        bench
    }

    fn apply(&mut self, command: &Value) -> String {
        let (text, mut lines) = (command.to_string(), Vec::new());
        let (command, time_ms) = json::command(text.as_bytes()).unwrap();
        let cause = Cause {
            time_ms: time_ms.unwrap_or(self.now_ms),
            now_ms: self.now_ms,
            ..Cause::default()
        };
        self.engine.apply(&command, &cause, &self.policy, &mut |event: &Event<'_>| {
            lines.push(line(event))
        });
        lines.join(", ")
    }

    fn jump_to(&mut self, now_ms: i64) -> String {
        let mut lines = Vec::new();
        let mut add = |event: &Event<'_>| lines.push(line(event));
        self.now_ms = now_ms;
        let due: Vec<_> =
            self.engine.due(now_ms).map(|due| due.terms().auction_id.clone()).collect();
        due.iter().for_each(|id| self.engine.close_at_deadline(id, now_ms, &mut add));
        while self.engine.expire_marker(now_ms, &self.policy, &mut add) {}
        lines.join(", ")
    }
}

fn line(event: &Event<'_>) -> String {
    let what = match &event.detail {
        Detail::Opened(_) => "opened".into(),
        Detail::Priced(priced) => format!("priced {}", priced.gamma_exact),
        Detail::Decision(decision) => <&str>::from(decision.reason).into(),
        Detail::Payment(payment) => format!("pay {} for {}", payment.amount_minor, payment.task_id),
        Detail::Closed(closed) => {
            let reason = <&str>::from(closed.reason);
            format!("{reason}: {} spent, {} of {}", closed.spent_minor, closed.matches, closed.bids)
        }
        Detail::Refused(refused) => format!("{} {}", refused.command, <&str>::from(refused.reason)),
    };
    format!("{} {what}", event.sequence.map_or("-".into(), |sequence| sequence.to_string()))
}

pub fn with(mut command: Value, fields: Value) -> Value {
    command.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    command
}

pub fn open(terms: Value) -> Value {
    let usual = json!({"type": "open", "auction_id": "a", "budget_minor": 60, "currency": "USD",
        "tasks": ["t", "u", "v"], "utility_min": 5, "utility_max": 15, "expected_bids": 2});
    with(usual, terms)
}

pub fn bid(bidder_id: &str, cost_minor: i64, edges: &[(&str, f64)]) -> Value {
    let edges: Vec<_> =
        edges.iter().map(|(task, utility)| json!({"task_id": task, "utility": utility})).collect();
    json!({"type": "bid", "auction_id": "a", "bidder_id": bidder_id, "cost_minor": cost_minor, "edges": edges})
}

pub fn at(time_ms: i64, command: Value) -> Value {
    with(command, json!({"timestamp_ms": time_ms}))
}

pub fn close() -> Value {
    json!({"type": "close", "auction_id": "a"})
}

#[test]
fn an_auction_from_before_its_opening_to_after_its_close() {
    let mut bench = Bench::default();
    for (command, events) in [
        (bid("early", 1, &[("t", 10.0)]), "- unknown_auction"),
        (close(), "- close unknown_auction"),
        (open(json!({})), "0 opened"),
        (bid("bad", -1, &[("t", 10.0)]), "1 negative_cost"),
        (bid("b1", 10, &[("t", 10.0)]), "2 in_sample, 3 priced 2/1"),
        (bid("b1", 1, &[("t", 15.0)]), "4 already_bid"),
        (open(json!({"budget_minor": 9_000})), "5 open already_open"),
        (bid("b2", 1, &[("t", 9.0)]), "6 no_eligible_edge"),
        (bid("b3", 23, &[("t", 11.0)]), "7 cost_above_price"),
        (bid("bad", 22, &[("t", 11.0)]), "8 cost_within_price, 9 pay 22 for t"),
        (bid("b5", 1, &[("t", 12.0), ("u", 5.0)]), "10 task_taken"),
        (bid("b6", 0, &[("t", 12.0), ("u", 12.0)]), "11 cost_within_price, 12 pay 24 for u"),
        (bid("b7", 1, &[("v", 7.5)]), "13 over_budget"),
        (bid("b8", 1, &[]), "14 no_eligible_edge"),
        (bid("b9", 14, &[("v", 7.0)]), "15 cost_within_price, 16 pay 14 for v"),
        (close(), "17 requested: 60 spent, 3 of 9"),
        (close(), "- close already_closed"),
        (open(json!({})), "- open already_closed"),
        (bid("late", 1, &[("t", 10.0)]), "- auction_closed"),
    ] {
        assert_eq!(bench.apply(&command), events, "{command}");
    }
}

#[test]
fn a_rejected_bid_changes_nothing() {
    let many: Vec<_> = (0..1_001).map(|_| ("t", 10.0)).collect();
    for (command, reason) in [
        (bid("", 1, &[("t", 10.0)]), "invalid_bidder_id"),
        (bid(&"é".repeat(129), 1, &[("t", 10.0)]), "invalid_bidder_id"),
        (bid("b", i64::MIN, &[("t", 10.0)]), "negative_cost"),
        (bid("b", 10i64.pow(15) + 1, &[("t", 10.0)]), "cost_too_large"),
        (bid("b", 1, &many), "too_many_edges"),
        (bid("b", 1, &[("t", 10.0), ("w", 10.0)]), "unknown_task"),
        (bid("b", 1, &[("t", 10.0), ("u", 10.0), ("t", 11.0)]), "repeated_task"),
        (bid("b", 1, &[("t", 4.9)]), "utility_out_of_range"),
        (bid("b", 1, &[("t", 15.1)]), "utility_out_of_range"),
        (bid("b", 1, &[("t", -1.0)]), "utility_out_of_range"),
        (bid("b", 1, &[("t", 1e300)]), "utility_out_of_range"),
        (at(100, bid("b", 1, &[("t", 10.0)])), "past_deadline"),
    ] {
        let mut bench = Bench::priced(json!({"closes_at_ms": 100}));
        assert_eq!(bench.apply(&command), format!("3 {reason}"));
        let good = at(99, bid("b", 1, &[("u", 0.000_000_4), ("t", 10.0)]));
        assert_eq!(bench.apply(&good), "4 cost_within_price, 5 pay 20 for t", "after {reason}");
    }
}

#[test]
fn a_refused_opening_leaves_its_id_free() {
    let tasks: Vec<_> = (0..50_001).map(|task| task.to_string()).collect();
    for (terms, reason) in [
        (json!({"currency": ""}), "invalid_id"),
        (json!({"market": "m".repeat(257)}), "invalid_id"),
        (json!({"tasks": ["t", ""]}), "invalid_id"),
        (json!({"auction_id": "a".repeat(257)}), "invalid_id"),
        (json!({"budget_minor": -1}), "invalid_amount"),
        (json!({"budget_minor": 10i64.pow(15) + 1}), "invalid_amount"),
        (json!({"max_payment_minor": -1}), "invalid_amount"),
        (json!({"tasks": []}), "invalid_tasks"),
        (json!({"tasks": ["t", "t"]}), "invalid_tasks"),
        (json!({"tasks": tasks}), "too_many_tasks"),
        (json!({"utility_min": 0}), "invalid_utility_range"),
        (json!({"utility_min": 16}), "invalid_utility_range"),
        (json!({"utility_max": null}), "invalid_utility_range"),
        (json!({"expected_bids": null}), "invalid_sample"),
        (json!({"expected_bids": 1_000_001}), "invalid_sample"),
        (json!({"sample_fraction": 1.5}), "invalid_sample"),
        (json!({"sample_size": 1, "sample_ends_at_ms": 5}), "invalid_sample"),
        (json!({"mechanism": "best"}), "unknown_mechanism"),
    ] {
        let mut bench = Bench::default();
        assert_eq!(bench.apply(&open(terms)), format!("- open {reason}"));
        assert_eq!(bench.apply(&open(json!({"tasks": tasks[1..]}))), "0 opened", "after {reason}");
    }
}

#[test]
fn each_way_of_ending_the_sample_ends_it_there() {
    for (terms, sampled) in [
        (json!({"expected_bids": 7}), 3),
        (json!({"expected_bids": 10, "sample_fraction": 0.29}), 2),
        (json!({"expected_bids": 9, "sample_fraction": 1, "seed": -4}), 9),
        (json!({"sample_size": 5}), 5),
        (json!({"sample_size": 0}), 0),
        (json!({"sample_ends_at_ms": 4}), 4),
    ] {
        let mut bench = Bench::default();
        let mut events = bench.apply(&open(terms.clone()));
        for time_ms in 0..10 {
            events += &bench.apply(&at(time_ms, bid(&time_ms.to_string(), 5, &[("t", 10.0)])));
        }
        let (before, after) = events.split_once("priced").unwrap();
        assert_eq!(before.matches("in_sample").count(), sampled, "{terms}");
        assert!(!after.contains("in_sample") && !after.contains("priced"), "{terms}");
    }
}

#[test]
fn the_cap_lowers_the_price_before_it_meets_the_cost() {
    let mut bench = Bench::priced(json!({"max_payment_minor": 15}));
    assert_eq!(bench.apply(&bid("b1", 16, &[("t", 11.0)])), "3 cost_above_price");
    assert_eq!(bench.apply(&bid("b2", 15, &[("t", 11.0)])), "4 cost_within_price, 5 pay 15 for t");
}

#[test]
fn the_earlier_of_deadline_and_age_closes_an_auction() {
    for (max_age_ms, closes_at_ms, reason) in [(500, 100, "deadline"), (90, 500, "max_age")] {
        let policy = Policy { max_age_ms: Some(max_age_ms), ..Policy::default() };
        let mut bench = Bench { policy, now_ms: 10, ..Bench::default() };
        bench.apply(&open(json!({"closes_at_ms": closes_at_ms})));
        assert_eq!(bench.jump_to(99), "");
        assert_eq!(bench.jump_to(100), format!("1 {reason}: 0 spent, 0 of 0"));
        assert_eq!(bench.jump_to(1_000), "");
    }
}

#[test]
fn a_bid_from_the_future_affects_only_its_own_auction() {
    let mut bench = Bench::priced(json!({"closes_at_ms": 100}));
    bench.apply(&open(json!({"auction_id": "b"})));
    bench.apply(&at(i64::MAX, with(bid("b", 1, &[]), json!({"auction_id": "b"}))));
    assert_eq!(bench.apply(&bid("b", 1, &[("t", 10.0)])), "3 cost_within_price, 4 pay 20 for t");
}

#[test]
fn a_copy_of_a_forgotten_opening_brings_no_second_budget() {
    let policy = Policy { marker_retention_ms: 1_000, ..Policy::default() };
    let mut bench = Bench { policy, now_ms: 50, ..Bench::default() };
    bench.apply(&at(20, open(json!({}))));
    assert_eq!(bench.apply(&open(json!({}))), "1 open already_open");
    bench.apply(&close());
    bench.jump_to(1_049);
    assert_eq!(bench.apply(&open(json!({}))), "- open already_closed");
    bench.jump_to(1_050);
    assert_eq!((bench.engine.markers(), bench.engine.footprint()), (0, 0));
    assert_eq!(bench.apply(&at(50, open(json!({})))), "- open too_old");
    assert_eq!(bench.apply(&at(51, open(json!({"auction_id": "b"})))), "0 opened");
}

#[test]
fn a_full_partition_refuses_until_an_auction_closes() {
    let mut bench = Bench::priced(json!({}));
    let other = open(json!({"auction_id": "b"}));
    bench.policy.max_open = 1;
    assert_eq!(bench.apply(&other), "- open too_many_auctions");
    bench.policy = Policy { max_memory_bytes: bench.engine.footprint(), ..Policy::default() };
    assert_eq!(bench.apply(&other), "- open memory_full");
    assert_eq!(bench.apply(&bid("b", 1, &[("t", 10.0)])), "3 memory_full");
    assert_eq!(bench.apply(&close()), "4 requested: 0 spent, 0 of 1");
    bench.policy.max_memory_bytes += 200;
    assert_eq!(bench.apply(&other), "0 opened");
}

#[test]
fn memory_full_names_what_fills_the_partition() {
    let refusal = |bench: &mut Bench, max_memory_bytes| {
        let (text, mut message) = (open(json!({"auction_id": "new"})).to_string(), String::new());
        let (command, _) = json::command(text.as_bytes()).unwrap();
        let policy = Policy { max_memory_bytes, ..Policy::default() };
        let cause = Cause { time_ms: bench.now_ms, ..Cause::default() };
        bench.engine.apply(&command, &cause, &policy, &mut |event: &Event<'_>| {
            if let Detail::Refused(refused) = &event.detail {
                message = refused.message.to_string();
            }
        });
        message
    };
    let mut bench = Bench::default();
    assert!(refusal(&mut bench, 100).contains("this auction alone"));
    let ids = || (0..20).map(|id| json!({"auction_id": id.to_string()}));
    ids().for_each(|id| _ = bench.apply(&open(id)));
    assert!(refusal(&mut bench, 20_000).contains("close auctions"));
    ids().for_each(|id| _ = bench.apply(&with(close(), id)));
    let message = refusal(&mut bench, 4_000);
    assert!(message.contains("20 closed auctions; shorten auctions.marker_retention_ms"));
    bench.jump_to(Policy::default().marker_retention_ms as i64);
    assert_eq!(bench.apply(&open(json!({}))), "0 opened");
    assert!(refusal(&mut bench, 2_000).contains("close auctions"), "the markers are gone");
}

#[test]
fn the_bid_after_the_millionth_is_rejected() {
    let mut bench = Bench::priced(json!({}));
    let mut bid_of = bidmatch::auction::Bid { auction_id: "a".into(), ..Default::default() };
    for number in 2..MAX_BIDS {
        bid_of.bidder_id = number.to_string().into();
        let command = bidmatch::auction::Command::Bid(bid_of.clone());
        bench.engine.apply(&command, &Cause::default(), &bench.policy, &mut |_: &Event<'_>| ());
    }
    assert_eq!(bench.apply(&bid("last", 1, &[])), "1000001 no_eligible_edge");
    assert_eq!(bench.apply(&bid("more", 1, &[])), "1000002 too_many_bids");
}

#[test]
fn a_payment_id_is_the_documented_hash() {
    // printf '\0\0\0\0\0\0\0\2a1w1' | sha256sum
    assert_eq!(payment_id("a1", "w1"), "6b551301ab16f87c9360dcd9d90d1680");
    assert_ne!(payment_id("a1", "w1"), payment_id("a", "1w1"));
}
