//! Splits CSV text into records.
//!
//! The `csv` crate repairs broken quoting without a word, so that one stray quote can swallow the
//! rows after it. This reader reports it instead, and knows the line on which each record starts.

use std::io::{self, Read};

use crate::source::file::{MAX_COLUMNS, MAX_RECORD_BYTES};

const READ_BYTES: usize = 256 << 10;

pub(super) struct Records<R> {
    input: R,
    separator: u8,
    /// For each byte, whether it ends an unquoted cell.
    ends_cell: [bool; 256],
    /// Whether one space after a separator belongs to the separator.
    skips_space: bool,
    buffer: Vec<u8>,
    /// The part of `buffer` that is read and not yet split.
    start: usize,
    end: usize,
    at_end: bool,
    /// The line on which `start` stands.
    line: u64,
    /// Whether all that has been read is kept, so that it can be split again.
    keeps_all: bool,
    cells: Vec<Span>,
}

/// A cell's bytes in the buffer, within its quotes.
#[derive(Clone, Copy)]
struct Span {
    start: u32,
    end: u32,
    has_doubled_quotes: bool,
}

pub(super) struct Record<'r> {
    buffer: &'r [u8],
    cells: &'r [Span],
    pub line: u64,
    /// Text follows a closing quote, so the cells cannot be trusted.
    pub has_stray_quote: bool,
}

#[derive(Debug)]
pub(super) enum Fault {
    Io(io::Error),
    /// Where the next record starts cannot be known.
    UnclosedQuote,
    TooLong,
    TooWide,
}

struct Split {
    next: usize,
    /// Line ends within quotes.
    inner_lines: u64,
    has_stray_quote: bool,
}

fn cell_enders(separator: u8) -> [bool; 256] {
    std::array::from_fn(|byte| [separator, b'\n', b'\r'].contains(&(byte as u8)))
}

impl<R: Read> Records<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            separator: b',',
            ends_cell: cell_enders(b','),
            skips_space: false,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            at_end: false,
            line: 1,
            keeps_all: false,
            cells: Vec::new(),
        }
    }

    /// Goes back to the first record. It can until [`Self::go_on`].
    pub fn start_again_with(&mut self, separator: u8, skips_space: bool) {
        (self.start, self.line, self.keeps_all) = (0, 1, true);
        (self.separator, self.ends_cell, self.skips_space) =
            (separator, cell_enders(separator), skips_space);
    }

    pub fn go_on(&mut self) {
        self.keeps_all = false;
    }

    /// Whether it has passed more than any header and its titles could take.
    pub fn has_read_far(&self) -> bool {
        self.start > MAX_RECORD_BYTES
    }

    pub fn next_names(&mut self) -> Result<Option<Vec<String>>, (u64, Fault)> {
        let name = |record: &Record, index| {
            let mut bytes = Vec::new();
            record.append_cell(index, &mut bytes);
            String::from_utf8_lossy(&bytes).into_owned()
        };
        Ok(self
            .next()?
            .map(|record| (0..record.width()).map(|index| name(&record, index)).collect()))
    }

    /// The next record that has any text. A fault comes with the line on which its record starts.
    pub fn next(&mut self) -> Result<Option<Record<'_>>, (u64, Fault)> {
        loop {
            if self.at_end && self.start == self.end {
                return Ok(None);
            }
            let line = self.line;
            let Some(split) = self.split().map_err(|fault| (line, fault))? else {
                self.refill().map_err(|fault| (line, fault))?;
                continue;
            };
            self.start = split.next;
            self.line += 1 + split.inner_lines;
            let is_blank = |cell: &Span| {
                self.buffer[cell.start as usize..cell.end as usize].trim_ascii().is_empty()
            };
            if split.has_stray_quote || !self.cells.iter().all(is_blank) {
                return Ok(Some(Record {
                    buffer: &self.buffer,
                    cells: &self.cells,
                    line,
                    has_stray_quote: split.has_stray_quote,
                }));
            }
        }
    }

    fn refill(&mut self) -> Result<(), Fault> {
        if !self.keeps_all {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.end - self.start > MAX_RECORD_BYTES || self.start > 2 * MAX_RECORD_BYTES {
            return Err(Fault::TooLong);
        }
        self.buffer.resize(self.buffer.len().max(self.end + READ_BYTES), 0);
        let count = loop {
            match self.input.read(&mut self.buffer[self.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => break outcome.map_err(Fault::Io)?,
            }
        };
        self.end += count;
        self.at_end = count == 0;
        Ok(())
    }

    /// Splits the record at `start`, or returns `None` if more of it must be read first.
    fn split(&mut self) -> Result<Option<Split>, Fault> {
        let bytes = &self.buffer[..self.end];
        let cell_end = |from: usize| {
            from + bytes[from..]
                .iter()
                .position(|&byte| self.ends_cell[usize::from(byte)])
                .unwrap_or(bytes.len() - from)
        };
        let mut split = Split { next: self.start, inner_lines: 0, has_stray_quote: false };
        let mut at = self.start;
        self.cells.clear();
        loop {
            let mut cell = Span { start: at as u32, end: 0, has_doubled_quotes: false };
            if bytes.get(at) == Some(&b'"') {
                at += 1;
                cell.start += 1;
                loop {
                    match (bytes.get(at), bytes.get(at + 1)) {
                        (Some(b'"'), Some(b'"')) => (at, cell.has_doubled_quotes) = (at + 1, true),
                        (Some(b'"'), _) => break,
                        (Some(b'\r'), Some(b'\n')) => {}
                        (Some(b'\r' | b'\n'), _) => split.inner_lines += 1,
                        (Some(_), _) => {}
                        (None, _) => {
                            return if self.at_end { Err(Fault::UnclosedQuote) } else { Ok(None) };
                        }
                    }
                    at += 1;
                }
                cell.end = at as u32;
                at += 1;
                if bytes.get(at) != Some(&self.separator) {
                    let after_quote = at;
                    at = cell_end(after_quote);
                    split.has_stray_quote |= !bytes[after_quote..at].trim_ascii().is_empty();
                }
            } else {
                at = cell_end(at);
                cell.end = at as u32;
            }
            self.cells.push(cell);
            split.next = match (bytes.get(at), bytes.get(at + 1)) {
                (Some(&byte), _) if byte == self.separator && self.cells.len() < MAX_COLUMNS => {
                    at += 1 + usize::from(self.skips_space && bytes.get(at + 1) == Some(&b' '));
                    continue;
                }
                (Some(&byte), _) if byte == self.separator => return Err(Fault::TooWide),
                (None, _) | (Some(b'\r'), None) if !self.at_end => return Ok(None),
                (None, _) => at,
                (Some(b'\r'), Some(b'\n')) => at + 2,
                (Some(_), _) => at + 1,
            };
            // The quote that seemed to close a cell on a later line most likely opens another.
            return if split.has_stray_quote && split.inner_lines > 0 {
                Err(Fault::UnclosedQuote)
            } else {
                Ok(Some(split))
            };
        }
    }
}

impl Record<'_> {
    pub fn width(&self) -> usize {
        self.cells.len()
    }

    /// The first cell that has text.
    #[inline]
    pub fn label(&self) -> &[u8] {
        let first = self.cells.iter().find(|cell| cell.end > cell.start);
        first.map_or(&[], |cell| &self.buffer[cell.start as usize..cell.end as usize])
    }

    pub fn append_cell(&self, index: usize, out: &mut Vec<u8>) {
        let Span { start, end, has_doubled_quotes } = self.cells[index];
        let bytes = &self.buffer[start as usize..end as usize];
        if !has_doubled_quotes {
            return out.extend_from_slice(bytes);
        }
        let mut is_second = false;
        out.extend(bytes.iter().filter(|&&byte| {
            is_second = byte == b'"' && !is_second;
            byte != b'"' || is_second
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives one byte at a time, so that every record is cut at every place.
    struct Trickle<'t>(&'t [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            self.0.read(&mut out[..1])
        }
    }

    fn describe(input: impl Read) -> String {
        let (mut records, mut described) = (Records::new(input), Vec::new());
        loop {
            match records.next() {
                Ok(None) => break,
                Ok(Some(record)) if record.has_stray_quote => {
                    described.push(format!("{}:stray", record.line))
                }
                Ok(Some(record)) => {
                    let mut cells = Vec::new();
                    for index in 0..record.width() {
                        record.append_cell(index, &mut cells);
                        cells.push(b'|');
                    }
                    described.push(format!(
                        "{}:{}",
                        record.line,
                        String::from_utf8(cells).unwrap()
                    ));
                }
                Err((line, fault)) => {
                    described.push(format!("{line}:{fault:?}"));
                    break;
                }
            }
        }
        described.join(" ")
    }

    #[test]
    fn records_are_split_and_placed() {
        let cases = [
            ("a,b\n1,2", "1:a|b| 2:1|2|"),
            ("a,b\r\n\r\n,\r\n1,\r\n", "1:a|b| 4:1||"),
            ("a\rb\r", "1:a| 2:b|"),
            ("\"x,\"\"y\"\"\r\nz\",\"\"\"\"\"\"\nnext", "1:x,\"y\"\r\nz|\"\"| 3:next|"),
            ("5\" disk,\"a\" \n", "1:5\" disk|a|"),
            ("\"a\"b,c\nd\n", "1:stray 2:d|"),
            ("a\n\"open,1\nb,2\n", "1:a| 2:UnclosedQuote"),
            ("\"open,1\n\"b\",2\n", "1:UnclosedQuote"),
            ("", ""),
        ];
        for (text, expected) in cases {
            assert_eq!(describe(text.as_bytes()), expected, "{text:?}");
            assert_eq!(describe(Trickle(text.as_bytes())), expected, "{text:?}, a byte at a time");
        }
    }

    #[test]
    fn endless_records_are_refused() {
        assert_eq!(describe(io::repeat(b'x')), "1:TooLong");
        assert_eq!(describe(io::repeat(b',')), "1:TooWide");
    }
}
