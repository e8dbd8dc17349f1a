//! The `csv_file` source.

use std::fs::File;
use std::io::{self, Read};
use std::sync::atomic::{AtomicU64, Ordering};

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::CsvOptions;

use super::files::SourceFile;
use super::layout::{Layout, fault_error};
use super::records::{Fault, Records};
use super::{Batch, Places, WantedColumns, decode};

pub(crate) struct CsvSource<'i> {
    options: &'i CsvOptions,
    files: Vec<SourceFile>,
    bytes_read: AtomicU64,
}

struct Counted<'c>(File, &'c AtomicU64);

impl Read for Counted<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).inspect(|&count| _ = self.1.fetch_add(count as u64, Ordering::Relaxed))
    }
}

impl<'i> CsvSource<'i> {
    pub(super) fn open(import: &str, options: &'i CsvOptions, places: &Places) -> Result<Self> {
        if options.files.is_empty() && places.given.is_empty() {
            let hint =
                format!("run `gristmill import {import} file=PATH`, or give the import a `file`");
            return Err(Error::new(
                Code::SourceMissing,
                format!("the import `{import}` names no file"),
                hint,
            ));
        }
        let has_url =
            places.given.is_empty() && options.files.iter().any(|file| file.contains("://"));
        if options.archive_file.is_some() || has_url {
            let hint = "download or unpack it, and name the copy with `file=PATH`";
            return Err(Error::new(
                Code::NotSupported,
                "this version reads neither URLs nor archives",
                hint,
            ));
        }
        Ok(Self { options, files: places.find(&options.files)?, bytes_read: AtomicU64::new(0) })
    }

    pub fn file_names(&self) -> Vec<String> {
        self.files.iter().map(|file| file.name.display().to_string()).collect()
    }

    pub fn total_bytes(&self) -> u64 {
        self.files.iter().map(|file| file.bytes).sum()
    }

    /// Stops early when `deliver` returns false.
    pub fn read(
        &self,
        wanted: &WantedColumns,
        mut deliver: impl FnMut(Batch) -> bool,
    ) -> Result<()> {
        for (index, SourceFile { path: real, name: path, .. }) in self.files.iter().enumerate() {
            let input = File::open(real).and_then(|file| {
                decode::as_utf8(Counted(file, &self.bytes_read), self.options.encoding)
            });
            let input = input.map_err(|error| fault_error(path, (1, Fault::Io(error))))?;
            let mut records = Records::new(input, self.options.separator);
            let layout = Layout::read(path, &mut records, self.options, wanted)?;
            while let Some(mut batch) = layout.next_batch(path, &mut records)? {
                (batch.file, batch.bytes_read) =
                    (index as u32, self.bytes_read.load(Ordering::Relaxed));
                if !deliver(batch) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}
