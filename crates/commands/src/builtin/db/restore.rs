//! `db restore`: checks a backup, and then brings back all of it or one part.

use std::path::Path;

use gristmill_access::Keyring;
use gristmill_blobs::{ArchiveReader, Archives, Secret};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use gristmill_store::{
    Contents, EntryKind, JobResult, Piece, Pieces, RECOVERY_KEY, Restored, Summary,
};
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
    let (secrets, has_own_key) = secrets(session).await?;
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
            let one = async {
                let part =
                    feed(reader, |pieces| database.find_part(&contents, pieces, part)).await?;
                let restore = |pieces| database.restore_part(&part, pieces, overwrites, job);
                let restored = feed(archives.read(&name, &secrets).await?, restore).await?;
                Ok((part, restored))
            };
            let (part, Restored { rows, orphans }) =
                session.unless_cancelled(Box::pin(one)).await?;
            if orphans > 0 {
                let what = counted(orphans, "value or row was", "values or rows were");
                let why = "for want of a row that has gone, or been made anew, since the backup";
                session.output.warning(format!("{what} left out, {why}")).await;
            }
            for link in part.links() {
                session.output.info(format!("`--only {link}` puts back those links")).await;
            }
            rows
        }
        None => {
            check_may_replace(session, overwrites).await?;
            let keyring = Keyring::unproven(&session.settings, true)?
                .ok_or_else(|| Error::internal("no key was made"))?;
            if !has_own_key {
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

/// What may open a backup here, and whether the database's own recovery key is among it.
pub(super) async fn secrets(session: &Session) -> Result<(Vec<Secret>, bool)> {
    // The key that the database's secrets are under may be just what was lost.
    let own = match Keyring::unproven(&session.settings, false)? {
        Some(keyring) => stored_recovery_key(session.database().await?, &keyring).await.ok(),
        None => None,
    };
    let own = own.flatten().map(|(key, _)| Secret::Random(key));
    let (given, has_own) = (session.settings.backup_passphrase.clone(), own.is_some());
    Ok((given.map(Secret::Passphrase).into_iter().chain(own).collect(), has_own))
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
async fn feed<T, F: Future<Output = Result<T>>>(
    mut reader: ArchiveReader<'_>,
    take: impl FnOnce(Pieces) -> F,
) -> Result<T> {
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
