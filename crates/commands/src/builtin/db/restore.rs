//! `db restore`: checks a backup, and then brings back all of it or one part.

use std::path::Path;

use gristmill_access::Keyring;
use gristmill_blobs::{ArchiveReader, Archives, Secret};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use gristmill_store::{Contents, EntryKind, JobResult, Piece, Pieces, RECOVERY_KEY, Summary};
use serde_json::json;
use tokio::sync::mpsc;

use super::backup::{is_dated, stored_recovery_key};
use super::{NAME, ONLY, VERIFY};
use crate::options::Options;
use crate::output::counted;
use crate::session::denied;
use crate::{Report, Session};

pub(super) async fn run(session: &Session, options: &Options) -> Result<()> {
    let ((archives, name), database) = (find(session, options).await?, session.database().await?);
    // The key that the database's secrets are under may be just what was lost.
    let own_key = match Keyring::unproven(&session.settings, false)? {
        Some(keyring) => stored_recovery_key(database, &keyring).await.ok().flatten(),
        None => None,
    };
    let given = session.settings.backup_passphrase.clone().map(Secret::Passphrase);
    let secrets: Vec<Secret> =
        given.into_iter().chain(own_key.clone().map(|(key, _)| Secret::Random(key))).collect();
    let check = async {
        let mut reader = archives.read(&name, &secrets).await?;
        while reader.next_rows().await?.is_some() {}
        serde_json::from_slice::<Contents>(&reader.description).map_err(|error| {
            Error::new(
                Code::NewerFormat,
                format!("the backup's description cannot be read: {error}"),
                "upgrade Gristmill",
            )
        })
    };
    let contents = session.unless_cancelled(check).await?;
    if options.flag(VERIFY) {
        let report = Report::of_object(json!({"name": name}))
            .with_text(format!("{name} is whole, and the key opens it"));
        session.output.report(report).await;
        return Ok(());
    }

    let (mut reader, overwrites) = (archives.read(&name, &secrets).await?, options.flag("force"));
    let rows = match options.text(ONLY) {
        Some(part) => {
            session.keyring().await?;
            session.prepared().await?;
            let job = session.job().await?;
            session
                .unless_cancelled(feed(reader, |pieces| {
                    database.restore_part(&contents, pieces, part, overwrites, job)
                }))
                .await?
        }
        None => {
            check_may_replace(session, overwrites).await?;
            let keyring = Keyring::unproven(&session.settings, true)?
                .ok_or_else(|| Error::internal("no key was made"))?;
            if own_key.is_none() {
                database.remove_entries(EntryKind::Key, Some(RECOVERY_KEY)).await?;
            }
            let summary = Summary {
                user: session.caller.name.clone(),
                changes: vec![format!("restore the backup {name}")],
                backup: None,
            };
            let all = async {
                reader.restore_blobs(session.blobs()?, &session.settings.home).await?;
                feed(reader, |pieces| database.restore(&contents, pieces, &keyring, summary)).await
            };
            let rows = session.unless_cancelled(Box::pin(all)).await?;
            // Only now, since the jobs have been replaced too.
            session.job().await?;
            rows
        }
    };
    let value = json!({"name": name, "rows": rows});
    session.conclude(JobResult { exit_status: 0, value: value.clone() });
    session
        .output
        .report(
            Report::of_object(value)
                .with_text(format!("restored {} from {name}", counted(rows, "row", "rows"))),
        )
        .await;
    Ok(())
}

async fn find(session: &Session, options: &Options) -> Result<(Archives, String)> {
    let wanted = options.text(NAME);
    if let Some(file) = wanted
        .filter(|_| !session.origin.is_remote())
        .and_then(|path| Archives::of_file(Path::new(path)))
    {
        return Ok(file);
    }
    let archives = super::archives(session, options)?;
    let is_meant = |name: &String| wanted.map_or(is_dated(name), |wanted| wanted == name);
    match archives.list().await?.into_iter().map(|archive| archive.name).rfind(is_meant) {
        Some(name) => Ok((archives, name)),
        None => {
            let which = wanted.map_or(String::new(), |name| format!(" `{}`", excerpt(name)));
            let cause = format!("there is no backup{which} in {}", archives.describe());
            Err(Error::new(
                Code::BackupNotFound,
                cause,
                "`gristmill db snapshots` lists them, and `--from` names another place",
            ))
        }
    }
}

async fn check_may_replace(session: &Session, overwrites: bool) -> Result<()> {
    let database = session.database().await?;
    if session.origin.is_remote() {
        let hint = "stop the services, and run it where the database can be reached; `--only` works from here".to_owned();
        return Err(Error {
            hint,
            ..denied("a whole restore replaces the users and keys that this server works with")
        });
    }
    if let Some(process) = database.processes().await?.first() {
        let cause = format!("{} is serving this database, so nothing was restored", process.name);
        return Err(Error::new(
            Code::DatabaseInUse,
            cause,
            "stop every service first; one that was killed counts until its lease lapses",
        ));
    }
    if !overwrites && database.holds_data().await? {
        let cause = "the database holds data, which a restore would replace for good";
        return Err(Error::new(
            Code::NotConfirmed,
            cause,
            "make a backup of it, and add `--force`; or restore into a new database",
        ));
    }
    Ok(())
}

/// Reads the rows for `take`. If the archive fails, that is the error.
async fn feed<F: Future<Output = Result<u64>>>(
    mut reader: ArchiveReader<'_>,
    take: impl FnOnce(Pieces) -> F,
) -> Result<u64> {
    let (sender, pieces) = mpsc::channel(2);
    let read = async move {
        loop {
            let piece = reader.next_rows().await?.map(|(table, rows)| Piece { table, rows });
            let is_last = piece.is_none();
            if sender.send(piece).await.is_err() || is_last {
                return Ok(());
            }
        }
    };
    let (read, taken): (Result<()>, _) = tokio::join!(read, Box::pin(take(pieces)));
    read.and(taken)
}
