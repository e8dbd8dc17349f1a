//! JSON Schemas of what writes take, and of their reports.

use gristmill_query::{visible_fields, visible_reverse};
use gristmill_spec_compiler::{DataType, Field, FieldRole, FieldType, Operation};
use serde_json::{Value as Json, json};

use super::components::{Describer, Form, Shared};
use super::routes::permits;
use super::values::{Members, any_of, described, list_of, or_null, typed, whole_from};
use crate::address::address;

impl Describer<'_> {
    /// Fields to set. With `is_new`, those that a new row needs are required.
    pub fn given_row(&self, data: &DataType, is_new: bool) -> Json {
        let (view, model, label) = (self.view, self.view.model, &data.label);
        let mut members = Members::new(match is_new {
            true => format!("All that a new {label} needs"),
            false if permits(view, data, Operation::Update) => {
                format!("Fields to set on one {label}. Those that are left out keep their values")
            }
            false => format!("Names a stored {label} by its `id` or identity, and changes nothing"),
        });
        for field in visible_fields(model, &view, data.id) {
            let identifies = data.identity.contains(&field.name) || data.key == field.name;
            match field.role {
                FieldRole::Id if is_new => {}
                FieldRole::Id => {
                    members.add(
                        "id",
                        described(self.big_integer(), Some("Names a stored row")),
                        false,
                    );
                }
                FieldRole::Declared if field.editable || identifies => {
                    members.add(
                        &field.name,
                        self.given_field(field),
                        is_new && field.is_required(),
                    );
                }
                _ if is_new => {}
                _ => members.add(&field.name, ignored(), false),
            }
        }
        for reverse in visible_reverse(model, &view, data.id) {
            let from = &model[reverse.from];
            let help = format!("Its {}, each to be saved. Others stay", from.plural_label);
            let rows = list_of(self.form(from, Form::Change));
            // A row that was read has a URL here.
            let schema = any_of([rows].into_iter().chain((!is_new).then(|| typed("string"))));
            members.add(&reverse.name, described(schema, Some(&help)), false);
        }
        if !is_new {
            self.add_relation_ids(&mut members, data);
            members.add("api_url", ignored(), false);
        }
        members.into_schema()
    }

    pub fn set_change(&self, target: &DataType) -> Json {
        let rows = list_of(self.named_row(target));
        Members::new(format!("Adds {} to a set, and removes others", target.plural_label))
            .optional("add", rows.clone())
            .optional("remove", rows)
            .into_schema()
    }

    /// What saves one row, new or stored.
    pub fn saved_row(&self, data: &DataType) -> [Json; 2] {
        [self.form(data, Form::New), self.form(data, Form::Change)]
    }

    pub fn batch_save(&self, data: &DataType) -> Json {
        change(format!("Saves one {}, as `POST` does", data.label), data, &["save"])
            .required("row", any_of(self.saved_row(data)))
            .into_schema()
    }

    pub fn batch_update(&self, data: &DataType) -> Json {
        let help = format!("Changes one {}, as `PUT` or a merge patch does", data.label);
        self.change_of_row(help, data, &["update", "merge"])
            .required("row", self.form(data, Form::Change))
            .into_schema()
    }

    pub fn batch_remove(&self, data: &DataType) -> Json {
        self.change_of_row(format!("Removes one {}", data.label), data, &["remove"]).into_schema()
    }

    pub fn report(&self) -> Json {
        Members::new("What became of each change, in order")
            .required("job", whole_from(1))
            .required("results", list_of(self.shared(Shared::Result)))
            .into_schema()
    }

    pub fn result(&self) -> Json {
        let outcomes = ["created", "updated", "unchanged", "removed"];
        Members::new("What became of one row's own fields")
            .required("id", self.big_integer())
            .required("outcome", json!({"type": "string", "enum": outcomes}))
            .into_schema()
    }

    fn given_field(&self, field: &Field) -> Json {
        let schema = match field.field_type.target().map(|target| &self.view.model[target]) {
            None => self.given(field),
            Some(target) if field.is_many() => {
                any_of([list_of(self.named_row(target)), self.form(target, Form::SetChange)])
            }
            Some(target) => self.named_row(target),
        };
        // As the keyword `default`, clients would send it, over the value of a stored row.
        let default = field.default.as_ref().filter(|_| !field.encrypted);
        let default = default.map(|value| format!("By default `{value}`"));
        let help: Vec<&str> = field.help.iter().chain(&default).map(String::as_str).collect();
        let help = Some(help.join("\n\n")).filter(|help| !help.is_empty());
        described(or_null(schema, !field.is_required()), help.as_deref())
    }

    /// A related row: what stands for it in its URL, or an object.
    fn named_row(&self, target: &DataType) -> Json {
        any_of([self.form(target, Form::Change), self.given(address(self.view, target))])
    }

    fn add_relation_ids(&self, members: &mut Members, data: &DataType) {
        let fields = visible_fields(self.view.model, &self.view, data.id);
        let is_to_one = |field: &&Field| matches!(field.field_type, FieldType::Relation { .. });
        for field in fields.filter(is_to_one).filter(|field| field.editable) {
            let help = format!("In place of `{}`, its `id`", field.name);
            let schema = described(or_null(self.big_integer(), field.nullable), Some(&help));
            members.add(&field.column(), schema, false);
        }
    }

    fn change_of_row(&self, help: String, data: &DataType, words: &[&str]) -> Members {
        let field = address(self.view, data);
        let (id_help, tag_help) = (format!("The row's `{}`", field.name), "As `If-Match`");
        change(help, data, words)
            .required("id", described(self.given(field), Some(&id_help)))
            .optional("if_match", described(typed("string"), Some(tag_help)))
    }
}

fn change(help: String, data: &DataType, words: &[&str]) -> Members {
    let op = match words {
        [word] => json!({"type": "string", "const": word}),
        _ => json!({"type": "string", "enum": words}),
    };
    let name = json!({"type": "string", "const": data.name});
    Members::new(help).required("op", op).required("type", name)
}

fn ignored() -> Json {
    json!({"readOnly": true, "description": "Ignored, so that a row can be sent back"})
}
