//! Merges the top-level keys of every file into one set of definitions.

use std::collections::{HashMap, HashSet};

use super::manifest::Manifest;
use crate::code::Code;
use crate::graph::Graph;
use crate::report::Report;
use crate::source::Origin;
use crate::yaml::{Entry, Node, deep_merge, group_by_key};

/// In these, a name belongs to the module that defines it first. Only its dependents may add to it.
pub const OWNED: &[&str] = &[
    "data",
    "data_base",
    "data_mixins",
    "import",
    "calculation",
    "app",
    "workflow",
    "schedule",
    "trigger",
    "component",
];
pub const SHARED: &[&str] = &[
    "roles",
    "command",
    "command_base",
    "command_mixins",
    "plugin",
    "plugin_mixins",
    "workers",
    "channels",
    "services",
    "encryption",
];

const MAX_TYPES: usize = 2000;

pub type Sections = HashMap<&'static str, Vec<Entry>>;

pub fn check_keys(document: &Node, report: &mut Report) {
    let keys = [OWNED, SHARED].concat();
    for (key, instead) in [
        (
            "services",
            "run the container with Compose or Kubernetes; an agent keeps a command running",
        ),
        ("encryption", "protect the APIs with TLS, and stored values with `encrypted: true`"),
    ] {
        document.warn_no_effect(key, instead, report);
    }
    for entry in document.map(report) {
        if entry.key.starts_with('_') || keys.contains(&&*entry.key) {
            continue;
        }
        entry.reject_key("a spec file", &keys, report);
        if !report.is_zimagi(entry.span) {
            entry.value.entries().iter().for_each(|stranded| report.note_stranded(&stranded.key));
        }
    }
}

/// `documents` are in the order of merging, so a later one overrides an earlier one.
pub fn merge(
    documents: &[Node],
    manifests: &[Manifest],
    dependencies: &Graph,
    report: &Report,
) -> Sections {
    let mut ownership = Ownership { manifests, dependencies, clashing: HashSet::new(), report };
    let mut sections = Sections::new();
    for &key in OWNED.iter().chain(SHARED) {
        let mut definitions = Vec::new();
        for mut versions in group_by_key(documents.iter().flat_map(|d| d.map_at(key, report))) {
            if key == "data" && replaces_built_in(&versions, report) {
                versions.remove(0);
            }
            if OWNED.contains(&key) {
                ownership.check(key, &versions);
            }
            let may_be_null = matches!(key, "roles" | "channels" | "workers");
            definitions
                .extend(deep_merge(&versions).filter(|e| may_be_null || !e.value.is_removal()));
        }
        sections.insert(key, with_aliases(definitions, report));
    }
    sections
}

/// Several later stages compare every type with every other.
pub fn limit_types(sections: &mut Sections, report: &mut Report) {
    let types = sections.entry("data").or_default();
    let kept = MAX_TYPES + types.iter().filter(|entry| report.is_core(entry.span)).count();
    if let Some(first) = types.get(kept) {
        let message = format!("there are more than {MAX_TYPES} data types");
        report.error(Code::Limit, first.span, message, "spread the modules over several databases");
        types.drain(kept..).for_each(|excess| report.note_stranded(&excess.key));
    }
}

/// A Zimagi module that writes `user` means to add to the built-in type; any other means its own.
fn replaces_built_in(versions: &[&Entry], report: &Report) -> bool {
    matches!(versions, [first, second, ..]
        if report.is_core(first.span) && !report.is_zimagi(second.span))
}

struct Ownership<'a> {
    manifests: &'a [Manifest],
    dependencies: &'a Graph<'a>,
    clashing: HashSet<(usize, usize)>,
    report: &'a Report,
}

impl Ownership<'_> {
    fn check(&mut self, section: &str, versions: &[&Entry]) {
        let Origin::Module { index: owner, .. } = self.report.origin(versions[0].span) else {
            return;
        };
        for version in &versions[1..] {
            let Origin::Module { index, .. } = self.report.origin(version.span) else { continue };
            let (first, second) = (&self.manifests[owner].name, &self.manifests[index].name);
            if self.dependencies.reaches(index, owner) || first == second {
                continue;
            }
            // A type comes with bases and mixins of its name, which would only repeat the message.
            if self.clashing.insert((owner, index)) || section == "data" {
                let message = format!(
                    "the unrelated modules `{first}` and `{second}` both define `{section}.{}`",
                    version.key
                );
                let help = format!(
                    "rename one; or, to add to the first, list `{first}` under `modules` in the \
                     manifest of `{second}`"
                );
                self.report.error(Code::ModuleClash, version.span, message, help);
            }
        }
    }
}

/// Adds a copy of each definition under each of its `aliases` that is still free.
fn with_aliases(mut definitions: Vec<Entry>, report: &Report) -> Vec<Entry> {
    const MAX_ALIASES: usize = 16;
    let mut copies = Vec::new();
    for definition in &mut definitions {
        let Some(aliases) = definition.value.get("aliases").filter(|a| !a.is_map()).cloned() else {
            continue;
        };
        definition.value = definition.value.without("aliases");
        let names = aliases.names(report);
        if names.len() > MAX_ALIASES {
            let message = format!("`{}` has more than {MAX_ALIASES} aliases", definition.key);
            report.error(Code::Limit, aliases.span, message, "remove some");
        }
        copies.extend(names.iter().take(MAX_ALIASES).map(|name| Entry {
            key: name.text.into(),
            span: name.span,
            value: definition.value.clone(),
        }));
    }
    let mut taken: HashSet<_> = definitions.iter().map(|entry| entry.key.clone()).collect();
    definitions.extend(copies.into_iter().filter(|copy| taken.insert(copy.key.clone())));
    definitions
}
