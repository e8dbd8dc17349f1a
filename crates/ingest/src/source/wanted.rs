//! The columns that an import reads, and how they are found among a source's own.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Kind, Style, closest, excerpt};
use unicode_normalization::UnicodeNormalization;

/// A rule knows each by its place here. A column that is read in two ways is here twice.
#[derive(Debug, Clone, Default)]
pub(crate) struct WantedColumns {
    pub all: Vec<WantedColumn>,
    /// Whether what the spec leaves open is worked out from the source.
    pub detects: bool,
    /// Whether providers are to take a CSV file's numbers for text.
    pub keeps_text: bool,
    /// Whether the source's own columns are to be listed, with none wanted.
    pub discovers: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct WantedColumn {
    pub name: String,
    pub need: Need,
    pub reading: Option<Reading>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Need {
    /// The word may be no column at all, so only its exact spelling counts.
    Perhaps,
    IfPresent,
    Required,
}

/// What a column's text is read as.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Reading {
    pub kind: Kind,
    pub style: Style,
    pub null_values: Vec<String>,
    /// What formatters take off its end before it is read, such as a unit.
    pub suffixes: Vec<String>,
}

impl WantedColumns {
    pub fn want(&mut self, name: &str, need: Need, reading: Option<Reading>) -> usize {
        let is_same = |column: &WantedColumn| column.name == name && column.reading == reading;
        let at = self.all.iter().position(is_same).unwrap_or(self.all.len());
        match self.all.get_mut(at) {
            Some(column) => column.need = column.need.max(need),
            None => self.all.push(WantedColumn { name: name.to_owned(), need, reading }),
        }
        at
    }

    pub fn required(&self) -> impl Iterator<Item = &str> {
        self.all
            .iter()
            .filter(|column| column.need == Need::Required)
            .map(|column| column.name.as_str())
    }

    /// How many of the required columns a row of names has.
    pub fn count_in(&self, header: &[String]) -> usize {
        let folded: foldhash::HashSet<String> = header.iter().map(|name| fold(name)).collect();
        self.required().filter(|name| folded.contains(&fold(name))).count()
    }

    pub fn are_all_in(&self, header: &[String]) -> bool {
        self.count_in(header) == self.required().count()
    }

    /// Where each stands in `header`.
    pub fn places_in(&self, source: &str, header: &[String]) -> Result<Vec<Option<usize>>> {
        let (mut places, mut missing, mut folded) = (Vec::new(), Vec::new(), None::<Vec<String>>);
        for WantedColumn { name, need, .. } in &self.all {
            let find = |names: &[String], name: &str| {
                (0..names.len()).filter(|&at| names[at] == name).collect::<Vec<_>>()
            };
            let mut found = find(header, name);
            if found.is_empty() && *need > Need::Perhaps {
                found = find(
                    folded.get_or_insert_with(|| header.iter().map(|name| fold(name)).collect()),
                    &fold(name),
                );
            }
            if found.len() > 1 {
                let cause = format!("{source} has {} columns named `{name}`", found.len());
                return Err(Error::new(
                    Code::SourceUnreadable,
                    cause,
                    "rename all but one of them",
                ));
            }
            if found.is_empty() && *need == Need::Required && !missing.contains(&name.as_str()) {
                missing.push(name.as_str());
            }
            places.push(found.pop());
        }
        if missing.is_empty() { Ok(places) } else { Err(missing_columns(source, header, &missing)) }
    }
}

impl Reading {
    /// Formatters may change its case first.
    pub fn without_suffixes<'t>(&self, text: &'t str) -> &'t str {
        self.suffixes.iter().fold(text, |text, suffix| {
            let text = text.trim_end();
            let parts = text.split_at_checked(text.len().saturating_sub(suffix.len()));
            parts.filter(|(_, end)| end.eq_ignore_ascii_case(suffix)).map_or(text, |(rest, _)| rest)
        })
    }

    pub fn means_null(&self, text: &str) -> bool {
        self.null_values.iter().any(|null| null.trim() == text.trim())
    }
}

/// Without what people do not see as a difference: case, spacing, and how accents are stored.
pub(super) fn fold(name: &str) -> String {
    let words: Vec<&str> = name.trim_start_matches('\u{feff}').split_whitespace().collect();
    words.join(" ").to_lowercase().nfc().collect()
}

pub(super) fn missing_columns(source: &str, header: &[String], missing: &[&str]) -> Error {
    const MAX_LISTED: usize = 200;
    let near = missing
        .iter()
        .find_map(|name| Some((name, *closest(name, header.iter().map(String::as_str)).first()?)));
    let hint = match near {
        _ if header.iter().any(|name| name.contains(['\u{fffd}', '\0'])) => {
            "name its encoding, as in `encoding=windows-1252`".to_owned()
        }
        Some((name, near)) => format!("for `{name}`, did you mean `{near}`?"),
        None => "correct the import's columns, or its `separator`, `header`, `sheet` or `records`"
            .to_owned(),
    };
    let found: Vec<String> =
        header.iter().take(MAX_LISTED).map(|name| excerpt(&name.replace('\0', ""))).collect();
    let more = if header.len() > MAX_LISTED { ", …" } else { "" };
    let cause = format!(
        "{source} has no column `{}`; its headers are: {}{more}",
        missing.join("`, `"),
        found.join(", ")
    );
    Error::new(Code::ColumnMissing, cause, hint)
}
