//! The built-in formatters.

use gristmill_spec_compiler::{Formatter, Kind, Value};

use super::rule::Cell;
use super::strptime;

pub(super) fn apply<'t>(formatter: &Formatter, cell: Cell<'t>) -> Result<Cell<'t>, String> {
    match (formatter, cell) {
        (_, Cell::Null) => Ok(Cell::Null),
        (Formatter::Joiner { .. }, Cell::List(items))
            if items.iter().all(|item| *item == Cell::Null) =>
        {
            Ok(Cell::Null)
        }
        // An empty part keeps its place, so that different rows never join to the same text.
        (Formatter::Joiner { join }, Cell::List(items)) => Ok(Cell::Text(
            items
                .iter()
                .map(|item| item.text().unwrap_or_default())
                .collect::<Vec<_>>()
                .join(join)
                .into(),
        )),
        (_, Cell::List(items)) => items
            .into_iter()
            .map(|item| apply(formatter, item))
            .collect::<Result<_, _>>()
            .map(Cell::List),
        (_, Cell::Text(text)) => Ok(format_text(formatter, &text)?
            .filter(|text| !text.is_empty())
            .map_or(Cell::Null, |text| Cell::Text(text.into()))),
    }
}

fn format_text(formatter: &Formatter, text: &str) -> Result<Option<String>, String> {
    let number = || {
        if let Ok(Value::Decimal(number)) = Kind::Decimal.parse(text) { Some(number) } else { None }
    };
    let moment = |format: &str| {
        strptime::parse(text, format).ok_or_else(|| format!("not a date in the format {format}"))
    };
    Ok(Some(match formatter {
        Formatter::String | Formatter::Joiner { .. } | Formatter::Provider { .. } => {
            text.to_owned()
        }
        Formatter::Upper => text.to_uppercase(),
        Formatter::Lower => text.to_lowercase(),
        Formatter::Title => {
            text.split_inclusive(|c: char| !c.is_alphabetic()).map(capitalize).collect()
        }
        Formatter::Capitalize { words: false } => capitalize(text),
        Formatter::Capitalize { words: true } => {
            text.split_whitespace().map(capitalize).collect::<Vec<_>>().join(" ")
        }
        Formatter::RemoveSuffix { suffix } => text.strip_suffix(suffix).unwrap_or(text).to_owned(),
        Formatter::Number => return Ok(number().map(|number| number.to_plain_string())),
        Formatter::Integer => {
            return Ok(number().map(|number| number.with_scale(0).to_plain_string()));
        }
        Formatter::Date { .. } | Formatter::DateTime { .. } if text.trim().is_empty() => {
            return Ok(None);
        }
        Formatter::Date { format } => moment(format)?.date_naive().to_string(),
        Formatter::DateTime { format } => Value::DateTime(moment(format)?.to_utc()).to_string(),
    }))
}

fn capitalize(text: &str) -> String {
    let (first, rest) = text.split_at(text.ceil_char_boundary(1));
    first.to_uppercase() + &rest.to_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The changes of case are what Python's `str` methods give.
    #[test]
    fn formatters_give_what_the_dialect_says() {
        let cases = [
            (Formatter::String, "0", Some("0")),
            (Formatter::Upper, "straße", Some("STRASSE")),
            (Formatter::Title, "o'NEIL-smith 3rd", Some("O'Neil-Smith 3Rd")),
            (Formatter::Capitalize { words: false }, "éCOLE NORMALE", Some("École normale")),
            (Formatter::Capitalize { words: true }, " new   YORK ", Some("New York")),
            (Formatter::RemoveSuffix { suffix: " Inc".into() }, "Acme Inc", Some("Acme")),
            (Formatter::Number, " 0.25", Some("0.25")),
            (Formatter::Number, "n/a", None),
            (Formatter::Integer, "-3.7", Some("-3")),
            (Formatter::Date { format: "%d-%m-%Y".into() }, "09-01-2025", Some("2025-01-09")),
            (
                Formatter::DateTime { format: "%Y%m%d %H%M %z".into() },
                "20250109 0030 +0100",
                Some("2025-01-08T23:30:00Z"),
            ),
        ];
        for (formatter, text, expected) in cases {
            assert_eq!(
                apply(&formatter, Cell::Text(text.into())).unwrap().text(),
                expected,
                "{formatter:?} of {text}"
            );
        }
    }
}
