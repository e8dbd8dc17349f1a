//! The value language of command options, profiles and tasks: `@config`, `$state`, `%%token`,
//! `#function()`, `&type::field` and `?> test ? a : b`.
//!
//! A text is parsed whole before anything is looked up, so what a lookup gives is never read as syntax.

mod condition;
mod expand;
mod functions;
mod reference;
mod scan;
mod syntax;
#[cfg(test)]
mod tests;
mod text;

use std::pin::Pin;

use chrono::{DateTime, Utc};
use gristmill_proto::{Code, Error, Result};
use serde_json::{Map, Value as Json};

pub use self::expand::{expand, expand_secret};
pub use self::functions::items;
pub use self::reference::{Key, Selection};
pub use self::text::{is_true, plain, typed};

pub type Answer<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

/// All that a value can ask for.
#[derive(Debug)]
pub enum Question<'q> {
    Config(&'q str),
    State(&'q str),
    Token {
        name: &'q str,
        length: usize,
        renews: bool,
    },
    /// The answer is a list of rows, each a list with a value for each field.
    Rows(&'q Selection),
    /// One that is not built into the language.
    Function {
        name: &'q str,
        arguments: &'q [Json],
        keywords: &'q Map<String, Json>,
    },
    /// `<<path>>`, a part of the element that a profile's entry is repeated for.
    Element(&'q str),
    /// `<name>`, one of a step's scopes.
    Scope(&'q str),
}

/// What a value can see.
pub trait World: Send {
    /// `None` leaves the text that asked as it was written.
    fn ask<'a>(&'a mut self, question: Question<'a>) -> Answer<'a, Option<Json>>;
    fn has_function(&self, name: &str) -> bool;
    /// For `#[name]…` and `&[name]…`.
    fn set(&mut self, name: &str, value: &Json);
    /// Tells what a function has made of what, so that a secret can stay one.
    fn derive(&mut self, _inputs: &[Json], _output: &Json) {}
    fn now(&self) -> DateTime<Utc>;
    fn seed(&mut self) -> u64;
}

/// Whether any text in it could be more than itself.
pub fn may_expand(value: &Json) -> bool {
    match value {
        Json::String(text) => has_syntax(text),
        Json::Array(items) => items.iter().any(may_expand),
        Json::Object(members) => {
            members.iter().any(|(key, value)| has_syntax(key) || may_expand(value))
        }
        _ => false,
    }
}

fn has_syntax(text: &str) -> bool {
    text.contains(['@', '$', '#', '&', '<']) || text.starts_with(['%', '?'])
}

fn invalid(cause: impl Into<String>) -> Error {
    let hint = "correct it; a doubled sigil, as in `@@`, is the plain character";
    Error::new(Code::BadValue, cause, hint)
}
