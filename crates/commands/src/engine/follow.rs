//! Follows a job through its stored messages, whichever process runs it.
//!
//! One task for each job reads the database, however many follow it: when a worker says that the
//! job has changed, and now and then regardless. Each follower goes at its own pace.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use gristmill_access::Caller;
use gristmill_proto::v1::message::Body;
use gristmill_proto::v1::{Message, Started};
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::is_outage;
use gristmill_store::StoredMessage;
use tokio::sync::{Notify, broadcast, watch};

use super::{Engine, Node};
use crate::output::{closing_messages, is_sealed, read_stored};

const POLL_EVERY: Duration = Duration::from_millis(100);
/// A job that stays silent is looked at less often, down to this.
const SLOWEST_POLL: Duration = Duration::from_secs(1);
/// How long a follower waits for a database that has gone.
const OUTAGE_LIMIT: Duration = Duration::from_secs(600);
/// Few, since one may have 2 MB.
const PAGE_MESSAGES: u64 = 8;
/// A page grows while its messages are small.
const MAX_PAGE_MESSAGES: u64 = 64;
const SMALL_PAGE_BYTES: usize = 64 << 10;
const RECENT_MESSAGES: usize = 32;

/// For each job, its tail, and what makes its task look at once.
type ByJob = HashMap<i64, (watch::Sender<Tail>, Arc<Notify>)>;

#[derive(Default)]
pub(super) struct Tails(Mutex<ByJob>);

impl Tails {
    fn all(&self) -> MutexGuard<'_, ByJob> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn refresh(&self, jobs: &[i64]) {
        let tails = self.all();
        jobs.iter().filter_map(|job| tails.get(job)).for_each(|(_, changed)| changed.notify_one());
    }
}

/// The end of a job's messages, as last seen.
#[derive(Default)]
struct Tail {
    last: u64,
    /// The last of those up to `last`.
    recent: VecDeque<Message>,
    /// The job's outcome, or why it cannot be followed.
    ending: Option<Result<Result<u8>>>,
    /// Whether its first message is one that is not stored.
    is_queued: bool,
}

pub struct Follower {
    node: Arc<Node>,
    job: i64,
    after: u64,
    tail: watch::Receiver<Tail>,
    page: VecDeque<Message>,
    page_size: u64,
}

impl Engine {
    /// A job's messages may hold rows, so only its user and admins may read them.
    pub async fn follow(&self, caller: &Caller, job: i64, after: u64) -> Result<Follower> {
        if self.database().await?.job(job).await?.user_name != caller.name && !caller.is_admin() {
            return Err(Error::new(
                Code::Denied,
                format!("job {job} is another user's"),
                "only its user and admins may follow a job",
            ));
        }
        Ok(self.node.follower(job, after))
    }
}

impl Node {
    /// Tells followers at once of what this process and every worker store. It never ends by itself.
    pub async fn keep_followers_prompt(self: Arc<Self>) -> Result<()> {
        let (mut own, node) = (self.leases().await?.changes(), Arc::clone(&self));
        let others =
            Arc::clone(self.peers().await?).follow_workers(move |jobs| node.tails.refresh(jobs));
        let own = async {
            loop {
                match own.recv().await {
                    Ok(jobs) => self.tails.refresh(&jobs),
                    Err(broadcast::error::RecvError::Lagged(_)) => {}
                    Err(broadcast::error::RecvError::Closed) => return,
                }
            }
        };
        tokio::join!(others, own);
        Ok(())
    }

    pub(crate) fn follower(self: &Arc<Self>, job: i64, after: u64) -> Follower {
        let start = || {
            let (tail, changed) = (watch::Sender::default(), Arc::new(Notify::new()));
            tokio::spawn(Arc::clone(self).poll(job, tail.clone(), Arc::clone(&changed)));
            (tail, changed)
        };
        let tail = self.tails.all().entry(job).or_insert_with(start).0.subscribe();
        Follower {
            node: Arc::clone(self),
            job,
            after,
            tail,
            page: VecDeque::new(),
            page_size: PAGE_MESSAGES,
        }
    }

    async fn poll(self: Arc<Self>, job: i64, tail: watch::Sender<Tail>, changed: Arc<Notify>) {
        let mut news = Instant::now();
        loop {
            match despite_outage(|| self.look(job, &tail), || tail.is_closed()).await {
                Ok(false) => {}
                Ok(true) => news = Instant::now(),
                Err(error) => tail.send_modify(|tail| tail.ending = Some(Err(error))),
            }
            {
                let mut tails = self.tails.all();
                if tail.is_closed() || tail.borrow().ending.is_some() {
                    tails.remove(&job);
                    return;
                }
            }
            let gap = (news.elapsed() / 20).clamp(POLL_EVERY, SLOWEST_POLL);
            let _ = tokio::time::timeout(gap, changed.notified()).await;
        }
    }

    /// Returns whether there was anything new.
    async fn look(&self, job: i64, tail: &watch::Sender<Tail>) -> Result<bool> {
        let known = tail.borrow().last;
        let seen = self.database().await?.job_tail(job, known, PAGE_MESSAGES).await?;
        if seen.last == known && seen.outcome.is_none() {
            return Ok(false);
        }
        let fresh = self.read(seen.messages).await?;
        tail.send_modify(|tail| {
            tail.recent.extend(fresh);
            tail.recent.drain(..tail.recent.len().saturating_sub(RECENT_MESSAGES));
            (tail.last, tail.ending, tail.is_queued) =
                (seen.last, seen.outcome.map(Ok), seen.is_queued);
        });
        Ok(true)
    }

    async fn read(&self, stored: Vec<StoredMessage>) -> Result<VecDeque<Message>> {
        let keyring = match stored.iter().any(|(_, bytes)| is_sealed(bytes)) {
            true => Some(&**self.keyring().await?),
            false => None,
        };
        stored.iter().map(|(_, bytes)| read_stored(bytes, keyring)).collect()
    }
}

async fn despite_outage<T, F: Future<Output = Result<T>>>(
    read: impl Fn() -> F,
    is_unwanted: impl Fn() -> bool,
) -> Result<T> {
    let began = Instant::now();
    loop {
        match read().await {
            Err(error) if is_outage(&error) && began.elapsed() < OUTAGE_LIMIT && !is_unwanted() => {
                tokio::time::sleep(SLOWEST_POLL).await;
            }
            outcome => return outcome,
        }
    }
}

impl Follower {
    /// `None` after the `Status`. Nothing is lost if this is dropped unfinished.
    pub async fn next(&mut self) -> Result<Option<Message>> {
        loop {
            if let Some(message) = self.page.pop_front() {
                self.after = message.sequence;
                return Ok(Some(message));
            }
            let last = {
                let tail = self.tail.borrow_and_update();
                let wanted = self.after.saturating_add(1);
                match (tail.recent.iter().find(|message| message.sequence == wanted), &tail.ending)
                {
                    (Some(message), _) => self.page.push_back(message.clone()),
                    _ if wanted == 1 && tail.is_queued && tail.last > 0 => {
                        let body = Some(Body::Started(Started { job_id: self.job }));
                        self.page.push_back(Message { sequence: 1, body });
                    }
                    (None, Some(ending)) if self.after >= tail.last => {
                        let closing =
                            closing_messages(tail.last, ending.as_ref().map_err(Clone::clone)?);
                        self.page.extend(
                            closing.into_iter().filter(|message| message.sequence > self.after),
                        );
                        if self.page.is_empty() {
                            return Ok(None);
                        }
                    }
                    _ => {}
                }
                tail.last
            };
            if !self.page.is_empty() {
                continue;
            }
            if self.after < last {
                Box::pin(self.catch_up(last)).await?;
            } else {
                self.tail.changed().await.map_err(Error::internal)?;
            }
        }
    }

    async fn catch_up(&mut self, last: u64) -> Result<()> {
        let database = self.node.database().await?;
        let stored =
            despite_outage(|| database.messages(self.job, self.after, self.page_size), || false)
                .await?;
        let is_small =
            stored.iter().map(|(_, bytes)| bytes.len()).sum::<usize>() < SMALL_PAGE_BYTES;
        self.page_size = if is_small { MAX_PAGE_MESSAGES } else { PAGE_MESSAGES };
        self.page = self.node.read(stored).await?;
        // Retention has just taken them.
        if self.page.is_empty() {
            self.after = last;
        }
        Ok(())
    }
}
