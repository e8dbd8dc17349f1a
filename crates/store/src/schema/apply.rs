//! Applies a migration, and records the model that the database then holds.
//!
//! SQLite and PostgreSQL do it in one transaction. MySQL commits each statement, so there the
//! intent is recorded first, and whoever next finds it unfinished takes back what it had added.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::{Kind, Model, Value};

use super::{Migration, Schema, mysql};
use crate::driver::Connection;
use crate::system::{MODEL_TABLE, has_column, has_table, now};
use crate::{Database, RunningJob, Transaction};

const APPLIED: &str = "applied";
const PENDING: &str = "pending";

impl Database {
    /// Changes nothing.
    pub async fn plan_migration(&self, model: &Model) -> Result<Migration> {
        Ok(Migration::to_model(self.0.engine, &self.applied_schema().await?, model))
    }

    pub(crate) async fn applied_schema(&self) -> Result<Schema> {
        Ok(recorded(&mut self.connection().await?, APPLIED).await?.unwrap_or_default())
    }

    /// Plans afresh under a lock, so of several processes one migrates and the rest find it done.
    pub async fn migrate(&self, model: &Model, job: &RunningJob) -> Result<Migration> {
        let mut transaction = Transaction::for_schema(self, &self.0.rows).await?;
        match self.migrate_locked(&mut transaction, model, job).await {
            Ok(migration) => transaction.commit_job(job, None).await.map(|()| migration),
            Err(error) => Err(transaction.abandon(error).await),
        }
    }

    async fn migrate_locked(
        &self,
        transaction: &mut Transaction,
        model: &Model,
        job: &RunningJob,
    ) -> Result<Migration> {
        let (connection, dialect) = (&mut transaction.connection, self.dialect());
        let applied = recorded(connection, APPLIED).await?.unwrap_or_default();
        self.take_back_unfinished(connection, &applied).await?;
        let migration = Migration::to_model(self.0.engine, &applied, model);
        migration.check()?;
        if migration.changes.is_empty() {
            return Ok(migration);
        }
        for change in &migration.changes {
            let (is_taken, what) = match &change.column {
                Some(column) => (
                    has_column(connection, dialect, &change.table, column).await?,
                    format!("column {}.{column}", change.table),
                ),
                None => (
                    has_table(connection, dialect, &change.table).await?,
                    format!("table {}", change.table),
                ),
            };
            if is_taken {
                let cause = format!("the {what} exists, and Gristmill did not make it");
                return Err(Error::new(
                    Code::TableTaken,
                    cause,
                    "rename it in the database or in the spec, or use another database",
                ));
            }
        }

        let json = Value::Text(serde_json::to_string(&migration.schema).map_err(Error::internal)?);
        let placeholders =
            (1..=3).map(|position| dialect.placeholder(position)).collect::<Vec<_>>().join(", ");
        let record = format!(
            "INSERT INTO {MODEL_TABLE} (state, model, job, recorded) VALUES ('{PENDING}', {placeholders})"
        );
        connection.execute(&record, &[&json, &Value::Integer(job.id()), &now()]).await?;
        if dialect == Dialect::MySql {
            // MySQL asks for a privilege, and only a very wide table needs it.
            let _ = connection.run(mysql::ALLOW_WIDE_TABLES).await;
        }
        let structure = migration.changes.iter().flat_map(|change| &change.ddl.structure);
        let statements: Vec<&String> = structure
            .chain(migration.changes.iter().flat_map(|change| &change.ddl.constraints))
            .collect();
        for sql in statements {
            if let Err(error) = connection.run(sql).await {
                // If this fails too, the record stays, and the next migration tries again.
                let _ = self.take_back_unfinished(connection, &applied).await;
                return Err(error);
            }
        }
        connection
            .run(&format!("UPDATE {MODEL_TABLE} SET state = '{APPLIED}' WHERE state = '{PENDING}'"))
            .await?;
        Ok(migration)
    }

    async fn take_back_unfinished(
        &self,
        connection: &mut Connection,
        applied: &Schema,
    ) -> Result<()> {
        if self.dialect() != Dialect::MySql {
            return Ok(());
        }
        let Some(pending) = recorded(connection, PENDING).await? else { return Ok(()) };
        let unfinished = Migration::between(self.0.engine, applied, &pending);
        let mut new_tables = Vec::new();
        for change in unfinished.changes.iter().rev() {
            let table = Dialect::MySql.quote(&change.table);
            match (&change.column, pending.table(&change.table)) {
                (Some(column), Some(definition)) => {
                    let names = [&Value::Text(change.table.clone()), &Value::Text(column.clone())];
                    let made =
                        connection.query(mysql::INDEXES_OF_COLUMN, &names, &[Kind::Text]).await?;
                    let made: Vec<String> = made.iter().map(|row| row[0].to_string()).collect();
                    for sql in mysql::drop_column(definition, column, &change.indexes, &made) {
                        // What was never added cannot be dropped. Anything that stays is reported as taken.
                        let _ = connection.run(&sql).await;
                    }
                }
                // Gristmill has stored no row there, so a table with rows is someone else's.
                _ if has_table(connection, Dialect::MySql, &change.table).await?
                    && connection
                        .query(&format!("SELECT 1 FROM {table} LIMIT 1"), &[], &[])
                        .await?
                        .is_empty() =>
                {
                    new_tables.push(table);
                }
                _ => {}
            }
        }
        if !new_tables.is_empty() {
            connection.run("SET foreign_key_checks = 0").await?;
            let dropped = connection.run(&format!("DROP TABLE {}", new_tables.join(", "))).await;
            connection.run("SET foreign_key_checks = 1").await.and(dropped)?;
        }
        connection.run(&format!("DELETE FROM {MODEL_TABLE} WHERE state = '{PENDING}'")).await
    }
}

impl Migration {
    /// Fails when the specs differ from the database in a way that cannot be applied.
    pub fn check(&self) -> Result<()> {
        if self.refused.is_empty() {
            return Ok(());
        }
        let list: String =
            self.refused.iter().map(|difference| format!("\n  - {difference}")).collect();
        Err(Error::new(
            Code::MigrationRefused,
            format!("the specs no longer fit the stored tables, and nothing was changed:{list}"),
            "only new types and new optional fields can be applied; undo the other edits, or import into a new database",
        ))
    }
}

async fn recorded(connection: &mut Connection, state: &str) -> Result<Option<Schema>> {
    let sql =
        format!("SELECT model FROM {MODEL_TABLE} WHERE state = '{state}' ORDER BY id DESC LIMIT 1");
    let rows = connection.query(&sql, &[], &[Kind::Text]).await?;
    let read = |json: &Value| {
        serde_json::from_str(&json.to_string()).map_err(|error| {
            let cause = format!("the model recorded in {MODEL_TABLE} cannot be read: {error}");
            Error::new(Code::DatabaseFailed, cause, "restore that table from a backup")
        })
    };
    rows.first().map(|row| read(&row[0])).transpose()
}
