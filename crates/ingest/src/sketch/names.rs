//! Makes names for types and fields out of those of files and columns.

use gristmill_spec_compiler::RESERVED_WORDS;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::Draft;

const MAX_CHARS: usize = 40;
/// Beside the reserved words, those that commands, routes or YAML have a use for.
const TAKEN_TYPES: [&str; 11] =
    ["spec", "data", "user", "group", "job", "config", "state", "task", "status", "null", "write"];

/// In lower-case ASCII, with `_` between its words. It may be empty.
pub(super) fn word(text: &str) -> String {
    let (mut name, mut was_lower) = (String::new(), false);
    for next in text.replace('ß', "ss").nfkd().filter(|next| !is_combining_mark(*next)) {
        if !next.is_ascii_alphanumeric() || next.is_ascii_uppercase() && was_lower {
            name.push('_');
        }
        name.extend(next.is_ascii_alphanumeric().then(|| next.to_ascii_lowercase()));
        was_lower = next.is_ascii_lowercase();
    }
    let name = name.split('_').filter(|part| !part.is_empty()).collect::<Vec<_>>().join("_");
    name[..name.len().min(MAX_CHARS)].trim_end_matches('_').to_owned()
}

fn singular(name: &str) -> String {
    match name.strip_suffix('s') {
        Some(_)
            if ["ss", "us", "is", "series", "species", "news"]
                .iter()
                .any(|ending| name.ends_with(ending))
                || name.len() < 4 =>
        {
            name.to_owned()
        }
        Some(stem) if stem.ends_with("ie") => format!("{}y", &stem[..stem.len() - 2]),
        Some(stem) if ["sse", "xe", "che", "she"].iter().any(|ending| stem.ends_with(ending)) => {
            stem[..stem.len() - 1].to_owned()
        }
        stem => stem.unwrap_or(name).to_owned(),
    }
}

/// `noun` stands in for a name that is empty, and goes before one that starts with a digit.
fn distinct(name: String, noun: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let name = if name.starts_with(|first: char| first.is_ascii_alphabetic()) {
        name
    } else {
        word(&format!("{noun} {name}"))
    };
    (1..)
        .map(|count| if count == 1 { name.clone() } else { format!("{name}_{count}") })
        .find(|name| !is_taken(name))
        .unwrap_or_default()
}

pub(super) fn name_types(drafts: &mut [Draft]) {
    for at in 0..drafts.len() {
        let own = drafts[at].name.rsplit('/').next().unwrap_or_default();
        let mut name = word(own.split('.').next().unwrap_or(own));
        if drafts[at].files.len() > 1 {
            name =
                name.trim_end_matches(|last: char| last.is_ascii_digit() || last == '_').to_owned();
        }
        let name = singular(&name);
        let is_taken = RESERVED_WORDS.iter().chain(&TAKEN_TYPES).any(|word| *word == name);
        let name = if is_taken { format!("{name}_row") } else { name };
        drafts[at].name =
            distinct(name, "record", |name| drafts[..at].iter().any(|other| other.name == name));
    }
}

pub(super) fn name_fields(drafts: &mut [Draft]) {
    let types: Vec<String> = drafts.iter().map(|draft| draft.name.clone()).collect();
    let children: Vec<Vec<&String>> = (0..drafts.len())
        .map(|own| {
            types
                .iter()
                .zip(&*drafts)
                .filter(|(_, draft)| {
                    draft.columns.iter().any(|column| column.relation == Some(own))
                })
                .map(|(name, _)| name)
                .collect()
        })
        .collect();
    for (draft, children) in drafts.iter_mut().zip(children) {
        // A relation also takes the name of its column, and its target gains one for the way back.
        let mut taken: Vec<String> = children.into_iter().cloned().collect();
        for column in &mut draft.columns {
            let name = match (word(&column.header), column.relation) {
                (name, Some(target))
                    if !name.contains(&types[target])
                        && !taken.contains(&types[target])
                        && name.split('_').count() == 1 =>
                {
                    types[target].clone()
                }
                (name, Some(_)) => ["_id", "_code", "_key", "_number"]
                    .iter()
                    .find_map(|ending| name.strip_suffix(ending))
                    .unwrap_or(&name)
                    .to_owned(),
                (name, None) => name,
            };
            let name = match name.as_str() {
                "id" => "code".to_owned(),
                "created" | "updated" => format!("{name}_at"),
                "null" => "null_value".to_owned(),
                _ => name,
            };
            let is_taken = |name: &str| {
                taken.iter().any(|other| {
                    other == name || column.relation.is_some() && *other == format!("{name}_id")
                })
            };
            column.field = distinct(name, "column", is_taken);
            taken.extend(
                [column.field.clone()]
                    .into_iter()
                    .chain(column.relation.map(|_| format!("{}_id", column.field))),
            );
        }
    }
}
