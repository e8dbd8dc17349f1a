//! Text patterns, written out so that the three databases' engines agree.
//!
//! Each has its own idea of case, of `\w` and of `$`. So a pattern is parsed here once, and is
//! sent as nothing but literals, explicit character ranges and repetition.

use std::fmt::Write;

use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Class, Hir, HirKind, Look};

use crate::Dialect;

const MAX_PATTERN_CHARS: usize = 1000;
/// PostgreSQL's limit for `{m,n}`.
const MAX_REPEAT: u32 = 255;
/// A weight is about the bytes that MariaDB's engine compiles a pattern to, of which it takes 64 KiB.
/// The other engines take more.
const MAX_WEIGHT: u64 = 60_000;
/// Of one character, anchor or group.
const STEP_WEIGHT: u64 = 8;
/// A class holds its first 256 characters in a bitmap, and lists the rest.
const CLASS_WEIGHT: u64 = 40;
/// MariaDB is sent four classes for one.
const BOUNDARY_WEIGHT: u64 = 170;

#[derive(Debug, Clone)]
pub(crate) enum Pattern {
    /// Case-sensitive text, optionally tied to the start or the end.
    Literal {
        text: String,
        at_start: bool,
        at_end: bool,
    },
    Regex(Hir),
}

impl Pattern {
    pub fn text(
        text: &str,
        at_start: bool,
        at_end: bool,
        ignore_case: bool,
    ) -> Result<Self, String> {
        check_length(text)?;
        if !ignore_case {
            return Ok(Self::Literal { text: text.to_owned(), at_start, at_end });
        }
        let (start, end) = (if at_start { "^" } else { "" }, if at_end { "$" } else { "" });
        parse(&format!("{start}{}{end}", regex_syntax::escape(text)), true)
    }

    pub fn regex(pattern: &str, ignore_case: bool) -> Result<Self, String> {
        check_length(pattern)?;
        parse(pattern, ignore_case)
    }

    /// The SQL before the bound pattern, the pattern, and the SQL after it.
    pub fn render(&self, dialect: Dialect) -> (&'static str, String, &'static str) {
        match self {
            Self::Literal { text, at_start, at_end } => {
                let any = if dialect == Dialect::Sqlite { "*" } else { "%" };
                let mut pattern = String::from(if *at_start { "" } else { any });
                for c in text.chars() {
                    match (dialect, c) {
                        (Dialect::Sqlite, '*' | '?' | '[') => pattern.extend(['[', c, ']']),
                        (Dialect::Postgres | Dialect::MySql, '%' | '_' | '!') => {
                            pattern.extend(['!', c])
                        }
                        _ => pattern.push(c),
                    }
                }
                pattern.push_str(if *at_end { "" } else { any });
                // SQLite's LIKE ignores case.
                if dialect == Dialect::Sqlite {
                    ("GLOB", pattern, "")
                } else {
                    ("LIKE", pattern, " ESCAPE '!'")
                }
            }
            Self::Regex(hir) => {
                let mut pattern = String::new();
                print(hir, dialect, &mut pattern);
                (if dialect == Dialect::Postgres { "~" } else { "REGEXP" }, pattern, "")
            }
        }
    }
}

fn check_length(text: &str) -> Result<(), String> {
    if text.contains('\0') {
        return Err("text with a NUL character".to_owned());
    }
    if text.chars().count() > MAX_PATTERN_CHARS {
        return Err(format!("longer than {MAX_PATTERN_CHARS} characters"));
    }
    Ok(())
}

fn parse(pattern: &str, ignore_case: bool) -> Result<Pattern, String> {
    let mut parser = ParserBuilder::new()
        .case_insensitive(ignore_case)
        .dot_matches_new_line(true)
        .nest_limit(32)
        .build();
    let hir = parser.parse(pattern).map_err(|error| match error {
        regex_syntax::Error::Parse(error) => format!("not a regular expression ({})", error.kind()),
        regex_syntax::Error::Translate(error) => {
            format!("not a regular expression ({})", error.kind())
        }
        _ => "not a regular expression".to_owned(),
    })?;
    if weight(&hir)? > MAX_WEIGHT {
        return Err("too large a regular expression".to_owned());
    }
    Ok(Pattern::Regex(hir))
}

/// Also refuses what cannot be said to every engine.
fn weight(hir: &Hir) -> Result<u64, String> {
    Ok(match hir.kind() {
        HirKind::Empty => STEP_WEIGHT,
        HirKind::Literal(literal) if !literal.0.contains(&0) => {
            STEP_WEIGHT * literal.0.len() as u64
        }
        HirKind::Literal(_) => return Err("a pattern with a NUL character".to_owned()),
        HirKind::Class(class) => match ranges(class).as_slice() {
            [] => return Err("a pattern with an empty character class".to_owned()),
            ranges => {
                let listed = ranges.iter().filter(|(_, end)| *end > '\u{ff}');
                let bytes = |&(start, end): &(char, char)| {
                    1 + end.len_utf8() * if start == end { 1 } else { 2 }
                };
                CLASS_WEIGHT + listed.map(bytes).sum::<usize>() as u64
            }
        },
        HirKind::Look(Look::Start | Look::End) => STEP_WEIGHT,
        HirKind::Look(Look::WordUnicode | Look::WordUnicodeNegate) => BOUNDARY_WEIGHT,
        HirKind::Look(_) => {
            return Err(r"a pattern with an anchor other than ^, $, \b and \B".to_owned());
        }
        HirKind::Repetition(repetition) => {
            let most = repetition.max.unwrap_or(repetition.min).max(1);
            if most > MAX_REPEAT {
                return Err(format!("a pattern that counts repeats beyond {MAX_REPEAT}"));
            }
            // A repeated class is compiled once; a repeated group is copied.
            let inner = weight(&repetition.sub)?;
            match repetition.sub.kind() {
                HirKind::Class(_) => inner + u64::from(most) * inner.div_ceil(16),
                _ => inner.saturating_add(2 * STEP_WEIGHT).saturating_mul(most.into()),
            }
        }
        HirKind::Capture(capture) => weight(&capture.sub)?,
        HirKind::Concat(parts) | HirKind::Alternation(parts) => parts
            .iter()
            .try_fold(0_u64, |sum, part| weight(part).map(|weight| sum.saturating_add(weight)))?,
    })
}

/// Without NUL, which no stored text holds and PostgreSQL cannot be sent.
fn ranges(class: &Class) -> Vec<(char, char)> {
    let ranges: Vec<(char, char)> = match class {
        Class::Unicode(class) => class.iter().map(|range| (range.start(), range.end())).collect(),
        Class::Bytes(class) => {
            class.iter().map(|range| (range.start().into(), range.end().into())).collect()
        }
    };
    ranges
        .into_iter()
        .map(|(start, end)| (start.max('\u{1}'), end))
        .filter(|(start, end)| start <= end)
        .collect()
}

fn print(hir: &Hir, dialect: Dialect, out: &mut String) {
    let print_char = |c: char, out: &mut String| {
        if regex_syntax::is_meta_character(c) {
            out.push('\\');
        }
        out.push(c);
    };
    match hir.kind() {
        HirKind::Empty => out.push_str("(?:)"),
        HirKind::Literal(literal) => {
            String::from_utf8_lossy(&literal.0).chars().for_each(|c| print_char(c, out))
        }
        HirKind::Class(class) => {
            out.push('[');
            for (start, end) in ranges(class) {
                // `[:`, `[.` and `[=` open POSIX classes.
                if matches!(start, ':' | '=') {
                    out.push('\\');
                }
                print_char(start, out);
                if end > start {
                    out.push('-');
                    print_char(end, out);
                }
            }
            out.push(']');
        }
        HirKind::Look(look) => out.push_str(match (look, dialect) {
            (Look::Start, _) => "^",
            (Look::End, Dialect::MySql) => r"\z",
            (Look::End, _) => "$",
            // Words are of ASCII letters, as they are under PostgreSQL's C collation.
            (Look::WordUnicode, Dialect::Postgres) => r"\y",
            (_, Dialect::Postgres) => r"\Y",
            (Look::WordUnicode, Dialect::Sqlite) => r"(?-u:\b)",
            (_, Dialect::Sqlite) => r"(?-u:\B)",
            (Look::WordUnicode, Dialect::MySql) => {
                "(?:(?<=[0-9A-Z_a-z])(?![0-9A-Z_a-z])|(?<![0-9A-Z_a-z])(?=[0-9A-Z_a-z]))"
            }
            (_, Dialect::MySql) => {
                "(?:(?<=[0-9A-Z_a-z])(?=[0-9A-Z_a-z])|(?<![0-9A-Z_a-z])(?![0-9A-Z_a-z]))"
            }
        }),
        HirKind::Repetition(repetition) => {
            let grouped = !matches!(repetition.sub.kind(), HirKind::Class(_));
            out.push_str(if grouped { "(?:" } else { "" });
            print(&repetition.sub, dialect, out);
            out.push_str(if grouped { ")" } else { "" });
            let max = repetition.max.map(|max| max.to_string()).unwrap_or_default();
            let _ = write!(out, "{{{},{max}}}", repetition.min);
        }
        HirKind::Capture(capture) => print(&capture.sub, dialect, out),
        HirKind::Concat(parts) => parts.iter().for_each(|part| print(part, dialect, out)),
        HirKind::Alternation(parts) => {
            for (index, part) in parts.iter().enumerate() {
                out.push_str(if index == 0 { "(?:" } else { "|" });
                print(part, dialect, out);
            }
            out.push(')');
        }
    }
}
