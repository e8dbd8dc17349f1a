//! The order in which an import loads its types.

use super::target::Draft;
use crate::code::Code;
use crate::context::Context;
use crate::data::Catalog;
use crate::graph::Graph;
use crate::report::suggest;
use crate::source::Span;
use crate::yaml::Entry;
use crate::{RowSearch, Target, TypeId, Validator, ValueRule};

/// Why one type should follow another, the weightiest reason first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    /// No row can be stored before.
    Absolute,
    /// A link that can be made once both are loaded.
    Link,
    /// A lookup that may find more.
    Lookup,
}

/// `entries` are all of the import's types, including any that made no draft.
pub fn in_loading_order(drafts: Vec<Draft>, entries: &[Entry], cx: &Context) -> Vec<Target> {
    let mut edges: Vec<(Need, usize, usize, Span)> = Vec::new();
    for (position, draft) in drafts.iter().enumerate() {
        for name in &draft.requires {
            if let Some(required) = drafts.iter().position(|other| other.name.text == name.text) {
                edges.push((Need::Absolute, position, required, name.span));
            } else if !entries.iter().any(|entry| entry.is(name.text)) {
                let others = drafts.iter().map(|other| other.name.text);
                let help =
                    suggest(name.text, others.filter(|&n| n != draft.name.text), "remove it");
                let message = format!("this import does not load `{name}`");
                cx.report.lapse(Code::UnknownType, name.span, message, help);
            }
        }
        for (sought, need, span) in sought_types(draft, cx.catalog) {
            for (other, Draft { target, .. }) in drafts.iter().enumerate() {
                if other != position && cx.catalog.is_a(target.data, sought) {
                    // A type that extends the one sought adds to its rows, but may not be needed.
                    let need = if target.data == sought { need } else { need.max(Need::Link) };
                    edges.push((need, position, other, span));
                }
            }
        }
    }
    edges.sort_by_key(|&(need, from, to, _)| (need, from, to));
    edges.dedup_by_key(|&mut (_, from, to, _)| (from, to));

    let mut graph = Graph::new(drafts.iter().map(|draft| draft.name.text));
    for (need, from, to, span) in edges {
        if need == Need::Absolute || !graph.reaches(to, from) {
            graph.add(from, to, span);
        }
    }
    let help =
        "let one of these relations be null and no part of an identity, or drop a `requires`";
    let order = graph.order("the types of this import wait for", help, cx.report);
    let mut targets: Vec<Option<Target>> = drafts.into_iter().map(|d| Some(d.target)).collect();
    order.into_iter().filter_map(|position| targets[position].take()).collect()
}

fn sought_types(draft: &Draft, catalog: &Catalog) -> Vec<(TypeId, Need, Span)> {
    let data = &catalog[draft.target.data];
    let mut sought = Vec::new();
    let mut consulted = Vec::new();
    for (relation, &span) in draft.target.relations.iter().zip(&draft.relation_spans) {
        let field = data.known_field(&relation.field);
        let can_wait = field.is_many()
            || field.nullable && !relation.required && !data.identity.contains(&field.name);
        sought.push((
            relation.search.data,
            if can_wait { Need::Link } else { Need::Absolute },
            span,
        ));
        consult_search(&relation.search, catalog, &mut consulted);
    }
    for mapping in &draft.target.map {
        consult_rule(&mapping.rule, catalog, &mut consulted);
    }
    sought.extend(consulted.into_iter().map(|data| (data, Need::Lookup, draft.name.span)));
    sought
}

fn consult_search(search: &RowSearch, catalog: &Catalog, consulted: &mut Vec<TypeId>) {
    for term in search.key.iter().chain(&search.scope) {
        consulted.extend(term.path.iter().scan(search.data, |holder, step| {
            *holder = catalog[*holder].field(step)?.field_type.target()?;
            Some(*holder)
        }));
        consult_rule(&term.rule, catalog, consulted);
    }
}

fn consult_rule(rule: &ValueRule, catalog: &Catalog, consulted: &mut Vec<TypeId>) {
    for validator in &rule.validators {
        if let Validator::Lookup { search, .. } = validator {
            consulted.push(search.data);
            consult_search(search, catalog, consulted);
        }
    }
}
