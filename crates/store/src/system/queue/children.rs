//! What a job that waits for its children needs to know of them.

use std::collections::BTreeMap;

use gristmill_proto::Result;
use gristmill_spec_compiler::Kind::{Binary, Integer, Text};
use gristmill_spec_compiler::Value;

use super::StoredMessage;
use super::sql::{Cells, integers, listed};
use crate::{Database, Job};

const JOBS_AT_ONCE: usize = 1000;
const MESSAGES_AT_ONCE: usize = 4000;

pub struct ChildState {
    pub id: i64,
    /// The number of its last message.
    pub last: u64,
    /// Its exit status or its error, once it has ended.
    pub outcome: Option<Result<u8>>,
}

impl Database {
    /// How many of a job's children have not ended.
    pub async fn unfinished_parts(&self, parent: i64) -> Result<u64> {
        let sql = "SELECT COUNT(*) FROM gristmill_job WHERE parent = ? AND finished IS NULL";
        let count = integers(self.ask(sql, &[Value::Integer(parent)], &[Integer]).await?);
        Ok(count.first().copied().unwrap_or(0) as u64)
    }

    /// The first, in the order in which a worker would take them.
    pub async fn queued_parts(&self, parent: i64, count: usize) -> Result<Vec<i64>> {
        let sql = format!(
            "SELECT id FROM gristmill_job WHERE parent = ? AND STATE_IS 'queued' ORDER BY priority, id LIMIT {count}"
        );
        self.ask(&sql, &[Value::Integer(parent)], &[Integer]).await.map(integers)
    }

    /// Of those that have ended or said something.
    pub async fn child_states(&self, ids: &[i64]) -> Result<Vec<ChildState>> {
        let mut states = Vec::new();
        for some in ids.chunks(JOBS_AT_ONCE) {
            let sql = format!(
                "SELECT id, messages, exit_status, error_code, error, error_hint, error_field FROM gristmill_job \
                 WHERE id IN {} AND (messages > 1 OR finished IS NOT NULL) ORDER BY id",
                listed(some.iter().copied())
            );
            for row in
                self.ask(&sql, &[], &[Integer, Integer, Integer, Text, Text, Text, Text]).await?
            {
                let mut cells = Cells::of(row);
                let (id, last, exit_status) =
                    (cells.integer(), cells.integer() as u64, cells.optional_integer());
                let outcome =
                    Job::read_outcome(exit_status, [(); 4].map(|()| cells.optional_text()));
                states.push(ChildState { id, last, outcome });
            }
        }
        Ok(states)
    }

    /// For each job, its messages between two numbers, less those of more than `max_bytes`.
    pub async fn short_messages(
        &self,
        wanted: &[(i64, [u64; 2])],
        max_bytes: usize,
    ) -> Result<Vec<(i64, StoredMessage)>> {
        let (mut by_range, mut found) = (BTreeMap::<_, Vec<i64>>::new(), Vec::new());
        wanted
            .iter()
            .filter(|(_, [after, last])| after < last)
            .for_each(|(job, range)| by_range.entry(*range).or_default().push(*job));
        for ([after, last], jobs) in by_range {
            for some in jobs.chunks((MESSAGES_AT_ONCE / (last - after) as usize).max(1)) {
                let sql = format!(
                    "SELECT job, sequence, body FROM gristmill_message WHERE job IN {} \
                     AND sequence > {after} AND sequence <= {last} AND length(body) <= {max_bytes} ORDER BY job, sequence",
                    listed(some.iter().copied())
                );
                for mut cells in self
                    .ask(&sql, &[], &[Integer, Integer, Binary])
                    .await?
                    .into_iter()
                    .map(Cells::of)
                {
                    found.push((
                        cells.integer(),
                        (cells.integer() as u64, cells.bytes().unwrap_or_default()),
                    ));
                }
            }
        }
        Ok(found)
    }
}
