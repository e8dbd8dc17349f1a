//! A job's numbered messages, kept so that a follower can leave and come back.

use gristmill_proto::Result;
use gristmill_spec_compiler::Kind::{Binary, Integer, Text};
use gristmill_spec_compiler::Value;

use super::sql::{Cells, Desk};
use crate::{Database, Job, Row};

/// Its sequence number and its bytes.
pub type StoredMessage = (u64, Vec<u8>);

const ROWS_AT_ONCE: usize = 200;

/// The end of a job's messages and its outcome, as they stood at one moment.
pub struct JobTail {
    /// The number of its last message.
    pub last: u64,
    pub messages: Vec<StoredMessage>,
    pub is_queued: bool,
    /// Its exit status or its error, once it has ended.
    pub outcome: Option<Result<u8>>,
}

pub(super) fn row(job: i64, (sequence, body): &StoredMessage) -> Row {
    vec![Value::Integer(job), Value::Integer(*sequence as i64), Value::Binary(body.clone())]
}

/// One that is stored already is left, so this can be retried.
pub(super) async fn insert(desk: &mut Desk, job: i64, messages: &[StoredMessage]) -> Result<()> {
    for some in messages.chunks(ROWS_AT_ONCE) {
        let rows = vec!["(?, ?, ?)"; some.len()].join(", ");
        let sql = format!("INSERT INTO gristmill_message (job, sequence, body) VALUES {rows}");
        let values: Vec<Value> = some.iter().flat_map(|message| row(job, message)).collect();
        desk.insert_if_absent(&sql, "job", &values).await?;
    }
    Ok(())
}

fn position(sequence: u64) -> Value {
    Value::Integer(i64::try_from(sequence).unwrap_or(i64::MAX))
}

fn read(cells: &mut Cells) -> Option<StoredMessage> {
    Some((cells.optional_integer()? as u64, cells.bytes()?))
}

impl Database {
    /// In order, from the one after `after`.
    pub async fn messages(&self, job: i64, after: u64, limit: u64) -> Result<Vec<StoredMessage>> {
        let sql = format!(
            "SELECT sequence, body FROM gristmill_message WHERE job = ? AND sequence > ? \
             ORDER BY sequence LIMIT {limit}"
        );
        let rows =
            self.ask(&sql, &[Value::Integer(job), position(after)], &[Integer, Binary]).await?;
        Ok(rows.into_iter().filter_map(|row| read(&mut Cells::of(row))).collect())
    }

    /// With up to `limit` of its last messages, if they come after `after`.
    pub async fn job_tail(&self, job: i64, after: u64, limit: u64) -> Result<JobTail> {
        self.settle_abandoned_jobs().await?;
        let sql = format!(
            "SELECT messages, worker_type, exit_status, error_code, error, error_hint, error_field, \
               sequence, body \
             FROM gristmill_job LEFT JOIN gristmill_message \
               ON job = id AND sequence > ? AND sequence > messages - {limit} \
             WHERE id = ?"
        );
        let kinds = [Integer, Text, Integer, Text, Text, Text, Text, Integer, Binary];
        let mut tail = None;
        for row in self.ask(&sql, &[position(after), Value::Integer(job)], &kinds).await? {
            let mut cells = Cells::of(row);
            let (last, is_queued) = (cells.integer() as u64, cells.optional_text().is_some());
            let status = cells.optional_integer();
            let outcome = Job::read_outcome(status, std::array::from_fn(|_| cells.optional_text()));
            let tail =
                tail.get_or_insert(JobTail { last, messages: Vec::new(), is_queued, outcome });
            tail.messages.extend(read(&mut cells));
        }
        let mut tail = tail.ok_or_else(|| Job::not_found(job))?;
        tail.messages.sort_unstable_by_key(|(sequence, _)| *sequence);
        Ok(tail)
    }
}
