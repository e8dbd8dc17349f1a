//! One word of a command, with `@option` references in it.

use crate::parameters;

pub struct Template<'a>(Vec<Piece<'a>>);

enum Piece<'a> {
    Text(&'a str),
    Option { name: &'a str, fallback: &'a str },
}

impl<'a> Template<'a> {
    pub fn parse(word: &'a str, is_declared: impl Fn(&str) -> bool) -> Self {
        let (mut pieces, mut rest) = (Vec::new(), word);
        while let Some((text, after)) = rest.split_once('@') {
            pieces.push(Piece::Text(text));
            // As in an e-mail address, unless the task declares that name.
            let is_in_word = text.ends_with(char::is_alphanumeric) && !after.starts_with('{');
            let Some((name, after)) =
                name(after, &is_declared).filter(|(name, _)| !is_in_word || is_declared(name))
            else {
                pieces.push(Piece::Text("@"));
                rest = after.strip_prefix('@').unwrap_or(after);
                continue;
            };
            let fallback = after.strip_prefix("<<").and_then(|inner| inner.split_once(">>"));
            let (fallback, after) = fallback.unwrap_or(("", after));
            pieces.push(Piece::Option { name, fallback });
            rest = after;
        }
        pieces.push(Piece::Text(rest));
        Self(pieces)
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter_map(|piece| match piece {
            Piece::Option { name, .. } => Some(*name),
            Piece::Text(_) => None,
        })
    }

    pub fn fill(&self, values: &[(String, String)]) -> String {
        let text = |piece: &Piece<'a>| match *piece {
            Piece::Text(text) => text,
            Piece::Option { name, fallback } => parameters::value(values, name).unwrap_or(fallback),
        };
        self.0.iter().map(text).collect()
    }
}

/// The name at the start of `text`, and what follows it. Outside braces, a `-` is part of a name
/// only if the task declares that name, so `@from-@to` holds two.
fn name(text: &str, is_declared: impl Fn(&str) -> bool) -> Option<(&str, &str)> {
    let is_name = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
    let (name, rest) = match text.strip_prefix('{') {
        Some(inner) => inner.split_once('}').filter(|(name, _)| name.chars().all(is_name))?,
        None => {
            let mut name = &text[..text.find(|c| !is_name(c)).unwrap_or(text.len())];
            while let Some((shorter, _)) = name.rsplit_once('-').filter(|_| !is_declared(name)) {
                name = shorter;
            }
            text.split_at(name.len())
        }
    };
    (!name.is_empty()).then_some((name, rest))
}
