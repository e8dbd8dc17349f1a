//! Makes rows of JSON objects, in which a column is a path.

use std::borrow::Cow;
use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use serde_json::Value as Json;

use super::wanted::{fold, missing_columns};
use super::{Batch, BatchBuilder, CellKind, Deliver, Need, Origin, WantedColumns};

const MAX_PATHS: usize = 1000;
/// How deep a list of records, or a record's own columns, are sought.
const MAX_DEPTH: usize = 4;
/// The paths of so many records are listed when a column is missing.
const SAMPLED: u64 = 20;

pub(super) struct RecordRows<'w> {
    wanted: &'w WantedColumns,
    builder: BatchBuilder,
    series: Option<String>,
    is_seen: Vec<bool>,
    pub paths: Vec<String>,
    pub count: u64,
}

impl<'w> RecordRows<'w> {
    pub fn new(wanted: &'w WantedColumns, origin: Arc<Origin>, series: Option<String>) -> Self {
        let (width, paths) = (wanted.all.len(), Vec::new());
        Self {
            wanted,
            builder: BatchBuilder::new(origin, vec![true; width]),
            series,
            is_seen: vec![false; width],
            paths,
            count: 0,
        }
    }

    /// The error is why the record could not be read.
    pub fn add(
        &mut self,
        line: u64,
        record: Result<&Json, String>,
        deliver: Deliver,
    ) -> Result<()> {
        match record {
            Ok(record) if record.is_object() => {
                self.count += 1;
                if self.wanted.discovers || self.count <= SAMPLED {
                    add_paths(record, "", MAX_DEPTH, &mut self.paths);
                }
                for (column, is_seen) in self.wanted.all.iter().zip(&mut self.is_seen) {
                    let found = find(record, &column.name, false).or_else(|| {
                        find(record, &column.name, true).filter(|_| column.need > Need::Perhaps)
                    });
                    *is_seen |= found.is_some();
                    match found {
                        Some(value) => self.builder.push_json(&value),
                        None => self.builder.end_cell(if column.need == Need::Required {
                            CellKind::Null
                        } else {
                            CellKind::Absent
                        }),
                    }
                }
                self.builder.end_row(line, None);
            }
            Ok(_) => self.builder.push_flawed_row(line, "the record is no object".to_owned()),
            Err(why) => self.builder.push_flawed_row(line, why),
        }
        if self.builder.is_full() { self.flush(deliver) } else { Ok(()) }
    }

    pub fn flush(&mut self, deliver: Deliver) -> Result<()> {
        self.builder.flush(&mut |batch| deliver(Batch::in_series(batch, self.series.clone())))
    }

    /// The required columns that no record had, if there were any records.
    pub fn unseen(&self) -> Vec<&'w str> {
        let columns = self.wanted.all.iter().zip(&self.is_seen);
        let unseen = columns.filter(|(column, is_seen)| {
            column.need == Need::Required && !**is_seen && self.count > 0
        });
        let mut names: Vec<&str> = unseen.map(|(column, _)| column.name.as_str()).collect();
        names.dedup();
        names
    }

    pub fn check_all_were_seen(&self, source: &str) -> Result<()> {
        match self.unseen() {
            unseen if unseen.is_empty() => Ok(()),
            unseen => Err(missing_columns(source, &self.paths, &unseen)),
        }
    }
}

fn add_paths(record: &Json, prefix: &str, depth: usize, paths: &mut Vec<String>) {
    for (key, value) in record.as_object().into_iter().flatten() {
        let path = format!("{prefix}{key}");
        if value.as_object().is_some_and(|members| !members.is_empty()) && depth > 1 {
            add_paths(value, &format!("{path}."), depth - 1, paths);
        } else if paths.len() < MAX_PATHS && !paths.contains(&path) {
            paths.push(path);
        }
    }
}

/// A key may hold dots of its own. A number picks from a list, and a name gives that of each item.
pub(super) fn find<'j>(json: &'j Json, path: &str, is_loose: bool) -> Option<Cow<'j, Json>> {
    let member = |name: &str| match json {
        Json::Object(members) if is_loose => {
            let name = fold(name);
            members.iter().find(|(key, _)| fold(key) == name).map(|(_, value)| value)
        }
        Json::Array(items) => {
            name.parse().ok().map(|at: usize| items.get(at).unwrap_or(&Json::Null))
        }
        _ => json.get(name),
    };
    let nested = || {
        path.rmatch_indices('.')
            .find_map(|(at, _)| find(member(&path[..at])?, &path[at + 1..], is_loose))
    };
    match (member(path).map(Cow::Borrowed).or_else(nested), json) {
        (None, Json::Null) => Some(Cow::Borrowed(json)),
        (None, Json::Array(items)) => {
            let found: Vec<Json> = items
                .iter()
                .filter_map(|item| find(item, path, is_loose))
                .map(Cow::into_owned)
                .collect();
            (items.is_empty() || !found.is_empty()).then(|| Cow::Owned(found.into()))
        }
        (found, _) => found,
    }
}

/// The path to the records within an object. `None` if the object is itself the only one.
pub(super) fn locate(source: &str, whole: &Json, wanted: &WantedColumns) -> Result<Option<String>> {
    let mut lists = Vec::new();
    add_lists(whole, "", MAX_DEPTH, &mut lists);
    let fits = |record: &Json| wanted.required().all(|name| find(record, name, true).is_some());
    let fitting: Vec<&String> = lists
        .iter()
        .filter(|(_, items)| items.iter().take(SAMPLED as usize).any(fits))
        .map(|(path, _)| path)
        .collect();
    let is_record = !wanted.discovers && fits(whole);
    match (&fitting[..], &lists[..]) {
        (_, []) if holds_columns(whole, wanted) => Err(Error::new(
            Code::SourceAmbiguous,
            format!("{source} seems to hold columns, and not records"),
            "save it as a list of records, as pandas does with `orient=\"records\"`; `records=.` takes it as one record",
        )),
        ([], _) if is_record => Ok(None),
        ([path], _) if !is_record => Ok(Some((*path).clone())),
        ([], [(path, _)]) => Ok(Some(path.clone())),
        (_, []) => Ok(None),
        _ => {
            let paths: Vec<&str> = lists.iter().map(|(path, _)| path.as_str()).take(20).collect();
            let cause = format!(
                "{source} is an object, and its records could be in `{}`",
                paths.join("` or `")
            );
            Err(Error::new(
                Code::SourceAmbiguous,
                cause,
                "name the list, as in `records=data.items`; `records=.` takes the object itself",
            ))
        }
    }
}

/// Whether it is such as `{"name": ["a", "b"], "size": [1, 2]}`.
fn holds_columns(whole: &Json, wanted: &WantedColumns) -> bool {
    let Some(members) = whole.as_object() else { return false };
    let length = |json: &Json| match json {
        Json::Object(cells) if cells.keys().all(|key| key.parse::<u64>().is_ok()) => {
            Some(cells.len())
        }
        other => other.as_array().map(Vec::len),
    };
    let first = members.values().next().and_then(length);
    first.is_some()
        && members.values().all(|column| length(column) == first)
        && wanted.are_all_in(&members.keys().cloned().collect::<Vec<_>>())
}

fn add_lists<'j>(
    json: &'j Json,
    prefix: &str,
    depth: usize,
    lists: &mut Vec<(String, &'j [Json])>,
) {
    for (key, value) in json.as_object().into_iter().flatten() {
        match value {
            Json::Array(items) if items.iter().all(Json::is_object) => {
                lists.push((format!("{prefix}{key}"), items))
            }
            _ if depth > 1 => add_lists(value, &format!("{prefix}{key}."), depth - 1, lists),
            _ => {}
        }
    }
}
