//! Five-field cron. croner finds the times on the wall clock, and they are placed in a zone here.
//!
//! When clocks change, a pattern whose minute or hour begins with `*` follows the clock: it fires in
//! both passes of a repeated hour, and not in a missing one. Any other pattern names times of day,
//! and each fires once: at its first pass, or when the gap ends. This is Vixie cron's rule.

use chrono::{DateTime, MappedLocalTime, NaiveDateTime, TimeZone, Utc};
use chrono_tz::Tz;
use croner::Cron;
use croner::parser::CronParser;
use gristmill_proto::Result;

use super::text::first_instant;
use super::{bad, quoted};

const FIELDS: &str = "give five fields: minute (0-59), hour (0-23), day of month (1-31), month \
                      (1-12 or JAN-DEC) and day of week (0-7 or SUN-SAT), as in `30 6 * * MON-FRI`";
const NICKNAMES: [(&str, &str); 7] = [
    ("@hourly", "0 * * * *"),
    ("@daily", "0 0 * * *"),
    ("@midnight", "0 0 * * *"),
    ("@weekly", "0 0 * * 0"),
    ("@monthly", "0 0 1 * *"),
    ("@yearly", "0 0 1 1 *"),
    ("@annually", "0 0 1 1 *"),
];

#[derive(Debug, Clone)]
pub(super) struct Calendar {
    pattern: Cron,
    follows_clock: bool,
}

impl Calendar {
    pub fn new(text: &str) -> Result<Self> {
        let refuse = |why: &str, hint: &str| bad(format!("{} {why}", quoted(text)), hint);
        let pattern = match NICKNAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            Some((_, pattern)) => pattern,
            None if text.starts_with('@') => {
                let names = NICKNAMES.map(|(name, _)| name).join(", ");
                return Err(refuse("is not a schedule", &format!("use one of {names}")));
            }
            None if !text.is_ascii() => return Err(refuse("is not a cron pattern", FIELDS)),
            None => text,
        };
        let fields: Vec<_> = pattern.split_whitespace().collect();
        let [minute, hour, day, _, weekday] = fields[..] else {
            let hint = format!("{FIELDS}; for seconds, give an interval such as 30S");
            return Err(refuse(&format!("is not five cron fields but {}", fields.len()), &hint));
        };
        // Either day field is enough, unless one begins with `*`, as `*/2` does.
        let both_days = day.starts_with('*') || weekday.starts_with('*');
        let pattern = (CronParser::builder().dom_and_dow(both_days).build().parse(pattern))
            .map_err(|error| refuse(&format!("is not a cron pattern: {error}"), FIELDS))?;
        let calendar =
            Self { pattern, follows_clock: minute.starts_with('*') || hour.starts_with('*') };
        match calendar.next_on_wall(DateTime::UNIX_EPOCH.naive_utc()) {
            Some(_) => Ok(calendar),
            None => Err(refuse("never comes due", "name a day that the month has")),
        }
    }

    pub fn next_after(&self, moment: DateTime<Utc>, zone: Tz) -> Option<DateTime<Utc>> {
        let mut wall = moment.with_timezone(&zone).naive_local();
        if !self.follows_clock {
            loop {
                wall = self.next_on_wall(wall)?;
                if let Some(instant) = first_instant(wall, zone).filter(|at| *at > moment) {
                    return Some(instant);
                }
            }
        }
        // In a repeated hour, times that the clock has already shown may be still to come.
        if let MappedLocalTime::Ambiguous(first, second) = zone.from_local_datetime(&wall) {
            wall -= second - first;
        }
        let mut second_pass = None;
        loop {
            wall = self.next_on_wall(wall)?;
            let shown = zone.from_local_datetime(&wall).map(|instant| instant.to_utc());
            if let Some(first) = shown.earliest().filter(|at| *at > moment) {
                return Some(second_pass.map_or(first, |second| first.min(second)));
            }
            second_pass = second_pass.or(shown.latest().filter(|at| *at > moment));
        }
    }

    fn next_on_wall(&self, wall: NaiveDateTime) -> Option<NaiveDateTime> {
        self.pattern.find_next_occurrence(&wall, false).ok()
    }
}
