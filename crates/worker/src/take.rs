//! Pulls jobs' numbers, claims the jobs, and starts each when a slot is free.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use gristmill_queue::{Held, Ticket, Trouble};
use gristmill_runtime::Pulse;
use gristmill_store::Claim;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::Worker;
use crate::capacity::Place;

const PULL_WAIT: Duration = Duration::from_secs(2);
const RETRY_GAP: Duration = Duration::from_millis(500);
const RECORD_GAP: Duration = Duration::from_millis(5);
/// When no slot comes free for this long, the jobs that were claimed ahead go back to the queue.
const HOLD_LIMIT: Duration = Duration::from_millis(100);
/// A claim that is under way when the worker stops is waited for, so that its jobs can be handed back.
const LAST_CLAIM_WAIT: Duration = Duration::from_secs(2);

type Taken = (Claim, Held, Place);

impl Worker {
    /// Returns once the worker has been told to stop, and every job that it holds has started or is going back.
    pub(crate) async fn take_jobs(self: Arc<Self>) {
        let (taken, waiting) = mpsc::unbounded_channel();
        let claiming = async {
            tokio::select! {
                () = self.claim(taken) => {}
                () = async { self.stop.wait().await; sleep(LAST_CLAIM_WAIT).await } => {}
            }
        };
        tokio::join!(claiming, self.start(waiting));
    }

    async fn claim(&self, taken: mpsc::UnboundedSender<Taken>) {
        let pulse = Pulse::start("worker");
        let (mut pulling, mut claiming) =
            (Trouble::with("read the queue"), Trouble::with("claim jobs"));
        // Several queues can give more than there is room for.
        let mut pulled = VecDeque::new();
        while let Some(room) =
            self.stop.unless_stopped(timeout(PULL_WAIT, self.capacity.room())).await
        {
            pulse.beat();
            let Ok(room) = room else {
                pulled.clear();
                continue;
            };
            if self.leases.count() > self.capacity.most_held() {
                sleep(RECORD_GAP).await;
                continue;
            }
            if pulled.is_empty() {
                let Some(ids) = self
                    .stop
                    .unless_stopped(self.transport.pull(&self.types, room, PULL_WAIT))
                    .await
                else {
                    return;
                };
                match pulling.note(ids) {
                    Some(tickets) => pulled.extend(tickets),
                    None => sleep(RETRY_GAP).await,
                }
            }
            let tickets: Vec<Ticket> = pulled.drain(..room.min(pulled.len())).collect();
            let ids: Vec<i64> = tickets.iter().map(|ticket| ticket.id).collect();
            if ids.is_empty() {
                continue;
            }
            let Some(claims) = claiming.note(self.leases.claim(ids).await) else {
                sleep(RETRY_GAP).await;
                continue;
            };
            let mut traces: HashMap<i64, String> =
                tickets.into_iter().filter_map(|ticket| Some((ticket.id, ticket.trace?))).collect();
            for (mut claim, held) in claims {
                claim.trace = traces.remove(&claim.job.id()).or(claim.trace);
                let _ = taken.send((claim, held, self.capacity.place()));
            }
        }
    }

    async fn start(self: &Arc<Self>, mut waiting: mpsc::UnboundedReceiver<Taken>) {
        while let Some((claim, held, mut place)) = waiting.recv().await {
            let slot = self
                .stop
                .unless_stopped(timeout_at(Instant::now() + HOLD_LIMIT, place.start()))
                .await;
            if let Some(Ok(())) = slot {
                let worker = Arc::clone(self);
                tokio::spawn(async move { worker.engines.run(claim, held, Box::new(place)).await });
                continue;
            }
            for (claim, held, _) in [(claim, held, place)]
                .into_iter()
                .chain(std::iter::from_fn(|| waiting.try_recv().ok()))
            {
                let worker = Arc::clone(self);
                tokio::spawn(async move { worker.engines.hand_back(claim, held).await });
            }
        }
    }
}
