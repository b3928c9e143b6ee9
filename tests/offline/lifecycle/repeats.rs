//! What an auction can say of a command that it has carried out before.

use bidmatch::auction::{Cause, Engine, Policy, ReleaseReason, Setup, Standing};
use bidmatch::wire::json;
use serde_json::{Value, json};

use super::store::Store;
use super::{amend, cancel, confirm};
use crate::auction::{bid, open, with};

/// The engine that took these commands, and one restored from its state.
fn engines(commands: &[Value]) -> [Engine; 2] {
    let (mut engine, mut store, policy) = (Engine::default(), Store::default(), Policy::default());
    for command in commands.iter().map(Value::to_string) {
        let (input, _) = json::input(command.as_bytes()).unwrap();
        let cause = Cause { time_ms: 7, now_ms: 7, ..Cause::default() };
        engine.execute(&input, &cause, Setup::latest(&policy), &mut store);
    }
    assert!(store.events.iter().all(|event| event["type"] != "refused"), "{:?}", store.events);
    [engine, store.restore()]
}

fn has_applied(engine: &Engine, command: &Value) -> bool {
    let text = command.to_string();
    let (input, _) = json::input(text.as_bytes()).unwrap();
    engine.get("a").unwrap().has_applied(&input, &Policy::default())
}

#[test]
fn an_opening_or_amendment_is_known_again_only_with_every_value_the_same() {
    let first = json!({"budget_minor": 90, "capacities": {"w": 2, "t": 3}});
    let second = json!({"closes_at_ms": 900, "expected_bids": 50});
    let amendments = [amend(1, first.clone()), amend(2, second.clone())];
    let extras = json!({"hold_ms": 100, "capacities": {"t": 2}, "min_payment_minor": 3});
    for (opening, amended) in [(json!({}), 0), (json!({}), 2), (extras.clone(), 0), (extras, 2)] {
        let applied = [&[open(opening)], &amendments[..amended]].concat();
        let mut tasks = applied[0]["tasks"].as_array().unwrap().clone();
        tasks.reverse();
        let other_openings = [
            json!({"budget_minor": 90}),
            json!({"currency": "XTS"}),
            json!({"tasks": tasks}),
            json!({"tasks": ["t"]}),
            json!({"closes_at_ms": 900}),
            json!({"hold_ms": 101}),
            json!({"on_expiry": "pay"}),
            json!({"min_payment_minor": 4}),
            json!({"capacities": {"t": 3}}),
        ];
        let others = [
            amend(1, json!({"budget_minor": 90})),
            with(amendments[0].clone(), json!({"budget_minor": 91})),
            with(amendments[0].clone(), json!({"capacities": {"w": 2, "t": 4}})),
            with(amendments[1].clone(), json!({"closes_at_ms": 901})),
            with(amendments[1].clone(), json!({"expected_bids": 51})),
            amend(2, first.clone()),
            amend(3, second.clone()),
            amend(0, json!({})),
        ];
        for engine in engines(&applied) {
            applied.iter().for_each(|command| assert!(has_applied(&engine, command), "{command}"));
            let openings = other_openings.iter().map(|it| with(applied[0].clone(), it.clone()));
            for command in openings.chain(others.clone()).chain(amendments[amended..].to_vec()) {
                assert!(!has_applied(&engine, &command), "{command}");
            }
        }
    }
}

#[test]
fn a_win_keeps_its_task_and_price_however_its_hold_ends() {
    let bids = [
        bid("first", 10, &[("t", 10.0)]),
        bid("x", 5, &[("u", 6.0)]),
        bid("dear", 50, &[("v", 7.0)]),
        bid("y", 5, &[("v", 7.0)]),
    ];
    let ends = [confirm("y"), cancel("x"), bid("z", 5, &[("u", 8.0)])];
    let released = Standing::Released(ReleaseReason::Cancelled);
    for (terms, ends, expires_at_ms, x, z) in [
        (json!({}), &[][..], None, Standing::Paid, None),
        (json!({"hold_ms": 100}), &ends, Some(107), released, Some(("u", 16, Standing::Held))),
    ] {
        for engine in engines(&[&[open(terms)], &bids[..], ends].concat()) {
            let auction = engine.get("a").unwrap();
            let won = |bidder| {
                let win = auction.win(bidder)?;
                assert_eq!(win.expires_at_ms, expires_at_ms);
                Some((win.task_id, win.amount.minor(), win.standing))
            };
            assert_eq!(
                ["first", "x", "dear", "y", "z"].map(won),
                [None, Some(("u", 12, x)), None, Some(("v", 14, Standing::Paid)), z]
            );
            assert!(auction.has_bid("dear") && !auction.has_bid("nobody"));
        }
    }
}
