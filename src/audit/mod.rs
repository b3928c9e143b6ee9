//! Reads the input and the committed output again, and checks them against each other.
//!
//! Events are read one output partition at a time, and each pulls in the input that it cites, so
//! memory follows the open auctions and not the length of the logs. Each event must pass the
//! [`books`], which share no code with the state machine, and then equal its [`replay`].

mod books;
mod cut;
mod feed;
mod pass;
mod replay;

use std::fmt;

use crate::auction::Position;
use crate::settings::Settings;
use crate::stream::kafka::Probe;
use crate::wire::Codec;
use cut::Cut;

/// The first record of an auction that is not as it should be.
#[derive(Clone, Debug)]
pub struct Finding {
    /// `None` for a record that is no event.
    pub auction_id: Option<String>,
    pub record: Position<'static>,
    pub fault: String,
}

/// What an audit saw.
#[derive(Debug, Default)]
pub struct Report {
    pub findings: Vec<Finding>,
    /// What could not be checked, and why.
    pub gaps: Vec<String>,
    pub auctions: u64,
    /// The auctions whose opening is gone from a log. Their books were checked from there on.
    pub not_replayed: u64,
    pub decisions: u64,
    pub payments: u64,
}

/// Checks all that is committed now. `progress` is told how many offsets are done, of how many.
pub fn audit(
    settings: &Settings,
    codec: &Codec,
    mut progress: impl FnMut(u64, u64),
) -> anyhow::Result<Report> {
    let cut = Cut::take(settings, &Probe::new(settings)?)?;
    let mut report = Report { gaps: cut.gaps(), ..Report::default() };
    let logs = cut.logs(&settings.topics.output);
    let length = |log: &std::ops::Range<i64>| (log.end - log.start).cast_unsigned();
    let (mut done, total) = (0, logs.iter().map(length).sum());
    for (partition, log) in (0..).zip(logs) {
        let reached = |offset| progress(done + length(&(log.start..offset)), total);
        pass::check(settings, codec, &cut, partition, &mut report, reached)?;
        done += length(log);
        progress(done, total);
    }
    Ok(report)
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.auction_id {
            Some(id) => write!(formatter, "{}: auction {id:?}: {}", self.record, self.fault),
            None => write!(formatter, "{}: {}", self.record, self.fault),
        }
    }
}
