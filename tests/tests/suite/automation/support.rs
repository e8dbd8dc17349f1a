//! A module whose task leaves a trace, and ways to read what a profile did.

use std::fs;
use std::path::Path;

use gristmill_tests::{Backend, Outcome, Process, Project};

pub use crate::work::support::{ADMIN, Mill, each, eventually, fails, members, text};

pub const ITEMS: &str = "
roles: {viewer: Reads items, editor: Changes items}
data:
  item:
    roles: {view: viewer, edit: editor}
    fields: {name: string, size: integer?, note: text?}
    meta: {ordering: name} # Steps that run side by side get their ids in any order.
";
/// It adds its name to the trace, waits for the mark `gate`, and fails while there is the mark `NAME.fails`.
const NOTE: &str = r#"
note:
  cwd: MARKS
  options: {name: null, gate: null}
  command:
    - sh
    - -c
    - |
      echo "$OPTION_NAME" >> trace
      while [ -n "$OPTION_GATE" ] && [ ! -e "$OPTION_GATE" ]; do sleep 0.05; done
      [ ! -e "$OPTION_NAME.fails" ]
"#;

/// Nothing serves yet. Each profile is its name and its text.
pub fn mill(backend: Backend, spec: &str, profiles: &[(&str, &str)]) -> Mill {
    let mill = Mill::new(backend, spec).with_tasks(NOTE);
    for (name, text) in profiles {
        mill.project.write(format!("profiles/{name}.yml"), text);
    }
    mill.set_mark("trace");
    mill
}

/// With the profile `main`.
pub fn one(profile: &str) -> Mill {
    mill(Backend::Sqlite, ITEMS, &[("main", profile)])
}

pub fn trace(mill: &Mill) -> Vec<String> {
    mill.client.read("trace").lines().map(str::to_owned).collect()
}

/// The trace, sorted and joined by spaces. It is then empty.
pub fn take_trace(mill: &Mill) -> String {
    let mut names = trace(mill);
    mill.set_mark("trace");
    names.sort();
    names.join(" ")
}

#[track_caller]
pub fn traces(mill: &Mill, name: &str) {
    eventually(name, || trace(mill).iter().any(|line| line == name));
}

pub fn clear_mark(mill: &Mill, name: &str) {
    fs::remove_file(mill.mark(name)).expect("the mark is there");
}

/// Each step of a report, with its state.
#[track_caller]
pub fn states(outcome: &Outcome) -> String {
    each(outcome.json().as_array().expect("a report"), "step state").join(", ")
}

/// Runs each line, which must succeed. A shell splits it.
#[track_caller]
pub fn prepare(mill: &Mill, lines: &str) {
    for line in lines.lines().filter(|line| !line.trim().is_empty()) {
        mill.run(line).success();
    }
}

/// The messages that a channel has.
#[track_caller]
pub fn heard(mill: &Mill, channel: &str) -> Vec<String> {
    each(&mill.list(&format!("listen {channel} --after 0 --timeout 0.01")), "message")
}

#[track_caller]
pub fn copy_module(from: &Path, project: &Project) {
    let mut copy = project.shell(r#"cp -R "$MODULE"/. . && chmod -R u+w ."#);
    Process::spawn(copy.env("MODULE", from)).wait().success();
}
