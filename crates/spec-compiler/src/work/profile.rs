//! Compiles `component`, and merges each profile with its parents.

use crate::code::Code;
use crate::context::Context;
use crate::graph::Graph;
use crate::namespace::check_word;
use crate::report::suggest;
use crate::yaml::{Entry, Node, merge_entries};
use crate::{BUILT_IN_COMPONENTS, Component, Profile, ProfileEntry};

pub const COMPONENT_KEYS: &[&str] = &["priority", "run", "destroy", "help"];
const OWN_KEYS: [&str; 3] = ["parents", "config", "help"];
const DEFAULT_PRIORITY: i64 = 10;
/// Of all profiles together. Inheriting copies, and could blow small files up.
const MAX_VALUES: usize = 2_000_000;

pub fn components(cx: &Context) -> Vec<Component> {
    let component = |entry: &Entry| {
        let (node, report) = (&entry.value, cx.report);
        check_word("component", entry.name(), report);
        node.check_keys("a component", &[COMPONENT_KEYS], report);
        if OWN_KEYS
            .into_iter()
            .chain(BUILT_IN_COMPONENTS.map(|(name, _)| name))
            .any(|name| entry.is(name))
        {
            let message = format!("`{}` has a meaning in profiles already", entry.key);
            report.error(Code::ReservedName, entry.span, message, "choose another name");
        }
        if node.get("destroy").is_none() {
            entry.require("component", &["run"], report);
        }
        let command = |key| {
            node.name_at(key, report).map(|words| (words.to_string(), report.locate(words.span)))
        };
        Component {
            name: entry.key.to_string(),
            priority: node.integer_at("priority", 0..=1000, report).unwrap_or(DEFAULT_PRIORITY),
            commands: ["run", "destroy"].map(command),
        }
    };
    cx.spec.section("component").iter().map(component).collect()
}

pub fn profiles(cx: &Context) -> Vec<Profile> {
    let (files, report) = (&cx.spec.profiles, cx.report);
    let declared = cx.spec.section("component").iter().map(|entry| &*entry.key);
    let components: Vec<&str> =
        BUILT_IN_COMPONENTS.iter().map(|(name, _)| *name).chain(declared).collect();
    let (mut graph, mut parents) = (Graph::new(files.iter().map(|file| &*file.key)), Vec::new());
    for (at, file) in files.iter().enumerate() {
        file.value.map(report).iter().for_each(|entry| check_key(entry, &components, cx));
        let listed = file.value.get("parents").map_or(&[][..], Node::one_or_many);
        let found = listed.iter().filter_map(|parent| {
            find(parent, cx).inspect(|&found| graph.add(at, found, parent.span))
        });
        parents.push(found.collect::<Vec<_>>());
    }
    let (mut merged, mut values) = (vec![Vec::new(); files.len()], 0);
    for at in graph.order("profiles inherit from", "remove one from `parents`", report) {
        // A section that is left blank adds nothing, and takes nothing away.
        let own = files[at].value.entries().iter().filter(|entry| !entry.value.is_blank());
        let whole =
            merge_entries(parents[at].iter().flat_map(|&parent| &merged[parent]).chain(own));
        values += whole.iter().map(|entry: &Entry| entry.value.size()).sum::<usize>();
        if values > MAX_VALUES {
            let message =
                format!("with their parents, the profiles hold more than {MAX_VALUES} values");
            report.error(Code::Limit, files[at].span, message, "repeat steps with `_foreach`");
            return Vec::new();
        }
        merged[at] = whole;
    }
    let profile = |(file, whole): (&Entry, Vec<Entry>)| {
        let whole = Node::from_entries(file.span, whole);
        let section = |name: &&str| {
            let entries = whole.get(name)?.map(report).iter().map(|entry| profile_entry(entry, cx));
            Some(((*name).to_owned(), entries.collect()))
        };
        let setting = |entry: &Entry| (entry.key.to_string(), entry.value.to_json());
        Profile {
            module: cx.module_at(file.span),
            name: file.key.to_string(),
            help: file.value.string_at("help", report),
            location: report
                .locate(file.value.entry("config").map_or(file.span, |config| config.span)),
            config: whole.map_at("config", report).iter().map(setting).collect(),
            sections: components.iter().filter_map(section).collect(),
        }
    };
    files.iter().zip(merged).map(profile).collect()
}

fn check_key(entry: &Entry, components: &[&str], cx: &Context) {
    let known = || OWN_KEYS.iter().chain(components).copied();
    if !entry.key.starts_with('_') && !known().any(|key| entry.is(key)) {
        let help = suggest(&entry.key, known(), "declare it under `component` in a spec");
        cx.report.lapse(
            Code::UnknownKey,
            entry.span,
            format!("unknown component `{}`", entry.key),
            help,
        );
    }
}

fn profile_entry(entry: &Entry, cx: &Context) -> ProfileEntry {
    let place = |key: &Entry| (key.key.to_string(), cx.report.locate(key.span));
    ProfileEntry {
        name: entry.key.to_string(),
        module: cx.module_at(entry.value.span),
        value: entry.value.to_json(),
        location: cx.report.locate(entry.span),
        keys: entry.value.entries().iter().map(place).collect(),
    }
}

/// The position of a parent, which is a name or `{profile, module}`.
fn find(parent: &Node, cx: &Context) -> Option<usize> {
    let report = cx.report;
    if parent.is_map() {
        parent.check_keys("a parent", &[&["profile", "module"]], report);
        parent.require("a parent", &["profile"], parent.span, report);
    }
    let name =
        if parent.is_map() { parent.name_at("profile", report) } else { parent.name(report) }?;
    let module = parent.string_at("module", report).filter(|module| module != "self");
    super::find_in_module(&cx.spec.profiles, "profile", module.as_deref(), name, cx)
}
