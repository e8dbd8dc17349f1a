//! Plugin types, their providers, and the options that a provider is given.

use std::collections::HashMap;

use serde_json::{Map, Value as Json};

use crate::code::Code;
use crate::data::Catalog;
use crate::lineage::{Hierarchy, Lineage, UnknownMixins};
use crate::load::Spec;
use crate::namespace::{Namespace, Referent, check_word};
use crate::report::{Report, listed, suggest};
use crate::source::Span;
use crate::yaml::{Entry, Name, Node, group_by_key};
use crate::{Kind, Value};

const PLUGIN: Referent = Referent::new(Code::UnknownBase, "plugin type", "plugin");
const PROVIDER: Referent = Referent::new(Code::UnknownBase, "provider", "providers");
const MIXIN: Referent = Referent::new(Code::UnknownMixin, "plugin mixin", "plugin_mixins");

const SHARED_KEYS: &[&str] = &["base", "mixins", "requirement", "option", "class"];
const TYPE_KEYS: &[&str] = &["data", "interface", "subtypes", "providers"];
const PROVIDER_KEYS: &[&str] = &["system", "params"];
const PARAMETER_KEYS: &[&str] = &["type", "help", "default", "config_name"];

#[derive(Clone, Copy)]
pub enum ParameterType {
    Text,
    Integer,
    Float,
    Boolean,
    /// One value counts as a list of one.
    List,
    Map,
}

pub const PARAMETER_TYPES: &[(&str, ParameterType)] = &[
    ("str", ParameterType::Text),
    ("string", ParameterType::Text),
    ("char", ParameterType::Text),
    ("int", ParameterType::Integer),
    ("integer", ParameterType::Integer),
    ("float", ParameterType::Float),
    ("bool", ParameterType::Boolean),
    ("boolean", ParameterType::Boolean),
    ("list", ParameterType::List),
    ("dict", ParameterType::Map),
];

impl ParameterType {
    pub fn convert(self, node: &Node, report: &Report) -> Option<Json> {
        match self {
            Self::Text => node.text(report).map(Json::from),
            Self::Integer => node.integer(i64::MIN..=i64::MAX, report).map(Json::from),
            Self::Float => {
                let number = node.scalar().and_then(|text| Kind::Decimal.parse(text).ok());
                let number = number.as_ref().map(Value::to_string).and_then(|n| n.parse().ok());
                if number.is_none() {
                    node.reject("a number", "write one such as `10` or `-0.5`", report);
                }
                number.map(Json::Number)
            }
            Self::Boolean => node.flag(report).map(Json::from),
            Self::List if node.is_map() => {
                node.reject("a list", "write it as `[first, second]`", report);
                None
            }
            Self::List => Some(node.one_or_many().iter().map(Node::to_json).collect()),
            Self::Map => {
                node.map(report);
                node.is_map().then(|| node.to_json())
            }
        }
    }
}

/// Whether a value such as `@settings.YEAR` stands for one that is known only when it is used.
pub fn is_deferred(node: &Node) -> bool {
    let lookup = node.scalar().and_then(|text| text.strip_prefix('@'));
    lookup.map(|lookup| lookup.trim_start_matches('{')).is_some_and(|lookup| {
        ["settings.", "time."].iter().any(|prefix| lookup.starts_with(prefix))
    })
}

struct Parameter<'a> {
    name: &'a str,
    /// `None` takes anything.
    parameter_type: Option<ParameterType>,
    required: bool,
    default: Option<&'a Node>,
}

pub struct Provider<'a> {
    pub name: &'a str,
    /// The `params` that a calculation must give it, if it says.
    pub params: Option<Vec<&'a str>>,
    parameters: Vec<Parameter<'a>>,
    built_in: bool,
    /// False when a parent is unknown.
    complete: bool,
}

/// A provider's options, with defaults filled in and any that were wrong left out.
pub struct Options {
    pub node: Node,
    pub json: Map<String, Json>,
}

pub struct Plugins<'a>(HashMap<&'a str, Vec<Provider<'a>>>);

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

        let mut plugins = HashMap::new();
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
                Provider::new(entry, &lineage, report)
            });
            plugins.insert(&*plugin.key, providers.collect());
        }
        Self(plugins)
    }

    /// `plugin` is a type of plugin, such as `source`.
    pub fn resolve(&self, plugin: &str, name: Name, report: &Report) -> Option<&Provider<'a>> {
        let providers = self.0.get(plugin).map_or(&[][..], Vec::as_slice);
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

fn parameter_type(parameter: &Node, report: &Report) -> Option<ParameterType> {
    parameter.get("type")?.one_of(PARAMETER_TYPES, report)
}

impl<'a> Provider<'a> {
    fn new(entry: &'a Entry, lineage: &Lineage<'a>, report: &Report) -> Self {
        let layers = || lineage.layers.iter().rev().map(|layer| &layer.value);
        let under = |layer: &'a Node, key| layer.get(key).map_or(&[][..], Node::entries);
        let declared =
            layers().flat_map(|layer| ["option", "requirement"].map(|k| under(layer, k)));
        let requirements: Vec<&Entry> =
            layers().flat_map(|layer| under(layer, "requirement")).collect();

        let parameter = |versions: Vec<&'a Entry>| {
            let entry = *versions.last().filter(|entry| !entry.value.is_null())?;
            let default = entry.value.get("default");
            Some(Parameter {
                name: &entry.key,
                parameter_type: parameter_type(&entry.value, report),
                required: requirements.iter().any(|&other| std::ptr::eq(other, entry))
                    && default.is_none()
                    && entry.value.get("config_name").is_none(),
                default,
            })
        };
        let params = lineage.get("params").map(|params| params.names(report));
        Self {
            name: &entry.key,
            params: params.map(|names| names.iter().map(|name| name.text).collect()),
            parameters: group_by_key(declared.flatten())
                .into_iter()
                .filter_map(parameter)
                .collect(),
            built_in: report.is_core(entry.span),
            complete: lineage.complete,
        }
    }

    /// Reads the options in the map `given`, where they may stand beside `other_keys`.
    /// `place` is such as "an import", and `span` is where the provider is named.
    pub fn options(
        &self,
        given: &Node,
        place: &str,
        other_keys: &[&str],
        span: Span,
        report: &Report,
    ) -> Options {
        if self.complete {
            let names: Vec<&str> = self.parameters.iter().map(|each| each.name).collect();
            given.check_keys(place, &[&names, other_keys], report);
        }
        self.check_requirements(given, span, report);

        let (mut entries, mut json) = (Vec::new(), Map::new());
        for Parameter { name, parameter_type, default, .. } in &self.parameters {
            let Some(value) = given.get(name).or(*default) else {
                json.insert((*name).to_owned(), Json::Null);
                continue;
            };
            let converted = match parameter_type {
                Some(known) if self.built_in || !is_deferred(value) => known.convert(value, report),
                _ => Some(value.to_json()),
            };
            if let Some(converted) = converted {
                json.insert((*name).to_owned(), converted);
                entries.push(Entry { key: (*name).into(), span: value.span, value: value.clone() });
            }
        }
        Options { node: Node::from_entries(span, entries), json }
    }

    fn check_requirements(&self, given: &Node, span: Span, report: &Report) {
        let required = self.parameters.iter().filter(|each| each.required).map(|each| each.name);
        let missing: Vec<&str> = given.lacking(&Vec::from_iter(required), report).collect();
        let Some(first) = missing.first().filter(|_| given.is_map() || given.is_null()) else {
            return;
        };
        let message = format!("`{}` needs {}", self.name, listed(missing.iter().copied(), "and"));
        let help = format!("give it the option `{first}`");
        // Zimagi modules leave some for an override to give, but a built-in cannot do without.
        if self.built_in {
            report.error(Code::MissingKey, span, message, help);
        } else {
            report.lapse(Code::MissingKey, span, message, help);
        }
    }
}
