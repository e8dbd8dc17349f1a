//! What is stored encrypted, and is nowhere to be read in the clear.

use std::fs;

use gristmill_tests::{Backend, Project, on_every_backend};
use serde_json::{Value, json};

use super::support::{ADMIN, Team, failed, listed, project};
use crate::imports::support::check;

on_every_backend!(
    neither_the_database_nor_the_log_holds_a_secret,
    encrypted_fields_read_back_as_they_were_given,
    a_moved_or_damaged_value_is_refused,
    an_encrypted_field_can_be_added_to_a_table_with_rows,
);

const SPEC: &str = "
data:
  account:
    roles: {view: public}
    fields:
      name: string
      pin: {type: string?, max_length: 20, encrypted: true}
      balance: {type: integer?, encrypted: true}
      opened: {type: date?, encrypted: true}
      notes: {type: json?, encrypted: true}
      frozen: {type: boolean, default: false, encrypted: true}
import:
  accounts:
    source: csv_file
    file: rows.csv
    data:
      account: {map: {name: NAME, pin: PIN, balance: BALANCE}}
";

/// Every value of every table as text, and SQLite's files as they are.
fn dump(project: &Project, backend: Backend) -> String {
    if backend == Backend::Sqlite {
        let paths = fs::read_dir(project.home())
            .expect("the home exists")
            .map(|entry| entry.expect("an entry").path());
        let files = paths
            .filter(|path| path.is_file())
            .map(|path| fs::read(path).expect("a readable file"));
        return files.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).collect();
    }
    let all =
        |table: &String| project.sql(&format!(r#"SELECT * FROM "{table}""#)).concat().concat();
    project.tables().iter().map(all).collect()
}

fn neither_the_database_nor_the_log_holds_a_secret(backend: Backend) {
    let team = Team::serving(project(backend, SPEC).with_env("GRISTMILL_LOG", "debug"));
    team.prepare(
        r#"config save plainly-named hush-config
           config save other hush-masked --secret
           state save cursor {"at":"hush-state"} --type dict
           host save far url=https://127.0.0.1 token=hush-host
           account save ann pin=hush-pin balance=735773577 notes.a=hush-note
           config get other --reveal
           config list
           account list"#,
    );
    let token = team.user("bob", "");
    for (caller, line) in [
        (ADMIN, "config save n hush-no-number --type int"),
        (ADMIN, "config save n hush-spaced hush-words"),
        (ADMIN, "host save far url=nowhere token=hush-bad-host"),
        (ADMIN, "host save far tokn=hush-misspelt"),
        (ADMIN, "account save bob pin=hush-far-too-long-for-the-field"),
        (ADMIN, "account save bob balance=hush-no-number"),
        (ADMIN, "account save bob pinn=hush-misspelt"),
        (ADMIN, "account save bob notes={hush-no-json"),
        (ADMIN, "account clear pin=hush-searched --force"),
        (&token, "config save n hush-refused"),
        (&token, "account save bob pin=hush-refused"),
        (&token, "account list pin=hush-refused"),
    ] {
        let outcome = team.run(caller, line);
        assert!(!outcome.status.success(), "{outcome}");
    }
    let csv =
        "NAME,PIN,BALANCE\ncy,hush-row,1\ndi,hush-far-too-long-for-the-field,2\ned,x,hush-cell\n";
    team.project.write("rows.csv", csv);
    team.run(ADMIN, "import").exits(3);
    team.fails(ADMIN, "import max_rejects=0", "import.too_many_rejects");
    team.project.run(["import"]).exits(3);
    team.get(&token, "/account/").success();

    let stored = dump(&team.project, backend);
    assert!(stored.contains("plainly-named"), "the dump is not whole");
    let key =
        fs::read_to_string(team.project.home().join("secret.key")).expect("the key file is text");
    let log = team.server.terminate().stderr;
    assert!(!log.contains(key.trim()), "{log}");
    let signature = token.rsplit('.').next().expect("a token has parts");
    for secret in ["hush", "735773577", signature, ADMIN] {
        let hex: String = secret.bytes().map(|byte| format!("{byte:02x}")).collect();
        for (place, text) in [("database", &stored), ("log", &log)] {
            if let Some(at) = text.find(secret).or_else(|| text.find(&hex)) {
                let around = &text.as_bytes()[at.saturating_sub(150)..text.len().min(at + 60)];
                panic!("the {place} holds {secret}: {:?}", String::from_utf8_lossy(around));
            }
        }
    }
}

fn encrypted_fields_read_back_as_they_were_given(backend: Backend) {
    let project = project(backend, SPEC);
    let notes = r#"notes={"a":[1,"é"]}"#;
    project.run(["account", "save", "ann", "pin=null", "opened=2024-02-29", notes]).success();
    project.run(["account", "save", "ann", "notes.b=2", "frozen=true"]).success();
    project.run(["account", "save", "ann", "frozen=true"]).success().stderr_contains("unchanged");
    let csv = "NAME,PIN,BALANCE\nbob,007,-2147483648\ncy,,\n";
    check(&project, csv, "account 2 created");
    check(&project, csv, "account 2 unchanged");
    check(&project, csv.replace("cy,,", "cy,,0"), "account 1 updated, 1 unchanged");

    let names = ["name", "pin", "balance", "opened", "notes", "frozen"];
    let expected = json!([
        ["ann", "null", null, "2024-02-29", {"a": [1, "é"], "b": 2}, true],
        ["bob", "007", i32::MIN, null, null, false],
        ["cy", null, 0, null, null, false],
    ]);
    let values = |list: &Value| -> Value {
        let row = |row: &Value| names.iter().map(|name| row[name].clone()).collect::<Value>();
        list.as_array().expect("rows").iter().map(row).collect()
    };
    let team = Team::serving(project);
    assert_eq!(values(&team.json(ADMIN, "account list --order name")), expected);
    assert_eq!(values(&team.get(ADMIN, "/account/?ordering=name").json()["results"]), expected);
    assert_eq!(listed(&team.json(ADMIN, "account list pin.isnull=true"), &["name"]), "cy");
    team.get(ADMIN, "/account/?pin=007").has_status(400);
}

fn a_moved_or_damaged_value_is_refused(backend: Backend) {
    let project = project(backend, SPEC);
    for name in ["moved", "cut", "whole"] {
        project.run(["account", "save", name, "pin=1234", "balance=5"]).success();
    }
    project.sql(
        "UPDATE app_account SET balance = pin WHERE name = 'moved';
         UPDATE app_account SET pin = substr(pin, 1, length(pin) - 1) WHERE name = 'cut'",
    );
    for name in ["moved", "cut"] {
        assert_eq!(failed(project.run(["account", "get", name]), "secret.damaged").stdout, "");
    }
    project.run(["account", "get", "whole"]).success().stdout_contains("1234");
    // As the hint advises.
    project.run(["account", "remove", "cut", "--force"]).success();
    project.run(["account", "save", "cut", "pin=4321"]).success();
}

fn an_encrypted_field_can_be_added_to_a_table_with_rows(backend: Backend) {
    let spec = |more: &str| format!("data: {{safe: {{fields: {{name: string, {more}}}}}}}");
    let project = project(backend, &spec("pin: string"));
    project.run(["safe", "save", "a", "pin=1234"]).success();

    project.write_spec(spec("pin: string, code: {type: integer, default: 7, encrypted: true}"));
    project.run(["safe", "save", "b", "pin=5678"]).success();
    let list = project.run(["safe", "list", "--format", "json"]).success().json();
    assert_eq!(listed(&list, &["pin", "code"]), "1234 7, 5678 7");
}

#[test]
fn a_secret_value_is_masked_until_a_config_admin_asks() {
    let team = Team::new(Backend::Sqlite, SPEC);
    let (manager, auditor) = (team.user("cam", "config-admin"), team.user("cal", "config-auditor"));
    team.run(&manager, "config save key hush-first --secret").success();
    team.run(&manager, "config save key hush-second").success();
    team.prepare("host save far url=https://127.0.0.1 token=hush-host");
    for line in ["config list", "config get key", "host list", "host get far", "job list"] {
        let outcome = team.run(ADMIN, line).success();
        assert!(!outcome.stdout.contains("hush"), "{outcome}");
    }
    team.denies(&auditor, "config get key --reveal");
    assert_eq!(team.json(&manager, "config get key --reveal")["value"], "hush-second");
}
