//! The tables that must not wait for an import: jobs, their messages, users and configuration.

use std::sync::Mutex;
use std::time::Instant;

use chrono::{DateTime, SubsecRound, Utc};
use gristmill_proto::Result;
use gristmill_query::Dialect;
use gristmill_spec_compiler::Kind;
use sea_orm::{DatabaseConnection, DatabaseTransaction, TransactionTrait};
use tokio::sync::OnceCell;

use crate::Database;
use crate::driver::{Pool, orm_failure, sqlite};

/// Opened on first use, which a local command that only reads rows never makes.
pub(crate) struct Ledger {
    pub pool: Pool,
    prepared: OnceCell<DatabaseConnection>,
    /// When jobs whose process died were last looked for.
    pub(super) settled: Mutex<Option<Instant>>,
}

impl Ledger {
    pub fn new(pool: Pool) -> Self {
        Self { pool, prepared: OnceCell::new(), settled: Mutex::default() }
    }
}

pub(super) fn clock() -> DateTime<Utc> {
    Utc::now().trunc_subsecs(6)
}

impl Database {
    pub(crate) async fn ledger(&self) -> Result<&DatabaseConnection> {
        let ledger = &self.0.ledger;
        let prepare = || async {
            if self.dialect() == Dialect::Sqlite {
                sqlite::first_use(&ledger.pool).await?;
                super::prepare(self, &ledger.pool, super::tables::ledger()).await?;
            }
            Ok(ledger.pool.orm())
        };
        ledger.prepared.get_or_try_init(prepare).await
    }

    /// The path of SQLite's second file.
    pub(crate) async fn ledger_file(&self) -> Result<String> {
        self.ledger().await?;
        let sql = "SELECT file FROM pragma_database_list WHERE name = 'main'";
        let rows = self.0.ledger.pool.acquire().await?.query(sql, &[], &[Kind::Text]).await?;
        Ok(rows.concat().pop().unwrap_or_default().to_string())
    }

    /// Its first statement must write: SQLite does not wait for a reader to become a writer.
    pub(super) async fn ledger_transaction(&self) -> Result<DatabaseTransaction> {
        self.ledger().await?.begin().await.map_err(orm_failure)
    }
}
