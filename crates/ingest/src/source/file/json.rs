//! JSON and JSON Lines. Only one record is held at a time.

use std::io::{self, BufRead};

use gristmill_proto::{Code, Error, Result};
use serde_json::Value as Json;

use super::{FileReader, MAX_RECORD_BYTES, Table, unreadable};
use crate::source::Origin;
use crate::source::records::{RecordRows, find, locate};

pub(super) fn looks_like(start: &[u8]) -> bool {
    let mut marks = start.iter().filter(|byte| !byte.is_ascii_whitespace());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'['), Some(b'{' | b']')) | (Some(b'{'), Some(b'"' | b'}'))
    )
}

impl FileReader<'_> {
    /// `is_lines` if the file's name says so.
    pub(super) fn read_json(
        &mut self,
        input: &mut dyn BufRead,
        name: &str,
        mut is_lines: bool,
    ) -> Result<()> {
        let (wanted, mut path) = (self.wanted, self.options.records.clone());
        let (mut scanner, mut rows) = (
            Scanner { input, name, line: 1, text: Vec::new() },
            RecordRows::new(wanted, Origin::named(name), None),
        );
        let findings = self.findings;
        let mut add = |line, record: Result<&Json, String>| {
            rows.add(line, record, &mut |batch| self.send(batch))
        };
        let first = scanner.peek()?.ok_or_else(|| {
            Error::new(
                Code::SourceUnreadable,
                format!("{name} is empty"),
                "check how it was made; no records are written `[]`",
            )
        })?;
        is_lines &= first != b'[' && path.is_none();
        if first == b'{' && !is_lines && path.is_none() {
            let (line, whole) = (scanner.line, scanner.value(true)?);
            let whole = whole.map_err(|why| scanner.syntax(&why))?;
            is_lines = scanner.line == line;
            if scanner.peek()?.is_none() {
                path = locate(name, &whole, wanted)?;
            }
            let list = path
                .as_ref()
                .inspect(|path| findings.detect(name, None, "records", path))
                .and_then(|path| find(&whole, path, false));
            match list.as_deref().and_then(Json::as_array) {
                Some(records) => records
                    .iter()
                    .zip(1..)
                    .try_for_each(|(record, number)| add(number, Ok(record)))?,
                None => add(line, Ok(&whole))?,
            }
        }
        let steps: Vec<&str> =
            path.iter().flat_map(|path| path.split('.')).filter(|step| !step.is_empty()).collect();
        while scanner.peek()?.is_some() {
            if is_lines {
                let (line, record) = (scanner.line, scanner.rest_of_line()?);
                add(line, record.as_ref().map_err(String::clone))?;
            } else if !scanner.records_at(&steps, &mut add)? {
                let cause = format!("{name} has no records at `{}`", steps.join("."));
                return Err(Error::new(
                    Code::SourceUnreadable,
                    cause,
                    "correct `records`: it is the keys that lead to the list, joined by dots",
                ));
            }
        }
        rows.check_all_were_seen(name)?;
        rows.flush(&mut |batch| self.send(batch))?;
        if wanted.discovers {
            self.discover(Table { records: path, columns: rows.paths, ..Table::default() });
        }
        Ok(())
    }
}

type Add<'a> = &'a mut dyn FnMut(u64, Result<&Json, String>) -> Result<()>;

/// Finds where values end, so that each can be parsed by itself.
struct Scanner<'s> {
    input: &'s mut dyn BufRead,
    name: &'s str,
    line: u64,
    text: Vec<u8>,
}

impl Scanner<'_> {
    fn syntax(&self, why: &str) -> Error {
        Error::new(
            Code::SourceUnreadable,
            format!("{}:{}: {why}", self.name, self.line),
            "JSON has no comments, code fences or trailing commas; `format=csv` reads the file as CSV",
        )
    }

    /// Consumes bytes until `is_end` gives how many of the present one to take. Returns whether it did.
    fn scan(&mut self, keeps: bool, mut is_end: impl FnMut(u8) -> Option<usize>) -> Result<bool> {
        self.text.clear();
        let mut previous = 0;
        loop {
            let bytes = match self.input.fill_buf() {
                Ok([]) => return Ok(false),
                Ok(bytes) => bytes,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => {
                    return Err(unreadable(&format!("{}:{}", self.name, self.line), error));
                }
            };
            let end = bytes.iter().enumerate().find_map(|(at, &byte)| Some(at + is_end(byte)?));
            let taken = &bytes[..end.unwrap_or(bytes.len())];
            for &byte in taken {
                self.line += u64::from(byte == b'\r' || byte == b'\n' && previous != b'\r');
                previous = byte;
            }
            self.text.extend_from_slice(if keeps { taken } else { &[] });
            let length = taken.len();
            self.input.consume(length);
            if self.text.len() > MAX_RECORD_BYTES {
                let cause = format!(
                    "{}:{}: a record is longer than {} MiB",
                    self.name,
                    self.line,
                    MAX_RECORD_BYTES >> 20
                );
                return Err(Error::new(
                    Code::SourceUnreadable,
                    cause,
                    "if it is an object around the records, name their list, as in `records=data.items`",
                ));
            }
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    /// The next byte that is no space.
    fn peek(&mut self) -> Result<Option<u8>> {
        let mut next = None;
        self.scan(false, |byte| {
            (!byte.is_ascii_whitespace()).then(|| next = Some(byte)).map(|()| 0)
        })?;
        Ok(next)
    }

    fn takes(&mut self, mark: u8) -> Result<bool> {
        let is_next = self.peek()? == Some(mark);
        self.input.consume(usize::from(is_next));
        Ok(is_next)
    }

    fn rest_of_line(&mut self) -> Result<Result<Json, String>> {
        self.scan(true, |byte| matches!(byte, b'\r' | b'\n').then_some(0))?;
        Ok(parse(&self.text))
    }

    /// The inner error is for a value whose end is known. Without `keeps`, the value is passed over.
    fn value(&mut self, keeps: bool) -> Result<Result<Json, String>> {
        if self.peek()?.is_none_or(|first| b",:]}/`#".contains(&first)) {
            return Err(self.syntax("a value is expected here"));
        }
        let (mut depth, mut is_quoted, mut is_escaped) = (0_u64, false, false);
        let has_ended = self.scan(keeps, |byte| {
            match byte {
                _ if is_escaped => is_escaped = false,
                b'\\' if is_quoted => is_escaped = true,
                b'"' if is_quoted && depth == 0 => return Some(1),
                b'"' => is_quoted = !is_quoted,
                _ if is_quoted => {}
                b'{' | b'[' => depth += 1,
                b'}' | b']' if depth == 1 => return Some(1),
                b'}' | b']' | b',' | b' ' | b'\t' | b'\r' | b'\n' if depth == 0 => return Some(0),
                b'}' | b']' => depth -= 1,
                _ => {}
            }
            None
        })?;
        if !has_ended && (depth > 0 || is_quoted) {
            return Err(self.syntax("the file ends within a value"));
        }
        Ok(if keeps { parse(&self.text) } else { Ok(Json::Null) })
    }

    /// Calls `each` at the start of every item, of a list or object whose opening has been taken.
    fn items(&mut self, closing: u8, mut each: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let mut is_first = true;
        while !self.takes(closing)? {
            if !std::mem::take(&mut is_first) && !self.takes(b',')? {
                return Err(
                    self.syntax(&format!("`,` or `{}` is expected here", char::from(closing)))
                );
            }
            each(self)?;
        }
        Ok(())
    }

    /// Reads one whole value, and returns whether it has `path`.
    fn records_at(&mut self, path: &[&str], add: Add) -> Result<bool> {
        let mut record = |scanner: &mut Self| {
            let line = scanner.peek().map(|_| scanner.line)?;
            let record = scanner.value(true)?.map_err(|why| scanner.syntax(&why))?;
            add(line, Ok(&record))
        };
        let Some((step, rest)) = path.split_first() else {
            return if self.takes(b'[')? { self.items(b']', record) } else { record(self) }
                .map(|()| true);
        };
        if !self.takes(b'{')? {
            return self.value(false).map(|_| false);
        }
        let mut is_found = false;
        self.items(b'}', |scanner| {
            let key = scanner.value(true)?.ok().filter(Json::is_string);
            match (key, scanner.takes(b':')?) {
                (Some(key), true) if key == *step => is_found |= scanner.records_at(rest, add)?,
                (Some(_), true) => drop(scanner.value(false)?),
                _ => return Err(scanner.syntax("a key and `:` are expected here")),
            }
            Ok(())
        })?;
        Ok(is_found)
    }
}

fn parse(text: &[u8]) -> Result<Json, String> {
    serde_json::from_slice(text).or_else(|error| {
        let why = error.to_string();
        serde_json::from_slice(&without_nan(text)).map_err(|_| {
            format!("not JSON: {}", why.rsplit_once(" at line").map_or(&*why, |(why, _)| why))
        })
    })
}

/// Python writes a missing number as `NaN`.
fn without_nan(text: &[u8]) -> Vec<u8> {
    let (mut out, mut is_quoted, mut is_escaped) = (Vec::new(), false, false);
    for &byte in text {
        is_quoted ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        out.push(byte);
        if !is_quoted && out.ends_with(b"NaN") {
            out.splice(out.len() - 3.., *b"null");
        }
    }
    out
}
