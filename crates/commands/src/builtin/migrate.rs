//! `migrate`: brings the tables in line with the specs.

use gristmill_proto::Result;
use gristmill_spec_compiler::Model;
use gristmill_store::{Consent, JobResult, Migration, Step, Verdict};
use serde_json::{Value as Json, json};

use crate::options::Options;
use crate::output::counted;
use crate::tree::{Command, Effect, Parameter, Permission, handler};
use crate::{Report, Session};

pub(super) const PLAN: &str = "plan";
pub(super) const ALLOW_LOSS: &str = "allow_data_loss";

pub(super) fn parameters() -> [Parameter; 2] {
    [
        Parameter::switch(
            PLAN,
            "plan",
            "Show each step, its SQL and what it does to the rows, and change nothing",
        ),
        Parameter::switch(
            ALLOW_LOSS,
            "allow-data-loss",
            "Agree to steps that lose data; a backup is made first",
        ),
    ]
}

fn permission() -> Permission {
    Permission::roles(&["db-admin", "module-admin"])
}

pub(super) fn describe() -> Command {
    Command {
        details:
            "Changes that lose nothing are also applied by the first command that needs them. \
                  If any step cannot run, none does. `gristmill db history` lists past migrations."
                .to_owned(),
        parameters: parameters().into(),
        ..Command::new(
            &["migrate"],
            "Bring the tables in line with the specs",
            permission(),
            Effect::ChangesUnless(PLAN),
            handler!(run),
        )
    }
}

pub(super) fn describe_history() -> Command {
    Command::new(
        &["db", "history"],
        "List the migrations and restores",
        permission(),
        Effect::Reads,
        handler!(history),
    )
}

async fn run(session: &Session, options: &Options) -> Result<()> {
    let (model, database) = (session.model().await?, session.database().await?);
    if database.needs_migration(model).await? && !options.flag(PLAN) {
        Box::pin(session.check_is_latest()).await?;
    }
    for drift in database.drift().await? {
        session.output.warning(format!("drift: {drift}")).await;
    }
    let migration = Box::pin(session.migrate_as_asked(model, &[], options)).await?;
    if !options.flag(PLAN) {
        if let Some(warning) = Box::pin(session.share_modules(!migration.is_empty())).await {
            session.output.warning(warning).await;
        }
        session.conclude(JobResult {
            exit_status: 0,
            value: migration.steps.iter().map(|step| step.description.as_str()).collect(),
        });
        session.show_steps(&migration, false).await;
    }
    if migration.steps.is_empty() {
        session.output.info("the tables match the specs").await;
    }
    Ok(())
}

impl Session {
    /// With `--plan` it shows the steps, and else it applies them.
    pub(super) async fn migrate_as_asked<'m>(
        &self,
        model: &'m Model,
        removed: &[String],
        options: &Options,
    ) -> Result<Migration<'m>> {
        let consent = if options.flag(ALLOW_LOSS) { Consent::ToLoss } else { Consent::Asked };
        let planned = self.unless_cancelled(self.plan_migration(model, removed)).await?;
        for note in planned.notes() {
            self.output.info(note).await;
        }
        for warning in Box::pin(self.left_behind(&planned)).await? {
            self.output.warning(warning).await;
        }
        if options.flag(PLAN) {
            self.show_steps(&planned, true).await;
            planned.check(Consent::ToLoss)?;
            if !planned.steps.is_empty() {
                let flag = if planned.verdict() == Verdict::LosesData {
                    ", and needs `--allow-data-loss`"
                } else {
                    ""
                };
                self.output
                    .info(format!("nothing was changed; without `--plan` this is applied{flag}"))
                    .await;
            }
            return Ok(planned);
        }
        planned.check(consent)?;
        if planned.is_empty() {
            return Ok(planned);
        }
        let job = self.job().await?;
        let (migration, backup) = self
            .unless_cancelled(Box::pin(self.migrate(model, removed, consent, job, &self.caller)))
            .await?;
        if let Some(backup) = backup {
            let name = &backup.name;
            self.output.info(format!("what was lost is in the backup {name}; `gristmill db restore {name} --only TYPE.FIELD` puts a field back")).await;
            for warning in backup.warnings {
                self.output.warning(warning).await;
            }
        }
        Ok(migration)
    }

    async fn show_steps(&self, migration: &Migration<'_>, is_plan: bool) {
        let in_words = |step: &Step| {
            if !is_plan {
                return step.description.clone();
            }
            let end = |sql: &String| if sql.starts_with("--") { "" } else { ";" };
            let sql: String = step.sql.iter().map(|sql| format!("\n  {sql}{}", end(sql))).collect();
            let hint = step.hint.as_ref().map_or(String::new(), |hint| format!("\n  hint: {hint}"));
            format!(
                "[{}, {}] {}{hint}{sql}",
                step.verdict.as_str(),
                counted(step.rows, "row", "rows"),
                step.explained()
            )
        };
        let to_json = |step: &Step| {
            let Step { description, sql, rows, verdict, reason, examples, hint, .. } = step;
            json!({"change": description, "verdict": verdict.as_str(), "rows": rows, "reason": reason, "examples": examples, "hint": hint, "sql": sql})
        };
        let items: Vec<Json> = migration.steps.iter().map(to_json).collect();
        let text = migration.steps.iter().map(in_words).collect::<Vec<_>>().join("\n");
        let names = ["change", "verdict", "rows", "reason", "examples", "hint", "sql"];
        self.output.report(Report::new(items.clone().into(), &names, &items).with_text(text)).await;
    }
}

async fn history(session: &Session, _: &Options) -> Result<()> {
    let past = session.database().await?.migrations().await?;
    let items = past.into_iter().map(|each| {
        json!({"time": each.recorded, "user": each.summary.user, "job": each.job, "backup": each.summary.backup, "changes": each.summary.changes})
    });
    session.show_list(items.collect(), &["time", "user", "job", "backup", "changes"]).await;
    Ok(())
}
