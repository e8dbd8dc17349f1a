//! Decides, once for each column of each file, how its numbers or dates are written.
//!
//! A batch waits in a temporary file while a column of it could be read in two ways. A later cell
//! that contradicts a decision stops the import, so no column is ever read in both.

use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Convention::{DecimalComma, DecimalPoint};
use gristmill_spec_compiler::{Convention, Evidence, Kind, excerpt};

use super::batch::NO_BREAK_SPACES;
use super::{Batch, Deliver, Findings, Origin, Reading, WantedColumns};
use crate::spool::{Scratch, scratch_error};

pub(super) struct Survey<'s> {
    wanted: &'s WantedColumns,
    findings: &'s Findings,
    scratch: &'s Path,
    deliver: Deliver<'s>,
    origin: Arc<Origin>,
    tallies: Vec<Tally>,
    waiting: Option<BufWriter<Scratch>>,
}

#[derive(Clone)]
struct Example {
    line: u64,
    text: String,
}

#[derive(Clone, Default)]
struct Tally {
    convention: Option<Convention>,
    /// The cell that showed it. With none, it was fixed by the spec or assumed.
    proof: Option<Example>,
    /// The first cells that read in two ways, written with a comma and without.
    doubts: [Option<Example>; 2],
    has_local_cells: bool,
    untidy: Option<(u64, Example)>,
}

impl Tally {
    fn doubt(&self) -> Option<&Example> {
        self.doubts.iter().flatten().min_by_key(|example| example.line)
    }
}

impl<'s> Survey<'s> {
    pub fn new(
        wanted: &'s WantedColumns,
        findings: &'s Findings,
        scratch: &'s Path,
        deliver: Deliver<'s>,
    ) -> Self {
        Self {
            wanted,
            findings,
            scratch,
            deliver,
            origin: Arc::default(),
            tallies: Vec::new(),
            waiting: None,
        }
    }

    fn readings(&self) -> impl Iterator<Item = (usize, &'s Reading)> + use<'s> {
        self.wanted
            .all
            .iter()
            .enumerate()
            .filter_map(|(column, wanted)| Some((column, wanted.reading.as_ref()?)))
    }

    pub fn take(&mut self, mut batch: Batch) -> Result<()> {
        if !Arc::ptr_eq(&self.origin, &batch.origin) {
            self.settle()?;
            (self.origin, self.tallies) =
                (Arc::clone(&batch.origin), vec![Tally::default(); self.wanted.all.len()]);
        }
        batch.is_local = vec![false; self.tallies.len()];
        let is_ascii = self.wanted.detects && batch.text().is_ascii();
        for (column, reading) in self.readings() {
            batch.is_local[column] = match (
                reading.kind,
                reading.style.tidy_text,
                reading.style.convention(reading.kind),
            ) {
                (Kind::Text, Some(tidies), _) => tidies,
                (_, _, Some(fixed)) => {
                    self.tallies[column].convention = Some(fixed);
                    fixed != DecimalPoint
                        || batch
                            .rows()
                            .any(|row| reading.kind.plain_evidence(row.cell(column).1).is_none())
                }
                _ if !self.wanted.detects => false,
                (Kind::Text, ..) => {
                    self.count_untidy(&batch, column, reading, is_ascii);
                    false
                }
                _ => self.examine(&batch, column, reading)?,
            };
        }
        for (column, reading) in self.readings() {
            if self.tallies[column].convention.is_none() && self.tallies[column].doubt().is_some() {
                self.tallies[column].convention = self.assumption(column, reading.kind);
            }
        }
        if self.undecided().is_none() {
            return self.release().and_then(|()| self.pass_on(batch));
        }
        let file = match &mut self.waiting {
            Some(file) => file,
            none => none.insert(BufWriter::new(Scratch::new(self.scratch)?)),
        };
        serde_json::to_writer(&mut *file, &batch).map_err(|error| scratch_error(error.into()))?;
        file.write_all(b"\n").map_err(scratch_error)
    }

    /// Returns whether any cell is not plain.
    fn examine(&mut self, batch: &Batch, column: usize, reading: &Reading) -> Result<bool> {
        let (tally, kind, mut is_local) = (&mut self.tallies[column], reading.kind, false);
        let mut is_plainly_proven = tally.convention == Some(DecimalPoint) && tally.proof.is_some();
        for row in batch.rows() {
            let (cell_kind, whole) = row.cell(column);
            let text = reading.without_suffixes(whole);
            let plain = kind.plain_evidence(text);
            if plain.is_some() && is_plainly_proven
                || plain == Some(Evidence::Nothing)
                || !cell_kind.may_be_local(kind, text)
                || reading.means_null(whole)
            {
                continue;
            }
            let example = || Example { line: batch.lines[row.index], text: excerpt(text.trim()) };
            is_local |= plain.is_none();
            match plain.unwrap_or_else(|| kind.evidence(text)) {
                Evidence::Nothing => continue,
                Evidence::Ambiguous => {
                    _ = tally.doubts[usize::from(text.contains(','))].get_or_insert_with(example)
                }
                Evidence::Only(shown) if tally.convention.is_none_or(|known| known == shown) => {
                    (tally.convention, is_plainly_proven) = (Some(shown), shown == DecimalPoint);
                    tally.proof.get_or_insert_with(example);
                }
                Evidence::Only(_) => {
                    let earlier =
                        tally.proof.as_ref().or(tally.doubt()).cloned().unwrap_or_else(example);
                    let Example { line, text } = example();
                    let what = format!(
                        "is written in two ways: line {} has `{}`, and line {line} has `{text}`",
                        earlier.line, earlier.text
                    );
                    return Err(self.stop(column, kind, &what));
                }
            }
            tally.has_local_cells |= plain.is_none();
        }
        Ok(is_local)
    }

    fn count_untidy(&mut self, batch: &Batch, column: usize, reading: &Reading, is_ascii: bool) {
        let is_space = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_whitespace);
        for row in batch.rows() {
            let text = row.cell(column).1;
            let is_untidy = is_space(text.as_bytes().first())
                || is_space(text.as_bytes().last())
                || !is_ascii
                    && !text.is_ascii()
                    && (text.contains(NO_BREAK_SPACES) || !unicode_normalization::is_nfc(text));
            if is_untidy && !reading.means_null(text) {
                self.tallies[column]
                    .untidy
                    .get_or_insert_with(|| {
                        (0, Example { line: batch.lines[row.index], text: excerpt(text) })
                    })
                    .0 += 1;
            }
        }
    }

    /// Whether the cells of any column in this one's file have shown the convention.
    fn is_proven(&self, column: usize, convention: Convention) -> bool {
        self.tallies.iter().enumerate().any(|(other, tally)| {
            tally.proof.is_some()
                && tally.convention == Some(convention)
                && std::ptr::eq(self.origin.of(other), self.origin.of(column))
        })
    }

    /// For a column whose own cells leave it open. One file has one decimal mark, but its dates may
    /// come from anywhere, so they are never assumed.
    fn assumption(&self, column: usize, kind: Kind) -> Option<Convention> {
        kind.conventions().filter(|both| both.contains(&DecimalPoint))?;
        let [with_point, with_comma] = self.tallies[column].doubts.each_ref().map(Option::is_some);
        let is_whole = kind == Kind::Integer;
        let is_usual = match (with_point, with_comma, self.origin.of(column).separator) {
            (.., Some(b';')) => false,
            (false, true, _) => is_whole,
            (true, false, _) => !is_whole,
            _ => false,
        };
        match (self.is_proven(column, DecimalPoint), self.is_proven(column, DecimalComma)) {
            (true, true) => None,
            (false, true) => Some(DecimalComma),
            (is_proven, false) => (is_proven || is_usual).then_some(DecimalPoint),
        }
    }

    fn undecided(&self) -> Option<usize> {
        self.tallies.iter().position(|tally| tally.convention.is_none() && tally.doubt().is_some())
    }

    fn release(&mut self) -> Result<()> {
        let Some(mut file) = self.waiting.take() else { return Ok(()) };
        file.flush().map_err(scratch_error)?;
        for line in BufReader::new(file.get_ref().reader_from(0)).lines() {
            let mut batch: Batch =
                serde_json::from_str(&line.map_err(scratch_error)?).map_err(Error::internal)?;
            batch.origin = Arc::clone(&self.origin);
            self.pass_on(batch)?;
        }
        Ok(())
    }

    fn pass_on(&mut self, mut batch: Batch) -> Result<()> {
        batch.conventions = self.tallies.iter().map(|tally| tally.convention).collect();
        for (is_local, tally) in batch.is_local.iter_mut().zip(&self.tallies) {
            *is_local |= tally.convention == Some(DecimalComma);
        }
        (self.deliver)(batch)
    }

    /// Ends a file.
    pub fn settle(&mut self) -> Result<()> {
        for (column, reading) in self.readings().filter(|(column, _)| *column < self.tallies.len())
        {
            let (tally, file, name) = (
                &self.tallies[column],
                &self.origin.of(column).name,
                &self.wanted.all[column].name,
            );
            // What was assumed early in a file must still hold at its end.
            if let (Some(Example { line, text }), None) = (tally.doubt(), &tally.proof)
                && (tally.convention.is_none()
                    || tally.convention != self.assumption(column, reading.kind))
            {
                let meanings = reading.kind.meanings(text).join(" or ");
                return Err(self.stop(
                    column,
                    reading.kind,
                    &format!(
                        "can be read in two ways: `{text}` on line {line} could be {meanings}"
                    ),
                ));
            }
            if let Some(convention) = tally.convention.filter(|&convention| {
                tally.has_local_cells || convention == DecimalComma && tally.doubt().is_some()
            }) {
                self.findings.detect(
                    file,
                    Some(name),
                    convention.option().0,
                    convention.option().1,
                );
            }
            if let Some((count, Example { line, .. })) = &tally.untidy {
                self.findings.warn(format!(
                    "{file}:{line}: `{name}` has spaces at an end, a no-break space or a separate accent, in {count} of the rows; \
                     its text is kept as it is, and `tidy_text: true` would put that right"
                ));
            }
        }
        Ok(())
    }

    fn stop(&self, column: usize, kind: Kind, what: &str) -> Error {
        let choices = kind.conventions().into_iter().flatten().map(Convention::option);
        let choices: Vec<String> = choices.map(|(key, value)| format!("`{key}={value}`")).collect();
        Error::new(
            Code::SourceAmbiguous,
            format!(
                "{}: the column `{}` {what}",
                self.origin.of(column).name,
                self.wanted.all[column].name
            ),
            format!(
                "add {} to the command, or that key to the import or to the column's rule",
                choices.join(" or ")
            ),
        )
    }
}
