//! Rows as aligned text, for people.

use gristmill_query::Column;
use gristmill_spec_compiler::{Kind, Value};
use gristmill_store::Row;
use unicode_width::UnicodeWidthStr;

use super::printable;

/// A longer cell is shown whole, and pushes the rest of its row along.
const MAX_PADDED_WIDTH: usize = 60;

/// Its widths come from the first rows, so that any number of rows can stream through it.
pub struct Table {
    columns: Vec<Column>,
    widths: Option<Vec<usize>>,
}

impl Table {
    pub fn new(columns: Vec<Column>) -> Self {
        Self { columns, widths: None }
    }

    pub fn write(&mut self, rows: &[Row], out: &mut Vec<u8>) {
        let texts = |row: &Row| {
            self.columns.iter().zip(row).map(|(column, value)| cell(column, value)).collect()
        };
        let mut lines: Vec<Vec<String>> = rows.iter().map(texts).collect();
        let widths = self.widths.get_or_insert_with(|| {
            lines.insert(
                0,
                self.columns.iter().map(|column| printable(&column.name).into_owned()).collect(),
            );
            let widest = |at: usize| {
                lines.iter().map(|line| line[at].width()).max().unwrap_or(0).min(MAX_PADDED_WIDTH)
            };
            let widths: Vec<usize> = (0..self.columns.len()).map(widest).collect();
            lines.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
            widths
        });
        for line in lines {
            let padded =
                line.iter().zip(&self.columns).zip(&*widths).map(|((text, column), width)| {
                    let padding = " ".repeat(width.saturating_sub(text.width()));
                    let is_number =
                        matches!(column.kind(), Kind::Integer | Kind::Float | Kind::Decimal);
                    if is_number { padding + text } else { format!("{text}{padding}") }
                });
            write_line(&padded.collect::<Vec<_>>().join("  "), out);
        }
    }
}

/// One row, a field to a line.
pub fn write_record(columns: &[Column], row: &[Value], out: &mut Vec<u8>) {
    let width =
        columns.iter().map(|column| column.name.width()).max().unwrap_or(0).min(MAX_PADDED_WIDTH);
    for (column, value) in columns.iter().zip(row) {
        write_line(&format!("{:width$}  {}", printable(&column.name), cell(column, value)), out);
    }
}

fn cell(column: &Column, value: &Value) -> String {
    printable(&column.text(value)).into_owned()
}

fn write_line(text: &str, out: &mut Vec<u8>) {
    out.extend(text.trim_end().bytes().chain([b'\n']));
}
