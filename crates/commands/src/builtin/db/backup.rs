//! Makes a backup, and keeps the key that opens it.

use gristmill_access::random_id;
use gristmill_blobs::{Archives, Secret};
use gristmill_proto::{Error, Result};
use gristmill_store::{Cipher, Database, Entry, EntryKind, JobResult, RECOVERY_KEY};
use serde_json::{Value as Json, json};
use tokio::sync::mpsc;

use crate::options::Options;
use crate::{Node, Report, Session};

/// The end of the name of a backup that holds what a migration dropped.
pub(super) const BEFORE_MIGRATION: &str = "-before-migration";
const NAME_FORMAT: &str = "%Y-%m-%dT%H%M%S%.3fZ";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    Asked,
    AskedWithoutFiles,
    /// It holds the lock that other backups wait for. It changes no file, so it saves none.
    Migration,
}

pub(crate) struct Backup {
    pub name: String,
    place: String,
    bytes: u64,
    rows: u64,
    pub warnings: Vec<String>,
}

/// Whether Gristmill chose the name, so that it says when the backup was made.
pub(super) fn is_dated(name: &str) -> bool {
    chrono::NaiveDateTime::parse_from_str(name.trim_end_matches(BEFORE_MIGRATION), NAME_FORMAT)
        .is_ok()
}

/// The key, and whether anyone has been shown it.
pub(super) async fn stored_recovery_key(
    database: &Database,
    cipher: &dyn Cipher,
) -> Result<Option<(String, bool)>> {
    let Some(entry) = database.entry(EntryKind::Key, RECOVERY_KEY).await? else { return Ok(None) };
    let json: Json = serde_json::from_str(&entry.open(cipher)?).map_err(Error::internal)?;
    Ok(json["key"].as_str().map(|key| (key.to_owned(), json["shown"] == true)))
}

impl Node {
    pub(super) async fn recovery_key(&self) -> Result<(String, bool)> {
        loop {
            match stored_recovery_key(self.database().await?, &**self.keyring().await?).await? {
                Some(key) => return Ok(key),
                None => self.store_recovery_key(&random_id(24)?, false).await?,
            }
        }
    }

    /// A new one never replaces one that is there.
    pub(super) async fn store_recovery_key(&self, key: &str, is_shown: bool) -> Result<()> {
        let text = json!({"key": key, "shown": is_shown}).to_string();
        let (entry, database) = (
            Entry::seal(&**self.keyring().await?, EntryKind::Key, RECOVERY_KEY, &text)?,
            self.database().await?,
        );
        if is_shown { database.save_entry(entry).await } else { database.add_entry(entry).await }
    }

    pub(crate) async fn back_up(
        &self,
        archives: Option<Archives>,
        job: i64,
        occasion: Occasion,
    ) -> Result<Backup> {
        let (archives, mut warnings) =
            (archives.map_or_else(|| self.archives(None), Ok)?, Vec::new());
        self.keyring().await?;
        let secret = match &self.settings.backup_passphrase {
            Some(passphrase) => Secret::Passphrase(passphrase.clone()),
            None => {
                let (key, is_shown) = self.recovery_key().await?;
                let advice = "no backup can be restored elsewhere without the recovery key; run `gristmill db key`, and keep it away from this machine";
                warnings.extend((!is_shown).then(|| advice.to_owned()));
                Secret::Random(key)
            }
        };
        let snapshot =
            self.database().await?.snapshot(Some(job), occasion == Occasion::Migration).await?;
        let name = format!(
            "{}{}",
            chrono::Utc::now().format(NAME_FORMAT),
            if occasion == Occasion::Migration { BEFORE_MIGRATION } else { "" }
        );
        let mut writer = archives
            .create(
                &name,
                &secret,
                &serde_json::to_vec(&snapshot.contents).map_err(Error::internal)?,
            )
            .await?;
        warnings.extend_from_slice(&snapshot.flaws);
        warnings.extend(writer.add_blobs(self.blobs()?, occasion == Occasion::Asked).await?);

        // On a task of its own, the database is read while this one compresses.
        let (sender, mut pieces) = mpsc::channel(2);
        let reading = tokio::spawn(snapshot.send(sender));
        while let Some(piece) = pieces.recv().await {
            writer.add_rows(piece.table, &piece.rows).await?;
        }
        let rows = reading.await.map_err(Error::internal)??;
        Ok(Backup {
            bytes: writer.finish().await?,
            name,
            place: archives.describe(),
            rows,
            warnings,
        })
    }
}

pub(super) async fn run(session: &Session, options: &Options) -> Result<()> {
    let archives = super::archives(session, options)?;
    // Specs that are in trouble are a reason for a backup, and no reason against one.
    if !session.modules.is_empty() {
        let store = async {
            session.prepare(&session.caller, &session.origin).await?;
            session.release().await
        };
        if let Err(error) = session.unless_cancelled(Box::pin(store)).await {
            let cause =
                error.cause.lines().next().unwrap_or_default().trim_end_matches(':').to_owned();
            session
                .output
                .warning(format!(
                    "the backup has the modules as they were last installed, since {cause}"
                ))
                .await;
        }
    }
    let job = session.job().await?.id();
    let occasion =
        if options.flag(super::NO_FILES) { Occasion::AskedWithoutFiles } else { Occasion::Asked };
    let backup =
        session.unless_cancelled(Box::pin(session.back_up(Some(archives), job, occasion))).await?;
    let value = json!({"name": backup.name, "place": backup.place, "rows": backup.rows, "bytes": backup.bytes});
    session.conclude(JobResult { exit_status: 0, value: value.clone() });
    session.output.report(Report::of_object(value)).await;
    for warning in backup.warnings.into_iter().chain(gaps(session).await?) {
        session.output.warning(warning).await;
    }
    Ok(())
}

/// What a backup lacks if it is made in the wrong folder.
async fn gaps(session: &Session) -> Result<Vec<String>> {
    let mut absent = session.database().await?.modules_with_tables().await?;
    if absent.is_empty() {
        return Ok(vec!["the database has no types; check the folder and the settings".to_owned()]);
    }
    let (installed, given) = (session.installed().await?, &session.modules.model);
    let given = given.iter().flat_map(|model| &model.modules).map(|module| &module.name);
    let held: Vec<&String> = given.chain(installed.iter().map(|module| &module.name)).collect();
    absent.retain(|name| name != "core" && !held.contains(&name));
    let gap = |name: &String| {
        format!("the backup has the rows of `{name}`, and not its specs; `--module DIR` adds them")
    };
    Ok(absent.iter().map(gap).collect())
}
