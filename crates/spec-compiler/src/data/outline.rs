//! The parts of a data type that depend on no field: its names, roles and operations.

use std::collections::BTreeSet;

use super::declaration::Declaration;
use crate::code::Code;
use crate::load::Spec;
use crate::namespace::check_identifier;
use crate::report::Report;
use crate::roles::Roles;
use crate::yaml::Entry;
use crate::{DataType, Operation, TypeId, sql_name};

const OPERATIONS: &[(&str, Operation)] = &[
    ("list", Operation::List),
    ("retrieve", Operation::Retrieve),
    ("create", Operation::Create),
    ("update", Operation::Update),
    ("destroy", Operation::Destroy),
    ("clear", Operation::Clear),
];

/// A type with no fields yet.
pub fn outline(
    id: TypeId,
    declaration: &Declaration,
    spec: &Spec,
    roles: &Roles,
    report: &Report,
) -> DataType {
    let (name, node) = (declaration.entry.name(), &declaration.entry.value);
    check_identifier("type", name, report);
    if node.is_blank() {
        let message = format!("the type `{name}` is empty");
        report.error(Code::MissingKey, name.span, message, "indent its `fields` under it");
    }
    let origin = report.origin(name.span);
    let table = match spec.table_prefix(origin) {
        Some(module) => format!("{}_{name}", underscored(module)),
        None => name.to_string(),
    };

    let meta_text = |key| declaration.meta(key)?.value.text(report).filter(|text| !text.is_empty());
    let label =
        meta_text("verbose_name").map_or_else(|| name.text.replace('_', " "), str::to_owned);
    let plural_label =
        meta_text("verbose_name_plural").map_or_else(|| plural(&label), str::to_owned);

    let granted = node.get("roles");
    if let Some(granted) = granted {
        granted.check_keys("`roles`", &[&["edit", "view"]], report);
    }
    let roles_to = |action| roles.read(granted?.get(action)?, report);
    let inherited = |key| declaration.lineage.get(key);
    let was = node.name_at("was", report).filter(|&was| check_identifier("type", was, report));

    DataType {
        id,
        name: name.to_string(),
        module: spec.module_name(origin).to_owned(),
        shaped_by: shaping_modules(declaration, spec, report),
        table: sql_name(&table),
        route: underscored(&label),
        label,
        plural_label,
        help: node.string_at("help", report),
        was: was.map(|was| was.to_string()),
        parent: None,
        fields: Vec::new(),
        identity: Vec::new(),
        key: "id".to_owned(),
        address: "id".to_owned(),
        scope: Vec::new(),
        unique: Vec::new(),
        ordering: Vec::new(),
        reverse: Vec::new(),
        edit_roles: roles_to("edit").unwrap_or_default(),
        view_roles: roles_to("view").unwrap_or_default(),
        display: None,
        api: node.flag_at("api", report).unwrap_or(true),
        disabled: disabled_operations(declaration, report),
        auto_create: inherited("auto_create").and_then(|flag| flag.flag(report)).unwrap_or(false),
    }
}

fn shaping_modules(declaration: &Declaration, spec: &Spec, report: &Report) -> Vec<String> {
    let mut left: Vec<&Entry> = declaration.lineage.layers.clone();
    let mut names = BTreeSet::new();
    while let Some(entry) = left.pop() {
        names.extend(
            [entry.span, entry.value.span].map(|span| spec.module_name(report.origin(span))),
        );
        left.extend(entry.value.entries());
    }
    names.into_iter().filter(|name| *name != "core").map(str::to_owned).collect()
}

fn disabled_operations(declaration: &Declaration, report: &Report) -> Vec<Operation> {
    let written = declaration.lineage.get("disable_ops").map_or(&[][..], |node| node.one_or_many());
    let mut disabled: Vec<Operation> =
        written.iter().filter_map(|item| item.one_of(OPERATIONS, report)).collect();
    // Saving is an upsert, so there is no creating without updating.
    if disabled.contains(&Operation::Update) && !disabled.contains(&Operation::Create) {
        disabled.push(Operation::Create);
    }
    disabled
}

fn underscored(text: &str) -> String {
    text.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect()
}

fn plural(singular: &str) -> String {
    let ends_with_any = |endings: &[&str]| endings.iter().any(|ending| singular.ends_with(ending));
    if let Some(stem) = singular.strip_suffix("sis") {
        format!("{stem}ses")
    } else if ends_with_any(&["ss", "us", "as", "x", "z", "ch", "sh"]) {
        format!("{singular}es")
    } else if ends_with_any(&["s", "data"]) {
        singular.to_owned()
    } else if let Some(stem) = singular.strip_suffix('y')
        && !stem.ends_with(['a', 'e', 'i', 'o', 'u'])
    {
        format!("{stem}ies")
    } else {
        format!("{singular}s")
    }
}

#[cfg(test)]
mod tests {
    use super::plural;

    #[test]
    fn plurals_follow_the_regular_rules() {
        let singulars = ["station", "business", "job category", "day", "analysis", "species"];
        let plurals = ["stations", "businesses", "job categories", "days", "analyses", "species"];
        assert_eq!(singulars.map(plural), plurals);
    }
}
