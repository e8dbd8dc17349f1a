//! What a new user is told to try: the demo, and the README's example.

use std::os::unix::fs::symlink;

use gristmill_tests::{Backend, Process, Project, Server, shared};

use super::support::{check_errors, shell};

const README: &str = include_str!("../../../../README.md");

#[test]
fn every_address_and_command_that_the_demo_prints_works() {
    let project = Project::new(Backend::Sqlite);
    let binary = shell(&project, "command -v gristmill").success().stdout;
    // As after `cargo run`, with nothing on the path; and as installed, with another database set.
    let by_path = ("unset GRISTMILL_HOME; export PATH=/nowhere", binary.trim());
    let installed = ("export GRISTMILL_DATABASE_URL=sqlite://other.db", "gristmill");

    for ((setting, program), arguments, outcome) in [
        (&by_path, "", "created"),
        (&by_path, "", "unchanged"),
        (&installed, "\"Ann's demo\"", "created"),
    ] {
        let script = format!("{setting}; exec '{program}' demo {arguments} --format json");
        let mut process = Process::spawn(&mut project.shell(&script));
        let tour = process.wait_for("the tour", |process| {
            Some(process.stderr()).filter(|text| text.ends_with("orchard.yml.\n"))
        });
        let server = Server::attach(process);

        let shown = || tour.lines().filter_map(|line| line.strip_prefix("  "));
        let paths: Vec<&str> = shown().filter_map(|line| line.strip_prefix(server.url())).collect();
        let commands: Vec<&str> = shown().filter(|line| !line.starts_with("http")).collect();
        assert!(tour.contains("synthetic") && paths.len() > 1 && commands.len() > 2, "{tour}");
        for path in paths {
            let body = server.get(path).success().json();
            assert!(body.to_string().len() > 30 && body["count"] != 0, "{path}: {body}");
        }
        for command in &commands[1..] {
            let outcome =
                shell(&project, &format!("{setting}; {} && {command}", commands[0])).success();
            assert!(outcome.stdout.lines().count() > 2, "{outcome}");
        }

        let report = server.terminate().success().json();
        assert_eq!(report[0]["data"]["harvest"][outcome], report[0]["read"], "{report}");
    }
    assert!(!project.path("other.db").exists());
}

#[test]
fn the_demo_is_not_unpacked_over_other_files() {
    let project = Project::new(Backend::Sqlite);
    project.write("mine/notes.txt", "");

    check_errors(&project, &[("demo mine", 2, "command.usage", "holds other files")]);

    assert!(!project.path("mine/spec").exists());
}

#[test]
fn the_readmes_example_works_as_written() {
    let mut blocks =
        README.split("```").skip(1).step_by(2).skip_while(|block| !block.starts_with("yaml"));
    let mut next = || blocks.next().and_then(|block| block.split_once('\n')).expect("a block").1;
    let (spec, commands) = (next(), next());
    let project = Project::new(Backend::Sqlite);
    project.write("weather.yml", spec);
    symlink(shared("fixtures/gsod"), project.path("data")).expect("a link is made");
    let (before, serve) = commands.trim_end().rsplit_once('\n').expect("several commands");

    let outcome = shell(&project, &format!("set -e\n{before}")).success().stdout_contains("2807");

    // The hottest day in Cincinnati heads the list.
    let first = outcome.stdout.lines().find(|line| line.contains("72429793812"));
    assert!(
        first.is_some_and(|line| line.contains("2018-") && line.ends_with("84.2")),
        "{outcome}"
    );
    let server = Server::attach(Process::spawn(&mut project.shell(&format!("exec {serve}"))));
    let path = serve.split_once("127.0.0.1:5323").expect("an address").1;
    assert_eq!(server.get(path).success().json()["count"], 366);
}
