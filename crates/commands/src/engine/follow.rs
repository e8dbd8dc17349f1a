//! Follows a job through its stored messages, whichever process runs it.
//!
//! One task for each job polls the database, however many follow it. Each follower goes at its own pace.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use gristmill_access::Caller;
use gristmill_proto::v1::Message;
use gristmill_proto::{Code, Error, Result};
use gristmill_store::Database;
use prost::Message as _;
use tokio::sync::watch;

use super::Engine;
use crate::output::closing_messages;

const POLL_EVERY: Duration = Duration::from_millis(100);
/// Few, since one may have 2 MB.
const PAGE_MESSAGES: u64 = 8;
const RECENT_MESSAGES: usize = 32;

pub(super) type Tails = HashMap<i64, watch::Sender<Tail>>;

/// The end of a job's messages, as last seen.
#[derive(Default)]
pub(super) struct Tail {
    last: u64,
    /// Up to `last`, without gaps.
    recent: VecDeque<Message>,
    /// The job's outcome, or why it cannot be followed.
    ending: Option<Result<Result<u8>>>,
}

pub struct Follower {
    database: Database,
    job: i64,
    after: u64,
    tail: watch::Receiver<Tail>,
    page: VecDeque<Message>,
}

impl Engine {
    /// A job's messages may hold rows, so only its user and admins may read them.
    pub async fn follow(
        self: &Arc<Self>,
        caller: &Caller,
        job: i64,
        after: u64,
    ) -> Result<Follower> {
        let database = self.database().await?.clone();
        if database.job(job).await?.user_name != caller.name && !caller.is_admin() {
            return Err(Error::new(
                Code::Denied,
                format!("job {job} is another user's"),
                "only its user and admins may follow a job",
            ));
        }
        let start = || {
            let tail = watch::Sender::default();
            tokio::spawn(Arc::clone(self).poll(database.clone(), job, tail.clone()));
            tail
        };
        let tail = self.tails().entry(job).or_insert_with(start).subscribe();
        Ok(Follower { database, job, after, tail, page: VecDeque::new() })
    }

    async fn poll(self: Arc<Self>, database: Database, job: i64, tail: watch::Sender<Tail>) {
        loop {
            if let Err(error) = look(&database, job, &tail).await {
                tail.send_modify(|tail| tail.ending = Some(Err(error)));
            }
            {
                let mut tails = self.tails();
                if tail.is_closed() || tail.borrow().ending.is_some() {
                    tails.remove(&job);
                    return;
                }
            }
            tokio::time::sleep(POLL_EVERY).await;
        }
    }
}

/// The outcome is read first: it commits with the last messages, so none can come after it.
async fn look(database: &Database, job: i64, tail: &watch::Sender<Tail>) -> Result<()> {
    let (outcome, last) = (database.job(job).await?.outcome(), database.last_message(job).await?);
    let known = tail.borrow().last;
    if last == known && outcome.is_none() {
        return Ok(());
    }
    let from = known.max(last.saturating_sub(PAGE_MESSAGES));
    let fresh = read(database, job, from, last - from).await?;
    tail.send_modify(|tail| {
        if from > known {
            tail.recent.clear();
        }
        tail.recent.extend(fresh);
        tail.recent.drain(..tail.recent.len().saturating_sub(RECENT_MESSAGES));
        (tail.last, tail.ending) = (last, outcome.map(Ok));
    });
    Ok(())
}

async fn read(database: &Database, job: i64, after: u64, limit: u64) -> Result<VecDeque<Message>> {
    database
        .messages(job, after, limit)
        .await?
        .iter()
        .map(|bytes| Message::decode(bytes.as_slice()).map_err(Error::internal))
        .collect()
}

impl Follower {
    /// `None` after the `Status`. Nothing is lost if this is dropped unfinished.
    pub async fn next(&mut self) -> Result<Option<Message>> {
        loop {
            if let Some(message) = self.page.pop_front() {
                self.after = message.sequence;
                return Ok(Some(message));
            }
            let is_behind = {
                let tail = self.tail.borrow_and_update();
                let wanted = self.after.saturating_add(1);
                match (tail.recent.iter().find(|message| message.sequence == wanted), &tail.ending)
                {
                    (Some(message), _) => self.page.push_back(message.clone()),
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
                self.after < tail.last
            };
            if !self.page.is_empty() {
                continue;
            }
            if is_behind {
                self.page = read(&self.database, self.job, self.after, PAGE_MESSAGES).await?;
                self.page.front().ok_or_else(|| Error::internal("a job's messages have gone"))?;
            } else {
                self.tail.changed().await.map_err(Error::internal)?;
            }
        }
    }
}
