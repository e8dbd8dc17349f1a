//! Global flags, help, and bad usage.

use gristmill_tests::{Backend, Project};
use serde_json::json;

use super::support::{GARDEN, check_errors, check_output, project, typed};

#[test]
fn global_flags_stand_anywhere() {
    let project = Project::new(Backend::Sqlite);
    project.write("one/city.yml", "data: {city: {fields: {name: string}}}");
    project.write("two/ship.yml", "data: {ship: {fields: {name: string}}}");
    typed(&project, "--home elsewhere --module one city save Oslo").success();

    for arguments in [
        "--module one --home elsewhere --format csv city list --fields name",
        "city --module one --home=elsewhere --format=csv list --fields name",
        "city list --fields name --format csv --module=one --home elsewhere",
        "--module one --format json --raw city --home elsewhere list --module two --format csv --fields name",
        "--module two city list --module one --module ./one/ --fields name --format csv --home elsewhere",
    ] {
        check_output(&project, &[(arguments, "name\nOslo\n")]);
    }
    assert!(!project.home().join("data.db").exists());
}

#[test]
fn help_describes_the_commands_of_the_modules_at_hand() {
    let import =
        "import: {cities: {source: csv_file, tags: [geo], data: {city: {map: {name: N}}}}}";
    let project = project(Backend::Sqlite, &format!("{GARDEN}{import}"));
    for (arguments, texts) in [
        (
            "--help",
            &["tree Trees that the council looks after", "city Find and change cities", "migrate"]
                [..],
        ),
        ("help tree", &["list List trees", "clear Remove all trees that match"]),
        ("tree -h", &["get Show one tree"]),
        (
            "tree list --help",
            &["--limit <N>", "--park <NAME>", "--city <NAME>", "height.gt=10", "park.name=VALUE"],
        ),
        (
            "tree save --help",
            &[
                "gristmill tree save [OPTIONS] [TAG] [FIELD=VALUE]...",
                "tag string of up to 8 characters, required",
                "height integer. In metres",
                "default `oak`, one of ash | oak",
                "--labels <A,B>",
            ],
        ),
        ("import --help", &["cities: city (tags: geo)", "--rejects <FILE>"]),
    ] {
        let outcome = typed(&project, arguments).success();
        let help = outcome.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(texts.iter().all(|text| help.contains(text)), "expected {texts:?}\n{outcome}");
    }
    typed(&project, "").exits(2).stderr_contains("Usage: gristmill");
    typed(&project, "tree").exits(2).stderr_contains("Usage: gristmill tree");
    assert!(!project.home().join("data.db").exists());
}

#[test]
fn bad_usage_is_explained() {
    let project = project(Backend::Sqlite, GARDEN);
    check_errors(
        &project,
        &[
            ("tre list", 2, "command.usage", "'tree'"),
            ("tree lsit", 2, "command.usage", "'list'"),
            ("tree list --limt 1", 2, "command.usage", "'--limit'"),
            ("tree list --format xml", 2, "command.usage", "table, json, jsonl, csv"),
            ("tree list --module", 2, "command.usage", "--module"),
            ("tree get a '-b c'", 2, "command.usage", "'-b c'"),
            ("tree get \"$(printf '\\377')\"", 2, "command.usage", "not valid UTF-8"),
            ("serve everything", 2, "command.usage", "data-gateway"),
            ("import", 2, "import.unknown", "declare no import"),
            ("--module lost tree list", 1, "module.unreadable", "lost"),
            ("job get 99", 1, "job.not_found", "99"),
        ],
    );
}

#[test]
fn a_folder_with_no_specs_has_help_and_a_version_and_says_what_else_to_do() {
    let project = Project::new(Backend::Sqlite);
    let version = env!("CARGO_PKG_VERSION");
    let (text, json) =
        (format!("gristmill {version}\n"), format!("{}\n", json!({"version": version})));

    check_output(
        &project,
        &[
            ("version", &text),
            ("--version", &text),
            ("core version", &text),
            ("--module lost version --format json", &json),
        ],
    );
    typed(&project, "--help").success().stdout_contains("demo");
    check_errors(
        &project,
        &[
            ("check", 1, "module.unreadable", "gristmill demo"),
            ("check --format json", 1, "module.unreadable", "gristmill demo"),
            ("import", 1, "module.unreadable", "--module"),
            ("tree list", 2, "command.usage", "there are no specs in `.`"),
        ],
    );
    assert!(!project.home().join("data.db").exists());
}

#[test]
fn a_spec_chooses_the_words_and_what_is_allowed() {
    let project = project(
        Backend::Sqlite,
        "
data:
  tree: {fields: {name: string}}
  rock: {disable_ops: [create, destroy], fields: {name: string}}
command:
  park:
    trees: {resource: tree, options: {allow_clear: false}}
    prune: {base: platform}
",
    );
    typed(&project, "park trees save ash").success();
    check_output(&project, &[("park trees list --count", "1\n")]);
    check_errors(
        &project,
        &[
            ("tree list", 2, "command.usage", "'tree'"),
            ("park trees clear --force", 2, "command.usage", "'clear'"),
            ("park prune", 1, "provider.no_code", "commands/park/prune.py"),
            ("rock remove flint --force", 2, "command.usage", "'remove'"),
            ("rock save flint", 1, "command.not_supported", "creating rocks"),
        ],
    );
    check_output(&project, &[("rock list --count", "0\n")]);
}
