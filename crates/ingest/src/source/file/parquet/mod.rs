//! Parquet. Only the wanted columns are read, a few thousand values at a time.

mod values;

use std::fs::File;
use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Kind;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result as Parsed};
use parquet::file::reader::{FileReader as _, RowGroupReader, SerializedFileReader};
use parquet::schema::types::{SchemaDescriptor, Type};

use self::values::Meaning;
use super::{FileReader, Table, damaged, unreadable};
use crate::source::{BatchBuilder, CellKind, Origin};

const READ_AT_ONCE: usize = 4096;

#[derive(Clone, Copy)]
enum Column {
    Leaf(usize),
    /// A list, map or struct at the top, which is read as JSON.
    Nested(usize),
}

/// Writes a column's next cell.
type Feed<'f> = Box<dyn FnMut(&mut BatchBuilder) -> Parsed<()> + 'f>;

impl FileReader<'_> {
    pub(super) fn read_parquet(&mut self, file: File, name: &str) -> Result<()> {
        let failed = |error| damaged(name, error);
        let reader = SerializedFileReader::new(file).map_err(failed)?;
        let schema = reader.metadata().file_metadata().schema_descr();
        let (names, columns): (Vec<String>, Vec<Column>) = columns(schema).into_iter().unzip();
        if self.wanted.discovers {
            let is_whole =
                |name: &&String| !names.iter().any(|other| other.starts_with(&format!("{name}.")));
            self.discover(Table {
                columns: names.iter().filter(is_whole).cloned().collect(),
                ..Table::default()
            });
            return Ok(());
        }
        let places: Vec<Option<Column>> = self
            .wanted
            .places_in(name, &names)?
            .into_iter()
            .map(|place| Some(columns[place?]))
            .collect();
        for (place, wanted) in places.iter().zip(&self.wanted.all) {
            let is_duration =
                wanted.reading.as_ref().is_some_and(|reading| reading.kind == Kind::Duration);
            if is_duration
                && matches!(place, Some(Column::Leaf(leaf)) if Meaning::is_bare_count(&schema.column(*leaf)))
            {
                let cause = format!(
                    "{name}: `{}` holds durations as counts, and Parquet does not say of what",
                    wanted.name
                );
                return Err(Error::new(
                    Code::SourceAmbiguous,
                    cause,
                    "save them as text, such as PT1H30M, or as seconds in a float",
                ));
            }
        }
        let (mut builder, mut line) = (
            BatchBuilder::new(Origin::named(name), places.iter().map(Option::is_some).collect()),
            0,
        );
        for index in 0..reader.num_row_groups() {
            let group = reader.get_row_group(index).map_err(failed)?;
            let sizes = group
                .metadata()
                .columns()
                .iter()
                .map(|column| column.uncompressed_size().unsigned_abs());
            self.meter
                .expand(sizes.fold(0, u64::saturating_add))
                .map_err(|error| unreadable(name, error))?;
            let mut feeds = places
                .iter()
                .map(|place| feed(&*group, schema, *place))
                .collect::<Parsed<Vec<_>>>()
                .map_err(failed)?;
            for _ in 0..group.metadata().num_rows() {
                feeds.iter_mut().try_for_each(|feed| feed(&mut builder)).map_err(failed)?;
                line += 1;
                builder.end_row(line, None);
                builder.flush_if_full(&mut |batch| self.send(batch))?;
            }
        }
        builder.flush(&mut |batch| self.send(batch))
    }
}

fn columns(schema: &SchemaDescriptor) -> Vec<(String, Column)> {
    let mut columns = Vec::new();
    for (leaf, column) in schema.columns().iter().enumerate() {
        let (root, field) = (schema.get_column_root_idx(leaf), schema.get_column_root(leaf));
        let is_first_of_root = leaf == 0 || schema.get_column_root_idx(leaf - 1) != root;
        if is_first_of_root && (field.is_group() || column.max_rep_level() > 0) {
            columns.push((field.name().to_owned(), Column::Nested(root)));
        }
        if column.max_rep_level() == 0 {
            columns.push((column.path().string(), Column::Leaf(leaf)));
        }
    }
    columns
}

fn too_short() -> ParquetError {
    ParquetError::EOF("a column has too few values".to_owned())
}

fn feed<'f>(
    group: &'f dyn RowGroupReader,
    schema: &SchemaDescriptor,
    column: Option<Column>,
) -> Parsed<Feed<'f>> {
    let leaf = match column {
        Some(Column::Leaf(leaf)) => leaf,
        Some(Column::Nested(root)) => {
            let field = Arc::clone(&schema.root_schema().get_fields()[root]);
            let mut rows = group.get_row_iter(Some(
                Type::group_type_builder(schema.name()).with_fields(vec![field]).build()?,
            ))?;
            return Ok(Box::new(move |out| {
                let (_, field) = rows
                    .next()
                    .ok_or_else(too_short)??
                    .into_columns()
                    .pop()
                    .ok_or_else(too_short)?;
                out.push_json(&field.to_json_value());
                Ok(())
            }));
        }
        None => {
            return Ok(Box::new(|out| {
                out.end_cell(CellKind::Absent);
                Ok(())
            }));
        }
    };
    let (meaning, level) = (Meaning::of(&schema.column(leaf)), schema.column(leaf).max_def_level());
    Ok(match group.get_column_reader(leaf)? {
        ColumnReader::BoolColumnReader(reader) => leaf_feed(reader, level, |flag, out| {
            out.push(CellKind::Literal, if *flag { "true" } else { "false" })
        }),
        ColumnReader::Int32ColumnReader(reader) => {
            leaf_feed(reader, level, move |number, out| meaning.push_int32(*number, out))
        }
        ColumnReader::Int64ColumnReader(reader) => {
            leaf_feed(reader, level, move |number, out| meaning.push_int64(*number, out))
        }
        ColumnReader::Int96ColumnReader(reader) => leaf_feed(reader, level, |moment, out| {
            Meaning::Moment(1_000_000).push_int64(moment.to_micros(), out)
        }),
        // By way of its shortest spelling, so that 0.1 stays 0.1.
        ColumnReader::FloatColumnReader(reader) => leaf_feed(reader, level, |number, out| {
            values::push_float(number.to_string().parse().unwrap_or(f64::NAN), out)
        }),
        ColumnReader::DoubleColumnReader(reader) => {
            leaf_feed(reader, level, |number, out| values::push_float(*number, out))
        }
        ColumnReader::ByteArrayColumnReader(reader) => {
            leaf_feed(reader, level, move |bytes, out| meaning.push_bytes(bytes.data(), out))
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            leaf_feed(reader, level, move |bytes, out| meaning.push_bytes(bytes.data(), out))
        }
    })
}

/// A cell is null unless its definition level is `full_level`.
fn leaf_feed<'f, T: DataType>(
    mut reader: ColumnReaderImpl<T>,
    full_level: i16,
    push: impl Fn(&T::T, &mut BatchBuilder) + 'f,
) -> Feed<'f> {
    let (mut values, mut levels, mut rows, mut row, mut value) = (Vec::new(), Vec::new(), 0, 0, 0);
    Box::new(move |out| {
        if row == rows {
            values.clear();
            levels.clear();
            (rows, row, value) =
                (reader.read_records(READ_AT_ONCE, Some(&mut levels), None, &mut values)?.0, 0, 0);
        }
        if levels.get(row).is_none_or(|&level| level == full_level) {
            push(values.get(value).ok_or_else(too_short)?, out);
            value += 1;
        } else {
            out.end_cell(CellKind::Null);
        }
        row += 1;
        Ok(())
    })
}
