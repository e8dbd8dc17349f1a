//! Records what attempts have said and how they ended, many at a time.

use std::sync::Arc;
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::Kind::{Binary, Integer, Text};
use gristmill_spec_compiler::{Kind, Value};
use serde::{Deserialize, Serialize};

use super::RunningJob;
use super::claims::fence;
use super::messages::{self, StoredMessage};
use super::sql::{Desk, arrays, integers, millis, placeholders, text};
use crate::system::analysis::end_runs;
use crate::system::now;
use crate::{Database, JobState, Row, RunEnd};

const MAX_ERROR_BYTES: usize = 100_000;
const JOBS_AT_ONCE: usize = 500;

/// What a job that did its work reports.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct JobResult {
    pub exit_status: u8,
    pub value: serde_json::Value,
}

/// What an attempt has to record.
#[derive(Debug, Clone)]
pub struct Progress {
    pub job: RunningJob,
    pub messages: Vec<StoredMessage>,
    pub ending: Option<Ending>,
    /// For an app or a workflow. It counts only with an outcome.
    pub run: Option<Arc<RunEnd>>,
}

#[derive(Debug, Clone)]
pub enum Ending {
    Outcome(Result<JobResult>),
    /// The job goes back to its queue, and may start again after `wait`.
    Again {
        setback: Setback,
        wait: Duration,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Setback {
    /// It uses up one of the job's retries.
    Failed,
    /// Its worker or the database went away.
    Interrupted,
    /// Its worker is stopping, which is no fault of the job's.
    HandedBack,
    /// It does not even count as an attempt.
    NotStarted,
}

impl JobState {
    pub fn of<T>(outcome: &Result<T>) -> Self {
        match outcome {
            Ok(_) => Self::Succeeded,
            Err(error) if error.code == Code::Cancelled => Self::Cancelled,
            Err(_) => Self::Failed,
        }
    }
}

const OUTCOME: [(&str, Kind); 7] = [
    ("state", Text),
    ("exit_status", Integer),
    ("result", Text),
    ("error_code", Text),
    ("error", Text),
    ("error_hint", Text),
    ("error_field", Text),
];

fn outcome_row(outcome: &Result<JobResult>) -> Row {
    let short = |whole: &str| text(&whole[..whole.floor_char_boundary(MAX_ERROR_BYTES)]);
    let mut row = vec![Value::Text(JobState::of(outcome).name())];
    match outcome {
        Ok(JobResult { exit_status, value }) => {
            row.extend([Value::Integer((*exit_status).into()), Value::Text(value.to_string())]);
        }
        Err(Error { code, cause, hint, field, .. }) => row.extend([
            Value::Integer(code.kind().exit_status().into()),
            Value::Null,
            text(code.as_str()),
            short(cause),
            short(hint),
            field.as_deref().map_or(Value::Null, short),
        ]),
    }
    row.resize(OUTCOME.len(), Value::Null);
    row
}

/// Gives a job its outcome, if it is in `state`.
pub(super) async fn end(
    desk: &mut Desk,
    id: i64,
    state: &str,
    outcome: &Result<JobResult>,
) -> Result<()> {
    let columns = OUTCOME.map(|(name, _)| format!("{name} = ?")).join(", ");
    let sql = format!(
        "UPDATE gristmill_job SET {columns}, finished = ?, deadline = NULL WHERE id = ? AND STATE_IS ?"
    );
    let values = [outcome_row(outcome), vec![now(), Value::Integer(id), text(state)]].concat();
    desk.change(&sql, &values).await.map(drop)
}

/// Puts a running job back in its queue.
pub(super) async fn requeue(
    desk: &mut Desk,
    id: i64,
    setback: Setback,
    wait: Duration,
) -> Result<()> {
    let count = match setback {
        Setback::Failed => ", failures = failures + 1",
        Setback::Interrupted => ", interruptions = interruptions + 1",
        Setback::HandedBack => "",
        Setback::NotStarted => {
            ", started = CASE WHEN attempt > 1 THEN started END, attempt = attempt - 1"
        }
    };
    let sql = format!(
        "UPDATE gristmill_job SET state = ?, holder = NULL, deadline = NOW_MS + ?{count} WHERE id = ?"
    );
    let state = text(if wait.is_zero() { "queued" } else { "waiting" });
    desk.change(&sql, &[state, millis(wait), Value::Integer(id)]).await.map(drop)
}

impl Progress {
    fn last_message(&self) -> Value {
        Value::Integer(self.messages.last().map_or(0, |(sequence, _)| *sequence as i64))
    }
}

impl Database {
    /// `batch` has at most one entry for each job. Returns the jobs whose attempt still counted.
    pub async fn record(&self, batch: &[Progress]) -> Result<Vec<i64>> {
        let is_outcome = |each: &Progress| matches!(each.ending, Some(Ending::Outcome(_)));
        if self.dialect() == Dialect::Postgres
            && batch.iter().all(|each| is_outcome(each) && each.run.is_none())
        {
            return self.record_outcomes_at_once(batch).await;
        }
        let advance = format!(
            "UPDATE gristmill_job SET messages = CASE WHEN messages > ? THEN messages ELSE ? END WHERE {}",
            fence(["?"; 3])
        );
        let (mut desk, mut counted, mut runs) =
            (self.desk_transaction().await?, Vec::new(), Vec::new());
        for each in batch {
            let (id, last) = (each.job.id, each.last_message());
            let values = [&[last.clone(), last][..], &each.job.values()].concat();
            if desk.change(&advance, &values).await? == 0 {
                continue;
            }
            counted.push(id);
            runs.extend(each.run.as_deref().filter(|_| is_outcome(each)).map(|run| (id, run)));
            messages::insert(&mut desk, id, &each.messages).await?;
            match &each.ending {
                None => {}
                Some(Ending::Outcome(outcome)) => end(&mut desk, id, "running", outcome).await?,
                Some(Ending::Again { setback, wait }) => {
                    requeue(&mut desk, id, *setback, *wait).await?
                }
            }
        }
        end_runs(&mut desk, &runs).await?;
        desk.commit().await.map(|()| counted)
    }

    /// Ends those of `jobs` that are in any of `states`.
    pub async fn end_jobs(&self, jobs: &[i64], states: &[&str], error: Error) -> Result<()> {
        let outcome = Err(error);
        for some in jobs.chunks(JOBS_AT_ONCE) {
            let mut desk = self.desk_transaction().await?;
            for &job in some {
                for state in states {
                    end(&mut desk, job, state, &outcome).await?;
                }
            }
            desk.commit().await?;
        }
        Ok(())
    }

    /// The same as one statement, which sets the rate at which a queue drains.
    async fn record_outcomes_at_once(&self, batch: &[Progress]) -> Result<Vec<i64>> {
        let (mut jobs, mut said) = (Vec::new(), Vec::new());
        for each in batch {
            let Some(Ending::Outcome(outcome)) = &each.ending else { continue };
            let mut row = outcome_row(outcome);
            row.extend(each.job.values().into_iter().chain([each.last_message()]));
            jobs.push(row);
            said.extend(each.messages.iter().map(|message| messages::row(each.job.id, message)));
        }
        let kinds =
            [&OUTCOME.map(|(_, kind)| kind)[..], &[Integer, Integer, Text, Integer]].concat();
        let sql = format!(
            "WITH ended AS (\
               UPDATE gristmill_job SET {}, messages = GREATEST(messages, new_messages), \
                 finished = ?, deadline = NULL \
               FROM unnest({}) AS given({}, job, new_attempt, new_holder, new_messages) \
               WHERE {} RETURNING id), \
             stored AS (\
               INSERT INTO gristmill_message (job, sequence, body) \
               SELECT * FROM unnest(?, ?, ?) AS said(job, sequence, body) \
               WHERE (job IN (SELECT id FROM ended)) IS TRUE ON CONFLICT DO NOTHING) \
             SELECT id FROM ended",
            OUTCOME.map(|(name, _)| format!("{name} = new_{name}")).join(", "),
            placeholders(kinds.len()),
            OUTCOME.map(|(name, _)| format!("new_{name}")).join(", "),
            fence(["job", "new_attempt", "new_holder"]),
        );
        let columns = [arrays(&kinds, &jobs), arrays(&[Integer, Integer, Binary], &said)].concat();
        self.ask_with_arrays(&sql, &[now()], columns, &[Integer]).await.map(integers)
    }
}
