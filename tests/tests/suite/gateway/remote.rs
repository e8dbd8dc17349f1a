//! The command line as a client of a server.

use gristmill_tests::{Backend, Project};
use serde_json::json;

use super::support::{Gateway, TOKEN, items, shell};
use crate::cli::support::{garden, project};

#[test]
fn help_output_and_exit_status_are_those_of_the_local_command_line() {
    let gateway = Gateway::of(garden(Backend::Sqlite));
    let results = [
        "tree list",
        "tree list height=99",
        "tree list --fields tag,park.city.name,labels,settings --limit 2",
        "tree get b --park Central --city Oslo",
        "city save Oslo",
        "job get 2",
        "migrate --plan",
        "check",
        "version",
    ];
    let formats = ["table", "json", "jsonl", "csv"];
    let others = [
        "",
        "--help",
        "--version",
        "tree",
        "help tree",
        "tree list --help",
        "tree save --help",
        "tree remove -h",
        "import --help",
        "user save --help",
        "job --help",
        "serve --help",
        "tre list",
        "tree list --limt 1",
        "tree list --limit x",
        "tree list hieght=1",
        "tree get a",
        "tree get z",
        "tree save c --park Central --city Oslo height=tall",
        "tree clear",
        "city remove Bergen --force",
        "import other",
        "job get 999",
    ];
    let results =
        results.iter().flat_map(|words| formats.map(|format| format!("{words} --format {format}")));
    let mut differences = String::new();
    for arguments in results.chain(others.map(str::to_owned)) {
        let local = shell(&gateway.project, &format!("gristmill {arguments}"));
        let remote = gateway.remote(&arguments);
        // Templates write to a local folder, so no server offers them.
        let [stdout, stderr] = [&local.stdout, &local.stderr]
            .map(|text| text.replace("  template      Write specs from templates\n", ""));
        if (local.status, &stdout, &stderr) != (remote.status, &remote.stdout, &remote.stderr) {
            differences += &format!("=== local\n{local}\n=== remote\n{remote}\n");
        }
    }
    assert!(differences.is_empty(), "{differences}");
}

#[test]
fn local_files_are_sent_and_rejects_come_back() {
    let (gateway, here) = (Gateway::start(), items(Backend::Sqlite));
    for project in [&gateway.client, &here] {
        project.write("rows.csv", "NAME,SIZE\nmine,1\n");
        project.write("in/1.csv", "NAME,SIZE\nc,1\n");
        project.write("in/2.csv", "NAME,SIZE\nd,2\ne,large\n");
    }
    gateway.remote("import items file=rows.csv").success();
    assert_eq!(gateway.names(), ["mine"]);

    let import = "import items 'file=in/*.csv' --rejects rejects.csv --format json";
    let local = shell(&here, &format!("gristmill {import}")).exits(3);
    assert_eq!(gateway.remote(import).exits(3).stdout, local.stdout);
    assert_eq!(gateway.names(), ["c", "d", "mine"]);
    assert_eq!(gateway.client.read("rejects.csv"), here.read("rejects.csv"));
    assert!(!gateway.project.path("rejects.csv").exists());

    gateway.remote("import items file=missing.csv").exits(1).stderr_contains("import.no_file");
    shell(&gateway.client, "printf 'NAME,SIZE\\nf,1\\n' | gristmill import items file=/dev/stdin")
        .success();
    assert_eq!(gateway.names(), ["c", "d", "f", "mine"]);
}

#[test]
fn a_command_that_is_not_for_the_api_is_neither_listed_nor_run() {
    let spec = "
data: {item: {fields: {name: string}}, plan: {fields: {name: string}}, note: {fields: {name: string}}}
command:
  item: {resource: item}
  plan: {resource: plan, api_enabled: false}
  note: {resource: note, server_enabled: false}";
    let gateway = Gateway::of(project(Backend::Sqlite, spec));
    let help = gateway.remote("--help").success().stdout_contains("\n  item ").stdout;
    for word in ["plan", "note"] {
        gateway.project.run([word, "save", "a"]).success();
        assert!(!help.contains(&format!("\n  {word} ")), "{help}");
        for form in ["arguments", "command"] {
            gateway
                .call("Execute", &json!({form: [word, "list"]}))
                .fails("INVALID_ARGUMENT", "command.usage");
        }
    }
}

#[test]
fn a_stored_host_is_named_by_a_flag() {
    let (gateway, laptop) = (Gateway::start(), Project::new(Backend::Sqlite));
    let url = format!("url={}", gateway.url);
    laptop.run(["host", "save", "mill", &url, &format!("token={TOKEN}")]).success();

    laptop.run(["--host", "mill", "item", "save", "a"]).success();
    laptop.run(["item", "save", "b", "--host=mill"]).success();
    assert_eq!(gateway.names(), ["a", "b"]);
    laptop.run(["--host", "other", "item", "list"]).exits(1).stderr_contains("other");
}

#[test]
fn completions_include_the_commands_of_the_module() {
    let gateway = Gateway::start();
    let complete = r#"bash -c 'source <(gristmill completions bash)
        COMP_WORDS=(gristmill item sa) COMP_CWORD=2; _gristmill gristmill sa item; echo "${COMPREPLY[@]}"'"#;
    for project in [&gateway.project, &gateway.client] {
        assert_eq!(shell(project, complete).success().stdout, "save\n");
    }
}

#[test]
fn a_server_that_is_gone_is_reported_and_nothing_runs_here() {
    let gateway = Gateway::start();
    gateway.server.terminate().success();
    gateway.client.run(["config", "list"]).exits(1).stderr_contains("error[api.unreachable]");
}
