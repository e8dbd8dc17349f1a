//! Decides what a URL asks for.

use std::borrow::Cow;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::Response;
use gristmill_access::{Caller, Surface, View, Visitor, problem};
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::{Peer, Route};
use gristmill_spec_compiler::{DataType, Operation, excerpt};
use percent_encoding::percent_decode_str;
use serde_json::{Value as Json, json};

use crate::address::{ROUTE_WORDS, address, list_url};
use crate::compression::compressed;
use crate::parameters::Parameters;
use crate::scope::{Scope, unknown_type};
use crate::{Gateway, openapi, reply, served_types};

const READ_METHODS: &str = "GET, HEAD";
const WRITE_METHODS: [Method; 4] = [Method::POST, Method::PUT, Method::PATCH, Method::DELETE];

/// One request over REST.
pub(crate) struct Call<'c> {
    pub gateway: &'c Gateway,
    pub visitor: &'c Visitor,
    pub caller: &'c Caller,
    pub view: View<'c>,
    pub request: &'c Parts,
    /// The scheme and host by which the caller reached us.
    pub origin: String,
    pub parameters: Parameters,
}

pub(crate) async fn answer(gateway: Arc<Gateway>, request: Request) -> Response {
    let (request, body) = request.into_parts();
    let response = admit(&gateway, &request, body).await.unwrap_or_else(|error| problem(&error));
    compressed(response, &request.headers).await
}

async fn admit(gateway: &Gateway, request: &Parts, body: Body) -> Result<Response> {
    let visitor: &Visitor =
        request.extensions.get().ok_or_else(|| Error::internal("a request passed no guard"))?;
    if WRITE_METHODS.contains(&request.method) {
        Box::pin(gateway.admit_writer(visitor)).await?;
    }
    let (caller, model) = (visitor.caller.clone()?, (gateway.model)());
    let call = Call {
        gateway,
        visitor,
        caller: &caller,
        view: caller.view(&model, Surface::DataApi),
        request,
        origin: origin(request),
        parameters: Parameters::parse(request.uri.query().unwrap_or_default()),
    };
    let segments: Vec<&str> = request.uri.path().trim_matches('/').split('/').collect();
    let word = decoded(segments[0]);
    let data = served_types(call.view).find(|data| data.route == word);
    let answer = match data {
        Some(data) => call.about_type(data, &segments[1..], body).await,
        None => Box::pin(call.about_api(&segments, body)).await,
    };
    let mut response = answer.unwrap_or_else(|error| problem(&error));
    response.extensions_mut().insert(route_name(&request.method, data, &segments));
    Ok(response)
}

fn route_name(method: &Method, data: Option<&DataType>, segments: &[&str]) -> Route {
    let is_known = [Method::GET, Method::HEAD].contains(method) || WRITE_METHODS.contains(method);
    let method = if is_known { method.as_str() } else { "OTHER" };
    Route(match (data.map(|data| data.route.as_str()), &segments[1..]) {
        (Some(route), []) => [method, " /", route, "/"].concat(),
        (Some(route), [word, ..]) if ROUTE_WORDS.contains(word) => {
            [method, " /", route, "/", word, "/"].concat()
        }
        (Some(route), _) => [method, " /", route, "/{id}/"].concat(),
        (None, _) if segments == ["-", "batch"] => [method, " /-/batch/"].concat(),
        (None, _) if matches!(segments, ["download", _] | ["-", "download", _]) => {
            [method, " /download/{dataset}/"].concat()
        }
        (None, _) => "other".to_owned(),
    })
}

fn decoded(segment: &str) -> Cow<'_, str> {
    percent_decode_str(segment).decode_utf8_lossy()
}

fn origin(request: &Parts) -> String {
    let header = |name: &str| request.headers.get(name).and_then(|value| value.to_str().ok());
    let host = request
        .uri
        .authority()
        .cloned()
        .or_else(|| header(header::HOST.as_str())?.parse::<Authority>().ok());
    let uses_tls = header("x-forwarded-proto") == Some("https")
        || request.extensions.get::<Peer>().is_some_and(|peer| peer.uses_tls);
    // Without a host, links are relative.
    host.map(|host| [if uses_tls { "https://" } else { "http://" }, host.as_str()].concat())
        .unwrap_or_default()
}

/// The methods of what follows a type's name, each with what it does.
fn methods(rest: &[&str]) -> &'static [(&'static str, Operation)] {
    match rest {
        [] => &[("GET", Operation::List), ("HEAD", Operation::List), ("POST", Operation::Create)],
        [address] if !ROUTE_WORDS.contains(address) => &[
            ("GET", Operation::Retrieve),
            ("HEAD", Operation::Retrieve),
            ("PUT", Operation::Update),
            ("PATCH", Operation::Update),
            ("DELETE", Operation::Destroy),
        ],
        [_] | ["values" | "count", _] => &[("GET", Operation::List), ("HEAD", Operation::List)],
        _ => &[],
    }
}

impl<'c> Call<'c> {
    pub fn header(&self, name: impl header::AsHeaderName) -> Option<Cow<'c, str>> {
        self.request.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()))
    }

    fn is_read(&self) -> bool {
        self.request.method == Method::GET || self.request.method == Method::HEAD
    }

    async fn about_type(&self, data: &'c DataType, rest: &[&str], body: Body) -> Result<Response> {
        let scope = Scope { gateway: self.gateway, caller: self.caller, view: self.view, data };
        let allowed = methods(rest)
            .iter()
            .filter(|(_, operation)| data.allows(*operation))
            .map(|(method, _)| *method);
        if !allowed.clone().any(|method| method == self.request.method) {
            let allowed: Vec<&str> = allowed.collect();
            if self.is_read() || methods(rest).is_empty() {
                return Err(self.no_route());
            }
            return Ok(self.wrong_method(&allowed.join(", ")));
        }
        if !self.is_read() {
            return Box::pin(self.write(scope, rest.first().map(|address| decoded(address)), body))
                .await;
        }
        if self.asks_for_help(scope) {
            return self.describe(self.request.uri.path());
        }
        // Boxed, so that a read of one row does not carry the state of the others.
        let response = match *rest {
            [] => Box::pin(self.list(scope)).await,
            ["values"] => Box::pin(self.values(scope, &address(self.view, data).name)).await,
            ["values", field] => Box::pin(self.values(scope, &decoded(field))).await,
            ["count"] => Box::pin(self.count(scope, "id")).await,
            [_, field] => Box::pin(self.count(scope, &decoded(field))).await,
            [word] if ROUTE_WORDS.contains(&word) => Box::pin(self.export(scope, word)).await,
            [address, ..] => self.get(scope, &decoded(address)).await,
        };
        Ok(reply::unless_known(response?, &self.request.headers))
    }

    fn asks_for_help(&self, scope: Scope) -> bool {
        let is_asked = |name| self.parameters.has(name) && !scope.has_field(name);
        let in_fields = || self.parameters.clone().take_list("fields") == ["help"];
        is_asked("help")
            || is_asked("schema")
            || is_asked("fields") && in_fields() && !scope.has_field("help")
    }

    async fn about_api(&self, segments: &[&str], body: Body) -> Result<Response> {
        let response = match segments {
            ["-", "batch"] if self.request.method == Method::POST => {
                return self.write_batch(body).await;
            }
            ["-", "batch"] => return Ok(self.wrong_method("POST")),
            [""] if self.wants_openapi() => self.description(&openapi::index(&self.context()?)),
            [""] => reply::json(self.index()?.to_string()),
            ["openapi.json"] => reply::json(openapi::document(&self.context()?).to_string()),
            ["status"] => reply::json(
                json!({"message": "System check successful", "encryption": false}).to_string(),
            ),
            ["schema", path @ ..] | ["-", "schema", path @ ..] => self.describe(&path.join("/"))?,
            ["download", name] | ["-", "download", name] if self.is_read() => {
                self.download(&decoded(name)).await?
            }
            ["download", _] | ["-", "download", _] => return Ok(self.wrong_method(READ_METHODS)),
            ["-", "docs"] if !self.request.uri.path().ends_with('/') => {
                // The page names its files relative to its folder.
                let mut response = reply::empty(StatusCode::PERMANENT_REDIRECT);
                response.headers_mut().insert(header::LOCATION, HeaderValue::from_static("docs/"));
                response
            }
            ["-", "docs", file @ ..] => {
                openapi::reference(&file.join("/")).ok_or_else(|| self.no_route())?
            }
            ["-", ..] => return Err(self.no_route()),
            _ => {
                let known = served_types(self.view).map(|data| data.route.as_str());
                return Err(unknown_type(
                    self.caller,
                    self.no_route().cause,
                    &decoded(segments[0]),
                    known,
                ));
            }
        };
        Ok(if self.is_read() { response } else { self.wrong_method(READ_METHODS) })
    }

    fn context(&self) -> Result<openapi::Context<'_>> {
        Ok(openapi::Context {
            view: self.view,
            origin: &self.origin,
            max_page_size: self.gateway.settings.max_page_size,
            big_integers_as_text: self.parameters.clone().take_big_integers()?,
        })
    }

    fn describe(&self, path: &str) -> Result<Response> {
        let item = openapi::path_item(&self.context()?, &decoded(path));
        item.map(|item| self.description(&item)).ok_or_else(|| self.no_route())
    }

    fn wants_openapi(&self) -> bool {
        self.header(header::ACCEPT).is_some_and(|accepted| accepted.contains("openapi"))
    }

    fn description(&self, json: &Json) -> Response {
        reply::typed(
            if self.wants_openapi() { reply::OPENAPI } else { reply::JSON },
            json.to_string(),
        )
    }

    /// Where a person goes from here, with what Zimagi's client reads.
    fn index(&self) -> Result<Json> {
        let listed = served_types(self.view).filter(|data| data.allows(Operation::List));
        let mut index = openapi::index(&self.context()?);
        index["x-lists"] = listed.map(|data| (&data.name, list_url(&self.origin, data))).collect();
        index["externalDocs"] = json!({"url": format!("{}/-/docs/", self.origin)});
        Ok(index)
    }

    fn no_route(&self) -> Error {
        let cause = format!("there is nothing at {}", excerpt(self.request.uri.path()));
        Error::new(Code::RouteNotFound, cause, "`/openapi.json` lists the routes")
    }

    fn wrong_method(&self, allowed: &str) -> Response {
        let cause = format!(
            "{} takes no {}",
            excerpt(self.request.uri.path()),
            excerpt(self.request.method.as_str())
        );
        let hint = "the header `Allow` lists the methods that it takes; a type's `disable_ops` can take some away";
        let mut response = problem(&Error::new(Code::MethodNotAllowed, cause, hint));
        response
            .headers_mut()
            .extend(HeaderValue::from_str(allowed).map(|methods| (header::ALLOW, methods)));
        response
    }
}
