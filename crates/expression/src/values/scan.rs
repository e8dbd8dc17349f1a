//! Finds the structure of a text: what stands outside all quotes and brackets.

/// The offsets of the characters that are in no quotes and no brackets. A bracket that closes
/// one from before the text is among them.
pub(super) fn outer(text: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut depth, mut quote, mut last) = (0_usize, None, ' ');
    text.char_indices().filter(move |&(_, next)| {
        let before = std::mem::replace(&mut last, next);
        match (quote, next) {
            (Some(mark), _) => quote = Some(mark).filter(|&mark| mark != next),
            // Within a word it is an apostrophe.
            (None, '\'' | '"') if !before.is_alphanumeric() => quote = Some(next),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') if depth > 0 => depth -= 1,
            (None, _) => return depth == 0,
        }
        false
    })
}

/// What stands before the bracket `end`, and what follows it.
pub(super) fn until(text: &str, end: char) -> Option<(&str, &str)> {
    let (at, _) = outer(text).find(|&(_, next)| next == end)?;
    Some((&text[..at], &text[at + 1..]))
}

pub(super) fn split_once<'t>(text: &'t str, separator: &str) -> Option<(&'t str, &'t str)> {
    let (at, _) = outer(text).find(|&(at, _)| text[at..].starts_with(separator))?;
    Some((&text[..at], &text[at + separator.len()..]))
}

/// The parts are trimmed, and blank text has none.
pub(super) fn split(text: &str, separator: char) -> Vec<&str> {
    let (mut parts, mut start) = (Vec::new(), 0);
    for (at, _) in outer(text).filter(|&(_, next)| next == separator) {
        parts.push(text[start..at].trim());
        start = at + 1;
    }
    parts.extend((!text.trim().is_empty()).then(|| text[start..].trim()));
    parts
}

pub(super) fn unquoted(text: &str) -> Option<&str> {
    ['\'', '"'].into_iter().find_map(|mark| {
        text.strip_prefix(mark)?.strip_suffix(mark).filter(|inner| !inner.contains(mark))
    })
}

/// The letters, digits and `_` that it starts with, if the first is a letter, and the rest.
pub(super) fn identifier(text: &str) -> Option<(&str, &str)> {
    let length = text.find(|next: char| !next.is_ascii_alphanumeric() && next != '_');
    text.starts_with(|first: char| first.is_ascii_alphabetic())
        .then(|| text.split_at(length.unwrap_or(text.len())))
}
