//! What the leader does beside pushing: dependencies, retries, lapsed leases, schedules, triggers, agents and retention.

use std::time::Duration;

use gristmill_commands::notice_job;
use gristmill_proto::Result;
use gristmill_queue::{Rules, Trouble, is_outage, within_limit};
use gristmill_runtime::{Pulse, metrics};
use gristmill_store::{Events, Schedule};
use tokio::time::{Instant, sleep, timeout_at};

use crate::Scheduler;
use crate::election::Lead;

const TICK: Duration = Duration::from_millis(200);
const AGENT_TICK: Duration = Duration::from_secs(1);
const PRUNE_EVERY: Duration = Duration::from_secs(6 * 3600);
/// Not at once, when a new leader has more pressing work.
const FIRST_PRUNE_AFTER: Duration = Duration::from_secs(60);

impl Scheduler {
    pub(crate) async fn keep_order(&self) {
        let (pulse, mut trouble) =
            (Pulse::start("scheduler's queue keeper"), Trouble::with("move jobs along"));
        loop {
            pulse.beat();
            let moved = match self.election.lead() {
                Some(lead) => trouble.note(within_limit(self.move_jobs(lead)).await),
                None => None,
            };
            match moved {
                Some(true) => self.peers.wake_own_scheduler(Vec::new()),
                _ => sleep(TICK).await,
            }
        }
    }

    /// Returns whether any job changed.
    async fn move_jobs(&self, lead: Lead) -> Result<bool> {
        let mut recovered = Vec::new();
        if lead.is_steady {
            // If the database goes away meanwhile, this must not be the first thing that it hears.
            recovered = timeout_at(lead.until, self.database.recover_lapsed_jobs())
                .await
                .unwrap_or(Ok(recovered))?;
        }
        metrics::get().inspect(|metrics| metrics.expired_leases(recovered.len() as u64));
        if !recovered.is_empty() {
            tracing::warn!(jobs = ?recovered, "took back jobs whose lease had lapsed");
        }
        let rested = self.database.queue_rested_jobs().await?;
        Ok(self.database.follow_up(notice_job).await? > 0 || rested > 0 || !recovered.is_empty())
    }

    pub(crate) async fn keep_time(&self) {
        let (pulse, mut trouble) =
            (Pulse::start("scheduler's clock"), Trouble::with("fire every schedule"));
        loop {
            pulse.beat();
            if self.election.lead().is_some() {
                trouble.note(self.fire_due(&pulse).await);
            }
            sleep(TICK).await;
        }
    }

    /// One schedule's fault does not hold up the others.
    async fn fire_due(&self, pulse: &Pulse) -> Result<()> {
        let mut outcome = Ok(());
        for schedule in within_limit(self.database.due_schedules()).await? {
            pulse.beat();
            let name = schedule.name.clone();
            match within_limit(self.fire(schedule)).await {
                Err(error) if is_outage(&error) => return Err(error),
                Err(error) => {
                    outcome = Err(gristmill_proto::Error {
                        cause: format!("{name}: {}", error.cause),
                        ..error
                    })
                }
                Ok(()) => {}
            }
        }
        outcome
    }

    async fn fire(&self, schedule: Schedule) -> Result<()> {
        let (rules, Some(first)) = (Rules::of(&schedule)?, schedule.next_due) else {
            return Ok(());
        };
        let busy = rules.job_in_the_way(&self.database, &schedule).await?;
        let step = rules.step(first, self.database.now().await?, busy)?;
        if self.node.advance_schedule(schedule, &step).await?.is_some_and(|jobs| !jobs.is_empty()) {
            self.peers.wake_own_scheduler(Vec::new());
        }
        Ok(())
    }

    /// Those of rows have a loop of their own, since on SQLite they wait for an import.
    pub(crate) async fn fire_triggers(&self, of: Events) {
        self.repeat("fire every trigger", TICK, || self.node.fire_triggers(of)).await;
    }

    pub(crate) async fn keep_agents(&self) {
        self.repeat("keep the agents running", AGENT_TICK, || self.node.keep_agents()).await;
    }

    /// `duty` returns whether it made a job.
    async fn repeat<F: Future<Output = Result<bool>>>(
        &self,
        goal: &'static str,
        gap: Duration,
        duty: impl Fn() -> F,
    ) {
        let mut trouble = Trouble::with(goal);
        loop {
            match self.election.lead().is_some()
                && trouble.note(within_limit(duty()).await) == Some(true)
            {
                true => self.peers.wake_own_scheduler(Vec::new()),
                false => sleep(gap).await,
            }
        }
    }

    pub(crate) async fn prune(&self) {
        let (settings, mut trouble) =
            (&self.node.settings().cluster, Trouble::with("apply retention"));
        let mut pruned_at: Option<Instant> = None;
        loop {
            sleep(FIRST_PRUNE_AFTER.min(settings.lease * 4)).await;
            if self.election.lead().is_none()
                || pruned_at.is_some_and(|when| when.elapsed() < PRUNE_EVERY)
            {
                continue;
            }
            if let Some(pruned) =
                trouble.note(self.node.prune(settings.keep_messages, settings.keep_records).await)
            {
                tracing::debug!(pruned.messages, pruned.records, "applied retention");
                pruned_at = Some(Instant::now());
            }
        }
    }
}
