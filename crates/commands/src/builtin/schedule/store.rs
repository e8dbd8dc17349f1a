//! Stores a command as a schedule, and moves schedules on.

use chrono::{DateTime, Utc};
use gristmill_access::{Warrant, random_id};
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::Rules;
use gristmill_store::{Advance, NewJob, Queued, Schedule};

use super::{MANAGERS, declared_by, is_open_to, show};
use crate::builtin::asked_notices;
use crate::engine::{Order, Request};
use crate::options::Options;
use crate::session::denied;
use crate::tree::{ASYNC, Manner, SCHEDULE_OPTIONS};
use crate::{Node, Session};

const MAX_SCHEDULES: usize = 10_000;

/// What `--schedule` does in place of running the command. It keeps the options as they were `typed`,
/// so that each run works their values out anew.
pub(crate) async fn schedule_command(
    session: &Session,
    request: &Request<'_>,
    typed: &Options,
) -> Result<()> {
    let (manner, database) = (&request.manner, session.database().await?);
    let Some((name, rules)) = manner.schedule.clone() else { return Ok(()) };
    if !session.uploads.is_empty() {
        let cause = "a schedule cannot take a file from your machine, since every run would read that same copy";
        return Err(Error::new(
            Code::BadSchedule,
            cause,
            "put the file in the module or in the server's `import_folders`, and name it there",
        ));
    }
    let warrant =
        Warrant::lasting(&session.caller, database.user(&session.caller.name).await?.as_ref())?;
    let (order, now) = (session.order(request, warrant).await?, database.now().await?);
    let order = Order { options: typed.0.clone(), ..order };
    let stamp = now.format("%Y%m%d%H%M%S");
    let name = name.map_or_else(
        || Ok(format!("{}_{stamp}{}", request.command.words.join("-"), random_id(2)?)),
        Ok::<_, Error>,
    )?;
    let job = NewJob { notices: asked_notices(session, manner).await?, ..session.record.clone() };
    let mut schedule = session.new_schedule(name, rules, job, order, manner, now).await?;
    if schedule.next_due.is_none() {
        let cause = format!("the schedule has no time after now, which is {}", super::moment(now));
        return Err(Error::new(
            Code::BadSchedule,
            cause,
            "check the date, `--end` and `--time-zone`",
        ));
    }
    // Its jobs name the installed release, so there must be one.
    session.release().await?;
    loop {
        match database.schedule(&schedule.name).await? {
            Some(Schedule { module: Some(module), .. }) => {
                return Err(declared_by(&module, &schedule.name));
            }
            Some(earlier) if !is_open_to(session, &earlier, &MANAGERS) => {
                return Err(denied(format!("another user has a schedule `{}`", schedule.name)));
            }
            None if database.schedules().await?.len() >= MAX_SCHEDULES => {
                return Err(Error::new(
                    Code::TooLarge,
                    format!("there are {MAX_SCHEDULES} schedules already"),
                    "remove some that have ended",
                ));
            }
            earlier => schedule.version = earlier.map_or(0, |earlier| earlier.version),
        }
        session.job().await?;
        if database.save_schedule(&schedule).await? {
            break;
        }
    }
    if let Some(absence) = session.absence_of(&manner.worker_type).await? {
        session.output.warning(absence).await;
    }
    show(session, &schedule.name).await
}

impl Node {
    pub(super) async fn new_schedule(
        &self,
        name: String,
        rules: Rules,
        mut job: NewJob,
        mut order: Order,
        manner: &Manner,
        now: DateTime<Utc>,
    ) -> Result<Schedule> {
        let is_kept = |name: &String| name != ASYNC && !SCHEDULE_OPTIONS.contains(&name.as_str());
        order.options.retain(|name, _| is_kept(name));
        job.options
            .as_object_mut()
            .into_iter()
            .for_each(|options| options.retain(|name, _| is_kept(name)));
        let queued =
            Some(Queued { payload: Some(order.seal(self.keyring().await?)?), ..manner.queued() });
        let rules = Rules { made: now.timestamp(), ..rules };
        Ok(Schedule {
            name,
            rules: rules.to_json()?,
            job: NewJob {
                origin: "schedule".to_owned(),
                request_id: None,
                retry: None,
                parent: None,
                queued,
                ..job
            },
            next_due: rules.timing()?.next_after(now),
            ..Schedule::default()
        })
    }

    /// Returns the jobs that the step made, or `None` if the schedule has changed since it was read.
    pub async fn advance_schedule(
        &self,
        mut schedule: Schedule,
        step: &Advance,
    ) -> Result<Option<Vec<i64>>> {
        schedule.job = self.with_consequences(schedule.job, None).await?;
        self.database().await?.advance_schedule(&schedule, step).await
    }
}
