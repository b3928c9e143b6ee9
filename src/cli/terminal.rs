//! Tables, sentences and JSON as a terminal should get them.

use std::io::{self, IsTerminal, Write};

use textwrap::core::display_width;
use textwrap::{Options, WordSplitter};

use crate::text::is_active;

/// A column of words is not squeezed below this.
const NARROWEST: usize = 9;

/// The terminal's width, or 80 if there is none.
pub fn width() -> usize {
    textwrap::termwidth().max(40)
}

/// Breaks lines between words, and within one that no line could hold.
pub fn wrap(text: &str) -> String {
    let options = Options::new(width()).word_splitter(WordSplitter::NoHyphenation);
    textwrap::fill(text, options)
}

/// Writes to standard error. Unlike `eprintln!`, it does not panic if that is closed. In a pipe or
/// a file, a message stays on one line, where it can be searched for.
pub fn note(text: impl std::fmt::Display) {
    let text = text.to_string();
    writeln!(io::stderr(), "{}", if io::stderr().is_terminal() { wrap(&text) } else { text }).ok();
}

/// Appends a line of JSON. JSON lets some controls and all changes of direction stand, so those
/// are escaped here, which leaves the value the same.
pub fn json_line(value: &impl serde::Serialize, out: &mut Vec<u8>) {
    let start = out.len();
    crate::wire::json::write(value, out);
    if out[start..].iter().any(|byte| *byte > b'~') {
        for letter in String::from_utf8_lossy(&out.split_off(start)).chars() {
            match is_active(letter) {
                true => out.extend(format!("\\u{:04x}", u32::from(letter)).bytes()),
                false => out.extend(letter.encode_utf8(&mut [0; 4]).bytes()),
            }
        }
    }
    out.push(b'\n');
}

/// Lines up a table whose first two columns are words, and the rest numbers.
pub fn align<Row: AsRef<[String]>>(table: &[Row]) -> String {
    Grid::fit(table, 2).lines(table)
}

/// The widths of a table's columns.
pub struct Grid {
    widths: Vec<usize>,
    /// How many columns at the left are words. The others are numbers.
    words: usize,
    gap: usize,
}

impl Grid {
    /// For rows below a row of headings. To fit the terminal, the headings break, then the gaps
    /// narrow, and then the widest words break. A number never breaks.
    pub fn fit<Row: AsRef<[String]>>(table: &[Row], words: usize) -> Self {
        let Some((headings, rows)) = table.split_first() else {
            return Self { widths: Vec::new(), words, gap: 0 };
        };
        let widths = |separator: char| -> Vec<usize> {
            let column = |(column, heading): (usize, &String)| {
                let cells = rows.iter().map(|row| &*row.as_ref()[column]);
                cells.chain(heading.split(separator)).map(display_width).max().unwrap_or(0)
            };
            headings.as_ref().iter().enumerate().map(column).collect()
        };
        let (mut grid, room) = (Self { widths: widths('\n'), words, gap: 2 }, width());
        if grid.width() > room {
            grid.widths = widths(' ');
        }
        if grid.width() > room && grid.width() - (grid.widths.len() - 1) <= room {
            grid.gap = 1;
        }
        while grid.width() > room {
            match grid.widths[..words].iter_mut().max().filter(|widest| **widest > NARROWEST) {
                Some(widest) => *widest -= 1,
                None if grid.gap > 1 => grid.gap = 1,
                None => break,
            }
        }
        grid
    }

    pub fn lines<Row: AsRef<[String]>>(&self, table: &[Row]) -> String {
        let mut text = String::new();
        for (number, row) in table.iter().enumerate() {
            text += &self.row(row.as_ref(), number == 0);
        }
        text
    }

    /// A row's lines.
    pub fn row(&self, cells: &[String], is_heading: bool) -> String {
        let broken: Vec<_> = (cells.iter().zip(&self.widths).enumerate())
            .map(|(column, (cell, width))| match column < self.words || is_heading {
                true => textwrap::wrap(cell, *width),
                false => vec![cell.into()],
            })
            .collect();
        let (height, mut text) = (broken.iter().map(Vec::len).max().unwrap_or(0), String::new());
        for number in 0..height {
            let mut line = String::new();
            for (column, (parts, width)) in broken.iter().zip(&self.widths).enumerate() {
                // Headings stand on their columns.
                let index = number.checked_sub(if is_heading { height - parts.len() } else { 0 });
                let part = index.and_then(|index| parts.get(index)).map_or("", |part| part);
                let spaces = " ".repeat(width.saturating_sub(display_width(part)));
                line.extend(if column < self.words { [part, &spaces] } else { [&spaces, part] });
                line += &" ".repeat(self.gap);
            }
            text += line.trim_end();
            text.push('\n');
        }
        text
    }

    fn width(&self) -> usize {
        self.widths.iter().sum::<usize>() + self.gap * self.widths.len().saturating_sub(1)
    }
}
