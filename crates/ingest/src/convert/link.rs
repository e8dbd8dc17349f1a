//! Reads, from a source row, the keys by which it names other rows.

use gristmill_proto::Result;
use gristmill_query::sql::Path;
use gristmill_spec_compiler::{Field, Model, RelationRule, RowSearch, Value};
use gristmill_store::{Row, Search, Violation};
use serde_json::Value as Json;

use super::rule::{Cell, Rule, means_null};
use crate::source::{SourceRow, WantedColumns};

const MAX_TARGETS: usize = 10_000;

/// A search that each row makes in the database.
pub(crate) struct Link<'m> {
    pub field: &'m Field,
    pub purpose: Purpose<'m>,
    pub search: Search<'m>,
    /// One for each part of the search's key.
    rules: Vec<Rule<'m>>,
    /// Whether the first part is the relation's own column, and not part of its scope.
    has_column: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Purpose<'m> {
    Relation(&'m RelationRule),
    /// The validators `exists` and `unique`.
    Check {
        exists: bool,
    },
}

impl<'m> Link<'m> {
    pub(super) fn new(
        model: &'m Model,
        field: &'m Field,
        spec: &'m RowSearch,
        purpose: Purpose<'m>,
        wanted: &mut WantedColumns,
    ) -> Result<Self> {
        let terms = || spec.key.iter().chain(&spec.scope);
        let key = terms().map(|term| Path::known(model, spec.data, &term.path)).collect();
        let rules = terms().map(|term| Rule::new(&term.rule, wanted)).collect::<Result<_>>()?;
        let search = Search { model, data: spec.data, key, wanted: Vec::new() };
        Ok(Self { field, purpose, search, rules, has_column: spec.key.is_some() })
    }

    /// How many values make one key.
    pub fn width(&self) -> usize {
        self.rules.len()
    }

    /// Leaves `keys` empty when the row names nothing.
    pub(super) fn read_keys(&self, row: SourceRow, keys: &mut Row) -> Result<(), Box<Violation>> {
        keys.clear();
        match self.purpose {
            Purpose::Relation(relation) if self.field.is_many() && self.has_column => {
                let parted = |cell| split(cell, &relation.separator);
                let items = match self.rules[0].reshaped(row, self.field, parted)? {
                    Cell::List(items) => items,
                    one => vec![one],
                };
                if items.len() > MAX_TARGETS {
                    return Err(Violation::new(
                        &self.field.name,
                        "",
                        format!("names more than {MAX_TARGETS} rows"),
                    ));
                }
                items.iter().try_for_each(|item| self.push_key(row, item, keys))?;
            }
            _ => self.push_key(row, &self.rules[0].cell(row, self.field)?, keys)?,
        }
        let is_required =
            !matches!(self.purpose, Purpose::Relation(relation) if !relation.required);
        if keys.is_empty() && is_required { Err(Violation::required(self.field)) } else { Ok(()) }
    }

    fn push_key(&self, row: SourceRow, first: &Cell, keys: &mut Row) -> Result<(), Box<Violation>> {
        let start = keys.len();
        keys.push(self.parse(0, first)?);
        for part in 1..self.width() {
            keys.push(self.parse(part, &self.rules[part].cell(row, self.field)?)?);
        }
        if keys[start].is_null() && self.has_column || keys[start..].iter().all(Value::is_null) {
            keys.truncate(start);
        }
        Ok(())
    }

    fn parse(&self, part: usize, cell: &Cell) -> Result<Value, Box<Violation>> {
        let kind = self.search.key[part].field.kind();
        match cell {
            Cell::Text(text) if !means_null(text, kind) => {
                kind.parse(text).map_err(|why| Violation::new(&self.field.name, &**text, why))
            }
            Cell::List(_) => Err(Violation::new(
                &self.field.name,
                "",
                "named by several columns, which need the formatter `joiner`",
            )),
            _ => Ok(Value::Null),
        }
    }

    /// The rejection of a row whose `key` found `how_many` rows: "no", "more than one" or "a".
    pub fn violation(&self, key: &[Value], how_many: &str) -> Box<Violation> {
        let term = |(path, value): (&Path, &Value)| match value {
            Value::Null => format!("no {}", path.name()),
            _ => format!(
                "{} `{}`",
                path.name(),
                gristmill_spec_compiler::excerpt(&value.to_string())
            ),
        };
        let terms: Vec<String> = self.search.key.iter().zip(key).map(term).collect();
        let reason = format!(
            "there is {how_many} {} with {}",
            self.search.model[self.search.data].label,
            terms.join(" and ")
        );
        Violation::new(&self.field.name, key[0].to_string(), reason)
    }
}

/// The keys in a many-to-many cell: a JSON list, or text parted by the separator.
fn split<'t>(cell: Cell<'t>, separator: &str) -> Cell<'t> {
    let Cell::Text(text) = cell else { return cell };
    let key = |text: &str| match text.trim() {
        "" => Cell::Null,
        text => Cell::Text(text.to_owned().into()),
    };
    let item = |item: &Json| match item {
        Json::Null => Cell::Null,
        Json::String(text) => key(text),
        other => key(&other.to_string()),
    };
    Cell::List(match serde_json::from_str::<Vec<Json>>(&text) {
        Ok(items) => items.iter().map(item).collect(),
        Err(_) => text.split(separator).map(key).collect(),
    })
}
