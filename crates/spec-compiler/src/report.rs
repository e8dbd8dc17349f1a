//! Collects diagnostics, so that every stage can note a problem and carry on.
//!
//! A stage that gives up on something returns `None`, and only after an error has been raised.
//! Later stages therefore pass over what is absent in silence, and one mistake makes one message.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;

use crate::code::Code;
use crate::source::{File, FileId, Origin, Span};
use crate::{Diagnostic, Location, Severity, closest, excerpt};

/// How many errors are kept, and how many warnings.
const MAX_DIAGNOSTICS: usize = 1000;

#[derive(Default)]
pub struct Report {
    files: Vec<File>,
    errors: RefCell<Findings>,
    warnings: RefCell<Findings>,
    errors_raised: Cell<usize>,
    unreadable: Vec<FileId>,
    /// Names whose definitions were passed over, as those under an unknown top-level key are.
    stranded: HashSet<String>,
    lacks_a_module: bool,
}

#[derive(Default)]
struct Findings {
    diagnostics: Vec<Diagnostic>,
    seen: HashSet<(Span, Code)>,
}

impl Report {
    pub fn add_file(&mut self, file: File) -> FileId {
        self.files.push(file);
        FileId(self.files.len() - 1)
    }

    pub fn file(&self, id: FileId) -> &File {
        &self.files[id.0]
    }

    pub fn origin(&self, span: Span) -> Origin {
        self.file(span.file).origin
    }

    pub fn is_core(&self, span: Span) -> bool {
        self.origin(span) == Origin::Core
    }

    pub fn is_zimagi(&self, span: Span) -> bool {
        matches!(self.origin(span), Origin::Module { zimagi: true, .. })
    }

    pub fn locate(&self, span: Span) -> Location {
        self.file(span.file).locate(span)
    }

    pub fn note_unreadable(&mut self, file: FileId) {
        self.unreadable.push(file);
    }

    pub fn note_stranded(&mut self, name: &str) {
        self.stranded.insert(name.to_owned());
    }

    pub fn note_missing_module(&mut self) {
        self.lacks_a_module = true;
    }

    /// Whether calling `name` unknown would be pointless: a source that could not be read may
    /// define it, or no more errors are being kept.
    pub fn excuses(&self, name: &str) -> bool {
        self.lacks_a_module
            || self.stranded.contains(name)
            || self.errors.borrow().diagnostics.len() > MAX_DIAGNOSTICS
            || self.unreadable.iter().any(|&file| self.file(file).text.contains(name))
    }

    pub fn error(&self, code: Code, span: Span, message: impl AsRef<str>, help: impl AsRef<str>) {
        self.errors_raised.set(self.errors_raised.get() + 1);
        self.add(Severity::Error, code, span, message.as_ref(), help.as_ref());
    }

    pub fn warn(&self, code: Code, span: Span, message: impl AsRef<str>, help: impl AsRef<str>) {
        self.add(Severity::Warning, code, span, message.as_ref(), help.as_ref());
    }

    /// A mistake that Zimagi lets pass: a warning in its modules, and an error elsewhere.
    /// The caller must go on to a sound model.
    pub fn lapse(&self, code: Code, span: Span, message: impl AsRef<str>, help: impl AsRef<str>) {
        if self.is_zimagi(span) {
            self.warn(code, span, message, help);
        } else {
            self.error(code, span, message, help);
        }
    }

    /// Counts repeats too, so two readings tell whether the work between them failed.
    pub fn errors_raised(&self) -> usize {
        self.errors_raised.get()
    }

    pub fn has_error(&self, code: Code, span: Span) -> bool {
        self.errors.borrow().seen.contains(&(span, code))
    }

    pub fn into_diagnostics(self) -> Vec<Diagnostic> {
        let mut all = self.errors.into_inner().diagnostics;
        all.append(&mut self.warnings.into_inner().diagnostics);
        all.sort_by(|Diagnostic { location: a, .. }, Diagnostic { location: b, .. }| {
            (&a.file, a.line, a.column).cmp(&(&b.file, b.line, b.column))
        });
        all
    }

    fn add(&self, severity: Severity, code: Code, span: Span, message: &str, help: &str) {
        let mut findings = match severity {
            Severity::Error => self.errors.borrow_mut(),
            Severity::Warning => self.warnings.borrow_mut(),
        };
        let kept = findings.diagnostics.len();
        if kept > MAX_DIAGNOSTICS || !findings.seen.insert((span, code)) {
            return;
        }
        let (code, message, suggestion) = if kept == MAX_DIAGNOSTICS {
            let message = format!("more than {MAX_DIAGNOSTICS} {severity}s; the rest are left out");
            (Code::Limit, message, "correct those shown, then check again".to_owned())
        } else {
            (code, shorten_quotations(message), shorten_quotations(help))
        };
        let (code, location) = (code.as_str(), self.locate(span));
        findings.diagnostics.push(Diagnostic { severity, code, location, message, suggestion });
    }
}

/// Messages quote the spec between backticks, and a spec's text may be of any length.
fn shorten_quotations(message: &str) -> String {
    const MAX_PIECES: usize = 100;
    message.split('`').take(MAX_PIECES).map(excerpt).collect::<Vec<_>>().join("`")
}

/// Such as "`a`, `b` or `c`".
pub fn listed<'a>(names: impl IntoIterator<Item = &'a str>, conjunction: &str) -> String {
    let quoted: Vec<String> = names.into_iter().map(|name| format!("`{name}`")).collect();
    match quoted.split_last() {
        Some((last, others @ [_, ..])) => format!("{} {conjunction} {last}", others.join(", ")),
        _ => quoted.concat(),
    }
}

/// The near misses for `name`, or else the candidates themselves if they are few, or else `remedy`.
pub fn suggest<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
    remedy: &str,
) -> String {
    const MAX_LISTED: usize = 24;
    let candidates: Vec<&str> = candidates.into_iter().collect();
    let near = closest(name, candidates.iter().copied());
    if !near.is_empty() {
        format!("did you mean {}?", listed(near, "or"))
    } else if (1..=MAX_LISTED).contains(&candidates.len()) {
        format!("{remedy}, or use {}", listed(candidates, "or"))
    } else {
        remedy.to_owned()
    }
}
