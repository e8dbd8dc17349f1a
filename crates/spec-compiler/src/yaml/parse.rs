//! Builds the tree from the parser's events, resolving aliases and merge keys within fixed limits.

use std::collections::{HashMap, HashSet};

use saphyr_parser::{Event, Parser, ScalarStyle, ScanError, Tag};

use super::{Content, Entry, Node, group_by_key};
use crate::code::Code;
use crate::report::Report;
use crate::source::{FileId, Span};

/// Bounds every recursion over a tree, aliases included.
pub const MAX_DEPTH: usize = 64;
const MAX_ALIASED_VALUES: usize = 1_000_000;
const MAX_ALIASED_MIB: usize = 16;

/// What aliases have added to a module so far. Its files share one, so many small bombs fail too.
#[derive(Default, Clone, Copy)]
pub struct AliasBudget(Size);

/// The size of a tree with its aliases written out.
#[derive(Default, Clone, Copy)]
struct Size {
    values: usize,
    bytes: usize,
    depth: usize,
}

impl Size {
    fn include(&mut self, child: Self) {
        self.values += child.values;
        self.bytes += child.bytes;
        self.depth = self.depth.max(child.depth + 1);
    }
}

/// A list or map whose end has not come yet. A map's keys and values alternate.
struct Open {
    span: Span,
    anchor: usize,
    children: Vec<Node>,
    size: Size,
}

struct Builder<'a> {
    file: FileId,
    report: &'a Report,
    open: Vec<Open>,
    anchors: HashMap<usize, (Node, Size)>,
    aliased: Size,
    root: Option<Node>,
}

/// The file's one document, or `None` once an error has been reported. An empty file is null.
pub fn parse(file: FileId, budget: &mut AliasBudget, report: &Report) -> Option<Node> {
    let mut builder = Builder {
        file,
        report,
        open: Vec::new(),
        anchors: HashMap::new(),
        aliased: budget.0,
        root: None,
    };
    for event in Parser::new_from_str(&report.file(file).text) {
        let (event, place) = event.map_err(|error| builder.explain(&error)).ok()?;
        builder.accept(event, place)?;
    }
    budget.0 = builder.aliased;
    Some(builder.root.unwrap_or_else(|| Node::from_text(Span::whole_line(file, 1), "", true)))
}

impl Builder<'_> {
    fn accept(&mut self, event: Event<'_>, place: saphyr_parser::Span) -> Option<()> {
        let (start, end) = (place.start, place.end);
        let width = if start.line() == end.line() {
            end.col().saturating_sub(start.col())
        } else {
            Span::REST_OF_LINE
        };
        let span = Span::new(self.file, start.line(), start.col(), width);

        match event {
            Event::Scalar(text, style, anchor, tag) => {
                self.check_tag(tag.as_deref(), span);
                let plain = style == ScalarStyle::Plain && tag.is_none_or(|t| t.suffix != "str");
                let size = Size { values: 1, bytes: text.len(), depth: 0 };
                self.attach(Node::from_text(span, &text, plain), size, anchor)
            }
            Event::SequenceStart(anchor, tag) | Event::MappingStart(anchor, tag) => {
                let span = Span::new(self.file, start.line(), start.col(), Span::REST_OF_LINE);
                self.check_tag(tag.as_deref(), span);
                self.check_depth(1, span)?;
                let size = Size { values: 1, bytes: 0, depth: 1 };
                self.open.push(Open { span, anchor, children: Vec::new(), size });
                Some(())
            }
            Event::SequenceEnd | Event::MappingEnd => {
                let Open { mut span, anchor, children, size } = self.open.pop()?;
                if end.line() == span.line as usize && end.col() > span.column as usize {
                    span.width = end.col() as u32 - span.column;
                }
                let content = match event {
                    Event::MappingEnd => Content::Map(self.pair_up(children).into()),
                    _ => Content::List(children.into()),
                };
                self.attach(Node { span, content }, size, anchor)
            }
            Event::Alias(anchor) => self.expand(anchor, span),
            _ => Some(()),
        }
    }

    fn attach(&mut self, node: Node, size: Size, anchor: usize) -> Option<()> {
        if anchor != 0 {
            self.anchors.insert(anchor, (node.clone(), size));
        }
        if let Some(parent) = self.open.last_mut() {
            parent.size.include(size);
            parent.children.push(node);
        } else if !node.is_null() {
            let span = node.span;
            if self.root.replace(node).is_some() {
                let help = "remove the `---` above, or move what follows it to another file";
                self.report.error(Code::Syntax, span, "a second YAML document starts here", help);
                return None;
            }
        }
        Some(())
    }

    fn expand(&mut self, anchor: usize, span: Span) -> Option<()> {
        let Some((node, size)) = self.anchors.get(&anchor).cloned() else {
            let message = "this alias is inside the value that it stands for";
            self.report.error(Code::Cycle, span, message, "move the alias out of its anchor");
            return None;
        };
        self.check_depth(size.depth, span)?;
        self.aliased.include(size);
        if self.aliased.values > MAX_ALIASED_VALUES || self.aliased.bytes > MAX_ALIASED_MIB << 20 {
            let message = format!(
                "aliases add more than {MAX_ALIASED_VALUES} values or {MAX_ALIASED_MIB} MiB of \
                 text to this module"
            );
            self.report.error(Code::Limit, span, message, "use fewer aliases, or smaller anchors");
            return None;
        }
        self.attach(node, size, 0)
    }

    /// Makes a map's entries: first those that `<<` brings and it does not replace, then its own.
    fn pair_up(&self, children: Vec<Node>) -> Vec<Entry> {
        let mut own = Vec::with_capacity(children.len() / 2);
        let mut merges = Vec::new();
        let mut children = children.into_iter();
        while let (Some(key), Some(mut value)) = (children.next(), children.next()) {
            if value.is_blank() {
                value.span = key.span;
            }
            match key.content {
                Content::Scalar { text, plain: true } if &*text == "<<" => {
                    merges.push((key.span, value));
                }
                Content::Scalar { text, .. } => {
                    own.push(Entry { key: text, span: key.span, value })
                }
                _ => self.report.error(
                    Code::Syntax,
                    key.span,
                    "a key must be a single value",
                    "put text that starts with `{` or `[` in quotes",
                ),
            }
        }
        let own = self.without_repeats(own);
        if merges.is_empty() {
            return own;
        }

        let mut taken: HashSet<&str> = own.iter().map(|entry| &*entry.key).collect();
        let mut entries = Vec::new();
        for (span, value) in merges.iter().rev() {
            let maps = value.one_or_many();
            if value.is_null() || !maps.iter().all(Node::is_map) {
                let help = "write `<<: *name`, or `<<: [*first, *second]`";
                self.report.error(Code::WrongShape, *span, "only maps can be merged", help);
            }
            let brought = maps.iter().flat_map(Node::entries);
            entries.extend(brought.filter(|entry| taken.insert(&entry.key)).cloned());
        }
        entries.extend(own);
        entries
    }

    fn without_repeats(&self, entries: Vec<Entry>) -> Vec<Entry> {
        let mut seen = HashSet::with_capacity(entries.len());
        if entries.iter().all(|entry| seen.insert(&*entry.key)) {
            return entries;
        }
        let keep_last = |versions: Vec<&Entry>| {
            for repeat in &versions[1..] {
                let message =
                    format!("`{}` was already set on line {}", repeat.key, versions[0].span.line);
                let help = "keep one of them; only the last would count";
                self.report.lapse(Code::DuplicateKey, repeat.span, message, help);
            }
            versions[versions.len() - 1].clone()
        };
        group_by_key(&entries).into_iter().map(keep_last).collect()
    }

    fn check_depth(&self, added: usize, span: Span) -> Option<()> {
        if self.open.len() + added > MAX_DEPTH {
            self.too_deep(span);
            return None;
        }
        Some(())
    }

    fn too_deep(&self, span: Span) {
        let message = format!("lists and maps are nested more than {MAX_DEPTH} deep");
        self.report.error(Code::Limit, span, message, "flatten this value");
    }

    fn check_tag(&self, tag: Option<&Tag>, span: Span) {
        const HARMLESS: [&str; 7] = ["str", "int", "float", "bool", "null", "seq", "map"];
        if let Some(tag) = tag
            && !(tag.is_yaml_core_schema() && HARMLESS.contains(&tag.suffix.as_str()))
        {
            let message = format!("the YAML tag `{}` has no meaning in a spec", tag.suffix);
            let help = "remove the tag, or put text that starts with `!` in quotes";
            self.report.error(Code::Syntax, span, message, help);
        }
    }

    fn explain(&self, error: &ScanError) {
        let (line, column) = (error.marker().line(), error.marker().col());
        let span = Span::new(self.file, line, column, 1);
        // The scanner reads ahead, and so meets its own limit before `check_depth` sees anything.
        if error.info().contains("recursion limit") {
            return self.too_deep(span);
        }
        let place = self.report.locate(span);
        let indentation =
            &place.source_line[..place.source_line.len() - place.source_line.trim_start().len()];
        let help = match place.source_line.chars().nth(column - place.skipped) {
            _ if indentation.contains('\t') => "indent with spaces, not tabs",
            Some('*') => {
                "define the anchor earlier in this file, or quote text that starts with `*`"
            }
            Some('@' | '%' | '`' | '&') => "put this value in quotes",
            Some('"' | '\'') => {
                "close the quote; inside double quotes, write a backslash as `\\\\`"
            }
            Some(':') => "line this key up with its neighbours, or quote text that contains `: `",
            _ => "check the indentation, brackets and quotes on this line and the one before",
        };
        self.report.error(Code::Syntax, span, format!("invalid YAML: {}", error.info()), help);
    }
}
