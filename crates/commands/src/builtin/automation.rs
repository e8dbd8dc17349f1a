//! `trigger list`, `scale`, `scaling list` and `test`.

use gristmill_ingest::state_of;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::excerpt;
use gristmill_store::{EntryKind, Events, JobResult, JobState};
use serde_json::{Map, Value as Json, json};

use super::entries::Shelf;
use super::group;
use crate::options::Options;
use crate::standing::{MAX_COUNT, Rule, count_name};
use crate::tree::{Command, DEFAULT_WORKER, Effect, Parameter, Permission, Shape, handler};
use crate::{Session, Words, profile};

const AGENT: &str = "agent_name";
const COUNT: &str = "agent_count";
const MODULES: &str = "module_keys";
const TEST: &str = "test";

pub(super) fn describe() -> Vec<Command> {
    let list = |word, summary: &str, handler| {
        let readers = Permission::roles(&[
            "schedule-admin",
            "schedule-auditor",
            "module-admin",
            "module-auditor",
        ]);
        [(
            Command::new(&[word, "list"], summary, readers, Effect::Reads, handler),
            super::listing::parameters(word),
        )]
    };
    let scale = Command {
        parameters: vec![
            Parameter::positional(
                AGENT,
                Shape::Many,
                "AGENT",
                "Its words, with or without `agent`",
            )
            .required(),
            Parameter::flag(COUNT, "count", Shape::Count, "N", "How many are to run").or("1"),
        ],
        ..Command::new(
            &["scale"],
            "Say how many of an agent are to run",
            Permission::roles(&["schedule-admin"]),
            Effect::Changes,
            handler!(scale),
        )
    };
    let test = Command {
        parameters: vec![Parameter::positional(
            MODULES,
            Shape::Many,
            "MODULE",
            "Which [default: all that have one]",
        )],
        ..Command::new(
            &[TEST],
            "Run each module's profile `test`",
            Permission::roles(&["module-admin"]),
            Effect::Changes,
            handler!(test),
        )
    };
    [
        vec![test],
        group(
            "Look at what runs when something happens",
            list("trigger", "List the triggers, and their last jobs", handler!(list_triggers)),
        ),
        vec![scale],
        group(
            "Look at the agents",
            list("scaling", "List the agents, and how many of each run", handler!(list_agents)),
        ),
    ]
    .concat()
}

async fn warn_if_idle(session: &Session) -> Result<()> {
    if let Some(absence) = session.absence_of(DEFAULT_WORKER).await? {
        session.output.warning(absence).await;
    }
    Ok(())
}

async fn list_triggers(session: &Session, options: &Options) -> Result<()> {
    let (database, installed) =
        (session.database().await?, session.standing(EntryKind::Trigger).await?);
    let waiting = [
        database.waiting_events(Events::OfRows).await?,
        database.waiting_events(Events::Others).await?,
    ]
    .concat();
    let duties = session.duties("trigger ").await?;
    let item = |(name, rule): (String, Rule)| {
        let stored = installed.iter().find(|each| each.name == name);
        let last = stored.and_then(|stored| duties.get(&stored.duty())?.1.as_ref());
        let cause = match rule {
            Rule::Rows { data, .. } => format!("rows {data}"),
            Rule::Job { command, .. } => format!("job {command}"),
            Rule::Channel(name) => format!("channel {name}"),
            Rule::Agent { .. } => String::new(),
        };
        json!({
            "name": name, "cause": cause, "installed": stored.is_some(), "owner": stored.map(|stored| &stored.job.user),
            "waiting": waiting.iter().filter(|(own, ..)| *own == name).map(|(_, count, _)| count).sum::<u64>(),
            "last_job": last.map(|job| job.id), "state": last.map(|job| job.state.name()), "error": last.map(|job| &job.error),
        })
    };
    let items: Vec<Json> = session
        .trigger_rules(session.modules.model.as_deref())
        .await?
        .into_iter()
        .map(item)
        .collect();
    if items.iter().any(|item| item["installed"] == false) {
        session.output.warning("a trigger is installed when `gristmill serve` starts with its module, or by `module add` or `module update`").await;
    }
    if items.iter().any(|item| item["waiting"] != 0) {
        warn_if_idle(session).await?;
    }
    session
        .show_found(
            "trigger",
            options,
            items,
            &["name", "cause", "installed", "owner", "waiting", "last_job", "state", "error"],
        )
        .await
}

async fn list_agents(session: &Session, options: &Options) -> Result<()> {
    let (now, places, mut items) =
        (session.database().await?.now().await?, session.duties("agent ").await?, Vec::new());
    for agent in session.standing(EntryKind::Agent).await? {
        let (wanted, is_due) = session.wanted_agents(&agent, now).await?;
        let jobs: Vec<_> = (1..=MAX_COUNT)
            .filter_map(|number| places.get(&agent.place(number))?.1.as_ref())
            .collect();
        items.push(json!({
            "name": agent.name, "wanted": wanted, "is_due": is_due, "owner": agent.job.user,
            "running": jobs.iter().filter(|job| job.state == JobState::Running).count(),
            "jobs": jobs.iter().map(|job| job.id).collect::<Vec<_>>(),
            "error": jobs.iter().find_map(|job| job.error.as_ref()),
        }));
    }
    session
        .show_found(
            "scaling",
            options,
            items,
            &["name", "wanted", "is_due", "running", "owner", "jobs", "error"],
        )
        .await
}

async fn scale(session: &Session, options: &Options) -> Result<()> {
    let (words, count) =
        (options.list(AGENT).join(" ").replace(':', " "), options.count(COUNT, "`--count`")?);
    if count > MAX_COUNT.into() {
        return Err(Error::new(
            Code::Usage,
            format!("`--count` is at most {MAX_COUNT}"),
            "give fewer",
        ));
    }
    // Agents are known once their module is installed.
    session.release().await?;
    let (name, agents) =
        (words.strip_prefix("agent ").unwrap_or(&words), session.standing(EntryKind::Agent).await?);
    let known: Vec<&str> = agents.iter().map(|agent| agent.name.as_str()).collect();
    if !known.contains(&name) {
        return Err(Error::new(
            Code::Usage,
            format!("there is no agent `{}`", excerpt(name)),
            did_you_mean(name, &known, "agents"),
        ));
    }
    Shelf("config", EntryKind::Config)
        .write(session, &count_name(name), &state_of(count.into()))
        .await?;
    warn_if_idle(session).await?;
    session.show_result(json!({"name": name, "wanted": count})).await;
    Ok(())
}

async fn test(session: &Session, options: &Options) -> Result<()> {
    let (model, mut modules) = (session.model().await?, options.list(MODULES));
    if modules.is_empty() {
        modules = model
            .profiles
            .iter()
            .filter(|profile| profile.name == TEST)
            .map(|profile| profile.module.clone())
            .collect();
    }
    if modules.is_empty() {
        return Err(Error::new(
            Code::UnknownProfile,
            "no module has a profile `test`",
            "write one as `profiles/test.yml`",
        ));
    }
    session.job().await?;
    session.give_up_slot();
    let (mut items, mut exit_status) = (Vec::new(), 0);
    for module in modules {
        let options = Map::from_iter([
            (profile::MODULE.to_owned(), module.as_str().into()),
            (profile::PROFILE.to_owned(), TEST.into()),
        ]);
        let (steps, status) = session
            .call(Words::Typed { command: session.tree.built_in("run"), options }, None)
            .await?;
        exit_status = exit_status.max(status);
        items.push(json!({"module": module, "steps": steps.as_array().map_or(0, Vec::len)}));
    }
    session.conclude(JobResult { exit_status, value: items.clone().into() });
    session.show_list(items, &["module", "steps"]).await;
    Ok(())
}
