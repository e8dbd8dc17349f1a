//! `notification` and `webhook`: who is told when a job ends.

mod send;
mod webhooks;

use std::collections::BTreeSet;
use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::excerpt;
use gristmill_store::EntryKind;
use serde_json::{Value as Json, json};

pub(crate) use self::send::NOTICE_COMMAND;
pub use self::send::notice_job;
use super::entries::Shelf;
use super::{group, groups, not_found};
use crate::options::Options;
use crate::tree::{Command, Effect, Manner, Parameter, Permission, Shape, handler};
use crate::{Node, Report, Session};

const RULES: Shelf = Shelf("notification", EntryKind::Notification);
const MANAGERS: [&str; 1] = ["notification-admin"];
const READERS: [&str; 2] = ["notification-admin", "notification-auditor"];
const COMMAND: &str = "notify_command";
const TARGETS: &str = "notify_groups";
const FAILURE: &str = "notify_failure";
/// What begins a target that is no group.
const WEBHOOK: &str = "webhook:";

/// Each has a command's first words under `name`, and targets under `always` and `failure`.
pub(crate) type NoticeRules = Vec<Json>;

pub(super) fn describe() -> Vec<Command> {
    let command = |word, summary: &str, roles: &[&str], effect, handler, parameters| {
        (
            Command::new(
                &["notification", word],
                summary,
                Permission::roles(roles),
                effect,
                handler,
            ),
            parameters,
        )
    };
    let rule = |needs_targets: bool| {
        let targets = Parameter::positional(
            TARGETS,
            Shape::Many,
            "WHO",
            "Groups, whose members get mail, or webhook:NAME",
        );
        vec![
            Parameter::positional(
                COMMAND,
                Shape::One,
                "COMMAND",
                "A command's first words, such as import or station:save",
            )
            .required(),
            Parameter { required: needs_targets, ..targets },
            Parameter::switch(
                FAILURE,
                "failure",
                "For when it does not succeed, rather than whenever it ends",
            ),
        ]
    };
    let rules = group(
        "Choose who is told when a command ends",
        [
            command(
                "list",
                "List who is told about which commands",
                &READERS,
                Effect::Reads,
                handler!(list),
                Vec::new(),
            ),
            command(
                "save",
                "Tell these about every run of a command",
                &MANAGERS,
                Effect::Changes,
                handler!(save),
                rule(true),
            ),
            command(
                "remove",
                "Stop telling these, or anyone, about a command",
                &MANAGERS,
                Effect::Changes,
                handler!(remove),
                rule(false),
            ),
            command(
                "clear",
                "Remove every rule",
                &MANAGERS,
                Effect::Removes,
                handler!(clear),
                vec![Parameter::force()],
            ),
        ],
    );
    [rules, webhooks::describe(), vec![send::describe()]].concat()
}

fn texts(list: &Json) -> impl Iterator<Item = String> {
    list.as_array().into_iter().flatten().filter_map(|item| item.as_str().map(str::to_owned))
}

/// As a job's record holds them.
pub(crate) fn notices_for(always: &[String], on_failure: &[String]) -> Option<String> {
    let failed: BTreeSet<&String> = always.iter().chain(on_failure).collect();
    let succeeded: BTreeSet<&String> = always.iter().collect();
    (!failed.is_empty()).then(|| json!({"succeeded": succeeded, "failed": failed}).to_string())
}

/// Those that `--notify` and `--notify-fail` name.
pub(crate) async fn asked_notices(session: &Session, manner: &Manner) -> Result<Option<String>> {
    for targets in
        [&manner.notify, &manner.notify_failure].into_iter().filter(|targets| !targets.is_empty())
    {
        Box::pin(check_targets(session, targets)).await?;
    }
    Ok(notices_for(&manner.notify, &manner.notify_failure))
}

async fn check_targets(session: &Session, targets: &[String]) -> Result<()> {
    let (groups, hooks) = (
        groups::all(session).await?,
        session.database().await?.entry_names(EntryKind::Webhook).await?,
    );
    let unknown = |target: &&String| match target.strip_prefix(WEBHOOK) {
        Some(name) => !hooks.iter().any(|hook| hook == name),
        None => {
            target.starts_with(send::MAIL) || groups.iter().all(|(group, _)| group.name != **target)
        }
    };
    let Some(target) = targets.iter().find(unknown) else { return Ok(()) };
    let hint = "name a group that `gristmill group list` shows, or webhook:NAME for one that `gristmill webhook save` made";
    Err(Error::new(
        Code::Usage,
        format!("there is no group or webhook `{}` to tell", excerpt(target)),
        hint,
    ))
}

impl Node {
    /// Adds those whom the stored rules name for `command`.
    pub(crate) async fn with_notice_rules(
        &self,
        command: &str,
        asked: Option<String>,
    ) -> Result<Option<String>> {
        let read = || async {
            let mut rules = Vec::new();
            for name in self.database().await?.entry_names(EntryKind::Notification).await? {
                rules.extend(RULES.read(self, &name).await?);
            }
            Ok(Arc::new(rules))
        };
        let rules = self.notice_rules.get("", read).await?;
        if rules.is_empty() {
            return Ok(asked);
        }
        let asked: Json =
            asked.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
        let (mut always, mut on_failure): (Vec<_>, Vec<_>) =
            (texts(&asked["succeeded"]).collect(), texts(&asked["failed"]).collect());
        for rule in
            rules.iter().filter(|rule| begins(command, rule["name"].as_str().unwrap_or_default()))
        {
            always.extend(texts(&rule["always"]));
            on_failure.extend(texts(&rule["failure"]));
        }
        Ok(notices_for(&always, &on_failure))
    }
}

pub(crate) fn begins(command: &str, words: &str) -> bool {
    let rest = command.strip_prefix("core ").unwrap_or(command).strip_prefix(words);
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(' '))
}

fn words(options: &Options) -> String {
    options
        .text(COMMAND)
        .unwrap_or_default()
        .split([':', ' '])
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}

async fn list(session: &Session, _: &Options) -> Result<()> {
    session
        .show_list(RULES.read_all(session).await?, &["name", "always", "failure", "updated"])
        .await;
    Ok(())
}

async fn save(session: &Session, options: &Options) -> Result<()> {
    let (name, targets) = (words(options), options.list(TARGETS));
    let known: Vec<String> =
        session.tree.commands.iter().map(|command| command.words.join(" ")).collect();
    if !known.iter().any(|command| begins(command, &name)) {
        let hint =
            did_you_mean(&name, &known.iter().map(String::as_str).collect::<Vec<_>>(), "commands");
        return Err(Error::new(
            Code::Usage,
            format!("there is no command `{}`", excerpt(&name)),
            hint,
        ));
    }
    check_targets(session, &targets).await?;
    change(session, options, |list| list.extend(targets)).await
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    let (name, targets) = (words(options), options.list(TARGETS));
    super::checked_name(&name, "command")?;
    RULES.read(session, &name).await?.ok_or_else(|| not_found("notification", &name))?;
    if targets.is_empty() && !options.flag(FAILURE) {
        return RULES
            .remove(session, Some(&name))
            .await
            .inspect(|()| session.notice_rules.forget());
    }
    change(session, options, |list| {
        list.retain(|target| !targets.is_empty() && !targets.contains(target))
    })
    .await
}

async fn change(
    session: &Session,
    options: &Options,
    edit: impl FnOnce(&mut BTreeSet<String>),
) -> Result<()> {
    let name = words(options);
    let stored = RULES.read(session, &name).await?.unwrap_or_default();
    let [mut always, mut failure] =
        ["always", "failure"].map(|key| texts(&stored[key]).collect::<BTreeSet<_>>());
    edit(if options.flag(FAILURE) { &mut failure } else { &mut always });
    if always.is_empty() && failure.is_empty() {
        RULES.remove(session, Some(&name)).await?;
    } else {
        RULES.write(session, &name, &json!({"always": always, "failure": failure})).await?;
        session
            .output
            .report(
                Report::of_object(json!({"name": name, "always": always, "failure": failure}))
                    .with_text(""),
            )
            .await;
    }
    session.notice_rules.forget();
    Ok(())
}

async fn clear(session: &Session, _: &Options) -> Result<()> {
    RULES.remove(session, None).await.inspect(|()| session.notice_rules.forget())
}
