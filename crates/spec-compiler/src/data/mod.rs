//! Compiles `data`, `data_base` and `data_mixins` into a [`Catalog`].
//!
//! Types refer to each other freely, so all of them get their names first, then their fields and
//! keys, and last whatever follows a path from one type into another.

mod catalog;
mod clashes;
mod columns;
pub mod declaration;
pub mod field;
pub mod field_type;
mod keys;
mod outline;
mod presentation;
mod reverse;
pub mod values;

use std::collections::HashSet;

use catalog::DATA_TYPE;
pub use catalog::{Catalog, check_comparable, path_steps};
use declaration::Declaration;
use field::FieldReader;

use crate::TypeId;
use crate::code::Code;
use crate::graph::Graph;
use crate::lineage::{Hierarchy, UnknownMixins};
use crate::load::Spec;
use crate::namespace::{Namespace, Referent};
use crate::report::Report;
use crate::roles::Roles;
use crate::yaml::Entry;

/// Each one is a join in every query of the type.
const MAX_ANCESTORS: usize = 8;

const BASE: Referent = Referent::new(Code::UnknownBase, "base", "data_base");
const MIXIN: Referent = Referent::new(Code::UnknownMixin, "mixin", "data_mixins");

/// `given_ids` names the types for which some import maps a column to `id`.
pub fn compile(spec: &Spec, roles: &Roles, given_ids: &[String], report: &Report) -> Catalog {
    let [types, bases, mixins] = ["data", "data_base", "data_mixins"].map(|section| {
        let definitions = spec.section(section).iter();
        Vec::from_iter(definitions.map(|entry| declaration::with_meta_in_place(entry, report)))
    });
    let templates = || bases.iter().chain(&mixins).filter(|each| !report.is_core(each.value.span));
    templates().for_each(|template| declaration::check_template_keys(template, report));
    let (base_names, mixin_names) = (Namespace::new(BASE, &bases), Namespace::new(MIXIN, &mixins));
    point_bases_to_extend(&types, &base_names, report);
    let hierarchy = Hierarchy::new(base_names, mixin_names, UnknownMixins::Refused, report);
    let declarations = declaration::gather(&types, &hierarchy, report);

    let mut catalog = Catalog::default();
    for (position, declaration) in declarations.iter().enumerate() {
        catalog.add(outline::outline(TypeId(position), declaration, spec, roles, report));
    }
    let dormant = types.iter().filter(|entry| catalog.id_of(&entry.key).is_none());
    catalog.dormant = dormant.map(|entry| entry.key.to_string()).collect();
    let parents_first = link_parents(&declarations, &mut catalog, report);
    let keeping_source_id: HashSet<TypeId> =
        given_ids.iter().filter_map(|name| catalog.ancestry(catalog.id_of(name)?).last()).collect();

    let mut fields = Vec::with_capacity(declarations.len());
    for &id in &parents_first {
        let (declaration, source_id) = (&declarations[id.0], keeping_source_id.contains(&id));
        let declared = columns::lay_out(id, declaration, source_id, &mut catalog, report);
        keys::settle(id, declaration, &declared, &mut catalog, report);
        fields.push(declared);
    }
    for &id in &parents_first {
        presentation::settle(id, &declarations[id.0], &mut catalog, report);
    }
    reverse::name_all(&fields, &mut catalog, report);
    clashes::check(&declarations, &catalog, report);

    templates().for_each(|template| check_template_fields(template, &catalog, report));
    catalog
}

/// Explains the commonest unknown base, before it can be reported in general terms.
fn point_bases_to_extend(types: &[Entry], bases: &Namespace, report: &Report) {
    let data = Namespace::new(DATA_TYPE, types);
    for base in types.iter().filter_map(|entry| entry.value.name_at("base", report)) {
        if bases.position(base.text).is_none() && data.position(base.text).is_some() {
            let message = format!("`{base}` is a data type, and `base` takes a `data_base`");
            let help = format!("for a kind of `{base}`, write `extend: {base}`");
            report.error(Code::UnknownBase, base.span, message, help);
        }
    }
}

/// Sets each type's `parent`, and returns all of them with parents before their children.
fn link_parents(
    declarations: &[Declaration],
    catalog: &mut Catalog,
    report: &Report,
) -> Vec<TypeId> {
    let mut graph = Graph::new(declarations.iter().map(|declaration| &*declaration.entry.key));
    let mut parents = vec![None; declarations.len()];
    for (position, Declaration { entry, .. }) in declarations.iter().enumerate() {
        let Some(extend) = entry.value.get("extend") else { continue };
        if entry.value.get("base").is_some() {
            let message = "a type cannot have both `base` and `extend`";
            let help = "remove `base`; further fields can come from `mixins`";
            report.error(Code::Conflict, extend.span, message, help);
        }
        if let Some(parent) = extend.name(report).and_then(|name| catalog.resolve(name, report)) {
            graph.add(position, parent.0, extend.span);
            parents[position] = Some((parent, extend.span));
        }
        // Until the link is made, below.
        catalog.gaps_mut(TypeId(position)).ancestry = true;
    }

    let order = graph.order("types extend", "remove one `extend`", report);
    let mut placed = vec![false; order.len()];
    for &position in &order {
        // A parent that has not been placed yet closes a cycle.
        if let Some((parent, span)) = parents[position].filter(|(parent, _)| placed[parent.0]) {
            if catalog.ancestry(parent).count() <= MAX_ANCESTORS {
                catalog.types[position].parent = Some(parent);
                catalog.gaps_mut(TypeId(position)).ancestry = false;
            } else {
                let message = format!("`extend` goes more than {MAX_ANCESTORS} types deep");
                report.error(
                    Code::Limit,
                    span,
                    message,
                    "share fields through a `base` or `mixins`",
                );
            }
        }
        placed[position] = true;
    }
    order.into_iter().map(TypeId).collect()
}

/// Checks a base or mixin by itself, so that its mistakes show before any type uses it.
fn check_template_fields(template: &Entry, catalog: &Catalog, report: &Report) {
    for entry in template.value.map_at("fields", report) {
        if !entry.value.is_null()
            && !columns::is_reserved(entry, report)
            && !field::target_name(entry).is_some_and(|target| catalog.is_dormant(target))
        {
            FieldReader { entry, owner: TypeId(0), catalog, report }.read();
        }
    }
}
