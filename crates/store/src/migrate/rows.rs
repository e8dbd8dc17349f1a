//! Reads a feed's rows as the new table will hold them, a page at a time.

use gristmill_proto::Result;
use gristmill_spec_compiler::{Kind, Value};

use super::convert::{Conversion, Fit};
use super::feeds::Feed;
use super::pairing::Pairing;
use crate::driver::{Bindings, Connection};
use crate::schema::{ColumnDefault, Table};
use crate::{Database, IdSet, Row};

const PAGE_ROWS: usize = 10_000;
const PAGE_BYTES: usize = 8 << 20;
pub(super) const NO_VALUE: &str = "without a value";
pub(super) const OTHER_VALUE: &str = "the value that it has in another type";

pub(super) struct FutureRow {
    /// In the feed's own table.
    pub stored_id: i64,
    /// One for each wanted column.
    pub values: Vec<Fit>,
    /// The places of those that fit only with a loss, and what that is.
    pub losses: Vec<(usize, &'static str)>,
}

struct Cell<'m> {
    /// One for each origin. With none, the stored value does as it is.
    conversions: Vec<Option<Conversion<'m>>>,
    /// Stands in for null.
    default: Value,
    is_required: bool,
    /// The context under which it is encrypted.
    context: Option<String>,
}

pub(super) struct FutureRows<'m> {
    database: Database,
    select: String,
    /// The quoted columns by which it pages.
    keys: Vec<String>,
    kinds: Vec<Kind>,
    /// `None` for the id.
    cells: Vec<Option<Cell<'m>>>,
    shift: i64,
    is_link: bool,
    last: Option<Row>,
    page_rows: usize,
    has_ended: bool,
}

impl<'m> FutureRows<'m> {
    /// `wanted` are places among the table's columns.
    pub async fn new(
        connection: &mut Connection,
        database: &Database,
        pairing: &Pairing<'m>,
        (table, feed): (&Table, &Feed),
        wanted: &[usize],
    ) -> Result<Self> {
        let (quote, (base, _)) =
            (|name: &str| database.dialect().quote(name), pairing.stored(&feed.cells[0][0]));
        let keys: Vec<String> =
            base.primary_key.iter().map(|key| format!("t0.{}", quote(key))).collect();
        let (mut selected, mut kinds) = (keys.clone(), vec![Kind::Integer; keys.len()]);
        let (mut from, mut joined, mut cells) =
            (format!("{} t0", quote(&base.name)), vec![&base.name], Vec::new());
        for &at in wanted {
            let (column, mut conversions) = (&table.columns[at], Vec::new());
            for origin in feed.cells[at].iter().filter(|_| at > 0) {
                let (holder, stored) = pairing.stored(origin);
                let alias =
                    joined.iter().position(|name| **name == holder.name).unwrap_or_else(|| {
                        let (alias, key) = (joined.len(), quote(&holder.primary_key[0]));
                        from += &format!(
                            " LEFT JOIN {} t{alias} ON t{alias}.{key} = {}",
                            quote(&holder.name),
                            keys[0]
                        );
                        joined.push(&holder.name);
                        alias
                    });
                selected.push(format!("t{alias}.{}", quote(&stored.name)));
                kinds.push(stored.column_type.kind());
                // Encrypted values can be compared only once they are opened.
                let is_compared = feed.cells[at].len() > 1 && stored.plain.is_some();
                conversions.push(match is_compared || pairing.must_check(origin, table, column) {
                    true => Some(
                        Conversion::new(connection, database, pairing, origin, (table, column))
                            .await?,
                    ),
                    false => None,
                });
            }
            let field = pairing.field(table, Some(column)).filter(|_| table.owner().is_none());
            let is_required = !field
                .filter(|_| column.plain.is_some())
                .map_or(column.nullable, |field| field.nullable);
            let default = match (&column.default, field) {
                _ if !is_required && !conversions.is_empty() || column.references.is_some() => {
                    Value::Null
                }
                (Some(ColumnDefault::Now), _) => crate::system::now(),
                (_, field) => field.and_then(|field| field.default.clone()).unwrap_or_default(),
            };
            let context = column.plain.map(|_| table.context(column));
            cells.push((at > 0).then_some(Cell { conversions, default, is_required, context }));
        }
        let among = feed.among.as_ref().map_or("1 = 1".to_owned(), |other| {
            format!("{} IN (SELECT id FROM {})", keys[0], quote(other))
        });
        Ok(Self {
            database: database.clone(),
            select: format!("SELECT {} FROM {from} WHERE {among}", selected.join(", ")),
            keys,
            kinds,
            cells,
            shift: feed.shift,
            is_link: table.owner().is_some(),
            last: None,
            page_rows: PAGE_ROWS,
            has_ended: false,
        })
    }

    /// `None` at the end. `seen` has the ids that other feeds have given.
    pub async fn next(
        &mut self,
        connection: &mut Connection,
        seen: &mut IdSet,
    ) -> Result<Option<Vec<FutureRow>>> {
        if self.has_ended {
            return Ok(None);
        }
        let after = match (self.last.as_deref(), &self.keys[..]) {
            (Some([id]), [key]) => format!(" AND {key} > {id}"),
            (Some([owner, target]), [first, second]) => {
                format!(" AND {first} >= {owner} AND ({first} > {owner} OR {second} > {target})")
            }
            _ => String::new(),
        };
        let sql = format!(
            "{}{after} ORDER BY {} LIMIT {}",
            self.select,
            self.keys.join(", "),
            self.page_rows
        );
        let mut stream = connection.stream_with(&sql, &Bindings::default(), &self.kinds)?;
        let (mut page, mut bytes) = (Vec::new(), 0);
        while let Some(row) = stream.next().await? {
            // The rest is read to its end, and asked for again.
            if bytes < PAGE_BYTES {
                bytes += row.iter().map(Value::variable_bytes).sum::<usize>();
                page.push(row);
            }
        }
        drop(stream);
        self.has_ended = page.is_empty() || page.len() < self.page_rows && bytes < PAGE_BYTES;
        self.page_rows =
            if bytes < PAGE_BYTES { PAGE_ROWS.min(page.len() * 2) } else { page.len() };
        self.last = page.last().map(|row| row[..self.keys.len()].to_vec());
        let mut rows = Vec::with_capacity(page.len());
        for row in page {
            let id = row[0].as_integer().unwrap_or(0) + self.shift;
            // A field of one value that becomes a set gives no row for a null.
            if self.is_link && row.last().is_some_and(Value::is_null)
                || !self.is_link && seen.contains(id)
            {
                continue;
            }
            seen.insert(id);
            rows.push(self.converted(id, row)?);
        }
        Ok(Some(rows))
    }

    fn converted(&self, id: i64, row: Row) -> Result<FutureRow> {
        let mut future = FutureRow {
            stored_id: id - self.shift,
            values: Vec::with_capacity(self.cells.len()),
            losses: Vec::new(),
        };
        let mut stored = row.into_iter().skip(self.keys.len());
        for (at, cell) in self.cells.iter().enumerate() {
            let Some(cell) = cell else {
                future.values.push(Ok(Value::Integer(id)));
                continue;
            };
            let mut found = None;
            for (conversion, value) in cell.conversions.iter().zip(stored.by_ref()) {
                let (fit, loss) = match conversion {
                    _ if value.is_null() => continue,
                    Some(conversion) => conversion.apply(&self.database, value)?,
                    None => (Ok(value), None),
                };
                let differs = found.as_ref().is_some_and(|(first, _)| *first != fit);
                future
                    .losses
                    .extend(loss.or(differs.then_some(OTHER_VALUE)).map(|loss| (at, loss)));
                found = found.or(Some((fit, conversion.is_some())));
            }
            let fit = match found {
                Some((fit, false)) => {
                    future.values.push(fit);
                    continue;
                }
                Some((fit, true)) => fit,
                None if cell.is_required && cell.default.is_null() => Err(NO_VALUE.to_owned()),
                None => Ok(cell.default.clone()),
            };
            future.values.push(match (fit, &cell.context) {
                (Ok(value), Some(context)) => {
                    Ok(self.database.cipher()?.seal_value(context, &value)?)
                }
                (fit, _) => fit,
            });
        }
        Ok(future)
    }
}
