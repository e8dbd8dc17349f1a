//! Duties: work of which one job runs at a time, such as a trigger's or an agent's.

use gristmill_proto::{Code, Result};
use gristmill_spec_compiler::Kind::{Integer, Text};
use gristmill_spec_compiler::Value;

use super::sql::{Cells, optional_integer, text};
use super::{NewJob, submit};
use crate::Database;

impl Database {
    /// Each with its last job.
    pub async fn duties(&self) -> Result<Vec<(String, i64)>> {
        let sql = "SELECT name, job FROM gristmill_duty WHERE job IS NOT NULL";
        let rows = self.ask(sql, &[], &[Text, Integer]).await?.into_iter().map(Cells::of);
        Ok(rows.map(|mut cells| (cells.text(), cells.integer())).collect())
    }

    /// Queues the duty's next job, unless its last is no longer `last` or the job's retry key is
    /// taken. So a deposed leader does no harm.
    pub async fn take_turn(
        &self,
        name: &str,
        last: Option<i64>,
        job: &NewJob,
    ) -> Result<Option<i64>> {
        let (mut desk, key) = (self.desk_transaction().await?, [text(name)]);
        desk.insert_if_absent("INSERT INTO gristmill_duty (name) VALUES (?)", "name", &key).await?;
        let sql = "SELECT job FROM gristmill_duty WHERE name = ? FOR UPDATE";
        if desk.query(sql, &key, &[Integer]).await? != [[optional_integer(last)]] {
            return desk.commit().await.map(|()| None);
        }
        let id = match submit::insert(&mut desk, job).await {
            Err(error) if error.code == Code::RowConflict => return Ok(None),
            inserted => inserted?,
        };
        desk.change(
            "UPDATE gristmill_duty SET job = ? WHERE name = ?",
            &[Value::Integer(id), text(name)],
        )
        .await?;
        desk.commit().await.map(|()| Some(id))
    }

    /// Unless it has had another job since.
    pub async fn forget_duty(&self, name: &str, last: i64) -> Result<()> {
        let sql = "DELETE FROM gristmill_duty WHERE name = ? AND job = ?";
        self.tell(sql, &[text(name), Value::Integer(last)]).await.map(drop)
    }
}
