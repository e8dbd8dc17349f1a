//! Events that wait for their triggers. Each commits with its cause.
//!
//! On SQLite, those of rows are in another file than the job that they lead to. So they first get
//! the name of a batch, which is also that job's retry key, and go only once the job is there.

use std::time::Duration;

use gristmill_proto::Result;
use gristmill_spec_compiler::Kind::{self, Integer, Text};
use gristmill_spec_compiler::Value;
use serde_json::Value as Json;

use super::sql::{Cells, Desk, listed, millis, text};
use crate::Database;
use crate::system::{CHANGE_TABLE, EVENT_TABLE};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Events {
    OfRows,
    /// Of jobs that ended, and of messages.
    Others,
}

#[derive(Debug, Clone)]
pub struct Event {
    pub id: i64,
    /// The job that caused it.
    pub job: i64,
    /// In milliseconds since 1970.
    pub recorded: i64,
    pub batch: Option<String>,
    pub body: Json,
}

pub(super) async fn add(desk: &mut Desk, trigger: &str, job: i64, body: &str) -> Result<()> {
    let sql = format!(
        "INSERT INTO {EVENT_TABLE} (trigger_name, job, recorded, body) VALUES (?, ?, NOW_MS, ?)"
    );
    desk.change(&sql, &[text(trigger), Value::Integer(job), text(body)]).await.map(drop)
}

impl Database {
    /// `EVENTS` in the statement stands for their table.
    async fn on_events(
        &self,
        of: Events,
        sql: &str,
        values: &[Value],
        kinds: &[Kind],
    ) -> Result<Vec<Cells>> {
        let (mut desk, table) = match of {
            Events::OfRows => (self.row_desk().await?, CHANGE_TABLE),
            Events::Others => (self.desk().await?, EVENT_TABLE),
        };
        let rows = desk.query(&sql.replace("EVENTS", table), values, kinds).await?;
        desk.release();
        Ok(rows.into_iter().map(Cells::of).collect())
    }

    /// Each trigger that has events, with their number and the age of the first.
    pub async fn waiting_events(&self, of: Events) -> Result<Vec<(String, u64, Duration)>> {
        let sql = "SELECT trigger_name, COUNT(*), NOW_MS - MIN(recorded) FROM EVENTS GROUP BY trigger_name";
        let read = |mut cells: Cells| {
            (
                cells.text(),
                cells.integer() as u64,
                Duration::from_millis(cells.integer().max(0) as u64),
            )
        };
        Ok(self
            .on_events(of, sql, &[], &[Text, Integer, Integer])
            .await?
            .into_iter()
            .map(read)
            .collect())
    }

    /// The earliest first. With `is_batched`, only those that are in a batch, and otherwise the rest.
    pub async fn events(
        &self,
        of: Events,
        trigger: &str,
        is_batched: bool,
        limit: usize,
    ) -> Result<Vec<Event>> {
        let not = if is_batched { "NOT" } else { "" };
        let sql = format!(
            "SELECT id, job, recorded, batch, body FROM EVENTS WHERE trigger_name = ? AND batch IS {not} NULL \
             ORDER BY batch, id LIMIT {limit}"
        );
        let read = |mut cells: Cells| Event {
            id: cells.integer(),
            job: cells.integer(),
            recorded: cells.integer(),
            batch: cells.optional_text(),
            body: serde_json::from_str(&cells.text()).unwrap_or_default(),
        };
        let rows = self
            .on_events(of, &sql, &[text(trigger)], &[Integer, Integer, Integer, Text, Text])
            .await?;
        Ok(rows.into_iter().map(read).collect())
    }

    /// Puts those in the batch that are in none yet.
    pub async fn batch_events(&self, of: Events, events: &[Event], batch: &str) -> Result<()> {
        let sql = format!(
            "UPDATE EVENTS SET batch = ? WHERE batch IS NULL AND id IN {}",
            listed(events.iter().map(|event| event.id))
        );
        self.on_events(of, &sql, &[text(batch)], &[]).await.map(drop)
    }

    pub async fn remove_events(&self, of: Events, events: &[Event]) -> Result<()> {
        let sql = format!(
            "DELETE FROM EVENTS WHERE id IN {}",
            listed(events.iter().map(|event| event.id))
        );
        self.on_events(of, &sql, &[], &[]).await.map(drop)
    }

    /// Returns how many there were.
    pub async fn forget_events(&self, trigger: &str) -> Result<u64> {
        let mut forgotten = 0;
        for of in [Events::OfRows, Events::Others] {
            let waiting = self.waiting_events(of).await?;
            forgotten +=
                waiting.iter().find(|(name, ..)| name == trigger).map_or(0, |(_, count, _)| *count);
            self.on_events(of, "DELETE FROM EVENTS WHERE trigger_name = ?", &[text(trigger)], &[])
                .await?;
        }
        Ok(forgotten)
    }

    /// Only those of a trigger that was never installed get so old.
    pub(super) async fn prune_events(&self, age: Duration) -> Result<()> {
        let age = age.max(Duration::from_secs(30 * 86_400));
        for of in [Events::OfRows, Events::Others] {
            if self.waiting_events(of).await?.iter().any(|(.., oldest)| *oldest > age) {
                self.on_events(
                    of,
                    "DELETE FROM EVENTS WHERE recorded < NOW_MS - ?",
                    &[millis(age)],
                    &[],
                )
                .await?;
            }
        }
        Ok(())
    }
}
