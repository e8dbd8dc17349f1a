//! Looks names up among definitions, and says what may be a name.

use std::collections::HashMap;

use crate::code::Code;
use crate::graph::Graph;
use crate::report::{Report, suggest};
use crate::yaml::{Entry, Name};

/// Leaves room for `_id` within PostgreSQL's 63 bytes.
const MAX_IDENTIFIER_BYTES: usize = 60;

/// A kind of thing that specs refer to by name.
#[derive(Clone, Copy)]
pub struct Referent {
    pub code: Code,
    pub noun: &'static str,
    /// The key under which such things are defined.
    pub section: &'static str,
}

impl Referent {
    pub const fn new(code: Code, noun: &'static str, section: &'static str) -> Self {
        Self { code, noun, section }
    }

    pub fn unknown<'a>(
        self,
        name: Name,
        known: impl IntoIterator<Item = &'a str>,
        report: &Report,
    ) {
        if let Some((message, help)) = self.complaint(name, known, report) {
            report.error(self.code, name.span, message, help);
        }
    }

    /// As [`Referent::unknown`], for a reference that Zimagi does not check.
    pub fn lapse<'a>(self, name: Name, known: impl IntoIterator<Item = &'a str>, report: &Report) {
        if let Some((message, help)) = self.complaint(name, known, report) {
            report.lapse(self.code, name.span, message, help);
        }
    }

    fn complaint<'a>(
        self,
        name: Name,
        known: impl IntoIterator<Item = &'a str>,
        report: &Report,
    ) -> Option<(String, String)> {
        (!report.excuses(name.text)).then(|| {
            let remedy = format!("define it under `{}`", self.section);
            (format!("unknown {} `{name}`", self.noun), suggest(name.text, known, &remedy))
        })
    }
}

/// The definitions of one kind of thing.
pub struct Namespace<'a> {
    referent: Referent,
    pub entries: &'a [Entry],
    positions: HashMap<&'a str, usize>,
}

impl<'a> Namespace<'a> {
    pub fn new(referent: Referent, entries: &'a [Entry]) -> Self {
        let positions = entries.iter().enumerate().map(|(at, entry)| (&*entry.key, at)).collect();
        Self { referent, entries, positions }
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.entries.iter().map(|entry| &*entry.key)
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.positions.get(name).copied()
    }

    pub fn resolve(&self, name: Name, report: &Report) -> Option<usize> {
        let position = self.position(name.text);
        if position.is_none() {
            self.referent.unknown(name, self.names(), report);
        }
        position
    }

    /// Checks a reference that Zimagi does not check.
    pub fn expect(&self, name: Name, report: &Report) {
        if self.position(name.text).is_none() {
            self.referent.lapse(name, self.names(), report);
        }
    }

    /// Checks that each definition's `requires` names others here, without a cycle.
    pub fn check_requires(&self, report: &Report) {
        let mut graph = Graph::new(self.names());
        for (position, entry) in self.entries.iter().enumerate() {
            for name in entry.value.names_at("requires", report) {
                if let Some(required) = self.resolve(name, report) {
                    graph.add(position, required, name.span);
                }
            }
        }
        let subject = format!("{}s require", self.referent.noun);
        graph.order(&subject, "remove one of these from `requires`", report);
    }
}

/// Checks a name that becomes part of SQL and of filters, where `__` parts the steps of a path.
pub fn check_identifier(noun: &str, name: Name, report: &Report) -> bool {
    let text = name.text;
    let fault = if !text.starts_with(|c: char| c.is_ascii_alphabetic()) {
        "does not start with a letter from A to Z".to_owned()
    } else if !text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        "has characters other than A to Z, digits and `_`".to_owned()
    } else if text.contains("__") || text.ends_with('_') {
        "has `__` in it or `_` at its end, which filters would misread".to_owned()
    } else if text.len() > MAX_IDENTIFIER_BYTES {
        format!("is longer than {MAX_IDENTIFIER_BYTES} characters")
    } else {
        return true;
    };
    let words = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let tidied = words.collect::<Vec<_>>().join("_");
    let help = if tidied.len() > MAX_IDENTIFIER_BYTES {
        "choose a shorter name".to_owned()
    } else if tidied.starts_with(|c: char| c.is_ascii_alphabetic()) && text.is_ascii() {
        format!("call it `{tidied}`")
    } else {
        "choose a name such as `wind_speed`".to_owned()
    };
    report.error(Code::InvalidName, name.span, format!("the {noun} name `{name}` {fault}"), help);
    false
}

pub fn is_word(text: &str) -> bool {
    text.starts_with(char::is_alphanumeric)
        && text.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c))
}

/// Checks a name that is typed as one word of a command line.
pub fn check_word(noun: &str, name: Name, report: &Report) {
    if !is_word(name.text) {
        let message = format!("the {noun} name `{name}` is not one word");
        let help = "start with a letter or digit, and go on with those, `_`, `-` or `.`";
        report.lapse(Code::InvalidName, name.span, message, help);
    }
}
