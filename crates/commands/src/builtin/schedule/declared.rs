//! The schedules that specs declare: checking them, and keeping the stored ones the same.

use gristmill_access::Caller;
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::Rules;
use gristmill_spec_compiler::{self as spec, Diagnostic, Location, Model, Severity};
use gristmill_store::Schedule;

use crate::standing::check_command;
use crate::{CommandTree, Engine, Words};

fn rules(declared: &spec::Schedule) -> Result<Rules> {
    let spec::Schedule { when, zone, begin, end, overlap, missed, .. } = declared.clone();
    let rules = Rules { when, zone, begin, end, ..Rules::default() };
    rules.timing()?;
    rules.with_words(overlap.as_deref(), missed.as_deref())
}

pub(crate) fn check_schedules(model: &Model) -> Vec<Diagnostic> {
    if model.schedules.is_empty() {
        return Vec::new();
    }
    let tree = CommandTree::new(Some(model));
    let at = |location: &Location, outcome: Result<()>| {
        let Error { cause, hint, .. } = outcome.err()?;
        let (code, location) = (Code::BadSchedule.as_str(), location.clone());
        Some(Diagnostic {
            severity: Severity::Error,
            code,
            location,
            message: cause,
            suggestion: hint,
        })
    };
    let check = |declared: &spec::Schedule| {
        let timing = rules(declared).map(drop);
        let at_fault = match timing.as_ref().err().and_then(|error| error.field.as_deref()) {
            Some("schedule_zone") => &declared.zone_location,
            Some("schedule_begin") => &declared.begin_location,
            Some("schedule_end") => &declared.end_location,
            _ => &None,
        };
        [
            at(
                &declared.command_location,
                check_command(&tree, model, Words::Plain(declared.words.clone())),
            ),
            at(at_fault.as_ref().unwrap_or(&declared.when_location), timing),
        ]
    };
    model.schedules.iter().flat_map(check).flatten().collect()
}

impl Engine {
    /// Makes the stored schedules of the modules that `is_ours` picks those that the model declares.
    pub(crate) async fn declare_schedules(
        &self,
        model: &Model,
        installer: &Caller,
        is_remote: bool,
        is_ours: impl Fn(&str) -> bool,
    ) -> Result<()> {
        let database = self.database().await?;
        for stored in database.schedules().await? {
            let is_declared = model.schedules.iter().any(|declared| declared.name == stored.name);
            if stored.module.as_deref().is_some_and(&is_ours) && !is_declared {
                database.remove_schedule(&stored.name).await?;
            }
        }
        for declared in model.schedules.iter().filter(|declared| is_ours(&declared.module)) {
            // Another process may get in between.
            while !database
                .save_schedule(&self.declared(declared, installer, is_remote).await?)
                .await?
            {}
        }
        Ok(())
    }

    /// Fails as declaring them would.
    pub(crate) async fn check_schedules_for(
        &self,
        model: &Model,
        installer: &Caller,
        is_remote: bool,
        is_ours: impl Fn(&str) -> bool,
    ) -> Result<()> {
        for declared in model.schedules.iter().filter(|declared| is_ours(&declared.module)) {
            self.declared(declared, installer, is_remote).await?;
        }
        Ok(())
    }

    /// As it is to be stored. It runs as whoever installed its module.
    async fn declared(
        &self,
        declared: &spec::Schedule,
        installer: &Caller,
        is_remote: bool,
    ) -> Result<Schedule> {
        let (job, order, manner) =
            self.declared_job(Words::Plain(declared.words.clone()), installer, is_remote)?;
        let database = self.database().await?;
        let (wanted, now) = (rules(declared)?, database.now().await?);
        let mut schedule = self
            .new_schedule(declared.name.clone(), wanted.clone(), job, order, &manner, now)
            .await?;
        schedule.module = Some(declared.module.clone());
        match database.schedule(&declared.name).await? {
            None => {}
            Some(Schedule { module: None, job, .. }) => {
                let cause = format!(
                    "the specs declare a schedule `{}`, and {} has one of that name",
                    declared.name, job.user
                );
                return Err(Error::new(
                    Code::RowConflict,
                    cause,
                    "rename it in the spec, or remove the other with `gristmill schedule remove`",
                ));
            }
            Some(stored) => {
                (schedule.version, schedule.is_paused) = (stored.version, stored.is_paused);
                // With the same rules, a time that came while nothing was running is still to be dealt with.
                if (Rules { made: 0, ..Rules::of(&stored)? }) == wanted {
                    (schedule.rules, schedule.next_due) = (stored.rules, stored.next_due);
                }
            }
        }
        Ok(schedule)
    }
}
