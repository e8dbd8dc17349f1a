//! The messages of channels. Senders take turns, so positions have no gap and commit in order.

use std::time::Duration;

use gristmill_proto::Result;
use gristmill_spec_compiler::Kind::{Binary, DateTime, Integer, Text};
use gristmill_spec_compiler::Value;

use super::sql::{Cells, integers, text};
use super::{RunningJob, events};
use crate::Database;
use crate::system::now;

/// In place of a listener: the position of the last message that was sent.
const HEAD: &str = "";
const START: &str = "INSERT INTO gristmill_position (channel, listener, place) VALUES (?, ?, 0)";
const READ: &str = "SELECT place FROM gristmill_position WHERE channel = ? AND listener = ?";
const MOVE: &str = "UPDATE gristmill_position SET place = ? WHERE channel = ? AND listener = ?";

pub struct Post {
    /// From 1.
    pub position: i64,
    pub sent: Value,
    pub sender: String,
    pub body: Vec<u8>,
}

impl Database {
    /// Stores a message with an event for each of `triggers`, and returns its position. A job sends
    /// one, so another attempt gets the same.
    pub async fn post(
        &self,
        channel: &str,
        sender: &str,
        body: Vec<u8>,
        job: &RunningJob,
        triggers: &[String],
    ) -> Result<i64> {
        let (mut desk, head) = (self.desk_transaction().await?, [text(channel), text(HEAD)]);
        desk.insert_if_absent(START, "place", &head).await?;
        let position = desk.ids(&format!("{READ} FOR UPDATE"), &head).await?.pop().unwrap_or(0) + 1;
        let own = Value::Integer(job.id);
        if let Some(earlier) = desk
            .ids("SELECT place FROM gristmill_post WHERE job = ?", std::slice::from_ref(&own))
            .await?
            .pop()
        {
            return desk.commit().await.map(|()| earlier);
        }
        desk.change(MOVE, &[&[Value::Integer(position)], &head[..]].concat()).await?;
        let sql = "INSERT INTO gristmill_post (channel, place, job, sender, sent, body) VALUES (?, ?, ?, ?, ?, ?)";
        desk.change(
            sql,
            &[
                text(channel),
                Value::Integer(position),
                own,
                text(sender),
                now(),
                Value::Binary(body),
            ],
        )
        .await?;
        for trigger in triggers {
            events::add(&mut desk, trigger, job.id, &position.to_string()).await?;
        }
        desk.commit().await.map(|()| position)
    }

    pub async fn posts(&self, channel: &str, after: i64, limit: u64) -> Result<Vec<Post>> {
        let sql = format!(
            "SELECT sent, place, sender, body FROM gristmill_post WHERE channel = ? AND place > ? ORDER BY place LIMIT {limit}"
        );
        let rows = self
            .ask(&sql, &[text(channel), Value::Integer(after)], &[DateTime, Integer, Text, Binary])
            .await?;
        let read = |mut row: Vec<Value>| {
            let (sent, mut cells) = (row.remove(0), Cells::of(row));
            Post {
                sent,
                position: cells.integer(),
                sender: cells.text(),
                body: cells.bytes().unwrap_or_default(),
            }
        };
        Ok(rows.into_iter().map(read).collect())
    }

    /// Where a listener has got to. With none, the position of the channel's last message.
    pub async fn position(&self, channel: &str, listener: Option<&str>) -> Result<Option<i64>> {
        let key = [text(channel), text(listener.unwrap_or(HEAD))];
        Ok(integers(self.ask(READ, &key, &[Integer]).await?).pop())
    }

    pub async fn set_position(&self, channel: &str, listener: &str, position: i64) -> Result<()> {
        let (mut desk, values) = (
            self.desk_transaction().await?,
            [Value::Integer(position), text(channel), text(listener)],
        );
        desk.insert_if_absent(START, "place", &values[1..]).await?;
        desk.change(MOVE, &values).await?;
        desk.commit().await
    }

    /// One that a trigger may still need stays.
    pub(super) async fn prune_posts(&self, age: Duration) -> Result<()> {
        let cutoff = Value::date_time(chrono::Utc::now() - age).unwrap_or_default();
        let sql = "DELETE FROM gristmill_post WHERE sent < ? AND job NOT IN (SELECT job FROM gristmill_event)";
        self.tell(sql, &[cutoff]).await.map(drop)
    }
}
