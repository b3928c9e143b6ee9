//! A report as one HTML page that loads nothing and runs nothing.

use super::chart::{Chart, Html, Series};
use super::{Comparison, Kind, Moment, Report, Row, Stress};

/// How many colours `page.css` has.
const COLOURS: usize = 6;
/// The class of a truthful mechanism's line.
const TRUTHFUL: &str = "bold";

/// The page. Its first chart needs a report with a sweep.
pub fn page(report: &Report) -> String {
    let (id, setting) = (Html(&report.auction_id), report.setting());
    let notes: String =
        report.notes.iter().map(|note| format!("<p class=\"note\">{}</p>\n", Html(note))).collect();
    format!(
        r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Backtest of {id}</title>
<style>
{style}</style>
</head>
<body>
<h1>Backtest of <bdi>{id}</bdi></h1>
<p class="verdict">{verdict}</p>
<p>{setting}. <span class="aside">The terms are explained at the end.</span></p>
{notes}<div class="scroll"><table>
{table}</table></div>
<p class="aside">{legend}</p>
{utility}<div class="pair">
{spending}{gamma}</div>
<h2 class="section">Under stress</h2>
<p class="aside">{stress_legend}</p>
<div class="scroll"><table class="stress">
{stress}</table></div>
<h2 class="section">Terms</h2>
{terms}</body>
</html>
"#,
        style = include_str!("page.css"),
        setting = Html(&setting),
        verdict = Html(&report.verdict),
        table = table(&report.cells(), |index| {
            report.result.rows.get(index).is_some_and(|row| row.kind == Kind::Truthful)
        }),
        stress = table(&Stress::cells(&report.stress), |_| false),
        stress_legend = Report::STRESS_LEGEND,
        terms = include_str!("terms.html"),
        legend = Report::LEGEND,
        utility = utility(report),
        spending = spending(report),
        gamma = gamma(report),
    )
}

/// `is_truthful` is asked of each row below the headings.
fn table<const COLUMNS: usize>(
    cells: &[[String; COLUMNS]],
    is_truthful: impl Fn(usize) -> bool,
) -> String {
    let line = |(index, cells): (usize, &[String; COLUMNS])| {
        let tag = if index == 0 { "th" } else { "td" };
        let class = if index > 0 && is_truthful(index - 1) { " class=\"truthful\"" } else { "" };
        let cells: String =
            cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", Html(cell))).collect();
        format!("<tr{class}>{cells}</tr>\n")
    };
    cells.iter().enumerate().map(line).collect()
}

fn utility(report: &Report) -> Chart {
    let against_budget = |utility: &dyn Fn(&Comparison) -> f64| {
        report
            .sweep
            .iter()
            .map(|tried| (report.money(tried.budget_minor as f64), utility(tried)))
            .collect()
    };
    let mut series = Vec::new();
    for (index, row) in report.result.rows.iter().enumerate() {
        let spreads = report.sweep.iter().map(|tried| tried.rows[index].utility);
        series.push(Series {
            band: spreads
                .filter(|_| row.kind == Kind::Truthful)
                .map(|spread| (spread.min, spread.max))
                .collect(),
            ..line(index, row, against_budget(&|tried| tried.rows[index].utility.mean))
        });
    }
    series.push(reference(
        report.optimum_name(),
        "ink",
        against_budget(&|tried| tried.optimum.utility),
    ));
    series.push(reference(
        "1/(24β) of optimum",
        "ink dotted",
        against_budget(&|tried| tried.paper_line),
    ));
    Chart {
        title: "Utility against budget",
        caption: "From a quarter of the budget to four times it. Solid colours are the truthful mechanisms, shaded from their worst order to their best.".into(),
        x_label: in_money("budget", report),
        y_label: "mean utility".into(),
        mark: Some((report.money(report.result.budget_minor as f64), "your budget")),
        series,
    }
}

fn spending(report: &Report) -> Chart {
    let mut series = timelines(report, |moment| Some(moment.spent_minor));
    series.iter_mut().for_each(|series| series.points.insert(0, (0.0, 0.0)));
    series.push(reference(
        "budget",
        "ink dotted",
        level(report, report.result.budget_minor as f64),
    ));
    Chart {
        title: "Spend over time",
        caption: "The mean over the orders, at the auction's own budget.".into(),
        x_label: "bids so far".into(),
        y_label: in_money("spent", report),
        mark: None,
        series,
    }
}

fn gamma(report: &Report) -> Chart {
    let mut series = timelines(report, |moment| moment.gamma);
    // `on-published` has the γ of `on`, and would lie hidden beneath it.
    series.retain(|series| series.style.contains(TRUTHFUL));
    for (index, row) in report.result.rows.iter().enumerate() {
        if let (Kind::Hindsight, Some(Moment { gamma: Some(gamma), .. })) =
            (row.kind, row.timeline.last())
        {
            series.push(line(index, row, level(report, *gamma)));
        }
    }
    Chart {
        title: "γ over time",
        caption: "The price of a unit of utility: the median over the orders.".into(),
        x_label: "bids so far".into(),
        y_label: in_money("γ", report),
        mark: None,
        series,
    }
}

/// An amount over time, for each online row that has it.
fn timelines(report: &Report, minor: fn(&Moment) -> Option<f64>) -> Vec<Series> {
    let online =
        report.result.rows.iter().enumerate().filter(|(_, row)| row.kind != Kind::Hindsight);
    let point = |moment: &Moment| Some((moment.bids as f64, report.money(minor(moment)?)));
    let lines = online
        .map(|(index, row)| line(index, row, row.timeline.iter().filter_map(point).collect()));
    lines.filter(|series| !series.points.is_empty()).collect()
}

/// One amount from the first bid to the last.
fn level(report: &Report, minor: f64) -> Vec<(f64, f64)> {
    vec![(0.0, report.money(minor)), (report.bids as f64, report.money(minor))]
}

fn line(index: usize, row: &Row, points: Vec<(f64, f64)>) -> Series {
    let stroke = if row.kind == Kind::Truthful { TRUTHFUL } else { "dashed" };
    reference(row.name, &format!("c{} {stroke}", index % COLOURS), points)
}

fn reference(name: &'static str, style: &str, points: Vec<(f64, f64)>) -> Series {
    Series { name, style: style.into(), points, band: Vec::new() }
}

fn in_money(label: &str, report: &Report) -> String {
    match report.money_unit().as_str() {
        "" => label.into(),
        unit => format!("{label}, {unit}"),
    }
}
