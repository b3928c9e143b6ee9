//! What a table's columns, units and marks mean for money and order. Each is used, or else named.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::cli::{AUCTION, PAYMENTS, Ran, bidmatch};

const EXAMPLE: &str = include_str!("../../examples/bids.csv");

pub fn run(table: impl AsRef<[u8]>, options: &str) -> Ran {
    bidmatch(&format!("run t.csv {options}"), &[("t.csv", table.as_ref())])
}

/// Two bidders. The first is the sample, so the second gets the whole budget if it asks no more.
fn pair(column: &str, cost: &str) -> String {
    format!("bidder_id;{column};task_id;utility\na;{cost};x;5\nb;{cost};y;5\n")
}

/// Each auction's budget in minor units, and its currency.
pub fn terms(ran: &Ran) -> Vec<String> {
    assert_eq!(ran.code, Some(0), "{}", ran.err);
    let brief = |opened: &serde_json::Value| {
        format!("{} {}", opened["budget_minor"], opened["currency"].as_str().unwrap())
    };
    ran.events("opened").iter().map(brief).collect()
}

/// The first bid's cost in minor units.
fn cost(table: &str) -> String {
    crate::files::plain(table).unwrap()[0].split(' ').nth(1).unwrap().into()
}

#[test]
fn the_currency_sets_the_decimal_places() {
    let table = |code: &str| {
        format!("bidder_id,cost,task_id,utility,currency\na,70,x,5,{code}\nb,70,y,5,{code}\n")
    };
    for (code, unit) in [("JPY", 1), ("krw", 1), ("USD", 100), ("KWD", 1_000), ("CLF", 10_000)] {
        let ran = run(table(code), "--budget 400");
        assert_eq!(terms(&ran), [format!("{} {code}", 400 * unit)]);
        assert_eq!(ran.payments(), [format!("b y {}", 400 * unit)]);
        assert_eq!(cost(&table(code)), (70 * unit).to_string());
    }
    assert_eq!(terms(&run(pair("cost", "70"), "--budget 400 --currency JPY")), ["400 JPY"]);
    run(pair("cost", "70.5"), "--budget 400 --currency JPY").refused("more than 0 decimal places");

    let ran = run(table("JPY"), "--budget 400 --scale 2").says("would take those of JPY to have 0");
    assert_eq!(terms(&ran), ["40000 JPY"]);
    let ran = run(table("Japanese yen"), "--budget 400").says("so it was given 2");
    assert_eq!(terms(&ran), ["40000 Japanese yen"]);
}

#[test]
fn a_currency_in_the_header_or_beside_a_cost_is_used_and_never_contradicted() {
    for (column, cell, expected) in [
        ("Cost (GBP)", "7", "4000 GBP"),
        ("cost_jpy", "7", "40 JPY"),
        ("costUsd", "$7", "4000 USD"),
        ("Price in €", "7,50", "4000 EUR"),
        ("cost", "£7.50", "4000 GBP"),
        ("cost", "7 CHF", "4000 CHF"),
        ("cost", "7円", "40 JPY"),
        ("cost [JPY]", "¥7", "40 JPY"),
    ] {
        assert_eq!(terms(&run(pair(column, cell), "--budget 40")), [expected], "{column} {cell}");
    }
    for (column, cell, options) in [
        ("Cost (GBP)", "7", "--budget 40 --currency USD"),
        ("cost", "€7", "--budget 40 --currency USD"),
        ("Cost (GBP)", "€7", "--budget 40"),
        ("cost", "€7", "--budget 40USD"),
    ] {
        run(pair(column, cell), options).refused("use one currency");
    }
    run(pair("cost", "¥7"), "--budget 40").refused("may be yen or yuan");
    let ran = run(pair("cost", "$7"), "--budget 40").says("Several currencies are written $");
    assert_eq!(terms(&ran), ["4000 XXX"]);
}

#[test]
fn a_unit_in_the_header_is_used_and_any_other_is_named() {
    for (column, minor, note) in [
        ("Cost [cents]", "250", "read in cents"),
        ("cost_cents", "250", "read in cents"),
        ("price in pence", "250", "read in cents"),
        ("cost_minor", "250", "read in minor units"),
        ("cost (k€)", "25000000", "units of 10^3"),
        ("cost (per hour)", "25000", "is not known"),
    ] {
        assert_eq!(cost(&pair(column, "250")), minor, "{column}");
        run(pair(column, "250"), "--budget 40").says(note);
    }
    run(pair("cost (cents)", "2.5"), "--budget 40").refused("more than 0 decimal places");
    run(pair("cost (cents)", "250"), "--budget 40 --currency JPY").refused("is in cents, but JPY");
    run(format!("All prices in cents\n{EXAMPLE}"), "--budget 40")
        .says("Row 1 says \"All prices in cents\", but a title sets no unit");
    assert!(!run(format!("Bids in March\n{EXAMPLE}"), "--budget 40").err.contains("title"));
    run(pair("cost;Discount", "7;1"), "--budget 40").says("not used: \"Discount\"");
}

#[test]
fn a_budget_column_gives_each_auction_its_own() {
    let table = "auction,Budget (cents),bidder,cost,task,utility\np,700,a,1,x,5\np,,b,1,y,5\nq,90000,a,1,x,5\n";
    let ran = run(table, "");
    assert_eq!(terms(&ran), ["700 XXX", "90000 XXX"]);
    assert_eq!(ran.payments()[0], "b y 700");
    let ran = run(table, "--budget 20").says("--budget overrides the column \"Budget (cents)\"");
    assert_eq!(terms(&ran), ["2000 XXX", "2000 XXX"]);
    run(table.replace("p,,", "p,800,"), "").refused("row 3: auction \"p\" has another budget");
    run(table.replace("90000", ""), "").refused("auction \"q\" has no budget");
}

#[test]
fn a_budget_with_its_unit_means_the_same_for_every_kind_of_file() {
    let with_budget = |file: &str, budget: &str| {
        let mut command = crate::cli::program(env!("CARGO_MANIFEST_DIR").as_ref(), file);
        Ran::of(command.args(["--budget", budget]))
    };
    for file in ["run examples/auction.jsonl", "run examples/bids.csv --currency USD"] {
        for budget in ["45.00 USD", "45USD", "USD 45", "$45", "4500 minor"] {
            let ran = with_budget(file, budget);
            assert_eq!(terms(&ran), ["4500 USD"], "{file} {budget}");
            assert!(!ran.err.contains("was taken as"), "{}", ran.err);
        }
        with_budget(file, "45 EUR").refused("currency");
        with_budget(file, "45.001 USD").refused("more than 2 decimal places");
    }
    with_budget("run examples/auction.jsonl", "45").says("--budget 45 was taken as 0.45 USD");
    with_budget("run examples/bids.csv", "45").says("--budget 45 was taken as 45.00,");
    let made_up = with_budget("backtest --generate relay --bids 9 --orders 1 --json", "4.50 USD");
    assert!(made_up.succeeded().out.contains("\"budget_minor\":450,"));
}

#[test]
fn a_float_printed_in_full_is_the_short_number_that_it_stands_for() {
    for (cell, minor) in [
        ("4.3499999999999996", "435"),
        ("0.30000000000000004", "30"),
        ("16.099999999999998", "1610"),
    ] {
        assert_eq!(cost(&pair("cost", cell)), minor);
    }
    for cell in ["3.3333333333333335", "4.3499999"] {
        run(pair("cost", cell), "--budget 40").refused("more than 2 decimal places");
    }
}

/// A table of the bidders a, b and c with these times.
fn timed(column: &str, times: [&str; 3]) -> String {
    let rows =
        ["a", "b", "c"].iter().zip(times).map(|(id, time)| format!("{id};1;{id};5;{time}\n"));
    format!("bidder_id;cost;task_id;utility;{column}\n") + &rows.collect::<String>()
}

fn arrivals(ran: &Ran) -> String {
    ran.events("decision").iter().map(|decision| decision["bidder_id"].as_str().unwrap()).collect()
}

#[test]
fn bids_arrive_in_the_order_of_their_times() {
    let (header, rows) = EXAMPLE.split_once('\n').unwrap();
    let stamp = |row: &str| format!("{row},2026-05-04 10:0{}\n", &row[1..2]);
    let newest_first =
        format!("{header},Submitted\n") + &rows.lines().rev().map(stamp).collect::<String>();
    let ran = run(&newest_first, "--budget 60").says("the order of \"Submitted\", which is not");
    assert_eq!(ran.payments(), PAYMENTS);
    assert_eq!(arrivals(&run(&newest_first, "--budget 60 --column time=")), "w6w5w4w3w2w1");

    for (column, times) in [
        ("timestamp_ms", ["1780000003000", "1780000001000", "1780000002000"]),
        ("ts", ["1780000003", "1780000001.5", "1780000002"]),
        ("arrival", ["10", "1", "9"]),
        (
            "time",
            ["2026-05-04T09:00:00Z", "2026-05-04T10:00:00+02:00", "2026-05-04T03:30:00-05:00"],
        ),
        ("time", ["1:05 PM", "12:30 AM", "9:00 am"]),
        (
            "created_at",
            ["Mon, 04 May 2026 09:00:00 GMT", "3 May 2026 11:00 UTC", "2026-05-03 12:00Z"],
        ),
        ("Date", ["January 2, 2027", "3rd Feb 2026", "10-Dec-26"]),
        ("date", ["01/03/2026", "02/01/2026", "13/01/2026"]),
        ("date", ["03/01/2026", "01/02/2026", "01/13/2026"]),
        ("date", ["01.03.2026 08:00", "02.01.2026 08:00", "03.01.2026 08:00"]),
        ("date", ["2026年5月10日", "2026年5月4日", "2026年5月9日"]),
        ("date", ["20260510", "20260504", "20260509"]),
        ("date;time", ["2026-05-05;08:00", "2026-05-04;09:00", "2026-05-04;17:00"]),
    ] {
        assert_eq!(
            arrivals(&run(timed(column, times), "--budget 9").succeeded()),
            "bca",
            "{times:?}"
        );
    }
    let durations = run(timed("time", ["30", "10", "20"]), "--budget 9").says("No dates or times");
    assert_eq!(arrivals(&durations), "abc");
}

#[test]
fn times_that_leave_the_order_in_doubt_are_refused() {
    let doubtful = timed("date", ["01/03/2026", "02/01/2026", "03/02/2026"]);
    run(&doubtful, "--budget 9").refused("row 2: date \"01/03/2026\" can be read in several ways");
    assert_eq!(arrivals(&run(&doubtful, "--budget 9 --date-order dmy")), "bca");
    assert_eq!(arrivals(&run(&doubtful, "--budget 9 --date-order mdy")), "abc");
    for (times, cause) in [
        (["13/01/2026", "01/14/2026", "01/01/2026"], "row 3: time \"01/14/2026\" does not fit"),
        (["2026-05-04 09:00Z", "2026-05-04 09:00", "2026-05-04 09:00"], "cannot be compared"),
        (["2026-05-04", "", "2026-05-03"], "row 3: time is empty"),
        (["2026-05-04", "2026-02-30", "2026-05-03"], "is not a date or a time"),
        (["1.78E+12", "1.78E+12", "1.78E+12"], "was rounded by a spreadsheet"),
    ] {
        run(timed("time", times), "--budget 9").refused(cause);
    }
}

#[test]
fn ids_that_were_rounded_or_mark_a_missing_value_are_refused() {
    let with = |bidder: &str, task: &str| format!("{EXAMPLE}{bidder},1.00,{task},9\n");
    for id in ["9.87654E+18", "\"9,87654E+18\"", "9876543210987650000000"] {
        run(with(id, "north"), "--budget 60").refused("a spreadsheet has rounded");
        run(with(id, "north"), "--budget 60 --exact-ids").succeeded();
    }
    for id in ["NULL", "null", "#N/A", "N/A", "NaN", "None", "\\N", "#REF!", "-"] {
        run(with("w7", id), "--budget 60").refused("row 10: task_id");
        run(with(id, "north"), "--budget 60").refused("marks a missing value");
        run(with("w7", id), "--budget 60 --exact-ids").succeeded();
    }
    run(with("w7", "NA"), "--budget 60").says("Row 10 has the task_id \"NA\"");
    assert!(
        !run(with("12e45", "9876543210987654321"), "--budget 60").succeeded().err.contains("Row")
    );
}

#[test]
fn columns_with_other_names_are_found_or_mapped() {
    let named = |header: &str| EXAMPLE.replace("bidder_id,cost,task_id,utility", header);
    let ran = run(named("Supplier ID,Asking price,Lot,Value"), "--budget 60")
        .says("\"Supplier ID\" as bidder_id, \"Asking price\" as cost");
    assert_eq!(ran.payments(), PAYMENTS);

    let german = named("Bieter,Preis,task,utility");
    run(&german, "--budget 60").refused("the names are [\"Bieter\", \"Preis\", \"task\"");
    let mapped = run(&german, "--budget 60 --column cost=preis --column bidder=Bieter");
    assert_eq!(mapped.payments(), PAYMENTS);
    run(&german, "--budget 60 --column cost=Kosten").refused("no column is named \"Kosten\"");
    run(&german, "--column size=Preis").refused("starting with one of bidder_id, cost");
    run(pair("price;fee", "1;2"), "--budget 60").refused("choose with --column cost=NAME");
}

#[test]
fn a_table_with_a_column_for_each_task_is_read_with_the_flag_that_its_error_names() {
    let wide = "bidder,cost,north,centre,south\nw1,9,7,6,\nw2,11,,8\nw3,24,,,9\nw4,12,9,,5\nw5,21,,10,\nw6,8,,,6.5";
    run(wide, "--budget 60").refused("pass --wide");
    let ran =
        run(wide, "--budget 60 --wide").says("The tasks are \"north\", \"centre\", \"south\"");
    assert_eq!(ran.payments(), PAYMENTS);
}

#[test]
fn json_in_a_cell_does_not_make_a_table_json_lines() {
    for cell in ["\"{\n\"\"k\"\": 1\n}\"", "\"[\n{\n}]\"", "\"x\n{\"\"type\"\":\"\"bid\"\"}\""] {
        let table = EXAMPLE
            .replace("utility\n", "utility,extra\n")
            .replace(",7\n", &format!(",7,{cell}\n"));
        assert_eq!(run(table, "--budget 60").succeeded().payments(), PAYMENTS, "{cell}");
    }
}

#[test]
fn gzip_is_unpacked_and_other_containers_are_named() {
    let packed = |text: &str| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    let ran = bidmatch("run may.csv.gz --budget 60", &[("may.csv.gz", &packed(EXAMPLE))]);
    assert_eq!(ran.payments(), PAYMENTS);
    assert_eq!(ran.events("opened")[0]["auction_id"], "may");
    assert_eq!(run(packed(AUCTION), "").succeeded().payments(), PAYMENTS);

    let whole = packed(EXAMPLE);
    run(&whole[..whole.len() - 12], "--budget 60").refused("cannot read t.csv");
    run(b"\x28\xb5\x2f\xfd\x04", "--budget 60").refused("compressed with zstd");
    run("<html><table><tr><td>cost", "--budget 60").refused("it is HTML or XML");
}
