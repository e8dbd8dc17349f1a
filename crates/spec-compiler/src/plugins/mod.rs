//! Plugin types and their providers.

mod parameter;
mod provider;

use std::collections::HashMap;

use self::parameter::parameter_type;
pub use self::parameter::{PARAMETER_TYPES, is_deferred};
pub use self::provider::{Options, Provider};
use crate::code::Code;
use crate::data::Catalog;
use crate::lineage::{Hierarchy, UnknownMixins};
use crate::load::Spec;
use crate::namespace::{Namespace, Referent, check_word};
use crate::report::{Report, suggest};
use crate::yaml::{Entry, Name, Node};

const PLUGIN: Referent = Referent::new(Code::UnknownBase, "plugin type", "plugin");
const PROVIDER: Referent = Referent::new(Code::UnknownBase, "provider", "providers");
const MIXIN: Referent = Referent::new(Code::UnknownMixin, "plugin mixin", "plugin_mixins");

pub const SHARED_KEYS: &[&str] = &["base", "mixins", "requirement", "option", "class"];
pub const TYPE_KEYS: &[&str] = &["data", "interface", "subtypes", "providers"];
pub const PROVIDER_KEYS: &[&str] = &["system", "params", "command", "timeout", "max_rows"];
pub const PARAMETER_KEYS: &[&str] = &["type", "help", "default", "config_name"];

pub struct Plugins<'a> {
    by_type: HashMap<&'a str, Vec<Provider<'a>>>,
    pub declarations: Vec<crate::Provider>,
}

impl<'a> Plugins<'a> {
    pub fn compile(spec: &'a Spec, catalog: &Catalog, report: &Report) -> Self {
        let (types, mixins) = (spec.section("plugin"), spec.section("plugin_mixins"));
        for mixin in mixins {
            check_definition(&mixin.value, "a plugin mixin", &[], report);
        }
        let hierarchy = |referent, bases| {
            let (bases, mixins) = (Namespace::new(referent, bases), Namespace::new(MIXIN, mixins));
            Hierarchy::new(bases, mixins, UnknownMixins::Refused, report)
        };
        let no_bases = hierarchy(PLUGIN, &[]);

        let (mut plugins, mut declarations) = (HashMap::new(), Vec::new());
        for plugin in types {
            check_type(plugin, types, catalog, report);
            let shared = no_bases.mixin_lineage(plugin, report);
            let entries = plugin.value.map_at("providers", report);
            let family = hierarchy(PROVIDER, entries);
            let providers = entries.iter().map(|entry| {
                check_word("provider", entry.name(), report);
                check_definition(&entry.value, "a provider", PROVIDER_KEYS, report);
                entry.value.flag_at("system", report);
                let mut lineage = family.lineage(entry, report);
                lineage.layers.extend(&shared.layers);
                lineage.complete &= shared.complete;
                let provider = Provider::new(entry, &lineage, report);
                declarations.push(provider.declaration(
                    &plugin.key,
                    &lineage,
                    entries,
                    spec,
                    report,
                ));
                provider
            });
            plugins.insert(&*plugin.key, providers.collect());
        }
        Self { by_type: plugins, declarations }
    }

    /// `plugin` is a type of plugin, such as `source`.
    pub fn resolve(&self, plugin: &str, name: Name, report: &Report) -> Option<&Provider<'a>> {
        let providers = self.by_type.get(plugin).map_or(&[][..], Vec::as_slice);
        let provider = providers.iter().find(|provider| provider.name == name.text);
        if provider.is_none() && !report.excuses(name.text) {
            let remedy = format!("declare it under `plugin.{plugin}.providers`");
            let help = suggest(name.text, providers.iter().map(|provider| provider.name), &remedy);
            let message = format!("unknown {plugin} provider `{name}`");
            report.error(Code::UnknownProvider, name.span, message, help);
        }
        provider
    }
}

fn check_type(plugin: &Entry, types: &[Entry], catalog: &Catalog, report: &Report) {
    let node = &plugin.value;
    check_definition(node, "a plugin type", TYPE_KEYS, report);
    node.map_at("interface", report);
    for subtype in node.map_at("subtypes", report) {
        check_type(subtype, types, catalog, report);
    }
    if let Some(base) = node.name_at("base", report) {
        let bases = ["base", "data"].into_iter().chain(types.iter().map(|entry| &*entry.key));
        if !bases.clone().any(|known| known == base.text) {
            PLUGIN.lapse(base, bases, report);
        } else if base.text == "data" {
            plugin.require("plugin type", &["data"], report);
        }
    }
    if let Some(data) = node.name_at("data", report) {
        catalog.expect(data, report);
    }
}

fn check_definition(node: &Node, place: &str, further_keys: &[&str], report: &Report) {
    node.check_keys(place, &[SHARED_KEYS, further_keys], report);
    for entry in node.map_at("requirement", report).iter().chain(node.map_at("option", report)) {
        entry.value.check_keys("a provider's parameter", &[PARAMETER_KEYS], report);
        entry.value.text_at("help", report);
        entry.value.text_at("config_name", report);
        if let Some(parameter_type) = parameter_type(&entry.value, report)
            && let Some(default) = entry.value.get("default").filter(|node| !is_deferred(node))
        {
            parameter_type.convert(default, report);
        }
    }
}
