//! `save`: creates or changes one row, by the same rules as an import.

mod relations;
mod values;

use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Filter, Operand, Request};
use gristmill_spec_compiler::{DataType, Field, FieldType, Operation, TextFormat, Value};
use gristmill_store::{
    Draft, IdSet, JobResult, Outcome, SetChange, Transaction, Upsert, Violation,
};
use serde_json::json;

pub(crate) use self::values::check_fields;
use super::hidden::{has_groups, hidden_members};
use super::{Changed, Resource};
use crate::Event;
use crate::output::MASK;
use crate::session::denied;

/// What the caller sets.
#[derive(Default)]
struct Given<'m> {
    values: Vec<(&'m Field, Value)>,
    sets: Vec<(&'m Field, SetChange)>,
    /// Entries within JSON fields, each a path and a value.
    entries: Vec<(&'m Field, Vec<String>, String)>,
}

impl<'m> Given<'m> {
    fn value(&self, name: &str) -> Option<&Value> {
        self.values.iter().find(|(field, _)| field.name == name).map(|(_, value)| value)
    }
}

fn with_id(id: i64) -> Request {
    Request { filters: vec![Filter::term("id", id.to_string())], ..Request::default() }
}

impl<'r> Resource<'r> {
    pub(super) async fn save(&self, transaction: &mut Transaction) -> Result<Changed> {
        let data = self.data;
        let mut given = self.read_given(transaction).await?;
        let stored = self.find_stored(transaction, &given).await?;
        match (stored, self.key()) {
            (Some(id), _) => given.values.push((data.known_field("id"), Value::Integer(id))),
            (None, Some(key)) if data.key == "id" => return Err(self.not_found(data, key)),
            (None, Some(key)) => {
                let value = self.read_value(transaction, data.key_field(), key).await?;
                match given.value(&data.key) {
                    None => given.values.push((data.key_field(), value)),
                    // Only a stored row can be given a new key.
                    Some(new) if *new != value => return Err(self.not_found(data, key)),
                    Some(_) => {}
                }
            }
            (None, None)
                if given.values.is_empty() && given.sets.is_empty() && given.entries.is_empty() =>
            {
                return Err(Error::new(
                    Code::Usage,
                    "there is nothing to save",
                    "give a key or FIELD=VALUE; `--help` lists the fields",
                ));
            }
            (None, None) => {}
        }
        self.merge_entries(transaction, &mut given, stored).await?;
        if let Some(id) = stored {
            for (field, change) in given.sets.iter_mut().filter(|(_, change)| change.replace) {
                change.add.extend(
                    hidden_members(self.session.view(self.model), transaction, data.id, field, id)
                        .await?,
                );
            }
        }

        let fields: Vec<&Field> = given
            .values
            .iter()
            .map(|(field, _)| *field)
            .chain(given.sets.iter().map(|(field, _)| *field))
            .collect();
        let mut upsert = Upsert::new(self.model, data.id, &fields)?;
        upsert.return_ids();
        let mut draft = upsert.draft();
        given.values.into_iter().for_each(|(field, value)| {
            draft.values[upsert.slot(field).unwrap_or_default()] = value
        });
        given.sets.into_iter().for_each(|(field, change)| {
            draft.sets[upsert.slot(field).unwrap_or_default()] = change
        });
        upsert.prepare(&mut draft).map_err(|violation| self.invalid(&violation))?;
        let drafts = [draft];
        self.check_is_shown(transaction, &upsert, &drafts).await?;
        let outcome = upsert.write(transaction, &drafts, &IdSet::default()).await?.remove(0);
        let verdict = match &outcome {
            Outcome::Rejected(violation) => return Err(self.invalid(violation)),
            Outcome::Created(_) if !data.allows(Operation::Create) => {
                let cause = format!("the spec does not allow creating {}", data.plural_label);
                return Err(Error::new(
                    Code::NotSupported,
                    cause,
                    "take `create` out of the type's `disable_ops`",
                ));
            }
            Outcome::Created(_) => "created",
            Outcome::Updated(_) => "updated",
            Outcome::Unchanged(_) => "unchanged",
        };

        let id = outcome.id().unwrap_or_default();
        Ok(Changed {
            result: JobResult { exit_status: 0, value: json!({"id": id, "outcome": verdict}) },
            message: format!("{} {verdict}", data.label),
            event: self.saved_row(transaction, id).await?,
        })
    }

    /// The row's identity may be that of a row which groups hide from the caller.
    async fn check_is_shown(
        &self,
        transaction: &mut Transaction,
        upsert: &Upsert<'_>,
        drafts: &[Draft],
    ) -> Result<()> {
        if !has_groups(self.model, self.data.id) {
            return Ok(());
        }
        let Some(id) = upsert.stored_ids(transaction, drafts).await?.pop().flatten() else {
            return Ok(());
        };
        self.check_row_is_shown(transaction, self.data, id).await
    }

    async fn check_row_is_shown(
        &self,
        transaction: &mut Transaction,
        data: &DataType,
        id: i64,
    ) -> Result<()> {
        if transaction.ids(&self.plan(data.id, &with_id(id))?).await?.is_empty() {
            return Err(denied(format!(
                "that {} belongs to groups that you are not in",
                data.label
            )));
        }
        Ok(())
    }

    /// The job's record keeps this, so encrypted fields are masked. A caller who has just given
    /// the row to other groups gets only its id.
    async fn saved_row(&self, transaction: &mut Transaction, id: i64) -> Result<Event> {
        let plan = self.plan(self.data.id, &with_id(id))?;
        let (mut columns, mut row) = (
            plan.columns().to_vec(),
            transaction.fetch(&plan).await?.pop().unwrap_or(vec![Value::Integer(id)]),
        );
        columns.truncate(row.len());
        for (column, value) in columns
            .iter_mut()
            .zip(&mut row)
            .filter(|(column, value)| column.sealed.is_some() && !value.is_null())
        {
            column.field_type = FieldType::Text { max_length: None, format: TextFormat::Plain };
            *value = Value::Text(MASK.to_owned());
        }
        Ok(Event::Record { columns, row })
    }

    /// By key within the scope; where that finds several, by the rest of the identity too. With no
    /// key, it is the row that an import of the same values would mean.
    async fn find_stored(
        &self,
        transaction: &mut Transaction,
        given: &Given<'_>,
    ) -> Result<Option<i64>> {
        let data = self.data;
        let term = |name: &String, value: &Value| {
            let operand = match value {
                Value::Null => Operand::Null,
                value => Operand::Text(value.to_string()),
            };
            Filter::Term { name: format!("{}.exact", data.known_field(name).column()), operand }
        };
        let equal = |name: &String| Some(term(name, given.value(name)?));
        let has_identity = !data.identity.is_empty()
            && data.identity.iter().all(|name| given.value(name).is_some());
        let key =
            self.key().map(str::to_owned).or_else(|| given.value(&data.key).map(Value::to_string));
        let mut request = self.by_key(data, key.as_deref().unwrap_or_default(), None);
        request.filters.extend(data.scope.iter().filter_map(equal));
        match (self.key(), equal(&data.key)) {
            (Some(_), _) => {}
            (None, Some(filter)) if !has_identity => request.filters[0] = filter,
            (None, _) if data.identity.is_empty() => return Ok(None),
            // As in an import, a part that is not given counts as its default.
            (None, _) => {
                let part = |name: &String| {
                    let field = data.known_field(name);
                    let value =
                        given.value(name).filter(|value| field.nullable || !value.is_null());
                    term(name, value.or(field.default.as_ref()).unwrap_or(&Value::Null))
                };
                request.filters = data.identity.iter().map(part).collect();
            }
        }
        let mut ids = transaction.ids(&self.plan(data.id, &request)?).await?;
        if ids.len() > 1 {
            request
                .filters
                .extend(data.identity.iter().filter(|name| **name != data.key).filter_map(equal));
            ids = transaction.ids(&self.plan(data.id, &request)?).await?;
        }
        if ids.len() > 1 {
            Err(self.ambiguous(data, &key.unwrap_or_default()))
        } else {
            Ok(ids.iter().next())
        }
    }

    fn invalid(&self, violation: &Violation) -> Error {
        let cause = format!("cannot save the {}: {violation}", self.data.label);
        Error::new(Code::RowInvalid, cause, "`--help` lists the fields and what each accepts")
            .at_field(&violation.field)
    }
}
