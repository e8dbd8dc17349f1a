//! Keeps connections to the master, and starts afresh when one fails.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use deadpool_redis::redis::{FromRedisValue, Pipeline, RedisError, RedisResult};
use deadpool_redis::{Connection, Pool};
use gristmill_proto::{Error, Result};

use super::server::{self, ANSWER_LIMIT, Finder, within};

/// Replies that say that a stream or its group has gone, or was there already. They are the only
/// errors that leave a connection trusted.
pub(super) const GROUP_GONE: &[&str] = &["NOGROUP", "UNBLOCKED"];
pub(super) const GROUP_EXISTS: &[&str] = &["BUSYGROUP"];
/// Enough for a reader, a writer and a probe.
const HELD_LIMIT: usize = 3;

pub(super) struct Link {
    finder: Finder,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    pool: Option<Pool>,
    /// The pool pings a connection each time it lends it, so those in steady use are not returned.
    held: Vec<Connection>,
}

/// A connection in use. If it is dropped so, it is closed and not returned to the pool: a read may
/// still be waiting on it, which would swallow entries and hold up the next caller.
struct Busy(Option<Connection>);

impl Drop for Busy {
    fn drop(&mut self) {
        drop(self.0.take().map(Connection::take));
    }
}

impl Link {
    pub async fn open(finder: Finder) -> Result<Self> {
        let link = Self { finder, state: Mutex::default() };
        link.check().await.map_err(|error| link.finder.refusal(&error))?;
        Ok(link)
    }

    pub async fn check(&self) -> RedisResult<()> {
        let greeting = self.run(&server::greeting(), Duration::ZERO).await?;
        server::check_greeting(greeting).inspect_err(|_| self.forget())
    }

    /// Sends `request`, which Redis may take `wait` to answer, and may get twice.
    pub async fn run<T: FromRedisValue>(
        &self,
        request: &Pipeline,
        wait: Duration,
    ) -> RedisResult<T> {
        let deadline = tokio::time::Instant::now() + wait + ANSWER_LIMIT;
        let held = self.state().held.pop();
        if let Some(connection) = held {
            match self.run_on(connection, request, wait).await {
                // It may have broken, or its server been demoted, long ago. A request that has
                // already waited is not made to wait again.
                Err(error)
                    if is_fault(&error)
                        && tokio::time::Instant::now() + wait < deadline
                        && !error.is_timeout() =>
                {
                    tracing::debug!("connecting to Redis again");
                }
                outcome => return outcome,
            }
        }
        let connection = self.connect().await.inspect_err(|_| self.forget())?;
        self.run_on(connection, request, wait).await
    }

    pub fn unavailable(&self, error: &RedisError) -> Error {
        self.finder.unavailable(error)
    }

    async fn run_on<T: FromRedisValue>(
        &self,
        connection: Connection,
        request: &Pipeline,
        wait: Duration,
    ) -> RedisResult<T> {
        let mut busy = Busy(None);
        let connection = busy.0.insert(connection);
        let outcome = within(wait + ANSWER_LIMIT, request.query_async(connection)).await;
        if outcome.as_ref().is_err_and(is_fault) {
            self.forget();
        } else if let Some(connection) = busy.0.take() {
            let mut state = self.state();
            if state.held.len() < HELD_LIMIT {
                state.held.push(connection);
            }
        }
        outcome
    }

    async fn connect(&self) -> RedisResult<Connection> {
        let pool = self.state().pool.clone();
        if let Some(pool) = pool {
            match server::borrow(&pool).await {
                // The master may have moved since this pool was made.
                Err(error) if !error.is_timeout() => self.forget(),
                outcome => return outcome,
            }
        }
        let (pool, connection) = self.finder.find().await?;
        self.state().pool = Some(pool);
        Ok(connection)
    }

    /// What broke one connection has most likely broken the others.
    fn forget(&self) {
        *self.state() = State::default();
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn is_fault(error: &RedisError) -> bool {
    !is_only(error, GROUP_GONE) && !is_only(error, GROUP_EXISTS)
}

/// Whether Redis answered, and each command that failed did so with one of `codes`.
pub(super) fn is_only(error: &RedisError, codes: &[&str]) -> bool {
    let replies = error.clone().into_server_errors();
    replies.is_some_and(|replies| replies.iter().all(|(_, reply)| codes.contains(&reply.code())))
}
