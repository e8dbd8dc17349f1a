//! Reads what a process is started with: words and environment variables.

use crate::code::Code;
use crate::report::Report;
use crate::yaml::{Entry, Node};

/// The environment variables under `key`. A null one is left out.
pub fn variables(node: &Node, key: &str, report: &Report) -> Vec<(String, String)> {
    let variable = |entry: &Entry| {
        if entry.key.is_empty() || entry.key.contains(['=', '\0']) {
            let message = format!("`{}` cannot name an environment variable", entry.key);
            report.error(Code::InvalidName, entry.span, message, "write it as `NAME: value`");
        }
        Some((entry.key.to_string(), text(&entry.value, report)?))
    };
    let entries = node.map_at(key, report).iter();
    entries.filter(|entry| !entry.value.is_null()).filter_map(variable).collect()
}

/// A list of words, or text that is split as a shell would split it.
pub fn words(node: &Node, report: &Report) -> Option<Vec<String>> {
    if let Some(items) = node.items() {
        let words: Vec<_> = items.iter().map(|item| text(item, report)).collect();
        return words.into_iter().collect();
    }
    if node.is_map() {
        node.reject("a line or a list of words", "put the whole line in quotes", report);
        return None;
    }
    let words = shlex::split(&text(node, report)?);
    if words.is_none() {
        let message = "this line has a quote that is never closed, or ends in a backslash";
        let help = "correct it, or write the words as a list";
        report.error(Code::InvalidValue, node.span, message, help);
    }
    words
}

/// As [`words`], of which there must be one.
pub fn command(node: &Node, report: &Report) -> Option<Vec<String>> {
    let words = words(node, report)?;
    if words.is_empty() {
        let help = "write what to run, followed by its arguments";
        report.error(Code::InvalidValue, node.span, "the command is empty", help);
        return None;
    }
    Some(words)
}

/// Text that can be handed to a process.
pub fn text(node: &Node, report: &Report) -> Option<String> {
    let text = node.text(report)?;
    if text.contains('\0') {
        let message = "a process cannot be given a NUL character";
        report.error(Code::InvalidValue, node.span, message, "remove it");
    }
    Some(text.to_owned())
}
