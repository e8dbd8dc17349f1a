//! Carries the ids of runnable jobs to workers, on one Redis stream for each worker type.
//!
//! SQL is the truth, so an entry is only a hint: it may be lost or come twice. Nothing is
//! acknowledged, and so all workers can read under one name, of which Redis keeps no more.

mod address;
mod link;
mod server;

use std::time::Duration;

use deadpool_redis::redis::streams::StreamReadReply;
use deadpool_redis::redis::{self, Value};
use gristmill_proto::Result;
use tokio::time::Instant;

use address::Address;
use link::{GROUP_EXISTS, GROUP_GONE, Link, is_only};
use server::Finder;

use crate::Ticket;

const GROUP: &str = "workers";
const CONSUMER: &str = "worker";
const FIELD: &str = "job";
const TRACE_FIELD: &str = "traceparent";
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// Tasks may share one: each call has a connection to itself.
pub struct RedisStreams {
    link: Link,
    site: String,
}

impl RedisStreams {
    /// With `authority_pem`, TLS trusts that in place of the system's roots.
    pub async fn connect(url: &str, site: &str, authority_pem: Option<Vec<u8>>) -> Result<Self> {
        let link = Link::open(Finder::new(Address::parse(url)?, authority_pem)).await?;
        Ok(Self { link, site: site.to_owned() })
    }

    /// Adds `jobs` in order, in place of all that the stream holds if `replace` is set. Beyond about
    /// `max_len` entries the oldest are dropped, read or not.
    pub async fn push(
        &self,
        worker_type: &str,
        jobs: &[Ticket],
        replace: bool,
        max_len: usize,
    ) -> Result<()> {
        let key = self.key(worker_type);
        let max_len = i64::try_from(max_len).unwrap_or(i64::MAX);
        let mut request = redis::pipe();
        if replace {
            // DEL would take the group with it, and disturb every waiting worker.
            request.atomic().cmd("XTRIM").arg(&key).arg("MAXLEN").arg(0);
        }
        for job in jobs {
            request
                .cmd("XADD")
                .arg(&key)
                .arg(("MAXLEN", "~", max_len, "*", FIELD, job.id))
                .arg(job.trace.as_ref().map(|parent| (TRACE_FIELD, parent)));
        }
        if request.is_empty() {
            return Ok(());
        }
        let pushed = self.link.run::<Value>(&request, Duration::ZERO).await;
        pushed.map(drop).map_err(|error| self.link.unavailable(&error))
    }

    /// Takes at most `count` jobs from each stream, waiting up to `wait` (an hour at most) for the
    /// first. Dropping the future closes its connection, and loses any entries on their way.
    pub async fn pull(
        &self,
        worker_types: &[String],
        count: usize,
        wait: Duration,
    ) -> Result<Vec<Ticket>> {
        let deadline = Instant::now() + wait.min(LONGEST_WAIT);
        // To Redis, a count of 0 means no limit.
        if worker_types.is_empty() || count == 0 {
            tokio::time::sleep_until(deadline).await;
            return Ok(Vec::new());
        }
        let keys: Vec<_> = worker_types.iter().map(|name| self.key(name)).collect();
        let count = i64::try_from(count).unwrap_or(i64::MAX);
        let mut mended = false;
        loop {
            match self.read(&keys, count, deadline).await {
                Err(error) if is_only(&error, GROUP_GONE) => {
                    if mended && Instant::now() >= deadline {
                        return Ok(Vec::new());
                    }
                    self.make_groups(&keys).await?;
                    mended = true;
                }
                read => return read.map_err(|error| self.link.unavailable(&error)),
            }
        }
    }

    async fn read(
        &self,
        keys: &[String],
        count: i64,
        deadline: Instant,
    ) -> redis::RedisResult<Vec<Ticket>> {
        let wait = deadline.saturating_duration_since(Instant::now());
        let mut request = redis::pipe();
        request.cmd("XREADGROUP").arg(("GROUP", GROUP, CONSUMER, "COUNT", count, "NOACK"));
        // BLOCK 0 would wait for ever.
        if !wait.is_zero() {
            request.arg("BLOCK").arg(wait.as_micros().div_ceil(1000) as u64);
        }
        request.arg("STREAMS").arg(keys).arg(vec![">"; keys.len()]);
        let (reply,): (Option<StreamReadReply>,) = self.link.run(&request, wait).await?;
        let entries = reply.into_iter().flat_map(|reply| reply.keys).flat_map(|stream| stream.ids);
        Ok(entries
            .filter_map(|entry| {
                Some(Ticket { id: entry.get(FIELD)?, trace: entry.get(TRACE_FIELD) })
            })
            .collect())
    }

    /// A group starts at id 0, so that it gets what was pushed before it was made.
    async fn make_groups(&self, keys: &[String]) -> Result<()> {
        let mut request = redis::pipe();
        for key in keys {
            request.cmd("XGROUP").arg(("CREATE", key, GROUP, 0, "MKSTREAM"));
        }
        match self.link.run::<Value>(&request, Duration::ZERO).await {
            Err(error) if !is_only(&error, GROUP_EXISTS) => Err(self.link.unavailable(&error)),
            _ => Ok(()),
        }
    }

    fn key(&self, worker_type: &str) -> String {
        format!("gristmill:{}:{worker_type}", self.site)
    }
}
