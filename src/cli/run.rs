//! `bidmatch run`.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use strum::VariantNames;

use super::input::{self, BadLines};
use super::note;
use super::summary::Summary;
use crate::auction::{Cause, Command, Engine, Event, Position};
use crate::mechanism::{Mechanism, Money};
use crate::settings::Settings;
use crate::wire::json;

#[derive(clap::Args)]
pub struct Options {
    /// JSON Lines, or - for standard input
    file: PathBuf,
    /// Use this mechanism in every auction
    #[arg(long, value_parser = PossibleValuesParser::new(Mechanism::VARIANTS).try_map(|name| name.parse::<Mechanism>()))]
    mechanism: Option<Mechanism>,
    /// Use this budget, in minor units, in every auction
    #[arg(long, value_parser = clap::value_parser!(i64).range(0..=Money::MAX.minor() as i64))]
    budget: Option<i64>,
}

pub fn execute(settings: &Settings, options: &Options) -> anyhow::Result<()> {
    let (mut lines, mut bad_lines) = (input::open(&options.file)?, BadLines::new(&options.file));
    let name = options.file.file_name().unwrap_or_default().to_string_lossy();
    let (mut engine, mut printer) = (Engine::default(), Printer::default());
    let mut out = BufWriter::new(io::stdout().lock());

    while let Some(line) = lines.read()? {
        match line.content {
            Err(cause) => bad_lines.report(line.number, cause),
            Ok((mut command, time_ms)) => {
                if let Command::Open(open) = &mut command {
                    open.budget_minor = options.budget.unwrap_or(open.budget_minor);
                    open.mechanism = options
                        .mechanism
                        .map(|mechanism| mechanism.to_string().into())
                        .or(open.mechanism.take());
                }
                let position =
                    Position { topic: (&*name).into(), partition: 0, offset: line.number as i64 };
                let cause = Cause { position, time_ms: time_ms.unwrap_or(0), now_ms: 0 };
                engine.apply(&command, &cause, &settings.auctions, &mut |event: &Event<'_>| {
                    printer.add(event)
                });
            }
        }
        printer.drain(&mut out)?;
        if !lines.has_buffered() {
            out.flush()?;
        }
    }
    // No bid is left to decide, so every deadline can pass.
    let due: Vec<String> =
        engine.due(i64::MAX).map(|auction| auction.terms().auction_id.clone()).collect();
    due.iter().for_each(|id| {
        engine.close_at_deadline(id, 0, &mut |event: &Event<'_>| printer.add(event))
    });
    printer.drain(&mut out)?;
    out.flush()?;

    note(&printer.summary);
    bad_lines.finish("the other lines were decided")
}

#[derive(Default)]
struct Printer {
    text: Vec<u8>,
    summary: Summary,
}

impl Printer {
    fn add(&mut self, event: &Event<'_>) {
        json::write(event, &mut self.text);
        self.text.push(b'\n');
        self.summary.add(event);
    }

    fn drain(&mut self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(&self.text)?;
        self.text.clear();
        Ok(())
    }
}
