//! One provider, and the options that it is given.

use std::time::Duration;

use serde_json::{Map, Value as Json};

use super::parameter::{is_deferred, parameter_type};
use crate::code::Code;
use crate::lineage::Lineage;
use crate::load::Spec;
use crate::report::{Report, listed};
use crate::source::Span;
use crate::yaml::{Entry, Node, group_by_key};
use crate::{ParameterType, ProviderOption};

const DEFAULT_TIMEOUT_SECONDS: u64 = 600;
const DEFAULT_MAX_ROWS: u64 = 100_000_000;

struct Parameter<'a> {
    name: &'a str,
    /// `None` takes anything.
    parameter_type: Option<ParameterType>,
    required: bool,
    default: Option<&'a Node>,
    config: Option<&'a str>,
    help: Option<&'a str>,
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

impl<'a> Provider<'a> {
    pub(super) fn new(entry: &'a Entry, lineage: &Lineage<'a>, report: &Report) -> Self {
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
                config: entry.value.get("config_name").and_then(Node::scalar),
                help: entry.value.get("help").and_then(Node::scalar),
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

    /// Its form in the model. `family` is all the providers of its plugin.
    pub(super) fn declaration(
        &self,
        plugin: &str,
        lineage: &Lineage,
        family: &[Entry],
        spec: &Spec,
        report: &Report,
    ) -> crate::Provider {
        let is_provider = |layer: &&&Entry| family.iter().any(|entry| std::ptr::eq(entry, **layer));
        let is_mixin = |layer: &&&Entry| {
            spec.section("plugin_mixins").iter().any(|entry| std::ptr::eq(entry, **layer))
        };
        let class =
            |layer: &&Entry| (layer.key.to_string(), layer.value.string_at("class", report));
        let number = |key, most| lineage.get(key)?.integer(1..=most, report);
        let option = |parameter: &Parameter| ProviderOption {
            name: parameter.name.to_owned(),
            option_type: parameter.parameter_type,
            required: parameter.required,
            default: parameter.default.map(Node::to_json).unwrap_or_default(),
            config: parameter.config.map(str::to_owned),
            help: parameter.help.map(str::to_owned),
        };
        crate::Provider {
            plugin: plugin.to_owned(),
            name: self.name.to_owned(),
            module: spec.module_name(report.origin(lineage.layers[0].span)).to_owned(),
            bases: lineage
                .layers
                .iter()
                .filter(is_provider)
                .skip(1)
                .map(|base| base.key.to_string())
                .collect(),
            mixins: lineage.layers.iter().filter(is_mixin).map(class).collect(),
            command: lineage
                .get("command")
                .iter()
                .flat_map(|words| words.names(report))
                .map(|word| word.to_string())
                .collect(),
            timeout: Duration::from_secs(
                number("timeout", 86_400).unwrap_or(DEFAULT_TIMEOUT_SECONDS),
            ),
            max_rows: number("max_rows", u64::MAX).unwrap_or(DEFAULT_MAX_ROWS),
            options: self.parameters.iter().map(option).collect(),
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
        for Parameter { name, parameter_type, default, config, .. } in &self.parameters {
            // Stored configuration comes before the default, and is known only when it runs.
            let Some(value) = given.get(name).or(default.filter(|_| config.is_none())) else {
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
