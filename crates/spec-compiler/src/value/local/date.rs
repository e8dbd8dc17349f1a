//! Dates with the year last or the month by name, and times of day with AM and PM.
//!
//! A year of two digits is never read, since its century would be a guess.

use chrono::{Month, NaiveDate, Weekday};

use crate::value::parse::digits;

const MAX_BYTES: usize = 100;

#[inline]
pub(super) fn is_plain(text: &[u8]) -> bool {
    match text {
        [] => true,
        [_, _, _, _, b'-', b'0'..=b'9', .., last] => last.is_ascii_digit() || *last == b'Z',
        _ => false,
    }
}

pub(super) fn respell(text: &str, is_day_first: bool) -> Option<String> {
    let text = Some(text.trim()).filter(|text| text.len() <= MAX_BYTES)?;
    let Some(colon) = text.find(':') else { return Some(day(text, is_day_first)?.to_string()) };
    let before = text[..colon].trim_end_matches(|character: char| character.is_ascii_digit());
    let date = before.trim_end_matches(" at ").trim_end_matches(['T', ',', ' ']);
    Some(format!("{} {}", day(date, is_day_first)?, respell_clock(&text[before.len()..])?))
}

/// A zone may follow.
pub(super) fn respell_clock(text: &str) -> Option<String> {
    let is_clock = |character: char| character.is_ascii_digit() || ":.".contains(character);
    let (clock, rest) = text.split_at(text.find(|next| !is_clock(next)).unwrap_or(text.len()));
    let (hour, minutes) = clock.split_once(':')?;
    let (hour, rest) = (digits(hour, 1..=2)?, rest.trim().to_uppercase().replace('.', ""));
    let (hour, zone) = match rest.split_at_checked(2) {
        Some(("AM" | "PM", _)) if !(1..=12).contains(&hour) => return None,
        Some(("AM", zone)) => (hour % 12, zone),
        Some(("PM", zone)) => (hour % 12 + 12, zone),
        _ => (hour, rest.as_str()),
    };
    Some(format!("{hour:02}:{minutes} {}", zone.trim().replace("GMT", "UTC")).trim_end().to_owned())
}

fn day(text: &str, is_day_first: bool) -> Option<NaiveDate> {
    let is_mark = |character: char| " ,./-年月日".contains(character);
    let mut parts: Vec<&str> = text.split(is_mark).filter(|part| !part.is_empty()).collect();
    if parts.len() == 4 && parts[0].parse::<Weekday>().is_ok() {
        parts.remove(0);
    }
    let is_year = |part: &str| digits(part, 4..=4).is_some();
    let marks = ['.', '/', '-'].iter().filter(|&&mark| text.contains(mark)).count();
    let (year, month, day) = match parts[..] {
        [whole] if digits(whole, 8..=8).is_some() && matches!(&whole[..2], "19" | "20") => {
            (&whole[..4], digits(&whole[4..6], 2..=2)?, &whole[6..])
        }
        [first, second, year] if is_year(year) => match (named(first), named(second)) {
            (Some(month), _) => (year, month, second),
            (_, Some(month)) => (year, month, first),
            _ if marks != 1 => return None,
            _ if is_day_first => (year, digits(second, 1..=2)?, first),
            _ => (year, digits(first, 1..=2)?, second),
        },
        [year, month, day] if is_year(year) => (year, named(month).or(digits(month, 1..=2))?, day),
        _ => return None,
    };
    let day = ["st", "nd", "rd", "th"].iter().find_map(|end| day.strip_suffix(end)).unwrap_or(day);
    NaiveDate::from_ymd_opt(digits(year, 4..=4)? as i32, month, digits(day, 1..=2)?)
}

fn named(word: &str) -> Option<u32> {
    let word = if word.eq_ignore_ascii_case("sept") { "sep" } else { word };
    word.parse::<Month>().ok().map(|month| month.number_from_month())
}
