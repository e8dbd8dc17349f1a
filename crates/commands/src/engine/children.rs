//! For a job that waits for jobs of its own: finding them, stopping them, and running them where no worker would.

use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use gristmill_queue::Halt;
use gristmill_store::{Job, JobFilter};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use super::Engines;
use crate::Session;

const JOBS_AT_ONCE: u64 = 500;

/// Runs a job's children in the job's own process.
pub(crate) struct OwnWorker {
    engines: Arc<Engines>,
    slots: Arc<Semaphore>,
    running: JoinSet<()>,
}

impl OwnWorker {
    pub async fn new(session: &Session, concurrency: usize) -> Result<Self> {
        let engines = Arc::new(Engines::new(&session.engine).await?);
        Ok(Self { engines, slots: Arc::new(Semaphore::new(concurrency)), running: JoinSet::new() })
    }

    /// For jobs that need no module, and that wait by themselves for room on the machine.
    pub fn for_stages(session: &Session) -> Self {
        let engines = Arc::new(Engines::without_modules(session.engine.node()));
        Self {
            engines,
            slots: Arc::new(Semaphore::new(Semaphore::MAX_PERMITS)),
            running: JoinSet::new(),
        }
    }

    /// Those that [`Self::ended`] has not told of.
    pub fn count(&self) -> usize {
        self.running.len()
    }

    /// Starts as many as there is room for.
    pub async fn take(&mut self, session: &Session) -> Result<()> {
        let (database, room) = (session.database().await?, self.slots.available_permits());
        if room == 0 {
            return Ok(());
        }
        let ids = database.queued_parts(session.job().await?.id(), room).await?;
        if ids.is_empty() {
            database.queue_rested_jobs().await?;
        }
        self.start(session, ids).await
    }

    /// Starts those that are still queued.
    pub async fn start(&mut self, session: &Session, ids: Vec<i64>) -> Result<()> {
        for (claim, held) in session.leases().await?.claim(ids).await? {
            let slot = Arc::clone(&self.slots).acquire_owned().await.map_err(Error::internal)?;
            let engines = Arc::clone(&self.engines);
            self.running.spawn(async move { engines.run(claim, held, Box::new(slot)).await });
        }
        Ok(())
    }

    /// Completes when one has ended, and never if none is running.
    pub async fn ended(&mut self) {
        if self.running.join_next().await.is_none() {
            std::future::pending().await
        }
    }

    pub async fn finish(self) {
        self.running.join_all().await;
    }
}

impl Session {
    /// Whether it acts for others than whoever started the process.
    pub(crate) fn is_server(&self) -> bool {
        self.serves.get().is_some()
    }

    /// Whether this is a command line whose queued jobs nothing else would run.
    pub(crate) async fn is_alone(&self) -> Result<bool> {
        if self.is_server() {
            return Ok(false);
        }
        let roster = self.peers().await?.roster().await?;
        let all = || roster.processes.iter();
        Ok(!all().any(|each| each.scheduler_url.is_some())
            || !all().any(|each| each.worker_url.is_some()))
    }

    /// The latest first, and without their payloads.
    pub(crate) async fn children_of(&self, parent: i64) -> Result<Vec<Job>> {
        let mut children: Vec<Job> = Vec::new();
        loop {
            let before = children.last().map(|child| child.id);
            let filter = JobFilter { parent: Some(parent), before, ..JobFilter::default() };
            match self.database().await?.jobs(&filter, JOBS_AT_ONCE).await? {
                page if page.is_empty() => return Ok(children),
                page => {
                    children.extend(page.into_iter().map(|child| Job { payload: None, ..child }))
                }
            }
        }
    }

    /// Whether it is stopping, and another attempt will take its children up.
    pub(crate) fn is_handed_on(&self) -> bool {
        self.claim.is_some() && matches!(self.canceller.reason(), Some(Halt::Shutdown | Halt::Lost))
    }

    /// The latest first, so that none starts in the place of one that was just stopped.
    pub(crate) async fn cancel_children(&self, parent: i64) -> Result<()> {
        for child in self.children_of(parent).await?.iter().filter(|child| child.finished.is_none())
        {
            self.cancel_job(child.id).await?;
        }
        Ok(())
    }

    /// Refuses a queued job that is not to run after all.
    pub(super) async fn check_is_wanted(&self) -> Result<()> {
        if let Some(chain) = &self.baggage.stopped_loop {
            let cause =
                format!("triggers set each other off in a loop, which was stopped: {chain}");
            let hint =
                "narrow a trigger with `on` or `filters`, so that its own work does not set it off";
            return Err(Error::new(Code::TriggerLoop, cause, hint));
        }
        // A profile or workflow that was killed, or aborted between two attempts, is not there to cancel its steps.
        let Some(parent) = self.baggage.step_of else { return Ok(()) };
        let read = || async { Ok(self.database().await?.job(parent).await?.finished.is_some()) };
        if self.ended_jobs.get(&parent.to_string(), read).await? {
            let hint = format!("`gristmill job rerun {parent}` runs what is left");
            return Err(Error::new(
                Code::Cancelled,
                "the job that it is part of had ended before it started",
                hint,
            ));
        }
        Ok(())
    }
}
