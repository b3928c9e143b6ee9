//! A table of auctions, made from their events.

use std::collections::HashMap;
use std::fmt;

use super::printable;
use crate::auction::{Detail, Event, Notice, NoticeDetail, Outcome, Output};
use crate::mechanism::Mechanism;
use crate::table::NO_CURRENCY;

/// Rows beyond this are counted, not shown.
const ROWS_SHOWN: usize = 40;

#[derive(Default)]
pub struct Summary {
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
                    format!("on line {line}, for auction {:?}: {reason}", event.auction_id)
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

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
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
            "budget use",
        ];
        let mut table = vec![header.map(str::to_owned)];
        table.extend(self.rows.iter().take(ROWS_SHOWN).map(|row| {
            [
                row.auction_id.clone(),
                row.mechanism.to_string(),
                row.bids.to_string(),
                row.matches.to_string(),
                percent(row.matches, row.bids),
                format!("{:.2}", row.utility),
                row.spent_minor.to_string(),
                match row.currency.as_str() {
                    NO_CURRENCY => row.budget_minor.to_string(),
                    currency => format!("{} {currency}", row.budget_minor),
                },
                percent(row.spent_minor, row.budget_minor),
            ]
        }));
        out.write_str(&align(&table))?;
        if self.rows.len() > ROWS_SHOWN {
            writeln!(out, "and {} more auctions", self.rows.len() - ROWS_SHOWN)?;
        }
        write!(out, "Amounts are in minor units.")?;
        if self.duplicates + self.rejected + self.refused > 0 {
            write!(
                out,
                " Duplicate bids: {}. Rejected bids: {}. Refused commands: {}.",
                self.duplicates, self.rejected, self.refused
            )?;
        }
        if self.holds > 0 {
            let Self { holds, released, .. } = self;
            write!(
                out,
                " Holds: {holds}, of which {released} were released and do not count as matches."
            )?;
        }
        if let Some(rejection) = &self.first_rejection {
            write!(out, "\nThe first rejected bid was {rejection}")?;
        }
        self.first_refusal
            .iter()
            .try_for_each(|refusal| write!(out, "\nThe first refusal was of {refusal}"))
    }
}

/// Lines up a table whose first two columns are words, and the rest numbers.
pub fn align<const COLUMNS: usize>(table: &[[String; COLUMNS]]) -> String {
    let widths: [usize; COLUMNS] = std::array::from_fn(|column| {
        table.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let line = |row: &[String; COLUMNS]| {
        let cells = row.iter().zip(widths).enumerate().map(|(column, (cell, width))| {
            if column < 2 { format!("{cell:<width$}  ") } else { format!("{cell:>width$}  ") }
        });
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    table.iter().map(line).collect()
}
