//! Encrypted fields. The keys belong to a later layer, which lends the store a [`Cipher`].

use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use gristmill_query::Sealed;
use gristmill_spec_compiler::{Kind, Value};

use crate::driver::Connection;
use crate::schema::ColumnType;
use crate::{Database, Transaction};

const BATCH_ROWS: usize = 200;

/// Authenticated encryption. A value opens only under the context in which it was sealed.
pub trait Cipher: Send + Sync {
    fn seal(&self, context: &str, plain: &[u8]) -> Result<Vec<u8>>;
    fn open(&self, context: &str, sealed: &[u8]) -> Result<Vec<u8>>;
    /// Whether it is under the key that [`Self::seal`] uses now.
    fn is_current(&self, sealed: &[u8]) -> Result<bool>;
}

impl dyn Cipher {
    /// Null stays null, so that it can be searched for.
    pub(crate) fn seal_value(&self, context: &str, value: &Value) -> Result<Value> {
        if value.is_null() {
            return Ok(Value::Null);
        }
        self.seal(context, value.to_string().as_bytes()).map(Value::Binary)
    }
}

/// The same value under the current key, or `None` if it is already.
pub(crate) fn reseal(cipher: &dyn Cipher, context: &str, sealed: &[u8]) -> Result<Option<Vec<u8>>> {
    if cipher.is_current(sealed)? {
        return Ok(None);
    }
    cipher.seal(context, &cipher.open(context, sealed)?).map(Some)
}

impl Database {
    pub fn use_cipher(&self, cipher: Arc<dyn Cipher>) {
        self.0.cipher.get_or_init(|| cipher);
    }

    pub(crate) fn cipher(&self) -> Result<&(dyn Cipher + 'static)> {
        let missing = || {
            Error::new(
                Code::KeyMissing,
                "an encrypted value was met, and no secret key is loaded",
                "set GRISTMILL_SECRET_KEY",
            )
        };
        self.0.cipher.get().map(Arc::as_ref).ok_or_else(missing)
    }

    pub(crate) fn seal(&self, sealed: &Sealed, value: &Value) -> Result<Value> {
        self.cipher()?.seal_value(&sealed.context, value)
    }

    pub(crate) fn unseal(&self, sealed: &Sealed, kind: Kind, stored: &Value) -> Result<Value> {
        let Value::Binary(bytes) = stored else { return Ok(sealed.absent.clone()) };
        let plain = self.cipher()?.open(&sealed.context, bytes)?;
        kind.parse(&String::from_utf8_lossy(&plain)).map_err(|why| {
            let cause = format!("a stored value of `{}` is {why}", sealed.context);
            Error::new(Code::MigrationRefused, cause, "give the field back the type that it had")
        })
    }

    /// Puts every encrypted field of every module that the database has seen under the current
    /// key, and returns how many values changed. Each batch commits, so it can be cut short and run again.
    pub async fn reseal_fields(&self) -> Result<u64> {
        let (schema, mut count) = (self.applied_schema().await?, 0);
        for table in &schema.tables {
            let root = schema.root(table);
            for column in
                table.columns.iter().filter(|column| column.column_type == ColumnType::Encrypted)
            {
                let (context, mut after) = (table.context(column), Some(i64::MIN));
                while let Some(last) = after {
                    let mut transaction =
                        Transaction::begin(self, &self.0.rows, &[&root.name], None).await?;
                    after = self
                        .reseal_batch(
                            &mut transaction.connection,
                            [&table.name, &column.name, &context],
                            last,
                            &mut count,
                        )
                        .await?;
                    transaction.commit().await?;
                }
            }
        }
        Ok(count)
    }

    /// Returns the last id that it saw, or `None` at the end.
    async fn reseal_batch(
        &self,
        connection: &mut Connection,
        [table, column, context]: [&str; 3],
        after: i64,
        count: &mut u64,
    ) -> Result<Option<i64>> {
        let dialect = self.dialect();
        let (table, column, first, second) = (
            dialect.quote(table),
            dialect.quote(column),
            dialect.placeholder(1),
            dialect.placeholder(2),
        );
        let select = format!(
            "SELECT id, {column} FROM {table} WHERE id > {first} AND {column} IS NOT NULL ORDER BY id LIMIT {BATCH_ROWS}"
        );
        let rows = connection
            .query(&select, &[&Value::Integer(after)], &[Kind::Integer, Kind::Binary])
            .await?;
        for row in &rows {
            if let Value::Binary(sealed) = &row[1]
                && let Some(fresh) = reseal(self.cipher()?, context, sealed)?
            {
                connection
                    .execute(
                        &format!("UPDATE {table} SET {column} = {first} WHERE id = {second}"),
                        &[&Value::Binary(fresh), &row[0]],
                    )
                    .await?;
                *count += 1;
            }
        }
        Ok(rows.last().and_then(|row| row[0].as_integer()))
    }
}
