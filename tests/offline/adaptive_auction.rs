//! `adaptive` in the state machine: its openings, and restoring it.

use bidmatch::auction::{
    Auction, Bid, BidEdge, Cause, Change, Command, Detail, Effects, Engine, Event, Open, Policy,
    Terms,
};
use bidmatch::mechanism::{Horizon, Mechanism, SampleEnd};
use bidmatch::wire::json;
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::mechanism_markets::{Market, awkward, seeded};

#[test]
fn an_opening_needs_a_count_or_a_deadline_and_keeps_a_sample_that_it_states() {
    let cases = [
        (json!({"expected_bids": 1000}), json!({"sample_size": 10, "utility_min": null})),
        (json!({"closes_at_ms": 5000}), json!({"sample_size": 3, "truthful": true})),
        (json!({"expected_bids": 0, "closes_at_ms": 5000}), json!({"sample_size": 3})),
        (json!({"expected_bids": 1000, "seed": 7}), json!({"sample_size": 10})),
        (json!({"expected_bids": 1000, "sample_fraction": 0.2}), json!({"sample_size": 200})),
        (json!({"expected_bids": 1000, "sample_size": 0}), json!({"sample_size": 0})),
        (json!({"closes_at_ms": 5000, "sample_ends_at_ms": 9}), json!({"sample_ends_at_ms": 9})),
        (json!({"expected_bids": 9, "utility_max": 2}), json!({"utility_min": 0.000_001})),
        (json!({}), json!({"reason": "invalid_sample"})),
        (json!({"sample_size": 5}), json!({"reason": "invalid_sample"})),
        (json!({"expected_bids": 0}), json!({"reason": "invalid_sample"})),
        (json!({"expected_bids": 9, "utility_min": 0}), json!({"reason": "invalid_utility_range"})),
        (
            json!({"expected_bids": 9, "mechanism": "on"}),
            json!({"reason": "invalid_utility_range"}),
        ),
    ];
    for (fields, expected) in cases {
        let event = &answers(&fields, &[])[0];
        for (name, value) in expected.as_object().unwrap() {
            assert_eq!(&event[name], value, "{fields} gave {event}");
        }
    }
    let message = answers(&json!({}), &[])[0]["message"].to_string();
    assert!(message.contains("expected_bids") && message.contains("closes_at_ms"), "{message}");
}

#[test]
fn a_utility_range_is_enforced_only_if_given() {
    let reason = |fields: Value| answers(&fields, &[1e9])[1]["reason"].clone();
    assert_eq!(reason(json!({"expected_bids": 9})), "in_sample");
    let ranged = json!({"expected_bids": 9, "utility_min": 1, "utility_max": 2});
    assert_eq!(reason(ranged), "utility_out_of_range");
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_restore_at_any_point_changes_no_later_event(
        market in prop_oneof![3 => awkward(Mechanism::Adaptive, 40), 1 => awkward(Mechanism::On, 100)],
        spare in 0..50usize,
    ) {
        check_restores(&market, spare);
    }
}

/// These are long enough for the history to fill, slide and grow.
#[test]
fn a_restore_needs_only_the_latest_observations() {
    let counted = Market::ordinary(40_000, 150, 1_200, 1);
    let mut timed = Market::ordinary(20_000, 80, 600, 2).timed(60_000);
    timed.arrivals.chunks_mut(7).for_each(<[_]>::reverse);
    for (market, spare) in [(&counted, 0), (&timed, 0), (&timed, 100)] {
        let store = check_restores(market, spare);
        assert!(store.observations.len() < 400 + spare, "{}", store.observations.len());
    }
}

#[test]
fn a_bid_adds_few_stored_bytes() {
    let (mut engine, mut store) =
        (Engine::default(), Store { spare: usize::MAX, ..Store::default() });
    for (command, cause) in commands(&Market::ordinary(30_000, 200, 1_000, 1)) {
        engine.apply(&command, &cause, &Policy::default(), &mut store);
    }
    let bytes: usize = store.ledger.iter().chain(&store.observations).map(Vec::len).sum();
    assert!(bytes < 50 * 1_000, "{bytes}");
}

/// One auction's changes as the state topic holds them, and its events.
#[derive(Default)]
struct Store {
    ledger: Vec<Vec<u8>>,
    observations: Vec<Vec<u8>>,
    /// How many observations outlive their need, as they do when whole pieces are deleted.
    spare: usize,
    turned_away: u64,
    events: Vec<String>,
}

impl Effects for Store {
    fn event(&mut self, event: &Event<'_>, _: Option<&Terms>) {
        assert!(!matches!(event.detail, Detail::Refused(_)), "{event:?}");
        self.events.push(serde_json::to_string(event).unwrap());
    }

    fn change(&mut self, _: u64, change: Change<'_>) {
        match change {
            Change::Entry(entry) => self.ledger.push(postcard::to_stdvec(entry).unwrap()),
            Change::Observed(kept) => self.observations.push(postcard::to_stdvec(&kept).unwrap()),
            Change::Forgot { keep } => {
                let surplus =
                    self.observations.len().saturating_sub(keep.saturating_add(self.spare));
                self.observations.drain(..surplus);
            }
            Change::TurnedAway(count) => self.turned_away = count,
            Change::Closed(_) | Change::Expired => panic!("the auction stays open"),
        }
    }
}

impl Store {
    /// Like the service, it then forgets what the restored auction says it does not need.
    fn restore(&mut self, engine: &Engine) -> Engine {
        let ledger = self.ledger.iter().map(|bytes| Ok(postcard::from_bytes(bytes).unwrap()));
        let kept = self.observations.iter().map(|bytes| Ok(postcard::from_bytes(bytes).unwrap()));
        let auction = Auction::restore(0, ledger, kept, self.turned_away).unwrap();
        if let Some(keep) = auction.mechanism().observations_needed() {
            self.change(0, Change::Forgot { keep });
        }
        Engine::restore(engine.progress(), [auction], []).unwrap()
    }
}

/// Runs a market undisturbed, and beside it with a restore after every command.
fn check_restores(market: &Market, spare: usize) -> Store {
    let (mut steady, mut steady_store) = (Engine::default(), Store { spare, ..Store::default() });
    let (mut shaken, mut shaken_store) = (Engine::default(), Store { spare, ..Store::default() });
    let state = |engine: &Engine| {
        let auction = engine.get("a").unwrap().mechanism();
        let prices = auction.prices().map(|(gamma, values)| (gamma, values.to_vec()));
        (engine.footprint(), auction.observations_needed(), prices)
    };
    for (command, cause) in commands(market) {
        steady.apply(&command, &cause, &Policy::default(), &mut steady_store);
        shaken.apply(&command, &cause, &Policy::default(), &mut shaken_store);
        assert_eq!(
            std::mem::take(&mut shaken_store.events),
            std::mem::take(&mut steady_store.events)
        );
        shaken = shaken_store.restore(&shaken);
        assert_eq!(state(&shaken), state(&steady));
    }
    assert_eq!(shaken_store.ledger, steady_store.ledger);
    steady_store
}

fn commands(market: &Market) -> impl Iterator<Item = (Command<'static>, Cause<'static>)> {
    let (rules, at) = (&market.rules, |time_ms| Cause { time_ms, ..Cause::default() });
    let mut open = Open {
        auction_id: "a".into(),
        budget_minor: rules.budget.minor() as i64,
        currency: "USD".into(),
        tasks: (0..rules.tasks).map(|task| task.to_string().into()).collect(),
        utility_min: Some(rules.utilities().min().to_f64()),
        utility_max: Some(rules.utilities().max().to_f64()),
        mechanism: Some(rules.mechanism.to_string().into()),
        max_payment_minor: rules.max_payment.map(|cap| cap.minor() as i64),
        ..Open::default()
    };
    match rules.sample_end {
        SampleEnd::Count(size) => open.sample_size = Some(size.into()),
        SampleEnd::Time(end_ms) => open.sample_ends_at_ms = Some(end_ms),
    }
    let mut opened_at_ms = 0;
    match rules.horizon.unwrap() {
        Horizon::Bids(expected) => open.expected_bids = Some(expected.max(1).into()),
        Horizon::Time { from_ms, until_ms } => {
            (opened_at_ms, open.closes_at_ms) = (from_ms, Some(until_ms))
        }
    }
    let bids = market.arrivals.iter().enumerate().map(move |(bidder, arrival)| {
        let edges = arrival.edges.iter().map(|edge| BidEdge {
            task_id: edge.task.to_string().into(),
            utility: edge.utility.to_f64(),
        });
        let bid = Bid {
            auction_id: "a".into(),
            bidder_id: bidder.to_string().into(),
            cost_minor: arrival.cost.minor() as i64,
            edges: edges.collect(),
        };
        (Command::Bid(bid), at(arrival.time_ms))
    });
    [(Command::Open(Box::new(open)), at(opened_at_ms))].into_iter().chain(bids)
}

/// The events of an opening with these further fields, and of a bid with each utility, where
/// `adaptive` is the operator's default.
fn answers(fields: &Value, utilities: &[f64]) -> Vec<Value> {
    let mut open = json!({"type": "open", "auction_id": "a", "budget_minor": 100, "currency": "USD", "tasks": ["t"]});
    open.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    let bids = utilities.iter().map(|utility| {
        let edges = json!([{"task_id": "t", "utility": utility}]);
        json!({"type": "bid", "auction_id": "a", "bidder_id": "b", "cost_minor": 1, "edges": edges})
    });
    let policy = Policy { default_mechanism: Mechanism::Adaptive, ..Policy::default() };
    let (mut engine, mut events) = (Engine::default(), Vec::new());
    for line in [open].into_iter().chain(bids).map(|command| command.to_string()) {
        let (command, _) = json::command(line.as_bytes()).unwrap();
        engine.apply(&command, &Cause::default(), &policy, &mut |event: &Event<'_>| {
            events.push(serde_json::to_value(event).unwrap());
        });
    }
    events
}
