//! When a schedule is due. Nothing here reads a clock, so every scheduler finds the same times.

mod cron;
#[cfg(test)]
mod tests;
mod text;

use chrono::{DateTime, Datelike, SubsecRound, TimeDelta, Utc};
use chrono_tz::Tz;
use gristmill_proto::{Code, Error, Result};

use cron::Calendar;
pub use text::{parse_duration, parse_moment};

const LAST_YEAR: i32 = 9999;
const TEXT_LIMIT: usize = 500;
const FORMS: &str = "give a date and time (2030-01-31 16:00), an interval (30S, 15M, 6H, 1D) or \
                     five cron fields (minute hour day-of-month month day-of-week)";

/// The due times of a schedule, all of them whole seconds.
#[derive(Debug, Clone)]
pub struct Timing {
    rule: Rule,
    zone: Tz,
    begin: Option<DateTime<Utc>>,
    end: Option<DateTime<Utc>>,
}

#[derive(Debug, Clone)]
enum Rule {
    Once(DateTime<Utc>),
    /// Elapsed time, which takes no notice of daylight saving.
    Every {
        first: DateTime<Utc>,
        seconds: i64,
    },
    Cron(Box<Calendar>),
}

impl Timing {
    /// `begin` and `end` are inclusive. An interval first comes due at `begin`, or else one interval
    /// after `made`. Past times are not refused, since a stored schedule is rebuilt through here.
    pub fn new(
        when: &str,
        zone: Option<&str>,
        begin: Option<&str>,
        end: Option<&str>,
        made: DateTime<Utc>,
    ) -> Result<Self> {
        let zone = zone.map_or(Ok(Tz::UTC), text::parse_zone)?;
        let bound = |text, field| moment(text, zone).map_err(|error| error.at_field(field));
        let begin = begin.map(|text| bound(text, "schedule_begin")).transpose()?;
        let end = end.map(|text| bound(text, "schedule_end")).transpose()?;
        if let (Some(begin), Some(end)) = (begin, end)
            && end < begin
        {
            let cause = format!("the schedule ends at {end}, before it begins at {begin}");
            return Err(bad(cause, "give an end after the beginning").at_field("schedule_end"));
        }
        let rule = Rule::new(when.trim(), zone, begin, made);
        Ok(Self { rule: rule.map_err(|error| error.at_field("schedule"))?, zone, begin, end })
    }

    /// The first due time that is strictly later, if there is one.
    pub fn next_after(&self, moment: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let floor = self.begin.unwrap_or(DateTime::UNIX_EPOCH) - TimeDelta::seconds(1);
        let moment = Some(moment.max(floor).trunc_subsecs(0)).filter(|m| m.year() <= LAST_YEAR)?;
        let next = match &self.rule {
            Rule::Once(time) => Some(*time).filter(|time| *time > moment)?,
            Rule::Every { first, .. } if moment < *first => *first,
            Rule::Every { first, seconds } => {
                let passed = (moment.timestamp() - first.timestamp()) / seconds;
                DateTime::from_timestamp(first.timestamp() + (passed + 1) * seconds, 0)?
            }
            Rule::Cron(calendar) => calendar.next_after(moment, self.zone)?,
        };
        (next.year() <= LAST_YEAR && self.end.is_none_or(|end| next <= end)).then_some(next)
    }

    pub fn zone(&self) -> Tz {
        self.zone
    }
}

impl Rule {
    fn new(
        when: &str,
        zone: Tz,
        begin: Option<DateTime<Utc>>,
        made: DateTime<Utc>,
    ) -> Result<Self> {
        if when.len() > TEXT_LIMIT {
            return Err(bad(format!("the schedule is longer than {TEXT_LIMIT} bytes"), FORMS));
        }
        let fields = when.split_whitespace().count();
        let year = when.split_once('-').map(|(year, _)| year);
        if year.is_some_and(|year| year.len() == 4 && text::is_digits(year)) {
            return moment(when, zone).map(Self::Once);
        }
        if fields > 2 || when.starts_with(['@', '*']) {
            return Calendar::new(when).map(|calendar| Self::Cron(Box::new(calendar)));
        }
        let Some(seconds) = text::parse_interval(when) else {
            let hint = if when.starts_with(|first: char| first.is_ascii_digit()) {
                format!("{FORMS}; an interval is a whole number above 0, and at most 100 years")
            } else {
                FORMS.to_owned()
            };
            return Err(bad(format!("{} is not a schedule", quoted(when)), hint));
        };
        let first = begin.or_else(|| DateTime::from_timestamp(made.timestamp() + seconds, 0));
        Ok(Self::Every { first: first.unwrap_or(DateTime::<Utc>::MAX_UTC), seconds })
    }
}

fn moment(text: &str, zone: Tz) -> Result<DateTime<Utc>> {
    parse_moment(text, zone).ok_or_else(|| {
        bad(
            format!("{} is not a date and time from 1970 to {LAST_YEAR}", quoted(text)),
            "write it as 2030-01-31, 2030-01-31 16:00 or 2030-01-31T16:00:00+01:00",
        )
    })
}

fn bad(cause: String, hint: impl Into<String>) -> Error {
    Error::new(Code::BadSchedule, cause, hint)
}

fn quoted(text: &str) -> String {
    format!("`{}`", text.chars().take(80).flat_map(char::escape_debug).collect::<String>())
}
