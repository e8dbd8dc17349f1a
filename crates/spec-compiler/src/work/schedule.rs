//! Compiles `schedule`.

use super::process;
use crate::Schedule;
use crate::context::Context;
use crate::namespace::check_word;
use crate::yaml::Entry;

pub const KEYS: &[&str] = &["command", "when", "zone", "begin", "end", "overlap", "missed"];

pub fn schedules(cx: &Context) -> Vec<Schedule> {
    cx.spec.section("schedule").iter().filter_map(|entry| schedule(entry, cx)).collect()
}

fn schedule(entry: &Entry, cx: &Context) -> Option<Schedule> {
    let (node, report) = (&entry.value, cx.report);
    check_word("schedule", entry.name(), report);
    node.check_keys("a schedule", &[KEYS], report);
    entry.require("schedule", &["command", "when"], report);

    let choice = |key, words: [&str; 3]| {
        node.get(key)?.one_of(&words.map(|word| (word, word)), report).map(str::to_owned)
    };
    let overlap = choice("overlap", ["skip", "queue", "allow"]);
    let missed = choice("missed", ["none", "latest", "all"]);
    let [zone, begin, end] = ["zone", "begin", "end"].map(|key| node.string_at(key, report));
    let [zone_location, begin_location, end_location] =
        ["zone", "begin", "end"].map(|key| node.get(key).map(|value| report.locate(value.span)));
    let when = node.name_at("when", report);
    let command = node.get("command")?;
    Some(Schedule {
        name: entry.key.to_string(),
        module: cx.module_at(entry.span),
        words: process::command(command, report)?,
        when: when?.to_string(),
        zone,
        begin,
        end,
        overlap,
        missed,
        command_location: report.locate(command.span),
        when_location: report.locate(when?.span),
        zone_location,
        begin_location,
        end_location,
    })
}
