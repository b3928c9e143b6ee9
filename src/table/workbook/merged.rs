//! Gives a merged cell's value to each row that it covers. A file holds it in the first alone.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use calamine::Dimensions;

use crate::table::{Cell, MAX_COLUMNS, Row, Rows};

/// With `across`, a number counts in each of its columns too, as a wide table's utility does.
pub(super) fn fill<'a>(rows: Rows<'a>, merges: &[Dimensions], across: bool) -> Rows<'a> {
    let mut waiting = merges.to_vec();
    waiting.sort_by_key(|merge| Reverse(merge.start));
    // By column: the number of the merge's last row, and its value.
    let mut open: BTreeMap<usize, (u64, Cell)> = BTreeMap::new();
    Box::new(rows.map(move |row| {
        let row = row?;
        open.retain(|_, (last_row, _)| *last_row >= row.number);
        let is_reached = |merge: &mut Dimensions| u64::from(merge.start.0) < row.number;
        if open.is_empty() && !waiting.last_mut().is_some_and(is_reached) {
            return Ok(row);
        }
        let mut cells: BTreeMap<usize, Cell> = row.cells.into_iter().collect();
        while let Some(Dimensions { start, end }) = waiting.pop_if(is_reached) {
            let first = start.1 as usize;
            let Some(cell) = cells.get(&first).filter(|_| u64::from(start.0) + 1 == row.number)
            else {
                continue;
            };
            let last =
                if across && matches!(cell, Cell::Number(_)) { end.1 as usize } else { first };
            let places = first..=last.min(MAX_COLUMNS);
            open.extend(places.map(|place| (place, (u64::from(end.0) + 1, cell.clone()))));
        }
        cells.extend(open.iter().map(|(place, (_, cell))| (*place, cell.clone())));
        Ok(Row { cells: cells.into_iter().collect(), ..row })
    }))
}
