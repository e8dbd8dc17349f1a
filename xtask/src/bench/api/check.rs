//! Holds the gateway's replies against what the database's own client reads.

use std::slice;

use anyhow::{Result, ensure};
use chrono::{DateTime, NaiveDateTime};
use serde_json::Value;

use super::queries::{KEY, Query};
use crate::bench::site::{Gateway, Site};

const SAMPLES: usize = 10;

/// Checks the replies for keys from one end of the range to the other, and returns the last.
pub fn sample(site: &Site, gateway: &Gateway, query: &Query) -> Result<Value> {
    let (first, last) = query.keys.clone().into_inner();
    let mut keys: Vec<_> =
        (0..SAMPLES).map(|step| first + (last - first) * step / (SAMPLES - 1)).collect();
    keys.dedup();

    let mut reply = Value::Null;
    for key in keys {
        let [path, select] =
            [&query.path, &query.select].map(|text| text.replace(KEY, &key.to_string()));
        reply = gateway.get(&path)?;
        let served = reply["results"].as_array().map_or(slice::from_ref(&reply), Vec::as_slice);
        let stored = site.database.rows(&select)?;
        let (found, expected) = (served.len(), stored.len());
        ensure!(found == expected, "{path} gave {found} rows instead of {expected}");
        for (served, stored) in served.iter().zip(&stored) {
            ensure!(is_same_row(served, stored), "{path} gave {served}\ninstead of {stored}");
        }
    }
    Ok(reply)
}

/// Whether two texts are one value, though they may spell a number or a moment differently.
pub fn is_same_value(ours: &str, theirs: &str) -> bool {
    // A station's number must keep its leading zero.
    let number = |text: &str| text.parse::<f64>().ok();
    let has_point = ours.contains('.') || theirs.contains('.');
    ours == theirs
        || has_point && number(ours).is_some_and(|ours| Some(ours) == number(theirs))
        || moment(ours).is_some_and(|ours| Some(ours) == moment(theirs))
}

fn is_same_row(served: &Value, stored: &Value) -> bool {
    let has = |(column, stored): (&String, &Value)| {
        let pointer = format!("/{}", column.replace("station_", "station/"));
        served.pointer(&pointer).is_some_and(|served| match (served, stored) {
            (Value::String(served), Value::String(stored)) => is_same_value(served, stored),
            (Value::Number(served), Value::Number(stored)) => is_near(served, stored),
            _ => served == stored,
        })
    };
    stored.as_object().is_some_and(|columns| columns.iter().all(has))
}

/// The sqlite3 shell prints 20 digits, which may be parsed to a neighbouring float.
fn is_near(one: &serde_json::Number, other: &serde_json::Number) -> bool {
    one.as_f64().zip(other.as_f64()).is_some_and(|(one, other)| (one - other).abs() < 1e-9)
}

/// In UTC, which is also what SQLite means by a time with no zone.
fn moment(text: &str) -> Option<NaiveDateTime> {
    let text = text.replacen(' ', "T", 1);
    let zoned = DateTime::parse_from_str(&text, "%Y-%m-%dT%H:%M:%S%.f%#z");
    zoned.map(|moment| moment.naive_utc()).or_else(|_| text.parse()).ok()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_spellings_may_differ() {
        assert!(is_same_value("83.0", "83"));
        assert!(is_same_value("2024-05-01T10:00:00.250Z", "2024-05-01 15:45:00.25+05:45"));
        assert!(is_same_value("2024-05-01T10:00:00Z", "2024-05-01 10:00:00+00"));
        assert!(is_same_value("2024-05-01T10:00:00Z", "2024-05-01 10:00:00.000000"));
        assert!(!is_same_value("2024-05-01T10:00:00Z", "2024-05-01 10:00:00+01"));
        assert!(!is_same_value("1001099999", "01001099999"));
        assert!(!is_same_value("", "0.0"));
    }

    #[test]
    fn a_row_must_have_every_stored_value() {
        let stored = json!({"station_id": 7, "temp": 83, "temp_attrs": null});
        let served = |station, temp| json!({"station": station, "temp": temp, "temp_attrs": null});
        assert!(is_same_row(&served(json!({"id": 7}), 83.0), &stored));
        assert!(!is_same_row(&served(json!({"id": 7}), 83.1), &stored));
        assert!(!is_same_row(&served(json!(7), 83.0), &stored));
        assert!(!is_same_row(&json!({"station": {"id": 7}, "temp": 83}), &stored));
    }
}
