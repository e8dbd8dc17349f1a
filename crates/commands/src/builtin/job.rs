//! `job`: the record of what was run, and of what was refused.

use gristmill_access::Caller;
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result, v1};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{Value, excerpt};
use gristmill_store::{Job, JobFilter, JobResult, JobState};
use serde_json::{Map, Value as Json, json};

use super::group;
use crate::options::Options;
use crate::session::denied;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};
use crate::{Call, Event, Report, Session};

const LIMIT: &str = "log_limit";
const ID: &str = "log_key";
const IDS: &str = "log_keys";
const PAGE_JOBS: u64 = 500;

/// They see everyone's jobs.
const AUDITORS: [&str; 7] = [
    "job-auditor",
    "user-auditor",
    "config-auditor",
    "data-auditor",
    "module-auditor",
    "schedule-auditor",
    "notification-auditor",
];

pub(super) fn describe() -> Vec<Command> {
    let command = |word, summary: &str, effect, handler| {
        Command::new(&["job", word], summary, Permission::SignedIn, effect, handler)
    };
    let list = vec![
        Parameter::flag(LIMIT, "limit", Shape::Count, "N", "Show at most this many; 0 means all")
            .or("100"),
        Parameter::flag(
            "user",
            "user",
            Shape::One,
            "NAME",
            "Only this user's; others' jobs need an auditor role",
        ),
        Parameter::flag(
            "state",
            "state",
            Shape::One,
            "STATE",
            "Only those that are running, succeeded, failed or cancelled",
        ),
    ];
    let get = vec![
        Parameter::positional(ID, Shape::Count, "ID", "The job's number").required(),
        Parameter::switch(
            "follow",
            "follow",
            "Show its messages until it ends, and exit as it did",
        ),
        Parameter::flag(
            "after",
            "after",
            Shape::Count,
            "N",
            "With --follow, leave out the first N messages",
        ),
    ];
    let abort = vec![Parameter::positional(IDS, Shape::Many, "ID", "The jobs' numbers").required()];
    group(
        "Show who ran what, follow a job, or stop one",
        [
            (
                command(
                    "list",
                    "List jobs and refused attempts, the latest first",
                    Effect::Reads,
                    handler!(list_jobs),
                ),
                list,
            ),
            (
                command(
                    "get",
                    "Show one job, with its options and outcome",
                    Effect::Reads,
                    handler!(get_job),
                ),
                get,
            ),
            (
                command(
                    "abort",
                    "Stop running jobs, and undo their work",
                    Effect::Changes,
                    handler!(abort_jobs),
                ),
                abort,
            ),
        ],
    )
}

pub(crate) fn abort_call(job: i64) -> Call {
    Call::local(
        ["core", "job", "abort"].map(str::to_owned).into(),
        Map::from_iter([(IDS.to_owned(), job.into())]),
    )
}

/// Reads the result of an [`abort_call`].
pub(crate) fn was_running(result: &v1::Data) -> bool {
    serde_json::from_str::<Json>(&result.json).is_ok_and(|jobs| jobs[0]["was_running"] == true)
}

async fn list_jobs(session: &Session, options: &Options) -> Result<()> {
    let mut filter = JobFilter {
        user: options.text("user").map(|user| user.replace('\0', "")),
        state: options.text("state").map(state_named).transpose()?,
        before: None,
    };
    if !session.caller.has_any(&AUDITORS)
        && *filter.user.get_or_insert_with(|| session.caller.name.clone()) != session.caller.name
    {
        return Err(denied("other users' jobs need an auditor role, such as job-auditor"));
    }
    let mut left =
        Some(options.count(LIMIT, "`--limit`")?).filter(|&limit| limit > 0).unwrap_or(u64::MAX);
    // A narrow display leaves out those from `options` on.
    let example = json!({"id": 0, "state": "", "command": "", "user": "", "origin": "", "started": "", "finished": "", "exit_status": 0, "error_code": "",
        "options": {}, "result": {}, "error": "", "request_id": ""});
    let Report { columns, .. } = Report::of_object(example);
    let (mut total, mut is_first) = (0, true);
    while left > 0 {
        let jobs = session.database().await?.jobs(&filter, left.min(PAGE_JOBS)).await?;
        let rows = jobs.iter().map(|job| Report::row(&columns, &to_json(job))).collect();
        let event = if std::mem::take(&mut is_first) {
            Event::Table { columns: columns.clone(), minor: 4, rows }
        } else {
            Event::Rows(rows)
        };
        let count = jobs.len() as u64;
        (total, left, filter.before) = (total + count, left - count, jobs.last().map(|job| job.id));
        if !session.output.send(event).await || count < PAGE_JOBS {
            break;
        }
    }
    session.output.send(Event::TableEnd { total }).await;
    Ok(())
}

async fn get_job(session: &Session, options: &Options) -> Result<()> {
    let (id, database) = (job_id(options.text(ID).unwrap_or_default())?, session.database().await?);
    let mut job = database.job(id).await?;
    if !is_own(&session.caller, &job) && !session.caller.has_any(&AUDITORS) {
        return Err(denied(format!(
            "job {id} is another user's, and seeing it needs an auditor role, such as job-auditor"
        )));
    }
    if !options.flag("follow") {
        session.show_one(to_json(&job)).await;
        return Ok(());
    }
    let mut follower =
        session.engine.follow(&session.caller, id, options.count("after", "`--after`")?).await?;
    while let Some(body) = follower.next().await?.and_then(|message| message.body) {
        // Its result is in the record that follows, which keeps stdout one value.
        let is_shown = matches!(
            body,
            Body::Info(_) | Body::Warning(_) | Body::Diagnostic(_) | Body::Progress(_)
        );
        if is_shown && !session.output.send(Event::Raw(body)).await {
            return Ok(());
        }
    }
    job = database.job(id).await?;
    session.show_one(to_json(&job)).await;
    session.conclude(JobResult { exit_status: job.outcome().unwrap_or(Ok(0))?, value: Json::Null });
    Ok(())
}

async fn abort_jobs(session: &Session, options: &Options) -> Result<()> {
    let (database, mut ids) = (session.database().await?, Vec::new());
    for text in options.list(IDS) {
        let job = database.job(job_id(&text)?).await?;
        if !is_own(&session.caller, &job) {
            return Err(denied(format!(
                "job {} is another user's, and only admins may stop those",
                job.id
            )));
        }
        ids.push(job.id);
    }
    session.job().await?;
    let mut items = Vec::new();
    for id in ids {
        items.push(json!({"id": id, "was_running": database.request_cancel(id).await?}));
        session.cancel_here(id);
    }
    session.conclude(JobResult { exit_status: 0, value: items.clone().into() });
    session.show_list(items, &["id", "was_running"]).await;
    Ok(())
}

fn is_own(caller: &Caller, job: &Job) -> bool {
    caller.is_admin() || job.user_name == caller.name
}

fn job_id(text: &str) -> Result<i64> {
    let number: u64 = text.parse().map_err(|_| {
        Error::new(
            Code::Usage,
            format!("a job's id needs a whole number, not `{}`", excerpt(text)),
            "`gristmill job list` shows the jobs",
        )
    })?;
    Ok(i64::try_from(number).unwrap_or(i64::MAX))
}

fn state_named(name: &str) -> Result<JobState> {
    JobState::all().find(|state| state.name() == name).ok_or_else(|| {
        let known: Vec<String> = JobState::all().map(JobState::name).collect();
        Error::new(
            Code::Usage,
            format!("`{}` is no state of a job", excerpt(name)),
            did_you_mean(name, &known.iter().map(String::as_str).collect::<Vec<_>>(), "states"),
        )
    })
}

fn to_json(job: &Job) -> Json {
    let parsed = |text: &String| serde_json::from_str::<Json>(text).unwrap_or_default();
    let time = |moment| Value::DateTime(moment).to_string();
    json!({
        "id": job.id,
        "state": job.state.name(),
        "command": job.command,
        "options": parsed(&job.options),
        "user": Some(&job.user_name).filter(|name| !name.is_empty()),
        "origin": job.origin,
        "request_id": job.request_id,
        "started": time(job.started),
        "finished": job.finished.map(time),
        "exit_status": job.exit_status,
        "result": job.result.as_ref().map(parsed),
        "error_code": job.error_code,
        "error": job.error,
    })
}
