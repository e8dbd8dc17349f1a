//! A description of tables that holds for every database.
//!
//! Its JSON form is what a database records as its applied model, so it is part of the stored format.

use gristmill_spec_compiler::{Kind, sql_name};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Schema {
    pub tables: Vec<Table>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Table {
    pub name: String,
    pub module: String,
    /// The type, or `type.field` for the table of a many-to-many field.
    pub subject: String,
    pub columns: Vec<Column>,
    pub primary_key: Vec<String>,
    pub indexes: Vec<Index>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column {
    pub name: String,
    #[serde(rename = "type")]
    pub column_type: ColumnType,
    pub nullable: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub default: Option<ColumnDefault>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub references: Option<Reference>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ColumnType {
    Text { max_length: Option<u32> },
    Integer { bits: u8 },
    Float,
    Decimal { digits: u8, places: u8 },
    Boolean,
    Date,
    DateTime,
    Time,
    Duration,
    Uuid,
    Json,
    Binary,
    Encrypted,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ColumnDefault {
    NextId,
    Now,
    /// In the value's text form.
    Value(String),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Reference {
    pub table: String,
    pub on_delete: DeleteRule,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DeleteRule {
    Protect,
    SetNull,
    Cascade,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Index {
    pub kind: IndexKind,
    pub columns: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum IndexKind {
    Plain,
    /// Nulls are distinct.
    Unique,
    /// Unique, and nulls are equal.
    Identity,
}

impl Schema {
    pub fn table(&self, name: &str) -> Option<&Table> {
        self.tables.iter().find(|table| table.name == name)
    }
}

impl Table {
    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    pub fn columns_of<'t>(&'t self, index: &'t Index) -> impl Iterator<Item = &'t Column> + Clone {
        index.columns.iter().filter_map(|name| self.column(name))
    }

    /// The name of an index or constraint. No name in a spec holds `__`, so these never clash.
    pub fn part_name(&self, columns: &[String], suffix: &str) -> String {
        sql_name(&format!("{}__{}__{suffix}", self.name, columns.join("__")))
    }
}

impl Column {
    pub fn new(name: &str, column_type: ColumnType) -> Self {
        Self {
            name: name.to_owned(),
            column_type,
            nullable: false,
            default: None,
            references: None,
        }
    }

    pub fn generated_id() -> Self {
        Self { default: Some(ColumnDefault::NextId), ..Self::new("id", ColumnType::ID) }
    }

    #[must_use]
    pub fn nullable(self) -> Self {
        Self { nullable: true, ..self }
    }
}

impl ColumnType {
    pub const ID: Self = Self::Integer { bits: 64 };
    pub const TEXT: Self = Self::Text { max_length: None };

    pub fn kind(self) -> Kind {
        match self {
            Self::Text { .. } => Kind::Text,
            Self::Integer { .. } => Kind::Integer,
            Self::Float => Kind::Float,
            Self::Decimal { .. } => Kind::Decimal,
            Self::Boolean => Kind::Boolean,
            Self::Date => Kind::Date,
            Self::DateTime => Kind::DateTime,
            Self::Time => Kind::Time,
            Self::Duration => Kind::Duration,
            Self::Uuid => Kind::Uuid,
            Self::Json => Kind::Json,
            Self::Binary | Self::Encrypted => Kind::Binary,
        }
    }
}

impl std::fmt::Display for ColumnType {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Text { max_length: Some(length) } => write!(f, "string({length})"),
            Self::Integer { bits } => write!(f, "{bits}-bit integer"),
            Self::Decimal { digits, places } => write!(f, "decimal({digits}, {places})"),
            Self::Encrypted => f.write_str("encrypted"),
            other => f.write_str(other.kind().name()),
        }
    }
}

impl Index {
    pub fn new(kind: IndexKind, columns: &[&str]) -> Self {
        Self { kind, columns: columns.iter().map(|&column| column.to_owned()).collect() }
    }
}

impl IndexKind {
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Plain => "idx",
            Self::Unique => "unique",
            Self::Identity => "identity",
        }
    }
}
