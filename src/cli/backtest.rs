//! `bidmatch backtest`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use super::input::{self, BadLines, Input};
use super::terminal::{align, json_line, wrap};
use super::{note, printable};
use crate::auction::{self, MAX_BIDS};
use crate::backtest::{self, Market, Plan, Recorder, Report, Stress};
use crate::currency::Scale;
use crate::generate::Generator;
use crate::settings::Settings;
use crate::table::Layout;

#[derive(clap::Args)]
pub struct Options {
    /// JSON Lines or a table, or - for standard input
    #[arg(required_unless_present = "generate")]
    file: Option<PathBuf>,
    /// Use a made-up market instead of a file
    #[arg(long, value_enum, value_name = "MARKET", conflicts_with_all = ["file", "auction", "Layout"])]
    generate: Option<Generator>,
    /// How many bids to make up [default: 1000]
    #[arg(long, conflicts_with = "file", value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_BIDS)))]
    bids: Option<u32>,
    /// Which of the file's auctions [default: the one with the most bids]
    #[arg(long, value_name = "ID")]
    auction: Option<String>,
    #[arg(long, value_name = "AMOUNT", allow_negative_numbers = true, help = input::BUDGET_HELP)]
    budget: Option<String>,
    /// Tell the mechanisms to expect this many bids, to see what a wrong forecast costs
    #[arg(long, value_name = "BIDS", value_parser = clap::value_parser!(i64).range(0..=i64::from(MAX_BIDS)))]
    expected_bids: Option<i64>,
    /// How many arrival orders to try
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    orders: u32,
    /// Decides the orders, and a made-up market
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Try several budgets and write a page of charts, to PAGE or else to standard output
    #[arg(long, value_name = "PAGE", num_args = 0..=1, default_missing_value = "-")]
    html: Option<PathBuf>,
    #[command(flatten)]
    layout: Layout,
}

pub fn execute(settings: &Settings, options: &Options) -> anyhow::Result<()> {
    let page_file = options.html.as_deref().filter(|path| *path != Path::new("-"));
    let prints_page = options.html.is_some() && page_file.is_none();
    ensure!(
        !(prints_page && options.json),
        "--json and --html would both print; name a file after --html"
    );
    if let Some(page) = page_file.and_then(|page| page.canonicalize().ok()) {
        let file = options.file.as_ref().and_then(|file| file.canonicalize().ok());
        ensure!(
            file != Some(page),
            "the page would overwrite the bids; name another file after --html"
        );
    }
    let market = market(settings, options)?;

    // It draws on standard error, and only if that is a terminal.
    let progress = ProgressBar::no_length()
        .with_style(ProgressStyle::with_template("backtest {wide_bar} {percent}% in {elapsed}")?);
    progress.enable_steady_tick(Duration::from_millis(250));
    let plan = Plan { orders: options.orders, seed: options.seed, sweep: options.html.is_some() };
    let report = backtest::compare(&market, plan, &progress);
    progress.finish_and_clear();

    let written = page_file.map(|path| (path, std::fs::write(path, backtest::page(&report))));
    let text = match (prints_page, options.json) {
        (true, _) => backtest::page(&report),
        (_, true) => json(&report)?,
        _ => text(&report),
    };
    let printed = io::stdout().write_all(text.as_bytes());
    if let Some((path, outcome)) = written {
        outcome.with_context(|| format!("cannot write {}", path.display()))?;
        note(format_args!("wrote {}", path.display()));
    }
    Ok(printed?)
}

fn market(settings: &Settings, options: &Options) -> anyhow::Result<Market> {
    let mut recorder = Recorder::new(settings.auctions.clone());
    let mut record = |line: u64, mut command: auction::Input<'_>, time_ms: i64| {
        if let Some(open) = command.open_mut() {
            open.expected_bids = options.expected_bids.or(open.expected_bids);
        }
        recorder.record(line, &command, time_ms);
    };
    let (mut notes, mut scale) = (Vec::new(), Scale::default());
    if let Some(generator) = options.generate {
        let mut shape = generator.shape(options.bids.unwrap_or(Generator::BIDS));
        if let Some(budget) = &options.budget {
            shape.budget_minor = input::minor_units(budget)?.minor() as i64;
        }
        let commands = generator.auction(&generator.to_string(), shape, options.seed);
        (1..).zip(commands).for_each(|(line, command)| record(line, command.into(), 0));
    } else if let Some(path) = &options.file {
        let input = Input::open(path, options.budget.as_deref(), &options.layout)?;
        (notes, scale) = (input.notes().to_vec(), input.scale());
        let mut bad_lines = BadLines::new(path);
        input.read(&mut bad_lines, |item| {
            record(item.line, item.command, item.time_ms);
            Ok(())
        })?;
        bad_lines.finish("nothing was compared. Mend the file")?;
    }
    let mut market =
        recorder.finish(options.auction.as_deref()).map_err(|cause| anyhow!(printable(&cause)))?;
    market.notes.append(&mut notes);
    market.scale = scale.known(market.currency());
    Ok(market)
}

fn json(report: &Report) -> anyhow::Result<String> {
    let mut line = Vec::new();
    json_line(report, &mut line);
    Ok(String::from_utf8(line)?)
}

fn text(report: &Report) -> String {
    let heading = wrap(&printable(&format!("{}: {}", report.auction_id, report.setting())));
    let paragraph = |words: &str| format!("\n{}\n", wrap(&printable(words)));
    let mut text = format!("{heading}\n{}\n{}", paragraph(&report.verdict), align(&report.cells()));
    text += &(paragraph(Report::LEGEND) + &paragraph(Report::STRESS_LEGEND));
    text += &format!("\n{}", align(&Stress::cells(&report.stress)));
    text.extend(report.notes.iter().map(|note| paragraph(note)));
    text
}
