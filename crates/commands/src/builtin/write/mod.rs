//! `write`: makes a list of changes to any types, all or none. The data API's writes run as this.
//!
//! It sees the model as the data API does, so no error names a type or field that is hidden there.

mod change;
mod given;
mod relate;
mod save;
mod stored;

use std::collections::BTreeSet;

use gristmill_access::{Surface, View};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Policy, visible_fields};
use gristmill_spec_compiler::{DataType, Model, Operation};
use gristmill_store::{JobResult, Transaction, Violation};
use serde_json::{Value as Json, json};

use self::change::Change;
use crate::options::Options;
use crate::session::denied;
use crate::tree::{Command, Effect, Parameter, Permission, Secrecy, Shape, handler};
use crate::{Report, Session};

const CHANGES: &str = "changes";

pub(super) fn describe(model: Option<&Model>) -> Command {
    let fields = model.iter().flat_map(|model| &model.types).flat_map(|data| &data.fields);
    let secrecy = match model {
        Some(_) => Secrecy::Members(
            fields.filter(|field| field.encrypted).map(|field| field.name.clone()).collect(),
        ),
        None => Secrecy::Whole,
    };
    let help = r#"A JSON list, such as [{"op": "save", "type": "station", "row": {"number": "1"}}]; `op` is save, update, merge or remove"#;
    Command {
        parameters: vec![
            Parameter::positional(CHANGES, Shape::One, "CHANGES", help).required().secret(secrecy),
        ],
        // What comes through the data API is data.
        handling: gristmill_spec_compiler::Handling { is_literal: true, ..Default::default() },
        ..Command::new(
            &["write"],
            "Make a list of changes to rows, all or none",
            Permission::SignedIn,
            Effect::Changes,
            handler!(run),
        )
    }
}

/// What became of one row.
#[derive(Clone, Copy)]
struct Written {
    id: i64,
    outcome: &'static str,
}

struct Writer<'w> {
    view: View<'w>,
    transaction: &'w mut Transaction,
}

async fn run(session: &Session, options: &Options) -> Result<()> {
    let (model, database) = session.prepared().await?;
    let (job, view) = (session.job().await?, session.caller.view(model, Surface::DataApi));
    let changes =
        Change::read_all(view, options.text(CHANGES).unwrap_or_default(), &session.settings().api)?;
    let mut types = BTreeSet::new();
    changes.iter().for_each(|change| change.add_written_types(&mut types));

    let types = Vec::from_iter(types);
    let mut transaction = session
        .unless_cancelled(database.begin(model, &types, job))
        .await
        .map_err(without_names)?;
    let mut writer = Writer { view, transaction: &mut transaction };
    let written = match session.unless_cancelled(writer.apply(changes)).await {
        Ok(written) => written,
        Err(error) => return Err(without_names(transaction.abandon(error).await)),
    };
    let count = |outcome| (outcome, written.iter().filter(|each| each.outcome == outcome).count());
    let result = JobResult {
        exit_status: 0,
        value: ["created", "updated", "unchanged", "removed"].map(count).into_iter().collect(),
    };
    transaction.commit_job(job, Some(&result)).await.map_err(without_names)?;

    let results: Vec<Json> =
        written.iter().map(|each| json!({"id": each.id, "outcome": each.outcome})).collect();
    session
        .output
        .report(Report::new(
            json!({"job": job.id(), "results": results}),
            &["id", "outcome"],
            &results,
        ))
        .await;
    session.conclude(result);
    Ok(())
}

impl<'w> Writer<'w> {
    async fn apply(&mut self, changes: Vec<Change<'w>>) -> Result<Vec<Written>> {
        let (mut written, mut saves) = (Vec::with_capacity(changes.len()), Vec::new());
        for change in changes {
            match change {
                Change::Save(row) => saves.push(row),
                Change::Stored(change) => {
                    written.extend(self.save(std::mem::take(&mut saves)).await?);
                    written.push(self.change_stored(change).await?);
                }
            }
        }
        written.extend(self.save(saves).await?);
        Ok(written)
    }
}

fn check_allowed(view: View, data: &DataType, operation: Operation) -> Result<()> {
    if !data.allows(operation) {
        let verb = match operation {
            Operation::Create => "created",
            Operation::Destroy => "removed",
            _ => "changed",
        };
        let cause = format!("{} cannot be {verb} through the API", data.plural_label);
        return Err(Error::new(
            Code::MethodNotAllowed,
            cause,
            "the type's `disable_ops` forbids it",
        ));
    }
    if view.may_write(data) {
        Ok(())
    } else {
        Err(denied(format!("you may not edit {}", data.plural_label)))
    }
}

/// `place` is the row's, in the changes.
fn invalid(view: View, data: &DataType, place: &str, violation: &Violation) -> Error {
    const HINT: &str = "the data API's `/-/docs/` lists the fields and what each accepts";
    let is_visible = |name| {
        visible_fields(view.model, &view, data.id)
            .any(|field| field.name == name || field.column() == name)
    };
    if violation.field.is_empty() || !violation.field.split(", ").all(is_visible) {
        let why = if violation.field.is_empty() {
            &violation.reason
        } else {
            "it breaks one of the type's rules"
        };
        let cause = format!("cannot save the {}: {why}", data.label);
        return Error::new(Code::RowInvalid, cause, HINT).at_pointer(place);
    }
    // A unique rule names the type that declares it, which may be one that this extends.
    let hidden = view
        .model
        .chain(data.id)
        .into_iter()
        .map(|id| &view.model[id])
        .filter(|base| !view.shows_type(base));
    let reason = hidden.fold(violation.reason.clone(), |reason, base| {
        reason.replace(&format!("another {} has", base.label), "another row has")
    });
    let cause =
        format!("cannot save the {}: {}", data.label, Violation { reason, ..violation.clone() });
    let place = if violation.field.contains(", ") {
        place.to_owned()
    } else {
        within(place, &violation.field)
    };
    Error::new(Code::RowInvalid, cause, HINT).at_field(&violation.field).at_pointer(place)
}

/// A JSON Pointer, one step further.
fn within(place: &str, name: impl ToString) -> String {
    format!("{place}/{}", name.to_string().replace('~', "~0").replace('/', "~1"))
}

/// The store's words for these name tables, columns and values.
fn without_names(error: Error) -> Error {
    const OTHER_ROW: &str = "read the rows again, and change or remove the other row first";
    let (cause, hint) = match error.code {
        Code::RowInUse if error.pointer.is_none() => {
            ("the change would leave a relation without its target", OTHER_ROW)
        }
        Code::RowConflict => ("the change would make two rows the same", OTHER_ROW),
        Code::DatabaseBusy => (
            "another job is writing, so nothing was written",
            "try again shortly, or raise the server's `write_wait`",
        ),
        _ => return error,
    };
    Error::new(error.code, cause, hint)
}
