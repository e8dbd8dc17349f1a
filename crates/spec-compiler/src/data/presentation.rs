//! How rows are shown: their order, their label and their hidden fields.

use super::catalog::{Catalog, check_comparable, path_steps};
use super::declaration::Declaration;
use crate::code::Code;
use crate::report::Report;
use crate::yaml::Name;
use crate::{FieldRole, SortField, TypeId};

/// Paths lead to other types, so every type must have its fields. The parent must be done.
pub fn settle(id: TypeId, declaration: &Declaration, catalog: &mut Catalog, report: &Report) {
    let parent = catalog[id].parent.map(|parent| &catalog[parent]);
    let ordering = ordering(id, declaration, catalog, report)
        .or_else(|| Some(parent?.ordering.clone()))
        .unwrap_or_default();
    let display = display(id, declaration, catalog, report).or_else(|| parent?.display.clone());
    let mut hidden = hidden_fields(id, declaration, catalog, report);
    let inherited = parent.into_iter().flat_map(|parent| &parent.fields);
    hidden.extend(inherited.filter(|field| field.hidden).map(|field| field.name.clone()));

    let data = &mut catalog.types[id.0];
    (data.ordering, data.display) = (ordering, display);
    for field in &mut data.fields {
        field.hidden |= hidden.contains(&field.name);
    }
}

fn ordering(
    id: TypeId,
    declaration: &Declaration,
    catalog: &Catalog,
    report: &Report,
) -> Option<Vec<SortField>> {
    let setting = declaration.meta("ordering")?;
    let sort_field = |written: Name| {
        let unsigned = written.text.strip_prefix(['-', '~']);
        let path = written.with_text(unsigned.unwrap_or(written.text));
        let first = path_steps(path.text).next()?;
        if declaration.is_obsolete(first) || setting.distance > 0 && declaration.deletes(first) {
            return None;
        }
        let fields = catalog.path(id, path, report)?;
        let steps: Vec<&str> = fields.iter().map(|field| field.name.as_str()).collect();
        check_comparable(fields.last()?, "order rows", path, report)
            .then(|| SortField { path: steps.join("__"), descending: unsigned.is_some() })
    };
    Some(setting.value.names(report).into_iter().filter_map(sort_field).collect())
}

fn display(
    id: TypeId,
    declaration: &Declaration,
    catalog: &Catalog,
    report: &Report,
) -> Option<String> {
    let template = declaration.lineage.get("display")?.name(report)?;
    let placeholders = template.text.split('<').skip(1).filter_map(|rest| rest.split_once('>'));
    let mut sound = true;
    for (path, _) in placeholders {
        let mut holder = Some(id);
        for step in path_steps(path) {
            let field = holder.and_then(|holder| catalog.find_field(holder, step));
            if field.is_none() {
                let complaint = match holder {
                    Some(holder) => catalog.complaint(holder, step, report),
                    None => Some((
                        format!("`{path}` goes on past a field that is no relation"),
                        "end it at that field".to_owned(),
                    )),
                };
                if let Some((message, help)) = complaint {
                    report.lapse(Code::UnknownField, template.span, message, help);
                }
                sound = false;
                break;
            }
            holder = field.and_then(|field| field.field_type.target());
        }
    }
    sound.then(|| template.to_string())
}

fn hidden_fields(
    id: TypeId,
    declaration: &Declaration,
    catalog: &Catalog,
    report: &Report,
) -> Vec<String> {
    let Some(setting) = declaration.lineage.setting("hidden_fields") else { return Vec::new() };
    let hide = |name: Name| {
        if setting.distance > 0 && declaration.deletes(name.text) {
            return None;
        }
        let field = catalog.field(id, name, report)?;
        if field.role == FieldRole::Id {
            let message = "`id` cannot be hidden, since replies link to rows by it";
            report.lapse(Code::UnsuitableField, name.span, message, "remove it from this list");
            return None;
        }
        Some(field.name.clone())
    };
    setting.value.names(report).into_iter().filter_map(hide).collect()
}
