//! Pools of connections.
//!
//! The driver's pool tests each connection that is given back, which doubles the round trips of a
//! short read. So one that is known to be clean is set aside here instead, for the next caller.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use gristmill_proto::{Error, Result};
use sea_orm::{DatabaseConnection, SqlxMySqlConnector, SqlxPostgresConnector, SqlxSqliteConnector};
use sqlx::pool::PoolOptions;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::failure::CONNECT_LIMIT;
use super::{Connection, Engine, Interrupt, Link, bad_url, failure, mysql, postgres, sqlite};
use crate::DatabaseOptions;

/// A connection that was in use more lately than this is not tested.
const TEST_AFTER_IDLE: Duration = Duration::from_millis(100);
/// After this it goes back to the driver's pool, which closes those that stay idle.
const SET_ASIDE_FOR: Duration = Duration::from_secs(60);

pub(crate) enum Driver {
    Sqlite(sqlx::SqlitePool),
    Postgres(sqlx::PgPool),
    MySql(sqlx::MySqlPool),
}

pub(crate) struct Pool {
    driver: Driver,
    turns: Arc<Semaphore>,
    size: u32,
    spares: Arc<Spares>,
}

struct Spares {
    /// The latest last. `None` once the pool is closed.
    links: Mutex<Option<VecDeque<Spare>>>,
    /// No connection that is older is used again.
    renewed: Arc<Mutex<Instant>>,
}

struct Spare {
    link: Link,
    interrupt: Option<Interrupt>,
    since: Instant,
}

/// The right to one of a pool's connections.
pub(super) struct Turn {
    spares: Arc<Spares>,
    began: Instant,
    _permit: OwnedSemaphorePermit,
}

impl Pool {
    /// The pool for rows, and the pool for jobs.
    pub async fn open(options: &DatabaseOptions) -> Result<(Engine, Self, Self)> {
        let Some(url) = &options.url else {
            return sqlite::open(&options.home.join("data.db"), options).await;
        };
        match url.split_once(':').unwrap_or_default() {
            ("sqlite", path) => sqlite::open(&sqlite::path_of(path)?, options).await,
            ("postgres" | "postgresql", _) => postgres::open(url, options).await,
            ("mysql" | "mariadb", _) => mysql::open(url, options).await,
            _ => Err(bad_url("it names no known kind of database")),
        }
    }

    pub(super) fn new<DB: sqlx::Database>(
        connections: u32,
        connect: impl FnOnce(PoolOptions<DB>) -> Driver,
    ) -> Self {
        let renewed = Arc::new(Mutex::new(Instant::now()));
        let oldest = Arc::clone(&renewed);
        // One more, which entities can have however many are set aside.
        let options = PoolOptions::<DB>::new()
            .max_connections(connections.saturating_add(1))
            .acquire_timeout(CONNECT_LIMIT)
            .test_before_acquire(false)
            .before_acquire(move |connection, pooled| {
                let is_stale =
                    pooled.age > oldest.lock().unwrap_or_else(PoisonError::into_inner).elapsed();
                Box::pin(async move {
                    if is_stale {
                        return Ok(false);
                    }
                    if pooled.idle_for > TEST_AFTER_IDLE {
                        sqlx::Connection::ping(connection).await?;
                    }
                    Ok(true)
                })
            });
        Self {
            driver: connect(options),
            turns: Arc::new(Semaphore::new(connections as usize)),
            size: connections,
            spares: Arc::new(Spares { links: Mutex::new(Some(VecDeque::new())), renewed }),
        }
    }

    pub async fn acquire(&self) -> Result<Connection> {
        let permit = tokio::time::timeout(CONNECT_LIMIT, Arc::clone(&self.turns).acquire_owned());
        let permit = permit.await.map_err(|_| failure(sqlx::Error::PoolTimedOut))?;
        let turn = Turn {
            spares: Arc::clone(&self.spares),
            began: Instant::now(),
            _permit: permit.map_err(Error::internal)?,
        };
        let (link, interrupt) = match self.spares.take() {
            Some(Spare { link, interrupt, since }) if since.elapsed() <= TEST_AFTER_IDLE => {
                (link, interrupt)
            }
            // Boxed, so that every read does not carry the state of making a connection.
            stale => Box::pin(self.tested(stale)).await?,
        };
        Ok(Connection::new(link, turn, interrupt))
    }

    async fn tested(&self, mut stale: Option<Spare>) -> Result<(Link, Option<Interrupt>)> {
        while let Some(Spare { mut link, interrupt, .. }) = stale {
            let ping = async {
                each_driver!(Link, &mut link, link => sqlx::Connection::ping(&mut **link).await)
            };
            if let Ok(Ok(())) = tokio::time::timeout(CONNECT_LIMIT, ping).await {
                return Ok((link, interrupt));
            }
            each_driver!(Link, &mut link, link => link.close_on_drop());
            stale = self.spares.take();
        }
        match &self.driver {
            Driver::Sqlite(pool) => pool.acquire().await.map(Link::Sqlite),
            Driver::Postgres(pool) => pool.acquire().await.map(Link::Postgres),
            Driver::MySql(pool) => pool.acquire().await.map(Link::MySql),
        }
        .map(|link| (link, None))
        .map_err(failure)
    }

    /// Gives up every connection as it comes free, and with it the statements that it has prepared.
    pub fn renew(&self) {
        let mut links = self.spares.lock();
        *self.spares.renewed() = Instant::now();
        links.iter_mut().for_each(VecDeque::clear);
    }

    /// How many connections are in use, and how many may be.
    pub fn usage(&self) -> [u64; 2] {
        [u64::from(self.size) - self.turns.available_permits() as u64, self.size.into()]
    }

    pub fn orm(&self) -> DatabaseConnection {
        match &self.driver {
            Driver::Sqlite(pool) => SqlxSqliteConnector::from_sqlx_sqlite_pool(pool.clone()),
            Driver::Postgres(pool) => SqlxPostgresConnector::from_sqlx_postgres_pool(pool.clone()),
            Driver::MySql(pool) => SqlxMySqlConnector::from_sqlx_mysql_pool(pool.clone()),
        }
    }

    pub async fn close(&self) {
        self.spares.lock().take();
        each_driver!(Driver, &self.driver, pool => pool.close().await);
    }
}

impl Spares {
    fn lock(&self) -> MutexGuard<'_, Option<VecDeque<Spare>>> {
        self.links.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn renewed(&self) -> MutexGuard<'_, Instant> {
        self.renewed.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self) -> Option<Spare> {
        self.lock().as_mut()?.pop_back()
    }
}

impl Turn {
    pub fn set_aside(self, link: Link, interrupt: Option<Interrupt>) {
        if let Some(spares) =
            self.spares.lock().as_mut().filter(|_| self.began >= *self.spares.renewed())
        {
            let now = Instant::now();
            spares.pop_front_if(|spare| now - spare.since > SET_ASIDE_FOR);
            spares.push_back(Spare { link, interrupt, since: now });
        }
    }
}
