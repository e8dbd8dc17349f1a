//! Inheritance through `base` and `mixins`, which data types, commands and providers all use.

use std::cell::Cell;
use std::collections::HashSet;

use crate::code::Code;
use crate::graph::Graph;
use crate::namespace::Namespace;
use crate::report::Report;
use crate::source::Span;
use crate::yaml::{Entry, Node, group_by_key};

/// Inheriting copies, as an alias does, and could blow a small spec up in the same way.
const MAX_INHERITED_VALUES: usize = 1_000_000;

/// Bases and mixins, numbered together with the bases first.
pub struct Hierarchy<'a> {
    bases: Namespace<'a>,
    mixins: Namespace<'a>,
    unknown_mixins: UnknownMixins,
    parents: Vec<Parents>,
    inherited_values: Cell<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum UnknownMixins {
    Refused,
    /// Zimagi's own generator writes command mixins that do not exist.
    IgnoredInZimagi,
}

struct Parents {
    /// The weakest first.
    found: Vec<(usize, Span)>,
    complete: bool,
}

/// A definition and all that it inherits from.
pub struct Lineage<'a> {
    /// The strongest first: itself, its mixins from last to first, then its base.
    pub layers: Vec<&'a Entry>,
    /// False when a parent is unknown, so that what seems to be missing may not be.
    pub complete: bool,
}

/// A value, and how far up the lineage it was found.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub value: &'a Node,
    pub distance: usize,
}

impl<'a> Hierarchy<'a> {
    pub fn new(
        bases: Namespace<'a>,
        mixins: Namespace<'a>,
        unknown_mixins: UnknownMixins,
        report: &Report,
    ) -> Self {
        let mut graph = Graph::new(bases.names().chain(mixins.names()));
        let (base_count, count) = (bases.entries.len(), bases.entries.len() + mixins.entries.len());
        let mut hierarchy = Self {
            bases,
            mixins,
            unknown_mixins,
            parents: Vec::new(),
            inherited_values: Cell::new(0),
        };
        for number in 0..count {
            let node = &hierarchy.definition(number).value;
            let parents = hierarchy.parents_of(node, number >= base_count, report);
            for &(parent, span) in &parents.found {
                graph.add(number, parent, span);
            }
            hierarchy.parents.push(parents);
        }
        graph.order("definitions inherit from", "remove one of these links", report);
        hierarchy
    }

    pub fn lineage(&self, entry: &'a Entry, report: &Report) -> Lineage<'a> {
        self.trace(entry, self.parents_of(&entry.value, false, report), report)
    }

    /// For a definition whose `base` means something else.
    pub fn mixin_lineage(&self, entry: &'a Entry, report: &Report) -> Lineage<'a> {
        self.trace(entry, self.parents_of(&entry.value.without("base"), false, report), report)
    }

    fn trace(&self, entry: &'a Entry, own: Parents, report: &Report) -> Lineage<'a> {
        let mut lineage = Lineage { layers: vec![entry], complete: own.complete };
        let mut seen = HashSet::new();
        let mut pending = own.found;
        while let Some((number, _)) = pending.pop() {
            if !seen.insert(number) {
                continue;
            }
            if !self.charge(self.definition(number), entry, report) {
                lineage.complete = false;
                break;
            }
            lineage.layers.push(self.definition(number));
            lineage.complete &= self.parents[number].complete;
            pending.extend(&self.parents[number].found);
        }
        lineage
    }

    /// Counts what `heir` inherits from `parent`, and says whether the limit allows it.
    fn charge(&self, parent: &Entry, heir: &Entry, report: &Report) -> bool {
        if self.inherited_values.get() > MAX_INHERITED_VALUES {
            return false;
        }
        self.inherited_values.update(|values| values + parent.value.size());
        let allowed = self.inherited_values.get() <= MAX_INHERITED_VALUES;
        if !allowed {
            let message =
                format!("bases and mixins hand down more than {MAX_INHERITED_VALUES} values");
            report.error(Code::Limit, heir.span, message, "make them smaller, or use them less");
        }
        allowed
    }

    fn definition(&self, number: usize) -> &'a Entry {
        let bases = self.bases.entries;
        bases.get(number).unwrap_or_else(|| &self.mixins.entries[number - bases.len()])
    }

    /// The `base` of a mixin is another mixin.
    fn parents_of(&self, node: &Node, is_mixin: bool, report: &Report) -> Parents {
        let errors = report.errors_raised();
        let mixin = |name| Some(self.bases.entries.len() + self.mixins.resolve(name, report)?);
        let mut links = Vec::new();
        if let Some(name) = node.name_at("base", report) {
            let base = if is_mixin { mixin(name) } else { self.bases.resolve(name, report) };
            links.push(base.map(|base| (base, name.span)));
        }
        for name in node.names_at("mixins", report) {
            let ignored = self.unknown_mixins == UnknownMixins::IgnoredInZimagi
                && report.is_zimagi(name.span)
                && self.mixins.position(name.text).is_none();
            if !ignored {
                links.push(mixin(name).map(|mixin| (mixin, name.span)));
            }
        }
        Parents {
            complete: links.iter().all(Option::is_some) && report.errors_raised() == errors,
            found: links.into_iter().flatten().collect(),
        }
    }
}

impl<'a> Lineage<'a> {
    /// The nearest value that `pick` finds. Null cancels what lies further up.
    pub fn find(&self, pick: impl Fn(&'a Node) -> Option<&'a Entry>) -> Option<Setting<'a>> {
        let mut layers = self.layers.iter().enumerate();
        let (distance, entry) = layers.find_map(|(at, layer)| Some((at, pick(&layer.value)?)))?;
        (!entry.value.is_null()).then_some(Setting { value: &entry.value, distance })
    }

    pub fn setting(&self, key: &str) -> Option<Setting<'a>> {
        self.find(|layer| layer.entry(key))
    }

    pub fn get(&self, key: &str) -> Option<&'a Node> {
        self.setting(key).map(|setting| setting.value)
    }

    /// For each name in the maps under `key`, its versions from weakest to strongest.
    pub fn versions(&self, key: &str, report: &Report) -> Vec<Vec<&'a Entry>> {
        group_by_key(self.layers.iter().rev().flat_map(|layer| layer.value.map_at(key, report)))
    }

    /// The strongest version of each name in the maps under `key`, unless that is null.
    pub fn members(&self, key: &str, report: &Report) -> Vec<&'a Entry> {
        let strongest = self.versions(key, report).into_iter().filter_map(|mut all| all.pop());
        strongest.filter(|entry| !entry.value.is_null()).collect()
    }
}
