//! What the command-line tests share.

use gristmill_tests::{Backend, Outcome, Process, Project};

pub use crate::imports::support::{last_job, project, rows};

pub const GARDEN: &str = "
data:
  city: {fields: {name: string}}
  park: {fields: {name: string, city: relation}, meta: {scope: city}}
  label: {auto_create: true, fields: {name: string}}
  tree:
    key: tag
    help: Trees that the council looks after
    fields:
      park: relation
      tag: {type: string, max_length: 8}
      height: {type: integer?, help: In metres}
      kind: {type: string, choices: [ash, oak], default: oak}
      badge: {type: integer?, unique: true}
      note: text?
      settings: json?
      labels: {type: relations, relation: label}
    meta: {scope: park, ordering: [tag, height]}
";

/// Two parks share a name, and so do their trees `a`.
pub fn garden(backend: Backend) -> Project {
    let project = project(backend, GARDEN);
    let commands = "
        gristmill city save Oslo
        gristmill city save Moss
        gristmill park save Central --city Oslo
        gristmill park save Central --city Moss
        gristmill tree save a --park Central --city Oslo height=10 badge=1
        gristmill tree save a --park Central --city Moss height=20
        gristmill tree save b --park Central --city Oslo height=5 kind=ash 'note=one, \"two\"'";
    shell(&project, &format!("set -e{commands}")).success();
    project
}

#[track_caller]
pub fn shell(project: &Project, script: &str) -> Outcome {
    Process::spawn(&mut project.shell(script)).wait()
}

/// Runs `gristmill` with arguments as they would be typed at a shell.
#[track_caller]
pub fn typed(project: &Project, arguments: &str) -> Outcome {
    println!("gristmill {arguments}");
    shell(project, &format!("gristmill {arguments}"))
}

/// Each command succeeds, and writes exactly that to stdout.
#[track_caller]
pub fn check_output(project: &Project, cases: &[(&str, &str)]) {
    for (arguments, expected) in cases {
        let outcome = typed(project, arguments).success();
        assert_eq!(outcome.stdout, *expected, "\n{outcome}");
    }
}

/// Each command ends with that status and code, has a hint, says that text, and gives no result.
#[track_caller]
pub fn check_errors(project: &Project, cases: &[(&str, i32, &str, &str)]) {
    for &(arguments, status, code, text) in cases {
        let outcome = typed(project, arguments).exits(status).stderr_contains(text);
        let outcome =
            outcome.stderr_contains(&format!("error[{code}]: ")).stderr_contains("\nhint: ");
        assert_eq!(outcome.stdout, "", "\n{outcome}");
    }
}
