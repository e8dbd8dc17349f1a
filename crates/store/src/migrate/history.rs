//! The record of each model that was applied, and the fence that keeps writers to the last.

use std::sync::{Arc, PoisonError};

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Kind, Model, TypeId, Value};
use serde::{Deserialize, Serialize};

use super::journal::{APPLIED, SWITCHING};
use crate::Database;
use crate::driver::Connection;
use crate::schema::{Schema, type_table};
use crate::system::MODEL_TABLE;

/// What a migration did, as its history shows it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    pub user: String,
    pub changes: Vec<String>,
    /// The backup that holds what it dropped.
    pub backup: Option<String>,
}

pub struct PastMigration {
    pub recorded: String,
    /// `None` for a restore, which replaces the jobs.
    pub job: Option<i64>,
    pub summary: Summary,
}

pub(crate) struct Record {
    pub schema: Schema,
    pub summary: Summary,
}

impl Record {
    pub fn to_values(&self) -> Result<[Value; 2]> {
        let text =
            |json: serde_json::Result<String>| json.map(Value::Text).map_err(Error::internal);
        Ok([
            text(serde_json::to_string(&self.schema))?,
            text(serde_json::to_string(&self.summary))?,
        ])
    }
}

impl Database {
    /// The oldest first.
    pub async fn migrations(&self) -> Result<Vec<PastMigration>> {
        let sql = format!(
            "SELECT recorded, job, summary FROM {MODEL_TABLE} WHERE work IS NULL ORDER BY recorded, id"
        );
        let rows = self
            .connection()
            .await?
            .query(&sql, &[], &[Kind::DateTime, Kind::Integer, Kind::Text])
            .await?;
        let past = |row: &crate::Row| PastMigration {
            recorded: row[0].to_string(),
            job: row[1].as_integer().filter(|job| *job > 0),
            summary: serde_json::from_str(&row[2].to_string()).unwrap_or_default(),
        };
        Ok(rows.iter().map(past).collect())
    }

    /// The names of the modules that have shaped a table.
    pub async fn modules_with_tables(&self) -> Result<Vec<String>> {
        let schema = self.applied_schema().await?;
        let mut names: Vec<String> =
            schema.tables.iter().flat_map(|table| table.shaped_by.clone()).collect();
        names.sort_unstable();
        names.dedup();
        Ok(names)
    }

    pub async fn has_encrypted_fields(&self) -> Result<bool> {
        let schema = self.applied_schema().await?;
        Ok(schema
            .tables
            .iter()
            .flat_map(|table| &table.columns)
            .any(|column| column.plain.is_some()))
    }

    /// After one by another process, no statement that was prepared before it is used again.
    pub async fn notice_migrations(&self) -> Result<()> {
        self.applied_schema().await.map(drop)
    }

    pub(crate) async fn applied_schema(&self) -> Result<Arc<Schema>> {
        let mut connection = self.connection().await?;
        let (schema, _) = self.schema_on(&mut connection).await?;
        connection.release();
        Ok(schema)
    }

    /// The last that was applied, and whether the tables are now between it and the next.
    pub(crate) async fn schema_on(
        &self,
        connection: &mut Connection,
    ) -> Result<(Arc<Schema>, bool)> {
        let sql = format!(
            "SELECT id, state FROM {MODEL_TABLE} WHERE state IN ('{APPLIED}', '{SWITCHING}') ORDER BY id DESC LIMIT 2"
        );
        let rows = connection.query(&sql, &[], &[Kind::Integer, Kind::Text]).await?;
        let is_switching = rows.first().is_some_and(|row| row[1].to_string() == SWITCHING);
        let Some(id) = rows.get(usize::from(is_switching)).and_then(|row| row[0].as_integer())
        else {
            return Ok((Arc::default(), is_switching));
        };
        let known = || self.0.applied.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, schema)) = known().as_ref().filter(|(last, _)| *last == id) {
            return Ok((Arc::clone(schema), is_switching));
        }
        let json = connection
            .query(&format!("SELECT model FROM {MODEL_TABLE} WHERE id = {id}"), &[], &[Kind::Text])
            .await?
            .concat();
        let schema: Schema = serde_json::from_str(
            &json.first().map(Value::to_string).unwrap_or_default(),
        )
        .map_err(|error| {
            let cause = format!("the model recorded in {MODEL_TABLE} cannot be read: {error}");
            Error::new(Code::DatabaseFailed, cause, "restore a backup into a new database")
        })?;
        let schema = Arc::new(schema);
        if known().replace((id, Arc::clone(&schema))).is_some() {
            self.0.rows.renew();
        }
        Ok((schema, is_switching))
    }

    /// Refuses a writer whose model the tables have left behind. It holds the locks that a migration needs.
    pub(crate) async fn check_fit(
        &self,
        connection: &mut Connection,
        model: &Model,
        types: &[TypeId],
    ) -> Result<()> {
        let (schema, is_switching) = self.schema_on(connection).await?;
        if is_switching {
            return Err(unfinished());
        }
        for data in types.iter().flat_map(|&data| model.chain(data)).map(|data| &model[data]) {
            let (own, stored) = (type_table(model, data), schema.table(&data.table));
            let holds = |column: &crate::schema::Column| {
                stored
                    .and_then(|stored| stored.column(&column.name))
                    .is_some_and(|stored| stored.holds(column))
            };
            if !own.columns.iter().all(holds) {
                let cause = format!(
                    "the table of `{}` has been migrated since this began, so nothing was written",
                    data.name
                );
                return Err(Error::new(
                    Code::SchemaChanged,
                    cause,
                    "run it again, with the specs as they now are",
                ));
            }
        }
        Ok(())
    }
}

pub(crate) fn unfinished() -> Error {
    let hint = "try again; if its process has died, `gristmill migrate` finishes it";
    Error::new(Code::SchemaChanged, "a migration is under way", hint)
}
