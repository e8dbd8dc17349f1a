//! `csv_files`: an inner join of each file with those before it. The first streams, and the others are held.

use std::sync::Arc;

use foldhash::HashMap;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::FileOptions;

use super::wanted::{fold, missing_columns};
use super::{
    Batch, BatchBuilder, CellKind, Deliver, Need, Origin, Reader, SourceFile, SourceRow,
    WantedColumn, WantedColumns,
};

const MAX_HELD_BYTES: usize = 1 << 30;
/// What a held row costs beside its text.
const ROW_BYTES: usize = 64;

#[derive(Default)]
struct Held {
    batches: Vec<Batch>,
    /// The batch and row of each row, by its key.
    rows: HashMap<String, Vec<(usize, usize)>>,
}

impl Reader<'_> {
    pub(super) fn read_joined(
        &self,
        files: &[(String, String)],
        options: &FileOptions,
        deliver: Deliver,
    ) -> Result<()> {
        let mut held = Vec::new();
        for (at, (column, pattern)) in files.iter().enumerate().skip(1) {
            held.push(self.hold(&self.joined_file(at, pattern, files.len())?, column, options)?);
        }
        let Some((column, pattern)) = files.first() else { return self.files(&[]).map(drop) };
        let (key, mut unmatched) = (self.wanted.all.len(), 0);
        let mut joined: Option<(BatchBuilder, Vec<Option<usize>>)> = None;
        self.read_files(
            &self.joined_file(0, pattern, files.len())?,
            options,
            &self.with_key(column),
            &mut |batch| {
                let (builder, owners) = match &mut joined {
                    Some(joined) => joined,
                    none => {
                        let owners = self.owners(files, &batch, &held)?;
                        let part = |owner: &Option<usize>| {
                            let other =
                                owner.and_then(|at| held.get(at.checked_sub(1)?)?.batches.first());
                            Arc::clone(&other.unwrap_or(&batch).origin)
                        };
                        let origin = Origin {
                            name: batch.origin.name.clone(),
                            separator: batch.origin.separator,
                            parts: owners.iter().map(part).collect(),
                        };
                        none.insert((
                            BatchBuilder::new(
                                Arc::new(origin),
                                owners.iter().map(Option::is_some).collect(),
                            ),
                            owners,
                        ))
                    }
                };
                let mut malformed = batch.malformed.iter().peekable();
                for row in batch.rows() {
                    if let Some((_, why)) = malformed.next_if(|(flawed, _)| *flawed == row.index) {
                        builder.push_flawed_row(batch.lines[row.index], why.clone());
                        continue;
                    }
                    let mut is_matched = false;
                    // Each file has one join column, so all of a joined row's parts have the same key.
                    combine(&held, row.cell(key).1, &mut vec![row], &mut |parts| {
                        for (column, owner) in owners.iter().enumerate() {
                            let (kind, text) = owner
                                .map_or((CellKind::Absent, ""), |owner| parts[owner].cell(column));
                            builder.push(kind, text);
                        }
                        builder.end_row(batch.lines[row.index], None);
                        is_matched = true;
                        builder.flush_if_full(deliver)
                    })?;
                    unmatched += u64::from(!is_matched);
                }
                builder.flush(deliver)
            },
        )?;
        if unmatched > 0 {
            self.findings.warn(format!("the join left out {unmatched} of the rows of {pattern}, whose `{column}` is not in every other file"));
        }
        Ok(())
    }

    fn joined_file(&self, at: usize, pattern: &String, count: usize) -> Result<Vec<SourceFile>> {
        match &self.workshop.places.given[..] {
            [] => self.files(std::slice::from_ref(pattern)),
            given if given.len() == count => Ok(vec![given[at].clone()]),
            _ => Err(Error::new(
                Code::SourceMissing,
                "the files of a join must be distinct, and one for each column",
                "name each by its path, with no glob",
            )),
        }
    }

    /// Each file has only some of the columns.
    fn with_key(&self, column: &str) -> WantedColumns {
        let mut wanted = self.wanted.clone();
        wanted.all.iter_mut().for_each(|column| column.need = column.need.min(Need::IfPresent));
        wanted.all.push(WantedColumn {
            name: column.to_owned(),
            need: Need::Required,
            reading: None,
        });
        wanted
    }

    fn hold(&self, file: &[SourceFile], column: &str, options: &FileOptions) -> Result<Held> {
        let (mut held, key, mut bytes) = (Held::default(), self.wanted.all.len(), 0);
        self.read_files(file, options, &self.with_key(column), &mut |batch| {
            let name = &batch.origin.name;
            if let Some((row, why)) = batch.malformed.first() {
                return Err(Error::new(
                    Code::SourceUnreadable,
                    format!("{name}:{}: {why}", batch.lines[*row]),
                    "correct the row, or the join would lose its matches",
                ));
            }
            bytes += batch.text().len() + batch.lines.len() * ROW_BYTES;
            if bytes > MAX_HELD_BYTES {
                return Err(Error::new(
                    Code::SourceTooLarge,
                    format!("{name} takes more than {} GiB to join", MAX_HELD_BYTES >> 30),
                    "name the largest file first, since that one is not held",
                ));
            }
            for row in batch.rows().filter(|row| !row.cell(key).1.is_empty()) {
                held.rows
                    .entry(row.cell(key).1.to_owned())
                    .or_default()
                    .push((held.batches.len(), row.index));
            }
            held.batches.push(batch);
            Ok(())
        })?;
        Ok(held)
    }

    /// For each wanted column, the file that has it.
    fn owners(
        &self,
        files: &[(String, String)],
        first: &Batch,
        held: &[Held],
    ) -> Result<Vec<Option<usize>>> {
        let samples: Vec<Option<&Batch>> =
            [Some(first)].into_iter().chain(held.iter().map(|held| held.batches.first())).collect();
        let owner = |(column, wanted): (usize, &WantedColumn)| {
            let has = |at: &usize| {
                samples[*at].is_some_and(|batch| {
                    batch.has_column(column) && batch.row(0).cell(column).0 != CellKind::Absent
                })
            };
            let is_key_of = |at: &usize| fold(&files[*at].0) == fold(&wanted.name);
            let owners: Vec<usize> = (0..samples.len()).filter(has).collect();
            match (owners.iter().copied().find(is_key_of), &owners[..]) {
                (None, [first, second, ..]) => {
                    let cause = format!(
                        "both {} and {} have a column `{}`",
                        files[*first].1, files[*second].1, wanted.name
                    );
                    Err(Error::new(Code::SourceAmbiguous, cause, "rename one of them"))
                }
                (None, [])
                    if wanted.need == Need::Required && !samples.iter().any(Option::is_none) =>
                {
                    Err(Error {
                        cause: format!("none of the joined files has a column `{}`", wanted.name),
                        ..missing_columns("", &[], &[])
                    })
                }
                (key, _) => Ok(key.or(owners.first().copied())),
            }
        };
        self.wanted.all.iter().enumerate().map(owner).collect()
    }
}

fn combine<'b>(
    held: &'b [Held],
    key: &str,
    parts: &mut Vec<SourceRow<'b>>,
    each: &mut dyn FnMut(&[SourceRow]) -> Result<()>,
) -> Result<()> {
    let Some((next, rest)) = held.split_first() else { return each(parts) };
    for &(batch, row) in next.rows.get(key).into_iter().flatten() {
        parts.push(next.batches[batch].row(row));
        combine(rest, key, parts, each)?;
        parts.pop();
    }
    Ok(())
}
