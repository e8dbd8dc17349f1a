//! Reads intervals, moments and time zones.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeZone, Timelike, Utc};
use chrono_tz::{GapInfo, TZ_VARIANTS, Tz};
use gristmill_proto::Result;
pub use gristmill_spec_compiler::parse_duration;

use super::{LAST_YEAR, TEXT_LIMIT, bad, quoted};

/// The seconds in a whole number above 0 with a unit.
pub(super) fn parse_interval(text: &str) -> Option<i64> {
    text.strip_suffix(|unit: char| unit.is_ascii_alphabetic())
        .filter(|number| is_digits(number))?;
    i64::try_from(parse_duration(text)?.as_secs()).ok().filter(|seconds| *seconds > 0)
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// A date, or a date and time, which is in `zone` unless it has an offset. A fraction of a second
/// is dropped.
pub fn parse_moment(text: &str, zone: Tz) -> Option<DateTime<Utc>> {
    let text = Some(text.trim()).filter(|text| text.len() <= TEXT_LIMIT)?;
    let (date, time) = match text.split_once(['T', 't', ' ']) {
        Some((date, time)) => (date, time.trim_start()),
        None => (text, "00:00"),
    };
    let date = NaiveDate::parse_from_str(date, "%Y-%m-%d").ok()?;
    if !(1970..=LAST_YEAR).contains(&date.year()) {
        return None;
    }
    let moment = ["%H:%M:%S%.f", "%H:%M"].into_iter().find_map(|form| {
        match NaiveTime::parse_from_str(time, form) {
            Ok(time) => first_instant(date.and_time(time), zone),
            Err(_) => {
                DateTime::parse_from_str(&format!("{date} {time}"), &format!("%F {form} %#z"))
                    .ok()
                    .map(|moment| moment.to_utc())
            }
        }
    })?;
    moment.with_nanosecond(0)
}

/// When clocks first show `local`, or when they jump over it.
pub(super) fn first_instant(local: NaiveDateTime, zone: Tz) -> Option<DateTime<Utc>> {
    let shown = zone.from_local_datetime(&local).earliest();
    shown.or_else(|| GapInfo::new(&local, &zone)?.end).map(|instant| instant.to_utc())
}

pub(super) fn parse_zone(name: &str) -> Result<Tz> {
    name.trim().parse().map_err(|_| {
        let hint = match nearest_zone(name) {
            Some(zone) => format!("did you mean `{zone}`?"),
            None => "give an IANA name, such as America/New_York or UTC".to_owned(),
        };
        bad(format!("{} is not a time zone", quoted(name)), hint).at_field("schedule_zone")
    })
}

/// The zone whose name or city differs only in case, or in a letter or two side by side.
fn nearest_zone(name: &str) -> Option<&'static str> {
    let given = name.trim().to_ascii_lowercase().replace(' ', "_");
    let distance = |known: &str| {
        let known = known.to_ascii_lowercase();
        let same = |(a, b): &(u8, u8)| a == b;
        let start = given.bytes().zip(known.bytes()).take_while(same).count();
        let end = given.bytes().rev().zip(known.bytes().rev()).take_while(same).count();
        given.len().max(known.len()) - (start + end).min(given.len().min(known.len()))
    };
    let scored = TZ_VARIANTS.iter().map(|zone| {
        let city = zone.name().rsplit('/').next().unwrap_or_default();
        (distance(zone.name()).min(distance(city)), zone.name().len(), zone.name())
    });
    scored.min().filter(|(distance, ..)| *distance <= 2.min(given.len() / 4)).map(|(.., name)| name)
}
