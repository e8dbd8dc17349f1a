//! A table in memory.

use std::cmp::Ordering;

use gristmill_expression::compare;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{Kind, Value, excerpt};
use gristmill_store::Row;

use super::invalid;

const MAX_BYTES: usize = 2 << 30;
const MAX_COLUMNS: usize = 10_000;

#[derive(Clone)]
pub(super) struct Frame {
    pub names: Vec<String>,
    pub kinds: Vec<Kind>,
    /// Whether the first column is the index.
    pub has_index: bool,
    pub rows: Vec<Row>,
    pub bytes: usize,
}

/// Nulls come last.
pub(super) fn order(left: &Value, right: &Value) -> Ordering {
    left.is_null()
        .cmp(&right.is_null())
        .then_with(|| compare(left, right).unwrap_or(Ordering::Equal))
}

impl Frame {
    pub fn new(columns: impl IntoIterator<Item = (String, Kind)>, has_index: bool) -> Self {
        let (names, kinds) = columns.into_iter().unzip();
        Self { names, kinds, has_index, rows: Vec::new(), bytes: 0 }
    }

    pub fn push(&mut self, row: Row) -> Result<()> {
        self.bytes += size_of::<Row>()
            + row.iter().map(|value| size_of::<Value>() + value.variable_bytes()).sum::<usize>();
        if self.bytes > MAX_BYTES || row.len() > MAX_COLUMNS {
            let cause = format!(
                "the dataset needs more than {} GiB of memory, or has more than {MAX_COLUMNS} columns",
                MAX_BYTES >> 30
            );
            return Err(Error::new(
                Code::TooLarge,
                cause,
                "filter its rows, or take fewer fields; an export of one type has no limit",
            ));
        }
        self.rows.push(row);
        Ok(())
    }

    /// All but the index.
    pub fn value_names(&self) -> &[String] {
        &self.names[usize::from(self.has_index)..]
    }

    pub fn position(&self, name: &str) -> Result<usize> {
        self.names.iter().position(|known| known == name).ok_or_else(|| {
            let known: Vec<&str> = self.names.iter().map(String::as_str).collect();
            invalid(
                format!("the dataset has no column `{}`", excerpt(name)),
                did_you_mean(name, &known, "columns"),
            )
        })
    }

    pub fn positions(&self, names: &[String]) -> Result<Vec<usize>> {
        names.iter().map(|name| self.position(name)).collect()
    }

    /// Adds a column, or replaces the one of that name.
    pub fn set(&mut self, name: &str, kind: Kind, values: Vec<Value>) {
        let at = self.position(name).unwrap_or_else(|_| {
            self.names.push(name.to_owned());
            self.kinds.push(kind);
            self.rows.iter_mut().for_each(|row| row.push(Value::Null));
            self.names.len() - 1
        });
        self.kinds[at] = kind;
        self.rows.iter_mut().zip(values).for_each(|(row, value)| row[at] = value);
    }

    /// The index stays too.
    pub fn keep(&mut self, names: &[String]) -> Result<()> {
        let places: Vec<usize> =
            self.has_index.then_some(0).into_iter().chain(self.positions(names)?).collect();
        self.select(&places);
        Ok(())
    }

    pub fn remove(&mut self, names: &[String]) {
        let places: Vec<usize> =
            (0..self.names.len()).filter(|&at| !names.contains(&self.names[at])).collect();
        self.has_index &= places.first() == Some(&0);
        self.select(&places);
    }

    fn select(&mut self, places: &[usize]) {
        if !places.iter().copied().eq(0..self.names.len()) {
            (self.names, self.kinds) =
                places.iter().map(|&at| (self.names[at].clone(), self.kinds[at])).unzip();
            self.rows
                .iter_mut()
                .for_each(|row| *row = places.iter().map(|&at| row[at].clone()).collect());
        }
    }

    pub fn rename(&mut self, name: impl Fn(&str) -> String) {
        self.names.iter_mut().skip(usize::from(self.has_index)).for_each(|old| *old = name(old));
    }

    pub fn sort_by_index(&mut self) {
        self.rows.sort_by(|left, right| order(&left[0], &right[0]));
    }

    pub fn drop_nulls(&mut self, names: &[String]) -> Result<()> {
        let places = self.positions(names)?;
        self.rows.retain(|row| places.iter().all(|&at| !row[at].is_null()));
        Ok(())
    }

    pub fn fill_forward(&mut self, names: &[String]) -> Result<()> {
        for at in self.positions(names)? {
            let mut last = Value::Null;
            for row in &mut self.rows {
                if row[at].is_null() { row[at] = last.clone() } else { last = row[at].clone() }
            }
        }
        Ok(())
    }

    /// An outer join on the index, in its order. Rows that share an index value are paired in every way.
    pub fn join(mut frames: Vec<Self>) -> Result<Self> {
        if frames.len() == 1 {
            return Ok(frames.remove(0));
        }
        let kind = index_kind(&frames)?;
        let values = frames
            .iter()
            .flat_map(|frame| frame.names.iter().cloned().zip(frame.kinds.iter().copied()).skip(1));
        let mut joined =
            Self::new([(frames[0].names[0].clone(), kind)].into_iter().chain(values), true);
        let mut seen = foldhash::HashSet::default();
        if let Some(name) = joined.names.iter().find(|name| !seen.insert(*name)) {
            return Err(invalid(
                format!("two columns are named `{}`", excerpt(name)),
                "rename one with `alias=field`, keep `prefix_column_query` on, or merge on a field whose values differ in their letters or digits",
            ));
        }
        frames.iter_mut().for_each(Self::sort_by_index);
        let mut rests: Vec<&[Row]> = frames.iter().map(|frame| &frame.rows[..]).collect();
        while let Some(key) = rests
            .iter()
            .filter_map(|rest| Some(&rest.first()?[0]))
            .min_by(|left, right| order(left, right))
        {
            let runs = rests.iter_mut().map(|rest| {
                rest.split_off(..rest.partition_point(|row| order(&row[0], key).is_eq()))
                    .unwrap_or_default()
            });
            let runs: Vec<&[Row]> = runs.collect();
            let key = if key.kind().is_none_or(|own| own == kind) {
                key.clone()
            } else {
                kind.parse(&key.to_string()).unwrap_or_default()
            };
            for mut number in
                0..runs.iter().fold(1_usize, |count, run| count.saturating_mul(run.len().max(1)))
            {
                let mut parts = Vec::new();
                for run in runs.iter().rev() {
                    parts.push(run.get(number % run.len().max(1)));
                    number /= run.len().max(1);
                }
                let cells = frames.iter().zip(parts.iter().rev()).flat_map(|(frame, part)| {
                    (1..frame.names.len())
                        .map(move |at| part.map_or(Value::Null, |row| row[at].clone()))
                });
                joined.push([key.clone()].into_iter().chain(cells).collect())?;
            }
        }
        Ok(joined)
    }
}

fn index_kind(frames: &[Frame]) -> Result<Kind> {
    if frames.iter().any(|frame| !frame.has_index) {
        return Err(invalid(
            "a processor has dropped the index, on which the queries are joined",
            "keep it, or process the whole dataset",
        ));
    }
    frames.iter().map(|frame| frame.kinds[0]).try_fold(frames[0].kinds[0], |kind, other| {
        match (kind, other) {
            _ if kind == other => Ok(kind),
            (Kind::Date | Kind::DateTime, Kind::Date | Kind::DateTime) => Ok(Kind::DateTime),
            _ => Err(invalid(
                format!(
                    "one query's index is of the type {}, and another's of {}",
                    kind.name(),
                    other.name()
                ),
                "give each query an `index_field` of one type",
            )),
        }
    })
}
