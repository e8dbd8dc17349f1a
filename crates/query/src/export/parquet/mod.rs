//! Writes rows as a Parquet file, a row group at a time.

mod arrow;
mod cells;
mod schema;

use std::mem;
use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Value, excerpt};
use parquet::errors::ParquetError;
use parquet::file::writer::SerializedFileWriter;

use self::cells::Cells;
use self::schema::Stored;
use crate::Column;

const GROUP_ROWS: usize = 100_000;
const GROUP_BYTES: usize = 4 << 20;
/// About what is kept for the file's footer, for each column of each row group.
const FOOTER_ENTRY_BYTES: usize = 600;

type File = SerializedFileWriter<Vec<u8>>;

/// After an error, the file cannot be completed.
pub(super) struct ParquetWriter {
    file: File,
    columns: Vec<Cells>,
    /// The size of the row group that is being gathered.
    rows: usize,
    bytes: usize,
}

impl ParquetWriter {
    pub fn new(columns: &[Column]) -> Result<Self> {
        let stored: Vec<_> =
            columns.iter().map(|column| (column.name.as_str(), Stored::of(column))).collect();
        let root = schema::root(&stored).map_err(unwritable)?;
        let file = File::new(Vec::new(), Arc::new(root), Arc::new(schema::properties(&stored)));
        let columns = stored.iter().map(|&(_, stored)| Cells::new(stored)).collect();
        Ok(Self { file: file.map_err(unwritable)?, columns, rows: 0, bytes: 0 })
    }

    /// Appends to `out` only when this row completes a row group.
    pub fn row(&mut self, row: &[Value], out: &mut Vec<u8>) -> Result<()> {
        for (index, (cells, value)) in self.columns.iter_mut().zip(row).enumerate() {
            let Some(bytes) = cells.push(value) else {
                let column = self.file.schema_descr().column(index);
                return Err(misfit(column.name(), cells.stored, value));
            };
            self.bytes += bytes;
        }
        self.rows += 1;
        // Once the footer outweighs a group, as in a huge and wide export, larger groups save memory.
        let footer = self.file.flushed_row_groups().len() * self.columns.len() * FOOTER_ENTRY_BYTES;
        if self.rows >= GROUP_ROWS || self.bytes >= GROUP_BYTES.max(footer) {
            self.write_group(out)?;
        }
        Ok(())
    }

    pub fn finish(mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.rows > 0 {
            self.write_group(out)?;
        }
        write_into(out, &mut self.file, |file| file.finish().map(drop))
    }

    fn write_group(&mut self, out: &mut Vec<u8>) -> Result<()> {
        (self.rows, self.bytes) = (0, 0);
        write_into(out, &mut self.file, |file| {
            let mut group = file.next_row_group()?;
            let mut columns = self.columns.iter_mut();
            while let (Some(mut chunk), Some(cells)) = (group.next_column()?, columns.next()) {
                // Buffers are not reused, or each column would stay as large as it has ever been.
                mem::replace(cells, Cells::new(cells.stored)).write(&mut chunk)?;
                chunk.close()?;
            }
            group.close().map(drop)
        })
    }
}

/// Lends `out` to the file, so that its bytes are not held twice.
fn write_into(
    out: &mut Vec<u8>,
    file: &mut File,
    write: impl FnOnce(&mut File) -> Result<(), ParquetError>,
) -> Result<()> {
    mem::swap(out, file.inner_mut());
    let written = write(file).and_then(|()| Ok(file.flush()?));
    mem::swap(out, file.inner_mut());
    written.map_err(unwritable)
}

fn unwritable(error: ParquetError) -> Error {
    Error::internal(format!("cannot write Parquet: {error}"))
}

fn misfit(name: &str, stored: Stored, value: &Value) -> Error {
    let room = match (stored, value) {
        (Stored::Decimal { digits, places }, Value::Decimal(_)) => {
            format!("decimals of {digits} digits, {places} of them after the point")
        }
        (Stored::Integer { bits }, Value::Integer(_) | Value::Decimal(_)) => {
            format!("integers of {bits} bits")
        }
        _ => return Error::internal(format!("`{name}` is {stored:?}, and got {:?}", value.kind())),
    };
    let number = excerpt(&value.to_string());
    Error::new(
        Code::BadQueryValue,
        format!("{number} does not fit the Parquet column `{name}`, which holds {room}"),
        "export it as CSV or JSON, which hold numbers of any size",
    )
    .at_field(name)
}

#[cfg(test)]
mod tests {
    use gristmill_spec_compiler::{FieldType, Kind};

    use super::*;

    /// The numbers of the rows that made the writer give out bytes.
    fn group_ends(field_type: FieldType, value: Value, rows: usize) -> Vec<usize> {
        let mut writer = ParquetWriter::new(&[Column::new("a", field_type)]).unwrap();
        let row = [value];
        let ends_group = |_: &usize| {
            let mut out = Vec::new();
            writer.row(&row, &mut out).unwrap();
            !out.is_empty()
        };
        (1..=rows).filter(ends_group).collect()
    }

    #[test]
    fn a_row_group_is_given_out_once_it_has_enough_rows_or_bytes() {
        assert_eq!(group_ends(FieldType::Boolean, Value::Null, 200_001), [100_000, 200_000]);
        assert_eq!(group_ends(FieldType::Binary, Value::Binary(vec![7; 1 << 20]), 9), [4, 8]);
    }

    #[test]
    fn a_decimal_is_refused_rather_than_rounded() {
        for digits in [4, 18, 19, 38, 39, 65] {
            let column = Column::new("sum", FieldType::Decimal { digits, places: 2, padded: true });
            let write = |text: &str| {
                let mut writer = ParquetWriter::new(std::slice::from_ref(&column)).unwrap();
                writer.row(&[Kind::Decimal.parse(text).unwrap()], &mut Vec::new())
            };
            let nines = "9".repeat(usize::from(digits) - 2);
            assert_eq!(write(&format!("-{nines}.99")), Ok(()), "{digits}");
            assert_eq!(write("0"), Ok(()), "{digits}");
            for text in [format!("-1e{}", digits - 2), format!("9{nines}.99"), "0.001".into()] {
                let error = write(&text).unwrap_err();
                assert_eq!((error.code, error.field), (Code::BadQueryValue, Some("sum".into())));
            }
        }
    }
}
