//! Writes the commonest values without the formatting machinery, which would be most of an export's work.

use std::io::Write;

use chrono::{Datelike, NaiveDate, NaiveTime, Timelike};

use super::Value;

impl Value {
    /// Appends what [`Display`](std::fmt::Display) gives.
    pub fn push_text(&self, out: &mut Vec<u8>) {
        let has_four_digits = |date: NaiveDate| (0..=9999).contains(&date.year());
        match self {
            Self::Text(text) | Self::Json(text) => out.extend_from_slice(text.as_bytes()),
            Self::Integer(number) => {
                out.extend_from_slice(itoa::Buffer::new().format(*number).as_bytes())
            }
            // Beyond this range the two differ in when they use an exponent, or break a tie.
            Self::Float(number) if (1e-4..1e9).contains(&number.abs()) => {
                let mut buffer = ryu::Buffer::new();
                match buffer.format_finite(*number) {
                    short if short.len() < 16 => out.extend_from_slice(short.as_bytes()),
                    _ => self.push_displayed(out),
                }
            }
            Self::Date(date) if has_four_digits(*date) => push_date(*date, out),
            Self::DateTime(moment) if has_four_digits(moment.naive_utc().date()) => {
                push_date(moment.naive_utc().date(), out);
                out.push(b'T');
                push_time(moment.naive_utc().time(), out);
                out.push(b'Z');
            }
            _ => self.push_displayed(out),
        }
    }

    fn push_displayed(&self, out: &mut Vec<u8>) {
        // Writing to a vector cannot fail.
        let _ = write!(out, "{self}");
    }
}

fn digits<const N: usize>(mut number: u32) -> [u8; N] {
    let mut digits = [b'0'; N];
    for digit in digits.iter_mut().rev() {
        *digit += (number % 10) as u8;
        number /= 10;
    }
    digits
}

fn push_date(date: NaiveDate, out: &mut Vec<u8>) {
    let ([a, b, c, d], [e, f], [g, h]) =
        (digits(date.year() as u32), digits(date.month()), digits(date.day()));
    out.extend_from_slice(&[a, b, c, d, b'-', e, f, b'-', g, h]);
}

fn push_time(time: NaiveTime, out: &mut Vec<u8>) {
    let ([a, b], [c, d], [e, f]) =
        (digits(time.hour()), digits(time.minute()), digits(time.second()));
    out.extend_from_slice(&[a, b, b':', c, d, b':', e, f]);
    let micros = time.nanosecond() / 1000;
    if micros > 0 {
        out.push(b'.');
        out.extend_from_slice(
            &digits::<6>(micros)[..if micros.is_multiple_of(1000) { 3 } else { 6 }],
        );
    }
}

#[cfg(test)]
mod tests {
    use chrono::DateTime;

    use super::*;

    #[test]
    fn it_is_what_display_gives() {
        let mut state = 1_u64;
        for round in 0..20_000 {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1_442_695_040_888_963_407);
            let (whole, unit) = (state as i64 >> (round % 60), 10_i64.pow(round % 7));
            let moment =
                DateTime::from_timestamp_micros((state as i64 >> 4) / unit * unit).unwrap();
            let values = [
                Value::Integer(whole),
                Value::Float(whole as f64 / unit as f64),
                Value::Float(whole as f64 / 1_048_576.0),
                Value::Date(moment.date_naive()),
                Value::DateTime(moment),
            ];
            for value in values {
                let mut out = Vec::new();
                value.push_text(&mut out);
                assert_eq!(String::from_utf8(out).unwrap(), value.to_string());
            }
        }
    }
}
