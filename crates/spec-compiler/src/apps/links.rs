//! The values within one workflow: where each comes from, and whether it fits where it goes.

use super::port::{is_target_reference, literal, literal_text, target_path};
use crate::code::Code;
use crate::context::Context;
use crate::namespace::{Namespace, Referent, check_identifier};
use crate::report::{Report, suggest};
use crate::source::Span;
use crate::yaml::{Entry, Name, Node};
use crate::{ANY_TYPE, Comparison, Condition, Connection, Feed, Kind, Port, Runnable};

pub const STAGE: Referent = Referent::new(Code::UnknownName, "stage", "stages");
const FIRST: &str = "first";

pub struct Links<'w> {
    pub entry: &'w Entry,
    pub inputs: &'w [Port],
    pub stages: Namespace<'w>,
    /// What each stage runs, if that is known.
    pub callees: Vec<Option<&'w Runnable>>,
    pub cx: &'w Context<'w>,
    /// The stages that links have led to.
    pub followed: Vec<(usize, Span)>,
}

fn unknown() -> Port {
    Port { type_name: ANY_TYPE.to_owned(), optional: true, ..Port::default() }
}

fn reference(node: &Node) -> Option<Name<'_>> {
    let text = node.scalar().filter(|text| text.starts_with('@') && !text.starts_with("@@"))?;
    Some(Name { text, span: node.span })
}

/// The items of `{first: [...]}`.
fn alternatives(node: &Node) -> Option<&[Node]> {
    let items = node.get(FIRST).filter(|_| node.entries().len() == 1)?.items()?;
    items.first().and_then(reference).map(|_| items)
}

impl Links<'_> {
    /// `to` is the input that it is for, if that is known.
    pub fn feed(&mut self, node: &Node, to: Option<&Port>) -> Option<Feed> {
        let (report, any) = (self.cx.report, unknown());
        if let Some(items) = alternatives(node) {
            return Some(Feed::First(
                items.iter().filter_map(|item| self.feed(item, to)).collect(),
            ));
        }
        if let Some(items) = node.items().filter(|_| to.is_none_or(|to| to.array)) {
            // An array among the items is joined to the rest.
            let mut item = |node: &Node| {
                let item = to.map(|to| to.with_array(reference(node).is_some()));
                self.feed(node, item.as_ref())
            };
            return Some(Feed::List(items.iter().filter_map(&mut item).collect()));
        }
        let to = to.unwrap_or(&any);
        let Some(reference) = reference(node) else {
            let fits = !node.is_null() && !literal(to, node, Code::InvalidValue, report).is_null();
            return literal_text(to, Some(node).filter(|_| fits)?, report).map(Feed::Text);
        };
        if is_target_reference(reference.text) {
            return Some(Feed::Target(target_path(reference, self.entry, self.cx)));
        }
        let (link, from) = self.follow(reference)?;
        if !to.takes(&from) {
            let message = format!(
                "`{reference}` gives {}, but `{}` takes {}",
                from.describe_type(),
                to.name,
                to.describe_type()
            );
            let help = match to.takes(&from.with_array(false)) {
                true => format!("add `scatter: {}` to run the stage once for each item", to.name),
                false => "link values of the same type".to_owned(),
            };
            report.error(Code::TypeMismatch, reference.span, message, help);
        }
        Some(Feed::Link(link))
    }

    pub fn output(&mut self, entry: &Entry) -> Option<(Port, Feed)> {
        let (node, report) = (&entry.value, self.cx.report);
        check_identifier("output", entry.name(), report);
        let first = alternatives(node).or(node.items()).map_or(Some(node), <[Node]>::first);
        let source = first.and_then(reference).filter(|source| !is_target_reference(source.text));
        if source.is_none() {
            node.reject("a stage's output", "write `\"@STAGE.OUTPUT\"`", report);
        }
        let (_, from) = self.follow(source?)?;
        let port = Port {
            name: entry.key.to_string(),
            type_name: from.type_name,
            array: from.array || node.items().is_some(),
            optional: from.optional,
            label: from.label,
            help: from.help,
            ..Port::default()
        };
        self.feed(node, Some(&port)).map(|feed| (port, feed))
    }

    /// Reads `[not] @LINK [SIGN VALUE]`.
    pub fn condition(&mut self, node: &Node) -> Option<Condition> {
        let report = self.cx.report;
        let written = node.name(report)?;
        let refuse = |message: String| {
            let help = "write `@STAGE.OUTPUT`, `not @inputs.NAME` or a comparison such as `@count.rows > 10`; a list means all";
            report.error(Code::InvalidValue, written.span, message, help);
            None
        };
        let text = written.text.strip_prefix("not ").unwrap_or(written.text).trim();
        let (subject, rest) =
            text.split_at(text.find([' ', '=', '!', '<', '>']).unwrap_or(text.len()));
        let compared = |(sign, comparison): (&str, Comparison)| {
            Some((comparison, rest.trim().strip_prefix(sign)?.trim()))
        };
        let comparison = Comparison::SIGNS.into_iter().find_map(compared);
        if !subject.starts_with('@')
            || is_target_reference(subject)
            || comparison.is_none() && !rest.is_empty()
        {
            return refuse(format!("`{written}` is no condition"));
        }
        let (subject, port) = self.follow(written.with_text(subject))?;
        let comparison = comparison.map(|(comparison, value)| {
            let quoted = ['"', '\'']
                .into_iter()
                .find_map(|quote| value.strip_prefix(quote)?.strip_suffix(quote));
            (comparison, quoted.unwrap_or(value).to_owned(), quoted.is_some())
        });
        let is_of = |kind| port.field().is_some_and(|field| field.kind() == kind);
        match &comparison {
            Some(_) if port.array || port.is_file() => {
                return refuse(format!(
                    "`{subject}` gives {}, which cannot be compared",
                    port.describe_type()
                ));
            }
            Some((_, value, false)) if value.is_empty() || value.contains([' ', '@']) => {
                return refuse(format!(
                    "`{subject}` must be compared with one plain value, or with text in quotes"
                ));
            }
            Some((sign, value, false))
                if !matches!(sign, Comparison::Equal | Comparison::Unequal)
                    && is_of(Kind::Text)
                    && value.parse::<f64>().is_ok() =>
            {
                return refuse(format!(
                    "`{subject}` gives text, in which 10 comes before 9; make it a number, or put `{value}` in quotes"
                ));
            }
            None if port.array && is_of(Kind::Boolean) => {
                let message =
                    format!("`{subject}` gives an array, and a condition holds for a whole stage");
                let help = "to test each item, scatter over a workflow that has the condition";
                report.error(Code::TypeMismatch, written.span, message, help);
                return None;
            }
            Some((_, value, _)) => {
                if let Err(reason) = port.read(value) {
                    return refuse(format!(
                        "`{value}` cannot be compared with `{subject}`: {reason}"
                    ));
                }
            }
            None => {}
        }
        Some(Condition {
            subject,
            comparison: comparison.map(|(comparison, value, _)| (comparison, value)),
            is_negated: written.text.starts_with("not "),
            written: written.to_string(),
        })
    }

    /// The link, and what it gives.
    fn follow(&mut self, reference: Name) -> Option<(Connection, Port)> {
        let report = self.cx.report;
        let (source, name, index) = match reference.text[1..].split('.').collect::<Vec<_>>()[..] {
            [source, name] => (source, name, None),
            [source, name, index] if index.parse::<usize>().is_ok() => {
                (source, name, index.parse().ok())
            }
            _ => {
                let message = format!("`{reference}` names no input or output");
                let help =
                    "write `@inputs.NAME` or `@STAGE.OUTPUT`; text that starts with `@` takes `@@`";
                report.error(Code::InvalidValue, reference.span, message, help);
                return None;
            }
        };
        let (name, is_input) = (reference.with_text(name), source == "inputs");
        let mut port = match is_input {
            true => find_port(self.inputs, "input", name, report)?.clone(),
            false => self.output_of(reference.with_text(source), name)?,
        };
        if index.is_some() && !std::mem::take(&mut port.array) && port.type_name != ANY_TYPE {
            let message = format!("`{name}` is no array, so it has no items");
            report.error(Code::TypeMismatch, reference.span, message, "leave out the number");
        }
        Some((
            Connection {
                stage: (!is_input).then(|| source.to_owned()),
                port: name.to_string(),
                index,
            },
            port,
        ))
    }

    fn output_of(&mut self, stage: Name, name: Name) -> Option<Port> {
        let position = self.stages.resolve(stage, self.cx.report)?;
        self.followed.push((position, stage.span));
        let Some(callee) = self.callees[position] else { return Some(unknown()) };
        let (port, node) = (
            find_port(&callee.outputs, "output", name, self.cx.report)?,
            &self.stages.entries[position].value,
        );
        Some(Port {
            array: port.array || node.get("scatter").is_some(),
            optional: port.optional || node.get("when").is_some(),
            ..port.clone()
        })
    }
}

pub fn find_port<'p>(
    ports: &'p [Port],
    noun: &str,
    name: Name,
    report: &Report,
) -> Option<&'p Port> {
    let port = ports.iter().find(|port| port.name == name.text);
    if port.is_none() && !report.excuses(name.text) {
        let remedy = format!("declare it under `{noun}s`");
        let help = suggest(name.text, ports.iter().map(|port| port.name.as_str()), &remedy);
        report.error(Code::UnknownName, name.span, format!("unknown {noun} `{name}`"), help);
    }
    port
}
