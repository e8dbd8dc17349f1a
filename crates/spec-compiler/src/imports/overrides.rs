//! `key=value` arguments, merged over an import or calculation as if a later module had written them.

use serde_json::Value as Json;

use crate::code::Code;
use crate::namespace::{Namespace, Referent};
use crate::report::Report;
use crate::source::{File, FileId, Origin, Span};
use crate::yaml::{Entry, MAX_DEPTH, Name, Node, deep_merge};

pub struct Overrides<'a> {
    import: &'a str,
    arguments: &'a [(String, String)],
    /// Has the import's name on its first line, then one line for each argument.
    file: FileId,
}

impl<'a> Overrides<'a> {
    pub fn new(import: &'a str, arguments: &'a [(String, String)], report: &mut Report) -> Self {
        let written = arguments.iter().map(|(key, value)| format!("{key}={value}"));
        let lines = [import.to_owned()].into_iter().chain(written);
        let text = lines.map(|line| line.replace('\n', " ") + "\n").collect();
        let file =
            report.add_file(File::new("<command line>".to_owned(), Origin::CommandLine, text));
        Self { import, arguments, file }
    }

    pub fn apply(&self, referent: Referent, imports: &mut [Entry], report: &Report) {
        let name = Name { text: self.import, span: Span::whole_line(self.file, 1) };
        let Some(position) = Namespace::new(referent, imports).resolve(name, report) else {
            return;
        };
        let import = &imports[position];
        let patches: Vec<Entry> = (self.arguments.iter().zip(2..))
            .filter_map(|((key, value), line)| self.patch(key, value, line, report))
            .map(|patch| import.with_value(patch))
            .collect();
        let versions: Vec<&Entry> = [import].into_iter().chain(&patches).collect();
        if let Some(merged) = deep_merge(&versions) {
            imports[position] = merged;
        }
    }

    /// The nested maps that one argument stands for.
    fn patch(&self, key: &str, value: &str, line: usize, report: &Report) -> Option<Node> {
        let key_width = key.chars().count();
        let key_span = Span::new(self.file, line, 0, key_width);
        let value_span = Span::new(self.file, line, key_width + 1, Span::REST_OF_LINE);
        let steps = steps(key);
        if steps.len() > MAX_DEPTH {
            let message = format!("this key has more than {MAX_DEPTH} steps");
            report.error(Code::Limit, key_span, message, "name one of the import's options");
            return None;
        }
        let nest = |value, step: &&str| {
            Node::from_entries(key_span, [Entry { key: (*step).into(), span: key_span, value }])
        };
        Some(steps.iter().rev().fold(read_value(value, value_span), nest))
    }
}

/// A filter's path and a parameter's name are single keys, whatever `__` they have.
fn steps(key: &str) -> Vec<&str> {
    let parts: Vec<&str> = key.splitn(4, '.').collect();
    match parts[..] {
        ["filters", _, ..] => key.splitn(2, '.').collect(),
        ["params", ..] => parts,
        _ => crate::data::path_steps(key).collect(),
    }
}

fn read_value(text: &str, span: Span) -> Node {
    if text.starts_with(['[', '{'])
        && let Ok(json) = serde_json::from_str::<Json>(text)
    {
        return Node::from_json(span, &json);
    }
    // Of YAML's spellings of null, only `null` is one here.
    let plain = Node::from_text(span, text, true);
    if plain.is_null() && text != "null" { Node::from_text(span, text, false) } else { plain }
}
