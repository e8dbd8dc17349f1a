//! Fits tables within MySQL's limits on the size of a row and of an index.

use gristmill_query::Dialect;

use super::{Column, ColumnType, Index, IndexKind, Table};
use crate::driver::Engine;

const BYTES_PER_CHAR: u32 = 4;
const MAX_INDEX_BYTES: u32 = 3072;
/// Of the 65,535 bytes that a row's `VARCHAR`s may declare, less room for its other columns.
const VARCHAR_BUDGET: u32 = 48_000;
/// No column of a fixed size takes more of an index.
const FIXED_BYTES: u32 = 32;
const UUID_CHARS: u32 = 36;

fn quote(name: &str) -> String {
    Dialect::MySql.quote(name)
}

/// Strict mode refuses a table whose widest possible row would not fit a page, though its real rows may.
pub(crate) const ALLOW_WIDE_TABLES: &str = "SET SESSION innodb_strict_mode = OFF";

/// These collations compare bytes, and count trailing spaces.
pub(super) fn table_options(engine: Engine) -> String {
    let collation =
        if engine == Engine::MariaDb { "utf8mb4_nopad_bin" } else { "utf8mb4_0900_bin" };
    format!(" ENGINE = InnoDB ROW_FORMAT = DYNAMIC CHARACTER SET utf8mb4 COLLATE {collation}")
}

/// The length of a text column that is a `VARCHAR`. Columns get the budget in their stored order.
fn varchar_length(table: &Table, column: &Column) -> Option<u32> {
    let mut spent = 0;
    for candidate in &table.columns {
        let length = match candidate.column_type {
            ColumnType::Text { max_length } => {
                max_length.filter(|&length| length <= MAX_INDEX_BYTES / BYTES_PER_CHAR)
            }
            ColumnType::Uuid => Some(UUID_CHARS),
            _ => None,
        };
        let length = length.filter(|length| spent + length * BYTES_PER_CHAR <= VARCHAR_BUDGET);
        if candidate.name == column.name {
            return length;
        }
        spent += length.unwrap_or(0) * BYTES_PER_CHAR;
    }
    None
}

pub(super) fn column_type(table: &Table, column: &Column) -> String {
    if let Some(length) = varchar_length(table, column) {
        return format!("VARCHAR({length})");
    }
    match column.column_type {
        ColumnType::Decimal { digits, places } => return format!("DECIMAL({digits}, {places})"),
        // MySQL's own JSON type rounds long numbers.
        ColumnType::Text { .. } | ColumnType::Uuid | ColumnType::Json => "LONGTEXT",
        ColumnType::Integer { bits: 16 } => "SMALLINT",
        ColumnType::Integer { bits: 32 } => "INT",
        ColumnType::Integer { .. } | ColumnType::Duration => "BIGINT",
        ColumnType::Float => "DOUBLE",
        ColumnType::Boolean => "BOOLEAN",
        ColumnType::Date => "DATE",
        ColumnType::DateTime => "DATETIME(6)",
        ColumnType::Time => "TIME(6)",
        ColumnType::Binary | ColumnType::Encrypted => "LONGBLOB",
    }
    .to_owned()
}

/// When the columns are too long to index whole, a list that indexes the start of each.
pub(super) fn prefixed_columns(table: &Table, index: &Index) -> Option<String> {
    let whole_bytes = |column: &Column| match (varchar_length(table, column), column.column_type) {
        (Some(length), _) => length * BYTES_PER_CHAR,
        (None, ColumnType::Text { .. } | ColumnType::Uuid | ColumnType::Binary) => {
            MAX_INDEX_BYTES + 1
        }
        (None, _) => FIXED_BYTES,
    };
    if table.columns_of(index).map(whole_bytes).sum::<u32>() <= MAX_INDEX_BYTES {
        return None;
    }
    let share = MAX_INDEX_BYTES / index.columns.len() as u32;
    let term = |column: &Column| match whole_bytes(column) > share {
        true => format!("{}({})", quote(&column.name), share / BYTES_PER_CHAR),
        false => quote(&column.name),
    };
    Some(table.columns_of(index).map(term).collect::<Vec<_>>().join(", "))
}

/// Uniqueness that no plain index gives, through an invisible column that hashes the values.
pub(super) fn unique_by_hash(table: &Table, on: &str, index: &Index) -> String {
    let term = |column: &Column| {
        let hex = format!("HEX(CAST({} AS BINARY))", quote(&column.name));
        if index.kind == IndexKind::Identity { format!("IFNULL({hex}, '-')") } else { hex }
    };
    let terms = table.columns_of(index).map(term).collect::<Vec<_>>().join(", ',', ");
    let name = quote(&table.part_name(&index.columns, index.kind.suffix()));
    format!(
        "ALTER TABLE {} ADD COLUMN {name} BINARY(32) AS (UNHEX(SHA2(CONCAT({terms}), 256))) VIRTUAL INVISIBLE, ADD UNIQUE INDEX {name} ({name})",
        quote(on)
    )
}
