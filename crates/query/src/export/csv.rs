//! CSV in which null is an empty cell, and empty text is `""`.

use gristmill_spec_compiler::Value;

use crate::Column;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CsvText {
    /// Text that a spreadsheet would run as a formula gets a leading `'`.
    Guarded,
    Raw,
}

pub fn write_csv_row<T: AsRef<str>>(
    out: &mut Vec<u8>,
    cells: impl IntoIterator<Item = Option<(T, CsvText)>>,
) {
    write_line(out, cells, |out, cell| {
        if let Some((text, guard)) = cell {
            write_text(out, text.as_ref(), guard);
        }
    });
}

pub(super) fn write_values(out: &mut Vec<u8>, columns: &[Column], row: &[Value], guard: CsvText) {
    write_line(out, columns.iter().zip(row), |out, (column, value)| match value {
        Value::Null => {}
        Value::Text(text) => write_text(out, text, guard),
        // A number within JSON is a number, and a negative one is no formula.
        Value::Json(json) if json.parse::<f64>().is_ok() => value.push_text(out),
        Value::Json(_) | Value::Duration(_) | Value::Binary(_) => {
            write_text(out, &value.to_string(), guard)
        }
        _ => column.push_text(out, value),
    });
}

fn write_line<T>(
    out: &mut Vec<u8>,
    cells: impl IntoIterator<Item = T>,
    write: impl Fn(&mut Vec<u8>, T),
) {
    let start = out.len();
    for (index, cell) in cells.into_iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write(out, cell);
    }
    // Readers skip an empty line, which would lose a row of one null.
    if out.len() == start {
        out.extend_from_slice(b"\"\"");
    }
    out.push(b'\n');
}

fn write_text(out: &mut Vec<u8>, text: &str, guard: CsvText) {
    let is_formula =
        || text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    // Some spreadsheets split on semicolons or tabs, which would start a new, unguarded cell.
    let is_special = |byte| matches!(byte, b',' | b'"' | b'\n' | b'\r' | b';' | b'\t');
    let is_quoted = text.is_empty() || text.bytes().any(is_special);
    out.extend(is_quoted.then_some(b'"'));
    out.extend((guard == CsvText::Guarded && is_formula()).then_some(b'\''));
    if !is_quoted {
        return out.extend_from_slice(text.as_bytes());
    }
    for piece in text.split_inclusive('"') {
        out.extend_from_slice(piece.as_bytes());
        out.extend(piece.ends_with('"').then_some(b'"'));
    }
    out.push(b'"');
}
