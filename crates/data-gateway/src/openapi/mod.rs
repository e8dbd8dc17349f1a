//! The OpenAPI 3.1 document, which describes only what the caller may see.

mod schemas;

use gristmill_access::View;
use gristmill_query::{DatePart, Lookup, key_field, visible_fields};
use gristmill_spec_compiler::{DataType, Field, Kind, Operation};
use serde_json::{Map, Value as Json, json};

use self::schemas::{PROBLEM, kind_schema, named};
use crate::rows::{DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE};
use crate::shape::{address, list_url};
use crate::{reply, served_types};

const DESCRIPTION: &str = "Beside the filters that are listed, a filter may follow relations (`relation__field__lookup`), \
    compare a date part (`date__month__gte`), be negated with a leading `-`, and be grouped in `OR` and `AND`.";

pub(crate) fn document(view: View, origin: &str) -> Json {
    let paths: Map<String, Json> = served_types(view).flat_map(|data| paths(view, data)).collect();
    let names: Vec<&str> = view.model.modules.iter().map(|module| module.name.as_str()).collect();
    json!({
        "openapi": "3.1.0",
        "info": {"title": format!("Gristmill: {}", names.join(", ")), "version": env!("CARGO_PKG_VERSION"), "description": DESCRIPTION},
        "servers": [{"url": if origin.is_empty() { "/" } else { origin }}],
        "paths": paths,
        "components": {"schemas": schemas::all(view)},
    })
}

fn paths(view: View, data: &DataType) -> Vec<(String, Json)> {
    let (base, plural) = (list_url("", data), &data.plural_label);
    let filters = filters(view, data);
    let operation = |name: &str,
                     summary: String,
                     parameters: Vec<Json>,
                     content_type: &str,
                     schema: Json| {
        let responses = json!({
            "200": {"description": summary, "content": {content_type: {"schema": schema}}},
            "default": {"description": "An error", "content": {reply::PROBLEM: {"schema": named(PROBLEM)}}},
        });
        json!({"get": {"operationId": format!("{}.{name}", data.name), "summary": summary, "tags": [data.name], "parameters": parameters, "responses": responses}})
    };
    let filtered = |own: Vec<Json>| [own, filters.clone()].concat();
    let (text, count) = (json!({"type": "string"}), json!({"type": "integer", "minimum": 0}));
    let ordering =
        query("ordering", "Fields to sort by, comma-separated, descending after `-`", &text);
    let flat = vec![
        query(
            "fields",
            "Fields to return, comma-separated; a path follows relations, and `alias=path` renames",
            &text,
        ),
        query("limit", "At most this many rows; 0 means all", &count),
        ordering.clone(),
    ];

    let mut paths = Vec::new();
    if data.allows(Operation::List) {
        let paging = vec![
            query(
                "page",
                "The page, from 1",
                &json!({"type": "integer", "minimum": 1, "default": 1}),
            ),
            query(
                "count",
                "Rows on a page",
                &json!({"type": "integer", "minimum": 1, "maximum": MAX_PAGE_SIZE, "default": DEFAULT_PAGE_SIZE}),
            ),
            ordering,
        ];
        let raw = query(
            "raw",
            "Do not guard text that a spreadsheet would run as a formula",
            &json!({"type": "boolean", "default": false}),
        );
        let is_single =
            |field: &&Field| !field.is_many() && field.kind() != Kind::Json && !field.encrypted;
        let fields: Vec<&str> = visible_fields(view.model, &view, data.id)
            .filter(is_single)
            .map(|field| field.name.as_str())
            .collect();
        let field = vec![in_path("field", &json!({"type": "string", "enum": fields}))];
        let rows = json!({"type": "array", "items": {"type": "object"}});
        let values = json!({"type": "object", "required": ["count", "results"], "properties": {"count": count, "results": {"type": "array"}}});
        let total =
            json!({"type": "object", "required": ["count"], "properties": {"count": count}});
        let routes = [
            (
                "",
                "list",
                format!("A page of {plural}"),
                paging,
                reply::JSON,
                named(&format!("{}.page", data.name)),
            ),
            (
                "json/",
                "json",
                format!("All {plural}, as flat rows"),
                flat.clone(),
                reply::JSON,
                rows,
            ),
            (
                "csv/",
                "csv",
                format!("All {plural}, as CSV"),
                [flat, vec![raw]].concat(),
                "text/csv",
                text,
            ),
            (
                "values/{field}/",
                "values",
                "A field's distinct values, sorted".to_owned(),
                field.clone(),
                reply::JSON,
                values,
            ),
            (
                "count/{field}/",
                "count",
                "How many distinct values a field has".to_owned(),
                field,
                reply::JSON,
                total.clone(),
            ),
            ("count/", "total", format!("How many {plural} match"), Vec::new(), reply::JSON, total),
        ];
        for (suffix, name, summary, own, content_type, schema) in routes {
            paths.push((
                format!("{base}{suffix}"),
                operation(name, summary, filtered(own), content_type, schema),
            ));
        }
    }
    if data.allows(Operation::Retrieve) {
        let field = address(view, data);
        let parameters = vec![in_path(&field.name, &kind_schema(field.kind()))];
        let get = operation(
            "get",
            format!("One {}", data.label),
            parameters,
            reply::JSON,
            named(&format!("{}.detail", data.name)),
        );
        paths.push((format!("{base}{{{}}}/", field.name), get));
    }
    paths
}

fn filters(view: View, data: &DataType) -> Vec<Json> {
    const TAKEN: [&str; 8] =
        ["page", "count", "ordering", "fields", "limit", "raw", "q", "refresh"];
    let text = json!({"type": "string"});
    let mut filters = vec![
        query("q", "Words that must each occur in some text field, ignoring case", &text),
        query("OR", "A JSON object of filters, of which one must hold", &text),
        query("AND", "A JSON object of filters, which must all hold", &text),
    ];
    for field in visible_fields(view.model, &view, data.id) {
        // A relation is compared by its target's key.
        let compared = field
            .field_type
            .target()
            .map(|target| key_field(view.model, &view, target))
            .unwrap_or(field);
        let (name, kind) = (&field.name, compared.kind());
        for (word, lookup) in Lookup::for_kind(kind)
            .filter(|(_, lookup)| !field.encrypted || *lookup == Lookup::IsNull)
        {
            let schema = match lookup {
                Lookup::IsNull => kind_schema(Kind::Boolean),
                Lookup::Exact if matches!(kind, Kind::Date | Kind::DateTime | Kind::Json) => {
                    text.clone()
                }
                Lookup::In | Lookup::Range => text.clone(),
                _ => kind_schema(kind),
            };
            let is_plain = lookup == Lookup::Exact && !TAKEN.contains(&name.as_str());
            filters.push(json!({"name": if is_plain { name.clone() } else { format!("{name}__{word}") }, "in": "query", "schema": schema}));
        }
        let parts = DatePart::for_kind(kind).filter(|_| !field.encrypted);
        filters.extend(parts.map(|(part, _)| json!({"name": format!("{name}__{part}"), "in": "query", "schema": {"type": "integer"}})));
    }
    filters
}

fn query(name: &str, description: &str, schema: &Json) -> Json {
    json!({"name": name, "in": "query", "description": description, "schema": schema})
}

fn in_path(name: &str, schema: &Json) -> Json {
    json!({"name": name, "in": "path", "required": true, "schema": schema})
}
