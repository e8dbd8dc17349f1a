//! What all of a column's cells have in common. A type is guessed only if it would lose nothing.

use gristmill_spec_compiler::Convention::{self, DayFirst, DecimalComma, DecimalPoint, MonthFirst};
use gristmill_spec_compiler::{DEFAULT_STRING_LENGTH, Kind, Value, excerpt};
use xxhash_rust::xxh3::xxh3_64;

use crate::source::{CellKind, respelt};

const NULL_WORDS: [&str; 10] =
    ["NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "None", "-"];
/// In the order of preference.
const READINGS: [(Kind, Option<Convention>); 9] = [
    (Kind::Decimal, Some(DecimalPoint)),
    (Kind::Decimal, Some(DecimalComma)),
    (Kind::Boolean, None),
    (Kind::Date, Some(DayFirst)),
    (Kind::Date, Some(MonthFirst)),
    (Kind::DateTime, Some(DayFirst)),
    (Kind::DateTime, Some(MonthFirst)),
    (Kind::Time, None),
    (Kind::Json, None),
];
/// The most cells of a table that are remembered, to find its keys.
const MAX_HASHES: usize = 50_000_000;
/// What a float holds exactly. A longer whole number is more likely a code.
const FLOAT_DIGITS: u64 = 15;
const MAX_FRACTIONS: usize = 1000;

#[derive(Clone, Default)]
pub(super) struct Profile {
    fits: [Fit; READINGS.len()],
    /// A cell that two conventions read as different values, and whether it has a comma.
    doubt: Option<(String, bool)>,
    values: u64,
    pub has_nulls: bool,
    null_words: Vec<&'static str>,
    longest: usize,
    pub example: String,
    /// One for each row, and 0 for null. `None` once there are too many.
    hashes: Hashes,
    /// The length of some fractions that have been seen, by their text less its closing zeros.
    fractions: foldhash::HashMap<String, usize>,
    /// Whether it has such as both `1.1` and `1.10`, which one number could not tell apart.
    has_versions: bool,
}

#[derive(Clone)]
struct Hashes(Option<Vec<u64>>);

impl Default for Hashes {
    fn default() -> Self {
        Self(Some(Vec::new()))
    }
}

#[derive(Clone, Copy, Default)]
struct Fit {
    has_failed: bool,
    is_local: bool,
    has_fraction: bool,
    has_other_places: bool,
    digits: u64,
    places: i64,
    is_large: bool,
}

#[derive(Default)]
pub(super) struct Guess {
    pub type_name: &'static str,
    pub convention: Option<Convention>,
    pub null_values: Vec<&'static str>,
    pub remark: Option<String>,
}

/// For columns whose own cells leave it open.
pub(super) fn decimal_mark(profiles: &[Profile], may_assume_point: bool) -> Option<Convention> {
    let shows = |own: usize| {
        profiles.iter().any(|profile| {
            profile.values > 0 && !profile.fits[own].has_failed && profile.fits[1 - own].has_failed
        })
    };
    match (shows(0), shows(1)) {
        (true, true) => None,
        (false, true) => Some(DecimalComma),
        (is_shown, false) => (is_shown
            || may_assume_point
                && profiles.iter().all(|profile| !matches!(profile.doubt, Some((_, true)))))
        .then_some(DecimalPoint),
    }
}

impl Profile {
    pub fn hashes(&self) -> Option<&[u64]> {
        self.hashes.0.as_deref()
    }

    pub fn add(&mut self, (cell_kind, text): (CellKind, &str), columns: usize) {
        let is_blank = text.trim().is_empty();
        self.hashes.0.take_if(|hashes| hashes.len() * columns > MAX_HASHES);
        self.hashes
            .0
            .iter_mut()
            .for_each(|hashes| hashes.push(if is_blank { 0 } else { xxh3_64(text.as_bytes()) }));
        self.has_nulls |= is_blank;
        self.longest = self.longest.max(text.chars().count());
        if let Some(word) = NULL_WORDS.iter().find(|word| **word == text.trim()) {
            self.null_words.extend((!self.null_words.contains(word)).then_some(word));
            return;
        }
        if is_blank {
            return;
        }
        self.values += 1;
        if self.example.is_empty() {
            self.example = excerpt(text).chars().take(40).collect();
        }
        let short = text.trim().trim_end_matches('0');
        if cell_kind == CellKind::Text
            && !self.fits[0].has_failed
            && short.split_once('.').is_some_and(|(_, fraction)| !fraction.is_empty())
            && self.fractions.len() < MAX_FRACTIONS
        {
            let length = text.trim().len();
            self.has_versions |=
                *self.fractions.entry(short.to_owned()).or_insert(length) != length;
        }
        let mut read: [Option<Value>; READINGS.len()] = Default::default();
        for (at, &(kind, convention)) in READINGS
            .iter()
            .enumerate()
            .filter(|(at, _)| !self.fits[*at].has_failed)
            .collect::<Vec<_>>()
        {
            let plain = if cell_kind == CellKind::Text {
                respelt(kind, text, convention).ok()
            } else {
                Some(text.into())
            };
            let fit = &mut self.fits[at];
            read[at] = plain
                .as_ref()
                .filter(|plain| suits(kind, cell_kind, text.trim(), plain))
                .and_then(|plain| kind.parse(plain).ok());
            fit.has_failed = read[at].is_none();
            fit.is_local |= plain.as_ref().is_some_and(|plain| plain.trim() != text.trim());
            if let (Some(Value::Decimal(number)), Some(plain)) = (&read[at], &plain) {
                let places = plain.trim().split_once('.').map_or(0, |(_, fraction)| fraction.len());
                (fit.has_fraction, fit.has_other_places) = (
                    fit.has_fraction || plain.contains(['.', 'e', 'E']),
                    fit.has_other_places || places != 2,
                );
                (fit.digits, fit.places) = (
                    fit.digits
                        .max(number.digits() + (-number.fractional_digit_count()).max(0) as u64),
                    fit.places.max(number.fractional_digit_count()),
                );
                fit.is_large |= plain.trim().parse::<i32>().is_err();
            }
        }
        if [0, 3, 5]
            .iter()
            .any(|&at| read[at].is_some() && read[at + 1].is_some() && read[at] != read[at + 1])
        {
            self.doubt.get_or_insert_with(|| (excerpt(text), text.contains(',')));
        }
    }

    pub fn guess(&self, mark: Option<Convention>) -> Guess {
        let text = Guess {
            type_name: if self.longest > DEFAULT_STRING_LENGTH as usize {
                "text"
            } else {
                "string"
            },
            ..Guess::default()
        };
        let Some(mut at) =
            self.fits.iter().position(|fit| !fit.has_failed).filter(|_| self.values > 0)
        else {
            return text;
        };
        let (kind, mut is_chosen) = (READINGS[at].0, false);
        if let Some((example, _)) = self.doubt.as_ref().filter(|_| {
            READINGS.get(at + 1).is_some_and(|next| next.0 == kind) && !self.fits[at + 1].has_failed
        }) {
            let Some(mark) = mark.filter(|_| kind == Kind::Decimal) else {
                let options: Vec<String> = kind
                    .conventions()
                    .into_iter()
                    .flatten()
                    .map(|each| format!("`{}: {}`", each.option().0, each.option().1))
                    .collect();
                let remark = format!(
                    "{example} could be {}. To make it a {}, add {} to the import",
                    kind.meanings(example).join(" or "),
                    kind.name(),
                    options.join(" or ")
                );
                return Guess { remark: Some(remark), ..text };
            };
            (at, is_chosen) = (usize::from(mark == DecimalComma), true);
        }
        let fit = self.fits[at];
        let type_name = match kind {
            Kind::Decimal if self.has_versions && at == 0 => {
                let remark = "Some differ only in a closing zero, as versions do. If they are numbers, make it a float";
                return Guess { remark: Some(remark.to_owned()), ..text };
            }
            Kind::Decimal if !fit.has_fraction && fit.digits > FLOAT_DIGITS => return text,
            Kind::Decimal if !fit.has_fraction => {
                if fit.is_large {
                    "big_integer"
                } else {
                    "integer"
                }
            }
            Kind::Decimal
                if fit.digits <= 28
                    && (!fit.has_other_places || fit.digits > FLOAT_DIGITS && fit.places <= 10) =>
            {
                "decimal"
            }
            Kind::Decimal => "float",
            other => other.name(),
        };
        Guess {
            type_name,
            convention: READINGS[at]
                .1
                .filter(|_| is_chosen || fit.is_local && self.doubt.is_some()),
            null_values: self.null_words.clone(),
            remark: None,
        }
    }
}

/// Whether a cell that `kind` could read is also likely to be meant as one.
fn suits(kind: Kind, cell_kind: CellKind, text: &str, plain: &str) -> bool {
    let digits = plain.trim().trim_start_matches('-').as_bytes();
    match kind {
        // `007`, `+47 22`, `12-` and `(555)` are codes, and `12E3` is a well.
        Kind::Decimal => {
            cell_kind != CellKind::Text
                || !(matches!(digits, [b'0', b'0'..=b'9', ..])
                    || text.starts_with(['+', '('])
                    || text.ends_with('-') && !text.contains(['.', ','])
                    || text.contains(' ')
                    || text.contains(['e', 'E']) && !text.contains(['.', ',', '-', '+']))
        }
        Kind::Boolean => text.len() > 1,
        Kind::Date | Kind::DateTime => text.parse::<u64>().is_err(),
        Kind::Json => cell_kind == CellKind::Literal,
        _ => true,
    }
}
