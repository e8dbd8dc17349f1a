//! Checks sort keys, and completes them into a total order.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Kind, SortField, TypeId, excerpt};

use crate::expression::{Expression, Node, TEXT};
use crate::path::{Path, Resolver, Step, is_visible};
use crate::request::strip_negation;
use crate::selection::{Selected, is_grouped};
use crate::syntax::{Syntax, unwrapped};

#[derive(Debug, Clone)]
pub(crate) struct SortKey<'m> {
    pub expression: Expression<'m>,
    pub descending: bool,
    pub nullable: bool,
}

/// A JSON path sorts by its number, and then by its string.
fn keys_for(expression: Expression, descending: bool) -> Vec<SortKey> {
    let parts = match expression.is_json_path() {
        true => vec![expression.clone().narrowed(Kind::Decimal), expression.narrowed(Kind::Text)],
        false => vec![expression],
    };
    parts
        .into_iter()
        .map(|expression| SortKey { nullable: expression.is_nullable(), expression, descending })
        .collect()
}

impl<'m> Resolver<'m, '_> {
    pub fn order(
        &self,
        root: TypeId,
        requested: &[String],
        selected: &[Selected<'m>],
    ) -> Result<Vec<SortKey<'m>>> {
        let mut keys = Vec::new();
        for text in requested {
            keys.extend(self.sort_keys(root, text, selected)?);
        }
        if is_grouped(selected) {
            for key in selected
                .iter()
                .map(|selected| &selected.expression)
                .filter(|key| !key.has_aggregate())
            {
                if key.kind() != Kind::Json || key.is_json_path() {
                    keys.extend(keys_for(key.clone(), false));
                }
                if key.kind() == Kind::Json {
                    keys.extend(keys_for(key.clone().converted(TEXT), false));
                }
            }
            return Ok(keys);
        }

        let data = &self.model[root];
        if keys.is_empty() {
            keys.extend(data.ordering.iter().flat_map(|sort| self.own_sort_keys(root, sort)));
        }
        let sorts_by = |name: &str| {
            let is_it = |path: &Path| path.steps.is_empty() && path.field.name == name;
            keys.iter().any(|key| matches!(&key.expression.node, Node::Field(path) if is_it(path)))
        };
        let covers_identity =
            !data.identity.is_empty() && data.identity.iter().all(|name| sorts_by(name));
        if !covers_identity && !sorts_by("id") {
            keys.extend(keys_for(Expression::field(Path::to(data.known_field("id"))), false));
        }
        Ok(keys)
    }

    /// A spec's own ordering takes a relation by its id, which groups rows by parent straight from an index.
    /// An order by what is hidden would tell of it, and a cursor would hold it.
    fn own_sort_keys(&self, root: TypeId, sort: &SortField) -> Vec<SortKey<'m>> {
        let names: Vec<String> = sort.path.split("__").map(str::to_owned).collect();
        let mut path = Path::known(self.model, root, &names);
        let mut fields = path.steps.iter().map(|step| step.relation).chain([path.field]);
        if !fields.all(|field| is_visible(self.model, self.policy, field)) || path.field.encrypted {
            return Vec::new();
        }
        if let Some(step) = Step::along(path.field).filter(|step| self.may_hide_rows(step.to)) {
            path.steps.push(step);
            path = Path::to_id(self.model, &path.steps);
        }
        self.with_hidden_rows(keys_for(Expression::field(path), sort.descending))
    }

    pub fn sort_keys(
        &self,
        root: TypeId,
        text: &str,
        selected: &[Selected<'m>],
    ) -> Result<Vec<SortKey<'m>>> {
        // `(-a:COUNT)` is a descending key, and `(-a + b)` an expression.
        let is_one_value = |(_, rest): &(bool, &str)| {
            matches!(Syntax::parse(rest), Ok(Syntax::Path(_) | Syntax::Aggregate(..)))
        };
        let inner = unwrapped(text).map(strip_negation).filter(is_one_value);
        let (descending, name) =
            inner.map_or_else(|| strip_negation(text), |(minus, rest)| (minus, rest.trim()));
        let is_grouped = is_grouped(selected);
        let alias = selected.iter().find(|selected| selected.column.name == name);
        let expression = match alias.filter(|_| is_grouped || !self.has_member(root, name)) {
            Some(alias) => alias.expression.clone(),
            None => self.value(root, name)?,
        };
        let why = if expression.is_many() && !is_grouped {
            "has many values for one row"
        } else if expression.kind() == Kind::Json && !expression.is_json_path()
            || expression.is_encrypted()
        {
            "has no order"
        } else {
            return Ok(self.with_hidden_rows(keys_for(expression, descending)));
        };
        let cause = format!("cannot sort by `{}`, which {why}", excerpt(name));
        Err(Error::new(Code::BadQuery, cause, "sort by another field").at_field(excerpt(name)))
    }

    /// A relation to a hidden row is null, even where the spec allows no null.
    fn with_hidden_rows(&self, mut keys: Vec<SortKey<'m>>) -> Vec<SortKey<'m>> {
        for key in &mut keys {
            key.nullable |= key.expression.steps().iter().any(|step| self.may_hide_rows(step.to));
        }
        keys
    }
}
