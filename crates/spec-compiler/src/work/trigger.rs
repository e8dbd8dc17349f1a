//! Compiles `channels` and `trigger`.

use super::process;
use crate::checks::Queries;
use crate::code::Code;
use crate::context::Context;
use crate::namespace::{Namespace, Referent, check_word};
use crate::yaml::{Entry, Node};
use crate::{Cause, Channel, ROW_EVENTS, Trigger};

pub const KEYS: &[&str] = &["rows", "job", "channel", "on", "filters", "wait", "command", "help"];
const CHANNEL: Referent = Referent::new(Code::UnknownName, "channel", "channels");
const JOB_EVENTS: [&str; 3] = ["succeeded", "failed", "cancelled"];
const MAX_CHANNEL_CHARS: usize = 256;

pub fn channels(cx: &Context) -> Vec<Channel> {
    let channel = |entry: &Entry| {
        if entry.key.chars().count() > MAX_CHANNEL_CHARS || entry.key.contains(char::is_control) {
            let help = format!("use up to {MAX_CHANNEL_CHARS} characters that can be printed");
            cx.report.error(Code::InvalidName, entry.span, "this cannot name a channel", help);
        }
        let listed = entry.value.map(cx.report);
        listed.iter().for_each(|role| cx.roles.check(role.name(), cx.report));
        let is_kept =
            |role: &&Entry| role.value.is_null() || role.value.flag(cx.report) == Some(true);
        let mut roles: Vec<String> =
            listed.iter().filter(is_kept).map(|role| role.key.to_string()).collect();
        // Taking the last role away must not open it to everyone.
        roles.extend((roles.is_empty() && !listed.is_empty()).then(|| "admin".to_owned()));
        Channel { name: entry.key.to_string(), roles }
    };
    cx.spec.section("channels").iter().map(channel).collect()
}

pub fn triggers(cx: &Context, queries: &mut Queries) -> Vec<Trigger> {
    cx.spec.section("trigger").iter().filter_map(|entry| trigger(entry, cx, queries)).collect()
}

fn trigger(entry: &Entry, cx: &Context, queries: &mut Queries) -> Option<Trigger> {
    let (node, report) = (&entry.value, cx.report);
    check_word("trigger", entry.name(), report);
    node.check_keys("a trigger", &[KEYS], report);
    entry.require("trigger", &["command"], report);
    let causes = ["rows", "job", "channel"].map(|key| Some((key, node.name_at(key, report)?)));
    let [(key, name)] = causes.into_iter().flatten().collect::<Vec<_>>()[..] else {
        let message =
            format!("the trigger `{}` needs just one of `rows`, `job` and `channel`", entry.key);
        report.error(Code::MissingKey, entry.span, message, "write one trigger for each cause");
        return None;
    };
    let (cause, events, unused): (_, &[&str], &[&str]) = match key {
        "rows" => {
            let data = cx.catalog.resolve(name, report)?;
            queries.filters(data, node.get("filters"));
            (Cause::Rows(data), &ROW_EVENTS, &[])
        }
        "job" => (Cause::Job(name.to_string()), &JOB_EVENTS, &["wait"]),
        _ => {
            Namespace::new(CHANNEL, cx.spec.section("channels")).resolve(name, report)?;
            (Cause::Channel(name.to_string()), &[], &["on", "filters", "wait"])
        }
    };
    for given in unused.iter().filter_map(|unused| node.entry(unused)) {
        report.error(
            Code::Conflict,
            given.span,
            format!("`{}` does not go with `{key}`", given.key),
            "remove it",
        );
    }
    let choices: Vec<_> = events.iter().map(|&event| (event, event)).collect();
    let on = match node.get("on").filter(|_| !events.is_empty()) {
        Some(on) => {
            on.one_or_many().iter().filter_map(|each| each.one_of(&choices, report)).collect()
        }
        None if key == "job" => events[..1].to_vec(),
        None => events.to_vec(),
    };
    if let Some(given) =
        node.entry("on").filter(|given| !events.is_empty() && given.value.one_or_many().is_empty())
    {
        report.error(
            Code::InvalidValue,
            given.span,
            "`on` names nothing, so it would never run",
            "name what sets it off, or leave `on` out",
        );
    }
    let command = node.get("command")?;
    Some(Trigger {
        name: entry.key.to_string(),
        module: cx.module_at(entry.span),
        cause,
        on,
        filters: Node::from_entries(entry.span, node.map_at("filters", report).to_vec()).to_json(),
        wait: node.integer_at("wait", 0..=86_400, report).unwrap_or(0),
        words: process::command(command, report)?,
        command_location: report.locate(command.span),
        cause_location: report.locate(name.span),
    })
}
