//! `bidmatch::auction`.

use std::borrow::Cow;

use bidmatch::auction::{
    Auction, Bid, BidEdge, Cause, Change, Close, CloseReason, Closed, Command, Damaged, Decision,
    Detail, Effects, Engine, Entry, Event, MAX_BIDS, MAX_EDGES, MAX_ID_BYTES, MAX_TASKS, Marker,
    Observation, Open, Opened, Outcome, Payment, Policy, Position, Priced, Progress, Reason,
    Refusal, Refused, Terms, Winner, is_id, payment_id,
};
use bidmatch::mechanism::Mechanism;
use serde_json::{Value, json};

use super::mechanism::{money, rules, utility};

/// A caller's own store, with only the two methods that the trait was released with.
#[derive(Default)]
struct Store {
    events: Vec<Value>,
    changes: Vec<&'static str>,
    ledger: Vec<String>,
    observations: Vec<String>,
    turned_away: u64,
    marker: Option<(u64, Marker)>,
}

impl Effects for Store {
    fn event(&mut self, event: &Event<'_>, _: Option<&Terms>) {
        let kind = match &event.detail {
            Detail::Opened(_) => "opened",
            Detail::Priced(_) => "priced",
            Detail::Decision(_) => "decision",
            Detail::Payment(_) => "payment",
            Detail::Closed(_) => "closed",
            Detail::Refused(_) => "refused",
        };
        let event = json!(event);
        assert_eq!(event["type"], kind);
        self.events.push(event);
    }

    fn change(&mut self, auction: u64, change: Change<'_>) {
        self.changes.push(match change {
            Change::Entry(entry) => {
                self.ledger.push(json!(entry).to_string());
                match entry {
                    Entry::Opened { terms: _, tasks: _ } => "opened",
                    Entry::Priced(_) => "priced",
                    Entry::Bid { bidder_id: _, award: _ } => "bid",
                }
            }
            Change::Observed(observation) => {
                self.observations.push(json!(observation).to_string());
                "observed"
            }
            Change::Forgot { keep: _ } => "forgot",
            Change::TurnedAway(count) => {
                self.turned_away = count;
                "turned away"
            }
            Change::Closed(marker) => {
                self.marker = Some((auction, marker.clone()));
                "closed"
            }
            Change::Expired => "expired",
        });
    }
}

pub fn policy() -> Policy {
    Policy {
        default_mechanism: Mechanism::On,
        max_age_ms: None,
        marker_retention_ms: 2_592_000_000,
        max_open: 100_000,
        max_memory_bytes: 268_435_456,
    }
}

fn position() -> Position<'static> {
    Position { topic: "bids".into(), partition: 2, offset: 3 }
}

fn open() -> Command<'static> {
    Command::Open(Box::new(Open {
        auction_id: "a".into(),
        budget_minor: 60,
        currency: "USD".into(),
        tasks: vec!["t".into()],
        utility_min: Some(5.0),
        utility_max: Some(15.0),
        mechanism: None,
        expected_bids: Some(2),
        sample_fraction: None,
        seed: None,
        sample_size: None,
        sample_ends_at_ms: None,
        closes_at_ms: Some(900),
        max_payment_minor: None,
        market: None,
    }))
}

fn bid(bidder_id: &str, cost_minor: i64, utility: f64) -> Command<'_> {
    let edges = vec![BidEdge { task_id: "t".into(), utility }];
    Command::Bid(Bid { auction_id: "a".into(), bidder_id: bidder_id.into(), cost_minor, edges })
}

fn apply(engine: &mut Engine, store: &mut Store, command: &Command<'_>) {
    let auction_id = match command {
        Command::Open(open) => &open.auction_id,
        Command::Bid(bid) => &bid.auction_id,
        Command::Close(close) => &close.auction_id,
    };
    assert_eq!(command.auction_id(), auction_id);
    let cause = Cause { position: position(), time_ms: 100, now_ms: 200 };
    engine.apply(command, &cause, &policy(), store);
}

/// An open auction with one winner, whose opening was sent twice.
fn played() -> (Engine, Store) {
    let (mut engine, mut store) = (Engine::default(), Store::default());
    for command in [open(), bid("x", 10, 10.0), bid("y", 20, 11.0), open()] {
        apply(&mut engine, &mut store, &command);
    }
    (engine, store)
}

#[test]
fn an_auction_gives_the_same_events_and_changes() {
    let (mut engine, mut store) = played();
    apply(&mut engine, &mut store, &Command::Close(Close { auction_id: "a".into() }));
    let opened = Opened {
        mechanism: Mechanism::On,
        truthful: true,
        budget_minor: 60,
        currency: "USD".into(),
        task_count: 1,
        utility_min: Some(5.0),
        utility_max: Some(15.0),
        expected_bids: Some(2),
        sample_size: Some(1),
        sample_ends_at_ms: None,
        closes_at_ms: Some(900),
        max_payment_minor: None,
        market: None,
    };
    let details = [
        Detail::Opened(Box::new(opened)),
        Detail::Decision(Decision {
            bidder_id: "x".into(),
            outcome: Outcome::Sampled,
            reason: Reason::InSample,
            task_id: None,
            utility: None,
        }),
        Detail::Priced(Priced { gamma: 2.0, gamma_exact: "2/1".into(), bids: 1, valued_tasks: 1 }),
        Detail::Decision(Decision {
            bidder_id: "y".into(),
            outcome: Outcome::Matched,
            reason: Reason::CostWithinPrice,
            task_id: Some("t".into()),
            utility: Some(11.0),
        }),
        Detail::Payment(Payment {
            payment_id: "fe2b1bbaa2da381183f7354851274c8f".into(),
            bidder_id: "y".into(),
            task_id: "t".into(),
            amount_minor: 22,
            currency: "USD".into(),
        }),
        Detail::Refused(Refused {
            command: "open".into(),
            reason: Refusal::AlreadyOpen,
            message: "this auction is open and keeps its first terms; use a new id".into(),
        }),
        Detail::Closed(Closed {
            reason: CloseReason::Requested,
            spent_minor: 22,
            utility: 11.0,
            bids: 2,
            matches: 1,
        }),
    ];
    let expected = details.into_iter().zip(0..).map(|(detail, sequence)| {
        let (auction_id, sequence) = (Cow::from("a"), Some(sequence));
        json!(Event { auction_id, sequence, detail, timestamp_ms: 100, input: position() })
    });
    assert_eq!(store.events, expected.collect::<Vec<_>>());
    assert_eq!(
        store.changes,
        ["opened", "observed", "bid", "priced", "forgot", "bid", "turned away", "closed"]
    );
}

#[test]
fn an_auction_is_rebuilt_from_a_callers_own_store() {
    let (engine, store) = played();
    let ledger = store.ledger.iter().map(|text| Ok(serde_json::from_str(text).unwrap()));
    let observations = store
        .observations
        .iter()
        .map(|text| Ok(serde_json::from_str::<Observation>(text).unwrap()));
    let auction = Auction::restore(0, ledger, observations, store.turned_away).unwrap();
    let progress = Progress { next_auction: 1, forgotten_until_ms: None };
    let restored = Engine::restore(progress, [auction], []).unwrap();
    let terms = Terms {
        auction_id: "a".into(),
        rules: rules(),
        currency: "USD".into(),
        market: None,
        expected_bids: Some(2),
        opened_at_ms: 100,
        opened_by: position(),
        deadline: Some((900, CloseReason::Deadline)),
    };
    let winner = Winner { bidder_id: "y", task_id: "t", utility: utility(11.0), amount: money(22) };
    assert_eq!(restored.footprint(), engine.footprint());
    for engine in [engine, restored] {
        let auction = engine.get("a").unwrap();
        assert_eq!((engine.progress(), engine.auctions().len()), (progress, 1));
        assert_eq!((auction.number(), auction.terms()), (0, &terms));
        assert!(auction.tasks().eq(["t"]) && auction.winners().eq([winner]));
        assert_eq!((auction.spent_minor(), auction.utility().to_f64()), (22, 11.0));
        assert_eq!(auction.mechanism().remaining(), money(38));
    }
    assert_eq!(terms.opened().sample_size, Some(1));
    let unreadable = Auction::restore(0, [Err(Damaged("torn"))], [], 0);
    assert_eq!(unreadable.unwrap_err(), Damaged("torn"));
}

#[test]
fn a_deadline_closes_an_auction_and_its_marker_expires() {
    let (mut engine, mut store) = played();
    assert_eq!([899, 900].map(|time_ms| engine.due(time_ms).count()), [0, 1]);
    engine.close_at_deadline("a", 1_000, &mut store);
    let marker = Marker { auction_id: "a".into(), until_ms: 900, since_ms: 1_000 };
    assert_eq!(store.marker, Some((0, marker)));

    let mut engine = Engine::restore(engine.progress(), [], store.marker.take()).unwrap();
    assert_eq!((engine.is_closed("a"), engine.markers()), (true, 1));
    let expired = [2_592_000_999, 2_592_001_000]
        .map(|now_ms| engine.expire_marker(now_ms, &policy(), &mut store));
    assert_eq!((expired, store.changes.last()), ([false, true], Some(&"expired")));
    assert_eq!(engine.progress(), Progress { next_auction: 1, forgotten_until_ms: Some(900) });
}

#[test]
fn limits_and_ids_are_the_same() {
    assert_eq!((MAX_ID_BYTES, MAX_TASKS, MAX_EDGES, MAX_BIDS), (256, 50_000, 1_000, 1_000_000u32));
    assert_eq!([0, 256, 257].map(|bytes| is_id(&"x".repeat(bytes))), [false, true, false]);
    assert_eq!(payment_id("closed", "w2"), "ab23fcdf47d006b24185493d19ab2400");
    assert_eq!(position().borrowed().owned().to_string(), "bids[2]@3");
}
