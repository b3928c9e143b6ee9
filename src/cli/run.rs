//! `bidmatch run`.

use std::cell::RefCell;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use strum::VariantNames;

use super::input::{BadLines, Input, Item};
use super::summary::Summary;
use super::{note, printable};
use crate::auction::{Cause, Effects, Engine, Output, Outputs, Position, Setup, Timer};
use crate::mechanism::Mechanism;
use crate::settings::Settings;
use crate::table::Layout;
use crate::wire::json;

#[derive(clap::Args)]
pub struct Options {
    /// JSON Lines, CSV or xlsx, or - for standard input
    file: PathBuf,
    /// Use this mechanism in every auction
    #[arg(long, value_parser = PossibleValuesParser::new(Mechanism::VARIANTS).try_map(|name| name.parse::<Mechanism>()))]
    mechanism: Option<Mechanism>,
    /// Every auction's budget: a decimal amount for CSV and xlsx, which need it; minor units for JSON Lines
    #[arg(long, value_name = "AMOUNT", allow_negative_numbers = true)]
    budget: Option<String>,
    #[command(flatten)]
    layout: Layout,
}

pub fn execute(settings: &Settings, options: &Options) -> anyhow::Result<()> {
    let input = Input::open(&options.file, options.budget.as_deref(), &options.layout)?;
    input.notes().iter().for_each(|assumed| note(printable(assumed)));
    let mut bad_lines = BadLines::new(&options.file);
    let name = options.file.file_name().unwrap_or_default().to_string_lossy();
    let (mut engine, mut printer) = (Engine::default(), Printer::default());
    let out = RefCell::new(BufWriter::new(io::stdout().lock()));

    let decide = |Item { line, mut command, time_ms }: Item<'_>| {
        if let Some((open, mechanism)) = command.open_mut().zip(options.mechanism) {
            open.mechanism = Some(mechanism.to_string().into());
        }
        let position = Position { topic: (&*name).into(), partition: 0, offset: line as i64 };
        let cause = Cause { position, time_ms, now_ms: 0 };
        fire_holds(&mut engine, time_ms, &mut printer);
        engine.execute(&command, &cause, Setup::latest(&settings.auctions), &mut printer.effects());
        printer.drain(&mut *out.borrow_mut())
    };
    input.follow(&mut bad_lines, decide, || out.borrow_mut().flush())?;
    let mut out = out.into_inner();
    // No command is left to decide, so every hold can expire and every deadline pass.
    fire_holds(&mut engine, i64::MAX, &mut printer);
    let due: Vec<Timer> = engine.timers(i64::MAX, engine.mark()).collect();
    due.iter().for_each(|timer| engine.fire(timer, 0, &mut printer.effects()));
    printer.drain(&mut out)?;
    out.flush()?;

    note(&printer.summary);
    bad_lines.finish("the other lines were decided")
}

/// The file's times are the clock of auctions that have holds. The others need none until the
/// end, because a bid past the deadline is rejected by its own time.
fn fire_holds(engine: &mut Engine, time_ms: i64, printer: &mut Printer) {
    while let Some(timer) = engine.next_timer_with_holds(time_ms) {
        engine.fire(&timer, 0, &mut printer.effects());
    }
}

#[derive(Default)]
struct Printer {
    text: Vec<u8>,
    summary: Summary,
}

impl Printer {
    fn effects(&mut self) -> impl Effects {
        Outputs::new(|output: &Output<'_>| {
            json::write(output, &mut self.text);
            self.text.push(b'\n');
            self.summary.add(output);
        })
    }

    fn drain(&mut self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(&self.text)?;
        self.text.clear();
        Ok(())
    }
}
