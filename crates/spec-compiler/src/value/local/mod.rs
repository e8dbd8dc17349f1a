//! Numbers, dates and booleans as people and spreadsheets write them.
//!
//! [`Kind::parse`] reads the plain spellings. What is here turns the others into those.

mod date;
mod number;

use super::{Kind, Value};

/// One of the two ways in which a number, or a date, may be meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Convention {
    DecimalPoint,
    DecimalComma,
    DayFirst,
    MonthFirst,
}

impl Convention {
    /// The key and value by which a spec chooses it.
    pub fn option(self) -> (&'static str, &'static str) {
        match self {
            Self::DecimalPoint => ("decimal", "point"),
            Self::DecimalComma => ("decimal", "comma"),
            Self::DayFirst => ("date_order", "day_first"),
            Self::MonthFirst => ("date_order", "month_first"),
        }
    }
}

/// What one text says of the convention that its column follows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Evidence {
    /// It reads alike under both, or under neither.
    Nothing,
    Only(Convention),
    /// It reads as two different values.
    Ambiguous,
}

const TRUE_WORDS: [&str; 10] =
    ["wahr", "ja", "vrai", "oui", "verdadero", "verdadeiro", "vero", "sí", "sì", "1.0"];
const FALSE_WORDS: [&str; 6] = ["falsch", "nein", "faux", "non", "falso", "0.0"];

impl Kind {
    pub fn conventions(self) -> Option<[Convention; 2]> {
        match self {
            Self::Integer | Self::Float | Self::Decimal => {
                Some([Convention::DecimalPoint, Convention::DecimalComma])
            }
            Self::Date | Self::DateTime => Some([Convention::DayFirst, Convention::MonthFirst]),
            _ => None,
        }
    }

    /// The evidence of a text that is surely plain. `None` for any other. It is quick.
    #[inline]
    pub fn plain_evidence(self, text: &str) -> Option<Evidence> {
        let bytes = text.as_bytes().trim_ascii();
        match self {
            Self::Integer | Self::Float | Self::Decimal => number::plain_evidence(bytes),
            Self::Date | Self::DateTime => date::is_plain(bytes).then_some(Evidence::Nothing),
            Self::Time | Self::Boolean => self.parse(text).is_ok().then_some(Evidence::Nothing),
            _ => Some(Evidence::Nothing),
        }
    }

    pub fn evidence(self, text: &str) -> Evidence {
        let Some(both) = self.conventions() else { return Evidence::Nothing };
        match both.map(|convention| self.respell(text, Some(convention))) {
            [Some(_), None] => Evidence::Only(both[0]),
            [None, Some(_)] => Evidence::Only(both[1]),
            [first, second] if first == second => Evidence::Nothing,
            _ => Evidence::Ambiguous,
        }
    }

    /// The plain spelling of `text`. With no convention, only of one that has a single meaning.
    pub fn respell(self, text: &str, convention: Option<Convention>) -> Option<String> {
        match (self, convention) {
            (Self::Boolean, _) => {
                let word = text.trim().to_lowercase();
                let is_true = TRUE_WORDS.contains(&word.as_str());
                (is_true || FALSE_WORDS.contains(&word.as_str())).then(|| is_true.to_string())
            }
            (Self::Time, _) => date::respell_clock(text.trim()),
            (_, None) => match self.conventions()?.map(|each| self.respell(text, Some(each))) {
                [Some(first), Some(second)] => (first == second).then_some(first),
                [first, second] => first.or(second),
            },
            (_, Some(Convention::DecimalPoint)) => number::respell(text, '.'),
            (_, Some(Convention::DecimalComma)) => number::respell(text, ','),
            (_, Some(order)) => date::respell(text, order == Convention::DayFirst),
        }
    }

    /// As [`Self::parse`], and also any local spelling that has one possible meaning.
    pub fn read(self, text: &str) -> Result<Value, String> {
        let is_open =
            self == Self::Integer && self.plain_evidence(text) == Some(Evidence::Ambiguous);
        let plain = if is_open { Err(String::new()) } else { self.parse(text) };
        plain.or_else(|why| match self.respell(text, None) {
            Some(plain) => self.parse(&plain),
            None if self.evidence(text) != Evidence::Ambiguous => Err(why),
            // Nobody gives a whole number three decimals after a comma.
            None if self == Self::Integer && !text.contains('.') => {
                self.parse(&number::respell(text, '.').ok_or(why)?)
            }
            None => Err(format!("ambiguous: it could be {}", self.meanings(text).join(" or "))),
        })
    }

    /// What `text` is under each convention that can read it.
    pub fn meanings(self, text: &str) -> Vec<String> {
        let conventions = self.conventions().into_iter().flatten();
        conventions.filter_map(|each| self.respell(text, Some(each))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spelling_with_one_meaning_is_read() {
        let cases = [
            (Kind::Float, "12,5", "12.5"),
            (Kind::Float, "0,125", "0.125"),
            (Kind::Float, "1.234", "1.234"),
            (Kind::Float, "1,5E+03", "1500.0"),
            (Kind::Decimal, "1.234,50", "1234.5"),
            (Kind::Decimal, "1,234.50", "1234.5"),
            (Kind::Decimal, "12,34,567.5", "1234567.5"),
            (Kind::Decimal, "1\u{a0}234,567", "1234.567"),
            (Kind::Decimal, "1'234.5", "1234.5"),
            (Kind::Decimal, "(3.5)", "-3.5"),
            (Kind::Decimal, "3.5-", "-3.5"),
            (Kind::Decimal, "\u{2212}3.5", "-3.5"),
            (Kind::Integer, "1,500", "1500"),
            (Kind::Integer, "1.234.567", "1234567"),
            (Kind::Integer, "１２", "12"),
            (Kind::Date, "31/01/2024", "2024-01-31"),
            (Kind::Date, "1/31/2024", "2024-01-31"),
            (Kind::Date, "02.02.2024", "2024-02-02"),
            (Kind::Date, "13. 2. 2024", "2024-02-13"),
            (Kind::Date, "20240131", "2024-01-31"),
            (Kind::Date, "1-Feb-2024", "2024-02-01"),
            (Kind::Date, "September 1st, 2024", "2024-09-01"),
            (Kind::Date, "2024年1月2日", "2024-01-02"),
            (Kind::DateTime, "1/31/2024 12:05 AM", "2024-01-31T00:05:00Z"),
            (Kind::DateTime, "2024-01-31 1:05:09 pm", "2024-01-31T13:05:09Z"),
            (Kind::DateTime, "Wed, 31 Jan 2024 13:05:00 GMT", "2024-01-31T13:05:00Z"),
            (Kind::DateTime, "31.01.2024, 13:05 +01:00", "2024-01-31T12:05:00Z"),
            (Kind::Time, "12:30 PM", "12:30:00"),
            (Kind::Boolean, "WAHR", "true"),
            (Kind::Boolean, "0.0", "false"),
        ];
        for (kind, text, expected) in cases {
            assert_eq!(kind.read(text).map(|value| value.to_string()).as_deref(), Ok(expected));
        }
    }

    #[test]
    fn any_other_is_refused() {
        let cases = [
            (Kind::Float, "1,234", "could be 1234 or 1.234"),
            (Kind::Date, "01/02/2024", "could be 2024-02-01 or 2024-01-02"),
            (Kind::Float, "1,23,4", "not a number"),
            (Kind::Float, "1 23", "not a number"),
            (Kind::Float, "1,234 567", "not a number"),
            (Kind::Float, "(-3)", "not a number"),
            (Kind::Float, "12%", "not a number"),
            (Kind::Integer, "1.500", "could be 1.500 or 1500"),
            (Kind::Integer, "12.000", "could be 12.000 or 12000"),
            (Kind::Date, "31/01/24", "not a date"),
            (Kind::Date, "31/01-2024", "not a date"),
            (Kind::Date, "45658", "not a date"),
            (Kind::Date, "31/01/2024 10:00", "not a date"),
            (Kind::DateTime, "31/01/2024 13:00 PM", "not a date"),
            (Kind::DateTime, "31/01/2024 13:00 EST", "not a date"),
        ];
        for (kind, text, why) in cases {
            let error = kind.read(text).unwrap_err();
            assert!(error.contains(why), "{text}: {error}");
        }
    }

    #[test]
    fn the_quick_look_agrees_with_the_slow_one() {
        let numbers = ["12", "-1.5", "1.234", "-12.000", "0.125", "1234.567", ".125", "5.", ""];
        for text in numbers {
            assert_eq!(
                Kind::Float.plain_evidence(text),
                Some(Kind::Float.evidence(text)),
                "{text}"
            );
        }
    }
}
