//! JSON Lines files, as editors and shells save them.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

use super::{MAX_RECORD_BYTES, Unreadable, json};
use crate::auction::Command;

/// Reads commands from UTF-8, or from UTF-16 with a byte-order mark. Blank lines are passed over.
pub struct Lines<R> {
    reader: BufReader<DecodeReaderBytes<R, Vec<u8>>>,
    line: Vec<u8>,
    number: u64,
}

/// A line that is not blank.
pub struct Line<'a> {
    /// Counted from 1.
    pub number: u64,
    /// The command and its `timestamp_ms`.
    pub content: Result<(Command<'a>, Option<i64>), Unreadable>,
}

impl<R: Read> Lines<R> {
    pub fn new(reader: R) -> Self {
        let text =
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(reader);
        Self { reader: BufReader::with_capacity(1 << 16, text), line: Vec::new(), number: 0 }
    }

    /// The next line, or `None` at the end.
    pub fn read(&mut self) -> io::Result<Option<Line<'_>>> {
        loop {
            self.line.clear();
            self.number += 1;
            let mut bounded = (&mut self.reader).take(MAX_RECORD_BYTES as u64 + 1);
            if bounded.read_until(b'\n', &mut self.line)? == 0 {
                return Ok(None);
            }
            if self.line.len() > MAX_RECORD_BYTES && !self.line.ends_with(b"\n") {
                self.reader.skip_until(b'\n')?;
                let cause =
                    format!("the line is over {MAX_RECORD_BYTES} bytes; write one command a line");
                return Ok(Some(Line {
                    number: self.number,
                    content: Err(Unreadable::new(cause)),
                }));
            }
            if !self.line.trim_ascii().is_empty() {
                return Ok(Some(Line {
                    number: self.number,
                    content: json::command(self.line.trim_ascii_end()),
                }));
            }
        }
    }

    /// Whether more input is at hand, so that the next read will not wait for it.
    pub fn has_buffered(&self) -> bool {
        !self.reader.buffer().is_empty()
    }
}
