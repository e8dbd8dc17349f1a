//! What CSV files and sheets share: rows above the header, and rows below the data.

use std::collections::VecDeque;

use gristmill_proto::{Code, Error, Result};

use super::FileReader;
use crate::source::{Batch, WantedColumns};

/// How many rows with text the header is sought among.
pub(super) const SAMPLE_ROWS: usize = 100;
pub(crate) const TOTALS: &str =
    "it looks like a row of totals; `footer=1` leaves it out, and `footer=0` takes it as data";
const TOTAL_WORDS: [&str; 10] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "summe",
    "gesamt",
    "totaal",
    "totale",
    "suma",
    "somme",
];

/// The likeliest header among a table's first rows, and how good it is. The best has every column.
pub(super) fn best_header(rows: &[Vec<String>], wanted: &WantedColumns) -> Option<(usize, usize)> {
    let filled = |row: &Vec<String>| {
        let count = row.iter().filter(|cell| !cell.trim().is_empty()).count();
        // The column of row labels often has no name.
        count + usize::from(count + 1 == row.len() && row[0].trim().is_empty())
    };
    if wanted.discovers {
        // With no names to seek, it is the first row that is about as full as most are.
        let mut counts: Vec<usize> = rows.iter().map(filled).collect();
        counts.sort_unstable();
        let usual = *counts.get(counts.len() / 2)?;
        let at = rows.iter().position(|row| filled(row) * 4 >= usual * 3)?;
        let alike = rows[at..].iter().filter(|row| row.len() == rows[at].len()).count();
        return Some((at, if usual > 1 { alike * 1000 + usual.min(999) } else { 0 }));
    }
    let scores = rows.iter().map(|row| wanted.count_in(row)).enumerate();
    scores.rev().max_by_key(|(_, score)| *score)
}

pub(super) fn no_header(name: &str) -> Error {
    Error::new(
        Code::SourceUnreadable,
        format!("{name} has no header row"),
        "a table starts with a row that names its columns",
    )
}

/// `label` is a row's first cell that has text.
#[inline]
pub(super) fn is_total(label: &[u8]) -> bool {
    let is_word = |word: &&str| {
        word.as_bytes().eq_ignore_ascii_case(
            label.trim_ascii().strip_suffix(b":").unwrap_or(label.trim_ascii()),
        )
    };
    matches!(label.first().map(u8::to_ascii_lowercase), Some(b't' | b'g' | b's' | b' '))
        && TOTAL_WORDS.iter().any(is_word)
}

/// Holds back the batches that a table's last rows may be in.
#[derive(Default)]
pub(super) struct Tail {
    held: VecDeque<Batch>,
    /// Whether the last row so far looks like one of totals.
    pub ends_in_total: bool,
}

impl FileReader<'_> {
    pub(super) fn send_through(&mut self, tail: &mut Tail, batch: Option<Batch>) -> Result<()> {
        tail.held.extend(batch);
        let needed = self.options.footer.unwrap_or(u64::from(tail.ends_in_total)) as usize;
        while tail.held.iter().skip(1).map(|batch| batch.lines.len()).sum::<usize>() >= needed
            && let Some(batch) = tail.held.pop_front()
        {
            self.send(batch)?;
        }
        Ok(())
    }

    pub(super) fn end_table(&mut self, mut tail: Tail) -> Result<()> {
        let mut left = self.options.footer.unwrap_or(0) as usize;
        for batch in tail.held.iter_mut().rev() {
            let dropped = left.min(batch.lines.len());
            batch.truncate(batch.lines.len() - dropped);
            left -= dropped;
        }
        if let Some(batch) = tail.held.front().filter(|_| left > 0) {
            self.findings
                .warn(format!("{} has fewer rows than `footer` leaves out", batch.origin.name));
        }
        if let Some(batch) =
            tail.held.back_mut().filter(|_| self.options.footer.is_none() && self.wanted.detects)
        {
            let last = batch.lines.len() - 1;
            batch.malformed.retain(|(row, _)| *row != last);
            batch.malformed.push((last, TOTALS.to_owned()));
        }
        tail.held.into_iter().try_for_each(|batch| self.send(batch))
    }
}
