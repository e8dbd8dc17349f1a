//! Finds the rows that `save` is told to relate to.

use gristmill_proto::{Error, Result};
use gristmill_query::Filter;
use gristmill_spec_compiler::{DataType, Field, Value};
use gristmill_store::{Outcome, Search, SetChange, Transaction, Violation};

use crate::resource::Resource;

impl Resource<'_> {
    fn target(&self, field: &Field) -> &DataType {
        &self.model[field.field_type.target().unwrap_or(field.owner)]
    }

    pub(super) async fn target_by_key(
        &self,
        transaction: &mut Transaction,
        field: &Field,
        key: &str,
        may_create: bool,
    ) -> Result<i64> {
        let target = self.target(field);
        let ids =
            transaction.ids(&self.plan(target.id, &self.by_key(target, key, Some(field)))?).await?;
        match ids.iter().next() {
            Some(_) if ids.len() > 1 => Err(self.ambiguous(target, key)),
            Some(id) => Ok(id),
            None if may_create && target.auto_create && target.key != "id" => {
                self.create_target(transaction, field, key).await
            }
            None => Err(self.not_found(target, key).at_field(&field.name)),
        }
    }

    async fn create_target(
        &self,
        transaction: &mut Transaction,
        field: &Field,
        key: &str,
    ) -> Result<i64> {
        let target = self.target(field);
        let refuse = |why: String| {
            self.invalid(&Violation::new(
                &field.name,
                key,
                format!("no such {} can be created ({why})", target.label),
            ))
        };
        let value = target.key_field().read(key).map_err(refuse)?;
        let search = Search::by_fields(self.model, target.id, &[target.key_field()], Vec::new());
        match transaction.create_missing(&search, &[&[value]]).await?.remove(0) {
            Outcome::Rejected(violation) => Err(refuse(violation.to_string())),
            outcome => {
                let id = outcome.id().ok_or_else(|| Error::internal("a created row has no id"))?;
                // It may have seemed missing only because it is hidden.
                self.check_row_is_shown(transaction, target, id).await.map(|()| id)
            }
        }
    }

    pub(super) async fn target_by_id(
        &self,
        transaction: &mut Transaction,
        field: &Field,
        id: &str,
    ) -> Result<Value> {
        let target = self.target(field);
        let mut request = self.by_key(target, "", None);
        request.filters = vec![Filter::term("id.exact", id)];
        let found = transaction.ids(&self.plan(target.id, &request)?).await?.iter().next();
        found.map(Value::Integer).ok_or_else(|| {
            self.invalid(&Violation::new(
                &field.column(),
                id,
                format!("the id of no {}", target.label),
            ))
        })
    }

    /// Plain keys replace the set, `+key` adds and `-key` removes. No keys clear it.
    pub(super) async fn read_set(
        &self,
        transaction: &mut Transaction,
        field: &Field,
        keys: &[String],
    ) -> Result<SetChange> {
        let mut change = SetChange { replace: keys.is_empty(), ..SetChange::default() };
        for key in keys {
            match (key.strip_prefix('+'), key.strip_prefix(['-', '~'])) {
                (Some(key), _) => {
                    change.add.push(self.target_by_key(transaction, field, key, true).await?)
                }
                (_, Some(key)) => {
                    change.remove.push(self.target_by_key(transaction, field, key, false).await?)
                }
                _ => {
                    change.replace = true;
                    change.add.push(self.target_by_key(transaction, field, key, true).await?);
                }
            }
        }
        Ok(change)
    }
}
