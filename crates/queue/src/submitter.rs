//! Queues jobs. Those that arrive during one commit share the next.

use std::sync::Arc;

use gristmill_proto::cluster::QueuedJob;
use gristmill_proto::{Error, Result};
use gristmill_runtime::trace::is_sampled;
use gristmill_store::{Database, NewJob};
use tokio::sync::{mpsc, oneshot};

use crate::{Peers, within_limit};

const BATCH_JOBS: usize = 500;
/// A job with a larger payload has a statement to itself.
const SMALL_BYTES: usize = 16 << 10;

pub struct Submitter {
    database: Database,
    peers: Arc<Peers>,
    waiting: mpsc::Sender<(NewJob, oneshot::Sender<Result<i64>>)>,
}

impl Submitter {
    pub fn start(database: Database, peers: Arc<Peers>) -> Self {
        let (waiting, mut receiver) = mpsc::channel(BATCH_JOBS);
        let submitter = Self { database: database.clone(), peers: Arc::clone(&peers), waiting };
        tokio::spawn(async move {
            let mut batch = Vec::new();
            while receiver.recv_many(&mut batch, BATCH_JOBS).await > 0 {
                let (jobs, replies): (Vec<_>, Vec<_>) = batch.drain(..).unzip();
                let ids = submit(&database, &peers, &jobs).await;
                for (at, reply) in replies.into_iter().enumerate() {
                    let _ = reply.send(ids.as_ref().map(|ids| ids[at]).map_err(Clone::clone));
                }
            }
        });
        submitter
    }

    /// Returns the job's number once its row has committed.
    pub async fn submit(&self, job: NewJob) -> Result<i64> {
        let payload = job.queued.as_ref().and_then(|queued| queued.payload.as_ref());
        if !job.is_plain() || payload.is_some_and(|payload| payload.len() > SMALL_BYTES) {
            return Ok(self.submit_together(&[job]).await?[0]);
        }
        let (reply, replied) = oneshot::channel();
        self.waiting.send((job, reply)).await.map_err(Error::internal)?;
        replied.await.map_err(Error::internal)?
    }

    /// All or none.
    pub async fn submit_together(&self, jobs: &[NewJob]) -> Result<Vec<i64>> {
        submit(&self.database, &self.peers, jobs).await
    }
}

async fn submit(database: &Database, peers: &Arc<Peers>, jobs: &[NewJob]) -> Result<Vec<i64>> {
    let ids = within_limit(database.submit(jobs)).await?;
    let hint = |(job, &id): (&NewJob, &i64)| {
        let queued = job.queued.as_ref().filter(|queued| !queued.waits())?;
        let trace = job.trace.clone().filter(|parent| is_sampled(parent));
        Some(QueuedJob {
            id,
            worker_type: queued.worker_type.clone(),
            priority: queued.priority,
            trace,
        })
    };
    peers.wake(jobs.iter().zip(&ids).filter_map(hint).collect());
    Ok(ids)
}
