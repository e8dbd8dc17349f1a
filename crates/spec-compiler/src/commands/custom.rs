//! A module's own command: its body, and whether it is an agent.

use super::parameters;
use crate::code::Code;
use crate::context::Context;
use crate::lineage::Lineage;
use crate::report::Report;
use crate::work::{find_in_module, process};
use crate::yaml::{Entry, Name, Node};
use crate::{Agent, Body, Custom, Provider};

pub const BODY_KEYS: [&str; 3] = ["task", "profile", "program"];
const MAX_AGENTS: u32 = 1000;
const TIME_UNITS: [(&str, u32, u32); 6] = [
    ("weeks", 1, 53),
    ("weekdays", 1, 7),
    ("months", 1, 12),
    ("days", 1, 31),
    ("hours", 0, 23),
    ("minutes", 0, 59),
];

pub fn compile(words: &[String], module: &str, lineage: &Lineage, cx: &Context) -> Custom {
    Custom {
        parameters: parameters::compile(lineage, cx),
        body: body(words, module, lineage, cx),
        confirms: lineage.get("confirm").and_then(Node::as_flag).unwrap_or(false),
        agent: agent(lineage, cx),
    }
}

fn body(words: &[String], module: &str, lineage: &Lineage, cx: &Context) -> Body {
    let report = cx.report;
    let bodies = |layer: &&Entry| -> Vec<Entry> {
        BODY_KEYS
            .iter()
            .filter_map(|key| layer.value.entry(key))
            .filter(|entry| !entry.value.is_null())
            .cloned()
            .collect()
    };
    let given =
        lineage.layers.iter().map(bodies).find(|given| !given.is_empty()).unwrap_or_default();
    if let [first, second, ..] = &given[..] {
        let message = format!("a command cannot have both `{}` and `{}`", first.key, second.key);
        report.error(Code::Conflict, second.span, message, "keep one");
    }
    let mut program = Provider::undeclared(Provider::COMMAND, &words.join("/"), module);
    match given.first() {
        Some(entry) if entry.is("program") => {
            program.command = process::command(&entry.value, report).unwrap_or_default()
        }
        Some(entry) => {
            let whole = entry.value.name(report).unwrap_or(entry.name());
            let own = cx.module_at(whole.span);
            let (module, name) = whole.text.split_once(' ').unwrap_or((&own, whole.text));
            let all = if entry.is("task") { &cx.spec.tasks } else { &cx.spec.profiles };
            if module != "core" || entry.is("profile") {
                find_in_module(all, &entry.key, Some(module), whole.with_text(name), cx);
            }
            let (module, name) = (module.to_owned(), name.to_owned());
            return if entry.is("task") {
                Body::Task { module, name }
            } else {
                Body::Profile { module, name }
            };
        }
        None => {}
    }
    for layer in lineage.layers.iter().skip(1).filter(|layer| !report.is_core(layer.span)) {
        let is_mixin =
            cx.spec.section("command_mixins").iter().any(|mixin| std::ptr::eq(mixin, *layer));
        let path = format!("{}/{}", if is_mixin { "mixins" } else { "base" }, layer.key);
        program.mixins.push((path, layer.value.string_at("class", report)));
    }
    Body::Program(program)
}

fn agent(lineage: &Lineage, cx: &Context) -> Option<Agent> {
    let (own, report) = (lineage.layers[0], cx.report);
    if !lineage
        .layers
        .iter()
        .any(|layer| layer.value.get("base").and_then(Node::scalar) == Some("agent"))
    {
        for key in TIME_UNITS.map(|(unit, ..)| unit).into_iter().chain(["count", "options"]) {
            own.value.warn_no_effect(key, "it is for an agent, which has `base: agent`", report);
        }
        return None;
    }
    let times = TIME_UNITS.iter().filter_map(|&(unit, least, most)| {
        let listed = lineage.get(unit)?.names(report).into_iter();
        Some((unit.to_owned(), listed.flat_map(|span| values(span, least, most, report)).collect()))
    });
    let options = lineage.members("options", report).into_iter().cloned();
    Some(Agent {
        count: lineage
            .get("count")
            .and_then(|count| count.integer(0..=MAX_AGENTS, report))
            .unwrap_or(0),
        options: Node::from_entries(own.span, options).to_json(),
        times: times.collect(),
        location: report.locate(own.span),
    })
}

/// A number, or a range such as `9-17`, which may wrap around as `22-5` does.
fn values(text: Name, least: u32, most: u32, report: &Report) -> Vec<u32> {
    let (first, last) = text.text.split_once('-').unwrap_or((text.text, text.text));
    let read =
        |digits: &str| digits.trim().parse().ok().filter(|number| (least..=most).contains(number));
    match (read(first), read(last)) {
        (Some(first), Some(last)) if first <= last => (first..=last).collect(),
        (Some(first), Some(last)) => (first..=most).chain(least..=last).collect(),
        _ => {
            let help = format!(
                "write a number from {least} to {most}, or a range such as `{least}-{most}`"
            );
            report.error(
                Code::InvalidValue,
                text.span,
                format!("`{text}` is no time that an agent can keep to"),
                help,
            );
            Vec::new()
        }
    }
}
