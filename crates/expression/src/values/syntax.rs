//! The grammar. What looks like the start of something and is not stays text.

use gristmill_proto::Result;
use serde_json::Value as Json;

use super::reference::Reference;
use super::scan::{self, identifier};
use super::{invalid, typed};

const MAX_DEPTH: usize = 16;
/// How many bytes may be searched for closing brackets, which keeps parsing linear.
const MAX_SEARCHED: usize = 16 << 20;
const DEFAULT_TOKEN_LENGTH: usize = 20;
const MAX_TOKEN_LENGTH: usize = 1024;

pub(super) enum Term {
    Constant(Json),
    /// One that is a single piece has that piece's type.
    Pieces(Vec<Piece>),
    /// It was in quotes, so it is text whatever it holds.
    Quoted(Vec<Piece>),
}

pub(super) enum Piece {
    Text(String),
    Lookup { written: String, source: Source, as_json: bool },
}

pub(super) enum Source {
    Config(Term, Vec<Term>),
    State(Term, Vec<Term>),
    Function { variable: Option<String>, name: String, arguments: Vec<(Option<String>, Term)> },
    Reference(Box<Reference>),
    Element(String),
    Scope(String),
}

#[derive(Default)]
pub(super) struct Parser {
    depth: usize,
    searched: usize,
}

/// A lookup, whether it asks for JSON, and the text after it.
type Found<'t> = Option<(Source, bool, &'t str)>;

/// The name, length and whether to renew, if the whole text is a token.
pub(super) fn token(text: &str) -> Result<Option<(&str, usize, bool)>> {
    let Some(rest) = text.strip_prefix("%%").or(text.strip_prefix("%!")) else { return Ok(None) };
    let (name, length) = rest.split_once(':').map_or((rest, None), |(name, n)| (name, Some(n)));
    let is_number = |digits: &str| !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_digit());
    if name.is_empty() || name_length(name) != name.len() || !length.is_none_or(is_number) {
        return Ok(None);
    }
    match length.map_or(Ok(DEFAULT_TOKEN_LENGTH), str::parse) {
        Ok(length @ 1..=MAX_TOKEN_LENGTH) => Ok(Some((name, length, text.starts_with("%!")))),
        _ => Err(invalid(format!("a token has 1 to {MAX_TOKEN_LENGTH} characters"))),
    }
}

/// A name may hold placeholders, and does not end in punctuation.
fn name_length(text: &str) -> usize {
    let mut end = 0;
    loop {
        let rest = &text[end..];
        end += match (placeholder(rest), rest.chars().next()) {
            (Some((.., after)), _) if end > 0 || rest.starts_with("<<") => rest.len() - after.len(),
            (_, Some('a'..='z' | 'A'..='Z')) => 1,
            (_, Some('0'..='9' | '_' | '-' | '.')) if end > 0 => 1,
            _ => return text[..end].trim_end_matches(['-', '.']).len(),
        };
    }
}

fn placeholder(text: &str) -> Found<'_> {
    let Some(rest) = text.strip_prefix("<<") else {
        let (name, rest) = identifier(text.strip_prefix('<')?)?;
        return Some((Source::Scope(name.to_owned()), false, rest.strip_prefix('>')?));
    };
    let (as_json, rest) = rest.strip_prefix('>').map_or((false, rest), |rest| (true, rest));
    let length = rest.find(|next: char| !next.is_alphanumeric() && !"_-.".contains(next))?;
    let after = rest[length..].strip_prefix(">>").filter(|_| length > 0)?;
    Some((Source::Element(rest[..length].to_owned()), as_json, after))
}

/// The `[name]` that a result is kept under, and the rest.
pub(super) fn variable(text: &str) -> (Option<String>, &str) {
    let named = text.strip_prefix('[').and_then(|rest| {
        let (name, rest) = rest.split_at(name_length(rest));
        Some((Some(name.to_owned()), rest.strip_prefix(']').filter(|_| !name.is_empty())?))
    });
    named.unwrap_or((None, text))
}

impl Parser {
    pub fn pieces(&mut self, text: &str) -> Result<Vec<Piece>> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(invalid(format!("a value is nested more than {MAX_DEPTH} deep")));
        }
        let (mut pieces, mut plain, mut rest) = (Vec::new(), String::new(), text);
        while let Some(at) = rest.find(['@', '$', '#', '&', '<']) {
            plain.push_str(&rest[..at]);
            rest = &rest[at..];
            let (sigil, after) = rest.split_at(1);
            if let Some(after) = after.strip_prefix(sigil).filter(|_| sigil != "<") {
                // `a && b` and `## Title` could begin nothing, and are meant as they stand.
                let stays = "&#".contains(sigil) && after.starts_with(char::is_whitespace);
                plain.push_str(&rest[..if stays { 2 } else { 1 }]);
                rest = after;
                continue;
            }
            // So no e-mail address or URL is taken for a lookup.
            let is_in_word = plain.ends_with(char::is_alphanumeric)
                && "@&".contains(sigil)
                && !after.starts_with('{');
            match if is_in_word { None } else { self.lookup(rest)? } {
                Some((piece, after)) => {
                    pieces.extend(
                        (!plain.is_empty()).then(|| Piece::Text(std::mem::take(&mut plain))),
                    );
                    pieces.push(piece);
                    rest = after;
                }
                None => {
                    plain.push_str(sigil);
                    rest = after;
                }
            }
        }
        plain.push_str(rest);
        pieces.extend((!plain.is_empty()).then_some(Piece::Text(plain)));
        self.depth -= 1;
        Ok(pieces)
    }

    /// The lookup that the text starts with, and the rest.
    pub fn lookup<'t>(&mut self, text: &'t str) -> Result<Option<(Piece, &'t str)>> {
        let found = match text.chars().next() {
            Some('@') => self.named(&text[1..], Source::Config)?,
            Some('$') => self.named(&text[1..], Source::State)?,
            Some('#') => self.function(&text[1..])?,
            Some('&') => self
                .reference(&text[1..])?
                .map(|(reference, rest)| (Source::Reference(Box::new(reference)), false, rest)),
            _ => placeholder(text),
        };
        Ok(found.map(|(source, as_json, rest)| {
            let written = text[..text.len() - rest.len()].to_owned();
            (Piece::Lookup { written, source, as_json }, rest)
        }))
    }

    /// An argument or an operand: text in quotes, or else whatever it spells.
    pub fn term(&mut self, text: &str) -> Result<Term> {
        if let Some(inner) = scan::unquoted(text) {
            return self.pieces(inner).map(Term::Quoted);
        }
        let pieces = self.pieces(text)?;
        Ok(match &pieces[..] {
            [Piece::Text(text)] => Term::Constant(typed(text)),
            _ => Term::Pieces(pieces),
        })
    }

    /// What stands before the closing bracket, and what follows it.
    pub fn until<'t>(&mut self, text: &'t str, end: char) -> Result<Option<(&'t str, &'t str)>> {
        let found = scan::until(text, end);
        self.searched += found.map_or(text.len(), |(inner, _)| inner.len());
        if self.searched > MAX_SEARCHED {
            return Err(invalid("a value has too many brackets that are never closed"));
        }
        Ok(found)
    }

    pub fn indexes<'t>(&mut self, mut text: &'t str) -> Result<(Vec<Term>, &'t str)> {
        let mut indexes = Vec::new();
        while let Some(rest) = text.strip_prefix('[')
            && let Some((index, rest)) = self.until(rest, ']')?
        {
            indexes.push(self.term(index.trim())?);
            text = rest;
        }
        Ok((indexes, text))
    }

    fn named<'t>(
        &mut self,
        text: &'t str,
        source: fn(Term, Vec<Term>) -> Source,
    ) -> Result<Found<'t>> {
        let as_json = text.starts_with(">>");
        let text = text.strip_prefix(">>").or(text.strip_prefix('>')).unwrap_or(text);
        let (is_braced, text) = text.strip_prefix('{').map_or((false, text), |rest| (true, rest));
        let (name, rest) = text.split_at(name_length(text));
        if name.is_empty() {
            return Ok(None);
        }
        let (name, (indexes, rest)) = (Term::Quoted(self.pieces(name)?), self.indexes(rest)?);
        let rest = if is_braced { rest.strip_prefix('}') } else { Some(rest) };
        Ok(rest.map(|rest| (source(name, indexes), as_json, rest)))
    }

    fn function<'t>(&mut self, text: &'t str) -> Result<Found<'t>> {
        let as_json = text.starts_with(">>");
        let (variable, text) = variable(text.strip_prefix(">>").unwrap_or(text));
        let call = identifier(text).and_then(|(name, rest)| Some((name, rest.strip_prefix('(')?)));
        let Some((name, rest)) = call else { return Ok(None) };
        let Some((inner, rest)) = self.until(rest, ')')? else { return Ok(None) };
        let mut arguments = Vec::new();
        for argument in scan::split(inner, ',') {
            let keyword = identifier(argument).and_then(|(keyword, rest)| {
                Some((Some(keyword.to_owned()), rest.trim_start().strip_prefix('=')?.trim_start()))
            });
            let (keyword, value) = keyword.unwrap_or((None, argument));
            arguments.push((keyword, self.term(value)?));
        }
        Ok(Some((Source::Function { variable, name: name.to_owned(), arguments }, as_json, rest)))
    }
}
