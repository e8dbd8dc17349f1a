//! The text of columns, expressions and aggregates, read without a model.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;

const MAX_CHARS: usize = 2000;
const MAX_PARTS: usize = 100;
const MAX_DEPTH: usize = 16;
const QUOTES: [char; 2] = ['\'', '"'];

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Syntax {
    Path(String),
    Number(String),
    Text(String),
    Aggregate(String, Call),
    Binary(char, Box<Self>, Box<Self>),
}

/// What follows an aggregate's colon.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Call {
    pub name: String,
    pub options: Vec<(String, String)>,
}

/// The length of the parentheses that `text` starts with, if they close.
pub(crate) fn parenthesised_length(text: &str) -> Option<usize> {
    let (mut depth, mut quote) = (1, None);
    for (at, next) in text.strip_prefix('(')?.char_indices() {
        match (quote, next) {
            (Some(open), _) => quote = (next != open).then_some(open),
            (None, '\'' | '"') => quote = Some(next),
            (None, '(') => depth += 1,
            (None, ')') if depth == 1 => return Some(at + 2),
            (None, ')') => depth -= 1,
            (None, _) => {}
        }
    }
    None
}

/// What is within the parentheses that enclose all of `text`.
pub(crate) fn unwrapped(text: &str) -> Option<&str> {
    (parenthesised_length(text)? == text.len()).then(|| text[1..text.len() - 1].trim())
}

/// Splits at the first `separator` outside parentheses.
pub(crate) fn split_outside(text: &str, separator: char) -> Option<(&str, &str)> {
    let mut start = 0;
    loop {
        start += text[start..].find(['(', separator])?;
        if text[start..].starts_with(separator) {
            return Some((&text[..start], &text[start + 1..]));
        }
        start += parenthesised_length(&text[start..])?;
    }
}

/// The items of a comma-separated list of columns or sort keys.
pub fn split_fields(mut text: &str) -> Vec<String> {
    let mut items = Vec::new();
    while let Some((item, rest)) = split_outside(text, ',') {
        items.push(item);
        text = rest;
    }
    items.push(text);
    items.into_iter().map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned).collect()
}

impl Syntax {
    pub fn parse(text: &str) -> Result<Self> {
        let mut parser = Parser::new(text)?;
        let syntax = parser.sum(0)?;
        if parser.rest.trim().is_empty() { Ok(syntax) } else { Err(parser.expected("an operator")) }
    }
}

impl Call {
    /// Reads `NAME(options)`, and returns what follows it too. There a lookup may follow `NAME__`.
    pub fn parse(text: &str) -> Result<(Self, &str)> {
        let mut parser = Parser::new(text)?;
        Ok((parser.call()?, parser.rest))
    }
}

struct Parser<'t> {
    whole: &'t str,
    rest: &'t str,
    parts: usize,
}

impl<'t> Parser<'t> {
    fn new(text: &'t str) -> Result<Self> {
        if text.chars().count() > MAX_CHARS {
            return Err(too_large());
        }
        Ok(Self { whole: text, rest: text, parts: 0 })
    }

    fn sum(&mut self, depth: usize) -> Result<Syntax> {
        self.chain(&['+', '-'], |parser| {
            parser.chain(&['*', '/', '%'], |parser| parser.signed(depth))
        })
    }

    fn chain(
        &mut self,
        operators: &[char],
        part: impl Fn(&mut Self) -> Result<Syntax>,
    ) -> Result<Syntax> {
        let mut left = part(self)?;
        while let Some(operator) = self.take(operators) {
            left = Syntax::Binary(operator, left.into(), part(self)?.into());
        }
        Ok(left)
    }

    fn signed(&mut self, depth: usize) -> Result<Syntax> {
        self.parts += 1;
        if self.parts > MAX_PARTS || depth > MAX_DEPTH {
            return Err(too_large());
        }
        if self.take(&['-']).is_some() {
            return Ok(match self.signed(depth + 1)? {
                Syntax::Number(digits) if !digits.starts_with('-') => {
                    Syntax::Number(format!("-{digits}"))
                }
                other => Syntax::Binary('-', Syntax::Number("0".to_owned()).into(), other.into()),
            });
        }
        let base = self.operand(depth)?;
        Ok(match self.take(&['^']) {
            Some(operator) => Syntax::Binary(operator, base.into(), self.signed(depth + 1)?.into()),
            None => base,
        })
    }

    fn operand(&mut self, depth: usize) -> Result<Syntax> {
        if self.take(&['(']).is_some() {
            let inner = self.sum(depth + 1)?;
            return self.take(&[')']).map(|_| inner).ok_or_else(|| self.expected("`)`"));
        }
        if let Some(quote) = self.take(&QUOTES) {
            return self.quoted(quote).map(Syntax::Text);
        }
        let mut word = self.word()?.to_owned();
        if word.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
            if word.ends_with(['e', 'E'])
                && let Some(sign) = self.take(&['+', '-'])
            {
                word = format!("{word}{sign}{}", self.word()?);
            }
            return Ok(Syntax::Number(word));
        }
        Ok(match self.take(&[':']) {
            Some(_) => Syntax::Aggregate(word, self.call()?),
            None => Syntax::Path(word),
        })
    }

    fn call(&mut self) -> Result<Call> {
        let word = self.rest.find(|next: char| !next.is_alphanumeric() && next != '_');
        let end = word.into_iter().chain(self.rest.find("__")).min();
        let (name, mut options);
        ((name, self.rest), options) =
            (self.rest.split_at(end.unwrap_or(self.rest.len())), Vec::new());
        let mut is_open = self.take(&['(']).is_some() && self.take(&[')']).is_none();
        while is_open {
            let option = self.word()?.to_owned();
            self.take(&['=']).ok_or_else(|| self.expected("`=`"))?;
            let value = match self.take(&QUOTES) {
                Some(quote) => self.quoted(quote)?,
                None => self.word()?.to_owned(),
            };
            options.push((option, value));
            is_open = self.take(&[',', ')']).ok_or_else(|| self.expected("`,` or `)`"))? == ',';
        }
        Ok(Call { name: name.to_owned(), options })
    }

    fn word(&mut self) -> Result<&'t str> {
        let rest = self.rest.trim_start();
        let end = rest.find(|next: char| !next.is_alphanumeric() && next != '_' && next != '.');
        match rest.split_at(end.unwrap_or(rest.len())) {
            ("", _) => Err(self.expected("a field, a number or a quoted string")),
            (word, rest) => {
                self.rest = rest;
                Ok(word)
            }
        }
    }

    fn quoted(&mut self, quote: char) -> Result<String> {
        let mut text = String::new();
        loop {
            let (piece, rest) =
                self.rest.split_once(quote).ok_or_else(|| self.expected("a closing quote"))?;
            text += piece;
            self.rest = rest.strip_prefix(quote).unwrap_or(rest);
            if self.rest.len() == rest.len() {
                return if text.contains('\0') {
                    Err(self.expected("text with no NUL character"))
                } else {
                    Ok(text)
                };
            }
            text.push(quote);
        }
    }

    fn take(&mut self, wanted: &[char]) -> Option<char> {
        let rest = self.rest.trim_start();
        self.rest = rest.strip_prefix(wanted)?;
        rest.chars().next()
    }

    fn expected(&self, what: &str) -> Error {
        let place = match self.rest.trim() {
            "" => "at its end".to_owned(),
            rest => format!("at `{}`", excerpt(rest)),
        };
        Error::new(
            Code::BadQuery,
            format!("`{}` needs {what} {place}", excerpt(self.whole)),
            "an expression is such as `(temp * 1.8 + 32)`, and an aggregate such as `name:COUNT(distinct=true)`",
        )
    }
}

fn too_large() -> Error {
    let cause = format!(
        "an expression may have {MAX_CHARS} characters and {MAX_PARTS} parts, nested {MAX_DEPTH} deep"
    );
    Error::new(Code::QueryTooLarge, cause, "use a simpler one")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(syntax: &Syntax) -> String {
        match syntax {
            Syntax::Path(text) | Syntax::Number(text) => text.clone(),
            Syntax::Text(text) => format!("<{text}>"),
            Syntax::Aggregate(path, call) => format!("{}{:?}/{path}", call.name, call.options),
            Syntax::Binary(operator, left, right) => {
                format!("({} {operator} {})", shown(left), shown(right))
            }
        }
    }

    #[test]
    fn operators_bind_as_in_arithmetic() {
        let cases = [
            ("a - b - c * 2", "((a - b) - (c * 2))"),
            ("-2 ^ 2 ^ -1e-3", "(0 - (2 ^ (2 ^ -1e-3)))"),
            ("(a.b + 1) % -c__d", "((a.b + 1) % (0 - c__d))"),
            ("'it''s' + \")\"", "(<it's> + <)>)"),
            ("a:CONCAT(delimiter=', ')+b:MAX", "(CONCAT[(\"delimiter\", \", \")]/a + MAX[]/b)"),
        ];
        for (text, expected) in cases {
            assert_eq!(shown(&Syntax::parse(text).unwrap()), expected);
        }
    }

    #[test]
    fn commas_within_parentheses_do_not_split() {
        assert_eq!(split_fields("a, b:X(c=1,d=',)'),,(e"), ["a", "b:X(c=1,d=',)')", "(e"]);
    }
}
