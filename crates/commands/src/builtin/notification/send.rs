//! The job that tells of another's end. Each recipient gets a job, so that one who cannot be reached holds up no other.

use std::collections::BTreeSet;

use gristmill_access::{ADMIN, digest};
use gristmill_notices::{Mailer, post_webhook};
use gristmill_proto::{Code, Error, Result};
use gristmill_store::{Job, NewJob, Queued};
use serde_json::{Value as Json, json};

use super::WEBHOOK;
use super::webhooks::WEBHOOKS;
use crate::Session;
use crate::builtin::{job, job_id};
use crate::options::Options;
use crate::tree::{Command, DEFAULT_WORKER, Effect, Parameter, Permission, Shape, handler};

pub(crate) const NOTICE_COMMAND: &str = "core notification send";
const JOB: &str = "log_key";
const TARGETS: &str = "targets";
/// What begins a target that is one address.
pub(super) const MAIL: &str = "mail:";
/// With waits that double up to an hour, these last about a week.
const RETRIES: i64 = 180;
const FIRST_WAIT_MS: i64 = 1000;
/// What a recipient learns. A job's options and results may be beyond their rights.
const TOLD: [&str; 12] = [
    "id",
    "state",
    "command",
    "user",
    "schedule",
    "attempt",
    "created",
    "started",
    "finished",
    "exit_status",
    "error_code",
    "error",
];

pub(super) fn describe() -> Command {
    Command {
        parameters: vec![
            Parameter::positional(JOB, Shape::Count, "ID", "The job that has ended").required(),
            Parameter::positional(
                TARGETS,
                Shape::Many,
                "WHO",
                "Groups, webhook:NAME or mail:ADDRESS",
            )
            .required(),
        ],
        is_remote: false,
        group_summary: "Choose who is told when a command ends".to_owned(),
        ..Command::new(
            &["notification", "send"],
            "Tell of a job's end now, as the scheduler does",
            Permission::roles(&[]),
            Effect::Changes,
            handler!(run),
        )
    }
}

/// The job that tells `targets` how `job` ended.
pub fn notice_job(job: i64, targets: &Json) -> NewJob {
    let queued = Queued {
        worker_type: DEFAULT_WORKER.to_owned(),
        priority: 2,
        retries: RETRIES,
        retry_wait_ms: FIRST_WAIT_MS,
        ..Queued::default()
    };
    NewJob {
        command: NOTICE_COMMAND.to_owned(),
        options: json!({JOB: job, TARGETS: targets}),
        user: ADMIN.to_owned(),
        origin: "scheduler".to_owned(),
        queued: Some(queued),
        ..NewJob::default()
    }
}

async fn run(session: &Session, options: &Options) -> Result<()> {
    let job = session.database().await?.job(job_id(options.text(JOB).unwrap_or_default())?).await?;
    let recipients = recipients(session, &job, options.list(TARGETS)).await?;
    let own = session.job().await?.id();
    // A group's members may change between attempts, so only a named recipient is told from here.
    if let [only] = &recipients[..]
        && recipients == options.list(TARGETS)
    {
        return session.unless_cancelled(deliver(session, &job, only)).await;
    }
    if recipients.is_empty() {
        session.output.warning("nobody in those groups has an e-mail address").await;
    }
    for recipient in recipients {
        let key = digest(&format!("notice {own} {recipient}"));
        let notice = NewJob {
            retry: Some((key.clone(), key)),
            parent: Some(own),
            ..notice_job(job.id, &json!([recipient]))
        };
        match session.submitter().await?.submit(notice).await {
            Err(error) if error.code == Code::RowConflict => {}
            queued => session.output.info(format!("job {} tells {recipient}", queued?)).await,
        }
    }
    Ok(())
}

/// Whoever ran the job gets mail whenever a group does.
async fn recipients(session: &Session, job: &Job, targets: Vec<String>) -> Result<Vec<String>> {
    let (mut direct, groups): (BTreeSet<String>, BTreeSet<String>) = targets
        .into_iter()
        .partition(|target| target.starts_with(WEBHOOK) || target.starts_with(MAIL));
    if !groups.is_empty() {
        for user in session.database().await?.users().await? {
            let is_told = user.name == job.user_name
                || user.groups.to_vec().iter().any(|group| groups.contains(group));
            direct.extend(
                (is_told && user.is_active && !user.email.is_empty())
                    .then(|| format!("{MAIL}{}", user.email)),
            );
        }
    }
    Ok(direct.into_iter().collect())
}

async fn deliver(session: &Session, job: &Job, recipient: &str) -> Result<()> {
    let (settings, mut facts) = (&session.settings, job::to_json(job));
    facts
        .as_object_mut()
        .into_iter()
        .for_each(|facts| facts.retain(|name, _| TOLD.contains(&name.as_str())));
    // The same for every attempt, so that the receiver can tell a repeat.
    let id = format!(
        "job-{}-{}",
        job.id,
        &session.keyring().await?.fingerprint(&format!("notice {} {recipient}", job.id))[..16]
    );
    let (authority, state) = (settings.tls.read_authority()?, job.state.name());
    let undelivered = |cause: String, hint: &str| Error::new(Code::NoticeUndelivered, cause, hint);
    let sent = async {
        if let Some(name) = recipient.strip_prefix(WEBHOOK) {
            let hook = WEBHOOKS.read(session, name).await?;
            let hook = hook.ok_or_else(|| {
                undelivered(
                    format!("there is no webhook `{name}`"),
                    "save it again, or abort this job",
                )
            })?;
            let [url, secret] = ["url", "secret"].map(|key| hook[key].as_str().unwrap_or_default());
            let body = json!({"type": format!("job.{state}"), "timestamp": facts["finished"], "data": facts});
            return post_webhook(url, secret, &id, &body, authority.as_deref()).await;
        }
        let (Some(url), Some(from)) = (&settings.smtp_url, &settings.mail_from) else {
            return Err(undelivered(
                "this worker has no mail server".to_owned(),
                "set `smtp_url` and `mail_from`",
            ));
        };
        let line = |(name, value): (&String, &Json)| match value {
            Json::Null => String::new(),
            Json::String(text) => format!("{name}: {text}\n"),
            other => format!("{name}: {other}\n"),
        };
        let lines: String = facts.as_object().into_iter().flatten().map(line).collect();
        let body =
            format!("{lines}\n`gristmill job get {} --follow` shows its messages.\n", job.id);
        let subject = format!("Gristmill: {} {state} (job {})", job.command, job.id);
        Mailer::new(url, from, authority.as_deref())?
            .send(recipient.trim_start_matches(MAIL), &subject, &body, &id)
            .await
    };
    // Even a wrong setting can be put right while the notice waits.
    sent.await.map_err(|error| Error { code: Code::NoticeUndelivered, ..error })?;
    session.output.info(format!("told {recipient}")).await;
    Ok(())
}
