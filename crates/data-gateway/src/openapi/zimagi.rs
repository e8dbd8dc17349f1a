//! The index from which Zimagi's client learns the paths and types.

use gristmill_access::View;
use gristmill_query::{visible_fields, visible_reverse};
use gristmill_spec_compiler::{DataType, Field, FieldRole};
use serde_json::{Value as Json, json};

use super::routes::Route;
use super::service::schema_prefix;
use super::{Context, VERSION, info};
use crate::address::address;
use crate::served_types;

pub(crate) fn index(context: &Context) -> Json {
    let view = context.view;
    let base = format!("{}{}", context.origin, schema_prefix(view));
    let refer = |path: String| {
        let url = format!("{base}{}", path.replace('{', "%7B").replace('}', "%7D"));
        (path, json!({"$ref": url}))
    };
    let paths: Json = Route::all(view).map(|route| refer(route.template(view))).collect();
    // The client has one word for a type, both here and in URLs.
    let types: Json = served_types(view).map(|data| (&data.route, outline(view, data))).collect();
    json!({"openapi": VERSION, "info": info(view), "paths": paths, "x-data": types})
}

fn outline(view: View, data: &DataType) -> Json {
    let model = view.model;
    let fields: Vec<&Field> = visible_fields(model, &view, data.id).collect();
    let names = |is_wanted: &dyn Fn(&Field) -> bool| -> Json {
        fields.iter().filter(|field| is_wanted(field)).map(|field| field.name.as_str()).collect()
    };
    let relations = |in_scope: bool| -> Json {
        let fields = fields.iter().filter(|field| data.scope.contains(&field.name) == in_scope);
        let targets = fields.filter_map(|field| Some((&field.name, field.field_type.target()?)));
        targets.map(|(name, target)| (name, model[target].route.as_str())).collect()
    };
    let is_unique = |field: &Field| {
        let mut sets = data.unique.iter().chain([&data.identity]);
        field.role == FieldRole::Id || sets.any(|set| set == std::slice::from_ref(&field.name))
    };
    let reverse: Json = visible_reverse(model, &view, data.id)
        .map(|reverse| (&reverse.name, model[reverse.from].route.as_str()))
        .collect();
    json!({
        "id": address(view, data).name,
        "key": fields.iter().find(|field| field.name == data.key).map_or("id", |key| &key.name),
        "system": names(&|field| field.system || field.role != FieldRole::Declared),
        "unique": names(&is_unique),
        "dynamic": [],
        "atomic": names(&|field| field.field_type.target().is_none()),
        "scope": relations(true),
        "relations": relations(false),
        "reverse": reverse,
    })
}
