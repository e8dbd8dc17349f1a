//! Finds the one row that a key names within its scope.

use gristmill_proto::{Code, Error};
use gristmill_query::{Filter, Request};
use gristmill_spec_compiler::{DataType, Field, Model, excerpt};

use super::Resource;
use crate::GLOBAL_FLAGS;
use crate::tree::COMMON;

const MAX_ANCESTORS: usize = 8;
const OWN_FLAGS: [&str; 8] = ["fields", "order", "limit", "offset", "count", "or", "force", "id"];

/// Each relation in a type's chain of scopes, with the path that leads to it.
pub(super) fn ancestors<'m>(model: &'m Model, data: &'m DataType) -> Vec<(String, &'m Field)> {
    let mut found: Vec<(String, &Field)> =
        data.scope.iter().map(|name| (name.clone(), data.known_field(name))).collect();
    let mut next = 0;
    while let Some((path, field)) = found.get(next).cloned().filter(|_| found.len() < MAX_ANCESTORS)
    {
        let parent = &model[field.field_type.target().unwrap_or(data.id)];
        let further: Vec<&String> = parent
            .scope
            .iter()
            .filter(|name| found.iter().all(|(_, known)| known.name != **name))
            .collect();
        found.extend(
            further.into_iter().map(|name| (format!("{path}.{name}"), parent.known_field(name))),
        );
        next += 1;
    }
    found
}

/// The internal name of a relation's flag.
pub(super) fn relation_option(field: &Field, base_name: &str) -> String {
    let prefix = if field.name == base_name { "related_" } else { "" };
    format!("{prefix}{}_{}", field.name, if field.is_many() { "keys" } else { "key" })
}

pub(super) fn relation_flag(field: &Field) -> String {
    let is_taken = (GLOBAL_FLAGS.into_iter().chain(OWN_FLAGS))
        .chain(COMMON.iter().filter_map(|common| common.flag.as_deref()))
        .chain(["task-priority"])
        .any(|flag| flag == field.name.replace('_', "-"));
    if is_taken { format!("{}_key", field.name) } else { field.name.clone() }
}

impl Resource<'_> {
    /// What a relation's flag says, or for one of this type's own relations, `FIELD=KEY`.
    pub(super) fn relation_key(&self, field: &Field) -> Option<&str> {
        let assigned = || self.options.0.get(&self.option("fields"))?.get(&field.name)?.as_str();
        self.options.text(&relation_option(field, self.base_name)).or_else(assigned)
    }

    /// Keeps rows of `data` within the scope that was given. `except` is the relation being sought.
    pub(super) fn scope_filters(&self, data: &DataType, except: Option<&Field>) -> Vec<Filter> {
        let filter = |(path, field): (String, &Field)| match self.relation_key(field)? {
            _ if except.is_some_and(|sought| sought.name == field.name) => None,
            "" => Some(Filter::term(format!("{path}.isnull"), "true")),
            key => Some(Filter::term(format!("{path}.exact"), key)),
        };
        ancestors(self.model, data).into_iter().filter_map(filter).collect()
    }

    /// Two rows are enough to tell one from several.
    pub(super) fn by_key(&self, data: &DataType, key: &str, except: Option<&Field>) -> Request {
        let filters = [
            vec![Filter::term(format!("{}.exact", data.key), key)],
            self.scope_filters(data, except),
        ]
        .concat();
        Request {
            filters,
            fields: vec!["id".to_owned()],
            order: vec!["id".to_owned()],
            limit: Some(2),
            ..Request::default()
        }
    }

    pub(super) fn key(&self) -> Option<&str> {
        self.options.text(&self.option("key"))
    }

    pub(super) fn not_found(&self, data: &DataType, key: &str) -> Error {
        let scope = if self.scope_filters(data, None).is_empty() { "" } else { " in that scope" };
        let cause =
            format!("there is no {} with {} `{}`{scope}", data.label, data.key, excerpt(key));
        Error::new(
            Code::RowNotFound,
            cause,
            format!("list the {} to see their keys", data.plural_label),
        )
        .at_field(&data.key)
    }

    pub(super) fn ambiguous(&self, data: &DataType, key: &str) -> Error {
        let missing = ancestors(self.model, data)
            .into_iter()
            .filter(|(_, field)| self.relation_key(field).is_none());
        let flags: Vec<String> = missing
            .map(|(_, field)| format!("`--{}`", relation_flag(field).replace('_', "-")))
            .collect();
        let hint = match flags.as_slice() {
            [] => format!(
                "they differ in {}; `list` and `clear` take searches that tell them apart",
                data.identity.join(" or ")
            ),
            _ => format!("say which with {}", flags.join(" or ")),
        };
        Error::new(
            Code::RowAmbiguous,
            format!("more than one {} has the {} `{}`", data.label, data.key, excerpt(key)),
            hint,
        )
    }
}
