//! The rows that an import could not store, and the limit on them.

use std::io::Write;
use std::path::{Path, PathBuf};

use gristmill_proto::{Code, Error, Result};
use gristmill_query::{CsvText, write_csv_row};
use gristmill_spec_compiler::{Import, Mode, Value};
use gristmill_store::{Draft, IdSet, Violation};

use crate::spool::{Position, Record, SpoolWriter};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reject {
    pub file: String,
    pub line: u64,
    /// The type for which the row was rejected. It may still have been stored for others.
    pub data: String,
    pub violation: Violation,
}

impl std::fmt::Display for Reject {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}: {} rejected: {}", self.file, self.line, self.data, self.violation)
    }
}

/// Kept on disk, since every row of a large file may be one.
pub struct Rejects {
    scratch: PathBuf,
    pub(crate) files: Vec<String>,
    limit: Option<Limit>,
    /// Those that hold however often loading starts again.
    lasting: List,
    /// Those of the current attempt at loading.
    tentative: List,
}

struct Limit {
    rows: u64,
    hint: &'static str,
}

#[derive(Default)]
struct List {
    records: Option<SpoolWriter>,
    len: u64,
    /// The source rows that count toward the limit and that no other list counts.
    rows: IdSet,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Lasting,
    Tentative,
}

impl Rejects {
    pub(crate) fn new(scratch: &Path) -> Self {
        Self {
            scratch: scratch.to_owned(),
            files: Vec::new(),
            limit: None,
            lasting: List::default(),
            tentative: List::default(),
        }
    }

    pub(crate) fn limit_as(&mut self, import: &Import) {
        let replaces = import.targets.iter().any(|target| target.mode == Mode::Replace);
        self.limit = match import.max_rejects {
            Some(rows) => Some(Limit { rows, hint: "correct the rows, or raise `max_rejects`" }),
            None if replaces => {
                let hint = "`mode: replace` would remove the stored copy of a rejected row; correct the rows, or set `max_rejects`";
                Some(Limit { rows: 0, hint })
            }
            None => None,
        };
    }

    /// Fails once more source rows are rejected than the limit allows.
    pub(crate) fn add(
        &mut self,
        standing: Standing,
        at: Position,
        data: &str,
        violation: Violation,
    ) -> Result<()> {
        let row = at.row as i64;
        if standing == Standing::Lasting {
            // What follows is a new attempt, if it is anything.
            self.tentative.rows = IdSet::default();
        }
        let is_counted = self.lasting.rows.contains(row);
        let list =
            if standing == Standing::Lasting { &mut self.lasting } else { &mut self.tentative };
        let records = match &mut list.records {
            Some(records) => records,
            none => none.insert(SpoolWriter::new(&self.scratch)?),
        };
        let values = [data.to_owned(), violation.field, violation.value, violation.reason]
            .map(Value::Text)
            .to_vec();
        records.push(&Record {
            at,
            draft: Draft { values, sets: Vec::new() },
            keys: Vec::new(),
        })?;
        list.len += 1;
        if !is_counted {
            list.rows.insert(row);
        }
        match &self.limit {
            Some(limit) if self.lasting.rows.len() + self.tentative.rows.len() > limit.rows => {
                let cause = format!(
                    "more rows were rejected than the {} allowed, so nothing was stored",
                    limit.rows
                );
                Err(Error::new(Code::TooManyRejects, cause, limit.hint))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn forget_tentative(&mut self) {
        self.tentative = List::default();
    }

    pub fn len(&self) -> u64 {
        self.lasting.len + self.tentative.len
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The first in the source, which are not always the first that were found.
    pub fn first(&mut self, count: usize) -> Result<Vec<Reject>> {
        let mut first: Vec<(u64, Reject)> = Vec::new();
        for reject in self.all()? {
            let (row, reject) = reject?;
            first.insert(first.partition_point(|(earlier, _)| *earlier <= row), (row, reject));
            first.truncate(count);
        }
        Ok(first.into_iter().map(|(_, reject)| reject).collect())
    }

    pub const CSV_HEADER: &str = "import,file,line,type,field,value,reason\n";

    /// Writes a line for each, to follow [`Self::CSV_HEADER`].
    pub fn write_csv(&mut self, import: &str, out: &mut impl Write) -> Result<()> {
        let mut bytes = Vec::new();
        for reject in self.all()? {
            let Reject { file, line, data, violation: Violation { field, value, reason } } =
                reject?.1;
            // A number such as -5 is no formula.
            let guard = |text: &str| {
                if text.parse::<f64>().is_ok() { CsvText::Raw } else { CsvText::Guarded }
            };
            let cells = [import, &file, &line.to_string(), &data, &field, &value, &reason];
            bytes.clear();
            write_csv_row(
                &mut bytes,
                cells.map(|text| (!text.is_empty()).then(|| (text, guard(text)))),
            );
            out.write_all(&bytes).map_err(|error| Error::io("write the rejects", &error))?;
        }
        Ok(())
    }

    fn all(&mut self) -> Result<impl Iterator<Item = Result<(u64, Reject)>>> {
        let lists = [&mut self.lasting.records, &mut self.tentative.records];
        let spools: Vec<_> =
            lists.into_iter().flatten().map(SpoolWriter::spool).collect::<Result<_>>()?;
        let files = &self.files;
        let read = move |Record { at, draft, .. }: Record| {
            let [data, field, value, reason] =
                std::array::from_fn(|index| draft.values[index].to_string());
            let file = files[at.file as usize].clone();
            Ok((
                at.row,
                Reject { file, line: at.line, data, violation: Violation { field, value, reason } },
            ))
        };
        Ok(spools.into_iter().flat_map(|spool| spool.batches()).flat_map(
            move |batch| match batch {
                Ok(records) => records.into_iter().map(read).collect(),
                Err(error) => vec![Err(error)],
            },
        ))
    }
}
