//! YAML as a tree that remembers where each value stood and how it was spelt.
//!
//! A scalar stays text until something asks for a number or a boolean, so `007` and `no` survive.
//! Aliases share their anchor's tree, and cloning a node is cheap.

mod decode;
mod parse;
mod read;

use std::collections::HashMap;
use std::rc::Rc;

pub use decode::decode;
pub use parse::{AliasBudget, MAX_DEPTH, parse};
use serde_json::Value as Json;

use crate::source::Span;

#[derive(Debug, Clone)]
pub struct Node {
    pub span: Span,
    pub content: Content,
}

#[derive(Debug, Clone)]
pub enum Content {
    /// `plain` when it was written without quotes.
    Scalar {
        text: Rc<str>,
        plain: bool,
    },
    List(Rc<[Node]>),
    /// No key appears twice.
    Map(Rc<[Entry]>),
}

#[derive(Debug, Clone)]
pub struct Entry {
    pub key: Rc<str>,
    /// That of the key.
    pub span: Span,
    pub value: Node,
}

/// A key or scalar that names something.
#[derive(Debug, Clone, Copy)]
pub struct Name<'a> {
    pub text: &'a str,
    pub span: Span,
}

impl Name<'_> {
    /// Other text, such as a part of this name, that is blamed on the same place.
    pub fn with_text(self, text: &str) -> Name<'_> {
        Name { text, span: self.span }
    }
}

impl std::fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.text)
    }
}

impl Entry {
    pub fn name(&self) -> Name<'_> {
        Name { text: &self.key, span: self.span }
    }

    pub fn is(&self, key: &str) -> bool {
        *self.key == *key
    }

    pub fn with_value(&self, value: Node) -> Self {
        Self { key: self.key.clone(), span: self.span, value }
    }
}

impl Node {
    pub fn from_text(span: Span, text: &str, plain: bool) -> Self {
        Self { span, content: Content::Scalar { text: text.into(), plain } }
    }

    pub fn from_entries(span: Span, entries: impl IntoIterator<Item = Entry>) -> Self {
        Self { span, content: Content::Map(entries.into_iter().collect()) }
    }

    pub fn from_json(span: Span, json: &Json) -> Self {
        let child = |value| Self::from_json(span, value);
        match json {
            Json::String(text) => Self::from_text(span, text, false),
            Json::Array(items) => {
                Self { span, content: Content::List(items.iter().map(child).collect()) }
            }
            Json::Object(members) => Self::from_entries(
                span,
                members.iter().map(|(key, value)| Entry {
                    key: key.as_str().into(),
                    span,
                    value: child(value),
                }),
            ),
            literal => Self::from_text(span, &literal.to_string(), true),
        }
    }

    /// A scalar's text, even if it spells null.
    pub fn spelling(&self) -> Option<&str> {
        match &self.content {
            Content::Scalar { text, .. } => Some(text),
            _ => None,
        }
    }

    pub fn scalar(&self) -> Option<&str> {
        self.spelling().filter(|_| !self.is_null())
    }

    pub fn is_null(&self) -> bool {
        matches!(&self.content, Content::Scalar { text, plain: true }
            if matches!(&**text, "" | "~" | "null" | "Null" | "NULL"))
    }

    /// Null because nothing was written, which is more often a slip than a wish to remove.
    pub fn is_blank(&self) -> bool {
        self.is_null() && self.spelling() == Some("")
    }

    /// Null spelt out.
    pub fn is_removal(&self) -> bool {
        self.is_null() && !self.is_blank()
    }

    pub fn is_map(&self) -> bool {
        matches!(self.content, Content::Map(_))
    }

    pub fn items(&self) -> Option<&[Node]> {
        match &self.content {
            Content::List(items) => Some(items),
            _ => None,
        }
    }

    /// A list's items, nothing for null, and otherwise the node itself.
    pub fn one_or_many(&self) -> &[Node] {
        self.items().unwrap_or(if self.is_null() { &[] } else { std::slice::from_ref(self) })
    }

    /// Empty for anything but a map.
    pub fn entries(&self) -> &[Entry] {
        match &self.content {
            Content::Map(entries) => entries,
            _ => &[],
        }
    }

    pub fn entry(&self, key: &str) -> Option<&Entry> {
        self.entries().iter().find(|entry| entry.is(key))
    }

    /// The value under `key`, unless it is null.
    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entry(key).map(|entry| &entry.value).filter(|value| !value.is_null())
    }

    /// How many values it holds, itself included.
    pub fn size(&self) -> usize {
        let values = self.entries().iter().map(|entry| &entry.value);
        1 + values.chain(self.items().unwrap_or_default()).map(Self::size).sum::<usize>()
    }

    pub fn without(&self, key: &str) -> Self {
        Self::from_entries(self.span, self.entries().iter().filter(|e| !e.is(key)).cloned())
    }

    /// Only an unquoted scalar that JSON would spell the same way becomes a number.
    pub fn to_json(&self) -> Json {
        match &self.content {
            _ if self.is_null() => Json::Null,
            Content::Scalar { text, plain: false } => Json::from(&**text),
            Content::Scalar { text, plain: true } => match &**text {
                "true" | "True" | "TRUE" => Json::Bool(true),
                "false" | "False" | "FALSE" => Json::Bool(false),
                text => text.parse().map_or_else(|_| Json::from(text), Json::Number),
            },
            Content::List(items) => items.iter().map(Self::to_json).collect(),
            Content::Map(entries) => {
                entries.iter().map(|entry| (entry.key.to_string(), entry.value.to_json())).collect()
            }
        }
    }
}

/// Gathers entries with the same key, in order of first appearance. No group is empty.
pub fn group_by_key<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Vec<Vec<&'a Entry>> {
    let mut groups: Vec<Vec<&Entry>> = Vec::new();
    let mut positions: HashMap<&str, usize> = HashMap::new();
    for entry in entries {
        let position = *positions.entry(&entry.key).or_insert(groups.len());
        if position == groups.len() {
            groups.push(Vec::new());
        }
        groups[position].push(entry);
    }
    groups
}

/// Merges versions of one entry, earliest first: maps by key, while anything else replaces what
/// came before. A merged map has the key of its first version and the span of its last.
pub fn deep_merge(versions: &[&Entry]) -> Option<Entry> {
    let last = *versions.last()?;
    let maps = versions.iter().rev().take_while(|version| version.value.is_map()).count();
    if maps <= 1 {
        return Some(last.clone());
    }
    let maps = &versions[versions.len() - maps..];
    let entries = merge_entries(maps.iter().flat_map(|map| map.value.entries()));
    Some(maps[0].with_value(Node::from_entries(last.value.span, entries)))
}

/// Deep-merges the entries that share a key.
pub fn merge_entries<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Vec<Entry> {
    group_by_key(entries).iter().filter_map(|versions| deep_merge(versions)).collect()
}
