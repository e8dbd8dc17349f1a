//! What each data type says and inherits, gathered before any of it is interpreted.

use std::collections::HashSet;

use super::catalog::DATA_TYPE;
use super::field;
use crate::code::Code;
use crate::lineage::{Hierarchy, Lineage, Setting};
use crate::namespace::Namespace;
use crate::report::Report;
use crate::yaml::{Entry, Node, merge_entries};

pub const INHERITABLE_KEYS: &[&str] = &[
    "base",
    "mixins",
    "fields",
    "meta",
    "id",
    "id_fields",
    "key",
    "display",
    "disable_ops",
    "hidden_fields",
    "auto_create",
    "class",
    "app",
    "packages",
    "triggers",
];
pub const TYPE_KEYS: &[&str] = &["extend", "roles", "api", "help", "was"];
pub const META_KEYS: &[&str] = &[
    "scope",
    "unique_together",
    "ordering",
    "verbose_name",
    "verbose_name_plural",
    "dynamic_fields",
    "provider_name",
    "command_base",
    "search_fields",
    "ordering_fields",
    "scope_process",
    "relation",
    "provider_relation",
];

pub struct Declaration<'a> {
    pub entry: &'a Entry,
    pub lineage: Lineage<'a>,
    /// Inherited ones first.
    pub fields: Vec<&'a Entry>,
    /// Those set to null.
    pub deleted_fields: Vec<&'a Entry>,
}

impl<'a> Declaration<'a> {
    fn new(entry: &'a Entry, hierarchy: &Hierarchy<'a>, report: &Report) -> Self {
        check_keys(entry, "a data type", TYPE_KEYS, report);
        let mut lineage = hierarchy.lineage(entry, report);
        lineage.complete &= !lineage.layers.iter().any(|layer| hides_fields(&layer.value, report));
        let (mut fields, mut deleted_fields) = (Vec::new(), Vec::new());
        for versions in lineage.versions("fields", report) {
            match versions[..] {
                [only] if only.value.is_blank() && !report.is_zimagi(only.span) => {
                    fields.push(only)
                }
                [.., last] if last.value.is_null() => deleted_fields.push(last),
                [.., last] => fields.push(last),
                [] => {}
            }
        }
        Self { entry, lineage, fields, deleted_fields }
    }

    pub fn meta(&self, key: &str) -> Option<Setting<'a>> {
        self.lineage.find(|layer| layer.get("meta")?.entry(key))
    }

    pub fn deletes(&self, field: &str) -> bool {
        let stem = field.strip_suffix("_id").unwrap_or(field);
        self.deleted_fields.iter().any(|entry| entry.is(field) || entry.is(stem))
    }

    /// Whether `field` is the relation that the base `environment` once added.
    pub fn is_obsolete(&self, field: &str) -> bool {
        const ENVIRONMENT: &str = "environment";
        field.strip_suffix("_id").unwrap_or(field) == ENVIRONMENT
            && self.lineage.layers[1..].iter().any(|layer| layer.is(ENVIRONMENT))
            && !self.fields.iter().any(|entry| entry.is(ENVIRONMENT) || entry.is(field))
    }

    /// The types that it extends or points at.
    fn needs(&self) -> impl Iterator<Item = &'a str> {
        let extended = self.entry.value.get("extend").and_then(Node::scalar);
        self.fields.iter().filter_map(|entry| field::target_name(entry)).chain(extended)
    }
}

/// Whether an error in this definition may have kept fields from being seen.
fn hides_fields(node: &Node, report: &Report) -> bool {
    let is_misshapen = |node: &Node| !node.is_map() && !node.is_null();
    is_misshapen(node)
        || node.get("fields").is_some_and(is_misshapen)
        || ["fields", "base", "mixins", "extend"].iter().any(|key| node.misspells(key, report))
}

/// The modules' types in the order of their definition, then the built-in types that they need.
pub fn gather<'a>(
    types: &'a [Entry],
    hierarchy: &Hierarchy<'a>,
    report: &Report,
) -> Vec<Declaration<'a>> {
    let declare = |entry| Declaration::new(entry, hierarchy, report);
    let untouched = |entry: &Entry| report.is_core(entry.value.span);
    let mut declarations: Vec<Declaration> =
        types.iter().filter(|entry| !untouched(entry)).map(declare).collect();

    let namespace = Namespace::new(DATA_TYPE, types);
    let mut added = HashSet::new();
    let mut next = 0;
    while let Some(declaration) = declarations.get(next) {
        let needed: Vec<&Entry> = declaration
            .needs()
            .filter_map(|name| Some(&types[namespace.position(name)?]))
            .filter(|entry| untouched(entry) && added.insert(&entry.key))
            .collect();
        declarations.extend(needed.into_iter().map(declare));
        next += 1;
    }
    declarations
}

/// Checks the keys of a base or a mixin, which lack those that are never inherited.
pub fn check_template_keys(entry: &Entry, report: &Report) {
    check_keys(entry, "a base or mixin", &[], report);
}

fn check_keys(entry: &Entry, place: &str, further_keys: &[&str], report: &Report) {
    entry.value.check_keys(place, &[INHERITABLE_KEYS, further_keys], report);
    if let Some(meta) = entry.value.get("meta") {
        meta.check_keys("`meta`", &[META_KEYS], report);
        for (key, instead) in [
            (
                "dynamic_fields",
                "store the value with a `calculation`, or ask for it with `--fields`",
            ),
            ("search_fields", "remove it; `q` searches every text field"),
            ("ordering_fields", "remove it; any field can be sorted by"),
        ] {
            meta.warn_no_effect(key, instead, report);
        }
    }
    entry.value.warn_no_effect("packages", "remove it; a backup holds every type", report);
    entry.value.warn_no_effect("triggers", "to act on changed rows, declare a `trigger`", report);
}

/// Moves a `meta` block that was indented under `fields`, as Zimagi's tutorial prints it, to its
/// place. A real field called `meta` has a `type`.
pub fn with_meta_in_place(definition: &Entry, report: &Report) -> Entry {
    let node = &definition.value;
    let is_block = |meta: &&Entry| {
        meta.value.entry("type").is_none()
            && meta.value.entries().iter().any(|entry| META_KEYS.contains(&&*entry.key))
    };
    let Some((fields, meta)) = node
        .entry("fields")
        .and_then(|fields| Some((fields, fields.value.entry("meta").filter(is_block)?)))
    else {
        return definition.clone();
    };
    let message = "`meta` is indented under `fields`; it is read as the type's own `meta`";
    report.warn(Code::MisplacedMeta, meta.span, message, "move it out, level with `fields`");

    let fields = fields.with_value(fields.value.without("meta"));
    let others = node.entries().iter().filter(|entry| !entry.is("fields"));
    let entries = merge_entries([meta, &fields].into_iter().chain(others));
    definition.with_value(Node::from_entries(node.span, entries))
}
