//! The processes of a cluster, which of them leads, and how much work waits.

use std::time::Duration;

use chrono::{DateTime, Utc};
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::Kind::{Integer, Text};
use gristmill_spec_compiler::Value;
use serde::{Deserialize, Serialize};

use super::sql::{Cells, UNFINISHED, millis, moment, text};
use crate::Database;

/// What a serving process says of itself.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Presence {
    pub name: String,
    pub roles: Vec<String>,
    pub host: String,
    pub pid: u32,
    pub version: String,
    pub started: String,
    pub command_url: Option<String>,
    pub data_url: Option<String>,
    pub scheduler_url: Option<String>,
    pub worker_url: Option<String>,
    pub worker_types: Vec<String>,
    pub concurrency: u32,
    /// What a worker has for apps.
    pub cores: u32,
    pub memory_bytes: u64,
    /// The hash of a blob that it wrote, by which another process can tell that they share storage.
    pub storage_mark: Option<String>,
    pub uses_redis: bool,
    /// For a gateway, the last release that it has taken up.
    pub release: Option<i64>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Leader {
    pub name: String,
    pub term: i64,
}

/// The unfinished jobs of one queue that are in one state.
#[derive(Debug, Clone)]
pub struct Backlog {
    pub worker_type: String,
    pub state: String,
    pub count: i64,
    /// For queued jobs, how long the first has waited.
    pub oldest: Duration,
}

impl Database {
    pub async fn announce(&self, presence: &Presence, lease: Duration) -> Result<()> {
        let details = Value::Text(serde_json::to_string(presence).map_err(Error::internal)?);
        let values = [details, millis(lease), text(&presence.name)];
        let sql = "UPDATE gristmill_process SET details = ?, deadline = NOW_MS + ? WHERE name = ?";
        if self.tell(sql, &values).await? == 0 {
            let sql =
                "INSERT INTO gristmill_process (details, deadline, name) VALUES (?, NOW_MS + ?, ?)";
            self.tell(sql, &values).await?;
        }
        Ok(())
    }

    pub async fn withdraw(&self, name: &str) -> Result<()> {
        self.tell("DELETE FROM gristmill_process WHERE name = ?", &[text(name)]).await.map(drop)
    }

    /// Those whose lease holds, by name.
    pub async fn processes(&self) -> Result<Vec<Presence>> {
        let sql = "SELECT details FROM gristmill_process WHERE deadline >= NOW_MS ORDER BY name";
        let read = |row| serde_json::from_str(&Cells::of(row).text()).ok();
        Ok(self.ask(sql, &[], &[Text]).await?.into_iter().filter_map(read).collect())
    }

    pub async fn leader(&self) -> Result<Option<Leader>> {
        let sql = "SELECT holder, term FROM gristmill_leader WHERE deadline >= NOW_MS";
        let read = |mut cells: Cells| Leader { name: cells.text(), term: cells.integer() };
        Ok(self.ask(sql, &[], &[Text, Integer]).await?.pop().map(Cells::of).map(read))
    }

    /// Keeps the lead, or takes it under a new term if its lease has lapsed. Returns the term, if
    /// `name` now leads, and the database's clock.
    pub async fn seek_lead(
        &self,
        name: &str,
        lease: Duration,
    ) -> Result<(Option<i64>, DateTime<Utc>)> {
        let seat = "SELECT NOW_MS, holder, term, deadline FROM gristmill_leader";
        let Some(row) = self.ask(seat, &[], &[Integer, Text, Integer, Integer]).await?.pop() else {
            let sql =
                "INSERT INTO gristmill_leader (seat, holder, term, deadline) VALUES (1, '', 0, 0)";
            self.desk().await?.insert_if_absent(sql, "seat", &[]).await?;
            return Box::pin(self.seek_lead(name, lease)).await;
        };
        let mut cells = Cells::of(row);
        let (now, holder, term, deadline) =
            (cells.integer(), cells.text(), cells.integer(), cells.integer());
        if holder != name && deadline >= now {
            return Ok((None, moment(now)));
        }
        let next = term + i64::from(holder != name);
        let sql = "UPDATE gristmill_leader SET holder = ?, term = ?, deadline = NOW_MS + ? \
                   WHERE term = ? AND deadline = ?";
        let [new, old, seen] = [next, term, deadline].map(Value::Integer);
        let is_won = self.tell(sql, &[text(name), new, millis(lease), old, seen]).await? > 0;
        Ok((is_won.then_some(next), moment(now)))
    }

    /// Lets another scheduler lead at once.
    pub async fn resign(&self, name: &str) -> Result<()> {
        self.tell("UPDATE gristmill_leader SET deadline = 0 WHERE holder = ?", &[text(name)])
            .await
            .map(drop)
    }

    pub async fn backlog(&self) -> Result<Vec<Backlog>> {
        let sql = format!(
            "SELECT worker_type, state, COUNT(*), NOW_MS - MIN(deadline) FROM gristmill_job \
             WHERE state IN {UNFINISHED} AND worker_type IS NOT NULL GROUP BY worker_type, state"
        );
        let read = |mut cells: Cells| Backlog {
            worker_type: cells.text(),
            state: cells.text(),
            count: cells.integer(),
            oldest: Duration::from_millis(cells.integer().max(0) as u64),
        };
        let rows = self.ask(&sql, &[], &[Text, Text, Integer, Integer]).await?;
        Ok(rows.into_iter().map(Cells::of).map(read).collect())
    }

    /// How many jobs each process runs.
    pub async fn running_counts(&self) -> Result<Vec<(String, i64)>> {
        let sql =
            "SELECT holder, COUNT(*) FROM gristmill_job WHERE state = 'running' GROUP BY holder";
        let rows = self.ask(sql, &[], &[Text, Integer]).await?;
        Ok(rows
            .into_iter()
            .map(Cells::of)
            .map(|mut cells| (cells.text(), cells.integer()))
            .collect())
    }
}
