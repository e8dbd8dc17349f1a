//! Who holds a job: taking it, keeping it, and the fence that only its holder passes.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::Kind::{Binary, Boolean, Integer, Text};
use gristmill_spec_compiler::{Kind, Value};

use super::sql::{Cells, listed, millis, spelt, text};
use super::{dependencies, outcomes};
use crate::driver::Connection;
use crate::system::now;
use crate::{Database, Row, Viewer};

/// `cargo xtask chaos --break-fencing` builds without, to show that its checker can fail.
const IS_FENCED: bool = cfg!(not(feature = "break-fencing"));

/// One attempt at a job, and the process that makes it.
#[derive(Debug, Clone)]
pub struct RunningJob {
    pub(super) id: i64,
    pub(super) attempt: i64,
    pub(super) holder: Arc<str>,
    /// Whose files it may give to rows. With none, nobody's.
    pub(crate) viewer: Arc<OnceLock<Viewer>>,
}

impl RunningJob {
    /// Only the first call counts.
    pub fn act_for(&self, viewer: impl FnOnce() -> Viewer) {
        self.viewer.get_or_init(viewer);
    }

    pub fn id(&self) -> i64 {
        self.id
    }

    /// From 1.
    pub fn attempt(&self) -> i64 {
        self.attempt
    }

    /// The values for [`fence`] with placeholders.
    pub(super) fn values(&self) -> [Value; 3] {
        [Value::Integer(self.id), Value::Integer(self.attempt), text(&self.holder)]
    }

    pub fn lost(&self) -> Error {
        let cause = format!("the lease on job {} ended, so this attempt no longer counts", self.id);
        Error::new(Code::Interrupted, cause, "`gristmill job get` shows what became of the job")
    }
}

/// Holds for the row of a job that the given attempt still holds.
pub(super) fn fence([id, attempt, holder]: [&str; 3]) -> String {
    let is_held = format!("attempt = {attempt} AND holder = {holder} AND STATE_IS 'running'");
    format!("id = {id} AND ({is_held}{})", if IS_FENCED { "" } else { " OR TRUE" })
}

/// Within a transaction on rows. The lock keeps the job from changing hands until that ends.
pub(crate) async fn check_still_held(
    database: &Database,
    connection: &mut Connection,
    job: &RunningJob,
) -> Result<()> {
    let sql = format!("SELECT 1 FROM gristmill_job WHERE {} FOR UPDATE", fence(["?"; 3]));
    let (sql, values) = (spelt(database.dialect(), &sql), job.values());
    let rows = match database.dialect() {
        Dialect::Sqlite => {
            let mut ledger = database.0.ledger.pool.acquire().await?;
            ledger.query(&sql, &values.each_ref(), &[]).await.inspect(|_| ledger.release())?
        }
        Dialect::Postgres | Dialect::MySql => {
            connection.query(&sql, &values.each_ref(), &[]).await?
        }
    };
    if rows.is_empty() { Err(job.lost()) } else { Ok(()) }
}

/// A job that a worker has taken.
#[derive(Debug)]
pub struct Claim {
    pub job: RunningJob,
    pub command: String,
    /// As stored, for a job that has no payload.
    pub options: String,
    pub payload: Option<Vec<u8>>,
    pub release: Option<i64>,
    pub worker_type: String,
    pub priority: i64,
    /// The number of its last message so far.
    pub messages: u64,
    pub is_cancelled: bool,
    pub retries: i64,
    pub retry_wait: Duration,
    pub failures: i64,
    pub interruptions: i64,
    pub schedule: Option<String>,
    pub due_ms: Option<i64>,
    /// The `traceparent` that its attempts are under.
    pub trace: Option<String>,
}

const CLAIMED: &str = "id, attempt, command, CASE WHEN payload IS NULL THEN options END, payload, \
    release_id, worker_type, priority, messages, cancel_requested, retries, retry_wait, failures, \
    interruptions, schedule, due, trace";
const CLAIMED_KINDS: [Kind; 17] = [
    Integer, Integer, Text, Text, Binary, Integer, Text, Integer, Integer, Boolean, Integer,
    Integer, Integer, Integer, Text, Integer, Text,
];

fn read_claim(row: Row, holder: &Arc<str>) -> Claim {
    let mut cells = Cells::of(row);
    Claim {
        job: RunningJob {
            id: cells.integer(),
            attempt: cells.integer(),
            holder: Arc::clone(holder),
            viewer: Arc::default(),
        },
        command: cells.text(),
        options: cells.text(),
        payload: cells.bytes(),
        release: cells.optional_integer(),
        worker_type: cells.text(),
        priority: cells.integer(),
        messages: cells.integer() as u64,
        is_cancelled: cells.flag(),
        retries: cells.integer(),
        retry_wait: Duration::from_millis(cells.integer() as u64),
        failures: cells.integer(),
        interruptions: cells.integer(),
        schedule: cells.optional_text(),
        due_ms: cells.optional_integer(),
        trace: cells.optional_text(),
    }
}

/// A queued job's place in line: the lowest goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    pub priority: i64,
    pub id: i64,
}

/// What the database says of a job that a process believes it holds.
#[derive(Debug, Clone, Copy)]
pub struct Standing {
    pub id: i64,
    attempt: i64,
    pub is_cancelled: bool,
}

impl Standing {
    pub fn counts_for(&self, attempt: i64) -> bool {
        self.attempt == attempt || !IS_FENCED
    }
}

impl Database {
    /// The first of a queue, in order.
    pub async fn queue_head(&self, worker_type: &str, count: usize) -> Result<Vec<Rank>> {
        let sql = format!(
            "SELECT priority, id FROM gristmill_job WHERE state = 'queued' AND worker_type = ? \
             ORDER BY priority, id LIMIT {count}"
        );
        let rows = self.ask(&sql, &[text(worker_type)], &[Integer, Integer]).await?;
        let rank = |mut cells: Cells| Rank { priority: cells.integer(), id: cells.integer() };
        Ok(rows.into_iter().map(Cells::of).map(rank).collect())
    }

    /// The `traceparent` of each of the jobs whose trace is being recorded.
    pub async fn sampled_traces(&self, ids: &[i64]) -> Result<Vec<(i64, String)>> {
        let sql = format!(
            "SELECT id, trace FROM gristmill_job WHERE id IN {} AND trace LIKE '%1'",
            listed(ids.iter().copied())
        );
        let rows = self.ask(&sql, &[], &[Integer, Text]).await?;
        Ok(rows
            .into_iter()
            .map(Cells::of)
            .map(|mut cells| (cells.integer(), cells.text()))
            .collect())
    }

    /// Takes those of `ids` that are still queued, and returns them in order.
    pub async fn claim(
        &self,
        ids: &[i64],
        holder: &Arc<str>,
        lease: Duration,
    ) -> Result<Vec<Claim>> {
        let take = "UPDATE gristmill_job SET state = 'running', attempt = attempt + 1, holder = ?, \
                    started = ?, deadline = NOW_MS + ?";
        let values = [text(holder), now(), millis(lease)];
        let is_free = if IS_FENCED { "STATE_IS 'queued'" } else { "TRUE" };
        let free = |among: &str| {
            format!(
                "SELECT id FROM gristmill_job WHERE id {among} AND {is_free} FOR UPDATE SKIP LOCKED"
            )
        };
        let rows = if self.dialect() == Dialect::Postgres {
            let sql =
                format!("{take} WHERE id = ANY(ARRAY({})) RETURNING {CLAIMED}", free("= ANY(?)"));
            let ids: Vec<Value> = ids.iter().copied().map(Value::Integer).collect();
            let ids = vec![(Integer, ids.iter().collect())];
            self.ask_with_arrays(&sql, &values, ids, &CLAIMED_KINDS).await?
        } else {
            let mut desk = self.desk_transaction().await?;
            let among = format!("IN {}", listed(ids.iter().copied()));
            let taken = listed(desk.ids(&free(&among), &[]).await?);
            desk.change(&format!("{take} WHERE id IN {taken}"), &values).await?;
            let sql = format!("SELECT {CLAIMED} FROM gristmill_job WHERE id IN {taken}");
            let rows = desk.query(&sql, &[], &CLAIMED_KINDS).await?;
            desk.commit().await.map(|()| rows)?
        };
        let mut claims: Vec<Claim> = rows.into_iter().map(|row| read_claim(row, holder)).collect();
        claims.sort_unstable_by_key(|claim| (claim.priority, claim.job.id));
        Ok(claims)
    }

    /// Those of `ids` that `holder` still holds. With a `lease`, theirs start anew.
    pub async fn standing(
        &self,
        ids: &[i64],
        holder: &str,
        lease: Option<Duration>,
    ) -> Result<Vec<Standing>> {
        let among = listed(ids.iter().copied());
        let held =
            format!("id IN {among} AND (holder = ? AND STATE_IS 'running' OR NOT {IS_FENCED})");
        if let Some(lease) = lease {
            let sql = format!("UPDATE gristmill_job SET deadline = NOW_MS + ? WHERE {held}");
            self.tell(&sql, &[millis(lease), text(holder)]).await?;
        }
        let sql = format!("SELECT id, attempt, cancel_requested FROM gristmill_job WHERE {held}");
        let rows = self.ask(&sql, &[text(holder)], &[Integer, Integer, Boolean]).await?;
        let standing = |mut cells: Cells| Standing {
            id: cells.integer(),
            attempt: cells.integer(),
            is_cancelled: cells.flag(),
        };
        Ok(rows.into_iter().map(Cells::of).map(standing).collect())
    }

    /// Ends a job that has not started, and asks one that has to stop. Returns false if it had ended.
    pub async fn request_cancel(&self, id: i64) -> Result<bool> {
        let mut desk = self.desk_transaction().await?;
        let sql =
            "UPDATE gristmill_job SET cancel_requested = TRUE WHERE id = ? AND finished IS NULL";
        let was_unfinished = desk.change(sql, &[Value::Integer(id)]).await? > 0;
        dependencies::leave_line(&mut desk, id).await?;
        let cause = "the job was cancelled before it started";
        let outcome =
            Err(Error::new(Code::Cancelled, cause, "`gristmill job rerun` runs it again"));
        for state in ["waiting", "queued"] {
            outcomes::end(&mut desk, id, state, &outcome).await?;
        }
        desk.commit().await.map(|()| was_unfinished)
    }
}
