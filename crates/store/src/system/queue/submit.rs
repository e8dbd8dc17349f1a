//! Makes jobs. A job is accepted when its row commits.

use std::time::Duration;

use gristmill_proto::{Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::Kind::{Binary, Boolean, DateTime, Integer, Text};
use gristmill_spec_compiler::{Kind, Value};
use serde::{Deserialize, Serialize};

use super::messages::{self, StoredMessage};
use super::sql::{
    Desk, arrays, integers, millis, optional_integer, optional_text, placeholders, text,
};
use super::{RunningJob, dependencies, outcomes};
use crate::system::analysis::insert_steps;
use crate::system::now;
use crate::{Database, NewStep, Row};

/// Who asked for what.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct NewJob {
    pub command: String,
    /// With its secrets masked.
    pub options: serde_json::Value,
    pub user: String,
    pub origin: String,
    pub request_id: Option<String>,
    /// The `traceparent` of the work that asked for it. A schedule's jobs each begin a trace.
    #[serde(skip)]
    pub trace: Option<String>,
    /// The retry key and the fingerprint. A second job with the same key fails with `row.conflict`.
    pub retry: Option<(String, String)>,
    /// Who is to hear how it ends: JSON, with a list under `succeeded` and one under `failed`.
    /// Under `triggers`, each state has the triggers that it sets off.
    pub notices: Option<String>,
    pub parent: Option<i64>,
    /// `None` for a job that runs where it was asked for.
    pub queued: Option<Queued>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Queued {
    pub worker_type: String,
    pub priority: i64,
    pub retries: i64,
    pub retry_wait_ms: i64,
    /// All that a worker needs to run it, encrypted. With none, it is Gristmill's own job.
    #[serde(skip)]
    pub payload: Option<Vec<u8>>,
    pub release: Option<i64>,
    /// Jobs that must succeed first.
    pub needs: Vec<i64>,
    /// A job that must end first, however it does.
    pub follows: Option<i64>,
    /// The hashes of the files that go with it, which are kept for as long as its payload is.
    pub parcels: Vec<String>,
    pub schedule: Option<String>,
    pub due_ms: Option<i64>,
    /// A message to follow its first, which says that it was recorded and is never stored.
    #[serde(skip)]
    pub remark: Option<Vec<u8>>,
    /// For a stage of a workflow.
    #[serde(skip)]
    pub step: Option<Box<NewStep>>,
}

impl NewJob {
    /// Whether it is one row, which no other job's can clash with.
    pub fn is_plain(&self) -> bool {
        self.retry.is_none()
            && self.queued.as_ref().is_some_and(|queued| {
                !queued.waits()
                    && queued.parcels.is_empty()
                    && queued.remark.is_none()
                    && queued.step.is_none()
            })
    }
}

impl Queued {
    pub fn waits(&self) -> bool {
        !self.needs.is_empty() || self.follows.is_some()
    }
}

const COLUMNS: &str = "command, options, user_name, origin, request_id, retry_key, fingerprint, \
    notices, follow_up, parent, created, state, attempt, holder, started, messages, worker_type, \
    priority, retries, retry_wait, payload, release_id, schedule, due, trace";
const KINDS: [Kind; 25] = [
    Text, Text, Text, Text, Text, Text, Text, Text, Boolean, Integer, DateTime, Text, Integer,
    Text, DateTime, Integer, Text, Integer, Integer, Integer, Binary, Integer, Text, Integer, Text,
];
const COUNTERS: &str = "cancel_requested, failures, interruptions, deadline";

/// With a `holder`, the job is running from the start.
fn row(new: &NewJob, holder: Option<&str>) -> Row {
    let ((retry_key, fingerprint), queued) = (new.retry.clone().unzip(), new.queued.as_ref());
    let state = match queued {
        None => "running",
        Some(queued) if queued.waits() => "waiting",
        Some(_) => "queued",
    };
    let (number, moment) = (|of: fn(&Queued) -> i64| Value::Integer(queued.map_or(0, of)), now());
    vec![
        text(&new.command),
        Value::Text(new.options.to_string()),
        text(&new.user),
        text(&new.origin),
        optional_text(&new.request_id),
        optional_text(&retry_key),
        optional_text(&fingerprint),
        optional_text(&new.notices),
        new.notices.as_ref().map_or(Value::Null, |_| Value::Boolean(true)),
        optional_integer(new.parent),
        moment.clone(),
        text(state),
        Value::Integer(holder.is_some().into()),
        holder.map_or(Value::Null, text),
        holder.map_or(Value::Null, |_| moment),
        number(|queued| 1 + i64::from(queued.remark.is_some())),
        queued.map_or(Value::Null, |queued| text(&queued.worker_type)),
        number(|queued| queued.priority),
        number(|queued| queued.retries),
        number(|queued| queued.retry_wait_ms),
        queued.and_then(|queued| queued.payload.clone()).map_or(Value::Null, Value::Binary),
        optional_integer(queued.and_then(|queued| queued.release)),
        queued.map_or(Value::Null, |queued| optional_text(&queued.schedule)),
        optional_integer(queued.and_then(|queued| queued.due_ms)),
        optional_text(&new.trace),
    ]
}

/// With no `lead`, the job has no deadline.
async fn insert_row(desk: &mut Desk, mut row: Row, lead: Option<Duration>) -> Result<i64> {
    let values = placeholders(row.len());
    let sql = format!(
        "INSERT INTO gristmill_job ({COLUMNS}, {COUNTERS}) VALUES ({values}, FALSE, 0, 0, NOW_MS + ?)"
    );
    row.push(lead.map_or(Value::Null, millis));
    desk.insert(&sql, &row).await
}

/// Within a transaction.
pub(super) async fn insert(desk: &mut Desk, new: &NewJob) -> Result<i64> {
    let queued = new.queued.as_ref().ok_or_else(|| Error::internal("a job names no queue"))?;
    let id = insert_row(desk, row(new, None), (!queued.waits()).then_some(Duration::ZERO)).await?;
    dependencies::add(desk, id, queued).await?;
    for hash in &queued.parcels {
        let sql = "INSERT INTO gristmill_parcel (job, hash) VALUES (?, ?)";
        desk.insert_if_absent(sql, "job", &[Value::Integer(id), text(hash)]).await?;
    }
    let remark = queued.remark.iter().map(|body| (2, body.clone()));
    messages::insert(desk, id, &remark.collect::<Vec<StoredMessage>>()).await.map(|()| id)
}

impl Database {
    /// Records a job that `holder` runs at once.
    pub async fn start_job(
        &self,
        new: &NewJob,
        holder: &str,
        lease: Duration,
    ) -> Result<RunningJob> {
        let mut desk = self.desk().await?;
        let id = insert_row(&mut desk, row(new, Some(holder)), Some(lease)).await?;
        desk.release();
        Ok(RunningJob { id, attempt: 1, holder: holder.into(), viewer: Default::default() })
    }

    pub async fn record_refusal(&self, new: &NewJob, error: &Error) -> Result<()> {
        let attempt = NewJob { retry: None, notices: None, queued: None, ..new.clone() };
        let mut desk = self.desk_transaction().await?;
        let id = insert_row(&mut desk, row(&attempt, None), None).await?;
        outcomes::end(&mut desk, id, "running", &Err(error.clone())).await?;
        desk.commit().await
    }

    /// Queues all of them or none, and returns their ids in order.
    pub async fn submit(&self, jobs: &[NewJob]) -> Result<Vec<i64>> {
        if self.dialect() == Dialect::Postgres && jobs.iter().all(NewJob::is_plain) {
            let rows: Vec<Row> = jobs.iter().map(|job| row(job, None)).collect();
            let sql = format!(
                "INSERT INTO gristmill_job ({COLUMNS}, {COUNTERS}) \
                 SELECT *, FALSE, 0, 0, NOW_MS FROM unnest({}) RETURNING id",
                placeholders(KINDS.len())
            );
            return self
                .ask_with_arrays(&sql, &[], arrays(&KINDS, &rows), &[Integer])
                .await
                .map(integers);
        }
        let (mut desk, mut ids) = (self.desk_transaction().await?, Vec::new());
        for job in jobs {
            ids.push(insert(&mut desk, job).await?);
        }
        let steps = jobs
            .iter()
            .zip(&ids)
            .filter_map(|(job, &id)| Some((id, job.queued.as_ref()?.step.as_deref()?)));
        insert_steps(&mut desk, &steps.collect::<Vec<_>>()).await?;
        desk.commit().await.map(|()| ids)
    }
}
