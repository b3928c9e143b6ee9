//! CSV and xlsx files of edges, as people save them.
//!
//! `delimited` and `workbook` turn bytes into rows, `header` finds the columns, `number` reads
//! amounts exactly, and `auctions` gathers the rows into bids. A table with any fault gives no
//! auction at all, because its task list, utility range and bid count depend on every row.

mod auctions;
mod delimited;
mod header;
mod number;
mod workbook;

use std::fmt::Display;

use encoding_rs::Encoding;

pub use self::auctions::Table;
use self::header::{Column, Header};
pub use self::number::{DecimalMark, amount};

/// The largest file that is read.
pub const MAX_FILE_BYTES: u64 = 256 << 20;
/// ISO 4217's code for no currency.
pub const NO_CURRENCY: &str = "XXX";
/// As many as a spreadsheet has.
const MAX_COLUMNS: usize = 16_384;
/// Longer than any id or number, so a cell that is cut here is still refused.
const MAX_CELL_CHARS: usize = 512;

/// What a table does not say about itself.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "CSV and xlsx")]
pub struct Layout {
    /// Decimal places in an amount: 2 for cents, 0 for yen [default: 2]
    #[arg(long, value_name = "PLACES", value_parser = clap::value_parser!(u8).range(0..=15))]
    pub scale: Option<u8>,
    /// The currency that payments name [default: the currency column, or XXX for none]
    #[arg(long, value_name = "CODE")]
    pub currency: Option<String>,
    /// What 1.234 and 1,234 mean, if no other number in the file shows it
    #[arg(long, value_enum, value_name = "MARK")]
    pub decimal_mark: Option<DecimalMark>,
    /// The text's encoding, such as windows-1252 or shift_jis [default: detected]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// The sheet to read, if several hold bids
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
    /// Keep ids apart that differ only in case, width, a final dot, or how an accent or a space is stored
    #[arg(long)]
    pub exact_ids: bool,
}

impl Layout {
    pub fn scale(&self) -> u8 {
        self.scale.unwrap_or(2)
    }
}

/// Why a table cannot be read: the row, the cause and the fix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TableError(String);

impl TableError {
    fn new(cause: impl Display) -> Self {
        Self(crate::wire::Unreadable::new(cause).to_string())
    }

    fn at(row: u64, cause: impl Display) -> Self {
        Self::new(format_args!("row {row}: {cause}"))
    }
}

/// Whether a file that starts so is a spreadsheet's own format, and not text.
pub fn is_workbook(head: &[u8]) -> bool {
    head.starts_with(workbook::ZIP) || head.starts_with(workbook::COMPOUND)
}

/// Reads a table, whose format is told by its bytes. `name` is the id of its auction, unless it
/// has an `auction_id` column.
pub fn read(bytes: &[u8], name: &str, layout: &Layout) -> Result<Table, TableError> {
    let mut table = Table::new(name, layout);
    let mut source: Box<dyn Source> = match is_workbook(bytes) {
        true => Box::new(workbook::Sheet::open(bytes, layout.sheet.as_deref())?),
        false => Box::new(delimited::Text::open(bytes, layout.encoding, &mut table.notes)?),
    };
    let mut numbers = number::Reader::new(layout, source.is_comma_separated());
    // A number far down may be the first to show what those above it mean.
    let (header, mut rows) = body(&mut *source)?;
    while !numbers.knows_mark()
        && let Some(Ok(row)) = rows.next()
    {
        for column in [Column::Cost, Column::Utility] {
            numbers.learn(header.cell(&row, column), row.number);
        }
    }
    drop(rows);
    for row in body(&mut *source)?.1 {
        let row = row?;
        table
            .add(&header, &row, &mut numbers)
            .map_err(|cause| TableError::at(row.number, cause))?;
    }
    table.finish()
}

/// A row that has something in it.
struct Row {
    /// As an editor or a spreadsheet numbers it.
    number: u64,
    /// The cells that are not empty, each with its column.
    cells: Vec<(usize, Cell)>,
    /// How many fields a line of text has, empty ones too. A sheet's cells cannot slip, so 0.
    fields: usize,
}

enum Cell {
    Text(String),
    Number(f64),
    /// A date or the like, by its description.
    Other(&'static str),
}

impl Cell {
    /// `None` if nothing shows.
    fn text(text: &str) -> Option<Self> {
        let invisible =
            |letter: char| letter.is_whitespace() || "\0\u{200b}\u{feff}".contains(letter);
        let end = text.char_indices().nth(MAX_CELL_CHARS).map_or(text.len(), |(end, _)| end);
        let text = text[..end].trim_matches(invisible);
        (!text.is_empty()).then(|| Self::Text(text.to_owned()))
    }
}

type Rows<'a> = Box<dyn Iterator<Item = Result<Row, TableError>> + 'a>;

/// Rows that can be read more than once.
trait Source {
    fn rows(&mut self) -> Result<Rows<'_>, TableError>;

    fn is_comma_separated(&self) -> bool {
        false
    }
}

/// The header, and the rows below it.
fn body(source: &mut dyn Source) -> Result<(Header, Rows<'_>), TableError> {
    let mut rows = source.rows()?;
    Ok((Header::find(&mut rows)?.complete()?, rows))
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    // Windows names these by number, and the Encoding Standard does not.
    let label = match label.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        _ => label,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("not an encoding; try utf-8, windows-1252, windows-1251, gbk, shift_jis or euc-kr")
}
