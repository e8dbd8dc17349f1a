//! The routes that belong to no type, and the problem that any route may answer with.

use gristmill_access::View;
use serde_json::{Value as Json, json};

use super::components::Describer;
use super::operation::{Described, Reply, in_path, in_query};
use super::routes::is_taken;
use super::values::{Members, described, list_of, typed};
use crate::export::FILE_WORDS;
use crate::reply;

/// No type's name holds a space.
const TAG: &str = "whole API";

pub(super) fn tag() -> Json {
    json!({"name": TAG, "description": "Routes that belong to no one type"})
}

/// No type's name holds a dash, so neither do the ids of its operations.
pub(super) fn operation(name: &str, summary: &str, is_public: bool) -> Described {
    Described::new(format!("api-{name}"), TAG, summary.to_owned(), is_public)
}

/// The path under which each path is described.
pub(super) fn schema_prefix(view: View) -> &'static str {
    if is_taken(view, "schema") { "/-/schema" } else { "/schema" }
}

impl Describer<'_> {
    pub fn service_paths(&self) -> impl Iterator<Item = (String, Json)> {
        let object = |description| Reply::json(description, typed("object"));
        let variant = "Describe the API with 64-bit integers as strings";
        let variant =
            in_query("big_integers", variant, json!({"type": "string", "const": "string"}));
        let document = operation("document", "Get this document", true)
            .taking([variant])
            .replying(200, object("The OpenAPI document"))
            .failing(self, &[400]);
        let docs = operation("docs", "Browse this document", true)
            .replying(200, Reply::of("The reference", "text/html", typed("string")))
            .failing(self, &[]);
        let index = operation("index", "List the paths and types, for Zimagi's client", true)
            .replying(200, object("The index").or_as(reply::OPENAPI))
            .failing(self, &[]);
        let path = in_path("path", "A path of a type", json!({"type": "string", "minLength": 1}));
        let schema = operation("schema", "Describe one path", true)
            .taking([path])
            .replying(200, object("Its operations").or_as(reply::OPENAPI))
            .failing(self, &[404]);
        let greeting = Members::new("What Zimagi's client asks first")
            .required("message", typed("string"))
            .required("encryption", typed("boolean"));
        let status = operation("status", "Greet Zimagi's client", true)
            .replying(200, Reply::json("The server answers", greeting.into_schema()))
            .failing(self, &[]);

        let name = in_path("dataset", "Its name", json!({"type": "string", "minLength": 1}));
        let format = in_query(
            "format",
            "The kind of file. CSV by default",
            json!({"type": "string", "enum": FILE_WORDS}),
        );
        let file = Reply::of("Its rows", reply::JSON, json!({}))
            .or_as("text/csv")
            .or_as(reply::JSON_LINES)
            .or_as(reply::PARQUET);
        let download = operation("download", "Get a dataset", true)
            .taking([name, format])
            .replying(200, file)
            .failing(self, &[400, 401, 404]);
        let downloads = if is_taken(self.view, "download") { "/-/download" } else { "/download" };

        let paths = [
            (format!("{downloads}/{{dataset}}/"), download),
            ("/openapi.json".to_owned(), document),
            ("/-/docs/".to_owned(), docs),
            ("/".to_owned(), index),
            (format!("{}/{{path}}", schema_prefix(self.view)), schema),
            ("/-/live".to_owned(), probe("live", "Check that the process answers")),
            ("/-/ready".to_owned(), probe("ready", "Check that the database answers too")),
        ];
        let status = (!is_taken(self.view, "status")).then(|| ("/status".to_owned(), status));
        paths.into_iter().chain(status).map(|(path, get)| (path, get.into_path_item("get")))
    }
}

fn probe(name: &str, summary: &str) -> Described {
    let text = |description| Reply::of(description, "text/plain", typed("string"));
    operation(name, summary, true).replying(200, text("It does")).replying(503, text("Why not"))
}

pub(super) fn problem() -> Json {
    let text = |help| described(typed("string"), Some(help));
    let similar = described(list_of(typed("string")), Some("The names near a misspelt one"));
    Members::new("An error, as RFC 9457 has it")
        .required("status", described(typed("integer"), Some("The HTTP status")))
        .required("title", text("Its name"))
        .required("code", text("A stable code, such as `query.unknown_field`"))
        .required("detail", text("What went wrong"))
        .required("hint", text("What to do"))
        .optional("field", text("The field or parameter at fault"))
        .optional("similar", similar)
        .optional("pointer", text("For a write, the place in the body, as a JSON Pointer"))
        .into_schema()
}
