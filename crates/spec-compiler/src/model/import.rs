//! Imports: where rows come from, and how their columns become fields.

use regex::Regex;

use super::{Source, TypeId};
use crate::{BigDecimal, Convention, Kind};

#[derive(Debug, Clone)]
pub struct Import {
    pub name: String,
    pub module: String,
    pub source: Source,
    pub tags: Vec<String>,
    /// Other imports, which run first. They form no cycle.
    pub requires: Vec<String>,
    /// `None` when the spec sets no limit.
    pub max_rejects: Option<u64>,
    pub disable_save: bool,
    /// Whether what the spec leaves open about the source's form is worked out from the source.
    pub detects: bool,
    pub incremental: Option<Incremental>,
    /// In the order of loading: a type follows those that it `requires`, and, as far as cycles
    /// allow, those that its relations and validators look up. A cycle is broken at a relation
    /// that may be null and is no part of an identity.
    pub targets: Vec<Target>,
    /// The merged spec as it was written, for showing.
    pub spec: serde_json::Value,
}

/// Reads only the source's rows from the greatest value that a column had in the last run.
#[derive(Debug, Clone)]
pub struct Incremental {
    pub column: String,
    /// The value for the first run.
    pub start: Option<String>,
    /// The query parameter that tells a REST source.
    pub param: Option<String>,
}

/// The rules that make rows of one type.
#[derive(Debug, Clone)]
pub struct Target {
    pub data: TypeId,
    pub mode: Mode,
    /// The provider's row series that feeds it.
    pub group: String,
    pub extra_columns: Vec<String>,
    /// No field appears twice in `map` and `relations` together.
    pub map: Vec<Mapping>,
    pub relations: Vec<RelationRule>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Upsert,
    /// Upsert, then remove the rows that the source lacks.
    Replace,
}

#[derive(Debug, Clone)]
pub struct Mapping {
    /// A declared field that is no relation, or [`SOURCE_ID`](super::SOURCE_ID).
    pub field: String,
    pub rule: ValueRule,
    pub required: bool,
}

/// How one value is made from a source row.
#[derive(Debug, Clone)]
pub struct ValueRule {
    pub input: Input,
    /// Those of the import, the type and the rule together.
    pub null_values: Vec<String>,
    pub style: Style,
    pub validators: Vec<Validator>,
    pub formatters: Vec<Formatter>,
}

/// How the spec says that values are written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Style {
    pub decimal: Option<Convention>,
    pub date_order: Option<Convention>,
    /// Whether text loses the spaces around it, and gets composed accents and ordinary spaces.
    pub tidy_text: Option<bool>,
}

impl Style {
    pub fn convention(self, kind: Kind) -> Option<Convention> {
        let both = kind.conventions()?;
        [self.decimal, self.date_order].into_iter().flatten().find(|fixed| both.contains(fixed))
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Input {
    Column(String),
    /// Gives a list.
    Columns(Vec<String>),
    /// A scalar's text as it was written, or a list or map as JSON. `None` is null.
    Constant(Option<String>),
    /// A bare word in a `scope`: the column of that name if the source has one, else the word itself.
    ColumnOrConstant(String),
}

#[derive(Debug, Clone)]
pub struct RelationRule {
    /// A relation or many-to-many field.
    pub field: String,
    pub search: RowSearch,
    /// For a many-to-many field, what parts the keys within one cell.
    pub separator: String,
    /// Whether a row that names no target is rejected.
    pub required: bool,
    pub missing: Missing,
    pub warn: bool,
}

/// What happens when a row names a target that does not exist.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Missing {
    Reject,
    /// Store null; for a many-to-many field, leave that target out.
    Null,
    Create,
}

/// Finds the rows of a type that equal a source row's values. It has at least one term.
#[derive(Debug, Clone)]
pub struct RowSearch {
    pub data: TypeId,
    /// What `column` or `value` names. Absent when `scope` alone finds the target.
    pub key: Option<SearchTerm>,
    /// Nested relation specs are flattened into paths.
    pub scope: Vec<SearchTerm>,
}

#[derive(Debug, Clone)]
pub struct SearchTerm {
    /// To-one relations from the searched type, then one field that is no relation.
    pub path: Vec<String>,
    pub rule: ValueRule,
}

#[derive(Debug, Clone)]
pub enum Validator {
    /// `pattern` is anchored at the start of the value.
    String {
        empty: bool,
        pattern: Option<Regex>,
    },
    Number {
        min: Option<BigDecimal>,
        max: Option<BigDecimal>,
        nan: bool,
    },
    /// `formats` are in Python's `strptime` notation.
    DateTime {
        formats: Vec<String>,
        empty: bool,
    },
    /// `exists` when `wanted`, else `unique`. The search's key takes the validated value's input.
    Lookup {
        search: Box<RowSearch>,
        wanted: bool,
    },
    Provider {
        name: String,
        options: serde_json::Map<String, serde_json::Value>,
    },
}

#[derive(Debug, Clone)]
pub enum Formatter {
    String,
    Upper,
    Lower,
    Title,
    Capitalize {
        words: bool,
    },
    RemoveSuffix {
        suffix: String,
    },
    Number,
    Integer,
    /// `format` is in Python's `strptime` notation.
    Date {
        format: String,
    },
    DateTime {
        format: String,
    },
    Joiner {
        join: String,
    },
    Provider {
        name: String,
        options: serde_json::Map<String, serde_json::Value>,
    },
}
