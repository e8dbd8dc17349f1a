//! The functions that tell of the model, and those that modules add.

use gristmill_expression::values::plain;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::Policy;
use gristmill_spec_compiler::{DataType, FieldRole, MAX_SPEC_FILE_BYTES, Model, excerpt};
use serde_json::{Map, Value as Json, json};

use super::{Reach, Values};

const OF_THE_MODEL: [&str; 10] = [
    "data_id",
    "data_key",
    "data_atomic_fields",
    "data_dynamic_fields",
    "data_query_fields",
    "data_scope_fields",
    "data_relation_fields",
    "data_reverse_relation_fields",
    "calculations",
    "mock_data",
];

pub(super) fn exists(model: Option<&Model>, name: &str) -> bool {
    model.is_some_and(|model| {
        OF_THE_MODEL.contains(&name) || model.provider("function", name).is_some()
    })
}

fn refusal(name: &str, why: impl std::fmt::Display) -> Error {
    Error::new(Code::BadValue, format!("`#{name}` {why}"), "correct its arguments")
}

fn of_type(name: &str, data: &DataType) -> Json {
    let fields = |is_relation: bool| {
        let shown = data.fields.iter().filter(|field| field.role != FieldRole::SourceId);
        shown
            .filter(move |field| field.field_type.target().is_some() == is_relation)
            .map(|field| field.name.as_str())
    };
    match name {
        "data_id" => data.address.as_str().into(),
        "data_key" => data.key.as_str().into(),
        "data_atomic_fields" => fields(false).collect(),
        "data_query_fields" => fields(false).chain(fields(true)).collect(),
        "data_scope_fields" => data.scope.clone().into(),
        "data_relation_fields" => {
            fields(true).filter(|name| !data.scope.iter().any(|scope| scope == name)).collect()
        }
        "data_reverse_relation_fields" => {
            data.reverse.iter().map(|reverse| reverse.name.as_str()).collect()
        }
        // No field is dynamic here.
        _ => json!([]),
    }
}

impl Values<'_> {
    pub(super) async fn function(
        &mut self,
        name: &str,
        arguments: &[Json],
        keywords: &Map<String, Json>,
    ) -> Result<Option<Json>> {
        let (session, model) = (self.session, self.session.modules.usable_model()?);
        if let Some(provider) = model.provider("function", name) {
            if self.reach < Reach::Again {
                return Ok(None);
            }
            let options =
                provider.check_keywords(keywords.clone()).map_err(|why| refusal(name, why))?;
            let running = self.providers.with(session, provider, options).await?;
            let mut results =
                running.call(json!({"call": "call", "arguments": [arguments]})).await?;
            return Ok(Some(results.get_mut(0).map(Json::take).unwrap_or_default()));
        }
        let argument = match (arguments, keywords.is_empty()) {
            ([], true) if name == "calculations" => String::new(),
            ([argument], true) => plain(argument),
            _ => return Err(refusal(name, "takes one argument")),
        };
        if name == "calculations" {
            let pattern = regex::Regex::new(&format!("^(?:{argument})"))
                .map_err(|error| refusal(name, format!("has a bad pattern: {error}")))?;
            let shown = model.calculations.iter().filter(|each| {
                self.is_authored || crate::builtin::may_run(&session.caller, model, each)
            });
            return Ok(Some(
                shown
                    .map(|each| each.name.as_str())
                    .filter(|name| pattern.is_match(name))
                    .collect(),
            ));
        }
        let data = model.type_named(&argument).filter(|data| session.view(model).shows_type(data));
        let data =
            data.ok_or_else(|| refusal(name, format!("knows no type `{}`", excerpt(&argument))))?;
        if name != "mock_data" {
            return Ok(Some(of_type(name, data)));
        }
        let path = format!("tests/data/{}.yml", data.name);
        let mut files = model
            .modules
            .iter()
            .rev()
            .map(|module| session.modules.folders[module.source].join(&path));
        let file = files.find(|file| {
            file.symlink_metadata()
                .is_ok_and(|file| file.is_file() && file.len() <= MAX_SPEC_FILE_BYTES as u64)
        });
        let bytes = file
            .and_then(|file| std::fs::read(file).ok())
            .ok_or_else(|| refusal(name, format!("finds no `{path}` of at most 2 MiB")))?;
        gristmill_spec_compiler::read_yaml(&path, bytes)
            .map(Some)
            .map_err(|why| refusal(name, format!("cannot read `{path}`: {why}")))
    }
}
