//! Consecutive rows of one file, cut down to the wanted columns.

use std::borrow::Cow;
use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Convention, Evidence, Kind, Value};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use unicode_normalization::UnicodeNormalization;

const BATCH_ROWS: usize = 4096;
const BATCH_BYTES: usize = 512 << 10;
pub(super) const NO_BREAK_SPACES: [char; 2] = ['\u{a0}', '\u{202f}'];

/// A file, a sheet, or a whole source that is no file.
#[derive(Debug, Default)]
pub(crate) struct Origin {
    pub name: String,
    /// What parts its cells, if anything does.
    pub separator: Option<u8>,
    /// For a join, the file of each column.
    pub parts: Vec<Arc<Origin>>,
}

/// What the source itself says that a cell is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum CellKind {
    Text,
    Null,
    /// The source has no such column, which may be as it should.
    Absent,
    /// A number, boolean, list or map, written as in JSON.
    Literal,
    /// A date or time, in its plain spelling.
    Moment,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Batch {
    #[serde(skip)]
    pub origin: Arc<Origin>,
    /// Rows with a series feed only the types that name it.
    pub series: Option<String>,
    /// How much of the whole source has been read, and its size.
    pub bytes: [u64; 2],
    /// For each wanted column, whether the source has it.
    present: Vec<bool>,
    /// Each cell, followed by one byte.
    text: String,
    /// Where each cell starts, and where one more would.
    starts: Vec<usize>,
    /// Empty for a source that has only text, where an empty cell is null.
    kinds: Vec<CellKind>,
    pub lines: Vec<u64>,
    /// Rows that cannot be used, with why, in order.
    pub malformed: Vec<(usize, String)>,
    /// For each column, whether any of its cells needs respelling.
    pub(super) is_local: Vec<bool>,
    #[serde(skip)]
    pub(super) conventions: Vec<Option<Convention>>,
}

#[derive(Clone, Copy)]
pub(crate) struct SourceRow<'b> {
    batch: &'b Batch,
    pub index: usize,
}

impl Origin {
    pub fn named(name: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { name: name.into(), ..Self::default() })
    }

    pub fn of(&self, column: usize) -> &Self {
        self.parts.get(column).map_or(self, |part| part)
    }
}

impl CellKind {
    /// Whether such a cell may need respelling. A typed source can hold `1.0` for true, or `20240125` for a day.
    #[inline]
    pub fn may_be_local(self, kind: Kind, text: &str) -> bool {
        self == Self::Text
            || self == Self::Literal
                && (kind == Kind::Boolean || kind == Kind::Date && text.len() == 8)
    }
}

impl Batch {
    pub fn row(&self, index: usize) -> SourceRow<'_> {
        SourceRow { batch: self, index }
    }

    pub fn rows(&self) -> impl Iterator<Item = SourceRow<'_>> {
        (0..self.lines.len()).map(|index| self.row(index))
    }

    pub(super) fn in_series(self, series: Option<String>) -> Self {
        Self { series, ..self }
    }

    pub fn is_untyped(&self) -> bool {
        self.kinds.is_empty()
    }

    pub(super) fn has_column(&self, column: usize) -> bool {
        self.present[column]
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn truncate(&mut self, rows: usize) {
        self.lines.truncate(rows);
        self.malformed.retain(|(row, _)| *row < rows);
    }
}

impl<'b> SourceRow<'b> {
    #[inline]
    pub fn cell(self, column: usize) -> (CellKind, &'b str) {
        let Batch { present, text, starts, kinds, .. } = self.batch;
        let at = self.index * present.len() + column;
        let text = &text[starts[at]..starts[at + 1] - 1];
        let kind = match kinds.get(at) {
            Some(kind) => *kind,
            None if !text.is_empty() => CellKind::Text,
            None if present[column] => CellKind::Null,
            None => CellKind::Absent,
        };
        (kind, text)
    }

    /// Whether the source tells text from numbers, and calls this cell text.
    pub fn is_surely_text(self, column: usize) -> bool {
        self.cell(column).0 == CellKind::Text && self.batch.origin.of(column).separator.is_none()
    }

    pub fn json(self, column: usize) -> Json {
        match self.cell(column) {
            (CellKind::Null | CellKind::Absent, _) => Json::Null,
            (CellKind::Literal, text) => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
            (CellKind::Text | CellKind::Moment, text) => text.into(),
        }
    }

    /// A cell's `text` in the plain spelling of `kind`, by its column's convention.
    #[inline]
    pub fn respelt(self, column: usize, kind: Kind, text: &str) -> Result<Cow<'_, str>, String> {
        if !self.batch.is_local[column] || !self.cell(column).0.may_be_local(kind, text) {
            return Ok(text.into());
        }
        respelt(kind, text, self.batch.conventions[column])
    }
}

/// Text that no convention reads is left as it is, for its rule to deal with.
pub(crate) fn respelt(
    kind: Kind,
    text: &str,
    convention: Option<Convention>,
) -> Result<Cow<'_, str>, String> {
    if kind == Kind::Text {
        return Ok(text.trim().replace(NO_BREAK_SPACES, " ").nfc().collect());
    }
    if kind.plain_evidence(text) == Some(Evidence::Nothing) {
        return Ok(text.into());
    }
    match (kind.respell(text, convention), convention.map(Convention::option)) {
        (Some(plain), _) => Ok(plain.into()),
        (None, Some((key, value))) if !kind.meanings(text).is_empty() => {
            Err(format!("not written as `{key}: {value}` has it"))
        }
        (None, _) => Ok(text.into()),
    }
}

pub(crate) struct BatchBuilder {
    batch: Batch,
    /// The cell being written goes on its end.
    pub text: Vec<u8>,
}

impl BatchBuilder {
    pub fn new(origin: Arc<Origin>, present: Vec<bool>) -> Self {
        Self {
            batch: Batch { origin, present, starts: vec![0], ..Batch::default() },
            text: Vec::new(),
        }
    }

    #[inline]
    pub fn end_untyped_cell(&mut self) {
        // Keeps the halves of a broken character in two cells from joining.
        self.text.push(b'\n');
        self.batch.starts.push(self.text.len());
    }

    #[inline]
    pub fn end_cell(&mut self, kind: CellKind) {
        self.batch.kinds.push(kind);
        self.end_untyped_cell();
    }

    pub fn push(&mut self, kind: CellKind, text: &str) {
        self.text.extend_from_slice(text.as_bytes());
        self.end_cell(kind);
    }

    pub fn push_json(&mut self, json: &Json) {
        match json {
            Json::Null => self.end_cell(CellKind::Null),
            Json::String(text) => self.push(CellKind::Text, text),
            Json::Number(number) => self.push(CellKind::Literal, number.as_str()),
            other => self.push(CellKind::Literal, &other.to_string()),
        }
    }

    #[inline]
    pub fn push_value(&mut self, value: &Value) {
        value.push_text(&mut self.text);
        self.end_cell(match value {
            Value::Null => CellKind::Null,
            Value::Integer(_)
            | Value::Float(_)
            | Value::Decimal(_)
            | Value::Boolean(_)
            | Value::Json(_) => CellKind::Literal,
            Value::Date(_) | Value::DateTime(_) | Value::Time(_) | Value::Duration(_) => {
                CellKind::Moment
            }
            Value::Text(_) | Value::Uuid(_) | Value::Binary(_) => CellKind::Text,
        });
    }

    #[inline]
    pub fn end_row(&mut self, line: u64, flaw: Option<String>) {
        self.batch.malformed.extend(flaw.map(|why| (self.batch.lines.len(), why)));
        self.batch.lines.push(line);
    }

    /// A row of a typed source that has no cells to give.
    pub fn push_flawed_row(&mut self, line: u64, why: String) {
        (0..self.batch.present.len()).for_each(|_| self.end_cell(CellKind::Null));
        self.end_row(line, Some(why));
    }

    pub fn is_full(&self) -> bool {
        self.batch.lines.len() >= BATCH_ROWS || self.text.len() >= BATCH_BYTES
    }

    /// The rows so far, if there are any.
    pub fn take(&mut self) -> Result<Option<Batch>> {
        let mut fresh = Self::new(Arc::clone(&self.batch.origin), self.batch.present.clone());
        if self.is_full() {
            fresh.text.reserve(self.text.len());
            fresh.batch.starts.reserve(self.batch.starts.len());
        }
        let Self { mut batch, text } = std::mem::replace(self, fresh);
        batch.text = String::from_utf8(text).map_err(|error| {
            let cell =
                batch.starts.partition_point(|&start| start <= error.utf8_error().valid_up_to())
                    - 1;
            let cause = format!(
                "{}:{}: the text is not valid UTF-8",
                batch.origin.name,
                batch.lines[cell / batch.present.len()]
            );
            Error::new(Code::SourceUnreadable, cause, super::file::ENCODING_HINT)
        })?;
        Ok((!batch.lines.is_empty()).then_some(batch))
    }

    pub fn flush(&mut self, deliver: super::Deliver) -> Result<()> {
        self.take()?.map_or(Ok(()), deliver)
    }

    pub fn flush_if_full(&mut self, deliver: super::Deliver) -> Result<()> {
        if self.is_full() { self.flush(deliver) } else { Ok(()) }
    }
}
