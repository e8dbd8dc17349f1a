//! What the tests of migrations and backups share.

use gristmill_tests::{Backend, Project};
use serde_json::Value;

pub use crate::conformance::support::{fails_with, json_of, migrated, run};
use crate::sources::support::lines;

/// Every column, index and foreign key of the module `app`, and the name of every table, as the database has them.
#[track_caller]
pub fn catalog(project: &Project, backend: Backend) -> Vec<String> {
    let sql = match backend {
        Backend::Sqlite => {
            "SELECT m.name, c.name, c.type, c.\"notnull\", c.dflt_value FROM sqlite_schema m, pragma_table_info(m.name) c WHERE m.name LIKE 'app%'
             UNION ALL SELECT m.name, k.\"from\", k.\"table\", k.on_delete, '' FROM sqlite_schema m, pragma_foreign_key_list(m.name) k WHERE m.type = 'table'
             UNION ALL SELECT m.name, m.tbl_name, i.\"unique\", c.seqno, c.name FROM sqlite_schema m, pragma_index_list(m.tbl_name) i, pragma_index_info(m.name) c
               WHERE m.type = 'index' AND i.name = m.name AND m.name LIKE 'app%'
             UNION ALL SELECT name, '', '', '', '' FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        }
        Backend::Postgres => {
            "SELECT concat_ws(' ', table_name, column_name, data_type, character_maximum_length, numeric_precision, numeric_scale, is_nullable,
               column_default, is_identity, collation_name) FROM information_schema.columns WHERE table_name LIKE 'app%'
             UNION ALL SELECT indexdef FROM pg_indexes WHERE tablename LIKE 'app%'
             UNION ALL SELECT conname || ' ' || pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid::regclass::text LIKE 'app%'
             UNION ALL SELECT relname::text FROM pg_class WHERE relnamespace = 'public'::regnamespace"
        }
        Backend::Mariadb => {
            "SELECT concat_ws(' ', table_name, column_name, column_type, is_nullable, column_default, extra, collation_name)
               FROM information_schema.columns WHERE table_schema = database() AND table_name LIKE 'app%'
             UNION ALL SELECT concat_ws(' ', table_name, index_name, non_unique, seq_in_index, column_name, sub_part)
               FROM information_schema.statistics WHERE table_schema = database() AND table_name LIKE 'app%'
             UNION ALL SELECT concat_ws(' ', constraint_name, table_name, referenced_table_name, delete_rule)
               FROM information_schema.referential_constraints WHERE constraint_schema = database()
             UNION ALL SELECT table_name FROM information_schema.tables WHERE table_schema = database()"
        }
    };
    let mut lines: Vec<String> = project.sql(sql).iter().map(|row| row.join(" ")).collect();
    lines.sort();
    lines
}

/// Fails unless the tables are those that its spec would make in a new database, and nothing is left to do.
#[track_caller]
pub fn assert_as_if_fresh(project: &Project, backend: Backend) {
    let spec = project.read("spec/main.yml");
    let (own, fresh) = (catalog(project, backend), catalog(&migrated(backend, &spec), backend));
    let only = |left: &[String], right: &[String]| {
        left.iter().filter(|line| !right.contains(line)).cloned().collect::<Vec<_>>()
    };
    assert_eq!(
        (only(&own, &fresh), only(&fresh, &own)),
        (vec![], vec![]),
        "migrated, and fresh, for:\n{spec}"
    );
    let plan = run(project, "migrate --plan --format json").success();
    assert!(plan.json() == Value::Array(Vec::new()) && !plan.stderr.contains("drift"), "{plan}");
}

/// Each row's values, joined by spaces.
#[track_caller]
pub fn rows(project: &Project, data: &str, fields: &str) -> Vec<String> {
    lines(&json_of(project, &format!("{data} list --order id --fields {fields}")))
}

/// Runs each line, which must succeed.
#[track_caller]
pub fn run_all(project: &Project, commands: &str) {
    commands
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .for_each(|line| drop(run(project, line).success()));
}
