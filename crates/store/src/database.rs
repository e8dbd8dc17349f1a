//! Opens the database that the settings name.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use gristmill_proto::Result;
use gristmill_query::Dialect;
use gristmill_spec_compiler::Kind;

use crate::Cipher;
use crate::driver::{Connection, Engine, Pool};
use crate::schema::Schema;
use crate::system::{self, Ledger};

pub struct DatabaseOptions {
    /// `None` means `data.db` in `home`.
    pub url: Option<String>,
    pub home: PathBuf,
    pub connections: u32,
    /// How long a write waits for another to end.
    pub write_wait: Duration,
}

/// Cheap to clone.
#[derive(Clone)]
pub struct Database(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub engine: Engine,
    pub rows: Pool,
    pub ledger: Ledger,
    pub write_wait: Duration,
    pub cipher: OnceLock<Arc<dyn Cipher>>,
    /// The recorded model that was read last, with its id.
    pub applied: Mutex<Option<(i64, Arc<Schema>)>>,
}

impl Database {
    /// Connects, and makes Gristmill's own tables if they are not there.
    pub async fn open(options: &DatabaseOptions) -> Result<Self> {
        let (engine, rows, jobs) = Pool::open(options).await?;
        let database = Self(Arc::new(Shared {
            engine,
            rows,
            ledger: Ledger::new(jobs),
            write_wait: options.write_wait,
            cipher: OnceLock::new(),
            applied: Mutex::default(),
        }));
        system::prepare_row_tables(&database).await?;
        Box::pin(database.settle_migration()).await?;
        Ok(database)
    }

    pub fn dialect(&self) -> Dialect {
        self.0.engine.dialect()
    }

    /// Asked through the ledger, so that a process whose imports hold every other connection still says yes.
    pub async fn is_reachable(&self) -> bool {
        self.now().await.is_ok()
    }

    /// Each pool's name, its connections in use, and its limit.
    pub fn pool_usage(&self) -> Vec<(&'static str, [u64; 2])> {
        vec![("rows", self.0.rows.usage()), ("jobs", self.0.ledger.pool.usage())]
    }

    /// The server's name and version.
    pub async fn describe(&self) -> Result<String> {
        let (name, sql) = match self.0.engine {
            Engine::Sqlite => ("SQLite", "SELECT sqlite_version()"),
            Engine::Postgres => ("PostgreSQL", "SELECT current_setting('server_version')"),
            Engine::MariaDb => ("MariaDB", "SELECT version()"),
            Engine::MySql => ("MySQL", "SELECT version()"),
        };
        let version = self
            .connection()
            .await?
            .query(sql, &[], &[Kind::Text])
            .await?
            .concat()
            .pop()
            .unwrap_or_default()
            .to_string();
        Ok(format!("{name} {}", version.split([' ', '-']).next().unwrap_or_default()))
    }

    /// Lets SQLite fold its log into the file, and servers see an orderly goodbye.
    pub async fn close(&self) {
        self.0.rows.close().await;
        self.0.ledger.pool.close().await;
    }

    pub(crate) async fn connection(&self) -> Result<Connection> {
        self.0.rows.acquire().await
    }
}
