//! Problems found in specs, each tied to its place in a file.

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
    pub source_line: String,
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
