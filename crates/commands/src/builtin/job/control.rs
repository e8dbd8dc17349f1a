//! `job wait`, `abort`, `rerun` and `clean`.

use std::sync::Arc;
use std::time::Duration;

use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, ErrorKind, Result, v1};
use gristmill_store::{Job, JobResult};
use serde_json::{Map, Value as Json, json};

use super::{IDS, is_own, job_id, to_json, visible_job};
use crate::builtin::{NOTICE_COMMAND, import, notice_job};
use crate::engine::{Baggage, Order};
use crate::options::Options;
use crate::output::{MASK, counted};
use crate::session::denied;
use crate::tree::{ASYNC, DEPENDS_ON};
use crate::{Call, Event, Report, Session, Words, profile};

pub(super) const MESSAGE_DAYS: &str = "message_days";
pub(super) const AUDIT_DAYS: &str = "log_days";
const MAX_DAYS: u64 = 36_500;
const SHOWN: [&str; 5] = ["id", "state", "command", "exit_status", "error"];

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

/// `verb` is what only admins may do to others' jobs.
async fn own_jobs(session: &Session, options: &Options, verb: &str) -> Result<Vec<Job>> {
    let mut jobs = Vec::new();
    for text in options.list(IDS) {
        let job = session.database().await?.job(job_id(&text)?).await?;
        if !is_own(&session.caller, &job) {
            return Err(denied(format!(
                "job {} is another user's, and only admins may {verb} those",
                job.id
            )));
        }
        jobs.push(job);
    }
    Ok(jobs)
}

pub(super) async fn wait(session: &Session, options: &Options) -> Result<()> {
    let mut jobs = Vec::new();
    for text in options.list(IDS) {
        jobs.push(visible_job(session, job_id(&text)?).await?);
    }
    for job in &mut jobs {
        if job.finished.is_none() {
            session.node.follower(job.id, u64::MAX).next().await?;
            *job = session.database().await?.job(job.id).await?;
        }
    }
    report(session, &jobs, jobs.iter().map(to_json).collect(), &SHOWN).await
}

/// Fails as the first of the jobs that failed.
async fn report(session: &Session, jobs: &[Job], items: Vec<Json>, names: &[&str]) -> Result<()> {
    session.show_list(items, names).await;
    let mut exit_status = 0;
    for job in jobs {
        let named =
            |error: Error| Error { cause: format!("job {}: {}", job.id, error.cause), ..error };
        exit_status = job.outcome().unwrap_or(Ok(0)).map_err(named)?.max(exit_status);
    }
    session.conclude(JobResult { exit_status, value: jobs.iter().map(|job| job.id).collect() });
    Ok(())
}

pub(super) async fn abort(session: &Session, options: &Options) -> Result<()> {
    let (jobs, mut items) = (own_jobs(session, options, "stop").await?, Vec::new());
    session.job().await?;
    for job in jobs {
        items.push(json!({"id": job.id, "was_running": session.cancel_job(job.id).await?}));
    }
    session.conclude(JobResult { exit_status: 0, value: items.clone().into() });
    session.show_list(items, &["id", "was_running"]).await;
    Ok(())
}

/// A job that was queued is queued again. Any other runs here, as it did.
pub(super) async fn rerun(session: &Session, options: &Options) -> Result<()> {
    let mut repeats = Vec::new();
    for job in own_jobs(session, options, "rerun").await? {
        repeats.push((job.id, words_of(session, &job).await?));
    }
    session.job().await?;
    let (mut jobs, mut items) = (Vec::new(), Vec::new());
    for (earlier, words) in repeats {
        let id = match words {
            Words::Typed { options, .. } => {
                let job = options["log_key"].as_i64().unwrap_or_default();
                session.submitter().await?.submit(notice_job(job, &options["targets"])).await?
            }
            words => run_again(session, words).await?,
        };
        let job = session.database().await?.job(id).await?;
        let mut item = to_json(&job);
        item["rerun_of"] = earlier.into();
        items.push(item);
        jobs.push(job);
    }
    // One that was queued may have ended already, and that is for `job wait` to say.
    jobs.retain(|job| job.worker_type.is_none());
    report(session, &jobs, items, &["id", "rerun_of", "state", "command"]).await
}

/// `Words::Typed` for a notice, which no caller can run.
async fn words_of(session: &Session, job: &Job) -> Result<Words> {
    let refuse = |why: &str, hint: &str| {
        Err(Error::new(Code::CannotRerun, format!("job {} {why}", job.id), hint))
    };
    let command: Vec<String> = job.command.split(' ').map(str::to_owned).collect();
    let stored: Map<String, Json> = serde_json::from_str(&job.options).unwrap_or_default();
    let was_refused = |error: Error| {
        matches!(error.code.kind(), ErrorKind::Forbidden | ErrorKind::Unauthenticated)
    };
    let (mut options, baggage) = match (&job.payload, job.outcome()) {
        (_, None) => {
            return refuse("has not ended", "wait for it, or stop it with `gristmill job abort`");
        }
        (Some(payload), _) => {
            let order = Order::open(session.keyring().await?, payload)?;
            (order.options, Baggage { step_of: None, stopped_loop: None, ..order.baggage })
        }
        _ if job.command == NOTICE_COMMAND
            && stored.contains_key("log_key")
            && stored.contains_key("targets") =>
        {
            return Ok(Words::Typed { command, options: stored });
        }
        (None, Some(outcome)) if outcome.clone().is_err_and(was_refused) => {
            return refuse(
                "was refused, so what it asked for is not all on record",
                "give the command again",
            );
        }
        _ if job.options.contains(MASK)
            || stored.contains_key(Baggage::MARK)
            || stored.contains_key(crate::standing::CHAIN)
            || job.parent.is_some() =>
        {
            return refuse("had secrets or files that are not kept", "give the command again");
        }
        _ => (stored, Baggage::default()),
    };
    options.shift_remove(DEPENDS_ON);
    if job.worker_type.is_some() {
        options.insert(ASYNC.to_owned(), true.into());
    }
    import::continue_from(&mut options, job.id);
    if session
        .tree
        .commands
        .iter()
        .any(|known| known.words == command && known.has_parameter(profile::CONTINUES))
    {
        profile::continue_from(&mut options, &[job.id]);
    }
    Ok(Words::Again { command, options, baggage: Box::new(baggage) })
}

/// Returns the new job's number.
async fn run_again(session: &Session, words: Words) -> Result<i64> {
    let call = Call {
        caller: Arc::clone(&session.caller),
        origin: session.origin.clone(),
        words,
        idempotency_key: None,
        uploads: Ok(Vec::new()),
    };
    let (mut run, mut id) = (session.engine.start(call), None);
    let canceller = run.canceller().clone();
    let follow = async {
        while let Some(body) = run.next().await?.and_then(|message| message.body) {
            match body {
                Body::Started(started) => id = Some(started.job_id),
                Body::Data(data) if id.is_none() => {
                    id = serde_json::from_str::<Json>(&data.json)
                        .ok()
                        .filter(|job| job["state"].is_string())
                        .and_then(|job| job["id"].as_i64());
                }
                Body::Error(error) if id.is_none() => return Err(error.into()),
                Body::Info(_) | Body::Warning(_) | Body::Diagnostic(_) | Body::Progress(_) => {
                    session.output.send(Event::Raw(body)).await;
                }
                _ => {}
            }
        }
        id.ok_or_else(|| {
            Error::new(
                Code::CannotRerun,
                "the command had nothing left to do",
                "there is no need to rerun it",
            )
        })
    };
    session.passing_on_cancel(&canceller, follow).await
}

pub(super) async fn clean(session: &Session, options: &Options) -> Result<()> {
    let age = |name, label, default| match options.text(name) {
        Some(_) => {
            options.count(name, label).map(|days| Duration::from_secs(days.min(MAX_DAYS) * 86_400))
        }
        None => Ok(default),
    };
    let messages = age(MESSAGE_DAYS, "`--message-days`", session.settings.cluster.keep_messages)?;
    let records = age(AUDIT_DAYS, "`--audit-days`", session.settings.cluster.keep_records)?;
    session.job().await?;
    let pruned = session.unless_cancelled(session.prune(messages, records)).await?;
    let value = json!({"messages_removed": pruned.messages, "records_removed": pruned.records});
    let [messages, records] =
        [pruned.messages, pruned.records].map(|count| counted(count, "job", "jobs"));
    session
        .output
        .info(format!("removed the messages of {messages}, and the records of {records}"))
        .await;
    session.output.report(Report::of_object(value.clone()).with_text("")).await;
    session.conclude(JobResult { exit_status: 0, value });
    Ok(())
}
