//! Backups: what they hold, where they go, and what they refuse.

use std::sync::atomic::{AtomicBool, Ordering};

use gristmill_tests::{Backend, Project, S3, eventually, on_every_backend};
use serde_json::json;

use super::support::{fails_with, json_of, migrated, rows, run, run_all};
use crate::access::support::{ADMIN, Team, listed, text};

on_every_backend!(
    it_restores_after_the_key_was_rotated_and_the_home_folder_lost,
    it_is_of_one_moment_while_writes_go_on
);

const SPEC: &str = "data: {book: {fields: {name: string, note: {type: text?, encrypted: true}}}}";
const PASSPHRASE: (&str, &str) = ("GRISTMILL_BACKUP_PASSPHRASE", "correct horse battery");
const EVERY_TYPE: &str = "data:
  tag: {fields: {name: string}}
  thing:
    fields: {name: string, text: text?, whole: integer?, big: big_integer?, real: float?, exact: decimal?, flag: boolean?, day: date?,
      moment: datetime?, clock: time?, span: duration?, link: url?, mail: email?, code: uuid?, any: json?, items: list?, bytes: binary?,
      secret: {type: string?, encrypted: true}, next: {type: relation?, relation: thing}, tags: {type: relations, relation: tag}}
  tool: {extend: thing, fields: {size: integer}}";

fn path(project: &Project, place: &str) -> String {
    project.path(place).display().to_string()
}

#[test]
fn a_project_moves_through_all_three_databases_unchanged() {
    let first = migrated(Backend::Sqlite, EVERY_TYPE);
    let values = [
        "text=é 🜂\\ '\"\n ",
        "whole=-2147483648",
        "big=9007199254740993",
        "real=0.1",
        "exact=-12345678901234567.0123456789",
        "flag=false",
        "day=0001-01-01",
        "moment=9999-12-31T23:59:59.999999Z",
        "clock=00:00:00.000001",
        "span=-P3DT0.5S",
        "link=https://example.org/?a=1",
        "mail=a@example.org",
        "code=67e55044-10b1-426f-9247-bb680e5fe0c8",
        r#"any={"b": [12345678901234567890.12, null]}"#,
        "items=[]",
        "bytes=AP8A",
        "secret=hunter2",
        "next=empty",
        "tags=a,b",
        "size=3",
    ];
    run_all(
        &first,
        "tag save a\n tag save b\n thing save empty\n config save key hunter2 --secret\n state save cursor 7\n user save ann --groups db-admin",
    );
    first.run([&["tool", "save", "full"], &values[..]].concat()).success();
    run_all(
        &first,
        "version --schedule 1D --schedule-name daily\n data save names thing:fields=name",
    );
    let token = text(&json_of(&first, "token create ann")["token"]);
    let all = format!(
        "id,created,updated,name,{}",
        values.map(|value| value.split('=').next().unwrap_or_default()).join(",")
    );
    let export = |project: &Project| {
        let lines = [
            &format!("tool list --fields {all}"),
            "thing list",
            "user list",
            "state get cursor",
            "data rows names",
            "schedule get daily",
            "job get 3",
        ];
        lines.map(|line| run(project, &format!("{line} --format json")).success().stdout)
    };

    let mut from = first;
    for (round, backend) in
        [Backend::Postgres, Backend::Mariadb, Backend::Sqlite].into_iter().enumerate()
    {
        let (key, expected) = (text(&json_of(&from, "db key")["key"]), export(&from));
        run_all(&from, "db backup --to .saved");
        // It has no specs of its own, and another secret key.
        let to = Project::new(backend).with_env(PASSPHRASE.0, key);
        run_all(&to, &format!("db restore --from {}", path(&from, ".saved")));
        assert_eq!(export(&to), expected, "{backend:?}");
        assert_eq!(
            json_of(&to, &format!("thing save new{round} secret=s tags=a"))["id"],
            3 + round
        );
        run_all(&to, "secret rotate\n schedule run daily");
        from = to.with_env(PASSPHRASE.0, "");
        if backend == Backend::Sqlite {
            assert_eq!(
                Team::serving(from).json(&token, "db history").as_array().map(Vec::len),
                Some(4)
            );
            return;
        }
    }
}

fn it_restores_after_the_key_was_rotated_and_the_home_folder_lost(backend: Backend) {
    let project = migrated(backend, SPEC).with_env(PASSPHRASE.0, PASSPHRASE.1);
    run_all(
        &project,
        "book save Emma note=hunter2\n db backup --to .saved\n secret rotate\n book save Emma note=other",
    );
    fails_with(run(&project, "db restore --from .saved"), 2, "command.not_confirmed");
    run_all(&project, "db restore --from .saved --force");
    assert_eq!(rows(&project, "book", "note"), ["hunter2"]);

    std::fs::remove_dir_all(project.home()).expect("the home folder is removed");
    std::fs::remove_dir_all(project.path("spec"))
        .and_then(|()| std::fs::remove_file(project.path("gristmill.yml")))
        .expect("the specs are removed");
    run_all(&project, "db restore --from .saved --force");
    assert_eq!(rows(&project, "book", "name,note"), ["Emma hunter2"]);
}

fn it_is_of_one_moment_while_writes_go_on(backend: Backend) {
    let project = migrated(
        backend,
        "data: {one: {fields: {count: integer}}, other: {fields: {count: integer}}}",
    );
    project.sql("INSERT INTO app_one (count) VALUES (0); INSERT INTO app_other (count) VALUES (0)");
    let (step, is_over) = (
        "BEGIN; UPDATE app_one SET count = count + 1; UPDATE app_other SET count = count + 1; COMMIT;",
        AtomicBool::new(false),
    );
    let names = std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..500)
                .take_while(|_| !is_over.load(Ordering::Relaxed))
                .for_each(|_| drop(project.try_sql(&step.repeat(100))))
        });
        eventually("the writes to begin", || project.sql("SELECT count FROM app_one") != [["0"]]);
        let outcomes = [(); 3].map(|()| run(&project, "db backup --format json"));
        is_over.store(true, Ordering::Relaxed);
        outcomes.map(|outcome| text(&outcome.success().json()["name"]))
    });
    for name in names {
        run_all(&project, &format!("db restore {name} --force"));
        assert_eq!(project.sql("SELECT count(*) FROM app_one a JOIN app_other b ON a.count = b.count AND a.count > 0"), [["1"]]);
    }
}

#[test]
fn a_damaged_backup_or_a_wrong_key_is_refused_before_anything_changes() {
    let project = migrated(Backend::Sqlite, SPEC);
    run_all(&project, "book save Emma note=hunter2");
    let name = text(
        &run(&project, "db backup --to .saved --format json")
            .success()
            .stderr_contains("`gristmill db key`")
            .json()["name"],
    );
    let whole = std::fs::read(project.path(format!(".saved/{name}.backup"))).expect("the backup");
    assert!(
        ["Emma", "hunter2", "app_book"]
            .iter()
            .all(|word| !whole.windows(word.len()).any(|bytes| bytes == word.as_bytes()))
    );
    run_all(&project, "book save Kim\n db restore --from .saved --verify");

    let flipped = |at: usize| [&whole[..at], &[whole[at] ^ 1], &whole[at + 1..]].concat();
    let mut damaged =
        [0, 16, 20, 30, 45, 62, 70, whole.len() / 2, whole.len() - 1].map(flipped).to_vec();
    damaged.extend(
        [0, 10, whole.len() / 2, whole.len() - 30, whole.len() - 1]
            .map(|length| whole[..length].to_vec()),
    );
    damaged.push([&whole[..], b"x"].concat());
    for bytes in damaged {
        project.write(".bad.backup", bytes);
        fails_with(run(&project, "db restore .bad.backup --force"), 1, "backup.damaged");
    }
    fails_with(run(&project, "db restore yesterday --force"), 1, "backup.not_found");
    assert_eq!(rows(&project, "book", "name"), ["Emma", "Kim"]);

    let elsewhere = Project::new(Backend::Sqlite).with_env(PASSPHRASE.0, PASSPHRASE.1);
    fails_with(
        run(&elsewhere, &format!("db restore --from {}", path(&project, ".saved"))),
        1,
        "backup.wrong_key",
    )
    .stderr_contains("recovery key");
    assert!(!elsewhere.tables().contains(&"app_book".to_owned()));
}

#[test]
fn a_server_makes_them_on_a_schedule_in_s3_and_is_not_restored_under() {
    let s3 = S3::start();
    let project =
        S3::keys().into_iter().fold(migrated(Backend::Sqlite, SPEC), |project, (name, value)| {
            project.with_env(name, value)
        });
    let team = Team::serving(
        project.with_env("GRISTMILL_BACKUP_URL", s3.url("safe")).with_env("no_proxy", "127.0.0.1"),
    );
    let keeper = team.user("kim", "db-admin");
    team.prepare("book save Emma note=first");
    team.json(&keeper, "db backup --schedule 1D --schedule-name nightly");
    team.json(&keeper, "schedule run nightly");
    eventually("the scheduled backup", || s3.objects().len() == 1);
    team.prepare("db backup\n db backup\n book save Emma note=second");
    let names = listed(&team.json(&keeper, "db snapshots"), &["name"]);
    assert_eq!(team.json(&keeper, "db clean --keep 2 --force"), json!({"removed": 1}));
    assert!(
        names.starts_with(&listed(&team.json(&keeper, "db snapshots"), &["name"]))
            && s3.objects().len() == 2
    );

    team.denies(&keeper, "db backup --to /tmp");
    team.denies(ADMIN, "db restore --force");
    fails_with(run(&team.project, "db restore --force"), 1, "backup.database_in_use");
    team.json(&keeper, "db restore --only book.note --force");
    assert_eq!(rows(&team.project, "book", "note"), ["first"]);
}
