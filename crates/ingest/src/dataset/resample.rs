//! Sums rows up by spans of time, as pandas' `resample` does.

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, Utc, Weekday};
use gristmill_expression::{Operator, as_float, operate};
use gristmill_proto::Result;
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{Kind, Value, excerpt};

use super::frame::{Frame, order};
use super::invalid;

const SUMMARIES: [&str; 10] =
    ["last", "first", "min", "max", "count", "sum", "mean", "median", "std", "var"];
const DAY: i64 = 86_400;

#[derive(Clone, Copy)]
enum Unit {
    Seconds(i64),
    /// Weeks that end on this day.
    Week(Weekday),
    Months {
        count: i64,
        is_named_by_end: bool,
    },
}

fn parse(rule: &str) -> Option<(i64, Unit)> {
    let word = rule.trim_start_matches(|next: char| next.is_ascii_digit());
    let count = if word.len() == rule.len() {
        1
    } else {
        rule[..rule.len() - word.len()]
            .parse()
            .ok()
            .filter(|count| (1..=1_000_000).contains(count))?
    };
    let months = |count, is_named_by_end| Unit::Months { count, is_named_by_end };
    let unit = match word {
        "S" | "s" => Unit::Seconds(1),
        "T" | "min" => Unit::Seconds(60),
        "H" | "h" => Unit::Seconds(3600),
        "D" | "d" => Unit::Seconds(DAY),
        "W" => Unit::Week(Weekday::Sun),
        "M" | "ME" | "MS" => months(1, word != "MS"),
        "Q" | "QE" | "QS" => months(3, word != "QS"),
        "Y" | "A" | "YE" | "YS" | "AS" => months(12, !word.ends_with('S')),
        _ => Unit::Week(word.strip_prefix("W-")?.parse().ok()?),
    };
    Some((count, unit))
}

fn moment(value: &Value) -> DateTime<Utc> {
    match value {
        Value::Date(date) => date.and_time(NaiveTime::MIN).and_utc(),
        Value::DateTime(moment) => *moment,
        _ => DateTime::UNIX_EPOCH,
    }
}

impl Unit {
    /// Units are numbered through all time. Those of seconds are numbered from `origin`.
    fn number(self, moment: DateTime<Utc>, origin: i64) -> i64 {
        match self {
            Self::Seconds(size) => (moment.timestamp() - origin).div_euclid(size),
            Self::Week(end) => (i64::from(moment.num_days_from_ce())
                + i64::from(end.days_since(moment.weekday()))
                - 1)
            .div_euclid(7),
            Self::Months { count, .. } => {
                (i64::from(moment.year()) * 12 + i64::from(moment.month0())) / count
            }
        }
    }

    fn label(self, number: i64, origin: i64) -> Option<DateTime<Utc>> {
        let date = match self {
            Self::Seconds(size) => return DateTime::from_timestamp(origin + number * size, 0),
            // The first day of the year 1 is a Monday.
            Self::Week(end) => NaiveDate::from_num_days_from_ce_opt(
                (number * 7 + i64::from(end.number_from_monday())).try_into().ok()?,
            )?,
            Self::Months { count, is_named_by_end } => {
                let month = (number + i64::from(is_named_by_end)) * count;
                let first = NaiveDate::from_ymd_opt(
                    (month / 12).try_into().ok()?,
                    (month % 12) as u32 + 1,
                    1,
                )?;
                if is_named_by_end { first.pred_opt()? } else { first }
            }
        };
        Some(date.and_time(NaiveTime::MIN).and_utc())
    }
}

pub(super) fn resample(mut frame: Frame, rule: &str, summary: &str) -> Result<Frame> {
    let (count, unit) = parse(rule).ok_or_else(|| {
        invalid(
            format!("`{}` is no rule to resample by", excerpt(rule)),
            "write a count, if any, and one of s, min, h, D, W, W-MON, ME, MS, QE, QS, YE and YS",
        )
    })?;
    if !SUMMARIES.contains(&summary) {
        return Err(invalid(
            format!("there is no summary `{}`", excerpt(summary)),
            did_you_mean(summary, &SUMMARIES, "summaries"),
        ));
    }
    if !frame.has_index || !matches!(frame.kinds[0], Kind::Date | Kind::DateTime) {
        return Err(invalid(
            "a processor has dropped the index of times",
            "keep it, or process the whole dataset",
        ));
    }
    let keeps_dates =
        frame.kinds[0] == Kind::Date && !matches!(unit, Unit::Seconds(size) if size < DAY);
    let mut kinds = vec![if keeps_dates { Kind::Date } else { Kind::DateTime }];
    for (name, &kind) in frame.names.iter().zip(&frame.kinds).skip(1) {
        kinds.push(match (summary, kind) {
            ("last" | "first" | "min" | "max", _) | ("sum", Kind::Float | Kind::Decimal) => kind,
            ("count", _) | ("sum", Kind::Integer | Kind::Boolean) => Kind::Integer,
            (_, Kind::Integer | Kind::Float | Kind::Decimal | Kind::Boolean) => Kind::Float,
            _ => {
                return Err(invalid(
                    format!("`{name}` holds no numbers, so it has no {summary}"),
                    "leave it out, or choose another `resample_summary`",
                ));
            }
        });
    }
    let mut sampled = Frame::new(frame.names.iter().cloned().zip(kinds), true);
    frame.sort_by_index();
    let Some(first) = frame.rows.first().map(|row| moment(&row[0])) else { return Ok(sampled) };
    let origin = first.timestamp().div_euclid(DAY) * DAY;
    // Spans that are named by their end begin with one that ends in the first row's unit.
    let (start, slack) = match unit {
        Unit::Seconds(_) => (0, 0),
        Unit::Months { is_named_by_end: false, .. } => (unit.number(first, origin), 0),
        _ => (unit.number(first, origin), count - 1),
    };
    let span = |value: &Value| (unit.number(moment(value), origin) - start + slack) / count;
    let (mut rest, mut at) = (&frame.rows[..], span(&frame.rows[0][0]));
    while !rest.is_empty() {
        let rows =
            rest.split_off(..rest.partition_point(|row| span(&row[0]) <= at)).unwrap_or_default();
        let label = unit
            .label(start + at * count, origin)
            .ok_or_else(|| invalid("a span ends beyond the calendar", "resample by less"))?;
        let label =
            if keeps_dates { Value::Date(label.date_naive()) } else { Value::DateTime(label) };
        let cell = |column: usize| {
            summarise(
                summary,
                sampled.kinds[column],
                rows.iter().map(|row| &row[column]).filter(|value| !value.is_null()).collect(),
            )
        };
        let row = [label].into_iter().chain((1..frame.names.len()).map(cell)).collect();
        sampled.push(row)?;
        at += 1;
    }
    Ok(sampled)
}

fn summarise(summary: &str, kind: Kind, values: Vec<&Value>) -> Value {
    let mut numbers: Vec<f64> = values.iter().filter_map(|value| as_float(value)).collect();
    let count = numbers.len() as f64;
    let mean = numbers.iter().sum::<f64>() / count;
    let variance =
        numbers.iter().map(|number| (number - mean).powi(2)).sum::<f64>() / (count - 1.0).max(0.0);
    let float = |number: f64| number.is_finite().then_some(Value::Float(number + 0.0));
    match summary {
        "last" => values.last().copied().cloned(),
        "first" => values.first().copied().cloned(),
        "min" => values.into_iter().min_by(|left, right| order(left, right)).cloned(),
        "max" => values.into_iter().max_by(|left, right| order(left, right)).cloned(),
        "count" => Some(Value::Integer(values.len() as i64)),
        "sum" => values
            .into_iter()
            .try_fold(kind.parse("0").unwrap_or_default(), |sum, value| {
                operate(Operator::Add, &sum, value)
            })
            .ok(),
        "mean" => float(mean),
        "var" => float(variance),
        "std" => float(variance.sqrt()),
        _ => {
            numbers.sort_by(f64::total_cmp);
            numbers
                .get(numbers.len() / 2)
                .and_then(|upper| float(f64::midpoint(*upper, numbers[(numbers.len() - 1) / 2])))
        }
    }
    .unwrap_or_default()
}
