//! The operations that read a type's rows.

use gristmill_query::{visible_fields, visible_reverse};
use gristmill_spec_compiler::{DataType, Field, Kind};
use serde_json::{Value as Json, json};

use super::components::{Describer, Form, Shared};
use super::operation::{Described, Header, Reply, in_header, in_path, in_query};
use super::routes::Flat;
use super::values::{any_of, list_of, typed, whole_from};
use crate::address::{ROUTE_WORDS, address};
use crate::reply;
use crate::rows::DEFAULT_PAGE_SIZE;
use crate::served_types;

impl Describer<'_> {
    pub fn list(&self, data: &DataType) -> Described {
        let most = self.context.max_page_size;
        let size = json!({"type": "integer", "minimum": 1, "maximum": most, "default": DEFAULT_PAGE_SIZE.min(most)});
        let cursor = "In place of `page`: empty for the first page, `last` for the last, \
            or as `next` and `previous` give it. A deep page then costs what the first does";
        let counted = "Whether to count all the matches; by default, unless there is a `cursor`";
        let read = self
            .read(data, "list", format!("List {}", data.plural_label))
            .taking([
                in_query("page", "The page, from 1", whole_from(1)),
                in_query("count", "The rows on a page", size),
                in_query("cursor", cursor, typed("string")),
                in_query("with_count", counted, typed("boolean")),
                ordering(),
            ])
            .taking(self.expand(data))
            .taking(self.big_integers())
            .taking(self.filters(data));
        tagged(read, Reply::json("A page of rows", self.form(data, Form::Page)))
    }

    pub fn get(&self, data: &DataType) -> Described {
        let read = self
            .read(data, "get", format!("Get one {}", data.label))
            .taking([self.row_address(data)])
            .taking(self.expand(data))
            .taking(self.big_integers());
        tagged(read, Reply::json("The row", self.form(data, Form::Detail)))
    }

    pub fn export(&self, data: &DataType, flat: Flat) -> Described {
        let file = json!({"type": "string", "format": "binary"});
        let raw = "Do not put `'` before text that a spreadsheet would run as a formula";
        let (title, reply, own) = match flat {
            Flat::Json => {
                let row = any_of([self.form(data, Form::Flat), self.shared(Shared::Columns)]);
                ("JSON", Reply::json("Flat rows", list_of(row)), self.big_integers())
            }
            Flat::JsonLines => {
                let reply =
                    Reply::of("A flat row on each line", reply::JSON_LINES, typed("string"));
                ("JSON Lines", reply, self.big_integers())
            }
            Flat::Csv => {
                let reply =
                    Reply::of("A header, then the rows", media(reply::CSV), typed("string"));
                ("CSV", reply, Some(in_query("raw", raw, typed("boolean"))))
            }
            Flat::Parquet => ("Parquet", Reply::of("A Parquet file", reply::PARQUET, file), None),
        };
        let fields = "The columns, joined by commas: paths, `(expressions)` and aggregates such as \
            `FIELD:SUM`, each perhaps after `ALIAS=`. An aggregate groups by the other columns";
        self.read(data, flat.word(), format!("Export {} as {title}", data.plural_label))
            .explained("Streams every match. A stream that fails midway is cut off.")
            .taking([
                in_query("fields", fields, typed("string")),
                in_query("limit", "At most this many rows; 0 means all", whole_from(0)),
                ordering(),
            ])
            .taking(own)
            .taking(self.filters(data))
            .replying(200, reply)
    }

    pub fn values(&self, data: &DataType) -> Described {
        self.read(data, "values", "List a field's distinct values".to_owned())
            .taking([self.field_name(data)])
            .taking(self.big_integers())
            .taking(self.filters(data))
            .replying(200, Reply::json("The values", self.shared(Shared::Values)))
    }

    pub fn count_values(&self, data: &DataType) -> Described {
        let read = self.read(data, "count_values", "Count a field's distinct values".to_owned());
        self.counting(data, read.taking([self.field_name(data)]))
    }

    pub fn count_rows(&self, data: &DataType) -> Described {
        self.counting(data, self.read(data, "count", format!("Count {}", data.plural_label)))
    }

    /// The blank in a row's URL.
    pub fn row_address(&self, data: &DataType) -> Json {
        let field = address(self.view, data);
        let (mut schema, mut help) = (self.given(field), format!("The row's `{}`", field.name));
        if field.kind() == Kind::Text {
            schema["minLength"] = 1.into();
            schema["not"] = json!({"enum": ROUTE_WORDS});
            help.push_str(". If that is a route's word, such as `csv`, percent-encode a letter");
        }
        in_path(&field.name, &help, schema)
    }

    /// It changes the types in replies, so only the document that has those types lists it.
    pub fn big_integers(&self) -> Option<Json> {
        self.context.big_integers_as_text.then(|| {
            let schema = json!({"type": "string", "const": "string", "default": "string"});
            let mut parameter =
                in_query("big_integers", "Writes 64-bit integers as strings", schema);
            parameter["required"] = true.into();
            parameter
        })
    }

    fn read(&self, data: &DataType, name: &str, summary: String) -> Described {
        let view = self.view;
        let is_public = data.view_roles.iter().any(|role| role == "public");
        // An encrypted field, of this type or a related one, cannot be read without its key.
        let needs_key = served_types(view)
            .any(|data| visible_fields(view.model, &view, data.id).any(|field| field.encrypted));
        Described::new(format!("{}.{name}", data.name), &data.name, summary, is_public)
            .failing(self, if needs_key { &[400, 404, 409] } else { &[400, 404] })
    }

    fn counting(&self, data: &DataType, read: Described) -> Described {
        let read = read.taking(self.filters(data));
        tagged(read, Reply::json("The count", self.shared(Shared::Count)))
    }

    fn field_name(&self, data: &DataType) -> Json {
        let is_comparable = |field: &&Field| field.kind() != Kind::Json && !field.encrypted;
        let fields = visible_fields(self.view.model, &self.view, data.id).filter(is_comparable);
        let names: Vec<&str> = fields.map(|field| field.name.as_str()).collect();
        let help = "A field, or a path along relations such as `RELATION__FIELD`";
        in_path("field", help, json!({"type": "string", "minLength": 1, "examples": names}))
    }

    fn expand(&self, data: &DataType) -> Option<Json> {
        let (view, model) = (self.view, self.view.model);
        let forward = visible_fields(model, &view, data.id)
            .filter(|field| field.field_type.target().is_some())
            .map(|field| field.name.as_str());
        let reverse = visible_reverse(model, &view, data.id).map(|reverse| reverse.name.as_str());
        let names: Vec<&str> = forward.chain(reverse).collect();
        let help = format!(
            "Relations to show as whole rows, joined by commas: `{}`. `A__B` goes deeper",
            names.join("`, `")
        );
        let schema = json!({"type": "string", "examples": names});
        (!names.is_empty()).then(|| in_query("expand", &help, schema))
    }
}

fn ordering() -> Json {
    let help = "Sort keys, joined by commas: paths, `(expressions)` and aggregates, \
        each descending after `-`";
    in_query("ordering", help, typed("string"))
}

/// Gives a read its reply, which has an `ETag`.
fn tagged(read: Described, reply: Reply) -> Described {
    read.taking([in_header("If-None-Match", "An earlier reply's `ETag`")])
        .replying(200, reply.with(Header::ETag))
        .replying(304, Reply::empty("Nothing in the reply has changed").with(Header::ETag))
}

/// A content type without its parameters.
fn media(content_type: &str) -> &str {
    content_type.split(';').next().unwrap_or(content_type)
}
