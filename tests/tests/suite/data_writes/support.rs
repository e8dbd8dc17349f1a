//! A library whose rows can be written, and a short way to write them.

use gristmill_tests::{Backend, Project, Response, Server};
use serde_json::Value;

use crate::access::support::{ADMIN, Team, project};

pub const SPEC: &str = "
roles: {librarian: Changes books, reader: Reads books}
data:
  tag: {id: name, roles: {view: public, edit: librarian}, fields: {name: string}}
  author:
    roles: {view: reader, edit: librarian}
    fields:
      name: {type: string, max_length: 20}
      born: integer?
      mentor: {type: relation?, relation: self, related_name: pupils}
  book:
    help: A work in print, <b>not</b> a copy of one
    roles: {view: reader, edit: librarian}
    fields:
      name: string
      author: {type: relation?, on_delete: protect}
      pages: integer?
      state: {type: string, choices: [new, worn], default: new}
      isbn: {type: string?, unique: true}
      copies: big_integer?
      price: {type: decimal?, max_digits: 22, decimal_places: 2}
      published: date?
      details: json?
      shelved: {type: boolean, default: false, editable: false}
      code: {type: string?, encrypted: true}
      tags: {type: relations, relation: tag}
  review:
    roles: {view: reader, edit: reader}
    fields: {name: string, book: {type: relation, on_delete: cascade}, stars: integer}
import:
  books: {source: csv_file, file: rows.csv, data: {book: {map: {name: NAME, pages: PAGES, state: STATE}}}}
  reviews:
    source: csv_file
    file: rows.csv
    data: {review: {map: {name: NAME, stars: PAGES}, relations: {book: {column: STATE}}}}
";

pub fn library(backend: Backend) -> Team {
    Team::new(backend, SPEC)
}

/// With settings, by their variables' names less the prefix.
pub fn library_with(backend: Backend, settings: &[(&str, &str)]) -> Team {
    let set = |project: Project, (name, value): &(&str, &str)| {
        project.with_env(&format!("GRISTMILL_{name}"), value)
    };
    Team::serving(settings.iter().fold(project(backend, SPEC), set))
}

/// `line` is a method and a path. An empty body is none.
#[track_caller]
pub fn send(
    server: &Server,
    token: &str,
    line: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> Response {
    let ((method, path), bearer) =
        (line.split_once(' ').expect("a method and a path"), format!("Bearer {token}"));
    let mut all = headers.to_vec();
    all.extend((!token.is_empty()).then_some(("Authorization", bearer.as_str())));
    all.extend(
        headers
            .iter()
            .all(|(name, _)| *name != "Content-Type")
            .then_some(("Content-Type", "application/json")),
    );
    server.send(method, path, &all, (!body.is_empty()).then_some(body.as_bytes()))
}

impl Team {
    #[track_caller]
    pub fn write_as(&self, token: &str, line: &str, body: &str) -> Response {
        send(&self.server, token, line, &[], body)
    }

    #[track_caller]
    pub fn write(&self, line: &str, body: &str) -> Response {
        self.write_as(ADMIN, line, body)
    }

    #[track_caller]
    pub fn create(&self, data: &str, body: &str) -> Value {
        self.write(&format!("POST /{data}/"), body).has_status(201).json()
    }

    /// What the database's own client finds, as in `a 1, b 2`.
    #[track_caller]
    pub fn stored(&self, sql: &str) -> String {
        self.project.sql(sql).iter().map(|row| row.join(" ")).collect::<Vec<_>>().join(", ")
    }

    #[track_caller]
    pub fn tags_of(&self, book: &str) -> String {
        self.stored(&format!(
            "SELECT t.name FROM app_tag t, app_book_tags l, app_book b
             WHERE t.id = l.tag_id AND b.id = l.book_id AND b.name = '{book}' ORDER BY t.name"
        ))
    }
}

/// A reply's status, and those of `code`, `field` and `pointer` that it has.
pub fn fault(response: &Response) -> String {
    let problem: Value = serde_json::from_str(&response.body).unwrap_or_default();
    let parts = ["code", "field", "pointer"]
        .into_iter()
        .filter_map(|name| problem[name].as_str())
        .filter(|part| !part.is_empty());
    parts.fold(response.status.to_string(), |text, part| format!("{text} {part}"))
}
