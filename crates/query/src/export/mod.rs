//! Writes result rows as JSON, JSON Lines, CSV or Parquet, a row at a time.

mod csv;
mod parquet;

use gristmill_proto::Result;
use gristmill_spec_compiler::Value;

pub use self::csv::{CsvText, write_csv_row};
use self::parquet::ParquetWriter;
use crate::Column;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Json,
    JsonLines,
    Csv(CsvText),
    Parquet,
}

pub struct Encoder {
    columns: Vec<Column>,
    form: Form,
}

enum Form {
    /// `keys` holds what precedes each value.
    Objects {
        keys: Vec<Vec<u8>>,
        is_array: bool,
        has_rows: bool,
    },
    Csv(CsvText),
    Parquet(Box<ParquetWriter>),
}

impl Encoder {
    /// Writes what precedes the rows.
    pub fn start(format: Format, columns: Vec<Column>, out: &mut Vec<u8>) -> Result<Self> {
        let form = match format {
            Format::Json | Format::JsonLines => {
                let is_array = format == Format::Json;
                out.extend(is_array.then_some(b'['));
                Form::Objects { keys: keys(&columns), is_array, has_rows: false }
            }
            Format::Csv(guard) => {
                write_csv_row(
                    out,
                    columns.iter().map(|column| Some((column.name.as_str(), guard))),
                );
                Form::Csv(guard)
            }
            Format::Parquet => Form::Parquet(ParquetWriter::new(&columns)?.into()),
        };
        Ok(Self { columns, form })
    }

    pub fn row(&mut self, row: &[Value], out: &mut Vec<u8>) -> Result<()> {
        match &mut self.form {
            Form::Objects { keys, is_array, has_rows } => {
                if *is_array {
                    out.extend_from_slice(if *has_rows { b",\n" } else { b"\n" });
                }
                write_object(keys, &self.columns, row, out);
                out.extend((!*is_array).then_some(b'\n'));
                *has_rows = true;
            }
            Form::Csv(guard) => csv::write_values(out, &self.columns, row, *guard),
            Form::Parquet(writer) => writer.row(row, out)?,
        }
        Ok(())
    }

    pub fn finish(self, out: &mut Vec<u8>) -> Result<()> {
        match self.form {
            Form::Objects { is_array: true, has_rows, .. } => {
                out.extend_from_slice(if has_rows { b"\n]\n" } else { b"]\n" })
            }
            Form::Parquet(writer) => writer.finish(out)?,
            Form::Objects { .. } | Form::Csv(_) => {}
        }
        Ok(())
    }

    /// One row as a JSON object.
    pub fn object(columns: &[Column], row: &[Value], out: &mut Vec<u8>) {
        write_object(&keys(columns), columns, row, out);
    }
}

fn keys(columns: &[Column]) -> Vec<Vec<u8>> {
    let key = |(index, column): (usize, &Column)| {
        let mut key = Vec::with_capacity(column.name.len() + 4);
        key.extend((index > 0).then_some(b','));
        write_json_string(&mut key, &column.name);
        key.push(b':');
        key
    };
    columns.iter().enumerate().map(key).collect()
}

fn write_object(keys: &[Vec<u8>], columns: &[Column], row: &[Value], out: &mut Vec<u8>) {
    out.push(b'{');
    for ((key, column), value) in keys.iter().zip(columns).zip(row) {
        out.extend_from_slice(key);
        column.write_json(out, value);
    }
    out.push(b'}');
}

pub fn write_json_string(out: &mut Vec<u8>, text: &str) {
    // Writing to a vector cannot fail.
    let _ = serde_json::to_writer(out, text);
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
        let mut encoder = Encoder::start(format, columns, &mut out).unwrap();
        encoder
            .row(&[Value::Text("=1+\"1\"".into()), Kind::Decimal.parse("-1.5").unwrap()], &mut out)
            .unwrap();
        encoder.row(&[Value::Text(String::new()), Value::Null], &mut out).unwrap();
        encoder.finish(&mut out).unwrap();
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
