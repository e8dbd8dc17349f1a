//! The operations that change rows.

use gristmill_spec_compiler::{DataType, Operation};

use super::components::{Describer, Form, Shared};
use super::operation::{Described, Header, Reply, in_header};
use super::routes::permits;
use super::service;
use super::values::{any_of, list_of};
use crate::{reply, served_types};

const BODY_FAILURES: [u16; 4] = [405, 413, 415, 422];

impl Describer<'_> {
    pub fn save(&self, data: &DataType) -> Described {
        let rows = list_of(any_of(self.saved_row(data)));
        let body = any_of(self.saved_row(data).into_iter().chain([rows]));
        let stored = any_of([self.form(data, Form::Detail), self.shared(Shared::Report)]);
        let stored = Reply::json("The stored row that was meant; for a list, a report", stored);
        let created = Reply::json("The new row", self.form(data, Form::Detail));
        let created =
            if data.allows(Operation::Retrieve) { created.with(Header::Location) } else { created };
        self.write_to(data, "save", format!("Create or change {}", data.plural_label))
            .explained(
                "Creates the row, or changes the one that has its `id` or identity. \
                A list does so for each, all or nothing.",
            )
            .taking(self.big_integers())
            .with_body(&[reply::JSON], &body)
            .replying(200, stored.perhaps_with(Header::ETag).with(Header::Job))
            .replying(201, created.with(Header::ETag).with(Header::Job))
            .replying(204, out_of_sight())
            .failing(self, &BODY_FAILURES)
    }

    pub fn update(&self, data: &DataType) -> Described {
        self.changing(data, "update", "Change", &[reply::JSON])
            .explained("Changes the fields that are given, and keeps the rest.")
    }

    pub fn patch(&self, data: &DataType) -> Described {
        self.changing(data, "patch", "Patch", &[reply::JSON, reply::MERGE_PATCH]).explained(
            "The same as `PUT`, except that in a merge patch an object for a JSON field is merged \
            into the stored one, and a null within it removes that entry.",
        )
    }

    pub fn remove(&self, data: &DataType) -> Described {
        self.write_to_row(data, "remove", "Remove")
            .replying(204, Reply::empty("The row is gone").with(Header::Job))
            .failing(self, &[405])
    }

    pub fn batch(&self) -> Described {
        let forms = [
            (Operation::Create, Form::BatchSave),
            (Operation::Update, Form::BatchUpdate),
            (Operation::Destroy, Form::BatchRemove),
        ];
        let changes = served_types(self.view).flat_map(|data| {
            let permitted = forms.iter().filter(|(needed, _)| permits(self.view, data, *needed));
            permitted.map(|(_, form)| self.form(data, *form))
        });
        let report = Reply::json("A result for each change", self.shared(Shared::Report));
        self.write(service::operation("batch", "Make changes to any types", false))
            .explained("Makes the changes in order, all or nothing.")
            .taking(self.big_integers())
            .with_body(&[reply::JSON], &list_of(any_of(changes)))
            .replying(200, report.with(Header::Job))
            .failing(self, &BODY_FAILURES)
            .failing(self, &[412])
    }

    fn changing(&self, data: &DataType, name: &str, verb: &str, bodies: &[&str]) -> Described {
        let row = Reply::json("The row as it is now", self.form(data, Form::Detail));
        self.write_to_row(data, name, verb)
            .taking(self.big_integers())
            .with_body(bodies, &self.form(data, Form::Change))
            .replying(200, row.with(Header::ETag).with(Header::Job))
            .replying(204, out_of_sight())
            .failing(self, &BODY_FAILURES)
    }

    fn write_to_row(&self, data: &DataType, name: &str, verb: &str) -> Described {
        let help = "The `ETag` that the row must still have, or `*` for any";
        self.write_to(data, name, format!("{verb} one {}", data.label))
            .taking([self.row_address(data), in_header("If-Match", help)])
            .failing(self, &[412])
    }

    fn write_to(&self, data: &DataType, name: &str, summary: String) -> Described {
        self.write(Described::new(format!("{}.{name}", data.name), &data.name, summary, false))
    }

    fn write(&self, operation: Described) -> Described {
        let help = "A request that is repeated with its key gets the first one's outcome";
        operation.taking([in_header("Idempotency-Key", help)]).failing(self, &[400, 403, 404, 409])
    }
}

fn out_of_sight() -> Reply {
    Reply::empty("The row was written, and the caller may not see it").with(Header::Job)
}
