//! The statements that make tables, columns and indexes.

use gristmill_query::Dialect;
use gristmill_spec_compiler::Value;

use super::tables::{ColumnDefault, DeleteRule, Reference};
use super::{Column, ColumnType, Index, IndexKind, Table, mysql};
use crate::driver::Engine;
use crate::driver::sqlite::stored_text;

/// One index as a database has it. An [`Index`] may take two.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct IndexPart {
    pub name: String,
    pub create: String,
    /// Whether it comes with a hidden column of the same name.
    pub is_hash: bool,
}

impl IndexPart {
    pub fn drop(&self, dialect: Dialect, table: &str) -> String {
        let (name, table) = (dialect.quote(&self.name), dialect.quote(table));
        match dialect {
            Dialect::MySql if self.is_hash => {
                format!("ALTER TABLE {table} DROP INDEX {name}, DROP COLUMN {name}")
            }
            Dialect::MySql => format!("ALTER TABLE {table} DROP INDEX {name}"),
            Dialect::Sqlite | Dialect::Postgres => format!("DROP INDEX IF EXISTS {name}"),
        }
    }
}

/// Without its indexes, and but for SQLite, without its foreign keys.
pub(crate) fn create_table(engine: Engine, table: &Table, name: &str) -> String {
    let dialect = engine.dialect();
    let mut parts: Vec<String> =
        table.columns.iter().map(|column| column_definition(engine, table, column)).collect();
    let has_inline_key =
        engine == Engine::Sqlite && table.columns[0].default == Some(ColumnDefault::NextId);
    if !has_inline_key {
        parts.push(format!("PRIMARY KEY ({})", quoted_list(dialect, &table.primary_key)));
    }
    let options = match engine {
        Engine::Sqlite if table.primary_key.len() > 1 => " WITHOUT ROWID".to_owned(),
        Engine::Sqlite | Engine::Postgres => String::new(),
        Engine::MariaDb | Engine::MySql => mysql::table_options(engine),
    };
    format!("CREATE TABLE {} ({}){options}", dialect.quote(name), parts.join(", "))
}

/// It follows the table's indexes, or MySQL would make one of its own.
pub(crate) fn add_foreign_key(dialect: Dialect, table: &Table, column: &Column) -> Option<String> {
    let target = references(dialect, column.references.as_ref()?);
    let [table, name, column] = [&table.name, &foreign_key_name(table, &column.name), &column.name]
        .map(|name| dialect.quote(name));
    Some(format!("ALTER TABLE {table} ADD CONSTRAINT {name} FOREIGN KEY ({column}) {target}"))
}

pub(crate) fn drop_foreign_key(dialect: Dialect, table: &Table, column: &Column) -> String {
    let what = if dialect == Dialect::MySql { "FOREIGN KEY" } else { "CONSTRAINT IF EXISTS" };
    format!(
        "ALTER TABLE {} DROP {what} {}",
        dialect.quote(&table.name),
        dialect.quote(&foreign_key_name(table, &column.name))
    )
}

pub(crate) fn foreign_key_name(table: &Table, column: &str) -> String {
    table.part_name(&[column.to_owned()], "fk")
}

fn references(dialect: Dialect, reference: &Reference) -> String {
    let rule = match reference.on_delete {
        DeleteRule::Protect => "",
        DeleteRule::SetNull => " ON DELETE SET NULL",
        DeleteRule::Cascade => " ON DELETE CASCADE",
    };
    format!("REFERENCES {} (id){rule}", dialect.quote(&reference.table))
}

/// They are named after `table`, and made on the table called `on`.
pub(crate) fn index_parts(
    engine: Engine,
    table: &Table,
    on: &str,
    index: &Index,
) -> Vec<IndexPart> {
    let dialect = engine.dialect();
    let create = |kind: IndexKind, suffix: &str, columns: &str| {
        let (unique, name) = (
            if kind == IndexKind::Plain { "" } else { "UNIQUE " },
            table.part_name(&index.columns, suffix),
        );
        let create = format!(
            "CREATE {unique}INDEX {} ON {} ({columns})",
            dialect.quote(&name),
            dialect.quote(on)
        );
        IndexPart { name, create, is_hash: false }
    };
    let plain = create(index.kind, index.kind.suffix(), &quoted_list(dialect, &index.columns));
    let nulls_are_equal =
        index.kind == IndexKind::Identity && table.columns_of(index).any(|column| column.nullable);
    match dialect {
        Dialect::Postgres if nulls_are_equal => {
            vec![IndexPart { create: format!("{} NULLS NOT DISTINCT", plain.create), ..plain }]
        }
        // Null stands as a value that the column cannot hold. Searches use the second index.
        Dialect::Sqlite if nulls_are_equal => {
            let term = |column: &Column| match (
                dialect.quote(&column.name),
                column.nullable,
                column.column_type,
            ) {
                (name, false, _) => name,
                (name, true, ColumnType::Binary) => format!("ifnull({name}, 0)"),
                (name, true, _) => format!("ifnull({name}, x'')"),
            };
            let terms: Vec<String> = table.columns_of(index).map(term).collect();
            vec![
                create(index.kind, index.kind.suffix(), &terms.join(", ")),
                create(IndexKind::Plain, "search", &quoted_list(dialect, &index.columns)),
            ]
        }
        Dialect::MySql => match mysql::prefixed_columns(table, index) {
            None if !nulls_are_equal => vec![plain],
            prefixed => {
                let columns = prefixed.unwrap_or_else(|| quoted_list(dialect, &index.columns));
                if index.kind == IndexKind::Plain {
                    return vec![create(index.kind, index.kind.suffix(), &columns)];
                }
                vec![
                    create(IndexKind::Plain, "search", &columns),
                    IndexPart {
                        create: mysql::unique_by_hash(table, on, index),
                        is_hash: true,
                        ..plain
                    },
                ]
            }
        },
        Dialect::Postgres | Dialect::Sqlite => vec![plain],
    }
}

fn quoted_list(dialect: Dialect, names: &[String]) -> String {
    names.iter().map(|name| dialect.quote(name)).collect::<Vec<_>>().join(", ")
}

pub(crate) fn sql_type(engine: Engine, table: &Table, column: &Column) -> String {
    match engine.dialect() {
        Dialect::Sqlite => sqlite_type(column.column_type),
        Dialect::Postgres => postgres_type(column.column_type),
        Dialect::MySql => mysql::column_type(table, column),
    }
}

/// Empty, or with a space before it.
pub(crate) fn default_clause(dialect: Dialect, column: &Column) -> String {
    match (&column.default, dialect) {
        (None, _) => String::new(),
        // Without `AUTOINCREMENT`, the id of a removed row could be given out again.
        (Some(ColumnDefault::NextId), Dialect::Sqlite) => " PRIMARY KEY AUTOINCREMENT".to_owned(),
        (Some(ColumnDefault::NextId), Dialect::Postgres) => {
            " GENERATED BY DEFAULT AS IDENTITY".to_owned()
        }
        (Some(ColumnDefault::NextId), Dialect::MySql) => " AUTO_INCREMENT".to_owned(),
        (Some(ColumnDefault::Now), Dialect::Sqlite) => {
            " DEFAULT (strftime('%Y-%m-%d %H:%M:%f000', 'now'))".to_owned()
        }
        (Some(ColumnDefault::Now), Dialect::Postgres) => " DEFAULT now()".to_owned(),
        (Some(ColumnDefault::Now), Dialect::MySql) => " DEFAULT (UTC_TIMESTAMP(6))".to_owned(),
        (Some(ColumnDefault::Value(text)), _) => {
            let literal =
                literal(dialect, &column.column_type.kind().parse(text).unwrap_or_default());
            if dialect == Dialect::MySql {
                format!(" DEFAULT ({literal})")
            } else {
                format!(" DEFAULT {literal}")
            }
        }
    }
}

pub(crate) fn column_definition(engine: Engine, table: &Table, column: &Column) -> String {
    let dialect = engine.dialect();
    let (name, sql_type, default) = (
        dialect.quote(&column.name),
        sql_type(engine, table, column),
        default_clause(dialect, column),
    );
    let constraint = match (dialect, &column.references) {
        (Dialect::Sqlite, Some(reference)) => format!(" {}", references(dialect, reference)),
        (Dialect::MySql, _) if column.column_type == ColumnType::Json => {
            format!(" CHECK ({name} IS NULL OR JSON_VALID({name}))")
        }
        _ => String::new(),
    };
    format!(
        "{name} {sql_type}{}{default}{constraint}",
        if column.nullable { "" } else { " NOT NULL" }
    )
}

fn sqlite_type(column_type: ColumnType) -> String {
    match column_type {
        ColumnType::Text { max_length: Some(length) } => return format!("VARCHAR({length})"),
        ColumnType::Text { max_length: None }
        | ColumnType::Decimal { .. }
        | ColumnType::Uuid
        | ColumnType::Json => "TEXT",
        ColumnType::Integer { .. } | ColumnType::Duration => "INTEGER",
        ColumnType::Float => "REAL",
        ColumnType::Boolean => "BOOLEAN",
        ColumnType::Date => "DATE",
        ColumnType::DateTime => "DATETIME",
        ColumnType::Time => "TIME",
        ColumnType::Binary | ColumnType::Encrypted => "BLOB",
    }
    .to_owned()
}

/// The `C` collation sorts by code point, as the other databases do.
fn postgres_type(column_type: ColumnType) -> String {
    const MAX_VARCHAR: u32 = 10_485_760;
    match column_type {
        ColumnType::Text { max_length: Some(length @ ..=MAX_VARCHAR) } => {
            return format!("varchar({length}) COLLATE \"C\"");
        }
        ColumnType::Decimal { digits, places } => return format!("numeric({digits}, {places})"),
        ColumnType::Text { .. } => "text COLLATE \"C\"",
        ColumnType::Integer { bits: 16 } => "smallint",
        ColumnType::Integer { bits: 32 } => "integer",
        ColumnType::Integer { .. } => "bigint",
        ColumnType::Float => "double precision",
        ColumnType::Boolean => "boolean",
        ColumnType::Date => "date",
        ColumnType::DateTime => "timestamptz",
        ColumnType::Time => "time",
        ColumnType::Duration => "interval",
        ColumnType::Uuid => "uuid",
        ColumnType::Json => "jsonb",
        ColumnType::Binary | ColumnType::Encrypted => "bytea",
    }
    .to_owned()
}

/// For the places where no database takes a bound value, such as a column's default.
pub(crate) fn literal(dialect: Dialect, value: &Value) -> String {
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let text = match (value, dialect) {
        (Value::Null, _) => return "NULL".to_owned(),
        (Value::Integer(_) | Value::Float(_), _) | (Value::Boolean(_), Dialect::Postgres) => {
            return value.to_string();
        }
        (Value::Boolean(flag), _) => return u8::from(*flag).to_string(),
        (Value::Duration(micros), Dialect::Postgres) => format!("{micros} microseconds"),
        (Value::Duration(micros), _) => return micros.to_string(),
        (Value::Binary(bytes), Dialect::Postgres) => format!("\\x{}", hex(bytes)),
        (Value::Binary(bytes), _) => return format!("x'{}'", hex(bytes)),
        (_, Dialect::Postgres) => value.to_string(),
        _ => stored_text(value),
    };
    let text = text.replace('\'', "''");
    match dialect {
        Dialect::Sqlite => format!("'{text}'"),
        // `E` makes backslashes mean the same whatever the server's settings.
        Dialect::Postgres if text.contains('\\') => format!("E'{}'", text.replace('\\', "\\\\")),
        Dialect::Postgres | Dialect::MySql => format!("'{}'", text.replace('\\', "\\\\")),
    }
}
