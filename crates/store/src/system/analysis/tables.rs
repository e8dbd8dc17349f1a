//! Their layout, in format 1. Times are in microseconds since 1970.

use crate::schema::ColumnType::{self, Binary, Boolean};
use crate::schema::{Index, IndexKind, Table};
use crate::system::tables::{ID, NAME, NUMBER, TEXT, WORD, table};

const PATH: ColumnType = ColumnType::Text { max_length: Some(700) };
/// A name with a prefix.
const LONG_NAME: ColumnType = ColumnType::Text { max_length: Some(320) };

fn unique(columns: &[&str], table: Table) -> Table {
    Table { indexes: vec![Index::new(IndexKind::Unique, columns)], ..table }
}

pub fn all() -> Vec<Table> {
    [files(), versions(), runs()].concat()
}

fn files() -> Vec<Table> {
    let project = [
        ("name", LONG_NAME),
        ("description", TEXT),
        ("labels", TEXT),
        ("creator", NAME),
        ("created", NUMBER),
    ];
    let member = [("scope", WORD), ("object", ID), ("member", LONG_NAME), ("level", NUMBER)];
    let file = [
        ("id", WORD),
        ("project", ID),
        ("folder", PATH),
        ("name", NAME),
        ("hash", WORD),
        ("size", NUMBER),
        ("state", WORD),
        ("is_damaged", Boolean),
        ("labels", TEXT),
        ("readme?", TEXT),
        ("creator", NAME),
        ("job?", ID),
        ("created", NUMBER),
        ("modified", NUMBER),
    ];
    let part = [("file", WORD), ("place", NUMBER), ("hash", WORD), ("size", NUMBER)];
    vec![
        unique(&["name"], table("gristmill_project", &[], &project, &[])),
        table("gristmill_member", &["scope", "object", "member"], &member, &[&["member"]]),
        table("gristmill_folder", &["project", "path"], &[("project", ID), ("path", PATH)], &[]),
        table(
            "gristmill_file",
            &["id", "project"],
            &file,
            &[&["project", "folder"], &["name"], &["hash"]],
        ),
        table("gristmill_part", &["file", "place"], &part, &[]),
        table("gristmill_packed", &["hash"], &[("hash", WORD), ("names", TEXT)], &[]),
    ]
}

fn versions() -> Vec<Table> {
    let series = [("kind", WORD), ("name", NAME), ("default_version?", WORD)];
    let version = [
        ("series", ID),
        ("version", WORD),
        ("state", WORD),
        ("definition", TEXT),
        ("author", NAME),
        ("created", NUMBER),
    ];
    vec![
        unique(&["kind", "name"], table("gristmill_series", &[], &series, &[])),
        table("gristmill_version", &["series", "version"], &version, &[]),
    ]
}

fn runs() -> Vec<Table> {
    let run = [
        ("job", ID),
        ("parent?", ID),
        ("kind", WORD),
        ("name", NAME),
        ("version", NAME),
        ("project", ID),
        ("folder", PATH),
        ("inputs", TEXT),
        ("basis?", TEXT),
        ("plan?", Binary),
        ("outputs?", TEXT),
        ("recipe?", WORD),
        ("environment?", TEXT),
        ("reused_from?", ID),
        ("reason?", TEXT),
        ("cpu_ms?", NUMBER),
        ("peak_bytes?", NUMBER),
        ("kept?", WORD),
    ];
    let stage = [
        ("run", ID),
        ("path", PATH),
        ("place", NUMBER),
        ("job?", ID),
        ("verdict", WORD),
        ("reason", TEXT),
        ("recipe?", WORD),
    ];
    vec![
        table("gristmill_run", &["job"], &run, &[&["recipe"], &["name", "job"]]),
        table("gristmill_stage", &["run", "path"], &stage, &[]),
        table(
            "gristmill_computing",
            &["recipe"],
            &[("recipe", WORD), ("owner", ID), ("project", ID)],
            &[],
        ),
    ]
}
