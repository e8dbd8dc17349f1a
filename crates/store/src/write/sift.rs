//! Has the database compare a batch with its stored rows, so that the rows which did not change,
//! usually most, never travel back.

use gristmill_proto::{Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::{Field, Kind, Value};

use super::bulk::{repeated, statement_runs, unnest};
use crate::driver::Bindings;
use crate::{Draft, Transaction};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sifted {
    Absent,
    /// The row with this id has all of the draft's values.
    Same(i64),
    /// It must be fetched and compared.
    Unsure,
}

impl Transaction {
    /// `fields` are those of the drafts, and the first `key_len` are a unique key of `table`.
    pub(super) async fn sift(
        &mut self,
        table: &str,
        fields: &[&Field],
        key_len: usize,
        drafts: &[Draft],
    ) -> Result<Vec<Sifted>> {
        let dialect = self.dialect;
        let mut sifted = vec![Sifted::Unsure; drafts.len()];
        // MySQL gives a table of bound values types of its own choosing, so its equality is not ours.
        // And no database can compare what is encrypted.
        if dialect == Dialect::MySql || fields.iter().any(|field| field.encrypted) {
            return Ok(sifted);
        }
        let compare = |range: std::ops::Range<usize>, operator: &str| {
            let pairs = range.map(|at| {
                format!("t.{} {operator} v.column{}", dialect.quote(&fields[at].column()), at + 2)
            });
            pairs.chain(["1 = 1".to_owned()]).collect::<Vec<_>>().join(" AND ")
        };
        let (key, same) =
            (compare(0..key_len, "="), compare(key_len..fields.len(), "IS NOT DISTINCT FROM"));
        let (table, width) = (dialect.quote(table), fields.len() + 1);
        // One text for the whole batch: a position for each row found, then its id if it is the same.
        let select = format!(
            "SELECT string_agg(v.column1 || CASE WHEN {same} THEN ':' || t.id ELSE '' END, ' ')"
        );

        // `=` never matches null, so those keys stay unsure.
        let has_key =
            |(_, draft): &(usize, &Draft)| !draft.values[..key_len].iter().any(Value::is_null);
        let rows: Vec<(Value, &Draft)> = drafts
            .iter()
            .enumerate()
            .filter(has_key)
            .map(|(at, draft)| (Value::Integer(at as i64), draft))
            .collect();
        let size = |(_, draft): &(Value, &Draft)| {
            (width, draft.values.iter().map(Value::variable_bytes).sum())
        };
        for run in statement_runs(dialect, &rows, size) {
            let mut bindings = Bindings::default();
            // Both forms make the planner probe the index once for each draft, whatever its statistics say.
            let sql = if dialect == Dialect::Postgres {
                let column = |(at, field): (usize, &&Field)| {
                    (field.kind(), run.iter().map(|(_, draft)| &draft.values[at]).collect())
                };
                bindings
                    .arrays
                    .push((Kind::Integer, run.iter().map(|(position, _)| position).collect()));
                bindings.arrays.extend(fields.iter().enumerate().map(column));
                format!(
                    "{select} FROM ({}) v, LATERAL (SELECT * FROM {table} t WHERE {key} OFFSET 0) t",
                    unnest(width)
                )
            } else {
                bindings.values = run
                    .iter()
                    .flat_map(|(position, draft)| [position].into_iter().chain(&draft.values))
                    .collect();
                let values =
                    repeated(&format!("({})", repeated("?", width, ", ")), run.len(), ", ");
                format!("{select} FROM (VALUES {values}) v CROSS JOIN {table} t ON {key}")
            };
            let answer = self
                .connection
                .stream_with(&sql, &bindings, &[Kind::Text])?
                .collect()
                .await?
                .concat();
            run.iter()
                .filter_map(|(position, _)| position.as_integer())
                .for_each(|at| sifted[at as usize] = Sifted::Absent);
            if let [Value::Text(found)] = answer.as_slice() {
                read_answer(found, &mut sifted)
                    .ok_or_else(|| Error::internal("the database's comparison cannot be read"))?;
            }
        }
        Ok(sifted)
    }
}

fn read_answer(answer: &str, sifted: &mut [Sifted]) -> Option<()> {
    for entry in answer.split(' ') {
        let (position, verdict) = match entry.split_once(':') {
            Some((position, id)) => (position, Sifted::Same(id.parse().ok()?)),
            None => (entry, Sifted::Unsure),
        };
        *sifted.get_mut(position.parse::<usize>().ok()?)? = verdict;
    }
    Some(())
}
