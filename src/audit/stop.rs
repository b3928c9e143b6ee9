//! How a check ends early, and how that reaches the report.

use super::{Finding, Report};
use crate::auction::Position;

/// Why a check ended early.
pub(super) enum Stop {
    /// A finding, about the record at hand unless it names another.
    Fault(String, Option<Position<'static>>),
    Failed(anyhow::Error),
}

impl From<String> for Stop {
    fn from(fault: String) -> Self {
        Self::Fault(fault, None)
    }
}

impl From<anyhow::Error> for Stop {
    fn from(error: anyhow::Error) -> Self {
        Self::Failed(error)
    }
}

pub(super) fn require(holds: bool, fault: impl FnOnce() -> String) -> Result<(), Stop> {
    if holds { Ok(()) } else { Err(fault().into()) }
}

/// Reports a finding, and says whether there was one.
pub(super) fn note(
    report: &mut Report,
    auction_id: Option<&str>,
    at: &Position<'_>,
    checked: Result<(), Stop>,
) -> anyhow::Result<bool> {
    match checked {
        Ok(()) => Ok(false),
        Err(Stop::Failed(error)) => Err(error),
        Err(Stop::Fault(fault, record)) => {
            let (auction_id, record) =
                (auction_id.map(str::to_owned), record.unwrap_or(at.owned()));
            report.findings.push(Finding { auction_id, record, fault });
            Ok(true)
        }
    }
}
