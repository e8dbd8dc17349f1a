//! The OpenAPI 3.1 document, Zimagi's index of it, and a reference to browse.
//!
//! **Invariant:** each describes only what its caller may see and do. A component is written
//! only if one of the caller's routes leads to it.

mod bodies;
mod components;
mod filters;
mod operation;
mod reads;
mod reference;
mod routes;
mod rows;
mod service;
mod values;
mod writes;
mod zimagi;

use gristmill_access::View;
use serde_json::{Map, Value as Json, json};

use self::components::Describer;
pub(crate) use self::reference::reference;
use self::routes::Route;
pub(crate) use self::zimagi::index;
use crate::served_types;

const VERSION: &str = "3.1.0";

const DESCRIPTION: &str = "This document lists what the token that fetched it may see and do; \
    without a token, that is reading the public types.\n\n\
    The last slash of a path is optional, and `HEAD` works wherever `GET` does. A type's routes \
    describe themselves when given `?help`, and ignore `refresh`. Decimals are always strings; \
    `/openapi.json?big_integers=string` describes the API with 64-bit integers as strings too.";

pub(crate) struct Context<'c> {
    pub view: View<'c>,
    /// The scheme and host by which the caller reached us, or empty.
    pub origin: &'c str,
    pub max_page_size: u64,
    /// Whether to describe the API as it is under `big_integers=string`.
    pub big_integers_as_text: bool,
}

pub(crate) fn document(context: &Context) -> Json {
    let describer = Describer::new(context, String::new());
    let describe = |route: Route| (route.template(context.view), describer.path_item(route));
    let paths: Map<String, Json> =
        Route::all(context.view).map(describe).chain(describer.service_paths()).collect();
    let tags = served_types(context.view).map(|data| match &data.help {
        Some(help) => json!({"name": data.name, "description": help}),
        None => json!({"name": data.name}),
    });
    let mut document = json!({
        "openapi": VERSION,
        "info": info(context.view),
        "servers": [{"url": if context.origin.is_empty() { "/" } else { context.origin }}],
        "tags": tags.chain([service::tag()]).collect::<Json>(),
    });
    document["paths"] = paths.into();
    document["components"] = describer.into_components();
    document
}

/// The operations of one path, which is a template or has its blanks filled in.
pub(crate) fn path_item(context: &Context, path: &str) -> Option<Json> {
    let variant = if context.big_integers_as_text { "?big_integers=string" } else { "" };
    let describer = Describer::new(context, format!("{}/openapi.json{variant}", context.origin));
    Route::at(context.view, path).map(|route| describer.path_item(route))
}

fn info(view: View) -> Json {
    let is_served = |module: &&str| served_types(view).any(|data| data.module == *module);
    let modules: Vec<&str> =
        view.model.modules.iter().map(|module| module.name.as_str()).filter(is_served).collect();
    let title = match modules.as_slice() {
        [] => "Gristmill".to_owned(),
        names => format!("Gristmill: {}", names.join(", ")),
    };
    json!({"title": title, "version": env!("CARGO_PKG_VERSION"), "description": DESCRIPTION})
}
