//! Sheets of an xlsx file, read a cell at a time, so that a far-off cell costs no memory.

use std::fmt::Display;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::{Cell, Header, MAX_COLUMNS, Row, Rows, Source, TableError};

pub(super) const ZIP: &[u8] = b"PK\x03\x04";
/// The container of the old xls format, and of any workbook with a password.
pub(super) const COMPOUND: &[u8] = b"\xd0\xcf\x11\xe0";
/// A full sheet of a million edges unpacks to about half of this.
const MAX_UNPACKED_BYTES: u64 = 512 << 20;
/// For the parts that describe the workbook, which take many times their size once parsed.
const MAX_DESCRIPTION_BYTES: u64 = 8 << 20;
const MAX_SHEETS: usize = 256;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub(super) struct Sheet<'a> {
    workbook: Workbook<'a>,
    name: String,
}

impl<'a> Sheet<'a> {
    /// Opens the sheet `wanted`, or else the one visible sheet that has the columns.
    pub(super) fn open(bytes: &'a [u8], wanted: Option<&str>) -> Result<Self, TableError> {
        if bytes.starts_with(COMPOUND) {
            return Err(TableError::new(
                "it is an old xls workbook, or has a password; save it as plain xlsx or as CSV",
            ));
        }
        check_size(bytes)?;
        let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
        let name = match wanted {
            None => choose(&mut workbook)?,
            Some(name) if workbook.sheet_names().iter().any(|sheet| sheet == name) => name.into(),
            Some(name) => {
                let names = workbook.sheet_names();
                return Err(TableError::new(format!(
                    "it has no sheet {name:?}; use one of {names:?}"
                )));
            }
        };
        Ok(Self { workbook, name })
    }
}

impl Source for Sheet<'_> {
    fn rows(&mut self) -> Result<Rows<'_>, TableError> {
        rows(&mut self.workbook, &self.name)
    }
}

/// The sheet with the columns or, for its error, the one that comes nearest.
fn choose(workbook: &mut Workbook<'_>) -> Result<String, TableError> {
    let visible: Vec<String> = (workbook.sheets_metadata().iter())
        .filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible)
        .map(|sheet| sheet.name.clone())
        .collect();
    if visible.len() > MAX_SHEETS {
        return Err(TableError::new(format!(
            "it has over {MAX_SHEETS} sheets; name one with --sheet"
        )));
    }
    let mut sheets = Vec::new();
    for name in visible {
        let missing = Header::find(&mut rows(workbook, &name)?)?.missing().len();
        sheets.push((missing, name));
    }
    let full: Vec<_> =
        sheets.iter().filter(|(missing, _)| *missing == 0).map(|(_, name)| name).collect();
    if full.len() > 1 {
        return Err(TableError::new(format!(
            "several sheets hold bids; name one with --sheet: {full:?}"
        )));
    }
    let nearest = sheets.into_iter().min_by_key(|(missing, _)| *missing);
    nearest.map(|(_, name)| name).ok_or_else(|| damaged("it has no visible sheet"))
}

fn rows<'a>(workbook: &'a mut Workbook<'_>, name: &str) -> Result<Rows<'a>, TableError> {
    let mut reader = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let mut cells = std::iter::from_fn(move || reader.next_cell().transpose())
        .filter_map(|found| match found {
            Ok(found) => Some(Ok((found.get_position(), cell(found.get_value())?))),
            Err(error) => Some(Err(damaged(error))),
        })
        .peekable();
    Ok(Box::new(std::iter::from_fn(move || {
        let index = cells.peek()?.as_ref().map_or(0, |((index, _), _)| *index);
        // An error belongs to the row that it cuts short.
        let own = std::iter::from_fn(|| {
            cells.next_if(|next| !matches!(next, Ok(((row, _), _)) if *row != index))
        });
        let own = own
            .take(MAX_COLUMNS)
            .map(|found| found.map(|((_, place), cell)| (place as usize, cell)));
        Some(own.collect::<Result<_, _>>().map(|cells| Row {
            number: u64::from(index) + 1,
            cells,
            fields: 0,
        }))
    })))
}

fn cell(value: &DataRef<'_>) -> Option<Cell> {
    Some(match value {
        DataRef::Empty => return None,
        DataRef::String(text) => return Cell::text(text),
        DataRef::SharedString(text) => return Cell::text(text),
        DataRef::Int(number) => Cell::Number(*number as f64),
        DataRef::Float(number) => Cell::Number(*number),
        DataRef::Bool(_) => Cell::Other("TRUE or FALSE"),
        DataRef::Error(_) => Cell::Other("a formula's error"),
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => {
            Cell::Other("a date or a time")
        }
    })
}

/// Unpacks every part into nothing, because the sizes that an archive declares may be false.
fn check_size(bytes: &[u8]) -> Result<(), TableError> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut left = MAX_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_lowercase();
        let is_content = ["worksheets", "sharedstrings", "media", "pivotcache", "calcchain"]
            .iter()
            .any(|kind| name.contains(kind))
            && !name.ends_with("styles.xml");
        let limit = if is_content { left } else { left.min(MAX_DESCRIPTION_BYTES) };
        let size = io::copy(&mut part.take(limit + 1), &mut io::sink()).map_err(damaged)?;
        if size > limit {
            return Err(TableError::new(format!(
                "it is too large once unpacked, at its part {name:?}; save the sheet of bids as CSV"
            )));
        }
        left -= size;
    }
    Ok(())
}

fn damaged(cause: impl Display) -> TableError {
    TableError::new(format!(
        "it is not a readable xlsx workbook; save it again as xlsx or as CSV ({cause})"
    ))
}
