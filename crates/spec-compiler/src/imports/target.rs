//! The rules that make rows of one type.

use super::relation::relation_rule;
use super::rule::{INHERITED_KEYS, RULE_KEYS, Rules};
use crate::code::Code;
use crate::report::{Report, listed};
use crate::source::Span;
use crate::yaml::{Entry, Name, Node};
use crate::{DataType, Field, FieldRole, Mapping, Mode, SOURCE_ID, Target};

pub const KEYS: &[&str] = &["map", "relations", "requires", "mode", "group", "extra_columns"];

/// A target, with the places that ordering may have to point at.
pub struct Draft<'a> {
    pub target: Target,
    pub name: Name<'a>,
    pub requires: Vec<Name<'a>>,
    /// One for each of the target's `relations`.
    pub relation_spans: Vec<Span>,
}

pub fn mode(holder: &Node, report: &Report) -> Option<Mode> {
    holder.get("mode")?.one_of(&[("upsert", Mode::Upsert), ("replace", Mode::Replace)], report)
}

/// `zimagi` is whether the import is a Zimagi module's.
pub fn draft<'a>(entry: &'a Entry, rules: &Rules, usual: Mode, zimagi: bool) -> Option<Draft<'a>> {
    let (node, catalog, report) = (&entry.value, rules.cx.catalog, rules.cx.report);
    let errors = report.errors_raised();
    node.check_keys("an import's type", &[KEYS, INHERITED_KEYS], report);
    let data = &catalog[catalog.resolve(entry.name(), report)?];
    let rules = rules.within(node);
    let mut draft = Draft {
        target: Target {
            data: data.id,
            mode: mode(node, report).unwrap_or(usual),
            group: node.text_at("group", report).unwrap_or(&entry.key).to_owned(),
            extra_columns: node.strings_at("extra_columns", report),
            map: Vec::new(),
            relations: Vec::new(),
        },
        name: entry.name(),
        requires: node.names_at("requires", report),
        relation_spans: Vec::new(),
    };

    let mut filled: Vec<&str> = Vec::new();
    let mut all_known = true;
    for section in ["map", "relations"] {
        for rule in node.map_at(section, report).iter().filter(|rule| !rule.value.is_removal()) {
            let Some(field) = writable_field(&rules, data, rule.name()) else {
                all_known = false;
                continue;
            };
            if filled.contains(&field.name.as_str()) {
                let message = format!("`{}` already has a rule here", field.name);
                report.error(Code::DuplicateKey, rule.span, message, "keep one of them");
                continue;
            }
            filled.push(&field.name);

            if let Some(target) = field.field_type.target() {
                draft.target.relations.extend(relation_rule(&rules, rule, field, target, zimagi));
                draft.relation_spans.resize(draft.target.relations.len(), rule.span);
            } else if section == "map" {
                draft.target.map.extend(mapping(&rules, rule, field));
            } else {
                let message = format!("`{}` is no relation", field.name);
                report.error(Code::UnsuitableField, rule.span, message, "move it under `map`");
            }
        }
    }
    if all_known && report.errors_raised() == errors && !catalog.gaps(data.id).keys {
        check_coverage(entry.name(), data, &filled, report);
    }
    Some(draft)
}

fn writable_field<'a>(rules: &Rules<'a>, data: &'a DataType, name: Name) -> Option<&'a Field> {
    let report = rules.cx.report;
    let field = rules.cx.catalog.field(data.id, name, report)?;
    let (message, help) = match field.role {
        FieldRole::Declared | FieldRole::SourceId => return Some(field),
        FieldRole::Id if let Some(given_id) = data.field(SOURCE_ID) => return Some(given_id),
        FieldRole::Id => (
            format!("`{}` has no column in which to keep a source's ids", data.name),
            "map `id` under `map` in the spec itself, which adds that column".to_owned(),
        ),
        FieldRole::Created | FieldRole::Updated => (
            format!("`{name}` is set as a row is saved"),
            format!("add a field such as `{name}_at`, and map the column to that"),
        ),
    };
    report.error(Code::UnsuitableField, name.span, message, help);
    None
}

fn mapping(rules: &Rules, entry: &Entry, field: &Field) -> Option<Mapping> {
    let report = rules.cx.report;
    if entry.value.is_map() {
        entry.value.check_keys("a mapping", &[RULE_KEYS, &["required"]], report);
    }
    let required = entry.value.flag_at("required", report).unwrap_or(false);
    Some(Mapping { field: field.name.clone(), rule: rules.rule(entry, Some(field))?, required })
}

/// Checks that the rules fill enough to tell a row that was loaded before from a new one.
fn check_coverage(name: Name, data: &DataType, filled: &[&str], report: &Report) {
    if filled.is_empty() {
        let message = format!("this import fills no field of `{name}`");
        report.error(Code::MissingKey, name.span, message, "add `map: {field: COLUMN}` under it");
        return;
    }
    if filled.contains(&SOURCE_ID) {
        return;
    }
    let identity = data.identity.iter().map(String::as_str);
    let unfilled: Vec<&str> = identity
        .filter(|field| !filled.contains(field) && data.known_field(field).is_required())
        .collect();
    if data.identity.is_empty() {
        let message = format!("`{name}` has no identity, so each run would add its rows again");
        let help = "give the type `id_fields`, or map a column to `id`";
        report.warn(Code::NoIdentity, name.span, message, help);
    } else if !unfilled.is_empty() {
        let fields = listed(unfilled, "or");
        let message = format!("nothing fills {fields}, by which rows of `{name}` are told apart");
        report.warn(Code::NoIdentity, name.span, message, "add a rule, or change `id_fields`");
    }
}
