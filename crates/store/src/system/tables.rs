//! The layout of Gristmill's own tables, in format 1.

use super::{COMMIT_TABLE, FORMAT_TABLE, MODEL_TABLE};
use crate::schema::ColumnType::{self, Binary, Boolean, DateTime};
use crate::schema::{Column, Index, IndexKind, Table};

const WORD: ColumnType = ColumnType::Text { max_length: Some(64) };
const NAME: ColumnType = ColumnType::Text { max_length: Some(256) };
const TEXT: ColumnType = ColumnType::TEXT;
const ID: ColumnType = ColumnType::ID;

/// A name that ends in `?` may be null. With no `key`, the table gets a generated `id`.
fn table(
    name: &str,
    key: &[&str],
    columns: &[(&str, ColumnType)],
    indexes: &[(IndexKind, &str)],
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
        indexes: indexes.iter().map(|&(kind, column)| Index::new(kind, &[column])).collect(),
        ..Table::default()
    }
}

pub(super) fn format() -> Table {
    table(FORMAT_TABLE, &[], &[("version", ID)], &[])
}

/// What must commit with rows.
pub(super) fn beside_rows() -> Vec<Table> {
    vec![
        table(
            MODEL_TABLE,
            &[],
            &[("state", WORD), ("model", TEXT), ("job", ID), ("recorded", DateTime)],
            &[],
        ),
        table(
            COMMIT_TABLE,
            &[],
            &[("job", ID), ("recorded", DateTime), ("result?", TEXT)],
            &[(IndexKind::Plain, "job")],
        ),
        entries(),
    ]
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
    let job = [
        ("command", TEXT),
        ("options", TEXT),
        ("user_name", NAME),
        ("origin", WORD),
        ("request_id?", WORD),
        ("retry_key?", WORD),
        ("fingerprint?", WORD),
        ("cancel_requested", Boolean),
        ("state", WORD),
        ("started", DateTime),
        ("lease_until?", DateTime),
        ("finished?", DateTime),
        ("exit_status?", ColumnType::Integer { bits: 32 }),
        ("result?", TEXT),
        ("error_code?", WORD),
        ("error?", TEXT),
        ("error_hint?", TEXT),
        ("error_field?", TEXT),
    ];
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
    let job_indexes = [
        (IndexKind::Plain, "state"),
        (IndexKind::Plain, "user_name"),
        (IndexKind::Unique, "retry_key"),
    ];
    vec![
        table("gristmill_job", &[], &job, &job_indexes),
        table(
            "gristmill_message",
            &["job", "sequence"],
            &[("job", ID), ("sequence", ID), ("body", Binary)],
            &[],
        ),
        table("gristmill_user", &["name"], &user, &[]),
        table("gristmill_group", &["name"], &[("name", NAME), ("description", NAME)], &[]),
        table("gristmill_token", &["id"], &token, &[(IndexKind::Plain, "user_name")]),
        entries(),
    ]
}
