//! The span of time that a `period` dataset covers.

use chrono::{NaiveTime, Utc};
use gristmill_expression::{Operator, compare, operate, shift_by_months};
use gristmill_proto::Result;
use gristmill_query::{Column, Filter, Request, did_you_mean};
use gristmill_spec_compiler::{Kind, Value};

use super::invalid;
use super::recipe::Options;

const SECONDS: [(&str, i64); 5] =
    [("weeks", 604_800), ("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)];
const MONTHS: [(&str, i64); 2] = [("years", 12), ("months", 1)];

pub(super) struct Period {
    /// The index's path, and its column's name.
    path: String,
    name: String,
    is_of_dates: bool,
    start: Option<Value>,
    end: Option<Value>,
    wants_last_known: bool,
}

impl Period {
    /// `entry` is the index as `fields` has it.
    pub fn new(options: Options, index: &Column, entry: &str) -> Result<Self> {
        if !matches!(index.kind(), Kind::Date | Kind::DateTime) {
            return Err(invalid(
                format!("the index `{}` is no date or time", index.name),
                "name one with `index_field`",
            ));
        }
        let (mut start, mut end) = (
            options.value("start_time", Kind::DateTime)?,
            options.value("end_time", Kind::DateTime)?,
        );
        let now = Value::date_time(Utc::now());
        match (options.value("units", Kind::Integer)?.and_then(|units| units.as_integer()), &end) {
            (Some(_), Some(_)) if start.is_some() => {
                return Err(invalid(
                    "the dataset has `start_time`, `end_time` and `units`",
                    "keep two of them",
                ));
            }
            (Some(units), Some(end)) => {
                let unit = options.text("unit_type").unwrap_or("days");
                start = Some(shifted(end, -units.saturating_abs(), unit)?);
            }
            (Some(units), None) => {
                start = start.or(now);
                end = Some(shifted(
                    start.as_ref().unwrap_or(&Value::Null),
                    units,
                    options.text("unit_type").unwrap_or("days"),
                )?);
            }
            (None, None) if start.is_some() => end = now,
            (None, _) => {}
        }
        if start
            .as_ref()
            .zip(end.as_ref())
            .is_some_and(|(start, end)| compare(start, end).is_some_and(|order| order.is_gt()))
        {
            std::mem::swap(&mut start, &mut end);
        }
        let path = entry.split_once('=').map_or(entry, |(_, path)| path).trim().to_owned();
        Ok(Self {
            path,
            name: index.name.clone(),
            is_of_dates: index.kind() == Kind::Date,
            start,
            end,
            wants_last_known: options.flag("last_known_value")?,
        })
    }

    /// A date is at its midnight.
    fn filter(&self, lookup: &str, bound: &Value) -> Filter {
        let (lookup, text) = match bound {
            Value::DateTime(moment) if self.is_of_dates => {
                let is_later = moment.time() != NaiveTime::MIN;
                (
                    if is_later && lookup == "gte" {
                        "gt"
                    } else if is_later && lookup == "lt" {
                        "lte"
                    } else {
                        lookup
                    },
                    moment.date_naive().to_string(),
                )
            }
            _ => (lookup, bound.to_string()),
        };
        Filter::term(format!("{}.{lookup}", self.path), text)
    }

    pub fn within(&self, request: &Request) -> Request {
        let bounds = [("gte", &self.start), ("lte", &self.end)]
            .into_iter()
            .filter_map(|(lookup, bound)| Some(self.filter(lookup, bound.as_ref()?)));
        let known = Filter::term(format!("{}.isnull", self.path), "false");
        let order =
            if request.order.is_empty() { vec![self.name.clone()] } else { request.order.clone() };
        Request {
            filters: request.filters.iter().cloned().chain(bounds).chain([known]).collect(),
            order,
            ..request.clone()
        }
    }

    /// If the last known value is wanted: the rows before the start, the latest first, and the start.
    pub fn before(&self, request: &Request, has_identities: bool) -> Option<(Request, &Value)> {
        let start = self.start.as_ref().filter(|_| self.wants_last_known)?;
        let filters = request.filters.iter().cloned().chain([self.filter("lt", start)]).collect();
        Some((
            Request {
                filters,
                order: vec![format!("-{}", self.name)],
                limit: (!has_identities).then_some(1),
                ..request.clone()
            },
            start,
        ))
    }
}

fn shifted(start: &Value, units: i64, unit: &str) -> Result<Value> {
    let size = |sizes: &[(&str, i64)]| {
        sizes.iter().find(|(name, _)| *name == unit).map(|(_, size)| units.saturating_mul(*size))
    };
    let shifted = match (size(&MONTHS), size(&SECONDS)) {
        (Some(months), _) => shift_by_months(start, months),
        (_, Some(seconds)) => {
            operate(Operator::Add, start, &Value::Duration(seconds.saturating_mul(1_000_000)))
        }
        _ => {
            let known: Vec<&str> = MONTHS.iter().chain(&SECONDS).map(|(name, _)| *name).collect();
            return Err(invalid("`unit_type` is no unit", did_you_mean(unit, &known, "units")));
        }
    };
    shifted.map_err(|why| {
        invalid(format!("`units` cannot be added to the start: {why}"), "give fewer")
    })
}
