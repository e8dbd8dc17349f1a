//! Reads any source as batches of cells.

mod batch;
mod cursor;
mod file;
mod findings;
mod join;
mod places;
mod provider;
mod records;
mod sql;
mod survey;
mod wanted;
mod web;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{FileOptions, Import, Source};

pub(crate) use self::batch::{Batch, BatchBuilder, CellKind, Origin, SourceRow, respelt};
pub use self::cursor::cursor_name;
pub(crate) use self::cursor::{Cursor, plain};
pub(crate) use self::file::{FileReader, TOTALS, Table};
pub(crate) use self::findings::Findings;
pub use self::findings::{Detection, Paged};
pub use self::places::{Places, SourceFile, is_url};
pub(crate) use self::provider::contexts;
use self::survey::Survey;
pub(crate) use self::wanted::{Need, Reading, WantedColumn, WantedColumns};
use crate::workshop::Workshop;

pub(crate) type Deliver<'d> = &'d mut dyn FnMut(Batch) -> Result<()>;

/// One reading of an import's source.
pub(crate) struct Reader<'r> {
    pub workshop: &'r Workshop,
    pub import: &'r Import,
    pub wanted: &'r WantedColumns,
    pub findings: &'r Findings,
}

impl Reader<'_> {
    /// Returns the cursor that the next run should start from, if it has moved.
    pub fn read(&self, deliver: Deliver) -> Result<Option<Cursor>> {
        let mut survey = Survey::new(self.wanted, self.findings, &self.workshop.scratch, deliver);
        let (mut cursor, deliver) = (None, &mut |batch| survey.take(batch));
        match &self.import.source {
            Source::Files { patterns, options } => {
                self.read_files(&self.files(patterns)?, options, self.wanted, deliver)?
            }
            Source::Joined { files, options } => self.read_joined(files, options, deliver)?,
            Source::Rest(source) => cursor = self.read_rest(source, deliver)?,
            Source::Sql { connection, query } => {
                cursor = self.read_sql(connection, query, deliver)?
            }
            Source::Provider { name, options } => self.read_provider(name, options, deliver)?,
            Source::Calculation(formula) => crate::calculate::read(self, formula, deliver)?,
        }
        survey.settle().map(|()| cursor)
    }

    fn files(&self, patterns: &[String]) -> Result<Vec<SourceFile>> {
        let (name, files) = (&self.import.name, self.workshop.places.find(patterns)?);
        if files.is_empty() {
            let hint =
                format!("run `gristmill import {name} file=PATH`, or give the import a `file`");
            return Err(Error::new(
                Code::SourceMissing,
                format!("the import `{name}` names no file"),
                hint,
            ));
        }
        Ok(files)
    }

    fn read_files(
        &self,
        files: &[SourceFile],
        options: &FileOptions,
        wanted: &WantedColumns,
        deliver: Deliver,
    ) -> Result<()> {
        let total = files.iter().map(SourceFile::bytes).sum();
        let mut reader =
            FileReader::new(options, wanted, self.findings, &self.workshop.scratch, deliver);
        reader.bytes = [0, total];
        let mut client = None;
        for file in files {
            match file {
                SourceFile::Local { path, name } => reader.read_path(path, name)?,
                SourceFile::Remote { url } => {
                    self.download(url, &options.http, &mut client, &mut |file, name| {
                        reader.bytes[1] += file.metadata().map_or(0, |metadata| metadata.len());
                        reader.read_file(file, name)
                    })?
                }
            }
        }
        Ok(())
    }
}
