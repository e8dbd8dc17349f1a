//! The jobs that this process holds. One task renews their leases and records what they say and
//! how they end, in batches: whatever has gathered during one commit goes into the next.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::{Duration, Instant};

use chrono::{DateTime, SubsecRound, Utc};
use gristmill_proto::Result;
use gristmill_store::{
    Claim, Database, Ending, JobResult, NewJob, Progress, RunEnd, RunningJob, StoredMessage,
};
use tokio::sync::{Notify, broadcast, mpsc, oneshot};

use crate::{Canceller, Halt, Trouble, is_outage, within_limit};

/// How often a request to cancel is looked for.
const TICK: Duration = Duration::from_millis(500);
/// So several renewals in a row may fail.
const RENEWALS_IN_A_LEASE: u32 = 6;
const RETRY_GAP: Duration = Duration::from_millis(250);
/// With more jobs than this, the end of a run waits for others to share its commit, which costs more than a short script.
const CROWD: usize = 8;
const GATHER_FOR: Duration = Duration::from_millis(20);
const BATCH_JOBS: usize = 1000;
const BATCH_BYTES: usize = 4 << 20;

pub struct Leases {
    database: Database,
    holder: Arc<str>,
    lease: Duration,
    held: Mutex<HashMap<i64, Holding>>,
    let_go: Notify,
    entries: mpsc::UnboundedSender<Entry>,
    changes: broadcast::Sender<Arc<[i64]>>,
}

struct Holding {
    attempt: i64,
    canceller: Canceller,
    since: Instant,
}

/// The reply says whether the attempt still counted.
type Entry = (Progress, oneshot::Sender<bool>);

/// Keeps its job's lease until it is dropped.
pub struct Held {
    job: RunningJob,
    canceller: Canceller,
    began: DateTime<Utc>,
    leases: Arc<Leases>,
    run: OnceLock<Arc<RunEnd>>,
}

impl Leases {
    /// `holder` names this process, and no other ever.
    pub fn start(database: Database, holder: &str, lease: Duration) -> Arc<Self> {
        let (entries, receiver) = mpsc::unbounded_channel();
        let leases = Arc::new(Self {
            database,
            holder: holder.into(),
            lease,
            held: Mutex::default(),
            let_go: Notify::new(),
            entries,
            changes: broadcast::Sender::new(256),
        });
        tokio::spawn(keep(Arc::downgrade(&leases), receiver));
        leases
    }

    /// Records a job that this process runs at once.
    pub async fn start_job(self: &Arc<Self>, new: &NewJob, canceller: Canceller) -> Result<Held> {
        Ok(self.hold(self.database.start_job(new, &self.holder, self.lease).await?, canceller))
    }

    /// Takes those of `ids` that are still queued, and returns them in order.
    pub async fn claim(self: &Arc<Self>, mut ids: Vec<i64>) -> Result<Vec<(Claim, Held)>> {
        // One that is here still has an earlier attempt to wind up.
        ids.retain(|id| !self.held().contains_key(id));
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let claims = within_limit(self.database.claim(&ids, &self.holder, self.lease)).await?;
        let hold = |claim: Claim| {
            let held = self.hold(claim.job.clone(), Canceller::default());
            (claim, held)
        };
        Ok(claims.into_iter().map(hold).collect())
    }

    fn hold(self: &Arc<Self>, job: RunningJob, canceller: Canceller) -> Held {
        let holding =
            Holding { attempt: job.attempt(), canceller: canceller.clone(), since: Instant::now() };
        self.held().insert(job.id(), holding);
        Held {
            job,
            canceller,
            began: Utc::now().trunc_subsecs(6),
            leases: Arc::clone(self),
            run: OnceLock::new(),
        }
    }

    /// Returns whether the job is held here.
    pub fn halt(&self, job: i64, reason: Halt) -> bool {
        self.held().get(&job).inspect(|holding| holding.canceller.halt(reason)).is_some()
    }

    /// Gives the jobs `grace` to end, then halts them and gives them `last_wait`.
    pub async fn drain(&self, grace: Duration, last_wait: Duration) {
        if tokio::time::timeout(grace, self.emptied()).await.is_err() {
            self.held().values().for_each(|holding| holding.canceller.halt(Halt::Shutdown));
            let _ = tokio::time::timeout(last_wait, self.emptied()).await;
        }
    }

    async fn emptied(&self) {
        loop {
            let let_go = self.let_go.notified();
            if self.held().is_empty() {
                return;
            }
            let_go.await;
        }
    }

    pub fn count(&self) -> usize {
        self.held().len()
    }

    /// The jobs of which this process stores something, from now on.
    pub fn changes(&self) -> broadcast::Receiver<Arc<[i64]>> {
        self.changes.subscribe()
    }

    fn held(&self) -> MutexGuard<'_, HashMap<i64, Holding>> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Halts the jobs that have been cancelled or lost. Most end before this concerns them.
    async fn check(&self, renews: bool) -> Result<()> {
        let lasting = |(&id, holding): (&i64, &Holding)| {
            (holding.since.elapsed() >= TICK / 2)
                .then(|| (id, holding.attempt, holding.canceller.clone()))
        };
        let lasting: Vec<_> = self.held().iter().filter_map(lasting).collect();
        for some in lasting.chunks(BATCH_JOBS) {
            let ids: Vec<i64> = some.iter().map(|(id, ..)| *id).collect();
            let standing =
                self.database.standing(&ids, &self.holder, renews.then_some(self.lease)).await?;
            let standing: HashMap<_, _> = standing.iter().map(|job| (job.id, job)).collect();
            for (id, attempt, canceller) in some {
                match standing.get(id).filter(|job| job.counts_for(*attempt)) {
                    None => canceller.halt(Halt::Lost),
                    Some(job) if job.is_cancelled => canceller.cancel(),
                    Some(_) => {}
                }
            }
        }
        Ok(())
    }

    /// Takes what it has recorded from the front of `pending`.
    async fn record(&self, pending: &mut VecDeque<Entry>) -> Result<()> {
        let (mut seen, mut bytes) = (HashSet::new(), 0);
        let fits = |(progress, _): &&Entry| {
            let had_room = bytes < BATCH_BYTES;
            bytes += progress.messages.iter().map(|(_, body)| body.len()).sum::<usize>();
            had_room && seen.insert(progress.job.id())
        };
        let count = pending.iter().take(BATCH_JOBS).take_while(fits).count();
        let (batch, replies): (Vec<_>, Vec<_>) = pending.drain(..count).unzip();
        let counted = match self.record_each_that_can_be(&batch).await {
            Ok(counted) => counted,
            Err(error) => {
                batch.into_iter().zip(replies).rev().for_each(|entry| pending.push_front(entry));
                return Err(error);
            }
        };
        let is_counted: HashSet<i64> = counted.iter().copied().collect();
        let _ = self.changes.send(counted.into());
        for (progress, reply) in batch.iter().zip(replies) {
            let _ = reply.send(is_counted.contains(&progress.job.id()));
        }
        Ok(())
    }

    /// An entry that the database refuses must not hold up the others. Its job's lease will lapse.
    async fn record_each_that_can_be(&self, batch: &[Progress]) -> Result<Vec<i64>> {
        match within_limit(self.database.record(batch)).await {
            Err(error) if !is_outage(&error) => {}
            recorded => return recorded,
        }
        let mut counted = Vec::new();
        for one in batch.chunks(1) {
            match within_limit(self.database.record(one)).await {
                Err(error) if !is_outage(&error) => {
                    tracing::error!(
                        job = one[0].job.id(),
                        cause = error.cause,
                        "cannot record the job"
                    );
                }
                recorded => counted.extend(recorded?),
            }
        }
        Ok(counted)
    }
}

async fn keep(leases: Weak<Leases>, mut entries: mpsc::UnboundedReceiver<Entry>) {
    let (mut pending, mut trouble) =
        (VecDeque::new(), Trouble::with("record jobs and renew their leases"));
    let (mut checked, mut renewed) = (Instant::now(), Instant::now());
    loop {
        if pending.is_empty() {
            match tokio::time::timeout_at((checked + TICK).into(), entries.recv()).await {
                Ok(None) => return,
                entry => pending.extend(entry.ok().flatten()),
            }
        }
        let Some(leases) = leases.upgrade() else { return };
        if pending.front().is_some_and(|(progress, _): &Entry| progress.run.is_some())
            && leases.count() > CROWD
        {
            tokio::time::sleep(GATHER_FOR).await;
        }
        pending.extend(std::iter::from_fn(|| entries.try_recv().ok()));
        if checked.elapsed() >= TICK {
            checked = Instant::now();
            let renews = renewed.elapsed() >= leases.lease / RENEWALS_IN_A_LEASE;
            if trouble.note(within_limit(leases.check(renews)).await).is_some() && renews {
                renewed = checked;
            }
        }
        if !pending.is_empty() && trouble.note(leases.record(&mut pending).await).is_none() {
            tokio::time::sleep(RETRY_GAP).await;
        }
    }
}

impl Held {
    pub fn job(&self) -> &RunningJob {
        &self.job
    }

    pub fn id(&self) -> i64 {
        self.job.id()
    }

    pub fn canceller(&self) -> &Canceller {
        &self.canceller
    }

    /// What commits with the outcome of an app or a workflow.
    pub fn end_run(&self, run: RunEnd) {
        self.run.get_or_init(|| Arc::new(run));
    }

    /// Waits out any outage. Returns false if this attempt no longer counts.
    pub async fn record(&self, messages: Vec<StoredMessage>, ending: Option<Ending>) -> bool {
        let (reply, replied) = oneshot::channel();
        let _ = self.leases.entries.send((
            Progress { job: self.job.clone(), messages, ending, run: self.run.get().cloned() },
            reply,
        ));
        let counts = replied.await.unwrap_or(false);
        if !counts {
            self.canceller.halt(Halt::Lost);
        }
        counts
    }

    /// An error that came after the job's work had committed is overruled.
    pub async fn true_outcome(&self, outcome: Result<JobResult>) -> Result<JobResult> {
        let Err(error) = outcome else { return outcome };
        self.leases.database.committed(self.id(), self.began).await.ok().flatten().ok_or(error)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let mut held = self.leases.held();
        held.remove(&self.job.id());
        if held.is_empty() {
            self.leases.let_go.notify_waiters();
        }
    }
}
