//! Checks the commands that specs declare to run by themselves, and keeps the stored ones the same.

use gristmill_access::{Caller, Surface, Warrant};
use gristmill_expression::values::may_expand;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Plan, Unrestricted, did_you_mean};
use gristmill_spec_compiler::{Action, Agent, Cause, Command, Diagnostic, Model, Trigger, excerpt};
use gristmill_store::{Entry, EntryKind, NewJob, trigger_request};
use serde_json::Map;

use super::{Rule, Standing};
use crate::builtin::{begins, check_may_use, check_names, notices_for};
use crate::engine::{Baggage, Order};
use crate::modules::diagnostic;
use crate::tree::{Effect, FORCE, Manner, is_common};
use crate::{CommandTree, Engine, Origin, Words};

/// For a schedule, a trigger or an agent.
pub(crate) fn check_command(tree: &CommandTree, model: &Model, words: Words) -> Result<()> {
    let (command, given) = tree.find(words, false)?;
    let options = command.check_options(given?)?;
    command.check_consent(&options)?;
    let manner = Manner::of_command(command, &options)?;
    let is_known = model.worker_types.iter().any(|worker| worker.name == manner.worker_type);
    let (cause, hint) = match manner {
        Manner { schedule: Some(_), .. } => {
            ("the command has a `--schedule` of its own", "say when in the spec")
        }
        Manner { is_queued: Some(false), .. } => {
            ("the command needs a worker", "leave out `--worker none`")
        }
        Manner { is_reversed: true, .. } => {
            ("nobody waits for the command's status", "leave out `--reverse-status`")
        }
        _ if !manner.depends_on.is_empty() => {
            ("the command cannot depend on a job", "leave out `--depends-on`")
        }
        _ if !is_known => {
            ("the command names an unknown worker type", "declare it under `workers`")
        }
        _ if command.shows_secret_once => {
            ("the command shows a secret that is stored nowhere", "run it by hand")
        }
        _ => {
            // A value that is looked up is known only when it runs.
            let is_open = options.0.values().any(may_expand);
            let is_about_a_name = |error: &Error| !error.cause.contains(['@', '$', '#', '&', '?']);
            return check_names(model, command, &options).or_else(|error| {
                if is_open && !is_about_a_name(&error) { Ok(()) } else { Err(error) }
            });
        }
    };
    Err(Error::new(Code::BadSchedule, cause, hint))
}

fn agents(model: &Model) -> impl Iterator<Item = (&Command, &Agent, Words)> {
    model.commands.iter().filter_map(|command| {
        let Action::Custom(own) = &command.action else { return None };
        let agent = own.agent.as_ref()?;
        let mut options = agent.options.as_object().cloned().unwrap_or_else(Map::new);
        options.extend(own.confirms.then(|| (FORCE.to_owned(), true.into())));
        Some((command, agent, Words::Typed { command: command.words.clone(), options }))
    })
}

fn check_cause(tree: &CommandTree, model: &Model, trigger: &Trigger) -> Result<()> {
    match &trigger.cause {
        Cause::Rows(data) => {
            Plan::new(model, &Unrestricted, *data, &trigger_request(trigger)?).map(drop)
        }
        Cause::Channel(_) => Ok(()),
        Cause::Job(words) => {
            let all: Vec<String> =
                tree.commands.iter().map(|command| command.words.join(" ")).collect();
            let meant = || {
                tree.commands
                    .iter()
                    .zip(&all)
                    .filter(|(_, whole)| begins(whole, words))
                    .map(|(command, _)| command)
            };
            if meant().next().is_none() {
                let hint = did_you_mean(
                    words,
                    &all.iter().map(String::as_str).collect::<Vec<_>>(),
                    "commands",
                );
                return Err(Error::new(
                    Code::Usage,
                    format!("no command begins with `{}`", excerpt(words)),
                    format!("{hint}; its options go under `filters`"),
                ));
            }
            if meant().all(|command| command.effect == Effect::Reads) {
                let cause = format!("`{words}` only reads, and so is no job");
                return Err(Error::new(
                    Code::Usage,
                    cause,
                    "name a command that changes something",
                ));
            }
            let known: Vec<&str> = meant()
                .flat_map(|command| &command.parameters)
                .map(|parameter| parameter.name.as_str())
                .collect();
            let mut names = trigger.filters.as_object().into_iter().flatten().map(|(name, _)| name);
            match names.find(|name| !known.contains(&name.as_str()) && !is_common(name)) {
                Some(name) => Err(Error::new(
                    Code::Usage,
                    format!("`{words}` has no option `{}`", excerpt(name)),
                    did_you_mean(name, &known, "options"),
                )),
                None => Ok(()),
            }
        }
    }
}

/// A misspelt part would go into the command as it is written.
fn check_event_parts(trigger: &Trigger) -> Result<()> {
    let known: &[&str] = match trigger.cause {
        Cause::Rows(_) => &[
            "type",
            "count",
            "created",
            "updated",
            "removed",
            "ids",
            "removed_ids",
            "since",
            "jobs",
        ],
        Cause::Job(_) => &["job", "command", "state", "user", "exit_status", "error_code", "error"],
        Cause::Channel(_) => &["channel", "position", "message", "sender", "sent"],
    };
    let mut parts = trigger
        .words
        .iter()
        .flat_map(|word| word.split("@event[").skip(1))
        .filter_map(|rest| Some(rest.split_once(']')?.0));
    match parts
        .find(|part| *part != "trigger" && !known.contains(part) && !may_expand(&(*part).into()))
    {
        Some(part) => Err(Error::new(
            Code::Usage,
            format!("`@event` has no `{}`", excerpt(part)),
            did_you_mean(part, known, "parts"),
        )),
        None => Ok(()),
    }
}

pub(crate) fn check_all(model: &Model) -> Vec<Diagnostic> {
    if model.triggers.is_empty() && agents(model).next().is_none() {
        return Vec::new();
    }
    let (tree, mut faults) = (CommandTree::new(Some(model)), Vec::new());
    for trigger in &model.triggers {
        faults.push((check_cause(&tree, model, trigger), &trigger.cause_location));
        faults.push((check_event_parts(trigger), &trigger.command_location));
        faults.push((
            check_command(&tree, model, Words::Plain(trigger.words.clone())),
            &trigger.command_location,
        ));
    }
    faults.extend(
        agents(model)
            .map(|(_, agent, words)| (check_command(&tree, model, words), &agent.location)),
    );
    let located = |(outcome, location): (Result<()>, _)| {
        Some(diagnostic(Error { code: Code::BadTrigger, ..outcome.err()? }, location))
    };
    faults.into_iter().filter_map(located).collect()
}

impl Engine {
    /// It runs as whoever installed its module.
    pub(crate) fn declared_job(
        &self,
        words: Words,
        installer: &Caller,
        is_remote: bool,
    ) -> Result<(NewJob, Order, Manner)> {
        let mut job = Origin::Local.new_job(installer, "");
        let request = self.authorise(installer, words, is_remote, &mut job)?;
        let job = NewJob {
            notices: notices_for(&request.manner.notify, &request.manner.notify_failure),
            trace: None,
            ..job
        };
        let order = Order {
            command: request.command.words.clone(),
            options: request.options.0,
            warrant: Warrant::of(installer),
            is_remote,
            baggage: Baggage::default(),
        };
        Ok((job, order, request.manner))
    }

    /// Makes the stored schedules, triggers and agents of the modules that `is_ours` picks those that the model declares.
    pub(crate) async fn declare_work(
        &self,
        model: &Model,
        installer: &Caller,
        is_remote: bool,
        is_ours: impl Fn(&str) -> bool,
    ) -> Result<()> {
        self.declare_schedules(model, installer, is_remote, &is_ours).await?;
        let database = self.database().await?;
        for (kind, wanted) in self.wanted(model, installer, is_remote, &is_ours)? {
            let stored = self.standing(kind).await?;
            for gone in stored.iter().filter(|each| {
                is_ours(&each.module) && wanted.iter().all(|other| other.name != each.name)
            }) {
                database.remove_entries(kind, Some(&gone.name)).await?;
            }
            let keeps_its_cause = |old: &Standing| {
                wanted
                    .iter()
                    .any(|new| new.name == old.name && new.rule.continues(&old.rule, model))
            };
            for old in stored.iter().filter(|old| {
                kind == EntryKind::Trigger && is_ours(&old.module) && !keeps_its_cause(old)
            }) {
                let events = database.forget_events(&old.name).await?;
                if events > 0 {
                    tracing::warn!(
                        trigger = old.name,
                        events,
                        "dropped the events of a trigger that was removed, or given another cause"
                    );
                }
            }
            for new in wanted.iter().filter(|each| !stored.contains(each)) {
                let json = serde_json::to_string(new).map_err(Error::internal)?;
                database
                    .save_entry(Entry::seal(&**self.keyring().await?, kind, &new.name, &json)?)
                    .await?;
            }
        }
        self.triggers.forget();
        Ok(())
    }

    /// Fails as declaring them would.
    pub(crate) async fn check_work_for(
        &self,
        model: &Model,
        installer: &Caller,
        is_remote: bool,
        is_ours: impl Fn(&str) -> bool,
    ) -> Result<()> {
        self.wanted(model, installer, is_remote, &is_ours)?;
        self.check_schedules_for(model, installer, is_remote, is_ours).await
    }

    fn wanted(
        &self,
        model: &Model,
        installer: &Caller,
        is_remote: bool,
        is_ours: impl Fn(&str) -> bool,
    ) -> Result<[(EntryKind, Vec<Standing>); 2]> {
        let standing = |name: String, module: &String, rule, words, origin: &str| {
            crate::builtin::checked_name(&format!("{origin} {name} 1000"), origin)?;
            let (job, order, manner) = self.declared_job(words, installer, is_remote)?;
            let job = NewJob { origin: origin.to_owned(), queued: Some(manner.queued()), ..job };
            Ok(Standing { name, module: module.clone(), rule, job, order })
        };
        let trigger = |trigger: &Trigger| {
            // Its command is told of what happened, so the installer must be one who may know.
            match &trigger.cause {
                Cause::Rows(data) => drop(Plan::new(
                    model,
                    &installer.view(model, Surface::Commands),
                    *data,
                    &trigger_request(trigger)?,
                )?),
                Cause::Channel(name) => check_may_use(model, installer, name)?,
                Cause::Job(_) => {}
            }
            standing(
                trigger.name.clone(),
                &trigger.module,
                Rule::of(trigger, model),
                Words::Plain(trigger.words.clone()),
                "trigger",
            )
        };
        let agent = |(command, agent, words): (&Command, &Agent, Words)| {
            let name = command
                .words
                .strip_prefix(&["agent".to_owned()])
                .filter(|rest| !rest.is_empty())
                .unwrap_or(&command.words)
                .join(" ");
            standing(
                name,
                &command.module,
                Rule::Agent { count: agent.count, times: agent.times.clone() },
                words,
                "agent",
            )
        };
        Ok([
            (
                EntryKind::Trigger,
                model
                    .triggers
                    .iter()
                    .filter(|each| is_ours(&each.module))
                    .map(trigger)
                    .collect::<Result<_>>()?,
            ),
            (
                EntryKind::Agent,
                agents(model)
                    .filter(|(each, ..)| is_ours(&each.module))
                    .map(agent)
                    .collect::<Result<_>>()?,
            ),
        ])
    }
}
