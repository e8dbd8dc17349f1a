//! Where settings come from, and what is said about bad ones.

use std::net::TcpListener;

use gristmill_tests::Backend;

use super::support::{check_errors, project, shell, typed};

const SPEC: &str = "data: {city: {fields: {name: string}}}";

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let project = project(Backend::Sqlite, SPEC);
    project.write("named.yml", "database_url: sqlite://named.db");
    project.write("house/settings.yml", "\u{feff}database_url: sqlite://house.db\r\n");
    project.write("moved.yml", "home: moved");

    for (variables, flags, database) in [
        ("", "", ".gristmill/data.db"),
        ("GRISTMILL_HOME=house", "", "house.db"),
        ("GRISTMILL_HOME=house", "--home flat", "flat/data.db"),
        ("GRISTMILL_HOME=house GRISTMILL_SETTINGS=named.yml", "", "named.db"),
        ("GRISTMILL_SETTINGS=named.yml", "--settings moved.yml", "moved/data.db"),
        ("GRISTMILL_DATABASE_URL=sqlite://variable.db", "--settings named.yml", "variable.db"),
        (
            "GRISTMILL_DATABASE_URL=sqlite://variable.db",
            "--database-url sqlite://flag.db",
            "flag.db",
        ),
    ] {
        assert!(!project.path(database).exists(), "{database}");
        shell(&project, &format!("unset GRISTMILL_HOME; {variables} gristmill migrate {flags}"))
            .success();
        assert!(project.path(database).exists(), "{database}");
    }
}

#[test]
fn a_bad_setting_is_named() {
    let project = project(Backend::Sqlite, SPEC);
    project.write("typo.yml", "write_wiat: 5");
    project.write("value.yml", "log: loud");
    project.write("list.yml", "- home");
    check_errors(
        &project,
        &[
            ("city list --settings typo.yml", 2, "settings.invalid", "did you mean `write_wait`?"),
            ("city list --settings value.yml", 2, "settings.invalid", "`log` must be one of"),
            ("city list --settings list.yml", 2, "settings.invalid", "list.yml"),
            ("city list --settings lost.yml", 2, "settings.invalid", "lost.yml"),
            ("city list --database-url oracle://", 2, "settings.invalid", "postgres://"),
            ("city list --home list.yml", 1, "system.io", "list.yml"),
        ],
    );
}

#[test]
fn a_database_that_hangs_up_is_reported_without_the_password() {
    let project = project(Backend::Sqlite, SPEC);
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    let address = listener.local_addr().expect("an address");
    std::thread::spawn(move || listener.incoming().for_each(drop));

    for scheme in ["postgres", "mysql"] {
        let url = format!("{scheme}://me:hunter2@{address}/db");
        let outcome = typed(&project, &format!("city list --database-url {url}"));
        let outcome = outcome.exits(1).stderr_contains("error[database.unavailable]");
        assert!(!outcome.stderr.contains("hunter2"), "{outcome}");
    }
}
