//! Durations in microseconds. Written as ISO 8601; read as that, as `[DAYS ]HH:MM:SS`, or as seconds.

use std::fmt;

use super::parse::{digits, micros};

const SECOND: i64 = 1_000_000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

pub(super) fn parse(text: &str) -> Option<i64> {
    let (sign, text) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    let length = match text.strip_prefix('P') {
        Some(parts) => iso(parts)?,
        // Python's `-1 23:00:00` negates only the days, where others negate the whole.
        None if sign < 0 && text.contains(' ') => return None,
        None if text.contains(':') => clock(text)?,
        None => amount(text, SECOND)?,
    };
    Some(sign * length)
}

/// Years and months have no fixed length, so they are refused.
fn iso(text: &str) -> Option<i64> {
    let (days, time) = text.split_once('T').unwrap_or((text, ""));
    let (mut total, mut any) = (0_i64, false);
    let halves: [(&str, &[(char, i64)]); 2] = [
        (days, &[('W', 7 * DAY), ('D', DAY)]),
        (time, &[('H', HOUR), ('M', MINUTE), ('S', SECOND)]),
    ];
    for (mut rest, units) in halves {
        for &(letter, unit) in units {
            if let Some((number, after)) = rest.split_once(letter) {
                total = total.checked_add(amount(number, unit)?)?;
                (rest, any) = (after, true);
            }
        }
        if !rest.is_empty() {
            return None;
        }
    }
    any.then_some(total)
}

/// All three parts are needed: `1:30` could be hours or minutes.
fn clock(text: &str) -> Option<i64> {
    let (days, clock) = text.rsplit_once(' ').unwrap_or(("0", text));
    let days = days.trim_end_matches(',').trim_end_matches(" days").trim_end_matches(" day");
    let mut parts = clock.splitn(3, ':');
    let hours = amount(parts.next()?, HOUR)?;
    let minutes = i64::from(digits(parts.next()?, 2..=2).filter(|&minutes| minutes < 60)?) * MINUTE;
    let seconds = amount(parts.next()?, SECOND).filter(|&seconds| seconds < MINUTE)?;
    amount(days, DAY)?.checked_add(hours)?.checked_add(minutes + seconds)
}

fn amount(number: &str, unit: i64) -> Option<i64> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    let whole: i64 =
        whole.bytes().all(|byte| byte.is_ascii_digit()).then(|| whole.parse().ok())??;
    whole.checked_mul(unit)?.checked_add(i64::from(micros(fraction)?) * (unit / SECOND))
}

pub(super) fn write(f: &mut fmt::Formatter<'_>, micros: i64) -> fmt::Result {
    f.write_str(if micros < 0 { "-P" } else { "P" })?;
    let (days, rest) = ((micros / DAY).abs(), (micros % DAY).abs());
    if days > 0 {
        write!(f, "{days}D")?;
        if rest == 0 {
            return Ok(());
        }
    }
    f.write_str("T")?;
    for (count, letter) in [(rest / HOUR, 'H'), (rest % HOUR / MINUTE, 'M')] {
        if count > 0 {
            write!(f, "{count}{letter}")?;
        }
    }
    match (rest % MINUTE / SECOND, rest % SECOND) {
        (0, 0) if rest > 0 => Ok(()),
        (seconds, 0) => write!(f, "{seconds}S"),
        (seconds, fraction) => {
            write!(f, "{seconds}.{}S", format!("{fraction:06}").trim_end_matches('0'))
        }
    }
}
