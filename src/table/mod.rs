//! Tables of edges, as people save them: CSV, xlsx, xls and ods.
//!
//! `delimited` and `workbook` turn bytes into rows, and `header` finds the columns. `number`,
//! `unit`, `time` and `ids` read the cells, `gather` collects the rows into bids, and `auctions`
//! gives those as commands. A table with any fault gives no auction at all, because its task list,
//! utility range and bid count depend on every row.

mod auctions;
mod budget;
mod delimited;
mod gather;
mod header;
mod ids;
mod number;
mod time;
mod unit;
mod workbook;

use std::fmt::Display;

use encoding_rs::Encoding;

pub use self::auctions::Table;
pub use self::budget::Budget;
use self::gather::Gathered;
pub use self::header::Mapping;
use self::header::{Column, Header};
pub use self::number::DecimalMark;
pub use self::time::DateOrder;
use self::unit::Formats;
use crate::currency::Scale;

/// The largest file that is read.
pub const MAX_FILE_BYTES: u64 = 256 << 20;
/// As many as a spreadsheet has.
const MAX_COLUMNS: usize = 16_384;
/// Longer than any id or number, so a cell that is cut here is still refused.
const MAX_CELL_CHARS: usize = 512;

/// What a table does not say about itself.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Tables (CSV, xlsx, xls and ods)")]
pub struct Layout {
    /// Decimal places in an amount: 2 for cents, 0 for yen [default: the currency's own, or 2]
    #[arg(long, value_name = "PLACES", value_parser = clap::value_parser!(u8).range(0..=15))]
    pub scale: Option<u8>,
    /// The currency that payments name [default: the one that the table shows, or XXX for none]
    #[arg(long, value_name = "CODE")]
    pub currency: Option<String>,
    /// What 1.234 and 1,234 mean, if no other number in the file shows it
    #[arg(long, value_enum, value_name = "MARK")]
    pub decimal_mark: Option<DecimalMark>,
    /// What 01/02/2026 means, if no other date in the file shows it
    #[arg(long, value_enum, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// Read a column that has another name, as in cost=price, or leave one unread, as in time=; may be repeated
    #[arg(long = "column", value_name = "COLUMN=NAME")]
    pub columns: Vec<Mapping>,
    /// Each row is a bidder, and each further column a task, with the utilities in its cells
    #[arg(long)]
    pub wide: bool,
    /// The text's encoding, such as windows-1252 or shift_jis [default: detected]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// The sheet to read, if several hold bids
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
    /// Take ids as they are, though they differ only in case, width or spacing, or look missing or rounded
    #[arg(long)]
    pub exact_ids: bool,
}

impl Layout {
    pub fn scale(&self) -> Scale {
        Scale { given: self.scale, unlisted: Some(2) }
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

/// Whether a line of text names the columns of bidders and costs.
pub fn is_header(line: &str, layout: &Layout) -> bool {
    let Ok(mut text) = delimited::Text::open(line.as_bytes(), layout, &mut Vec::new()) else {
        return false;
    };
    let header = text.rows().and_then(|mut rows| Header::find(&mut rows, layout));
    header.is_ok_and(|header| header.has(Column::BidderId) && header.has(Column::Cost))
}

/// Reads a table, whose format is told by its bytes. `name` is the id of its auction, unless it
/// has an `auction_id` column, and `budget` overrides a `budget` column.
pub fn read(
    bytes: &[u8],
    name: &str,
    layout: &Layout,
    budget: Option<&Budget>,
) -> Result<Table, TableError> {
    if is_workbook(bytes) {
        return workbook::guarded(|| {
            gather(&mut workbook::Sheet::open(bytes, layout)?, name, layout, budget, Vec::new())
        });
    }
    let mut notes = Vec::new();
    gather(&mut delimited::Text::open(bytes, layout, &mut notes)?, name, layout, budget, notes)
}

fn gather(
    source: &mut dyn Source,
    name: &str,
    layout: &Layout,
    budget: Option<&Budget>,
    mut notes: Vec<String>,
) -> Result<Table, TableError> {
    let mut numbers = number::Reader::new(layout, source.is_comma_separated());
    // A number far down may be the first to show what those above it mean.
    let (header, mut rows) = body(source, layout)?;
    while !numbers.knows_mark()
        && let Some(Ok(row)) = rows.next()
    {
        let stated = header.cell(&row, Column::Budget).filter(|_| budget.is_none());
        let utilities = header.utilities(&row).map(|(_, cell)| Some(cell));
        for cell in [header.cell(&row, Column::Cost), stated].into_iter().chain(utilities) {
            numbers.learn(cell, row.number);
        }
    }
    drop(rows);
    notes.extend(header.notes());
    let mut gathered = Gathered::new(name, layout, budget, &header, notes);
    for row in body(source, layout)?.1 {
        let row = row?;
        gathered.add(&row, &numbers).map_err(|cause| TableError::at(row.number, cause))?;
    }
    Table::new(gathered, source)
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

#[derive(Clone)]
enum Cell {
    Text(String),
    Number(f64),
    /// A spreadsheet's date, time of day or both, as ISO 8601 writes them.
    Time(String),
    /// A formula that the program that wrote it never worked out.
    Unsaved,
    /// Anything else, by its description.
    Other(&'static str),
}

impl Cell {
    const UNSAVED: &str =
        "is a formula with no saved value; open the file in a spreadsheet, and save it again";

    /// The subject of a message about it.
    fn shown(&self, column: Column) -> String {
        match self {
            Self::Text(text) => format!("{column} {:?}", text.chars().take(40).collect::<String>()),
            Self::Number(number) => format!("{column} {number:?}"),
            Self::Time(_) => format!("{column}, a date or a time,"),
            Self::Unsaved => column.to_string(),
            Self::Other(kind) => format!("{column}, {kind},"),
        }
    }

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

    /// The currencies that a spreadsheet shows in a column. `None` if that cannot be told.
    fn formats(&mut self, _place: usize) -> Option<Formats> {
        Some(Formats::default())
    }
}

/// The header, and the rows below it.
fn body<'a>(source: &'a mut dyn Source, layout: &Layout) -> Result<(Header, Rows<'a>), TableError> {
    let mut rows = source.rows()?;
    Ok((Header::find(&mut rows, layout)?.complete(layout)?, rows))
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
