//! Delimited text: finds its separator and its header, and cuts its rows down to the wanted columns.

mod records;

use std::io::Read;
use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};

use self::records::{Fault, Record, Records};
use super::table::{SAMPLE_ROWS, Tail, best_header, is_total, no_header};
use super::{FileReader, MAX_COLUMNS, MAX_RECORD_BYTES, Table, unreadable};
use crate::source::{BatchBuilder, Origin};

const SEPARATORS: [u8; 4] = *b",;\t|";

impl FileReader<'_> {
    pub(super) fn read_csv(&mut self, input: &mut dyn Read, name: &str) -> Result<()> {
        let mut records = Records::new(input);
        let (separator, header) = self.read_header(&mut records, name)?;
        if self.wanted.discovers {
            self.discover(Table { columns: header, ..Table::default() });
            return Ok(());
        }
        let places = self.wanted.places_in(name, &header)?;
        let origin = Arc::new(Origin {
            name: name.to_owned(),
            separator: Some(separator),
            parts: Vec::new(),
        });
        let (mut builder, mut tail) = (
            BatchBuilder::new(origin, places.iter().map(Option::is_some).collect()),
            Tail::default(),
        );
        let label = header.iter().find(|name| !name.is_empty()).map_or(&[][..], String::as_bytes);
        while let Some(record) = records.next().map_err(|fault| fault_error(name, fault))? {
            let flaw = flaw(&record, header.len()).or_else(|| {
                (header.len() > 1 && record.label() == label && repeats(&record, &header))
                    .then(|| "the row repeats the header".to_owned())
            });
            for place in &places {
                if let (Some(index), None) = (place, &flaw) {
                    record.append_cell(*index, &mut builder.text);
                }
                builder.end_untyped_cell();
            }
            builder.end_row(record.line, flaw);
            tail.ends_in_total = self.wanted.detects && is_total(record.label());
            if builder.is_full() {
                self.send_through(&mut tail, builder.take()?)?;
            }
        }
        self.send_through(&mut tail, builder.take()?)?;
        self.end_table(tail)
    }

    /// Leaves `records` at the first row of data, with the separator that it returns.
    fn read_header(
        &self,
        records: &mut Records<impl Read>,
        name: &str,
    ) -> Result<(u8, Vec<String>)> {
        let (options, wanted) = (self.options, self.wanted);
        let fixed = options.separator.or((!wanted.detects).then_some(b','));
        let above = options.header.or((!wanted.detects).then_some(0));
        let separators = fixed.as_ref().map_or(&SEPARATORS[..], std::slice::from_ref);
        let mut sample = |separator, count| {
            records.start_again_with(separator, false);
            let mut rows = Vec::new();
            for _ in 0..count {
                match records.next_names() {
                    Ok(Some(names)) if !records.has_read_far() => rows.push(names),
                    // What cannot be read does not come again, so it is never passed over.
                    Err((line, Fault::Io(error))) => {
                        return Err(fault_error(name, (line, Fault::Io(error))));
                    }
                    _ => break,
                }
            }
            Ok(rows.split_off(rows.len().min(above.unwrap_or(0) as usize)))
        };
        let first_rows = above.unwrap_or(0) as usize + 1;
        let is_usual = !wanted.discovers
            && sample(separators[0], first_rows)?
                .first()
                .is_some_and(|names| wanted.are_all_in(names));
        let mut best = (separators[0], 0, [0, 0]);
        for &separator in separators.iter().filter(|_| !is_usual) {
            let rows = sample(separator, if above.is_some() { first_rows } else { SAMPLE_ROWS })?;
            if let Some((at, score)) =
                best_header(&rows, wanted).filter(|(at, score)| [*score, rows[*at].len()] > best.2)
            {
                best = (separator, at as u64, [score, rows[at].len()]);
            }
        }
        let (separator, above) = (best.0, above.unwrap_or(best.1));
        let mut header = |skips_space| {
            records.start_again_with(separator, skips_space);
            let mut next = || {
                records
                    .next_names()
                    .map_err(|fault| fault_error(name, fault))?
                    .ok_or_else(|| no_header(name))
            };
            (0..above).try_for_each(|_| next().map(drop))?;
            next()
        };
        let mut names = header(false)?;
        if names.len() > 1 && names[1..].iter().all(|name| name.starts_with(' ')) {
            names = header(true)?;
        }
        records.go_on();
        if fixed.is_none() && separator != b',' {
            self.findings.detect(
                name,
                None,
                "separator",
                if separator == b'\t' {
                    "tab".to_owned()
                } else {
                    char::from(separator).to_string()
                },
            );
        }
        if options.header.is_none() && above > 0 {
            self.findings.detect(name, None, "header", above);
        }
        Ok((separator, names))
    }
}

fn flaw(record: &Record, width: usize) -> Option<String> {
    if record.has_stray_quote {
        return Some(
            "text follows a closing quote; a quote within a quoted cell must be doubled".to_owned(),
        );
    }
    (record.width() != width).then(|| {
        let cells = if record.width() == 1 { "cell" } else { "cells" };
        format!("the row has {} {cells}, and the header has {width}", record.width())
    })
}

/// As when files were joined with `cat`.
fn repeats(record: &Record, header: &[String]) -> bool {
    header.iter().enumerate().all(|(at, name)| {
        let mut cell = Vec::new();
        record.append_cell(at, &mut cell);
        cell == name.as_bytes()
    })
}

fn fault_error(name: &str, (line, fault): (u64, Fault)) -> Error {
    let (why, hint) = match fault {
        Fault::Io(error) => return unreadable(&format!("{name}:{line}"), error),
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
    Error::new(Code::SourceUnreadable, format!("{name}:{line}: {why}"), hint)
}
