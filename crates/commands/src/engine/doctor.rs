//! Checks what a process depends on, and says how to fix what is wrong.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use gristmill_access::Keyring;
use gristmill_blobs::Area;
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::Transport;
use gristmill_runtime::{Listener, SandboxRule, Settings};
use gristmill_store::Database;

use super::Node;
use crate::output::counted;

pub const CHECKS: [&str; 9] =
    ["settings", "database", "redis", "storage", "key", "clock", "versions", "cluster", "sandbox"];

const CHECK_LIMIT: Duration = Duration::from_secs(40);
/// Leases and schedules follow the database's clock. Tokens' expiry, and rows' times, follow each process's own.
const NOTABLE_SKEW: Duration = Duration::from_secs(2);
const HARMFUL_SKEW: Duration = Duration::from_secs(60);
const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Ok,
    Skipped,
    Warning,
    Failed,
}

pub struct Finding {
    pub check: &'static str,
    pub verdict: Verdict,
    pub text: String,
    pub fix: Option<String>,
}

/// A verdict, what was found, and the fix.
type Found = (Verdict, String, Option<String>);

fn ok(text: impl Into<String>) -> Result<Found> {
    Ok((Verdict::Ok, text.into(), None))
}

fn skipped(why: &str) -> Result<Found> {
    Ok((Verdict::Skipped, why.to_owned(), None))
}

fn warning(text: String, fix: impl Into<String>) -> Result<Found> {
    Ok((Verdict::Warning, text, Some(fix.into())))
}

impl Node {
    /// Makes those of [`CHECKS`] that are `wanted`.
    pub async fn examine(&self, wanted: &[&str]) -> Vec<Finding> {
        let is_made =
            self.settings.database_url.is_some() || self.settings.home.join("data.db").exists();
        let database = if is_made { Some(within_limit(self.database()).await) } else { None };
        let mut findings = Vec::new();
        for check in CHECKS.into_iter().filter(|check| wanted.contains(check)) {
            let found = within_limit(Box::pin(self.check(check, database.as_ref()))).await;
            let (verdict, text, fix) =
                found.unwrap_or_else(|error| (Verdict::Failed, error.cause, Some(error.hint)));
            findings.push(Finding { check, verdict, text, fix });
        }
        findings
    }

    async fn check(&self, name: &str, database: Option<&Result<&Database>>) -> Result<Found> {
        match (name, database) {
            ("settings", _) => self.check_settings(),
            ("sandbox", _) if self.settings.apps.sandbox == SandboxRule::Off => {
                skipped("the setting `sandbox` is off")
            }
            ("sandbox", _) => match self.machine().sandbox().await {
                Ok(_) => ok("bubblewrap works"),
                Err(why) => warning(
                    format!("apps have no sandbox here: {why}"),
                    "where apps are to run, install bubblewrap and allow user namespaces",
                ),
            },
            ("redis", _) => match &self.settings.cluster.redis_url {
                Some(url) => Transport::check(url, &self.settings)
                    .await
                    .and_then(|()| ok("it answers, and can carry jobs")),
                None => skipped("there is no `redis_url`, so one process runs every role"),
            },
            ("storage", database)
                if database.is_some() || self.settings.cluster.storage_url.is_some() =>
            {
                self.check_storage().await
            }
            (_, None) => {
                skipped(&format!("nothing is stored in {} yet", self.settings.home.display()))
            }
            ("database", Some(database)) => ok(database.clone()?.describe().await?),
            (_, Some(Err(_))) => skipped("it needs the database"),
            ("key", Some(Ok(database))) => self.check_key(database).await,
            ("clock", Some(Ok(database))) => check_clock(database).await,
            ("versions", Some(Ok(database))) => check_versions(database).await,
            (_, Some(Ok(database))) => self.check_cluster(database).await,
        }
    }

    fn check_settings(&self) -> Result<Found> {
        self.check_own_settings()?;
        Listener::check_tls(&self.settings)?;
        self.settings.tls.read_authority()?;
        match Settings::misspelt_variables().first() {
            Some((given, meant)) => warning(
                format!("{given} is no setting, and is ignored"),
                format!("did you mean {meant}?"),
            ),
            None if self.settings.file.exists() => {
                ok(format!("they are valid, with those in {}", self.settings.file.display()))
            }
            None => ok("they are valid"),
        }
    }

    async fn check_storage(&self) -> Result<Found> {
        let blobs = self.blobs()?;
        let mark = blobs.put_bytes(Area::Marks, self.name().into()).await?;
        blobs.get_bytes(Area::Marks, &mark.hash).await?;
        blobs.remove(Area::Marks, &mark.hash).await?;
        ok(format!("{} takes, gives and removes a file", blobs.describe()))
    }

    /// Opening a keyring would bind a new database to whatever key is set now.
    async fn check_key(&self, database: &Database) -> Result<Found> {
        if !Keyring::is_in_use(database).await? {
            return skipped("the database holds no secret yet");
        }
        self.keyring().await.and_then(|_| ok("it opens the database's secrets"))
    }

    async fn check_cluster(&self, database: &Database) -> Result<Found> {
        self.check_fit(false).await?;
        let (processes, backlog) = (database.processes().await?, database.backlog().await?);
        let is_served =
            |queue: &String| processes.iter().any(|process| process.worker_types.contains(queue));
        if let Some(stuck) =
            backlog.iter().find(|each| each.state == "queued" && !is_served(&each.worker_type))
        {
            let (queue, jobs) = (&stuck.worker_type, counted(stuck.count as u64, "job", "jobs"));
            return warning(
                format!("the queue `{queue}` has {jobs} and no worker"),
                format!("start `gristmill serve` with GRISTMILL_WORKER_TYPES={queue}"),
            );
        }
        match database.leader().await? {
            Some(leader) => ok(format!(
                "{}, led by {}",
                counted(processes.len() as u64, "process", "processes"),
                leader.name
            )),
            None if processes.is_empty() && !self.is_cluster() => skipped("no server is running"),
            None => warning(
                "no scheduler leads, so no queued job starts and no schedule fires".to_owned(),
                "start `gristmill serve scheduler`",
            ),
        }
    }
}

async fn check_clock(database: &Database) -> Result<Found> {
    // The first call may have to connect.
    database.now().await?;
    let (asked, here) = (Instant::now(), chrono::Utc::now());
    let there = database.now().await?;
    let ahead = here + asked.elapsed() / 2 - there;
    let skew = ahead.abs().to_std().unwrap_or_default().saturating_sub(asked.elapsed() / 2);
    let text = format!(
        "this machine is {:.1} seconds {} the database",
        skew.as_secs_f64(),
        if ahead.num_milliseconds() > 0 { "ahead of" } else { "behind" }
    );
    let fix = "keep both machines' clocks in step, with NTP";
    match skew {
        _ if skew >= HARMFUL_SKEW => Ok((Verdict::Failed, text, Some(fix.to_owned()))),
        _ if skew >= NOTABLE_SKEW => warning(text, fix),
        _ => {
            ok(format!("this machine is within {} seconds of the database", NOTABLE_SKEW.as_secs()))
        }
    }
}

async fn check_versions(database: &Database) -> Result<Found> {
    let others: BTreeSet<String> = database
        .processes()
        .await?
        .into_iter()
        .map(|process| process.version)
        .filter(|version| version != VERSION)
        .collect();
    if others.is_empty() {
        return ok(format!("every process is of version {VERSION}"));
    }
    warning(
        format!(
            "this is version {VERSION}, and others are of {}",
            Vec::from_iter(others).join(" and ")
        ),
        "finish the upgrade; `gristmill cluster status` shows each process's version",
    )
}

async fn within_limit<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(CHECK_LIMIT, work).await.unwrap_or_else(|_| {
        Err(Error::new(
            Code::Unreachable,
            format!("there was no answer in {} seconds", CHECK_LIMIT.as_secs()),
            "check that the server runs, and that no firewall is in the way",
        ))
    })
}
