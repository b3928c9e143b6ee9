//! `run`, `backtest` and tables with holds and capacities, as a user calls them.

use serde_json::{Value, json};

use super::{confirm, line};
use crate::auction::{at, bid, open};
use crate::cli::{Ran, bidmatch};

const EXAMPLE: &str = include_str!("../../../examples/holds.jsonl");
const TABLE: &str = "bidder_id,cost,task_id,utility,Capacity\n\
                     a,1,t,8,3\nb,1,t,7,\nc,1,t,6,3.0\nd,1,t,5,3\ne,1,u,4,\nf,1,v,9,0\n";

fn call(arguments: &str, text: &str) -> Ran {
    bidmatch(arguments, &[("a", text.as_bytes())])
}

#[test]
fn the_docs_show_what_the_example_gives() {
    let ran = bidmatch("run holds.jsonl", &[("holds.jsonl", EXAMPLE.as_bytes())]).succeeded();
    let page = include_str!("../../../docs/lifecycle.md");
    let shown = page.lines().filter(|line| line.starts_with(r#"{"sequence""#));
    let shown: Vec<Value> = shown.map(|line| serde_json::from_str(line).unwrap()).collect();
    let shortened = ran.out.lines().map(|line| {
        let mut event: Value = serde_json::from_str(line).unwrap();
        let fields = event.as_object_mut().unwrap();
        fields.retain(|name, _| !["auction_id", "timestamp_ms", "input"].contains(&&**name));
        event
    });
    assert_eq!(shown, shortened.collect::<Vec<_>>());
    assert!(
        ran.err.contains("38.00  90.00 USD") && ran.err.contains("Holds: 4, of which 2"),
        "{}",
        ran.err
    );
}

#[test]
fn run_takes_the_times_of_its_file_as_the_clock() {
    let commands = [
        open(json!({"hold_ms": 100, "closes_at_ms": 250})),
        bid("first", 10, &[("t", 10.0)]),
        bid("x", 5, &[("t", 15.0)]),
        at(100, confirm("x")),
        at(200, bid("y", 5, &[("t", 14.0)])),
        at(299, confirm("y")),
    ];
    let ran = call("run a", &commands.map(|command| format!("{command}\n")).concat()).succeeded();
    let events = ran.out.lines().skip(6).map(|event| line(&serde_json::from_str(event).unwrap()));
    assert_eq!(
        events.collect::<Vec<_>>().join(", "),
        "expired 30 t, confirm already_released, cost_within_price, held 28 t, \
         closing deadline 1, payment 28 t, closed deadline 28"
    );
}

#[test]
fn a_table_gives_capacities_and_every_yardstick_respects_them() {
    let terms = call("run a --budget 900", TABLE).succeeded().events("terms");
    assert_eq!(terms[0]["capacities"], json!({"t": 3, "v": 0}));
    let report = call("backtest a --budget 900 --json", TABLE).succeeded().out;
    let report: Value = serde_json::from_str(&report).unwrap();
    assert!((report["optimum"]["utility"].as_f64().unwrap() - 25.0).abs() < 1e-6, "{report}");
    for row in report["rows"].as_array().unwrap() {
        let (name, best) = (row["name"].as_str().unwrap(), row["utility"]["max"].as_f64().unwrap());
        assert!(best <= 25.0, "{row}");
        assert!(!["THRESHOLD", "first-come pay-as-bid"].contains(&name) || best == 25.0, "{row}");
        assert!(name != "SAMPLEANDPRICE" || best > 12.0, "{row}");
    }
    for (cell, fix) in [("2", "capacity 3 in row 2"), ("1.5", "whole number"), ("-1", "negative")] {
        call("run a --budget 900", &format!("{TABLE}g,1,t,5,{cell}\n")).refused(fix);
    }
}

#[test]
fn a_backtest_says_what_it_leaves_out() {
    let report = call("backtest a --orders 2", EXAMPLE).succeeded().out.replace('\n', " ");
    assert!(
        report.contains("cancellations left out: 5") && report.contains("Every hold"),
        "{report}"
    );
}

#[test]
fn the_demo_gives_a_no_shows_task_to_someone_else() {
    let out = bidmatch("demo", &[]).succeeded().out;
    let story = out.split_once("worker-1  does not turn up").unwrap().1;
    assert!(story.contains("matched: visit") && story.contains("worker-3  does the work"), "{out}");
}
