//! `db`: backups, and restoring them.

mod backup;
mod restore;

use gristmill_blobs::{Archive, Archives};
use gristmill_proto::{Code, Error, Result};
use gristmill_store::JobResult;
use serde_json::json;

pub(crate) use self::backup::{Backup, Occasion};
use super::group;
use crate::options::Options;
use crate::session::denied;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};
use crate::{Event, Node, Session};

const PLACE: &str = "backup_place";
const NAME: &str = "snapshot_name";
const KEEP: &str = "keep_num";
const ALL: &str = "all";
const VERIFY: &str = "verify";
const NO_FILES: &str = "no_files";
const ONLY: &str = "only";
const LEFT_ALONE: [Code; 3] = [Code::BackupDamaged, Code::BackupWrongKey, Code::NewerFormat];

pub(super) fn describe() -> Vec<Command> {
    let command = |word, summary: &str, effect, handler| {
        Command::new(&["db", word], summary, Permission::roles(&["db-admin"]), effect, handler)
    };
    let place = |flag| {
        Parameter::flag(
            PLACE,
            flag,
            Shape::One,
            "PLACE",
            "A folder or s3:// address [default: the setting `backup_url`]",
        )
    };
    let restore = Command {
        details: "It checks the whole backup first. It replaces everything, users and jobs too, so no service may be running. \
                  If it is cut short, the database is as it was, or the next command finishes it."
            .to_owned(),
        ..command("restore", "Bring back what a backup holds", Effect::ChangesUnless(VERIFY), handler!(restore::run))
    };
    let key = Command {
        permission: Permission::roles(&[]),
        shows_secret_once: true,
        ..command(
            "key",
            "Show the recovery key, which opens the backups that have no passphrase",
            Effect::Changes,
            handler!(show_key),
        )
    };
    group(
        "Back up and restore everything",
        [
            (
                command(
                    "backup",
                    "Save rows, files, modules, users, schedules and history, while work goes on",
                    Effect::Changes,
                    handler!(backup::run),
                ),
                vec![
                    place("to"),
                    Parameter::switch(
                        NO_FILES,
                        "no-files",
                        "Leave out the content of files, as when the storage has backups of its own",
                    ),
                ],
            ),
            (
                command("snapshots", "List the backups", Effect::Reads, handler!(list)),
                vec![place("from")],
            ),
            (
                restore,
                vec![
                    Parameter::positional(
                        NAME,
                        Shape::One,
                        "NAME",
                        "a backup's name or file [default: the latest]",
                    ),
                    place("from"),
                    Parameter::flag(
                        ONLY,
                        ONLY,
                        Shape::One,
                        "TYPE[.FIELD]",
                        "Put back only this, and leave all else as it is",
                    ),
                    Parameter::switch(
                        VERIFY,
                        VERIFY,
                        "Only check that it is whole, and that the key opens it",
                    ),
                    Parameter::switch("force", "force", "Agree to replace what is stored"),
                ],
            ),
            (
                command("clean", "Remove the older backups", Effect::Removes, handler!(clean)),
                vec![
                    Parameter::flag(KEEP, "keep", Shape::Count, "N", "How many of the latest stay")
                        .or("3"),
                    Parameter::switch(
                        ALL,
                        ALL,
                        "Also remove those that were made before a migration lost data",
                    ),
                    place("from"),
                    Parameter::force(),
                ],
            ),
            (key, Vec::new()),
            (super::migrate::describe_history(), Vec::new()),
        ],
    )
}

impl Node {
    fn archives(&self, place: Option<&str>) -> Result<Archives> {
        let settings = &self.settings;
        Archives::open(
            place.or(settings.backup_url.as_deref()),
            settings.cluster.storage_url.as_deref(),
            &settings.home,
        )
    }
}

fn archives(session: &Session, options: &Options) -> Result<Archives> {
    match options.text(PLACE) {
        Some(_) if session.origin.is_remote() => Err(Error {
            hint: "the server's setting `backup_url` names the place".to_owned(),
            ..denied("a remote caller cannot choose where backups are")
        }),
        place => session.archives(place),
    }
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    let archives = archives(session, options)?.list().await?;
    let items =
        archives.iter().rev().map(|archive| json!({"name": archive.name, "bytes": archive.bytes}));
    session.show_list(items.collect(), &["name", "bytes"]).await;
    Ok(())
}

async fn clean(session: &Session, options: &Options) -> Result<()> {
    let (archives, keep) = (archives(session, options)?, options.count(KEEP, "`--keep`")?);
    if keep == 0 {
        return Err(Error::new(
            Code::Usage,
            "`--keep 0` would leave no backup",
            "keep at least one",
        ));
    }
    let mut old = archives.list().await?;
    old.retain(|archive| {
        backup::is_dated(&archive.name)
            && (options.flag(ALL) || !archive.name.ends_with(backup::BEFORE_MIGRATION))
    });
    session.job().await?;
    let (secrets, _) = restore::secrets(session).await?;
    let (mut kept, mut removed) = (0, 0);
    // Only a backup that could be restored here counts as one that stays.
    for Archive { name, .. } in old.iter().rev() {
        let check = async {
            let mut reader = archives.read(name, &secrets).await?;
            while kept < keep && reader.next_rows().await?.is_some() {}
            Ok(())
        };
        match session.unless_cancelled(Box::pin(check)).await {
            Ok(()) if kept < keep => kept += 1,
            Ok(()) => {
                archives.remove(name).await?;
                removed += 1;
            }
            Err(error) if LEFT_ALONE.contains(&error.code) => {
                session.output.warning(format!("{name} is left alone: {}", error.cause)).await
            }
            Err(error) => return Err(error),
        }
    }
    session.show_removed(removed, "backup").await;
    Ok(())
}

async fn show_key(session: &Session, _: &Options) -> Result<()> {
    session.job().await?;
    let (key, _) = session.recovery_key().await?;
    session.store_recovery_key(&key, true).await?;
    session.conclude(JobResult::default());
    session
        .output
        .info("keep this away from this machine: whoever has it and a backup can read everything")
        .await;
    session.output.send(Event::Secret { name: "key", value: key }).await;
    Ok(())
}
