//! A file of commands named on the command line, and its bad lines.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, ensure};

use super::{note, printable};
use crate::wire::Lines;

/// Opens a file, or standard input for `-`.
pub fn open(path: &Path) -> anyhow::Result<Lines<Box<dyn Read>>> {
    if path == Path::new("-") {
        return Ok(Lines::new(Box::new(io::stdin())));
    }
    ensure!(!path.is_dir(), "{} is a folder; name a JSON Lines file", path.display());
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(Lines::new(Box::new(file)))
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
