//! Problems found in specs, each tied to its place in a file.

use std::fmt;

/// A place in a source file. It carries its line, so it can be shown without the file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Location {
    pub file: String,
    /// From 1.
    pub line: usize,
    /// From 1, in characters.
    pub column: usize,
    /// How many characters to underline.
    pub width: usize,
    /// Of a very long line, only the part around `column`.
    pub source_line: String,
    /// How many characters of the line come before `source_line`.
    pub skipped: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Diagnostic {
    pub severity: Severity,
    /// Stable, such as `spec.unknown_type`. The wording may change; a code does not.
    pub code: &'static str,
    pub location: Location,
    pub message: String,
    pub suggestion: String,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Error => "error",
            Self::Warning => "warning",
        })
    }
}

/// Four lines of plain text, with no line end after the last.
impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { severity, code, location, message, suggestion } = self;
        let Location { file, line, column, width, source_line, skipped } = location;
        let ellipsis = if *skipped > 0 { "…" } else { "" };
        let gutter = " ".repeat(line.to_string().len());
        let indent = " ".repeat(column.saturating_sub(skipped + 1) + ellipsis.chars().count());

        writeln!(f, "{}:{line}:{column}: {severity}[{code}]: {}", inert(file), inert(message))?;
        writeln!(f, "{}", format!(" {line} | {ellipsis}{}", inert(source_line)).trim_end())?;
        writeln!(f, " {gutter} | {indent}{}", "^".repeat(*width))?;
        write!(f, " {gutter} = help: {}", inert(suggestion))
    }
}

/// Replaces, one for one, the characters that a terminal would obey rather than show.
fn inert(text: &str) -> String {
    text.chars()
        .map(|c| match c {
            '\t' | '\n' => ' ',
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => char::REPLACEMENT_CHARACTER,
            c if c.is_control() => char::REPLACEMENT_CHARACTER,
            c => c,
        })
        .collect()
}
