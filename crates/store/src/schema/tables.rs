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
    /// The modules whose specs have a say in it.
    #[serde(default)]
    pub shaped_by: Vec<String>,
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
    /// If it is encrypted, the type of what it hides.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub plain: Option<ColumnType>,
    /// Changes with its field's choices or format.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rules: Option<String>,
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

    /// That of the type which the table's type extends.
    pub fn parent(&self, table: &Table) -> Option<&Table> {
        self.table(&table.columns[0].references.as_ref().filter(|_| table.owner().is_none())?.table)
    }

    /// The table, and then each that is above it.
    pub fn chain<'s>(&'s self, table: &'s Table) -> impl Iterator<Item = &'s Table> {
        std::iter::successors(Some(table), |table| self.parent(table))
    }

    /// The top of its chain, which is the table that writers lock.
    pub fn root<'s>(&'s self, table: &'s Table) -> &'s Table {
        self.chain(table).last().unwrap_or(table)
    }

    /// The root of its type, or for a many-to-many table, of the type that has the field.
    pub fn family<'s>(&'s self, table: &'s Table) -> &'s str {
        &self.root(table.owner().and_then(|owner| self.table(owner)).unwrap_or(table)).name
    }

    /// Whether it is that table, or below it.
    pub fn descends(&self, table: &Table, ancestor: &str) -> bool {
        self.chain(table).any(|member| member.name == ancestor)
    }

    /// The table of a many-to-many field.
    pub fn link(&self, owner: &str, field: &str) -> Option<&Table> {
        self.tables.iter().find(|table| table.owner() == Some(owner) && table.link_name() == field)
    }
}

impl Table {
    /// For the table of a many-to-many field, that of the type which has the field.
    pub fn owner(&self) -> Option<&str> {
        Some(&self.columns[0].references.as_ref().filter(|_| self.primary_key.len() == 2)?.table)
    }

    /// Whether it holds the groups that hide rows from others.
    pub fn hides_rows(&self) -> bool {
        let target = || Some(self.columns.get(1)?.references.as_ref()?.table.as_str());
        self.owner().is_some() && self.link_name() == "groups" && target() == Some("core_group")
    }

    /// The last part of its subject.
    pub fn link_name(&self) -> &str {
        self.subject.rsplit('.').next().unwrap_or_default()
    }

    /// What an encrypted column's values are bound to.
    pub fn context(&self, column: &Column) -> String {
        format!("{}.{}", self.subject, column.name)
    }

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
            plain: None,
            rules: None,
        }
    }

    pub fn generated_id() -> Self {
        Self { default: Some(ColumnDefault::NextId), ..Self::new("id", ColumnType::ID) }
    }

    pub fn field_name(&self) -> &str {
        self.references.as_ref().and(self.name.strip_suffix("_id")).unwrap_or(&self.name)
    }

    pub fn is_automatic(&self) -> bool {
        ["id", "created", "updated", super::JOB_COLUMN].contains(&self.name.as_str())
    }

    pub fn plain_type(&self) -> ColumnType {
        self.plain.unwrap_or(self.column_type)
    }

    /// Whether what is written for `other` can be stored here as it is.
    pub fn holds(&self, other: &Self) -> bool {
        let targets = [self, other]
            .map(|column| column.references.as_ref().map(|reference| &reference.table));
        self.column_type.holds(other.column_type)
            && self.plain_type().holds(other.plain_type())
            && targets[0] == targets[1]
    }

    #[must_use]
    pub fn nullable(self) -> Self {
        Self { nullable: true, ..self }
    }
}

impl ColumnType {
    pub const ID: Self = Self::Integer { bits: 64 };
    pub const TEXT: Self = Self::Text { max_length: None };

    pub fn is_text(self) -> bool {
        matches!(self, Self::Text { .. })
    }

    /// Whether every value of `other` is one of its own.
    pub fn holds(self, other: Self) -> bool {
        match (self, other) {
            (Self::Text { max_length }, Self::Text { max_length: other }) => {
                max_length.unwrap_or(u32::MAX) >= other.unwrap_or(u32::MAX)
            }
            (Self::Integer { bits }, Self::Integer { bits: other }) => bits >= other,
            (
                Self::Decimal { digits, places },
                Self::Decimal { digits: other_digits, places: other_places },
            ) => places >= other_places && digits - places >= other_digits - other_places,
            _ => self == other,
        }
    }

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
