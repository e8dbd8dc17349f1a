//! Reads a source as batches of text cells.

mod csv_file;
mod decode;
mod files;
mod layout;
mod records;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Import, Source};

pub(crate) use self::csv_file::CsvSource;
pub use self::files::{Places, SourceFile};

/// The columns that an import reads. A rule knows each by its place here.
#[derive(Debug, Default)]
pub(crate) struct WantedColumns(Vec<WantedColumn>);

#[derive(Debug)]
struct WantedColumn {
    name: String,
    required: bool,
}

impl WantedColumns {
    pub fn want(&mut self, name: &str, required: bool) -> usize {
        let at = self.0.iter().position(|column| column.name == name).unwrap_or(self.0.len());
        match self.0.get_mut(at) {
            Some(column) => column.required |= required,
            None => self.0.push(WantedColumn { name: name.to_owned(), required }),
        }
        at
    }
}

/// Consecutive rows of one file, cut down to the wanted columns.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub file: u32,
    /// How much of the whole source has been read.
    pub bytes_read: u64,
    /// For each wanted column, whether the file has it.
    present: Vec<bool>,
    /// Each cell, followed by one byte.
    text: String,
    /// Where each cell starts, and where one more would.
    starts: Vec<usize>,
    pub lines: Vec<u64>,
    /// Rows that cannot be split into the header's columns, with why. Their cells are empty.
    pub malformed: Vec<(usize, String)>,
}

#[derive(Clone, Copy)]
pub(crate) struct SourceRow<'b> {
    batch: &'b Batch,
    first_cell: usize,
}

impl Batch {
    pub fn row(&self, at: usize) -> SourceRow<'_> {
        SourceRow { batch: self, first_cell: at * self.present.len() }
    }
}

impl<'b> SourceRow<'b> {
    /// `None` when the file lacks a column that is not required.
    pub fn cell(self, column: usize) -> Option<&'b str> {
        let Batch { present, text, starts, .. } = self.batch;
        let at = self.first_cell + column;
        present[column].then(|| &text[starts[at]..starts[at + 1] - 1])
    }
}

pub(crate) fn open<'i>(import: &'i Import, places: &Places) -> Result<CsvSource<'i>> {
    match &import.source {
        Source::CsvFile(options) => CsvSource::open(&import.name, options, places),
        Source::Provider { name, .. } => Err(no_code_for("source", name)),
    }
}

pub(crate) fn no_code_for(plugin: &str, name: &str) -> Error {
    let hint = match plugin {
        "source" => {
            "save the data as CSV, and add `source=csv_file file=PATH` to the command".to_owned()
        }
        _ => format!(
            "use a built-in {plugin}; `--show` shows the rules, and KEY=VALUE overrides one"
        ),
    };
    Error::new(
        Code::NotSupported,
        format!(
            "the {plugin} `{name}` is declared by a module, and this version runs only built-in providers"
        ),
        hint,
    )
}
