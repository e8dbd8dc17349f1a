//! Reads dates by a format in the notation of Python's `strptime`.

use std::borrow::Cow;

use chrono::format::{Parsed, StrftimeItems};
use chrono::{DateTime, FixedOffset};

/// Parts that the format lacks are the earliest, and the zone is UTC.
pub(super) fn parse(text: &str, format: &str) -> Option<DateTime<FixedOffset>> {
    let text = text.trim();
    // A spreadsheet may have saved `20200131` as a float.
    parse_exactly(text, format).or_else(|| parse_exactly(text.strip_suffix(".0")?, format))
}

fn parse_exactly(text: &str, format: &str) -> Option<DateTime<FixedOffset>> {
    // In chrono's notation `%f` counts nanoseconds, and `%z` takes no `Z`.
    let format: Cow<str> = if format.contains("%f") || format.contains("%z") {
        format.replace(".%f", "%.f").replace("%f", "%6f").replace("%z", "%#z").into()
    } else {
        format.into()
    };
    let mut parts = Parsed::new();
    chrono::format::parse(&mut parts, text, StrftimeItems::new(&format)).ok()?;
    // `%Y` takes four digits, or `01-02-03` would be a day in the year 3.
    if parts.year().is_some_and(|year| !(1000..=9999).contains(&year)) {
        return None;
    }
    if let (None, Some(year)) = (parts.year(), parts.year_mod_100()) {
        parts.set_year(i64::from(year) + if year < 69 { 2000 } else { 1900 }).ok()?;
    }
    if parts.timestamp().is_none() {
        fill_gaps(&mut parts);
    }
    // Setting a part fails, harmlessly, where the text gave another value.
    let _ = parts.set_offset(0);
    parts.to_datetime().ok()
}

fn fill_gaps(parts: &mut Parsed) {
    if parts
        .ordinal()
        .or(parts.isoweek())
        .or(parts.week_from_mon())
        .or(parts.week_from_sun())
        .is_none()
    {
        let _ = (parts.set_month(1), parts.set_day(1));
    }
    let _ = (parts.set_hour12(12), parts.set_ampm(false), parts.set_minute(0));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_given_format_is_tried() {
        let cases = [
            ("15-01-2025", "%d-%m-%Y", Some("2025-01-15T00:00:00+00:00")),
            ("01-15-2025", "%d-%m-%Y", None),
            ("15-01-25", "%d-%m-%Y", None),
            ("15/01/69", "%d/%m/%y", Some("1969-01-15T00:00:00+00:00")),
            ("20200131.0", "%Y%m%d", Some("2020-01-31T00:00:00+00:00")),
            ("Mar 2021", "%b %Y", Some("2021-03-01T00:00:00+00:00")),
            ("2020-060", "%Y-%j", Some("2020-02-29T00:00:00+00:00")),
            (
                "2020-01-02 3:04:05.25 PM",
                "%Y-%m-%d %I:%M:%S.%f %p",
                Some("2020-01-02T15:04:05.250+00:00"),
            ),
            ("2020-01-02 17Z", "%Y-%m-%d %H%z", Some("2020-01-02T17:00:00+00:00")),
            ("2020", "%Q", None),
        ];
        for (text, format, expected) in cases {
            assert_eq!(
                parse(text, format).map(|moment| moment.to_rfc3339()).as_deref(),
                expected,
                "{text} by {format}"
            );
        }
    }
}
