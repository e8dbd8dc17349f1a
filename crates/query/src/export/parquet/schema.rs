//! The type of each column, as Parquet and pandas are told it.

use std::sync::Arc;

use gristmill_spec_compiler::{FieldType, Kind};
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::errors::Result;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::schema::types::{ColumnPath, Type};
use serde_json::json;

use super::arrow;
use crate::Column;

#[derive(Debug, Clone, Copy)]
pub enum Stored {
    Text,
    Json,
    Binary,
    Boolean,
    Integer { bits: u8 },
    Float,
    Decimal { digits: u8, places: u8 },
    Date,
    DateTime,
    Time,
    Duration,
}

/// The bytes of a decimal in Arrow, and in Parquet if it is too long for an `INT64`.
pub fn decimal_bytes(digits: u8) -> usize {
    if digits <= 38 { 16 } else { 32 }
}

impl Stored {
    pub fn of(column: &Column) -> Self {
        match (column.kind(), column.field_type) {
            (Kind::Integer, FieldType::Integer { bits, .. }) => Self::Integer { bits },
            (Kind::Integer, _) => Self::Integer { bits: 64 },
            (Kind::Decimal, FieldType::Decimal { digits, places, .. }) => {
                Self::Decimal { digits, places: places.min(digits) }
            }
            (Kind::Text | Kind::Uuid | Kind::Decimal, _) => Self::Text,
            (Kind::Json, _) => Self::Json,
            (Kind::Binary, _) => Self::Binary,
            (Kind::Boolean, _) => Self::Boolean,
            (Kind::Float, _) => Self::Float,
            (Kind::Date, _) => Self::Date,
            (Kind::DateTime, _) => Self::DateTime,
            (Kind::Time, _) => Self::Time,
            (Kind::Duration, _) => Self::Duration,
        }
    }

    pub fn physical(self) -> Physical {
        match self {
            Self::Text | Self::Json | Self::Binary => Physical::BYTE_ARRAY,
            Self::Boolean => Physical::BOOLEAN,
            Self::Float => Physical::DOUBLE,
            Self::Integer { bits: ..=32 } | Self::Date => Physical::INT32,
            Self::Decimal { digits: 19.., .. } => Physical::FIXED_LEN_BYTE_ARRAY,
            Self::Integer { .. } | Self::Decimal { .. } => Physical::INT64,
            Self::DateTime | Self::Time | Self::Duration => Physical::INT64,
        }
    }

    fn logical(self) -> Option<LogicalType> {
        Some(match self {
            Self::Binary | Self::Boolean | Self::Float | Self::Duration => return None,
            Self::Text => LogicalType::String,
            Self::Json => LogicalType::Json,
            Self::Integer { bits } => LogicalType::integer(bits.cast_signed(), true),
            Self::Decimal { digits, places } => LogicalType::decimal(places.into(), digits.into()),
            Self::Date => LogicalType::Date,
            Self::DateTime => LogicalType::timestamp(true, TimeUnit::MICROS),
            Self::Time => LogicalType::time(false, TimeUnit::MICROS),
        })
    }

    fn field(self, name: &str) -> Result<Type> {
        let mut field = Type::primitive_type_builder(name, self.physical())
            .with_repetition(Repetition::OPTIONAL)
            .with_logical_type(self.logical());
        if let Self::Decimal { digits, places } = self {
            field = field.with_precision(digits.into()).with_scale(places.into());
            if self.physical() == Physical::FIXED_LEN_BYTE_ARRAY {
                field = field.with_length(decimal_bytes(digits) as i32);
            }
        }
        field.build()
    }

    /// Without this, pandas turns integers into floats, and booleans into objects, if one is null.
    fn for_pandas(self, name: &str) -> serde_json::Value {
        let (pandas_type, dtype, metadata) = match self {
            Self::Text | Self::Json => ("unicode", "string", None),
            Self::Binary => ("bytes", "object", None),
            Self::Boolean => ("bool", "boolean", None),
            Self::Integer { bits: 16 } => ("int16", "Int16", None),
            Self::Integer { bits: 32 } => ("int32", "Int32", None),
            Self::Integer { .. } => ("int64", "Int64", None),
            Self::Float => ("float64", "float64", None),
            Self::Decimal { digits, places } => {
                ("decimal", "object", Some(json!({"precision": digits, "scale": places})))
            }
            Self::Date => ("date", "object", None),
            Self::DateTime => ("datetimetz", "datetime64[us]", Some(json!({"timezone": "UTC"}))),
            Self::Time => ("time", "object", None),
            Self::Duration => ("timedelta", "timedelta64[us]", None),
        };
        json!({
            "name": name,
            "field_name": name,
            "pandas_type": pandas_type,
            "numpy_type": dtype,
            "metadata": metadata,
        })
    }
}

pub fn root(columns: &[(&str, Stored)]) -> Result<Type> {
    let fields = columns.iter().map(|(name, stored)| stored.field(name).map(Arc::new));
    Type::group_type_builder("schema").with_fields(fields.collect::<Result<_>>()?).build()
}

pub fn properties(columns: &[(&str, Stored)]) -> WriterProperties {
    let described: Vec<_> = columns.iter().map(|(name, stored)| stored.for_pandas(name)).collect();
    let pandas =
        json!({"index_columns": [], "column_indexes": [], "columns": described}).to_string();
    let metadata = vec![
        KeyValue::new("ARROW:schema".to_owned(), arrow::schema(columns, ("pandas", &pandas))),
        KeyValue::new("pandas".to_owned(), pandas),
    ];
    // Indexes of pages would be held in memory until the end.
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_offset_index_disabled(true)
        .set_key_value_metadata(Some(metadata));
    for &(name, stored) in columns {
        // The least and greatest would be slices of a row group's buffer, and keep all of it alive.
        if matches!(stored.physical(), Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY) {
            let path = ColumnPath::new(vec![name.to_owned()]);
            properties = properties.set_column_statistics_enabled(path, EnabledStatistics::None);
        }
    }
    properties.build()
}
