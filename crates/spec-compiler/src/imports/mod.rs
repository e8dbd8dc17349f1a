//! Compiles `import`.

mod order;
mod overrides;
pub mod relation;
pub mod rule;
pub mod search;
mod source;
pub mod target;
pub mod web;

use std::borrow::Cow;

pub use overrides::Overrides;
pub use rule::Rules;

use crate::code::Code;
use crate::context::Context;
use crate::namespace::{Namespace, Referent, check_word};
use crate::yaml::{Entry, Node};
use crate::{Import, Mode};

pub const IMPORT: Referent = Referent::new(Code::UnknownImport, "import", "import");

pub const KEYS: &[&str] = &[
    "source",
    "data",
    "tags",
    "requires",
    "mode",
    "max_rejects",
    "disable_save",
    "detect",
    "incremental",
];
/// In the legacy form, `data` names one type and these stand beside it.
pub const FLAT_KEYS: &[&str] = &["map", "relations", "group", "extra_columns"];

/// The types for which an import maps something to `id`. Their tables need a column for it.
pub fn types_given_ids(imports: &[Entry]) -> Vec<String> {
    let maps_id = |target: &Entry| target.value.get("map").is_some_and(|m| m.get("id").is_some());
    let names = |import: &Entry| -> Vec<String> {
        let targets = targets(&import.value);
        targets.iter().filter(|target| maps_id(target)).map(|t| t.key.to_string()).collect()
    };
    imports.iter().flat_map(names).collect()
}

pub fn compile(imports: &[Entry], cx: &Context) -> Vec<Import> {
    Namespace::new(IMPORT, imports).check_requires(cx.report);
    imports.iter().filter_map(|entry| import(entry, cx)).collect()
}

fn import(entry: &Entry, cx: &Context) -> Option<Import> {
    let (node, report) = (&entry.value, cx.report);
    check_word("import", entry.name(), report);
    node.map(report);
    let is_flat = node.get("data").is_some_and(|data| data.scalar().is_some());
    let source = source::source(
        node,
        &[KEYS, rule::INHERITED_KEYS, if is_flat { FLAT_KEYS } else { &[] }].concat(),
        cx,
    );
    entry.require("import", &["source", "data"], report);

    let rules = Rules::new(cx).within(node);
    let mode = target::mode(node, report).unwrap_or(Mode::Upsert);
    let entries = targets(node);
    let wanted = || entries.iter().filter(|target| !target.value.is_removal());
    if let Some(data) = node.get("data").filter(|_| wanted().next().is_none()) {
        let help = "write each type's name as a key, with its `map` under it";
        data.reject("the types to load", help, report);
    }
    let zimagi = report.is_zimagi(entry.span);
    let drafts = wanted().filter_map(|entry| target::draft(entry, &rules, mode, zimagi)).collect();

    let targets = order::in_loading_order(drafts, &entries, cx);
    Some(Import {
        name: entry.key.to_string(),
        module: cx.module_at(entry.span),
        tags: node.strings_at("tags", report),
        requires: node.strings_at("requires", report),
        max_rejects: node.integer_at("max_rejects", 0..=u32::MAX.into(), report),
        disable_save: node.flag_at("disable_save", report).unwrap_or(false),
        detects: node.flag_at("detect", report).unwrap_or(true),
        incremental: source::incremental(node, source.as_ref(), &targets, report),
        targets,
        spec: node.to_json(),
        source: source?,
    })
}

/// An import's types and their rules, with the legacy form brought into the current one.
fn targets(import: &Node) -> Cow<'_, [Entry]> {
    let Some(data) = import.get("data") else { return Cow::Borrowed(&[]) };
    let Some(name) = data.scalar() else { return Cow::Borrowed(data.entries()) };
    let span = data.span;
    let rules = import.entries().iter().filter(|entry| FLAT_KEYS.contains(&&*entry.key)).cloned();
    Cow::Owned(vec![Entry { key: name.into(), span, value: Node::from_entries(span, rules) }])
}
