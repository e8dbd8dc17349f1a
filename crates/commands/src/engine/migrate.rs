//! Keeps the tables, and the other processes, in step with an engine's modules.

use std::time::Duration;

use gristmill_access::Caller;
use gristmill_proto::{Error, Result};
use gristmill_queue::Canceller;
use gristmill_spec_compiler::Model;
use gristmill_store::{Consent, JobResult, Migration, Presence, RunningJob, Summary, Verdict};

use super::{Engine, Node, Origin, node, perform};
use crate::Modules;
use crate::builtin::{Backup, Occasion};
use crate::output::counted;

/// How long gateways are given to take up a release.
const FOLLOW_LIMIT: Duration = Duration::from_secs(15);

impl Node {
    pub(crate) async fn plan_migration<'m>(
        &self,
        model: &'m Model,
        removed: &[String],
    ) -> Result<Migration<'m>> {
        let database = self.database().await?;
        if has_encrypted_fields(model) || database.has_encrypted_fields().await? {
            self.keyring().await?;
        }
        Box::pin(database.plan_migration(model, removed)).await
    }

    /// It has been planned. What it would lose is saved first, while no writer can add to that.
    pub(crate) async fn migrate<'m>(
        &self,
        model: &'m Model,
        removed: &[String],
        consent: Consent,
        job: &RunningJob,
        caller: &Caller,
    ) -> Result<(Migration<'m>, Option<Backup>)> {
        let locked = Box::pin(self.database().await?.lock_migration(model, removed)).await?;
        locked.migration.check(consent)?;
        let backup = match locked.migration.verdict() {
            Verdict::LosesData => {
                Some(Box::pin(self.back_up(None, job.id(), Occasion::Migration)).await?)
            }
            _ => None,
        };
        let summary = Summary {
            user: caller.name.clone(),
            backup: backup.as_ref().map(|backup| backup.name.clone()),
            changes: Vec::new(),
        };
        Box::pin(self.mark_stale_datasets(&locked.migration)).await?;
        let migration = Box::pin(locked.apply(job, summary)).await?;
        Box::pin(self.rewind_imports(model, &migration)).await?;
        Ok((migration, backup))
    }

    /// Returns a warning if one has not taken up the installed release in time.
    pub(crate) async fn wait_for_gateways(&self) -> Result<Option<String>> {
        let (database, began) = (self.database().await?, tokio::time::Instant::now());
        loop {
            let release = database.current_release().await?.map(|release| release.id);
            let is_behind = |process: &Presence| {
                (process.data_url.is_some() || process.command_url.is_some())
                    && process.release != release
            };
            match database.processes().await?.into_iter().find(is_behind) {
                None => return Ok(None),
                Some(late) if began.elapsed() > FOLLOW_LIMIT => {
                    return Ok(Some(format!(
                        "{} has not taken up the change yet; its log says why",
                        late.name
                    )));
                }
                Some(_) => tokio::time::sleep(Duration::from_millis(50)).await,
            }
        }
    }
}

fn has_encrypted_fields(model: &Model) -> bool {
    model.types.iter().flat_map(|data| &data.fields).any(|field| field.encrypted)
}

impl Engine {
    pub(crate) fn is_prepared(&self) -> bool {
        self.prepared.initialized()
    }

    /// Brings the tables up to date, as a job of its own. Returns what to tell the caller, if anything changed.
    pub async fn prepare(&self, caller: &Caller, origin: &Origin) -> Result<Option<String>> {
        let mut news = None;
        let prepare = async {
            let (model, database) = (self.modules.usable_model()?, self.database().await?);
            if has_encrypted_fields(model) {
                self.keyring().await?;
            }
            if !database.needs_migration(model).await? {
                return Ok(());
            }
            // A job that was queued before an install never takes the tables back.
            if let Some(release) = self.later_release().await? {
                let modules = Modules::of_release(&self.node, release).await?;
                return Self::new(self.node.clone(), modules)
                    .migrate_unasked(caller, origin)
                    .await
                    .map(drop);
            }
            self.check_is_latest().await?;
            let (changes, warnings) = self.migrate_unasked(caller, origin).await?;
            let done = (changes > 0).then(|| {
                format!(
                    "brought the tables up to date with the specs ({})",
                    counted(changes, "change", "changes")
                )
            });
            news = done
                .into_iter()
                .chain(warnings)
                .chain(self.share_modules(true).await)
                .reduce(|done, warning| format!("{done}\n{warning}"));
            Ok::<_, Error>(())
        };
        node::opened(&self.prepared, || prepare).await?;
        Ok(news)
    }

    /// Returns the number of steps, and warnings.
    async fn migrate_unasked(
        &self,
        caller: &Caller,
        origin: &Origin,
    ) -> Result<(u64, Vec<String>)> {
        let model = self.modules.usable_model()?;
        let planned = self.plan_migration(model, &[]).await?;
        planned.check(Consent::Unasked)?;
        if planned.is_empty() {
            return Ok((0, Vec::new()));
        }
        let warnings = Box::pin(self.left_behind(&planned)).await?;
        let held = self
            .leases()
            .await?
            .start_job(&origin.new_job(caller, "migrate"), Canceller::default())
            .await?;
        let outcome = self.migrate(model, &[], Consent::Unasked, held.job(), caller).await;
        let steps = outcome.map(|(migration, _)| {
            migration.steps.into_iter().map(|step| step.description).collect::<Vec<_>>()
        });
        let count = steps.as_ref().map_or(0, Vec::len) as u64;
        perform::finish(
            &held,
            steps.map(|steps| JobResult { exit_status: 0, value: steps.into() }),
            Vec::new(),
        )
        .await
        .map(|_| (count, warnings))
    }

    /// Where modules are installed, puts its own in their place, so that running services follow. Unless it
    /// `has_migrated`, it does so only if there are any. What fails is a warning, since the tables have changed.
    pub(crate) async fn share_modules(&self, has_migrated: bool) -> Option<String> {
        let share = async {
            let database = self.database().await?;
            let is_wanted = has_migrated || !database.processes().await?.is_empty();
            if !is_wanted || self.is_published() || database.current_release().await?.is_none() {
                return Ok(None);
            }
            self.install_beside_others().await?;
            self.wait_for_gateways().await
        };
        Box::pin(share).await.unwrap_or_else(|error: Error| {
            Some(format!(
                "running services keep the modules that were installed, since {}; {}",
                error.cause, error.hint
            ))
        })
    }
}
