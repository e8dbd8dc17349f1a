//! Reads, from a source row, the keys by which it names other rows.

use gristmill_proto::Result;
use gristmill_query::sql::Path;
use gristmill_spec_compiler::{Field, Model, RelationRule, RowSearch, SearchTerm, Value};
use gristmill_store::{Row, Search, Violation};

use super::rule::{Cell, Rule, means_null};
use crate::source::{SourceRow, WantedColumns};

const MAX_TARGETS: usize = 10_000;

/// A search that each row makes in the database.
pub(crate) struct Link<'m> {
    pub field: &'m Field,
    pub purpose: Purpose<'m>,
    pub search: Search<'m>,
    /// One for each part of the search's key.
    pub(super) rules: Vec<Rule<'m>>,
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
        let key: Vec<Path> =
            terms().map(|term| Path::known(model, spec.data, &term.path)).collect();
        let mut separator = match purpose {
            Purpose::Relation(relation) if field.is_many() && spec.key.is_some() => {
                Some(relation.separator.as_str())
            }
            _ => None,
        };
        let rule = |(term, path): (&'m SearchTerm, &Path)| {
            Rule::new(&term.rule, path.field.kind(), separator.take(), wanted)
        };
        let rules = terms().zip(&key).map(rule).collect::<Result<_>>()?;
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
            Purpose::Relation(_) if self.field.is_many() && self.has_column => {
                let items = match self.rules[0].cell(row, self.field)? {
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
