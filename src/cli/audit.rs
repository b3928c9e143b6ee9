//! `bidmatch audit`.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::ensure;
use indicatif::{ProgressBar, ProgressStyle};

use super::{note, printable};
use crate::audit::audit;
use crate::settings::Config;
use crate::wire::Codec;

/// The time between lines of progress, where there is no terminal to draw a bar on.
const LINE_INTERVAL: Duration = Duration::from_secs(5);

pub fn execute(settings: &Config) -> anyhow::Result<()> {
    let codec = Codec::from_config(settings)?.patient();
    let style = ProgressStyle::with_template("auditing {wide_bar} {percent}%, {eta} left")?;
    let (bar, mut told) = (ProgressBar::no_length().with_style(style), Instant::now());
    let report = audit(settings, &codec, |done, total| {
        bar.set_length(total);
        bar.set_position(done);
        if bar.is_hidden() && told.elapsed() > LINE_INTERVAL {
            told = Instant::now();
            note(format_args!("audited {done} of {total} offsets"));
        }
    });
    bar.finish_and_clear();
    let (report, mut out) = (report?, io::stdout().lock());

    let findings = report.findings.iter().map(|finding| format!("finding: {finding}"));
    let gaps = report.gaps.iter().map(|gap| format!("not checked: {gap}"));
    let partial = (report.not_replayed > 0).then(|| {
        format!(
            "not checked: the replay of {} auctions, whose first records are gone",
            report.not_replayed
        )
    });
    let totals = format!(
        "{} auctions, {} decisions and {} payments checked; {} findings",
        report.auctions,
        report.decisions,
        report.payments,
        report.findings.len()
    );
    let mut lines = findings.chain(gaps).chain(partial).chain([totals]);
    // The verdict comes first, so that a closed pipe cannot turn a finding into a success.
    let written = lines.try_for_each(|line| writeln!(out, "{}", printable(&line)));
    ensure!(
        report.findings.is_empty(),
        "the output does not follow from the input; hold these auctions' payments, and see docs/recovery.md"
    );
    Ok(written?)
}
