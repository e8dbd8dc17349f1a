//! Loads of more than one batch.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{check, generated, project, rejects, rows};

on_every_backend!(a_large_load_takes_few_statements_and_leaves_its_keys_in_force);

const SPEC: &str = "
data:
  site: {fields: {name: string}}
  reading:
    key: n
    fields: {site: relation, n: integer, level: integer}
    meta: {scope: site}
import:
  readings:
    source: csv_file
    file: rows.csv
    data:
      site: {map: {name: SITE}}
      reading: {map: {n: N, level: LEVEL}, relations: {site: {column: SITE}}}
";

fn a_large_load_takes_few_statements_and_leaves_its_keys_in_force(backend: Backend) {
    const ROWS: usize = 20_000;
    // The home folder, where temporary files go, does not exist yet either.
    let project = match backend {
        Backend::Sqlite => project(backend, SPEC),
        _ => project(backend, SPEC).with_env("GRISTMILL_HOME", "new/home"),
    };
    project.run(["migrate"]).success();
    let project = project.with_env("GRISTMILL_LOG", "debug");
    let constraints = || {
        let sql = "SELECT conname, convalidated, pg_get_constraintdef(oid) FROM pg_constraint
            WHERE conrelid = 'app_reading'::regclass";
        (backend == Backend::Postgres).then(|| rows(&project, sql))
    };
    let before = constraints();

    for (level, sites, readings) in [(1, "created", "created"), (2, "unchanged", "updated")] {
        let csv = generated("SITE,N,LEVEL", ROWS, |at| match at {
            18_000 => "s0,18000,high".to_owned(),
            _ => format!("s{},{at},{level}", at % 2000),
        });
        let expected =
            format!("site 2000 {sites}, 18000 repeated; reading 19999 {readings}, 1 rejected");

        let log = check(&project, csv, &expected).stderr;

        let statements = log.lines().filter(|line| line.contains(" DEBUG ")).count();
        assert!((5..ROWS / 50).contains(&statements), "{statements} statements");
        assert_eq!(rejects(&project), ["18002 reading.level=high"]);
        let sql = format!(
            "SELECT count(*) FROM app_reading JOIN app_site s ON s.id = site_id
             WHERE name = 's' || (n % 2000) AND level = {level}"
        );
        assert_eq!(rows(&project, &sql), ["19999"]);
    }

    assert_eq!(constraints(), before);
    for (sql, refusal) in [
        ("UPDATE app_reading SET site_id = -1 WHERE n = 0", ["foreign key"; 2]),
        ("DELETE FROM app_site WHERE name = 's1'", ["foreign key"; 2]),
        ("UPDATE app_reading SET n = 0 WHERE n = 2000", ["unique", "duplicate"]),
    ] {
        let message = project.try_sql(sql).expect_err(sql).to_lowercase();
        assert!(refusal.iter().any(|word| message.contains(word)), "{message}");
    }
    project.run(["reading", "save", "-1", "--site", "s0", "level=0"]).success();
}
