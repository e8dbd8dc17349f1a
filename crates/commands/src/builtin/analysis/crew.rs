//! Gets a workflow's stages run: queues them as its children, and on a command line with no workers, runs them too.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use gristmill_access::Warrant;
use gristmill_analysis::{Crew, Step};
use gristmill_proto::{Code, Error, Result};
use gristmill_store::{NewJob, NewStep, Queued};
use serde_json::{Map, json};
use tokio::sync::broadcast;
use tokio::time::{Instant, sleep_until};

use super::run::STAGE_COMMAND;
use crate::Session;
use crate::engine::{Baggage, Order, OwnWorker};
use crate::session::cancelled;
use crate::tree::DEFAULT_WORKER;

const SHORTEST_GAP: Duration = Duration::from_millis(5);
const LONGEST_GAP: Duration = Duration::from_millis(500);
const USUAL_PRIORITY: i64 = 5;
const JOBS_AT_ONCE: usize = 5000;
/// Each claim is a commit, so as many jobs are claimed ahead as have ended within this time, up to `MAX_AHEAD`.
const RECENT: Duration = Duration::from_millis(200);
const MAX_AHEAD: usize = 64;

pub(super) struct Hands<'s> {
    session: &'s Session,
    is_alone: bool,
    worker: OwnWorker,
    /// Those that it has not tried to claim.
    queued: VecDeque<i64>,
    endings: VecDeque<Instant>,
    changes: broadcast::Receiver<Arc<[i64]>>,
    gap: Duration,
    looked: Instant,
    /// The worker types whose absence it has told of.
    checked: Vec<String>,
}

impl<'s> Hands<'s> {
    pub async fn new(session: &'s Session) -> Result<Self> {
        let is_alone = session.is_alone().await?;
        if is_alone {
            session.database().await?.end_orphaned_stages().await?;
        }
        Ok(Self {
            session,
            is_alone,
            worker: OwnWorker::for_stages(session),
            queued: VecDeque::new(),
            endings: VecDeque::new(),
            changes: session.leases().await?.changes(),
            gap: SHORTEST_GAP,
            looked: Instant::now(),
            checked: Vec::new(),
        })
    }

    pub async fn finish(mut self, cancels: bool) -> Result<()> {
        if cancels {
            self.cancel_all().await?;
        }
        self.worker.finish().await;
        Ok(())
    }

    async fn start_some(&mut self) -> Result<()> {
        while self.endings.pop_front_if(|ended| ended.elapsed() > RECENT).is_some() {}
        let ahead = self.endings.len().min(MAX_AHEAD);
        let room =
            (self.session.machine().cores as usize + ahead).saturating_sub(self.worker.count());
        if self.is_alone && room > ahead / 2 && !self.queued.is_empty() {
            self.worker
                .start(self.session, self.queued.drain(..room.min(self.queued.len())).collect())
                .await?;
        }
        Ok(())
    }
}

impl Crew for Hands<'_> {
    fn is_here(&self) -> bool {
        self.is_alone
    }

    async fn submit(&mut self, steps: Vec<(Step, NewStep)>) -> Result<Vec<i64>> {
        let (session, mut jobs) = (self.session, Vec::new());
        let (own, keyring, secrets) =
            (session.job().await?.id(), session.keyring().await?, session.output.secrets());
        for (step, record) in steps {
            let worker_type = step.worker_type().unwrap_or(DEFAULT_WORKER).to_owned();
            if !self.is_alone && !self.checked.contains(&worker_type) {
                self.checked.push(worker_type.clone());
                if let Some(absence) = session.absence_of(&worker_type).await? {
                    session.output.warning(absence).await;
                }
            }
            let baggage = Baggage {
                step: Some(Box::new(step)),
                step_of: Some(own),
                secrets: secrets.clone(),
                ..Baggage::default()
            };
            let order = Order {
                command: STAGE_COMMAND.map(str::to_owned).into(),
                options: Map::new(),
                warrant: Warrant::of(&session.caller),
                is_remote: false,
                baggage,
            };
            let options = json!({"stage": record.stage.path, "app": record.run.name, "version": record.run.version});
            // It names no release, since it needs no module.
            let queued = Queued {
                worker_type,
                priority: session.claim.as_ref().map_or(USUAL_PRIORITY, |claim| claim.priority),
                payload: Some(order.seal(keyring)?),
                step: Some(Box::new(record)),
                ..Queued::default()
            };
            jobs.push(NewJob {
                command: STAGE_COMMAND.join(" "),
                options,
                retry: None,
                notices: None,
                parent: Some(own),
                queued: Some(queued),
                ..session.record.clone()
            });
        }
        let ids = session.submitter().await?.submit_together(&jobs).await?;
        self.queued.extend(ids.iter().filter(|_| self.is_alone));
        self.gap = SHORTEST_GAP;
        self.start_some().await.map(|()| ids)
    }

    async fn wait(&mut self, limit: Duration) -> Result<Option<Vec<i64>>> {
        // What this process records it hears of at once. For other workers it looks, less often as time passes.
        let until = self.looked
            + limit.min(if self.is_alone { LONGEST_GAP } else { self.gap }).max(self.gap);
        loop {
            self.start_some().await?;
            tokio::select! {
                biased;
                () = self.session.cancellation() => return Err(cancelled()),
                () = sleep_until(until) => break,
                () = self.worker.ended() => self.endings.push_back(Instant::now()),
                first = self.changes.recv() => match first {
                    Ok(first) => return Ok(Some(std::iter::once(first).chain(std::iter::from_fn(|| self.changes.try_recv().ok())).flat_map(|jobs| jobs.to_vec()).collect())),
                    Err(_) => break,
                },
            }
        }
        // Workers come and go, and a job may have gone back to its queue.
        self.is_alone = self.session.is_alone().await.unwrap_or(self.is_alone);
        if self.is_alone && self.queued.is_empty() {
            let database = self.session.database().await?;
            database.recover_lapsed_jobs().await?;
            database.queue_rested_jobs().await?;
            self.queued
                .extend(database.queued_parts(self.session.job().await?.id(), JOBS_AT_ONCE).await?);
        }
        Ok(None)
    }

    fn looked(&mut self, took: Duration, had_news: bool) {
        self.gap =
            if had_news { SHORTEST_GAP } else { LONGEST_GAP.min(self.gap * 5 / 4) }.max(took * 10);
        self.looked = Instant::now();
    }

    async fn cancel_all(&mut self) -> Result<()> {
        let (session, own) = (self.session, self.session.job().await?.id());
        let error = Error::new(
            Code::Cancelled,
            "its workflow was stopped before it started",
            "run the workflow again",
        );
        self.queued.clear();
        session
            .database()
            .await?
            .end_jobs(
                &session.database().await?.queued_parts(own, JOBS_AT_ONCE).await?,
                &["queued"],
                error,
            )
            .await?;
        session.cancel_children(own).await
    }
}
