//! Finds the rows that hold each of many keys.

use foldhash::{HashMap, HashMapExt};
use gristmill_proto::Result;
use gristmill_query::sql::{Path, Source};
use gristmill_query::{Dialect, Sealed};
use gristmill_spec_compiler::{Field, Kind, Model, TypeId, Value};

use super::bulk::{repeated, statement_runs, unnest};
use crate::driver::Bindings;
use crate::schema::column_type;
use crate::{IdSet, Row, Transaction};

/// Which rows to look among, what a key is made of, and what to bring back beside the id.
pub struct Search<'m> {
    pub model: &'m Model,
    pub data: TypeId,
    /// Along to-one relations only.
    pub key: Vec<Path<'m>>,
    pub wanted: Vec<&'m Field>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Found {
    None,
    One { id: i64, values: Row },
    Several,
}

impl<'m> Search<'m> {
    pub fn by_fields(
        model: &'m Model,
        data: TypeId,
        key: &[&'m Field],
        wanted: Vec<&'m Field>,
    ) -> Self {
        Self { model, data, key: key.iter().map(|&field| Path::to(field)).collect(), wanted }
    }
}

impl Transaction {
    /// One answer for each key. A null in a key matches null. With `among`, other rows do not count.
    pub async fn find(
        &mut self,
        search: &Search<'_>,
        keys: &[&[Value]],
        among: Option<&IdSet>,
    ) -> Result<Vec<Found>> {
        let mut source = Source::new(search.model, self.dialect, search.data);
        let id = Path::to(search.model[search.data].known_field("id"));
        let wanted: Vec<Path> = search.wanted.iter().map(|&field| Path::to(field)).collect();
        let paths = search.key.iter().chain([&id]).chain(&wanted);
        let columns: Vec<(String, Kind)> =
            paths.map(|path| (source.column(path), column_type(path.field).kind())).collect();
        let (names, kinds): (Vec<String>, Vec<Kind>) = columns.iter().cloned().unzip();
        let select = format!("SELECT {} FROM {}", names.join(", "), source.finish()?);

        let width = search.key.len();
        let sealed: Vec<_> = search
            .wanted
            .iter()
            .enumerate()
            .filter_map(|(at, field)| Some((at, Sealed::of(search.model, field)?)))
            .collect();
        let mut first_of: HashMap<&[Value], usize> = HashMap::with_capacity(keys.len());
        let firsts: Vec<usize> =
            keys.iter().enumerate().map(|(at, &key)| *first_of.entry(key).or_insert(at)).collect();
        let distinct: Vec<&[Value]> =
            (0..keys.len()).filter(|&at| firsts[at] == at).map(|at| keys[at]).collect();
        let mut answers = vec![Found::None; keys.len()];
        for (filter, bindings) in key_filters(self.dialect, &columns[..width], &distinct) {
            let mut rows = self.connection.stream_with(
                &format!("{select} WHERE {filter}"),
                &bindings,
                &kinds,
            )?;
            while let Some(mut row) = rows.next().await? {
                let (Some(&at), Some(id)) = (first_of.get(&row[..width]), row[width].as_integer())
                else {
                    continue;
                };
                if among.is_none_or(|ids| ids.contains(id)) {
                    row.drain(..=width);
                    for (at, sealed) in &sealed {
                        row[*at] =
                            self.database.unseal(sealed, search.wanted[*at].kind(), &row[*at])?;
                    }
                    answers[at] = if answers[at] == Found::None {
                        Found::One { id, values: row }
                    } else {
                        Found::Several
                    };
                }
            }
        }
        for (at, &first) in firsts.iter().enumerate().filter(|(at, first)| at != *first) {
            answers[at] = answers[first].clone();
        }
        Ok(answers)
    }
}

/// Conditions that together select the rows whose `columns` hold one of `keys`.
pub(super) fn key_filters<'v>(
    dialect: Dialect,
    columns: &[(String, Kind)],
    keys: &[&'v [Value]],
) -> Vec<(String, Bindings<'v>)> {
    // `IN` never matches null, so keys are grouped by which of their parts are null.
    let mut groups: Vec<Vec<&'v [Value]>> = Vec::new();
    for &key in keys {
        let is_alike = |group: &&mut Vec<&[Value]>| {
            group[0].iter().zip(key).all(|(a, b)| a.is_null() == b.is_null())
        };
        match groups.iter_mut().find(is_alike) {
            Some(group) => group.push(key),
            None => groups.push(vec![key]),
        }
    }
    let size = |key: &&[Value]| (key.len(), key.iter().map(Value::variable_bytes).sum());
    groups
        .iter()
        .flat_map(|group| statement_runs(dialect, group, size))
        .map(|run| key_filter(dialect, columns, run))
        .collect()
}

fn key_filter<'v>(
    dialect: Dialect,
    columns: &[(String, Kind)],
    keys: &[&'v [Value]],
) -> (String, Bindings<'v>) {
    let (null, given): (Vec<usize>, Vec<usize>) =
        (0..columns.len()).partition(|&at| keys[0][at].is_null());
    let mut conditions: Vec<String> =
        null.iter().map(|&at| format!("{} IS NULL", columns[at].0)).collect();
    let mut bindings = Bindings::default();
    if !given.is_empty() {
        let list = if dialect == Dialect::Postgres {
            bindings.arrays = given
                .iter()
                .map(|&at| (columns[at].1, keys.iter().map(|key| &key[at]).collect()))
                .collect();
            unnest(given.len())
        } else {
            bindings.values =
                keys.iter().flat_map(|key| given.iter().map(|&at| &key[at])).collect();
            let rows =
                repeated(&format!("({})", repeated("?", given.len(), ", ")), keys.len(), ", ");
            // SQLite searches an index for a subquery, and scans the table for a bare `VALUES`.
            if dialect == Dialect::Sqlite { format!("SELECT * FROM (VALUES {rows})") } else { rows }
        };
        let names: Vec<&str> = given.iter().map(|&at| columns[at].0.as_str()).collect();
        conditions.push(format!("({}) IN ({list})", names.join(", ")));
    }
    (conditions.join(" AND "), bindings)
}
