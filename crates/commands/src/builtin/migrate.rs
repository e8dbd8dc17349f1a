//! `migrate`: brings the tables in line with the specs.

use gristmill_proto::Result;
use gristmill_store::Change;
use serde_json::{Value as Json, json};

use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Permission, handler};
use crate::{Report, Session};

const PLAN: &str = "plan";

pub(super) fn describe() -> Command {
    Command {
        details: "New types and new optional fields are applied, here or by the first command that needs them. \
                  Any other change is refused, and then nothing is applied."
            .to_owned(),
        parameters: vec![
            Parameter::switch(PLAN, "plan", "Show the changes and their SQL, and apply nothing"),
            Parameter::switch("allow_data_loss", "allow-data-loss", "Agree to changes that lose data; this version makes none"),
        ],
        ..Command::new(&["migrate"], "Bring the tables in line with the specs", Permission::roles(&["db-admin", "module-admin"]), Effect::ChangesUnless(PLAN), handler!(run))
    }
}

async fn run(session: &Session, options: &Options) -> Result<()> {
    let (model, database) = (session.model().await?, session.database().await?);
    let mut migration = database.plan_migration(model).await?;
    let is_plan = options.flag(PLAN);
    if !is_plan && !migration.is_empty() {
        let (applied, result) = session
            .unless_cancelled(crate::engine::migrate(model, database, session.job().await?))
            .await?;
        session.conclude(result);
        migration = applied;
    }
    migration.check()?;

    let describe = |change: &Change| {
        let sql: String =
            change.sql().filter(|_| is_plan).map(|sql| format!("\n  {sql};")).collect();
        format!("{}{sql}", change.description)
    };
    let text = migration.changes.iter().map(describe).collect::<Vec<_>>().join("\n");
    let to_json = |change: &Change| json!({"change": change.description, "sql": change.sql().collect::<Vec<_>>()});
    let items: Vec<Json> = migration.changes.iter().map(to_json).collect();
    session
        .output
        .report(Report::new(items.clone().into(), &["change", "sql"], &items).with_text(text))
        .await;
    match (items.is_empty(), is_plan) {
        (true, _) => session.output.info("the tables match the specs").await,
        (false, true) => {
            session.output.info("nothing was applied; `gristmill migrate` applies this").await
        }
        (false, false) => {}
    }
    Ok(())
}
