//! Leadership: a lease with a term, on the database's clock.
//!
//! A leader counts its lease from before it asked, so it stops trusting it before the database does.

use std::time::Duration;

use gristmill_queue::{Trouble, within_limit};
use gristmill_runtime::{Pulse, metrics};
use gristmill_store::Database;
use tokio::sync::watch;
use tokio::time::Instant;

/// A new leader must be at work well before a dead worker's jobs are due again.
const LEADS_IN_A_JOB_LEASE: u32 = 3;
const TRIES_IN_A_LEAD: u32 = 5;
/// How long workers may need to find a database that is back, and renew their leases.
const RECONNECTION: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy)]
pub(crate) struct Lead {
    pub term: i64,
    pub until: Instant,
    /// Whether the database has been there for so long that a lapsed lease means a silent worker.
    pub is_steady: bool,
}

pub(crate) struct Election {
    database: Database,
    name: String,
    job_lease: Duration,
    lead: watch::Sender<Option<Lead>>,
}

impl Election {
    pub fn new(database: Database, name: &str, job_lease: Duration) -> Self {
        Self { database, name: name.to_owned(), job_lease, lead: watch::Sender::default() }
    }

    pub fn lead(&self) -> Option<Lead> {
        self.lead.borrow().filter(|lead| Instant::now() < lead.until)
    }

    pub async fn contend(&self, on_winning: impl Fn()) {
        let (pulse, mut trouble) =
            (Pulse::start("scheduler's election"), Trouble::with("take part in the election"));
        let lease = self.job_lease / LEADS_IN_A_JOB_LEASE;
        // Since when the database has answered without a break, and its clock at the last answer.
        let mut contact: Option<(Instant, chrono::DateTime<chrono::Utc>)> = None;
        loop {
            pulse.beat();
            let asked = Instant::now();
            let answer =
                trouble.note(within_limit(self.database.seek_lead(&self.name, lease)).await);
            contact = answer.map(|(_, now)| match contact {
                Some((since, last)) if (now - last).to_std().is_ok_and(|gap| gap < lease) => {
                    (since, now)
                }
                _ => (Instant::now(), now),
            });
            let is_steady =
                contact.is_some_and(|(since, _)| since.elapsed() >= RECONNECTION.max(lease));
            let lead = answer.and_then(|(term, _)| term).map(|term| Lead {
                term,
                until: asked + lease,
                is_steady,
            });
            metrics::get().inspect(|metrics| metrics.leadership(lead.is_some()));
            match (self.lead.send_replace(lead).map(|lead| lead.term), lead.map(|lead| lead.term)) {
                (was, Some(term)) if was != Some(term) => {
                    tracing::info!(term, "leading");
                    on_winning();
                }
                (Some(term), None) => tracing::info!(term, "no longer leading"),
                _ => {}
            }
            tokio::time::sleep(lease / TRIES_IN_A_LEAD).await;
        }
    }

    /// If this fails, the lease lapses.
    pub async fn resign(&self) {
        if let Some(lead) = self.lead() {
            let _ = tokio::time::timeout_at(lead.until, self.database.resign(&self.name)).await;
        }
    }
}
