//! Finds the row that names the columns, below any title.

use strum::{EnumCount, VariantArray};

use super::{Cell, Row, Rows, TableError};

/// How far down a header is looked for, not counting empty rows.
const ROWS_SEARCHED: usize = 100;
const EXPECTED: &str = "bidder_id, cost, task_id and utility";

#[derive(Clone, Copy, PartialEq, EnumCount, VariantArray, strum::Display, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(super) enum Column {
    BidderId,
    Cost,
    TaskId,
    Utility,
    AuctionId,
    Currency,
    Capacity,
}

impl Column {
    const REQUIRED: [Self; 4] = [Self::BidderId, Self::Cost, Self::TaskId, Self::Utility];
}

#[derive(Default)]
pub(super) struct Header {
    row: u64,
    /// The places that bear each column's name. Only one each is of use.
    places: [Vec<usize>; Column::COUNT],
    fields: usize,
    last_named: usize,
}

impl Header {
    /// Takes rows up to the first that names every column. Failing that, returns the nearest miss.
    pub(super) fn find(rows: &mut Rows<'_>) -> Result<Self, TableError> {
        let mut best = Self::default();
        for row in rows.take(ROWS_SEARCHED) {
            let header = Self::new(&row?);
            if header.missing().len() < best.missing().len() {
                best = header;
            }
            if best.missing().is_empty() {
                break;
            }
        }
        Ok(best)
    }

    /// The required columns that it does not name.
    pub(super) fn missing(&self) -> Vec<&'static str> {
        Column::REQUIRED.into_iter().filter(|column| !self.has(*column)).map(Into::into).collect()
    }

    /// Itself, if it names each column once.
    pub(super) fn complete(self) -> Result<Self, TableError> {
        let missing = self.missing();
        if missing.len() == Column::REQUIRED.len() {
            return Err(TableError::new(format_args!(
                "no row names the columns; put {EXPECTED} above the data, or give JSON Lines"
            )));
        }
        if !missing.is_empty() {
            let cause =
                format!("no column is named {}; a table needs {EXPECTED}", missing.join(" or "));
            return Err(TableError::at(self.row, cause));
        }
        match Column::VARIANTS.iter().find(|column| self.places[**column as usize].len() > 1) {
            Some(column) => {
                Err(TableError::at(self.row, format!("two columns are named {column}; rename one")))
            }
            None => Ok(self),
        }
    }

    pub(super) fn has(&self, column: Column) -> bool {
        !self.places[column as usize].is_empty()
    }

    /// `None` if it is empty.
    pub(super) fn cell<'a>(&self, row: &'a Row, column: Column) -> Option<&'a Cell> {
        let wanted = self.places[column as usize].first()?;
        row.cells.iter().find(|(place, _)| place == wanted).map(|(_, cell)| cell)
    }

    /// Fails on a row whose values a stray separator has pushed into the wrong columns.
    pub(super) fn check_fit(&self, row: &Row) -> Result<(), String> {
        if row.fields > self.fields && row.cells.iter().any(|(place, _)| *place > self.last_named) {
            return Err(format!(
                "it has {} fields and the header has {}; put quotes around a value that holds the separator, such as \"12,50\"",
                row.fields, self.fields
            ));
        }
        Ok(())
    }

    fn new(row: &Row) -> Self {
        let names: Vec<(usize, String)> = (row.cells.iter())
            .filter_map(|(place, cell)| match cell {
                Cell::Text(text) => Some((*place, plain(text))),
                _ => None,
            })
            .collect();
        let named = |wanted: &str| -> Vec<usize> {
            names.iter().filter(|(_, name)| name == wanted).map(|(place, _)| *place).collect()
        };
        let places = std::array::from_fn(|index| {
            let name = plain(Column::VARIANTS[index].into());
            // Beside `bidder_id`, a column `bidder` is some other name of the bidder's.
            let exact = named(&name);
            if exact.is_empty() { named(name.trim_end_matches("id")) } else { exact }
        });
        let last_named = row.cells.last().map_or(0, |(place, _)| *place);
        Self { row: row.number, places, fields: row.fields, last_named }
    }
}

/// A name without case, spacing, punctuation, or a unit in brackets.
fn plain(name: &str) -> String {
    let before_unit = name.chars().take_while(|letter| !"([".contains(*letter));
    before_unit.filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
