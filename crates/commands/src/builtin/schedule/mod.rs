//! `schedule`: looks at and steers the schedules that `--schedule` and the specs make.

mod declared;
mod store;

use chrono::{DateTime, Utc};
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::{Overlap, Rules};
use gristmill_store::{Advance, Firing, Job, JobFilter, JobResult, Schedule, Turn};
use serde_json::{Value as Json, json};

pub(crate) use self::declared::check_schedules;
pub(crate) use self::store::schedule_command;
use super::{group, moment, not_found};
use crate::engine::Order;
use crate::options::Options;
use crate::session::denied;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};
use crate::{Node, Report, Session};

const NAME: &str = "scheduled_task_key";
const LIMIT: &str = "scheduled_task_limit";
/// They may change everyone's schedules. Others have only their own.
const MANAGERS: [&str; 1] = ["schedule-admin"];
const READERS: [&str; 2] = ["schedule-admin", "schedule-auditor"];
const NEXT_TIMES: usize = 3;
const PAGE_FIRINGS: u64 = 1000;
const MAX_FIRINGS: u64 = 100_000;

pub(super) fn describe() -> Vec<Command> {
    let name = || Parameter::positional(NAME, Shape::One, "NAME", "The schedule's name").required();
    let command = |word, summary: &str, effect, handler, parameters| {
        (
            Command::new(&["schedule", word], summary, Permission::SignedIn, effect, handler),
            parameters,
        )
    };
    let limit = Parameter::flag(
        LIMIT,
        "limit",
        Shape::Count,
        "N",
        "Show at most this many; 0 means 100000",
    )
    .or("100");
    group(
        "Look at and steer schedules; `--schedule WHEN` on any command makes one",
        [
            command(
                "list",
                "List schedules, with their next times and last outcome",
                Effect::Reads,
                handler!(list),
                super::listing::parameters("scheduled_task"),
            ),
            command("get", "Show one schedule", Effect::Reads, handler!(get), vec![name()]),
            command(
                "history",
                "Show what became of each due time, the latest first",
                Effect::Reads,
                handler!(history),
                vec![name(), limit],
            ),
            command(
                "pause",
                "Make no jobs until it is resumed",
                Effect::Changes,
                handler!(pause),
                vec![name()],
            ),
            command(
                "resume",
                "Go on from the next time",
                Effect::Changes,
                handler!(resume),
                vec![name()],
            ),
            command(
                "run",
                "Queue its job now, as its owner",
                Effect::Changes,
                handler!(run_now),
                vec![name()],
            ),
            command(
                "remove",
                "Remove a schedule and its history",
                Effect::Removes,
                handler!(remove),
                vec![name(), Parameter::force()],
            ),
        ],
    )
}

fn is_open_to(session: &Session, schedule: &Schedule, roles: &[&str]) -> bool {
    schedule.job.user == session.caller.name || session.caller.has_any(roles)
}

async fn find(session: &Session, options: &Options, roles: &[&str]) -> Result<Schedule> {
    let name = options.text(NAME).unwrap_or_default();
    let schedule = session
        .database()
        .await?
        .schedule(name)
        .await?
        .ok_or_else(|| not_found("schedule", name))?;
    if !is_open_to(session, &schedule, roles) {
        return Err(denied(format!(
            "the schedule `{name}` is another user's, and this needs the role {}",
            roles.join(" or ")
        )));
    }
    Ok(schedule)
}

fn to_json(schedule: &Schedule, last: Option<&Job>) -> Result<Json> {
    let (rules, first) = (Rules::of(schedule)?, schedule.next_due.filter(|_| !schedule.is_paused));
    let timing = rules.timing()?;
    let next = std::iter::successors(first, |&due| timing.next_after(due)).take(NEXT_TIMES);
    let local = |due: DateTime<Utc>| {
        due.with_timezone(&timing.zone()).to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
    };
    let state = match (schedule.next_due, schedule.is_paused) {
        (None, _) => "ended",
        (_, true) => "paused",
        _ => "active",
    };
    Ok(json!({
        "name": schedule.name,
        "state": state,
        "command": schedule.job.command,
        "options": schedule.job.options,
        "when": rules.when,
        "zone": timing.zone().name(),
        "begin": rules.begin,
        "end": rules.end,
        "overlap": rules.overlap,
        "missed": rules.missed,
        "owner": schedule.job.user,
        "module": schedule.module,
        "next": next.map(local).collect::<Vec<_>>(),
        "last_job": schedule.last_job,
        "last_state": last.map(|job| job.state.name()),
        "last_error": last.and_then(|job| job.error.as_ref()),
    }))
}

async fn shown(node: &Node, schedules: &[Schedule]) -> Result<Vec<Json>> {
    let ids: Vec<i64> = schedules.iter().filter_map(|schedule| schedule.last_job).collect();
    let (count, filter) = (ids.len() as u64, JobFilter { ids: Some(ids), ..JobFilter::default() });
    let jobs = node.database().await?.jobs(&filter, count).await?;
    let show = |schedule: &Schedule| {
        to_json(schedule, jobs.iter().find(|job| Some(job.id) == schedule.last_job))
    };
    schedules.iter().map(show).collect()
}

async fn show(session: &Session, name: &str) -> Result<()> {
    let stored = session
        .database()
        .await?
        .schedule(name)
        .await?
        .ok_or_else(|| not_found("schedule", name))?;
    session.conclude(JobResult { exit_status: 0, value: json!({"schedule": name}) });
    session.show_one(shown(session, &[stored]).await?.remove(0)).await;
    Ok(())
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    let mut schedules = session.database().await?.schedules().await?;
    schedules.retain(|schedule| is_open_to(session, schedule, &READERS));
    let names = ["name", "state", "command", "when", "owner", "next", "last_job", "last_state"];
    session.show_found("scheduled_task", options, shown(session, &schedules).await?, &names).await
}

async fn get(session: &Session, options: &Options) -> Result<()> {
    show(session, &find(session, options, &READERS).await?.name).await
}

async fn history(session: &Session, options: &Options) -> Result<()> {
    let (schedule, mut all) = (find(session, options, &READERS).await?, Vec::<Firing>::new());
    let limit = Some(options.count(LIMIT, "`--limit`")?)
        .filter(|&limit| limit > 0)
        .unwrap_or(MAX_FIRINGS)
        .min(MAX_FIRINGS);
    loop {
        let (before, count) =
            (all.last().map(|firing| firing.due), PAGE_FIRINGS.min(limit - all.len() as u64));
        let page = session.database().await?.firings(&schedule.name, before, count).await?;
        if page.is_empty() {
            break;
        }
        all.extend(page);
    }
    let item = |Firing { due, until, count, job, skipped }| json!({"due": moment(due), "until": moment(until), "count": count, "job": job, "skipped": skipped});
    session
        .show_list(
            all.into_iter().map(item).collect(),
            &["due", "until", "count", "job", "skipped"],
        )
        .await;
    Ok(())
}

/// Takes the step that `decide` makes of the schedule, anew if the leader has moved it meanwhile.
async fn step(
    session: &Session,
    options: &Options,
    decide: fn(&Schedule, &Rules, DateTime<Utc>, Option<i64>) -> Result<Advance>,
) -> Result<Vec<i64>> {
    let database = session.database().await?;
    loop {
        let schedule = find(session, options, &MANAGERS).await?;
        let rules = Rules::of(&schedule)?;
        let advance = decide(
            &schedule,
            &rules,
            database.now().await?,
            rules.job_in_the_way(database, &schedule).await?,
        )?;
        session.job().await?;
        if let Some(jobs) = session.advance_schedule(schedule, &advance).await? {
            session.peers().await?.wake(Vec::new());
            return Ok(jobs);
        }
    }
}

fn unmoved(schedule: &Schedule) -> Advance {
    Advance { turns: Vec::new(), next_due: schedule.next_due, is_paused: schedule.is_paused }
}

async fn pause(session: &Session, options: &Options) -> Result<()> {
    step(session, options, |schedule, _, _, _| {
        Ok(Advance { is_paused: true, ..unmoved(schedule) })
    })
    .await?;
    show(session, options.text(NAME).unwrap_or_default()).await
}

async fn resume(session: &Session, options: &Options) -> Result<()> {
    step(session, options, |schedule, rules, now, _| match schedule.is_paused {
        true => rules.resume(schedule.next_due, now),
        false => Ok(unmoved(schedule)),
    })
    .await?;
    show(session, options.text(NAME).unwrap_or_default()).await
}

/// Unless the schedule allows overlap, the job waits for its last one.
async fn run_now(session: &Session, options: &Options) -> Result<()> {
    check_token_is_as_wide(session, &find(session, options, &MANAGERS).await?).await?;
    let jobs = step(session, options, |schedule, rules, _, busy| {
        let in_line = busy.is_some() && rules.overlap != Overlap::Allow;
        Ok(Advance { turns: vec![Turn::RunNow { in_line }], ..unmoved(schedule) })
    });
    let job = session.database().await?.job(jobs.await?[0]).await?;
    if let Some(absence) =
        session.absence_of(job.worker_type.as_deref().unwrap_or_default()).await?
    {
        session.output.warning(absence).await;
    }
    let value = json!({"id": job.id, "state": job.state.name()});
    session.output.report(Report::of_object(value.clone())).await;
    session.conclude(JobResult { exit_status: 0, value });
    Ok(())
}

/// A token that was narrowed must not set off what only its user's other roles allow.
async fn check_token_is_as_wide(session: &Session, schedule: &Schedule) -> Result<()> {
    let payload = schedule.job.queued.as_ref().and_then(|queued| queued.payload.as_ref());
    let Some(payload) = payload.filter(|_| !session.caller.has_any(&MANAGERS)) else {
        return Ok(());
    };
    let owner = session.caller_of(&Order::open(session.keyring().await?, payload)?.warrant).await?;
    match owner.roles.iter().find(|role| !session.caller.has_any(&[role])) {
        Some(role) => {
            Err(denied(format!("the schedule runs with the role {role}, which this token lacks")))
        }
        None => Ok(()),
    }
}

fn declared_by(module: &str, name: &str) -> Error {
    let cause = format!("the schedule `{name}` is declared by the module `{module}`");
    Error::new(
        Code::RowConflict,
        cause,
        format!("change it in the spec; `gristmill schedule pause {name}` stops it"),
    )
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    let schedule = find(session, options, &MANAGERS).await?;
    if let Some(module) = &schedule.module {
        return Err(declared_by(module, &schedule.name));
    }
    session.job().await?;
    session
        .show_removed(session.database().await?.remove_schedule(&schedule.name).await?, "schedule")
        .await;
    Ok(())
}
