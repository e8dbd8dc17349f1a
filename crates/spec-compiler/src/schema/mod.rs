//! A JSON Schema of spec files, for editors.
//!
//! The keys of each place are those that the compiler checks. `places.txt` adds their shapes and help.

use serde_json::{Map, Value as Json, json};

use crate::apps::{RUNNABLE_KEYS, app, port, workflow};
use crate::data::{declaration, field, field_type};
use crate::imports::{self, relation, rule, search, target, web};
use crate::load::sections;
use crate::work::{profile, schedule, trigger};
use crate::{Model, ParameterType, Provider, Resources, calculations, plugins};

const DETAILS: &str = include_str!("places.txt");

const PLACES: &[(&str, &[&[&str]])] = &[
    ("file", &[sections::OWNED, sections::SHARED]),
    ("type", &[declaration::INHERITABLE_KEYS, declaration::TYPE_KEYS]),
    ("meta", &[declaration::META_KEYS]),
    ("roles", &[&["edit", "view"]]),
    ("field", &[field::KEYS, field::OPTIONS]),
    ("options", &[field::OPTIONS]),
    ("import", &[imports::KEYS, rule::INHERITED_KEYS, imports::FLAT_KEYS]),
    ("target", &[target::KEYS, rule::INHERITED_KEYS]),
    ("rule", &[rule::RULE_KEYS, search::SEARCH_KEYS, relation::KEYS]),
    ("auth", &[web::AUTH_KEYS]),
    ("paging", &[web::PAGING_KEYS]),
    ("incremental", &[&["column", "start", "param"]]),
    ("calculation", &[calculations::KEYS]),
    ("param", &[calculations::QUERY_KEYS]),
    ("plugin", &[plugins::SHARED_KEYS, plugins::TYPE_KEYS]),
    ("provider", &[plugins::SHARED_KEYS, plugins::PROVIDER_KEYS]),
    ("option", &[plugins::PARAMETER_KEYS]),
    ("schedule", &[schedule::KEYS]),
    ("trigger", &[trigger::KEYS]),
    ("component", &[profile::COMPONENT_KEYS]),
    ("app", &[RUNNABLE_KEYS, app::APP_KEYS]),
    ("resources", &[Resources::KEYS]),
    ("port", &[port::PORT_KEYS, port::INPUT_KEYS]),
    ("workflow", &[RUNNABLE_KEYS, workflow::WORKFLOW_KEYS]),
    ("stage", &[workflow::STAGE_KEYS]),
];

/// It knows the options of the providers in `model`.
pub fn json_schema(model: &Model) -> Json {
    let place = |(name, keys): &(&str, &[&[&str]])| {
        let mut properties: Map<_, _> =
            keys.concat().iter().map(|&key| (key.to_owned(), json!({}))).collect();
        for [_, key, shape_name, help] in details().filter(|[place, ..]| place == name) {
            let mut schema = shape(shape_name, model);
            schema["description"] = help.into();
            properties.insert(key.to_owned(), schema);
        }
        ((*name).to_owned(), json!({"properties": properties, "additionalProperties": false}))
    };
    let mut places: Map<_, _> = PLACES.iter().map(place).collect();
    with_providers(&mut places["import"], "source", model);
    with_providers(&mut places["calculation"], "calculation", model);
    let mut file = places.shift_remove("file").unwrap_or_default();
    file["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    file["title"] = "A Gristmill spec file".into();
    file["type"] = json!(["object", "null"]);
    file["patternProperties"] = json!({"^_": {"description": "Ignored. It holds anchors"}});
    file["definitions"] = places.into();
    file
}

/// Each is a place, a key, its shape, and its help.
fn details() -> impl Iterator<Item = [&'static str; 4]> {
    DETAILS.lines().filter(|line| !line.starts_with('#')).filter_map(|line| {
        let (words, help) = line.split_once("  ")?;
        let (name, shape) = words.split_once(' ')?;
        let (place, key) = name.split_once('.')?;
        Some([place, key, shape, help])
    })
}

fn shape(name: &str, model: &Model) -> Json {
    let reference = |place: &str| json!({"$ref": format!("#/definitions/{place}")});
    let types =
        || field_type::SHORT.iter().flat_map(|(name, _)| [(*name).to_owned(), format!("{name}?")]);
    let field_type = || json!({"anyOf": [{"enum": types().collect::<Vec<_>>()}, {"type": "string", "pattern": "^@"}]});
    match name.split_at(1) {
        ("=", place) => json!({"allOf": [reference(place)]}),
        ("*", "field") => {
            json!({"additionalProperties": {"if": {"type": "string"}, "then": field_type(), "else": reference("field")}})
        }
        ("*", place) => json!({"additionalProperties": reference(place)}),
        ("|", words) => {
            json!({"enum": words.split('|').map(Json::from).chain([Json::Null]).collect::<Vec<_>>()})
        }
        (":", "type") => field_type(),
        // Another module may declare more.
        (":", plugin) => {
            let names = model
                .providers
                .iter()
                .filter(|provider| provider.plugin == plugin)
                .map(|provider| &provider.name);
            json!({"anyOf": [{"enum": names.collect::<Vec<_>>()}, {"type": "string"}]})
        }
        _ => match name {
            "flag" => json!({"enum": [true, false, "yes", "no", "on", "off", null]}),
            "count" => json!({"type": ["integer", "null"], "minimum": 0}),
            "text" => json!({"type": ["string", "number", "boolean", "null"]}),
            "names" => json!({"type": ["array", "string", "number", "null"]}),
            "map" => json!({"type": ["object", "null"]}),
            _ => json!({}),
        },
    }
}

/// A provider's options stand beside the place's own keys. `plugin` is also the key that names it.
fn with_providers(place: &mut Json, plugin: &str, model: &Model) {
    let own: Vec<String> =
        place["properties"].as_object().into_iter().flatten().map(|(key, _)| key.clone()).collect();
    let case = |provider: &Provider| {
        let options = provider.options.iter().map(|option| {
            let mut schema = shape(
                match (option.name.as_str(), option.option_type) {
                    _ if !provider.is_built_in() => "any",
                    ("auth", _) => "=auth",
                    ("paging", _) => "=paging",
                    (_, Some(ParameterType::Integer)) => "count",
                    (_, Some(ParameterType::Boolean)) => "flag",
                    (_, Some(ParameterType::List)) => "names",
                    (_, Some(ParameterType::Map)) => "map",
                    (_, Some(_)) => "text",
                    (_, None) => "any",
                },
                model,
            );
            schema["description"] = option.help.clone().unwrap_or_default().into();
            (option.name.clone(), schema)
        });
        let properties: Map<_, _> =
            own.iter().map(|key| (key.clone(), json!({}))).chain(options).collect();
        json!({
            "if": {"properties": {plugin: {"const": provider.name}}, "required": [plugin]},
            "then": {"properties": properties, "additionalProperties": false},
        })
    };
    place["allOf"] =
        model.providers.iter().filter(|provider| provider.plugin == plugin).map(case).collect();
    place["additionalProperties"] = true.into();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_of_detail_is_about_a_key_that_the_compiler_knows() {
        let lines = DETAILS.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        assert_eq!(details().count(), lines.count());
        for [place, key, ..] in details() {
            let knows =
                |(name, keys): &(&str, &[&[&str]])| *name == place && keys.concat().contains(&key);
            assert!(PLACES.iter().any(knows), "{place}.{key}");
        }
    }
}
