//! `import --spread`: one job for each file or context, and this one to watch them and add up their counts.

mod parts;
mod resume;

use std::time::Duration;

use gristmill_ingest::Report;
use gristmill_proto::v1::Progress;
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::is_outage;
use gristmill_spec_compiler::{Import, Mode, Source};
use gristmill_store::{Job, JobFilter, JobState};
use serde_json::{Map, Value as Json, json};

use self::parts::make_parts;
use super::select::Selected;
use super::{DRY_RUN, REJECTS};
use crate::engine::OwnWorker;
use crate::options::Options;
use crate::output::counted;
use crate::session::cancelled;
use crate::{Event, Session};

pub(super) const SPREAD: &str = "spread";
pub(super) const CONTINUES: &str = "spread_continues";
const LOOK_EVERY: Duration = Duration::from_millis(100);
const JOBS_AT_ONCE: usize = 500;
const MAX_NAMED: usize = 25;

/// What each part reads.
fn unit(import: &Import) -> &'static str {
    match import.source {
        Source::Files { .. } => "file",
        Source::Provider { .. } => "context",
        _ => "source",
    }
}

fn counted_parts(import: &Import, count: usize) -> String {
    counted(count as u64, unit(import), &format!("{}s", unit(import)))
}

pub(crate) fn is_spread(options: &Options) -> bool {
    options.flag(SPREAD)
}

/// Makes the options of a spread import's rerun pass over the parts that `job` got done.
pub(crate) fn continue_from(options: &mut Map<String, Json>, job: i64) {
    if options.get(SPREAD) == Some(&Json::Bool(true))
        && let Json::Array(earlier) = options.entry(CONTINUES).or_insert(json!([]))
    {
        earlier.push(job.to_string().into());
    }
}

pub(super) fn check(options: &Options, selected: &[Selected]) -> Result<()> {
    let replaces =
        |each: &&Selected| each.import.targets.iter().any(|target| target.mode == Mode::Replace);
    let (cause, hint) = match selected.iter().find(replaces) {
        _ if !is_spread(options) && !options.list(CONTINUES).is_empty() => {
            ("`--continues` needs `--spread`".to_owned(), "add that")
        }
        _ if !is_spread(options) => return Ok(()),
        Some(each) => (
            format!(
                "`{}` replaces rows, and each part would remove those of the others",
                each.import.name
            ),
            "leave out `--spread`, or add `mode=upsert`",
        ),
        None if options.flag(DRY_RUN) => {
            ("a dry run is not spread".to_owned(), "leave out `--spread`")
        }
        None if options.text(REJECTS).is_some() => (
            "each part of a spread import has its own rejects".to_owned(),
            "save those of one with `gristmill job get ID --rejects FILE`",
        ),
        None => return Ok(()),
    };
    Err(Error::new(Code::Usage, cause, hint))
}

pub(super) async fn run(
    session: &Session,
    options: &Options,
    selected: &[Selected],
    reports: &mut Vec<Report>,
) -> Result<()> {
    let ((model, _), own) = (session.prepared().await?, session.job().await?.id());
    let mut worker = OwnWorker::new(session, 1).await?;
    let outcome = async {
        for each in selected {
            let parts = session.unless_cancelled(make_parts(session, options, model, each)).await?;
            session.give_up_slot();
            wait(session, &mut worker, each, parts.len() as u64).await?;
            add_up(session, each, &parts, reports).await?;
            resume::forget(session, &each.import).await?;
        }
        Ok(())
    }
    .await;
    if outcome.is_err() && session.canceller.reason().is_some() && !session.is_handed_on() {
        session.cancel_children(own).await?;
    }
    worker.finish().await;
    outcome
}

/// A parent that is aborted between two of its attempts is not there to cancel its parts.
pub(super) async fn check_parent(session: &Session) -> Result<()> {
    let database = session.database().await?;
    match database.job(session.job().await?.id()).await?.parent {
        Some(parent) if database.job(parent).await?.state == JobState::Cancelled => {
            Err(cancelled())
        }
        _ => Ok(()),
    }
}

async fn wait(
    session: &Session,
    worker: &mut OwnWorker,
    selected: &Selected,
    total: u64,
) -> Result<()> {
    let own = session.job().await?.id();
    let (database, mut shown) = (session.database().await?, None);
    loop {
        match database.unfinished_parts(own).await {
            Ok(0) => return Ok(()),
            Ok(left) if shown.replace(left) != Some(left) => {
                let activity = format!(
                    "importing the {}s of {}",
                    unit(&selected.import),
                    selected.import.name
                );
                let done = total.saturating_sub(left);
                // Not through the sink, which drops a quick update: the next may be hours away.
                let progress = Progress { activity, done, total, in_bytes: false };
                session.output.send(Event::Raw(Body::Progress(progress))).await;
            }
            Err(error) if !is_outage(&error) => return Err(error),
            _ => {}
        }
        // On a cluster, the parts wait for its workers unless their whole is itself being run without any.
        if (session.claim.is_some() || !session.is_cluster()) && session.is_alone().await? {
            session.pause(Duration::ZERO).await?;
            worker.take(session).await?;
        }
        tokio::select! {
            () = worker.ended() => {}
            paused = session.pause(LOOK_EVERY + Duration::from_micros(total * 20)) => paused?,
        }
    }
}

async fn add_up(
    session: &Session,
    selected: &Selected,
    parts: &[(String, i64)],
    reports: &mut Vec<Report>,
) -> Result<()> {
    let (own, mut sum) = (
        session.job().await?.id(),
        Report { import: selected.import.name.clone(), ..Report::default() },
    );
    let (mut failed, mut remarks) = (0, Vec::new());
    for some in parts.chunks(JOBS_AT_ONCE) {
        let filter = JobFilter {
            ids: Some(some.iter().map(|(_, id)| *id).collect()),
            ..JobFilter::default()
        };
        let jobs = session.database().await?.jobs(&filter, JOBS_AT_ONCE as u64).await?;
        for (name, id) in some {
            let job = jobs.iter().find(|job| job.id == *id).ok_or_else(|| Job::not_found(*id))?;
            sum.add_json(
                &job.result
                    .as_deref()
                    .and_then(|json| serde_json::from_str::<Json>(json).ok())
                    .unwrap_or_default()[0],
            );
            match job.outcome().unwrap_or(Ok(0)) {
                Ok(0) => {}
                Ok(_) => remarks.push(format!(
                    "{name} has rejects; `gristmill job get {id} --rejects FILE` saves them"
                )),
                Err(error) => {
                    remarks.insert(
                        failed,
                        format!("{name} was not imported, by job {id}: {}", error.cause),
                    );
                    failed += 1;
                }
            }
        }
    }
    for remark in remarks.iter().take(MAX_NAMED) {
        session.output.warning(remark).await;
    }
    if remarks.len() > MAX_NAMED {
        session.output.info(format!("`gristmill job list --parent {own}` shows every part")).await;
    }
    super::announce(session, &selected.import, &sum).await;
    reports.push(sum);
    if failed == 0 {
        return Ok(());
    }
    let cause = format!(
        "{failed} of the {} of `{}` failed; the others are stored",
        counted_parts(&selected.import, parts.len()),
        selected.import.name
    );
    Err(Error::new(
        Code::PartFailed,
        cause,
        format!("put them right; `gristmill job rerun {own}` repeats only those"),
    ))
}
