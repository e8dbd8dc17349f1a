//! Keeps the ledger bounded, a few rows at a time so that no job waits for it.

use std::collections::HashSet;
use std::time::Duration;

use gristmill_proto::Result;
use gristmill_spec_compiler::Kind::{Integer, Text};
use gristmill_spec_compiler::Value;

use super::sql::{Cells, integers, listed};
use crate::schema::JOB_COLUMN;
use crate::system::COMMIT_TABLE;
use crate::{Database, IdSet};

const JOBS_AT_ONCE: usize = 500;

/// How many jobs lost their messages, and how many their whole record.
#[derive(Debug, Clone, Copy, Default)]
pub struct Pruned {
    pub messages: u64,
    pub records: u64,
}

impl Database {
    /// A job that ended more than `messages` ago loses them and its payload. After `records` it
    /// goes altogether, unless it has a result, or a row, a schedule or a job that stays refers to it.
    pub async fn prune_jobs(&self, messages: Duration, records: Duration) -> Result<Pruned> {
        self.prune_locks().await?;
        self.prune_posts(messages).await?;
        self.prune_events(records).await?;
        let (now, mut pruned, mut after) = (chrono::Utc::now(), Pruned::default(), 0);
        let has_details = "(messages > 0 OR payload IS NOT NULL)";
        while let Some(ids) =
            self.ended_before(now - messages.min(records), has_details, &mut after).await?
        {
            pruned.messages += ids.len() as u64;
            let (ids, mut desk) = (listed(ids), self.desk_transaction().await?);
            let sql =
                format!("UPDATE gristmill_job SET messages = 0, payload = NULL WHERE id IN {ids}");
            desk.change(&sql, &[]).await?;
            for table in ["message", "parcel", "dependency"] {
                desk.change(&format!("DELETE FROM gristmill_{table} WHERE job IN {ids}"), &[])
                    .await?;
            }
            desk.commit().await?;
        }

        let is_unneeded = "NOT EXISTS (SELECT 1 FROM gristmill_job part WHERE part.parent = j.id) \
            AND NOT EXISTS (SELECT 1 FROM gristmill_job whole WHERE whole.id = j.parent AND whole.finished IS NULL) \
            AND NOT EXISTS (SELECT 1 FROM gristmill_run r WHERE r.job = j.id AND r.outputs IS NOT NULL)";
        let (mut referred_to, mut after) = (None, 0);
        while let Some(mut ids) = self.ended_before(now - records, is_unneeded, &mut after).await? {
            let kept = match &referred_to {
                Some(kept) => kept,
                None => &*referred_to.insert(self.jobs_referred_to().await?),
            };
            ids.retain(|&id| !kept.contains(id));
            let ids = listed(ids);
            let mut rows = self.connection().await?;
            rows.run(&format!("DELETE FROM {COMMIT_TABLE} WHERE job IN {ids}")).await?;
            drop(rows);
            self.forget_runs(&ids).await?;
            pruned.records +=
                self.tell(&format!("DELETE FROM gristmill_job WHERE id IN {ids}"), &[]).await?;
        }

        let cutoff = [Value::Integer((now - records).timestamp_millis())];
        self.tell("DELETE FROM gristmill_firing WHERE last_due < ?", &cutoff).await?;
        self.tell("DELETE FROM gristmill_process WHERE deadline < NOW_MS - 3600000", &[]).await?;
        Ok(pruned)
    }

    /// The hashes of the files that jobs still need.
    pub async fn parcels_in_use(&self) -> Result<HashSet<String>> {
        let rows = self.ask("SELECT DISTINCT hash FROM gristmill_parcel", &[], &[Text]).await?;
        Ok(rows.into_iter().map(|row| Cells::of(row).text()).collect())
    }

    /// The next jobs from `after` on, which it moves. `None` when there are no more.
    async fn ended_before(
        &self,
        cutoff: chrono::DateTime<chrono::Utc>,
        condition: &str,
        after: &mut i64,
    ) -> Result<Option<Vec<i64>>> {
        let sql = format!(
            "SELECT id FROM gristmill_job j WHERE id > ? AND finished < ? AND follow_up IS NULL \
             AND {condition} ORDER BY id LIMIT {JOBS_AT_ONCE}"
        );
        let values = [Value::Integer(*after), Value::date_time(cutoff).unwrap_or_default()];
        let ids = integers(self.ask(&sql, &values, &[Integer]).await?);
        Ok(ids.last().copied().map(|last| *after = last).map(|()| ids))
    }

    async fn jobs_referred_to(&self) -> Result<IdSet> {
        let mut ids =
            integers(self.ask("SELECT last_job FROM gristmill_schedule", &[], &[Integer]).await?);
        let schema = self.applied_schema().await?;
        let tables = schema.tables.iter();
        let mut connection = self.connection().await?;
        let (quote, mut kept) = (|name: &str| self.dialect().quote(name), IdSet::default());
        for table in
            tables.filter(|table| table.columns.iter().any(|column| column.name == JOB_COLUMN))
        {
            let sql = format!("SELECT DISTINCT {} FROM {}", quote(JOB_COLUMN), quote(&table.name));
            ids.extend(integers(connection.query(&sql, &[], &[Integer]).await?));
        }
        ids.into_iter().for_each(|id| kept.insert(id));
        Ok(kept)
    }
}
