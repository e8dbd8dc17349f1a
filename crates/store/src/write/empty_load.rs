//! On PostgreSQL, checking a foreign key row by row costs more than storing the rows. A load into
//! empty tables drops their foreign keys, and validates each in one pass before it commits.

use std::collections::BTreeSet;

use gristmill_proto::Result;
use gristmill_query::Dialect;
use gristmill_query::sql::LinkTable;
use gristmill_spec_compiler::{Kind, Model, TypeId, Value};

use crate::Transaction;

const FOREIGN_KEYS: &str = "\
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname), \
           format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid)) \
    FROM pg_constraint WHERE contype = 'f' AND conrelid = to_regclass(quote_ident($1))";

impl Transaction {
    /// Does nothing unless the tables of `types`, and all that they refer to, are empty and can
    /// be locked at once. Their readers then wait until the commit.
    pub async fn defer_foreign_keys_if_empty(
        &mut self,
        model: &Model,
        types: &[TypeId],
    ) -> Result<()> {
        if self.dialect != Dialect::Postgres {
            return Ok(());
        }
        let (mut filled, mut involved) = (BTreeSet::new(), BTreeSet::new());
        for data in types.iter().flat_map(|&data| model.chain(data)).map(|data| &model[data]) {
            filled.insert(data.table.clone());
            filled.extend(
                data.fields
                    .iter()
                    .filter(|field| field.is_many())
                    .map(|field| LinkTable::of(model, field).name),
            );
            involved.extend(
                data.fields
                    .iter()
                    .filter_map(|field| field.field_type.target())
                    .map(|target| model[target].table.clone()),
            );
        }
        involved.extend(filled.iter().cloned());
        if !self.are_empty(&involved).await? {
            return Ok(());
        }

        // Someone may be reading, or the user may not own the tables. The plain way works then.
        self.connection.run("SAVEPOINT empty_load").await?;
        match self.drop_foreign_keys(&filled, &involved).await {
            Ok(restore) if !restore.is_empty() => self.before_commit.extend(restore),
            _ => self.connection.run("ROLLBACK TO SAVEPOINT empty_load").await?,
        }
        self.connection.run("RELEASE SAVEPOINT empty_load").await
    }

    async fn are_empty(&mut self, tables: &BTreeSet<String>) -> Result<bool> {
        for table in tables {
            if !self.is_empty(table).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Returns the statements that put them back.
    async fn drop_foreign_keys(
        &mut self,
        filled: &BTreeSet<String>,
        involved: &BTreeSet<String>,
    ) -> Result<Vec<String>> {
        let tables: Vec<String> = involved.iter().map(|table| self.dialect.quote(table)).collect();
        self.connection.run(&format!("LOCK TABLE {} NOWAIT", tables.join(", "))).await?;
        let mut restore = Vec::new();
        if self.are_empty(involved).await? {
            for table in filled {
                for row in self
                    .connection
                    .query(FOREIGN_KEYS, &[&Value::Text(table.clone())], &[Kind::Text; 2])
                    .await?
                {
                    self.connection.run(&row[0].to_string()).await?;
                    restore.push(row[1].to_string());
                }
            }
        }
        Ok(restore)
    }
}
