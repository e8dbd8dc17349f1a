//! Leases, schedules, and the transports that carry jobs to workers. Internal: no stable Rust interface.
//!
//! A job is accepted when its row commits. The leader pushes the numbers of the first queued jobs
//! through a [`Transport`]; a worker pulls them, claims them in SQL under a lease and an attempt
//! number, and records what they say and how they end through its [`Leases`].
//!
//! **Invariants**
//! - SQL is the truth. Transports and [`Peers`] carry only hints, and a hint that is lost, late or
//!   repeated costs time, never a job.
//! - A job runs at least once, and has exactly one recorded outcome.
//! - Every due time of a schedule gets one job or one recorded reason.

mod halt;
mod leases;
mod peers;
mod redis;
mod rules;
mod submitter;
mod timing;
mod transport;

pub use halt::{Canceller, Halt};
pub use leases::{Held, Leases};
pub use peers::{Peers, Roster};
pub use rules::{Missed, Overlap, Rules};
pub use submitter::Submitter;
pub use timing::{Timing, parse_duration, parse_moment};
pub use transport::{Ticket, Transport};

use gristmill_proto::{Code, Error, ErrorKind, Result};

/// Whether waiting may cure it.
pub fn is_outage(error: &Error) -> bool {
    error.code.kind() == ErrorKind::Unavailable
}

/// Keeps a loop turning when a connection has died without a word.
pub async fn within_limit<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    const LIMIT: std::time::Duration = std::time::Duration::from_secs(30);
    tokio::time::timeout(LIMIT, work).await.unwrap_or_else(|_| {
        let cause = format!("the database gave no answer in {} seconds", LIMIT.as_secs());
        Err(Error::new(Code::DatabaseUnavailable, cause, "check that it is running"))
    })
}

/// Logs a failure that repeats only when it begins and when it ends.
pub struct Trouble {
    activity: &'static str,
    is_failing: bool,
}

impl Trouble {
    /// `activity` completes "cannot …".
    pub fn with(activity: &'static str) -> Self {
        Self { activity, is_failing: false }
    }

    pub fn note<T>(&mut self, outcome: Result<T>) -> Option<T> {
        match (&outcome, std::mem::replace(&mut self.is_failing, outcome.is_err())) {
            (Err(error), false) => tracing::warn!(cause = error.cause, "cannot {}", self.activity),
            (Ok(_), true) => tracing::info!("can {} again", self.activity),
            _ => {}
        }
        outcome.ok()
    }
}
