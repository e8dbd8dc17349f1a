//! Bounds the work that runs at once and the work that waits, and sheds the rest.

use std::sync::Arc;
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::Settings;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const READ_WAIT: Duration = Duration::from_secs(5);
const STREAM_WAIT: Duration = Duration::from_secs(10);

pub(crate) type Turn = OwnedSemaphorePermit;

pub(crate) struct Lanes {
    pub reads: Lane,
    /// A stream holds a connection for as long as its reader takes, so streams get only half of the reads' turns.
    streams: Lane,
    pub writes: Lane,
}

pub(crate) struct Lane {
    name: &'static str,
    running: Arc<Semaphore>,
    waiting: Semaphore,
    wait: Duration,
}

impl Lanes {
    pub fn new(settings: &Settings) -> Self {
        let lane = |name, turns: u32, wait| Lane {
            name,
            running: Arc::new(Semaphore::new(turns as usize)),
            waiting: Semaphore::new(settings.api.max_waiting),
            wait,
        };
        let (all, half) =
            (settings.database_connections, settings.database_connections.div_ceil(2));
        Self {
            reads: lane("reads", all, READ_WAIT),
            streams: lane("exports", half, STREAM_WAIT),
            writes: lane("writes", half, settings.write_wait),
        }
    }

    pub async fn stream_turns(&self) -> Result<[Turn; 2]> {
        Ok([self.streams.turn().await?, self.reads.turn().await?])
    }
}

impl Lane {
    pub async fn turn(&self) -> Result<Turn> {
        if let Ok(turn) = Arc::clone(&self.running).try_acquire_owned() {
            return Ok(turn);
        }
        let _place = self.waiting.try_acquire().map_err(|_| self.overloaded())?;
        let turn = tokio::time::timeout(self.wait, Arc::clone(&self.running).acquire_owned()).await;
        turn.ok().and_then(Result::ok).ok_or_else(|| self.overloaded())
    }

    fn overloaded(&self) -> Error {
        let hint = "try again shortly, or raise the server's `database_connections`";
        Error::new(Code::Overloaded, format!("too many {} are running", self.name), hint)
    }
}

/// Dropping a read stops its statement in the database.
pub(crate) async fn timed<T>(
    limit: Option<Duration>,
    read: impl Future<Output = Result<T>>,
) -> Result<T> {
    let Some(limit) = limit else { return read.await };
    tokio::time::timeout(limit, read).await.unwrap_or_else(|_| {
        let cause = format!("the query took over {} seconds, and was stopped", limit.as_secs_f64());
        let hint = "narrow it, index the fields that it compares, or raise the server's `statement_timeout`";
        Err(Error::new(Code::QueryTimedOut, cause, hint))
    })
}
