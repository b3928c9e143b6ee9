//! What people see: winners as a table or as CSV, and text that stays text.

use serde_json::{Value, json};
use textwrap::core::display_width;

use crate::cli::{AUCTION, Ran, bidmatch};

fn run(lines: &str, arguments: &str) -> Ran {
    bidmatch(arguments, &[("a", lines.as_bytes())])
}

/// The example, with another id in the place of `old`.
fn renamed(old: &str, new: &str) -> String {
    AUCTION.replace(&format!("\"{old}\""), &json!(new).to_string())
}

#[test]
fn winners_are_printed_as_a_table_with_amounts_in_their_currency() {
    let table = "\
auction      bidder  task        paid
storefronts  w4      north  18.00 USD
storefronts  w6      south  13.00 USD
";
    assert_eq!(run(AUCTION, "run a --format table").succeeded().out, table);
    assert!(run(&renamed("USD", "JPY"), "run a --format table").out.contains(" 1800 JPY\n"));
    assert!(run(&renamed("USD", "BHD"), "run a --format table").out.contains(" 1.800 BHD\n"));
    assert_eq!(run(AUCTION, "run a --format table --budget 1").out, "Nobody is paid.\n");
}

#[test]
fn tables_line_up_within_80_columns() {
    let lines = renamed("storefronts", &"東京の店先".repeat(12)).replace("w4", "作業者四");
    let ran = run(&lines, "run a --format table").succeeded();
    let paid = ran.out.lines().filter(|line| line.ends_with("USD") || line.ends_with("paid"));
    assert_eq!(paid.map(display_width).collect::<Vec<_>>(), [80; 3], "{}", ran.out);

    let backtest = run(&lines, "backtest a --orders 1").succeeded();
    let helps =
        ["", "run", "send", "backtest"].map(|command| run("", &format!("{command} --help")).out);
    for text in helps.iter().chain([&ran.out, &ran.err, &backtest.out]) {
        assert!(text.lines().all(|line| display_width(line) <= 80), "{text}");
    }
}

#[test]
fn csv_is_safe_to_open_in_a_spreadsheet() {
    for (id, expected) in [
        ("Zoé, \"Z\"", "Zoé, \"Z\""),
        ("17", "17"),
        ("=HYPERLINK(\"x\")", "'=HYPERLINK(\"x\")"),
        (" +1+1", "' +1+1"),
        ("-2", "'-2"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("a;=1+1", "a;'=1+1"),
        ("\t=1\r\n", "\\t=1\\r\\n"),
        ("007", "'007"),
        ("12345678901234567", "'12345678901234567"),
    ] {
        let out = run(&renamed("w4", id), "run a --format csv").succeeded().out;
        assert!(
            out.starts_with("\u{feff}auction_id,bidder_id,task_id,amount,currency,amount_minor,")
        );
        let rows: Vec<_> = csv::Reader::from_reader(out.as_bytes()).records().flatten().collect();
        let first: Vec<&str> = rows[0].iter().take(6).collect();
        assert_eq!(
            (rows.len(), first),
            (2, vec!["storefronts", expected, "north", "18.00", "USD", "1800"])
        );
    }
}

#[test]
fn controls_and_changes_of_direction_are_shown_escaped() {
    let id = "a\u{1b}[2J\u{9b}1m\u{202e}\u{2066}\u{7f}";
    let lines = renamed("storefronts", id).replace("\"w4\"", &json!(id).to_string());
    let lines = format!("{lines}{}\n", lines.lines().next().unwrap());
    for arguments in [
        "run a",
        "run a --format table",
        "run a --format csv",
        "backtest a --orders 1",
        "backtest a --orders 1 --json",
        "backtest a --orders 1 --html",
    ] {
        let Ran { out, err, .. } = run(&lines, arguments).succeeded();
        let is_raw = |letter: char| id.contains(letter) && !letter.is_ascii_graphic();
        assert!(
            out.contains("202e") && !out.contains(is_raw) && !err.contains(is_raw),
            "{arguments}"
        );
    }
    assert_eq!(run(&lines, "run a").events("payment")[0]["bidder_id"], Value::from(id));
}

#[test]
fn a_refusal_comes_first_and_strict_makes_it_a_failure() {
    let refused = AUCTION.replace("\"budget_minor\":6000", "\"budget_minor\":-5");
    let ran = run(&refused, "run a").says("No auction was opened.");
    assert!(
        ran.err.starts_with("The first refusal was of open storefronts on line 1"),
        "{}",
        ran.err
    );
    assert_eq!(run(&refused, "run a --strict").code, Some(1));
    assert_eq!(run(&AUCTION.replace("2400", "-1"), "run a --strict").code, Some(1));
    run(AUCTION, "run a --strict").succeeded();
}
