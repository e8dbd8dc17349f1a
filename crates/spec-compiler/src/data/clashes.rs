//! Names that must differ across the whole model: tables, routes and old names.

use std::collections::{HashMap, HashSet};

use super::catalog::Catalog;
use super::declaration::Declaration;
use crate::code::Code;
use crate::report::Report;
use crate::sql_name;
use crate::yaml::Name;

/// Gristmill's own tables, and those of SQLite and PostgreSQL.
const RESERVED_PREFIXES: [&str; 3] = ["gristmill_", "sqlite_", "pg_"];

pub fn check(declarations: &[Declaration], catalog: &Catalog, report: &Report) {
    let mut tables: HashMap<String, String> = HashMap::new();
    let mut routes: HashMap<&str, &str> = HashMap::new();
    // Built-in types come last, and taking them first puts the blame on a module.
    let (built_in, others): (Vec<_>, Vec<_>) = (catalog.types.iter().zip(declarations))
        .partition(|(_, declaration)| report.is_core(declaration.entry.span));

    for (data, declaration) in built_in.into_iter().chain(others) {
        let span = declaration.entry.span;
        let links = data.fields.iter().filter(|field| field.is_many() && field.owner == data.id);
        let links = links.map(|field| {
            let holder = format!("{}.{}", data.name, field.name);
            (sql_name(&format!("{}_{}", data.table, field.name)), holder)
        });
        for (table, holder) in [(data.table.clone(), data.name.clone())].into_iter().chain(links) {
            let folded = table.to_ascii_lowercase();
            if let Some(prefix) = RESERVED_PREFIXES.iter().find(|&p| folded.starts_with(p)) {
                let message =
                    format!("the table `{table}` would start with the reserved `{prefix}`");
                let help = "a table is named after its module and its type; rename the first part";
                report.error(Code::ReservedName, span, message, help);
            } else if let Some(other) = tables.insert(folded, holder.clone()) {
                let message = format!("`{other}` and `{holder}` would share the table `{table}`");
                report.error(Code::NameClash, span, message, "rename one of them");
            }
        }
        if data.api
            && let Some(other) = routes.insert(&data.route, &data.name)
        {
            let message =
                format!("`{other}` and `{}` would share the route `/{}/`", data.name, data.route);
            report.error(Code::NameClash, span, message, "give each its own `meta.verbose_name`");
        }
    }

    // A type's own name is that of the table which it had before its module was named.
    let former = declarations.iter().filter_map(|each| {
        each.entry.value.name_at("was", report).filter(|was| was.text != &*each.entry.key)
    });
    check_former_names("type", catalog.names(), former, report);
}

/// An old name that is still in use would leave it unclear whether the rename has been done.
pub fn check_former_names<'a>(
    noun: &str,
    current: impl Iterator<Item = &'a str>,
    former: impl Iterator<Item = Name<'a>>,
    report: &Report,
) {
    let mut former = former.peekable();
    if former.peek().is_none() {
        return;
    }
    let mut taken: HashSet<&str> = current.collect();
    for was in former.filter(|was| !taken.insert(was.text)) {
        let message = format!("the old name `{was}` is still claimed by a {noun}");
        let help = "migrate this rename and remove `was` before the name is used again";
        report.error(Code::NameClash, was.span, message, help);
    }
}
