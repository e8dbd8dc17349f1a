//! Builds OpenAPI's operations, with their parameters, replies and headers.

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json, json};

use super::components::{Component, Describer};
use super::values::typed;
use crate::reply;

const BEARER: &str = "bearer";
const ZIMAGI: &str = "zimagi";

pub(super) struct Described {
    members: Json,
    parameters: Vec<Json>,
    replies: BTreeMap<u16, Json>,
}

impl Described {
    /// Any operation takes a token, and `is_public` ones do without.
    pub fn new(id: String, tag: &str, summary: String, is_public: bool) -> Self {
        let tokens = [json!({BEARER: []}), json!({ZIMAGI: []})];
        let security: Json = tokens.into_iter().chain(is_public.then(|| json!({}))).collect();
        let members =
            json!({"operationId": id, "tags": [tag], "summary": summary, "security": security});
        Self { members, parameters: Vec::new(), replies: BTreeMap::new() }
    }

    pub fn explained(mut self, description: &str) -> Self {
        self.members["description"] = description.into();
        self
    }

    pub fn taking(mut self, parameters: impl IntoIterator<Item = Json>) -> Self {
        self.parameters.extend(parameters);
        self
    }

    pub fn with_body(mut self, content_types: &[&str], schema: &Json) -> Self {
        let content: Json =
            content_types.iter().map(|name| (*name, json!({"schema": schema}))).collect();
        self.members["requestBody"] = json!({"required": true, "content": content});
        self
    }

    pub fn replying(mut self, status: u16, reply: Reply) -> Self {
        self.replies.insert(status, reply.0);
        self
    }

    /// Adds these problems, and those that any request may meet.
    pub fn failing(mut self, describer: &Describer, statuses: &[u16]) -> Self {
        for &status in statuses.iter().chain(&[401, 429, 500, 503]) {
            self.replies.insert(status, describer.refer(Component::Failure(status)));
        }
        self
    }

    pub fn into_json(mut self) -> Json {
        if !self.parameters.is_empty() {
            self.members["parameters"] = self.parameters.into();
        }
        let replies = self.replies.into_iter().map(|(status, reply)| (status.to_string(), reply));
        self.members["responses"] = replies.collect();
        self.members
    }

    pub fn into_path_item(self, method: &str) -> Json {
        Map::from_iter([(method.to_owned(), self.into_json())]).into()
    }
}

pub(super) struct Reply(Json);

impl Reply {
    pub fn empty(description: &str) -> Self {
        Self(json!({"description": description}))
    }

    pub fn of(description: &str, content_type: &str, schema: Json) -> Self {
        Self(json!({"description": description, "content": {content_type: {"schema": schema}}}))
    }

    pub fn json(description: &str, schema: Json) -> Self {
        Self::of(description, reply::JSON, schema)
    }

    /// The same JSON may come under another content type.
    pub fn or_as(mut self, content_type: &str) -> Self {
        self.0["content"][content_type] = self.0["content"][reply::JSON].clone();
        self
    }

    pub fn with(self, header: Header) -> Self {
        self.having(header, true)
    }

    pub fn perhaps_with(self, header: Header) -> Self {
        self.having(header, false)
    }

    fn having(mut self, header: Header, required: bool) -> Self {
        let (name, kind, description) = match header {
            Header::ETag => ("ETag", "string", "For `If-None-Match`; a row's, for `If-Match` too"),
            Header::Location => ("Location", "string", "The new row's URL"),
            Header::Job => ("Gristmill-Job", "integer", "The job that made the write"),
            Header::RetryAfter => ("Retry-After", "integer", "The seconds to wait"),
            Header::Challenge => ("WWW-Authenticate", "string", "`Bearer`"),
        };
        self.0["headers"][name] =
            json!({"description": description, "required": required, "schema": typed(kind)});
        self
    }
}

#[derive(Clone, Copy)]
pub(super) enum Header {
    ETag,
    Location,
    Job,
    RetryAfter,
    Challenge,
}

/// The reply of a status that comes with a problem.
pub(super) fn failure(status: u16, problem: Json) -> Json {
    let description = match status {
        400 => "A parameter or the body is at fault, or the query took too long",
        401 => "The token is not valid, or one is needed",
        403 => "The caller may not make this change",
        404 => "There is no such row, page or route",
        405 => "The route, or a type that the body reaches, does not allow that write",
        409 => "It cannot be done to what is stored now",
        412 => "The row has changed since its `ETag` was read",
        413 => "The request is beyond a limit",
        415 => "The body has another content type",
        422 => "A value breaks a rule, or a related row is not there",
        429 => "The caller has made too many requests",
        503 => "The server is overloaded, or lacks something for now",
        _ => "The server could not answer; its log gives the cause",
    };
    let reply = Reply::of(description, reply::PROBLEM, problem);
    let reply = match status {
        401 => reply.with(Header::Challenge),
        429 | 503 => reply.with(Header::RetryAfter),
        _ => reply,
    };
    reply.0
}

pub(super) fn security_schemes() -> Json {
    json!({
        BEARER: {"type": "http", "scheme": "bearer", "bearerFormat": "JWT", "description": "`gristmill user rotate NAME` prints a token"},
        ZIMAGI: {"type": "apiKey", "in": "header", "name": "Authorization", "description": "`Token USER TOKEN`, as Zimagi's clients send it"},
    })
}

pub(super) fn in_query(name: &str, description: &str, schema: Json) -> Json {
    json!({"name": name, "in": "query", "description": description, "schema": schema})
}

pub(super) fn in_path(name: &str, description: &str, schema: Json) -> Json {
    json!({"name": name, "in": "path", "required": true, "description": description, "schema": schema})
}

pub(super) fn in_header(name: &str, description: &str) -> Json {
    json!({"name": name, "in": "header", "description": description, "schema": typed("string")})
}
