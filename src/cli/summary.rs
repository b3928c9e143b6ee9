//! A table of auctions, made from their events.

use std::collections::HashMap;
use std::fmt;

use super::printable;
use super::terminal::Grid;
use crate::auction::{Detail, Event, Notice, NoticeDetail, Outcome, Output};
use crate::currency::Scale;
use crate::mechanism::Mechanism;

/// Rows beyond this are counted, not shown.
const ROWS_SHOWN: usize = 40;

#[derive(Default)]
pub struct Summary {
    scale: Scale,
    rows: Vec<Row>,
    places: HashMap<String, usize>,
    duplicates: u64,
    rejected: u64,
    refused: u64,
    holds: u64,
    released: u64,
    first_rejection: Option<String>,
    first_refusal: Option<String>,
}

#[derive(Default)]
struct Row {
    auction_id: String,
    mechanism: Mechanism,
    currency: String,
    budget_minor: u64,
    spent_minor: u64,
    bids: u64,
    matches: u64,
    utility: f64,
    /// That of the latest match.
    matched_utility: f64,
    /// The utility of each open hold, by bidder.
    held: HashMap<String, f64>,
}

impl Summary {
    pub fn new(scale: Scale) -> Self {
        Self { scale, ..Self::default() }
    }

    /// Whether no command was refused, and no bid rejected.
    pub fn accepted_all(&self) -> bool {
        self.refused + self.rejected == 0
    }

    pub fn add(&mut self, output: &Output<'_>) {
        if let Some((command, message)) = output.refusal() {
            self.refused += 1;
            self.first_refusal.get_or_insert_with(|| {
                let (id, line) = (output.auction_id(), output.input().offset);
                printable(&format!("{command} {id} on line {line}: {message}"))
            });
        }
        match output {
            Output::Event(event) => self.add_event(event),
            Output::Notice(notice) => self.add_notice(notice),
        }
    }

    fn add_event(&mut self, event: &Event<'_>) {
        let row = self.places.get(&*event.auction_id).map(|place| &mut self.rows[*place]);
        match (&event.detail, row) {
            (Detail::Opened(opened), _) => {
                self.places.insert(event.auction_id.to_string(), self.rows.len());
                self.rows.push(Row {
                    auction_id: printable(&event.auction_id),
                    mechanism: opened.mechanism,
                    currency: printable(&opened.currency),
                    budget_minor: opened.budget_minor,
                    ..Row::default()
                });
            }
            (Detail::Decision(decision), _) if decision.outcome == Outcome::Duplicate => {
                self.duplicates += 1
            }
            (Detail::Decision(decision), _) if decision.outcome == Outcome::Rejected => {
                self.rejected += 1;
                self.first_rejection.get_or_insert_with(|| {
                    let (line, reason) = (event.input.offset, <&str>::from(decision.reason));
                    printable(&format!(
                        "on line {line}, for auction {:?}: {reason}",
                        event.auction_id
                    ))
                });
            }
            (Detail::Decision(decision), Some(row)) => {
                row.bids += 1;
                row.matched_utility = decision.utility.unwrap_or_default();
            }
            (Detail::Payment(payment), Some(row)) => {
                row.matches += 1;
                row.utility += row.held.remove(&*payment.bidder_id).unwrap_or(row.matched_utility);
                row.spent_minor += payment.amount_minor;
            }
            (Detail::Decision(_) | Detail::Payment(_), None)
            | (Detail::Priced(_) | Detail::Closed(_) | Detail::Refused(_), _) => {}
        }
    }

    fn add_notice(&mut self, notice: &Notice<'_>) {
        let Some(place) = self.places.get(&*notice.auction_id) else { return };
        let row = &mut self.rows[*place];
        match &notice.detail {
            NoticeDetail::Terms(terms) => {
                row.budget_minor = terms.budget_minor.unwrap_or(row.budget_minor);
            }
            NoticeDetail::Held(held) => {
                self.holds += 1;
                row.held.insert(held.bidder_id.to_string(), row.matched_utility);
            }
            NoticeDetail::Released(released) => {
                self.released += 1;
                row.held.remove(&*released.bidder_id);
            }
            NoticeDetail::Closing(_) | NoticeDetail::Refused(_) | NoticeDetail::Unknown => {}
        }
    }
}

impl Summary {
    fn table(&self) -> String {
        let percent =
            |part: u64, whole: u64| format!("{:.1}%", 100.0 * part as f64 / whole.max(1) as f64);
        let header = [
            "auction",
            "mechanism",
            "bids",
            "matches",
            "match rate",
            "utility",
            "spent",
            "budget",
            "used",
        ];
        let mut table = vec![header.map(str::to_owned).to_vec()];
        table.extend(self.rows.iter().take(ROWS_SHOWN).map(|row| {
            vec![
                row.auction_id.clone(),
                row.mechanism.to_string(),
                row.bids.to_string(),
                row.matches.to_string(),
                percent(row.matches, row.bids),
                format!("{:.2}", row.utility),
                self.scale.number(row.spent_minor, &row.currency),
                self.scale.amount(row.budget_minor, &row.currency),
                percent(row.spent_minor, row.budget_minor),
            ]
        }));
        // Ids such as relay/adaptive name the mechanism already.
        if self.rows.iter().all(|row| row.auction_id.ends_with(&format!("/{}", row.mechanism))) {
            table.iter_mut().for_each(|row| _ = row.remove(1));
            return Grid::fit(&table, 1).lines(&table);
        }
        Grid::fit(&table, 2).lines(&table)
    }

    fn remarks(&self) -> Vec<String> {
        let Self { duplicates, rejected, refused, holds, released, .. } = self;
        let hidden = self.rows.len().saturating_sub(ROWS_SHOWN);
        let is_minor = |row: &Row| self.scale.known(&row.currency).is_none();
        let remarks = [
            (hidden > 0, format!("There are {hidden} more auctions.")),
            (
                self.rows.iter().any(is_minor),
                "Amounts in a currency that ISO 4217 does not list are in minor units.".into(),
            ),
            (
                duplicates + rejected + refused > 0,
                format!(
                    "Duplicate bids: {duplicates}. Rejected bids: {rejected}. Refused commands: {refused}."
                ),
            ),
            (
                *holds > 0,
                format!(
                    "Holds: {holds}, of which {released} were released and do not count as matches."
                ),
            ),
        ];
        remarks.into_iter().filter(|(applies, _)| *applies).map(|(_, remark)| remark).collect()
    }
}

/// A refusal comes first, since it is often the cause of all the rest.
impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = Vec::new();
        lines.extend(
            self.first_refusal.iter().map(|refusal| format!("The first refusal was of {refusal}")),
        );
        lines.push(match self.rows.is_empty() {
            true => "No auction was opened.".into(),
            false => self.table().trim_end().to_owned(),
        });
        lines.extend(self.remarks());
        lines.extend(
            self.first_rejection
                .iter()
                .map(|rejection| format!("The first rejected bid was {rejection}")),
        );
        out.write_str(&lines.join("\n"))
    }
}
