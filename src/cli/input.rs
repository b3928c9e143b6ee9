//! A file of commands named on the command line, and its bad lines.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use anyhow::{Context, anyhow, ensure};

use super::{note, printable};
use crate::auction;
use crate::mechanism::Money;
use crate::table::{self, Layout, MAX_FILE_BYTES, Table};
use crate::wire::Lines;

/// How much of a file is searched for a line of JSON.
const HEAD_BYTES: usize = 1 << 16;

/// Opens JSON Lines: a file, or standard input for `-`.
pub fn open(path: &Path) -> anyhow::Result<Lines<Box<dyn Read>>> {
    bytes(path).map(Lines::new)
}

/// JSON Lines or a table, with the budget that the command line gives its auctions.
pub enum Input {
    Lines(Box<Lines<Box<dyn Read>>>, Option<Money>),
    Table(Box<Table>, Money),
}

/// A command, and where it was.
pub struct Item<'a> {
    /// Or row.
    pub line: u64,
    pub command: auction::Input<'a>,
    pub time_ms: i64,
}

impl Input {
    /// Tells the format by the content, because names are often wrong and a pipe has none.
    pub fn open(path: &Path, budget: Option<&str>, layout: &Layout) -> anyhow::Result<Self> {
        let (mut reader, shown) = (bytes(path)?, path.display());
        let (mut head, is_json) =
            sniff(&mut reader).with_context(|| format!("cannot read {shown}"))?;
        ensure!(is_json || !ascii(&head).trim().is_empty(), "{shown} is empty; give it some bids");
        if is_json {
            ensure!(
                *layout == Layout::default(),
                "{shown} is JSON Lines; leave out the options that are for CSV and xlsx"
            );
            ensure!(
                !matches!(ascii(&head).trim_start().lines().next().map(str::trim), Some("[" | "{")),
                "{shown} is JSON spread over lines; write one command a line, as `jq -c` does"
            );
            let lines = Lines::new(Box::new(Cursor::new(head).chain(reader)) as Box<dyn Read>);
            return Ok(Self::Lines(Box::new(lines), budget.map(minor_units).transpose()?));
        }

        reader
            .take(MAX_FILE_BYTES)
            .read_to_end(&mut head)
            .with_context(|| format!("cannot read {shown}"))?;
        ensure!(
            head.len() as u64 <= MAX_FILE_BYTES,
            "{shown} is over {} MiB; split it, or write it as JSON Lines",
            MAX_FILE_BYTES >> 20
        );
        let stem = path.file_stem().filter(|stem| *stem != "-").unwrap_or("stdin".as_ref());
        let table = table::read(&head, &stem.to_string_lossy(), layout)
            .map_err(|cause| anyhow!("{shown}: {}", printable(&cause.to_string())))?;
        let budget = budget.with_context(|| {
            format!("{shown} is a table, and has no budget; pass one, as in --budget 1250.50")
        })?;
        let budget = table::amount(budget, layout.scale())
            .map_err(|cause| anyhow!("--budget {budget:?} {cause}"))?;
        Ok(Self::Table(Box::new(table), budget))
    }

    pub fn is_table(&self) -> bool {
        matches!(self, Self::Table(..))
    }

    /// What was assumed in reading it.
    pub fn notes(&self) -> &[String] {
        if let Self::Table(table, _) = self { &table.notes } else { &[] }
    }

    /// Hands over each command.
    pub fn read(
        self,
        bad_lines: &mut BadLines<'_>,
        take: impl FnMut(Item<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.follow(bad_lines, take, || Ok(()))
    }

    /// Like [`Input::read`], and calls `pause` whenever it may have to wait for a pipe.
    pub fn follow(
        self,
        bad_lines: &mut BadLines<'_>,
        mut take: impl FnMut(Item<'_>) -> io::Result<()>,
        mut pause: impl FnMut() -> io::Result<()>,
    ) -> io::Result<()> {
        let (mut lines, budget) = match self {
            Self::Lines(lines, budget) => (lines, budget),
            Self::Table(table, budget) => {
                return table
                    .commands(budget)
                    .try_for_each(|(line, command)| take(Item { line, command, time_ms: 0 }));
            }
        };
        while let Some(line) = lines.read_input()? {
            match line.content {
                Err(cause) => bad_lines.report(line.number, cause),
                Ok((mut command, time_ms)) => {
                    if let Some((open, budget)) = command.open_mut().zip(budget) {
                        open.budget_minor = budget.minor() as i64;
                    }
                    take(Item { line: line.number, command, time_ms: time_ms.unwrap_or(0) })?;
                }
            }
            if !lines.has_buffered() {
                pause()?;
            }
        }
        Ok(())
    }
}

/// Reads `--budget` for input whose amounts are in minor units.
pub fn minor_units(budget: &str) -> anyhow::Result<Money> {
    budget.parse().ok().and_then(Money::new).with_context(|| {
        format!(
            "--budget {budget:?} must be whole minor units here, from 0 to 10^15: 12.50 is 1250"
        )
    })
}

fn bytes(path: &Path) -> anyhow::Result<Box<dyn Read>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    ensure!(!path.is_dir(), "{} is a folder; name a file", path.display());
    Ok(Box::new(File::open(path).with_context(|| format!("cannot read {}", path.display()))?))
}

/// Reads the start of a file, and says whether it is JSON. It stops at the first sign of that, so
/// that a pipe's commands are decided as they come.
fn sniff(reader: &mut impl Read) -> io::Result<(Vec<u8>, bool)> {
    // A table's first cell may be a GUID in braces, or a title in brackets.
    let is_json = |line: &str| {
        let line = line.replace([' ', '\t'], "");
        let object = line.trim_start_matches('[').strip_prefix('{');
        object.is_some_and(|rest| {
            rest.starts_with(['"', '\'', '\n', '\r']) && !rest.starts_with("\"\"")
        })
    };
    let (mut head, mut chunk) = (Vec::new(), [0; 8_192]);
    while head.len() < HEAD_BYTES && !table::is_workbook(&head) {
        let count = reader.read(&mut chunk)?;
        if count == 0 {
            break;
        }
        head.extend(&chunk[..count]);
        if !table::is_workbook(&head) && ascii(&head).split_inclusive(['\n', '\r']).any(is_json) {
            return Ok((head, true));
        }
    }
    Ok((head, false))
}

/// The ASCII in text of any encoding, UTF-16 included.
fn ascii(bytes: &[u8]) -> String {
    bytes.iter().filter(|byte| (1..128).contains(*byte)).map(|byte| char::from(*byte)).collect()
}

/// Reports each bad line as it is found, and counts them.
pub struct BadLines<'a> {
    path: &'a Path,
    count: u64,
}

impl<'a> BadLines<'a> {
    pub fn new(path: &'a Path) -> Self {
        Self { path, count: 0 }
    }

    pub fn report(&mut self, number: u64, cause: impl std::fmt::Display) {
        self.count += 1;
        note(format_args!(
            "{}: line {number}: {}",
            self.path.display(),
            printable(&cause.to_string())
        ));
    }

    /// Fails if there were any, saying what was done about them.
    pub fn finish(self, consequence: &str) -> anyhow::Result<()> {
        ensure!(
            self.count == 0,
            "{} bad line{}; {consequence}",
            self.count,
            if self.count == 1 { "" } else { "s" }
        );
        Ok(())
    }
}
