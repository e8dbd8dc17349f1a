//! The rule that fills a relation or a many-to-many field.

use super::rule::{RULE_KEYS, Rules};
use super::search::{SEARCH_KEYS, Search, searched_type};
use crate::code::Code;
use crate::data::Catalog;
use crate::report::listed;
use crate::yaml::Entry;
use crate::{Field, FieldRole, Missing, RelationRule, RowSearch, TypeId};

pub const KEYS: &[&str] = &["required", "missing", "warn", "multiple", "separator"];
const MISSING: &[(&str, Missing)] =
    &[("reject", Missing::Reject), ("null", Missing::Null), ("create", Missing::Create)];

/// `zimagi` is whether the import is a Zimagi module's.
pub fn relation_rule(
    rules: &Rules,
    entry: &Entry,
    field: &Field,
    target: TypeId,
    zimagi: bool,
) -> Option<RelationRule> {
    let (node, report) = (&entry.value, rules.cx.report);
    if node.is_map() {
        node.check_keys("a relation", &[RULE_KEYS, SEARCH_KEYS, KEYS], report);
    }
    if let Some(multiple) = node.get("multiple")
        && multiple.flag(report) == Some(true)
        && !field.is_many()
    {
        let message = format!("`{}` holds one row, so it cannot take several", field.name);
        let help = "remove `multiple`, or give the field the type `relations`";
        report.error(Code::Conflict, multiple.span, message, help);
    }
    let separator = node.name_at("separator", report);
    if let Some(separator) = separator.filter(|separator| separator.text.is_empty()) {
        let help = "write what stands between the keys in a cell, such as `\";\"`";
        report.error(Code::InvalidValue, separator.span, "the separator is empty", help);
    }
    let required = node.flag_at("required", report);
    let warn = node.flag_at("warn", report).unwrap_or(true);
    let written = node
        .entry("missing")
        .and_then(|entry| Some((entry.value.one_of(MISSING, report)?, entry.value.span)));

    let rules = rules.within(node);
    let search =
        Search::new(&rules, searched_type(&rules, entry, target)?).read(entry, field.is_many())?;
    let catalog = rules.cx.catalog;
    let may_be_empty = field.nullable || field.is_many();
    let missing = match written {
        Some((Missing::Null, span)) if !may_be_empty => {
            let message = format!("`{}` cannot be null", field.name);
            let help = "write its type as `relation?`, or use `reject` or `create`";
            report.error(Code::Conflict, span, message, help);
            return None;
        }
        Some((Missing::Create, span)) if let Err((reason, help)) = can_create(&search, catalog) => {
            let message =
                format!("a missing `{}` cannot be created: {reason}", catalog[search.data].name);
            report.error(Code::Conflict, span, message, help);
            return None;
        }
        Some((missing, _)) => missing,
        None if catalog[search.data].auto_create && can_create(&search, catalog).is_ok() => {
            Missing::Create
        }
        None if may_be_empty && !required.unwrap_or(!zimagi) => Missing::Null,
        None => Missing::Reject,
    };
    Some(RelationRule {
        field: field.name.clone(),
        search,
        separator: separator.map_or(",", |separator| separator.text).to_owned(),
        required: required.unwrap_or(false),
        missing,
        warn,
    })
}

/// A row is created from the values that were searched for, so they must be enough to make one.
fn can_create(search: &RowSearch, catalog: &Catalog) -> Result<(), (String, &'static str)> {
    let data = &catalog[search.data];
    let paths: Vec<&[String]> =
        search.key.iter().chain(&search.scope).map(|t| &t.path[..]).collect();
    if let Some(path) = paths.iter().find(|path| path.len() > 2) {
        let reason = format!("`{}` lies more than one relation away", path.join("."));
        return Err((reason, "load that type earlier in this import, with rules of its own"));
    }
    let is_searched = |field: &Field| paths.iter().any(|path| path[0] == field.name);
    if data.fields.iter().any(|field| {
        field.role != FieldRole::Declared && field.role != FieldRole::SourceId && is_searched(field)
    }) {
        let reason = "it is sought by a value that only the database gives".to_owned();
        return Err((reason, "name one of its own fields with `key_field`"));
    }
    let unset = data.fields.iter().filter(|field| field.is_required() && !is_searched(field));
    let unset: Vec<&str> = unset.map(|field| field.name.as_str()).collect();
    if !unset.is_empty() {
        let reason = format!("nothing would fill {}", listed(unset, "and"));
        return Err((reason, "give each a default, allow null, or add it to `scope`"));
    }
    Ok(())
}
