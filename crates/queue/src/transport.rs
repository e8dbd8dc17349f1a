//! Carries the numbers of queued jobs from the leader to the workers, one line for each worker type.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use gristmill_access::Keyring;
use gristmill_proto::Result;
use gristmill_runtime::Settings;
use tokio::sync::Notify;

use crate::redis::RedisStreams;

/// A job's place in a line.
#[derive(Debug, Clone)]
pub struct Ticket {
    pub id: i64,
    /// The `traceparent` of the push, if that is being recorded.
    pub trace: Option<String>,
}

pub struct Transport(Kind);

enum Kind {
    InProcess { lines: Mutex<HashMap<String, VecDeque<Ticket>>>, pushed: Notify },
    Redis(Box<RedisStreams>),
}

impl Transport {
    pub async fn open(settings: &Settings, keyring: &Keyring) -> Result<Self> {
        let Some(url) = &settings.cluster.redis_url else {
            return Ok(Self(Kind::InProcess { lines: Mutex::default(), pushed: Notify::new() }));
        };
        // Each database has streams of its own, so several can share a Redis.
        let site = &keyring.fingerprint("site")[..12];
        let streams = RedisStreams::connect(url, site, settings.tls.read_authority()?).await?;
        Ok(Self(Kind::Redis(Box::new(streams))))
    }

    /// Fails as [`Self::open`] would, if Redis cannot be used.
    pub async fn check(url: &str, settings: &Settings) -> Result<()> {
        RedisStreams::connect(url, "", settings.tls.read_authority()?).await.map(drop)
    }

    /// Whether other processes see what is pushed.
    pub fn is_shared(&self) -> bool {
        matches!(self.0, Kind::Redis(_))
    }

    /// With `replace`, what is in the line goes first. It keeps about `max_len` entries at most.
    pub async fn push(
        &self,
        worker_type: &str,
        jobs: Vec<Ticket>,
        replace: bool,
        max_len: usize,
    ) -> Result<()> {
        match &self.0 {
            Kind::Redis(streams) => streams.push(worker_type, &jobs, replace, max_len).await,
            Kind::InProcess { lines, pushed } => {
                let mut lines = lines.lock().unwrap_or_else(PoisonError::into_inner);
                let line = lines.entry(worker_type.to_owned()).or_default();
                if replace {
                    line.clear();
                }
                line.extend(jobs);
                line.drain(..line.len().saturating_sub(max_len));
                pushed.notify_waiters();
                Ok(())
            }
        }
    }

    /// Up to `count` from each line. It waits up to `wait` for the first.
    pub async fn pull(
        &self,
        worker_types: &[String],
        count: usize,
        wait: Duration,
    ) -> Result<Vec<Ticket>> {
        let (lines, pushed) = match &self.0 {
            Kind::Redis(streams) => return streams.pull(worker_types, count, wait).await,
            Kind::InProcess { lines, pushed } => (lines, pushed),
        };
        let take = || {
            let mut lines = lines.lock().unwrap_or_else(PoisonError::into_inner);
            let wanted = lines.iter_mut().filter(|(name, _)| worker_types.contains(name));
            wanted.flat_map(|(_, line)| line.drain(..count.min(line.len()))).collect::<Vec<_>>()
        };
        let (pushed, jobs) = (pushed.notified(), take());
        if !jobs.is_empty() {
            return Ok(jobs);
        }
        let _ = tokio::time::timeout(wait, pushed).await;
        Ok(take())
    }
}
