//! Matches a CSV file's header with the columns that an import wants, and cuts its rows down to them.

use std::io::{self, Read};
use std::path::Path;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{CsvOptions, closest, excerpt};

use super::records::{Fault, MAX_COLUMNS, MAX_RECORD_BYTES, Record, Records};
use super::{Batch, WantedColumns};

const BATCH_ROWS: usize = 4096;
const BATCH_BYTES: usize = 512 << 10;
const ENCODING_HINT: &str =
    "save the file as UTF-8, or name its encoding, as in `encoding=windows-1252`";

/// Where the wanted columns stand in one file.
pub(super) struct Layout {
    width: usize,
    places: Vec<Option<usize>>,
}

impl Layout {
    /// Reads the header, which also settles how the file's cells are parted.
    pub fn read(
        path: &Path,
        records: &mut Records<impl Read>,
        options: &CsvOptions,
        wanted: &WantedColumns,
    ) -> Result<Self> {
        for _ in 0..options.header {
            next_names(path, records)?;
        }
        let header = next_names(path, records)?;
        let mut separator = options.separator;
        // Many spreadsheets save with another separator. The one that gives the most columns is meant.
        if separator == b',' && Self::of(path, &header, wanted, separator).is_err() {
            let mut widest = header.len();
            for &other in b";\t|" {
                records.read_again_with(other, false);
                let width = records.next().ok().flatten().map_or(0, |record| record.width());
                if width > widest {
                    (widest, separator) = (width, other);
                }
            }
        }
        records.read_again_with(separator, false);
        let mut header = next_names(path, records)?;
        if header.len() > 1 && header[1..].iter().all(|name| name.starts_with(' ')) {
            records.read_again_with(separator, true);
            header = next_names(path, records)?;
        }
        Self::of(path, &header, wanted, separator)
    }

    fn of(path: &Path, header: &[String], wanted: &WantedColumns, separator: u8) -> Result<Self> {
        let (mut places, mut missing) = (Vec::new(), Vec::new());
        for column in &wanted.0 {
            let find = |is_same: &dyn Fn(&str) -> bool| {
                (0..header.len()).filter(|&at| is_same(&header[at])).collect::<Vec<_>>()
            };
            let mut found = find(&|name| name == column.name);
            if found.is_empty() && column.required {
                found =
                    find(&|name| name.trim().to_lowercase() == column.name.trim().to_lowercase());
            }
            if found.len() > 1 {
                let cause = format!(
                    "{} has {} columns named `{}`",
                    path.display(),
                    found.len(),
                    column.name
                );
                return Err(Error::new(
                    Code::SourceUnreadable,
                    cause,
                    "rename all but one of them",
                ));
            }
            missing.extend((found.is_empty() && column.required).then_some(column.name.as_str()));
            places.push(found.pop());
        }
        if missing.is_empty() {
            Ok(Self { width: header.len(), places })
        } else {
            Err(missing_columns(path, header, &missing, separator))
        }
    }

    pub fn next_batch(
        &self,
        path: &Path,
        records: &mut Records<impl Read>,
    ) -> Result<Option<Batch>> {
        let present = self.places.iter().map(Option::is_some).collect();
        let mut batch = Batch { present, starts: vec![0], ..Batch::default() };
        let mut text = Vec::new();
        while batch.lines.len() < BATCH_ROWS && text.len() < BATCH_BYTES {
            let Some(record) = records.next().map_err(|fault| fault_error(path, fault))? else {
                break;
            };
            let flaw = self.flaw(&record);
            for place in &self.places {
                if let (Some(index), None) = (place, &flaw) {
                    record.append_cell(*index, &mut text);
                }
                // Keeps the halves of a broken character in two cells from joining.
                text.push(b'\n');
                batch.starts.push(text.len());
            }
            batch.malformed.extend(flaw.map(|why| (batch.lines.len(), why)));
            batch.lines.push(record.line);
        }
        batch.text = String::from_utf8(text).map_err(|error| {
            let cell =
                batch.starts.partition_point(|&start| start <= error.utf8_error().valid_up_to())
                    - 1;
            let cause = format!(
                "{}:{}: the text is not valid UTF-8",
                path.display(),
                batch.lines[cell / self.places.len()]
            );
            Error::new(Code::SourceUnreadable, cause, ENCODING_HINT)
        })?;
        Ok((!batch.lines.is_empty()).then_some(batch))
    }

    fn flaw(&self, record: &Record) -> Option<String> {
        if record.has_stray_quote {
            return Some(
                "text follows a closing quote; a quote within a quoted cell must be doubled"
                    .to_owned(),
            );
        }
        (record.width() != self.width).then(|| {
            let cells = if record.width() == 1 { "cell" } else { "cells" };
            format!("the row has {} {cells}, and the header has {}", record.width(), self.width)
        })
    }
}

fn missing_columns(path: &Path, header: &[String], missing: &[&str], separator: u8) -> Error {
    const MAX_LISTED: usize = 200;
    let holds = |needle: char| header.iter().any(|name| name.contains(needle));
    let other_separator = [(';', "';'"), ('\t', "tab"), ('|', "'|'"), (',', ",")]
        .into_iter()
        .find(|&(c, _)| c != char::from(separator) && holds(c));
    let near = missing
        .iter()
        .find_map(|name| Some((name, *closest(name, header.iter().map(String::as_str)).first()?)));
    let hint = match (other_separator, near) {
        _ if ["PK\u{3}\u{4}", "\u{1f}\u{fffd}", "PAR1"]
            .iter()
            .any(|magic| header[0].starts_with(magic)) =>
        {
            "this is a workbook, archive or other binary file; save or unpack it as CSV".to_owned()
        }
        _ if holds('\0') => {
            "this looks like UTF-16; name its encoding, as in `encoding=utf-16le`".to_owned()
        }
        (Some((_, spelling)), _) => format!(
            "the columns seem to be parted by another character; try `separator={spelling}`"
        ),
        _ if holds('\u{fffd}') => ENCODING_HINT.to_owned(),
        (_, Some((name, near))) => format!("for `{name}`, did you mean `{near}`?"),
        _ => "correct the import's columns; if N rows stand above the header, add `header=N`"
            .to_owned(),
    };
    let found: Vec<String> = header.iter().take(MAX_LISTED).map(|name| excerpt(name)).collect();
    let more = if header.len() > MAX_LISTED { ", …" } else { "" };
    let cause = format!(
        "{} has no column `{}`; its headers are: {}{more}",
        path.display(),
        missing.join("`, `"),
        found.join(", ")
    );
    Error::new(Code::ColumnMissing, cause, hint)
}

fn next_names(path: &Path, records: &mut Records<impl Read>) -> Result<Vec<String>> {
    let Some(record) = records.next().map_err(|fault| fault_error(path, fault))? else {
        let cause = format!("{} has no header row", path.display());
        return Err(Error::new(
            Code::SourceUnreadable,
            cause,
            "a CSV file starts with a row that names its columns",
        ));
    };
    let name = |index| {
        let mut bytes = Vec::new();
        record.append_cell(index, &mut bytes);
        String::from_utf8_lossy(&bytes).into_owned()
    };
    Ok((0..record.width()).map(name).collect())
}

pub(super) fn fault_error(path: &Path, (line, fault): (u64, Fault)) -> Error {
    let (why, hint) = match fault {
        Fault::Io(error) if error.kind() == io::ErrorKind::InvalidData => {
            (error.to_string(), ENCODING_HINT)
        }
        Fault::Io(error) => (error.to_string(), "check the file and its permissions"),
        Fault::UnclosedQuote => (
            "a quote opens in this row and does not close".to_owned(),
            "close it; a quote within a quoted cell must be doubled",
        ),
        Fault::TooLong => (
            format!("the row is longer than {} MiB", MAX_RECORD_BYTES >> 20),
            "look for a quote that does not close",
        ),
        Fault::TooWide => {
            (format!("the row has more than {MAX_COLUMNS} cells"), "check the file's line ends")
        }
    };
    Error::new(Code::SourceUnreadable, format!("{}:{line}: {why}", path.display()), hint)
}
