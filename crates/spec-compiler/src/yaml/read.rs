//! Reads nodes as the values that a spec expects, and reports those that are something else.
//!
//! The `_at` methods read the value under a key, and take null and absence alike for "not given".

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::{Content, Entry, Name, Node};
use crate::closest;
use crate::code::Code;
use crate::report::{Report, listed, suggest};
use crate::source::Span;

impl Node {
    pub fn name(&self, report: &Report) -> Option<Name<'_>> {
        let name = self.scalar().map(|text| Name { text, span: self.span });
        if name.is_none() {
            let help = "write one value, in quotes if YAML would read it as something else";
            self.reject("text", help, report);
        }
        name
    }

    pub fn text(&self, report: &Report) -> Option<&str> {
        self.name(report).map(|name| name.text)
    }

    /// One name or a list of them.
    pub fn names(&self, report: &Report) -> Vec<Name<'_>> {
        if self.is_map() {
            self.reject("a name or a list", "write it as `[first, second]`", report);
            return Vec::new();
        }
        self.one_or_many().iter().filter_map(|item| item.name(report)).collect()
    }

    pub fn as_flag(&self) -> Option<bool> {
        let text = self.scalar()?;
        let is_one_of = |words: [&str; 3]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
        let flag = is_one_of(["true", "yes", "on"]);
        (flag || is_one_of(["false", "no", "off"])).then_some(flag)
    }

    pub fn flag(&self, report: &Report) -> Option<bool> {
        let flag = self.as_flag();
        if flag.is_none() {
            self.reject("a boolean", "write `true` or `false`", report);
        }
        flag
    }

    pub fn integer<T>(&self, range: RangeInclusive<T>, report: &Report) -> Option<T>
    where
        T: FromStr + PartialOrd + Display,
    {
        let digits = self.scalar().unwrap_or_default().replace('_', "");
        let number = digits.parse().ok().filter(|number| range.contains(number));
        if digits.parse::<i128>().is_err() {
            self.reject("a whole number", "write it in digits alone", report);
        } else if number.is_none() {
            let help = format!("write a number from {} to {}", range.start(), range.end());
            report.error(Code::InvalidValue, self.span, format!("{digits} is out of range"), help);
        }
        number
    }

    /// The meaning of one of a fixed set of words.
    pub fn one_of<T: Copy>(&self, words: &[(&str, T)], report: &Report) -> Option<T> {
        let found = words.iter().find(|(word, _)| Some(*word) == self.spelling());
        if found.is_none() {
            let message = format!("{} is not one of the choices here", self.description());
            let help = format!("write {}", listed(words.iter().map(|(word, _)| *word), "or"));
            report.error(Code::InvalidValue, self.span, message, help);
        }
        found.map(|(_, meaning)| *meaning)
    }

    /// Null is an empty map.
    pub fn map(&self, report: &Report) -> &[Entry] {
        if !self.is_map() && !self.is_null() {
            self.reject("a map", "write `key: value` pairs, with a space after each colon", report);
        }
        self.entries()
    }

    pub fn name_at(&self, key: &str, report: &Report) -> Option<Name<'_>> {
        self.get(key)?.name(report)
    }

    pub fn text_at(&self, key: &str, report: &Report) -> Option<&str> {
        self.get(key)?.text(report)
    }

    pub fn string_at(&self, key: &str, report: &Report) -> Option<String> {
        self.text_at(key, report).map(str::to_owned)
    }

    pub fn names_at(&self, key: &str, report: &Report) -> Vec<Name<'_>> {
        self.get(key).map_or_else(Vec::new, |value| value.names(report))
    }

    pub fn strings_at(&self, key: &str, report: &Report) -> Vec<String> {
        self.names_at(key, report).iter().map(Name::to_string).collect()
    }

    pub fn flag_at(&self, key: &str, report: &Report) -> Option<bool> {
        self.get(key)?.flag(report)
    }

    pub fn integer_at<T>(&self, key: &str, range: RangeInclusive<T>, report: &Report) -> Option<T>
    where
        T: FromStr + PartialOrd + Display,
    {
        self.get(key)?.integer(range, report)
    }

    pub fn map_at(&self, key: &str, report: &Report) -> &[Entry] {
        self.get(key).map_or(&[], |value| value.map(report))
    }

    /// Checks that this is a map with no keys but those in `known`. `place` is such as "a field".
    pub fn check_keys(&self, place: &str, known: &[&[&str]], report: &Report) {
        for entry in self.map(report) {
            if !known.iter().any(|keys| keys.contains(&&*entry.key)) {
                entry.reject_key(place, &known.concat(), report);
            }
        }
    }

    /// Reports, at `span`, those of `keys` that are not given. Call it after [`Node::check_keys`].
    pub fn require(&self, owner: &str, keys: &[&str], span: Span, report: &Report) {
        if !self.is_map() && !self.is_null() {
            return;
        }
        let missing: Vec<&str> = self.lacking(keys, report).collect();
        if let Some(first) = missing.first() {
            let message = format!("{owner} needs {}", listed(missing.iter().copied(), "and"));
            report.error(Code::MissingKey, span, message, format!("add `{first}:` with a value"));
        }
    }

    /// Those of `keys` that are not given, except any whose misspelling is already an error.
    pub fn lacking<'k>(&self, keys: &[&'k str], report: &Report) -> impl Iterator<Item = &'k str> {
        keys.iter().copied().filter(|key| self.get(key).is_none() && !self.misspells(key, report))
    }

    /// Whether `key` is absent, and an unknown key here that has raised an error resembles it.
    pub fn misspells(&self, key: &str, report: &Report) -> bool {
        let resembles = |entry: &Entry| {
            report.has_error(Code::UnknownKey, entry.span) && !closest(&entry.key, [key]).is_empty()
        };
        self.get(key).is_none() && self.entries().iter().any(resembles)
    }

    /// For one of Zimagi's keys that has no meaning here. `instead` says what has.
    pub fn warn_no_effect(&self, key: &str, instead: &str, report: &Report) {
        if let Some(entry) = self.entry(key).filter(|entry| !report.is_core(entry.span)) {
            report.warn(Code::NoEffect, entry.span, format!("`{key}` has no effect here"), instead);
        }
    }

    /// Reports that this is not what was `expected`.
    pub fn reject(&self, expected: &str, help: &str, report: &Report) {
        let message = format!("expected {expected}, found {}", self.description());
        report.error(Code::WrongShape, self.span, message, help);
    }

    fn description(&self) -> String {
        match &self.content {
            _ if self.is_blank() => "nothing".to_owned(),
            Content::Scalar { text, .. } => format!("`{text}`"),
            Content::List(_) => "a list".to_owned(),
            Content::Map(_) => "a map".to_owned(),
        }
    }
}

impl Entry {
    pub fn reject_key(&self, place: &str, known: &[&str], report: &Report) {
        let message = format!("unknown key `{}` in {place}", self.key);
        let help = match self.key.split_once(':') {
            Some((key, _)) if known.contains(&key) => "put a space after the colon".to_owned(),
            _ => suggest(&self.key, known.iter().copied(), "remove it"),
        };
        report.lapse(Code::UnknownKey, self.span, message, help);
    }

    /// Reports those of `keys` that this entry's value lacks. `noun` is such as "import".
    pub fn require(&self, noun: &str, keys: &[&str], report: &Report) {
        if keys.iter().any(|key| self.value.get(key).is_none()) {
            self.value.require(&format!("the {noun} `{}`", self.key), keys, self.span, report);
        }
    }
}
