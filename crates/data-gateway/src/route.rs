//! Decides what a URL asks for.

use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{Method, header};
use axum::response::Response;
use gristmill_access::{Surface, View, Visitor, problem};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Plan, Request};
use gristmill_runtime::Peer;
use gristmill_spec_compiler::{DataType, Operation, closest, excerpt};
use percent_encoding::percent_decode_str;
use serde_json::{Value as Json, json};

use crate::parameters::Parameters;
use crate::{Gateway, openapi, reply, served_types};

/// The words after a type that are routes, and so cannot stand for a row unless percent-encoded.
pub(crate) const RESERVED: [&str; 4] = ["json", "csv", "values", "count"];

/// One request about one type.
pub(crate) struct Call<'c> {
    pub gateway: &'c Gateway,
    pub view: View<'c>,
    pub data: &'c DataType,
    /// The scheme and host by which the caller reached us.
    pub origin: String,
    pub parameters: Parameters,
}

impl Call<'_> {
    pub fn plan(&self, request: &Request) -> Result<Plan<'_>> {
        Plan::new(self.view.model, &self.view, self.data.id, request)
    }
}

pub(crate) async fn answer(gateway: Gateway, request: Parts) -> Response {
    dispatch(&gateway, &request).await.unwrap_or_else(|error| problem(&error))
}

async fn dispatch(gateway: &Gateway, request: &Parts) -> Result<Response> {
    if request.method != Method::GET && request.method != Method::HEAD {
        let hint = "change rows with `gristmill TYPE save` or an import";
        return Err(Error::new(Code::MethodNotAllowed, "the data API only reads", hint));
    }
    let visitor = request
        .extensions
        .get::<Visitor>()
        .ok_or_else(|| Error::internal("a request passed no guard"))?;
    let caller = visitor.caller.clone()?;
    let (path, origin, view) =
        (request.uri.path(), origin(request), caller.view(&gateway.model, Surface::DataApi));
    let segments: Vec<&str> = path.trim_matches('/').split('/').collect();
    let decoded = |segment: &str| percent_decode_str(segment).decode_utf8_lossy().into_owned();
    let Some(data) = served_types(view).find(|data| data.route == decoded(segments[0])) else {
        return match segments.as_slice() {
            [""] => Ok(reply::json(index(view, &origin).to_string())),
            ["openapi.json"] => Ok(reply::json(openapi::document(view, &origin).to_string())),
            ["status"] => Ok(reply::json(
                json!({"message": "System check successful", "encryption": false}).to_string(),
            )),
            _ => Err(no_route(view, path, segments[0])),
        };
    };

    let call = Call {
        gateway,
        view,
        data,
        origin,
        parameters: Parameters::parse(request.uri.query().unwrap_or_default()),
    };
    let is_row = matches!(&segments[1..], [address] if !RESERVED.contains(address));
    if !data.allows(if is_row { Operation::Retrieve } else { Operation::List }) {
        return Err(no_route(view, path, ""));
    }
    match &segments[1..] {
        [] => call.list().await,
        ["json"] => call.export_json().await,
        ["csv"] => call.export_csv().await,
        ["values"] => call.values("id").await,
        ["values", field] => call.values(&decoded(field)).await,
        ["count"] => call.count("id").await,
        ["count", field] => call.count(&decoded(field)).await,
        [address] => call.get(&decoded(address)).await,
        _ => Err(no_route(view, path, "")),
    }
}

fn origin(request: &Parts) -> String {
    let header = |name: &str| request.headers.get(name).and_then(|value| value.to_str().ok());
    let host = request
        .uri
        .authority()
        .cloned()
        .or_else(|| header(header::HOST.as_str())?.parse::<Authority>().ok());
    let scheme = if header("x-forwarded-proto") == Some("https")
        || request.extensions.get::<Peer>().is_some_and(|peer| peer.uses_tls)
    {
        "https"
    } else {
        "http"
    };
    // Without a host, links are relative.
    host.map(|host| format!("{scheme}://{host}")).unwrap_or_default()
}

fn index(view: View, origin: &str) -> Json {
    let listed = served_types(view).filter(|data| data.allows(Operation::List));
    let types: Json =
        listed.map(|data| (data.name.clone(), crate::shape::list_url(origin, data))).collect();
    json!({"openapi": format!("{origin}/openapi.json"), "types": types})
}

fn no_route(view: View, path: &str, word: &str) -> Error {
    let hint = match closest(word, served_types(view).map(|data| data.route.as_str())).first() {
        Some(near) if *near != word => format!("did you mean `/{near}/`?"),
        _ => "`/openapi.json` lists the routes; without a token, a type is served only if it has `roles: {view: public}`".to_owned(),
    };
    Error::new(Code::RouteNotFound, format!("there is nothing at {}", excerpt(path)), hint)
}
