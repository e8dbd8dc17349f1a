//! What earlier attempts and runs got done. A step's job is the only record of it.

use std::collections::HashMap;
use std::time::Duration;

use chrono::{DateTime, Utc};
use gristmill_proto::{Code, Error, Result};
use gristmill_store::{Job, JobFilter, JobState};
use serde_json::{Map, Value as Json, json};

use crate::Session;
use crate::builtin::{job_id, visible_job};
use crate::options::Options;
use crate::tree::{FORCE, Parameter, Shape, is_common};

pub(crate) const CONTINUES: &str = "profile_continues";
const RESUME: &str = "resume";
/// Among a step's recorded options.
pub(super) const KEY: &str = "step_key";
const MAX_RUNS: usize = 200;
/// How far back `--resume` looks among the runs of the command.
const SEARCHED_RUNS: u64 = 1000;
const LOOK_EVERY: Duration = Duration::from_millis(200);

pub(super) struct History {
    /// When the first run began, and its number. Values that rest on the clock or on chance rest on these.
    pub origin: (DateTime<Utc>, u64),
    pub is_repeat: bool,
    /// The jobs of each step, by its key, the latest first.
    jobs: HashMap<String, Vec<Job>>,
}

pub(crate) fn resume_parameters() -> [Parameter; 2] {
    [
        Parameter::switch(
            RESUME,
            RESUME,
            "If its last run did not succeed, do only what that left",
        ),
        Parameter::flag(
            CONTINUES,
            "continues",
            Shape::Many,
            "ID,ID",
            "Pass over the steps that these jobs got done",
        ),
    ]
}

pub(crate) fn continue_from(options: &mut Map<String, Json>, jobs: &[i64]) {
    options.shift_remove(RESUME);
    options.insert(CONTINUES.to_owned(), jobs.iter().map(i64::to_string).collect());
}

fn recorded(job: &Job) -> Options {
    Options(serde_json::from_str(&job.options).unwrap_or_default())
}

/// What makes two runs the same.
fn essence(job: &Job) -> Json {
    let mut options = recorded(job).0;
    let is_incidental = |name: &str| {
        is_common(name) || [RESUME, CONTINUES, FORCE, crate::standing::CHAIN].contains(&name)
    };
    options.retain(|name, value| {
        !is_incidental(name) && ![json!({}), json!([]), json!(false)].contains(value)
    });
    let mut essence = json!([job.command.trim_start_matches("core "), options]);
    essence.sort_all_objects();
    essence
}

impl History {
    pub async fn read(session: &Session, options: &Options) -> Result<Self> {
        let (database, attempt) = (session.database().await?, session.job().await?);
        let mut runs = vec![database.job(attempt.id()).await?];
        let mut next = 0;
        while let Some(run) = runs.get(next).filter(|_| runs.len() <= MAX_RUNS).cloned() {
            for earlier in predecessors(
                session,
                &run,
                &if next == 0 { options.clone() } else { recorded(&run) },
            )
            .await?
            {
                if runs.iter().all(|known| known.id != earlier.id) {
                    runs.extend(settle(session, earlier).await?);
                }
            }
            next += 1;
        }
        let (first, is_repeat) = (
            runs.iter().min_by_key(|run| run.id).unwrap_or(&runs[0]),
            runs.len() > 1 || attempt.attempt() > 1,
        );
        let mut history =
            Self { origin: (first.created, first.id as u64), is_repeat, jobs: HashMap::new() };
        if runs.len() > 1 {
            session.output.info(format!("going on from job {}", runs[1].id)).await;
        }
        for run in runs.iter().filter(|_| is_repeat) {
            for child in session.children_of(run.id).await? {
                if let Some(key) = recorded(&child).text(KEY) {
                    history.jobs.entry(key.to_owned()).or_default().push(Job {
                        options: String::new(),
                        result: None,
                        ..child
                    });
                }
            }
        }
        Ok(history)
    }

    pub fn of(&self, key: &str) -> &[Job] {
        self.jobs.get(key).map_or(&[], Vec::as_slice)
    }
}

async fn predecessors(session: &Session, run: &Job, options: &Options) -> Result<Vec<Job>> {
    let mut jobs = Vec::new();
    for text in options.list(CONTINUES) {
        let job = visible_job(session, job_id(&text)?).await?;
        let [theirs, own] = [&job, run].map(|each| each.command.trim_start_matches("core "));
        if theirs != own || job.id >= run.id {
            return Err(Error::new(
                Code::Usage,
                format!("job {} is no earlier run of `{own}`", job.id),
                "`gristmill job list` shows the jobs",
            ));
        }
        jobs.push(job);
    }
    if options.flag(RESUME) {
        let command = Some(run.command.trim_start_matches("core ").to_owned());
        let filter = JobFilter {
            user: Some(run.user_name.clone()),
            command,
            before: Some(run.id),
            ..JobFilter::default()
        };
        let (earlier, wanted) =
            (session.database().await?.jobs(&filter, SEARCHED_RUNS).await?, essence(run));
        jobs.extend(earlier.into_iter().find(|job| job.attempt > 0 && essence(job) == wanted));
    }
    Ok(jobs)
}

/// Waits until nothing of an earlier run is under way. One that succeeded has left nothing to go on from.
async fn settle(session: &Session, mut run: Job) -> Result<Option<Job>> {
    let (database, mut is_first) = (session.database().await?, true);
    while run.finished.is_none() || database.unfinished_parts(run.id).await? > 0 {
        if std::mem::take(&mut is_first) {
            session.output.info(format!("waiting for job {} and its steps to end", run.id)).await;
        }
        if run.finished.is_some() {
            if session.is_alone().await? {
                database.recover_lapsed_jobs().await?;
            }
            let children = session.children_of(run.id).await?;
            for child in children
                .iter()
                .filter(|child| matches!(child.state, JobState::Queued | JobState::Waiting))
            {
                session.cancel_job(child.id).await?;
            }
        }
        session.pause(LOOK_EVERY).await?;
        run = database.job(run.id).await?;
    }
    Ok(Some(run).filter(|run| run.state != JobState::Succeeded))
}
