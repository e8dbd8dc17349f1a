//! The layout of Gristmill's own tables, in format 1.

use gristmill_query::Dialect;

use super::{CHANGE_TABLE, COMMIT_TABLE, EVENT_TABLE, FORMAT_TABLE, MODEL_TABLE};
use crate::schema::ColumnType::{self, Binary, Boolean, DateTime};
use crate::schema::{Column, Index, IndexKind, Table};

pub(super) const WORD: ColumnType = ColumnType::Text { max_length: Some(64) };
pub(super) const NAME: ColumnType = ColumnType::Text { max_length: Some(256) };
pub(super) const TEXT: ColumnType = ColumnType::TEXT;
pub(super) const ID: ColumnType = ColumnType::ID;
pub(super) const NUMBER: ColumnType = ColumnType::Integer { bits: 64 };
const JOB_TABLE: &str = "gristmill_job";

/// A name that ends in `?` may be null. With no `key`, the table gets a generated `id`.
pub(super) fn table(
    name: &str,
    key: &[&str],
    columns: &[(&str, ColumnType)],
    indexes: &[&[&str]],
) -> Table {
    let column = |&(name, column_type): &(&str, ColumnType)| match name.strip_suffix('?') {
        Some(name) => Column::new(name, column_type).nullable(),
        None => Column::new(name, column_type),
    };
    Table {
        name: name.to_owned(),
        columns: key
            .is_empty()
            .then(Column::generated_id)
            .into_iter()
            .chain(columns.iter().map(column))
            .collect(),
        primary_key: if key.is_empty() { &["id"] } else { key }
            .iter()
            .map(|&name| name.to_owned())
            .collect(),
        indexes: indexes.iter().map(|columns| Index::new(IndexKind::Plain, columns)).collect(),
        ..Table::default()
    }
}

pub(super) fn format() -> Table {
    table(FORMAT_TABLE, &[], &[("version", ID)], &[])
}

/// What must commit with rows.
pub(crate) fn beside_rows() -> Vec<Table> {
    vec![
        table(
            MODEL_TABLE,
            &[],
            &[
                ("state", WORD),
                ("model", TEXT),
                ("summary", TEXT),
                ("job", ID),
                ("recorded", DateTime),
                ("work?", TEXT),
                ("done", NUMBER),
            ],
            &[],
        ),
        table(
            COMMIT_TABLE,
            &[],
            &[("job", ID), ("recorded", DateTime), ("result?", TEXT)],
            &[&["job"]],
        ),
        entries(),
        events(CHANGE_TABLE),
    ]
}

fn events(name: &str) -> Table {
    let columns = [
        ("trigger_name", NAME),
        ("job", ID),
        ("recorded", NUMBER),
        ("batch?", WORD),
        ("body", TEXT),
    ];
    table(name, &[], &columns, &[&["trigger_name"]])
}

fn entries() -> Table {
    table(
        "gristmill_entry",
        &["kind", "name"],
        &[("kind", WORD), ("name", NAME), ("sealed", Binary), ("updated", DateTime)],
        &[],
    )
}

/// What must not wait for an import.
pub(super) fn ledger() -> Vec<Table> {
    [identity(), jobs(), cluster(), automation(), super::analysis::tables::all(), vec![entries()]]
        .concat()
}

/// Less what only says which processes run now.
pub(crate) fn lasting_ledger() -> Vec<Table> {
    ledger()
        .into_iter()
        .filter(|table| !["gristmill_process", "gristmill_leader"].contains(&table.name.as_str()))
        .collect()
}

fn identity() -> Vec<Table> {
    let user = [
        ("name", NAME),
        ("email", NAME),
        ("first_name", NAME),
        ("last_name", NAME),
        ("is_active", Boolean),
        ("group_names", TEXT),
        ("created", DateTime),
    ];
    let token = [
        ("id", WORD),
        ("user_name", NAME),
        ("label", NAME),
        ("digest", WORD),
        ("roles?", TEXT),
        ("issued", DateTime),
        ("expires", DateTime),
        ("revoked?", DateTime),
    ];
    vec![
        table("gristmill_user", &["name"], &user, &[]),
        table(
            "gristmill_group",
            &["name"],
            &[("name", NAME), ("description", NAME), ("parent?", NAME)],
            &[],
        ),
        table("gristmill_token", &["id"], &token, &[&["user_name"]]),
    ]
}

fn jobs() -> Vec<Table> {
    let job = [
        ("command", TEXT),
        ("options", TEXT),
        ("user_name", NAME),
        ("origin", WORD),
        ("request_id?", WORD),
        ("trace?", WORD),
        ("retry_key?", WORD),
        ("fingerprint?", WORD),
        ("created", DateTime),
        ("parent?", ID),
        ("schedule?", NAME),
        ("due?", NUMBER),
        ("worker_type?", NAME),
        ("priority", NUMBER),
        ("retries", NUMBER),
        ("retry_wait", NUMBER),
        ("payload?", Binary),
        ("release_id?", ID),
        ("notices?", TEXT),
        ("follow_up?", Boolean),
        ("cancel_requested", Boolean),
        ("state", WORD),
        ("deadline?", NUMBER),
        ("attempt", NUMBER),
        ("holder?", NAME),
        ("failures", NUMBER),
        ("interruptions", NUMBER),
        ("messages", NUMBER),
        ("started?", DateTime),
        ("finished?", DateTime),
        ("exit_status?", ColumnType::Integer { bits: 32 }),
        ("result?", TEXT),
        ("error_code?", WORD),
        ("error?", TEXT),
        ("error_hint?", TEXT),
        ("error_field?", TEXT),
    ];
    let message = [("job", ID), ("sequence", ID), ("body", Binary)];
    let dependency = [("job", ID), ("needs", ID), ("must_succeed", Boolean)];
    let lock =
        [("name", NAME), ("job", ID), ("attempt", NUMBER), ("once", Boolean), ("done_by?", ID)];
    vec![
        table(JOB_TABLE, &[], &job, &[&["state", "worker_type", "priority", "id"], &["user_name"]]),
        table("gristmill_message", &["job", "sequence"], &message, &[]),
        table("gristmill_dependency", &["job", "needs"], &dependency, &[&["needs"]]),
        table("gristmill_parcel", &["job", "hash"], &[("job", ID), ("hash", WORD)], &[]),
        table("gristmill_lock", &["name"], &lock, &[]),
    ]
}

fn cluster() -> Vec<Table> {
    let schedule = [
        ("name", NAME),
        ("module?", NAME),
        ("rules", TEXT),
        ("job", TEXT),
        ("payload?", Binary),
        ("paused", Boolean),
        ("next_due?", NUMBER),
        ("last_job?", ID),
        ("version", NUMBER),
    ];
    let firing = [
        ("schedule", NAME),
        ("due", NUMBER),
        ("last_due", NUMBER),
        ("times", NUMBER),
        ("job?", ID),
        ("skipped?", TEXT),
    ];
    let process = [("name", NAME), ("details", TEXT), ("deadline", NUMBER)];
    let leader = [("seat", NUMBER), ("holder", NAME), ("term", NUMBER), ("deadline", NUMBER)];
    let release = [("digest", WORD), ("modules", TEXT), ("installed?", NUMBER)];
    vec![
        table("gristmill_schedule", &["name"], &schedule, &[&["next_due"]]),
        table("gristmill_firing", &["schedule", "due"], &firing, &[]),
        table("gristmill_process", &["name"], &process, &[]),
        table("gristmill_leader", &["seat"], &leader, &[]),
        Table {
            indexes: vec![Index::new(IndexKind::Unique, &["digest"])],
            ..table("gristmill_release", &[], &release, &[])
        },
    ]
}

fn automation() -> Vec<Table> {
    let post = [
        ("channel", NAME),
        ("place", NUMBER),
        ("job", ID),
        ("sender", NAME),
        ("sent", DateTime),
        ("body", Binary),
    ];
    let position = [("channel", NAME), ("listener", WORD), ("place", NUMBER)];
    vec![
        events(EVENT_TABLE),
        table("gristmill_post", &["channel", "place"], &post, &[&["job"]]),
        table("gristmill_position", &["channel", "listener"], &position, &[]),
        table("gristmill_duty", &["name"], &[("name", NAME), ("job?", ID)], &[]),
    ]
}

/// Indexes that concern few jobs, and that the others need not pay for.
pub(super) fn sparse_indexes(dialect: Dialect, table: &Table) -> Vec<String> {
    let create = |(kind, name, columns, only)| {
        let only = if dialect == Dialect::MySql { String::new() } else { format!(" WHERE {only}") };
        format!("CREATE {kind} {JOB_TABLE}__{name} ON {JOB_TABLE} ({columns}){only}")
    };
    let indexes = [
        ("UNIQUE INDEX", "retry_key", "retry_key", "retry_key IS NOT NULL"),
        ("INDEX", "parent", "parent", "parent IS NOT NULL"),
        ("INDEX", "follow_up", "follow_up, finished", "follow_up IS NOT NULL"),
        ("INDEX", "waiting", "state, deadline", "state = 'waiting'"),
    ];
    indexes.into_iter().filter(|_| table.name == JOB_TABLE).map(create).collect()
}
