//! Writes result rows as JSON, JSON Lines or CSV, a row at a time.

use gristmill_spec_compiler::Value;

use crate::Column;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Json,
    JsonLines,
    Csv(CsvText),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CsvText {
    /// Text that a spreadsheet would run as a formula gets a leading `'`.
    Guarded,
    Raw,
}

pub struct Encoder {
    format: Format,
    columns: Vec<Column>,
    has_rows: bool,
}

impl Encoder {
    /// Writes what precedes the rows.
    pub fn start(format: Format, columns: Vec<Column>, out: &mut Vec<u8>) -> Self {
        match format {
            Format::Json => out.push(b'['),
            Format::JsonLines => {}
            Format::Csv(guard) => {
                write_csv_row(out, columns.iter().map(|column| Some((column.name.as_str(), guard))))
            }
        }
        Self { format, columns, has_rows: false }
    }

    pub fn row(&mut self, row: &[Value], out: &mut Vec<u8>) {
        match self.format {
            Format::Json => {
                out.extend_from_slice(if self.has_rows { b",\n" } else { b"\n" });
                Self::object(&self.columns, row, out);
            }
            Format::JsonLines => {
                Self::object(&self.columns, row, out);
                out.push(b'\n');
            }
            Format::Csv(guard) => {
                let cells = self.columns.iter().zip(row).map(|(column, value)| match value {
                    Value::Null => None,
                    // A negative number is no formula.
                    Value::Integer(_) | Value::Float(_) | Value::Decimal(_) => {
                        Some((column.text(value), CsvText::Raw))
                    }
                    _ => Some((column.text(value), guard)),
                });
                write_csv_row(out, cells);
            }
        }
        self.has_rows = true;
    }

    pub fn finish(self, out: &mut Vec<u8>) {
        if self.format == Format::Json {
            out.extend_from_slice(if self.has_rows { b"\n]\n" } else { b"]\n" });
        }
    }

    /// One row as a JSON object.
    pub fn object(columns: &[Column], row: &[Value], out: &mut Vec<u8>) {
        out.push(b'{');
        for (index, (column, value)) in columns.iter().zip(row).enumerate() {
            out.extend((index > 0).then_some(b','));
            write_json_string(out, &column.name);
            out.push(b':');
            column.write_json(out, value);
        }
        out.push(b'}');
    }
}

pub fn write_json_string(out: &mut Vec<u8>, text: &str) {
    // Writing to a vector cannot fail.
    let _ = serde_json::to_writer(out, text);
}

/// Null is an empty cell, and empty text is `""`.
pub fn write_csv_row<T: AsRef<str>>(
    out: &mut Vec<u8>,
    cells: impl IntoIterator<Item = Option<(T, CsvText)>>,
) {
    let start = out.len();
    for (index, cell) in cells.into_iter().enumerate() {
        out.extend((index > 0).then_some(b','));
        let Some((text, guard)) = cell else { continue };
        let text = text.as_ref();
        let is_formula =
            text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
        // Some spreadsheets split on semicolons or tabs, which would start a new, unguarded cell.
        let quote =
            (text.is_empty() || text.contains([',', '"', '\n', '\r', ';', '\t'])).then_some(b'"');
        out.extend(quote);
        out.extend((guard == CsvText::Guarded && is_formula).then_some(b'\''));
        for byte in text.bytes() {
            out.extend((byte == b'"').then_some(b'"'));
            out.push(byte);
        }
        out.extend(quote);
    }
    // Readers skip an empty line, which would lose a row of one null.
    if out.len() == start {
        out.extend_from_slice(b"\"\"");
    }
    out.push(b'\n');
}

#[cfg(test)]
mod tests {
    use gristmill_spec_compiler::{FieldType, Kind, TextFormat};

    use super::*;

    fn export(format: Format) -> String {
        let columns = vec![
            Column::new("note", FieldType::Text { max_length: None, format: TextFormat::Plain }),
            Column::new("price", FieldType::Decimal { digits: 9, places: 2, padded: true }),
        ];
        let mut out = Vec::new();
        let mut encoder = Encoder::start(format, columns, &mut out);
        encoder
            .row(&[Value::Text("=1+\"1\"".into()), Kind::Decimal.parse("-1.5").unwrap()], &mut out);
        encoder.row(&[Value::Text(String::new()), Value::Null], &mut out);
        encoder.finish(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn csv_keeps_text_as_text_and_numbers_as_numbers() {
        assert_eq!(
            export(Format::Csv(CsvText::Guarded)),
            "note,price\n\"'=1+\"\"1\"\"\",-1.50\n\"\",\n"
        );
        assert_eq!(
            export(Format::Csv(CsvText::Raw)),
            "note,price\n\"=1+\"\"1\"\"\",-1.50\n\"\",\n"
        );
    }

    #[test]
    fn json_holds_decimals_as_strings() {
        let rows = [r#"{"note":"=1+\"1\"","price":"-1.50"}"#, r#"{"note":"","price":null}"#];
        assert_eq!(export(Format::Json), format!("[\n{},\n{}\n]\n", rows[0], rows[1]));
        assert_eq!(export(Format::JsonLines), format!("{}\n{}\n", rows[0], rows[1]));
    }
}
