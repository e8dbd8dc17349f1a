//! `job`: the record of what was run, and of what was refused.

mod control;

use gristmill_access::Caller;
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::excerpt;
use gristmill_store::{Job, JobFilter, JobResult, JobState};
use serde_json::{Value as Json, json};

pub(crate) use self::control::{abort_call, was_running};
use super::import::REJECTS;
use super::{group, moment};
use crate::options::Options;
use crate::session::denied;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};
use crate::{Event, Report, Session};

use crate::resource::SEARCH;

const LIMIT: &str = "log_limit";
const COUNT: &str = "log_count";
const ORDER: &str = "log_order";
const ID: &str = "log_key";
const IDS: &str = "log_keys";
const PAGE_JOBS: u64 = 500;

/// They see everyone's jobs.
pub(super) const AUDITORS: [&str; 7] = [
    "job-auditor",
    "user-auditor",
    "config-auditor",
    "data-auditor",
    "module-auditor",
    "schedule-auditor",
    "notification-auditor",
];

/// Under `job`, and under Zimagi's word for it.
pub(super) fn describe() -> Vec<Command> {
    [
        commands("job", "Show who ran what, and follow, stop or rerun jobs"),
        commands("log", "The same as `job`"),
    ]
    .concat()
}

fn commands(first: &str, summary: &str) -> Vec<Command> {
    let command = |word, summary: &str, effect, handler| {
        Command::new(&[first, word], summary, Permission::SignedIn, effect, handler)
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
            "Only those that are waiting, queued, running, succeeded, failed or cancelled",
        ),
        Parameter::flag("parent", "parent", Shape::Count, "ID", "Only the parts of this job"),
        Parameter::switch(COUNT, "count", "Show only how many there are"),
        Parameter::flag(ORDER, "order", Shape::Many, "A,B", "No effect: the latest comes first"),
        Parameter::positional(
            SEARCH,
            Shape::Many,
            "SEARCH",
            "Any of state=, user=, parent= and command=",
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
            "poll",
            "poll",
            Shape::Count,
            "SECONDS",
            "The same as --follow, which needs no interval",
        ),
        Parameter::flag(
            "after",
            "after",
            Shape::Count,
            "N",
            "With --follow, leave out the first N messages",
        ),
        Parameter::switch(
            "output",
            "output",
            "Follow it, and show its own result in place of its record",
        ),
        Parameter::flag(
            REJECTS,
            "rejects",
            Shape::One,
            "FILE",
            "Follow a queued import, and save its rejects as CSV",
        ),
    ];
    let ids =
        || vec![Parameter::positional(IDS, Shape::Many, "ID", "The jobs' numbers").required()];
    let ages = vec![
        Parameter::flag(
            control::MESSAGE_DAYS,
            "message-days",
            Shape::Count,
            "N",
            "Remove older messages [default: the setting]",
        ),
        Parameter::flag(
            control::AUDIT_DAYS,
            "audit-days",
            Shape::Count,
            "N",
            "Remove older records [default: the setting]",
        ),
        Parameter::force(),
    ];
    let clean = command(
        "clean",
        "Apply retention now, as the leader does",
        Effect::Removes,
        handler!(control::clean),
    );
    group(
        summary,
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
                    "wait",
                    "Wait for jobs to end, and fail if one did",
                    Effect::Reads,
                    handler!(control::wait),
                ),
                ids(),
            ),
            (
                command(
                    "abort",
                    "Stop jobs, and undo their work",
                    Effect::Changes,
                    handler!(control::abort),
                ),
                ids(),
            ),
            (
                command(
                    "rerun",
                    "Run jobs that have ended again, as new jobs",
                    Effect::Changes,
                    handler!(control::rerun),
                ),
                ids(),
            ),
            (Command { permission: Permission::roles(&[]), ..clean }, ages),
        ],
    )
}

async fn list_jobs(session: &Session, options: &Options) -> Result<()> {
    let mut filter = JobFilter {
        user: options.text("user").map(|user| user.replace('\0', "")),
        state: options.text("state").map(state_named).transpose()?,
        parent: options.text("parent").map(job_id).transpose()?,
        ..JobFilter::default()
    };
    for search in options.list(SEARCH) {
        match search.split_once('=').unwrap_or_default() {
            ("state" | "status", "success") => filter.state = Some(JobState::Succeeded),
            ("state" | "status", state) => filter.state = Some(state_named(state)?),
            ("user", user) => filter.user = Some(user.replace('\0', "")),
            ("parent", id) => filter.parent = Some(job_id(id)?),
            ("command", words) => filter.command = Some(words.replace('\0', "")),
            _ => {
                let cause = format!("jobs cannot be searched by `{}`", excerpt(&search));
                return Err(Error::new(
                    Code::Usage,
                    cause,
                    "use state=, user=, parent= or command=",
                ));
            }
        }
    }
    if !session.caller.has_any(&AUDITORS)
        && *filter.user.get_or_insert_with(|| session.caller.name.clone()) != session.caller.name
    {
        return Err(denied("other users' jobs need an auditor role, such as job-auditor"));
    }
    if !options.list(ORDER).is_empty() {
        session.output.warning("`--order` has no effect here, where the latest job comes first; sort the output of `--format json`").await;
    }
    if options.flag(COUNT) {
        return count_jobs(session, filter).await;
    }
    let mut left =
        Some(options.count(LIMIT, "`--limit`")?).filter(|&limit| limit > 0).unwrap_or(u64::MAX);
    // A narrow display leaves out those from `options` on.
    let example = json!({"id": 0, "state": "", "command": "", "user": "", "origin": "", "started": "", "finished": "", "exit_status": 0, "error_code": "",
        "options": {}, "result": {}, "error": "", "request_id": "", "created": "", "attempt": 0, "worker_type": "", "priority": 0, "worker": "",
        "parent": 0, "schedule": "", "due": "", "release": 0});
    let Report { columns, .. } = Report::of_object(example);
    let (mut total, mut is_first) = (0, true);
    while left > 0 {
        let jobs = session.database().await?.jobs(&filter, left.min(PAGE_JOBS)).await?;
        let rows = jobs.iter().map(|job| Report::row(&columns, &to_json(job))).collect();
        let event = if std::mem::take(&mut is_first) {
            Event::Table { columns: columns.clone(), minor: 13, rows }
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

async fn count_jobs(session: &Session, mut filter: JobFilter) -> Result<()> {
    let mut count = 0;
    loop {
        let jobs = session.database().await?.jobs(&filter, PAGE_JOBS).await?;
        let Some(last) = jobs.last() else { break };
        (count, filter.before) = (count + jobs.len(), Some(last.id));
    }
    session
        .output
        .report(Report::of_object(json!({"count": count})).with_text(count.to_string()))
        .await;
    Ok(())
}

pub(crate) async fn visible_job(session: &Session, id: i64) -> Result<Job> {
    let job = session.database().await?.job(id).await?;
    if !is_own(&session.caller, &job) && !session.caller.has_any(&AUDITORS) {
        return Err(denied(format!(
            "job {id} is another user's, and seeing it needs an auditor role, such as job-auditor"
        )));
    }
    Ok(job)
}

async fn get_job(session: &Session, options: &Options) -> Result<()> {
    let mut job = visible_job(session, job_id(options.text(ID).unwrap_or_default())?).await?;
    let (shows_result, saves_rejects) = (options.flag("output"), options.text(REJECTS).is_some());
    let follows = options.flag("follow") || options.text("poll").is_some();
    if !(follows || shows_result || saves_rejects) {
        session.show_one(to_json(&job)).await;
        return Ok(());
    }
    let mut follower =
        session.follow(&session.caller, job.id, options.count("after", "`--after`")?).await?;
    while let Some(body) = follower.next().await?.and_then(|message| message.body) {
        let is_shown = match body {
            Body::Info(_) | Body::Warning(_) | Body::Diagnostic(_) | Body::Progress(_) => true,
            // Its result or its record, which keeps stdout one value.
            Body::Data(_) | Body::Table(_) | Body::Fragment(_) => shows_result,
            Body::Attachment(_) => saves_rejects,
            Body::Started(_) | Body::Error(_) | Body::Status(_) => false,
        };
        if is_shown && !session.output.send(Event::Raw(body)).await {
            return Ok(());
        }
    }
    job = session.database().await?.job(job.id).await?;
    if !shows_result {
        session.show_one(to_json(&job)).await;
    }
    session.conclude(JobResult { exit_status: job.outcome().unwrap_or(Ok(0))?, value: Json::Null });
    Ok(())
}

fn is_own(caller: &Caller, job: &Job) -> bool {
    caller.is_admin() || job.user_name == caller.name
}

pub(crate) fn job_id(text: &str) -> Result<i64> {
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

pub(super) fn to_json(job: &Job) -> Json {
    let parsed = |text: &String| serde_json::from_str::<Json>(text).unwrap_or_default();
    json!({
        "id": job.id,
        "state": job.state.name(),
        "command": job.command,
        "options": parsed(&job.options),
        "user": Some(&job.user_name).filter(|name| !name.is_empty()),
        "origin": job.origin,
        "request_id": job.request_id,
        "worker_type": job.worker_type,
        "priority": job.worker_type.as_ref().map(|_| job.priority),
        "attempt": job.attempt,
        "worker": job.holder,
        "parent": job.parent,
        "schedule": job.schedule,
        "due": job.due.and_then(chrono::DateTime::from_timestamp_millis).map(moment),
        "release": job.release_id,
        "created": moment(job.created),
        "started": job.started.map(moment),
        "finished": job.finished.map(moment),
        "exit_status": job.exit_status,
        "result": job.result.as_ref().map(parsed),
        "error_code": job.error_code,
        "error": job.error,
    })
}
