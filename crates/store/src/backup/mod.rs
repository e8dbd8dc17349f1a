//! All that a database holds, in a form that any of the three can take back.
//!
//! Secrets leave it in the clear, for an archive that is encrypted as a whole, and come back under the target's key.

mod parts;
mod restore;

use gristmill_proto::{Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::{Kind, Value};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

pub use self::parts::{Part, Restored};
use crate::driver::{Bindings, Connection};
use crate::migrate::{Catalog, MIGRATION_LOCK, wait_for_lock};
use crate::schema::{ColumnDefault, Schema, Table};
use crate::system::{self, FORMAT_VERSION, MODEL_TABLE};
use crate::{Cipher, Database, Row, codec};

const PIECE_BYTES: usize = 512 << 10;
const ENTRY_TABLE: &str = "gristmill_entry";
/// The name of the key that opens backups. Each database keeps its own.
pub const RECOVERY_KEY: &str = "recovery";

/// What a backup holds. Its JSON is part of the stored format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Contents {
    format: i64,
    tables: Vec<Saved>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Saved {
    place: Place,
    table: Table,
    last_id: i64,
    /// The columns that were dropped by hand. If the table was, that is all of them.
    #[serde(skip)]
    gone: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Place {
    Spec,
    BesideRows,
    Ledger,
}

/// Some rows of one table. They come in the order of their tables.
pub struct Piece {
    pub table: u32,
    pub rows: Vec<u8>,
}

/// Gives `None` at the end. To close without that is a failure.
pub type Pieces = mpsc::Receiver<Option<Piece>>;

/// The database as it was at one moment.
pub struct Snapshot {
    pub contents: Contents,
    /// What it lacks, in sentences.
    pub flaws: Vec<String>,
    database: Database,
    rows: Connection,
    /// SQLite's second file.
    ledger: Option<Connection>,
    own_job: Option<i64>,
}

impl Contents {
    fn schema(&self) -> Schema {
        let specs = self.tables.iter().filter(|saved| saved.place == Place::Spec);
        Schema { tables: specs.map(|saved| saved.table.clone()).collect() }
    }
}

impl Saved {
    /// Which rows of a system table are saved, and replaced.
    fn filter(&self) -> String {
        match (self.table.name.as_str(), self.place) {
            (ENTRY_TABLE, Place::BesideRows) => "kind = 'state'".to_owned(),
            (ENTRY_TABLE, Place::Ledger) => {
                format!("kind <> 'state' AND NOT (kind = 'key' AND name = '{RECOVERY_KEY}')")
            }
            (MODEL_TABLE, Place::BesideRows) => "work IS NULL".to_owned(),
            _ => "1 = 1".to_owned(),
        }
    }

    /// Opens or seals each secret of a row, given its context.
    fn recrypt(
        &self,
        row: &mut Row,
        change: impl Fn(&str, &[u8]) -> Result<Vec<u8>>,
    ) -> Result<()> {
        let is_entry = self.place != Place::Spec && self.table.name == ENTRY_TABLE;
        for (at, column) in self.table.columns.iter().enumerate() {
            if let Value::Binary(bytes) = &row[at]
                && (is_entry || column.plain.is_some())
            {
                let context = if is_entry {
                    format!("{} {}", row[0], row[1])
                } else {
                    self.table.context(column)
                };
                row[at] = Value::Binary(change(&context, bytes)?);
            }
        }
        Ok(())
    }

    fn rows(&self, piece: &Piece) -> Result<Vec<Row>> {
        let rows = codec::decode_rows(&piece.rows)
            .filter(|rows| rows.iter().all(|row| row.len() == self.table.columns.len()));
        rows.ok_or_else(|| {
            Error::internal(format!("the saved rows of {} cannot be read", self.table.name))
        })
    }

    fn sealed_rows(&self, piece: &Piece, cipher: &dyn Cipher) -> Result<Vec<Row>> {
        let mut rows = self.rows(piece)?;
        rows.iter_mut()
            .try_for_each(|row| self.recrypt(row, |context, plain| cipher.seal(context, plain)))?;
        Ok(rows)
    }
}

impl Database {
    /// Writers go on, and migrations wait, unless the caller is one. `own_job` is left out, or it would
    /// come back as unfinished.
    pub async fn snapshot(&self, own_job: Option<i64>, is_migrating: bool) -> Result<Snapshot> {
        let (dialect, mut rows) = (self.dialect(), self.connection().await?);
        rows.set_reusable(false);
        if !is_migrating {
            wait_for_lock(&mut rows, dialect, MIGRATION_LOCK).await?;
        }
        rows.run(match dialect {
            Dialect::Sqlite => "BEGIN",
            Dialect::Postgres => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL statement_timeout = 0",
            Dialect::MySql => "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; START TRANSACTION WITH CONSISTENT SNAPSHOT",
        })
        .await?;
        let (schema, is_switching) = self.schema_on(&mut rows).await?;
        if is_switching {
            return Err(crate::migrate::unfinished());
        }
        // After the rows, so that it has every job that they name.
        let mut ledger = None;
        if dialect == Dialect::Sqlite {
            self.ledger().await?;
            let connection = ledger.insert(self.0.ledger.pool.acquire().await?);
            connection.set_reusable(false);
            connection.run("BEGIN; SELECT 1 FROM gristmill_format").await?;
        }
        let (mut tables, mut flaws) = (Vec::new(), Vec::new());
        let groups = [
            (Place::Spec, schema.tables.clone()),
            (Place::BesideRows, system::beside_rows()),
            (Place::Ledger, system::lasting_ledger()),
        ];
        for (place, mut table) in groups
            .into_iter()
            .flat_map(|(place, tables)| tables.into_iter().map(move |table| (place, table)))
        {
            let connection =
                ledger.as_mut().filter(|_| place == Place::Ledger).unwrap_or(&mut rows);
            let (mut catalog, mut gone) =
                (Catalog { connection, engine: self.0.engine }, Vec::new());
            if place == Place::Spec {
                gone = catalog.lost_columns(&table).await?;
                if gone.len() == table.columns.len() {
                    flaws
                        .push(format!("the table {} is gone, so it is saved as empty", table.name));
                } else if gone.is_empty() {
                    catalog.check_values(&table).await?;
                } else {
                    let names = gone.join(", ");
                    flaws.push(format!("{} lacks {names}, which is saved as null", table.name));
                    let lost = table.columns.iter_mut().filter(|own| gone.contains(&own.name));
                    lost.for_each(|column| column.nullable = true);
                }
            }
            let last_id = match table.columns[0].default {
                Some(ColumnDefault::NextId) if !gone.contains(&table.columns[0].name) => {
                    catalog.last_id(&table.name).await?
                }
                _ => 0,
            };
            tables.push(Saved { place, table, last_id, gone });
        }
        Ok(Snapshot {
            contents: Contents { format: FORMAT_VERSION, tables },
            flaws,
            database: self.clone(),
            rows,
            ledger,
            own_job,
        })
    }

    /// Whether a restore would replace anything that a person has stored.
    pub async fn holds_data(&self) -> Result<bool> {
        let (schema, mut connection) = (self.applied_schema().await?, self.connection().await?);
        for table in &schema.tables {
            let sql = format!("SELECT 1 FROM {} LIMIT 1", self.dialect().quote(&table.name));
            if system::has_table(&mut connection, self.dialect(), &table.name).await?
                && !connection.query(&sql, &[], &[]).await?.is_empty()
            {
                return Ok(true);
            }
        }
        let has_state = !connection
            .query(&format!("SELECT 1 FROM {ENTRY_TABLE} WHERE kind = 'state' LIMIT 1"), &[], &[])
            .await?
            .is_empty();
        self.ledger().await?;
        let sql = format!(
            "SELECT 1 FROM {ENTRY_TABLE} WHERE kind <> 'key' UNION SELECT 1 FROM gristmill_user WHERE name <> 'admin' \
             UNION SELECT 1 FROM gristmill_schedule WHERE module IS NULL \
             UNION SELECT 1 FROM gristmill_file UNION SELECT 1 FROM gristmill_version"
        );
        Ok(has_state
            || !self.0.ledger.pool.acquire().await?.query(&sql, &[], &[]).await?.is_empty())
    }
}

impl Snapshot {
    /// Returns how many rows of the specs' types it sent.
    pub async fn send(mut self, pieces: mpsc::Sender<Piece>) -> Result<u64> {
        let (dialect, cipher, mut count) = (self.database.dialect(), self.database.cipher()?, 0);
        for (at, saved) in self.contents.tables.iter().enumerate() {
            let Table { name, columns, .. } = &saved.table;
            if saved.gone.len() == columns.len() {
                continue;
            }
            let others =
                match (name.as_str(), self.own_job.filter(|_| saved.place == Place::Ledger)) {
                    ("gristmill_job", Some(job)) => format!(" AND id <> {job}"),
                    ("gristmill_message", Some(job)) => format!(" AND job <> {job}"),
                    _ => String::new(),
                };
            let read = |name: &String| match saved.gone.contains(name) {
                true => "NULL".to_owned(),
                false => dialect.quote(name),
            };
            let names: Vec<String> = columns.iter().map(|column| read(&column.name)).collect();
            let sql = format!(
                "SELECT {} FROM {} WHERE {}{others}",
                names.join(", "),
                dialect.quote(name),
                saved.filter()
            );
            let kinds: Vec<Kind> = columns.iter().map(|column| column.column_type.kind()).collect();
            let connection = self
                .ledger
                .as_mut()
                .filter(|_| saved.place == Place::Ledger)
                .unwrap_or(&mut self.rows);
            let (mut rows, mut bytes) =
                (connection.stream_with(&sql, &Bindings::default(), &kinds)?, Vec::new());
            let send = async |rows| {
                pieces
                    .send(Piece { table: at as u32, rows })
                    .await
                    .map_err(|_| Error::internal("the backup's writer stopped"))
            };
            while let Some(mut row) = rows.next().await? {
                saved.recrypt(&mut row, |context, sealed| cipher.open(context, sealed))?;
                codec::encode_values(&row, &mut bytes);
                count += u64::from(saved.place == Place::Spec);
                if bytes.len() >= PIECE_BYTES {
                    send(std::mem::take(&mut bytes)).await?;
                }
            }
            if !bytes.is_empty() {
                send(bytes).await?;
            }
        }
        Ok(count)
    }
}

async fn next_piece(pieces: &mut Pieces) -> Result<Option<Piece>> {
    pieces.recv().await.ok_or_else(|| Error::internal("the backup's reader stopped"))
}
