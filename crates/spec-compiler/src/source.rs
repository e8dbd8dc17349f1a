//! The text of the files being compiled, and places within it.

use std::cell::OnceCell;

use crate::Location;

/// How much of a long line is kept on either side of the place shown.
const CONTEXT_CHARS: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct FileId(pub usize);

/// A run of characters on one line.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Span {
    pub file: FileId,
    /// From 1.
    pub line: u32,
    /// From 0.
    pub column: u32,
    /// May reach past the end of the line.
    pub width: u32,
}

impl Span {
    pub const REST_OF_LINE: usize = usize::MAX;

    pub fn new(file: FileId, line: usize, column: usize, width: usize) -> Self {
        let narrow = |number: usize| u32::try_from(number).unwrap_or(u32::MAX);
        Self { file, line: narrow(line), column: narrow(column), width: narrow(width) }
    }

    pub fn whole_line(file: FileId, line: usize) -> Self {
        Self::new(file, line, 0, Self::REST_OF_LINE)
    }
}

/// Who wrote a file, which decides how strictly it is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Core,
    /// `index` is the module's position among the sources.
    Module {
        index: usize,
        zimagi: bool,
    },
    CommandLine,
}

pub struct File {
    pub name: String,
    pub origin: Origin,
    /// Every line ends in `\n` alone.
    pub text: String,
    line_starts: OnceCell<Vec<usize>>,
}

impl File {
    pub fn new(name: String, origin: Origin, text: String) -> Self {
        Self { name, origin, text, line_starts: OnceCell::new() }
    }

    pub fn locate(&self, span: Span) -> Location {
        let line = self.line(span.line as usize);
        let column = span.column as usize;
        let skipped = column.saturating_sub(CONTEXT_CHARS);
        let mut rest = line.chars().skip(skipped);
        let mut source_line: String = rest.by_ref().take(2 * CONTEXT_CHARS).collect();
        let room = source_line.trim_end().chars().count().saturating_sub(column - skipped);
        if rest.next().is_some() {
            source_line.push('…');
        }
        Location {
            file: self.name.clone(),
            line: span.line as usize,
            column: column + 1,
            width: (span.width as usize).min(room).max(1),
            source_line,
            skipped,
        }
    }

    fn line(&self, number: usize) -> &str {
        let starts = self.line_starts.get_or_init(|| {
            std::iter::once(0).chain(self.text.match_indices('\n').map(|(at, _)| at + 1)).collect()
        });
        let index = number.saturating_sub(1);
        let Some(&start) = starts.get(index) else { return "" };
        &self.text[start..starts.get(index + 1).map_or(self.text.len(), |next| next - 1)]
    }
}
