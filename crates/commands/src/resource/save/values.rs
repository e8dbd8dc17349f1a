//! Reads `FIELD=VALUE` words as values.

use gristmill_expression::values::plain;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Filter, Request, did_you_mean, split_list};
use gristmill_spec_compiler::{DataType, Field, FieldType, Kind, Value, excerpt};
use gristmill_store::{Transaction, Violation};
use serde_json::Value as Json;

use super::Given;
use crate::resource::Resource;
use crate::resource::locate::relation_option;

impl<'r> Resource<'r> {
    pub(super) async fn read_given(&self, transaction: &mut Transaction) -> Result<Given<'r>> {
        let mut given = Given::default();
        for field in self.data.declared_fields().filter(|field| field.field_type.target().is_some())
        {
            let option = relation_option(field, self.base_name);
            if let Some(key) = self.options.text(&option) {
                given.values.push((field, self.read_value(transaction, field, key).await?));
            } else if self.options.0.contains_key(&option) {
                given.sets.push((
                    field,
                    self.read_set(transaction, field, &self.options.list(&option)).await?,
                ));
            }
        }
        for (name, text) in self.options.assignments(&self.option("fields")) {
            let (head, path) = split_name(&name);
            let field = settable(self.data, &head, !path.is_empty())?;
            if given.value(&field.name).is_some() && path.is_empty()
                || given.sets.iter().any(|(other, _)| other.name == field.name)
            {
                return Err(Error::new(
                    Code::Usage,
                    format!("`{}` is given twice", field.name),
                    "give it once",
                ));
            }
            if !path.is_empty() {
                given.entries.push((field, path, text));
            } else if field.is_many() {
                let keys = serde_json::from_str::<Vec<Json>>(&text)
                    .map_or_else(|_| split_list(&text), |keys| keys.iter().map(plain).collect());
                given.sets.push((field, self.read_set(transaction, field, &keys).await?));
            } else if head != field.name && !text.is_empty() {
                given.values.push((field, self.target_by_id(transaction, field, &text).await?));
            } else {
                given.values.push((field, self.read_value(transaction, field, &text).await?));
            }
        }
        Ok(given)
    }

    /// Nothing is null. So is the word `null`, except where it could be the text itself.
    pub(super) async fn read_value(
        &self,
        transaction: &mut Transaction,
        field: &Field,
        text: &str,
    ) -> Result<Value> {
        let is_null_word = ["null", "none"].iter().any(|word| word.eq_ignore_ascii_case(text));
        match field.field_type {
            _ if text.is_empty() => Ok(Value::Null),
            FieldType::Relation { .. } => {
                match self.target_by_key(transaction, field, text, !is_null_word).await {
                    Err(error)
                        if is_null_word
                            && error.code != Code::RowAmbiguous
                            && error.field.is_some() =>
                    {
                        Ok(Value::Null)
                    }
                    found => found.map(Value::Integer),
                }
            }
            _ if is_null_word && field.kind() != Kind::Text => Ok(Value::Null),
            _ => field.read(text).map_err(|why| self.invalid(&Violation::misfit(field, text, why))),
        }
    }

    /// Sets each `field.a.b=VALUE` within what the field holds.
    pub(super) async fn merge_entries(
        &self,
        transaction: &mut Transaction,
        given: &mut Given<'r>,
        stored: Option<i64>,
    ) -> Result<()> {
        for (field, path, text) in std::mem::take(&mut given.entries) {
            let current =
                match (given.values.iter().position(|(other, _)| other.name == field.name), stored)
                {
                    (Some(at), _) => given.values.remove(at).1,
                    (None, None) => field.default.clone().unwrap_or_default(),
                    (None, Some(id)) => {
                        let request = Request {
                            filters: vec![Filter::term("id", id.to_string())],
                            fields: vec![field.name.clone()],
                            ..Request::default()
                        };
                        transaction
                            .fetch(&self.plan(self.data.id, &request)?)
                            .await?
                            .concat()
                            .pop()
                            .unwrap_or_default()
                    }
                };
            let mut json: Json = serde_json::from_str(&current.to_string()).unwrap_or_default();
            let set = set_entry(
                &mut json,
                &path,
                serde_json::from_str(&text).unwrap_or_else(|_| text.as_str().into()),
            );
            let value = set.and_then(|()| field.parse(&json.to_string()));
            given.values.push((
                field,
                value.map_err(|why| {
                    self.invalid(&Violation::new(&field.name, path.join("."), why))
                })?,
            ));
        }
        Ok(())
    }
}

/// A field, and the path within it.
fn split_name(name: &str) -> (String, Vec<String>) {
    let mut path: Vec<String> =
        name.split('.').flat_map(|part| part.split("__")).map(str::to_owned).collect();
    (path.remove(0), path)
}

/// Refuses a name that `save` would.
pub(crate) fn check_fields(data: &DataType, assignments: &[(String, String)]) -> Result<()> {
    let mut names = assignments
        .iter()
        .filter(|(name, _)| !name.contains(['@', '<']))
        .map(|(name, _)| split_name(name));
    names.try_for_each(|(head, path)| settable(data, &head, !path.is_empty()).map(drop))
}

fn settable<'d>(data: &'d DataType, name: &str, has_path: bool) -> Result<&'d Field> {
    let (cause, hint) =
        match data.declared_fields().find(|field| field.name == name || field.column() == name) {
            Some(field) if !has_path || field.kind() == Kind::Json => return Ok(field),
            Some(_) => (
                format!("`{name}` is no JSON field, so nothing can follow it"),
                format!("write {name}=VALUE"),
            ),
            None if data.field(name).is_some() => {
                (format!("`{name}` is set by Gristmill"), "leave it out".to_owned())
            }
            None => {
                let known: Vec<&str> =
                    data.declared_fields().map(|field| field.name.as_str()).collect();
                (
                    format!("`{}` has no field `{}`", data.name, excerpt(name)),
                    did_you_mean(name, &known, "fields"),
                )
            }
        };
    Err(Error::new(Code::UnknownField, cause, hint).at_field(excerpt(name)))
}

fn set_entry(mut json: &mut Json, path: &[String], value: Json) -> Result<(), String> {
    const MAX_PATH: usize = 32;
    if path.len() > MAX_PATH {
        return Err(format!("a path of over {MAX_PATH} names"));
    }
    for name in path {
        json = match json {
            Json::Array(items) => name
                .parse()
                .ok()
                .and_then(|at: usize| items.get_mut(at))
                .ok_or("no item of the stored list")?,
            Json::Object(_) | Json::Null => &mut json[name],
            _ => return Err("a path through a value that is no object".to_owned()),
        };
    }
    *json = value;
    Ok(())
}
