//! Runs a job that this process has taken from a queue, and decides what comes of a failure.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gristmill_access::Caller;
use gristmill_proto::cluster::QueuedJob;
use gristmill_proto::{Code, Error, ErrorKind, Result};
use gristmill_queue::{Halt, Held, is_outage};
use gristmill_runtime::trace::{Span, SpanKind, is_sampled};
use gristmill_store::{Claim, Ending, JobResult, MAX_INTERRUPTIONS, NewJob, Setback};
use tokio::sync::Mutex;

use super::admit::unless_it_panics;
use super::{Engine, Node, Order, Origin, Words, tally};
use crate::Modules;
use crate::output::{Output, Storage};
use crate::session::{Session, cancelled};

const MAX_ENGINES: usize = 8;
const MAX_RETRY_WAIT: Duration = Duration::from_secs(3600);
/// So that the worker which had no room for a job does not take it again at once.
const BUSY_WAIT: Duration = Duration::from_millis(250);
const MAX_OUTAGE_WAIT: Duration = Duration::from_secs(60);

/// A place among the jobs that a worker runs at once. Dropping it frees the place.
pub type Slot = Box<dyn Send>;

/// An engine for each release that jobs have named lately.
pub struct Engines {
    node: Arc<Node>,
    /// The latest used first.
    known: std::sync::Mutex<VecDeque<(Option<i64>, Arc<Engine>)>>,
    loading: Mutex<()>,
}

impl Engines {
    /// `own` serves the jobs of its release.
    pub async fn new(own: &Arc<Engine>) -> Result<Self> {
        own.settings.cluster.worker_types.iter().for_each(|queue| tally::start_queue(queue));
        let known = [(own.release().await?, Arc::clone(own))];
        Ok(Self {
            node: Arc::clone(&own.node),
            known: VecDeque::from(known).into(),
            loading: Mutex::new(()),
        })
    }

    pub(super) fn without_modules(node: &Arc<Node>) -> Self {
        Self { node: Arc::clone(node), known: Default::default(), loading: Mutex::new(()) }
    }

    async fn of_release(&self, release: Option<i64>) -> Result<Arc<Engine>> {
        let known = || self.known.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let find = || {
            let mut known = known();
            let at = known.iter().position(|(id, _)| *id == release)?;
            known.swap(0, at);
            Some(Arc::clone(&known[0].1))
        };
        if let Some(engine) = find() {
            return Ok(engine);
        }
        let _turn = self.loading.lock().await;
        if let Some(engine) = find() {
            return Ok(engine);
        }
        let modules = match release {
            Some(id) => Box::pin(Modules::of_release(&self.node, id)).await?,
            None => Modules::default(),
        };
        let (engine, mut known) = (Engine::new(Arc::clone(&self.node), modules), known());
        known.push_front((release, Arc::clone(&engine)));
        known.truncate(MAX_ENGINES);
        Ok(engine)
    }

    /// Returns once its end is on record, or the job has been lost.
    pub async fn run(&self, claim: Claim, held: Held, slot: Slot) {
        let span = Span::entry("job", SpanKind::Consumer, claim.trace.as_deref()).of_job(held.id());
        span.within(self.run_in_span(claim, held, slot)).await;
    }

    async fn run_in_span(&self, claim: Claim, held: Held, slot: Slot) {
        let began = Instant::now();
        let (held, output, claim) = (Arc::new(held), Output::new(None), Arc::new(claim));
        output.resume(Arc::clone(&held), claim.messages);
        let outcome = unless_it_panics(self.attempt(&claim, &held, &output, slot)).await;
        let outcome = held.true_outcome(outcome.map_err(|error| output.mask_error(error))).await;
        let ending = match (outcome, held.canceller().reason()) {
            (Err(_), Some(Halt::Lost)) => {
                return tracing::warn!(job = held.id(), "lost the lease, and gave the job up");
            }
            (Err(error), reason) => after_failure(&claim, error, reason, &output).await,
            (done, _) => Ending::Outcome(done),
        };
        // A command line that runs a profile's steps reports them itself.
        if self.node.serves.get().is_some() {
            tally::attempt(&claim, &ending, began.elapsed());
        }
        self.end(&claim, held, output.seal(), ending).await;
    }

    /// For a job that was taken and cannot start soon.
    pub async fn hand_back(&self, claim: Claim, held: Held) {
        let ending = Ending::Again { setback: Setback::NotStarted, wait: Duration::ZERO };
        self.end(&claim, Arc::new(held), Vec::new(), ending).await;
    }

    async fn end(
        &self,
        claim: &Claim,
        held: Arc<Held>,
        messages: Vec<(u64, Vec<u8>)>,
        ending: Ending,
    ) {
        let is_queued_again = matches!(ending, Ending::Again { wait, .. } if wait.is_zero());
        if !held.record(messages, Some(ending)).await {
            return tracing::warn!(
                job = held.id(),
                "the job is no longer held here, so its result was refused"
            );
        }
        let id = held.id();
        drop(held);
        if let (true, Ok(peers)) = (is_queued_again, self.node.peers().await) {
            peers.wake(vec![QueuedJob {
                id,
                worker_type: claim.worker_type.clone(),
                priority: claim.priority,
                trace: claim.trace.clone().filter(|parent| is_sampled(parent)),
            }]);
        }
    }

    async fn attempt(
        &self,
        claim: &Arc<Claim>,
        held: &Arc<Held>,
        output: &Output,
        slot: Slot,
    ) -> Result<JobResult> {
        if claim.is_cancelled || held.canceller().reason().is_some() {
            return Err(cancelled());
        }
        let engine = self.of_release(claim.release).await?;
        let (caller, origin, words, baggage) = match &claim.payload {
            Some(payload) => {
                let Order { command, options, warrant, is_remote, baggage } =
                    Order::open(engine.keyring().await?, payload)?;
                let origin = match is_remote {
                    true => {
                        Origin::Remote { address: "queue".to_owned(), request_id: String::new() }
                    }
                    false => Origin::Local,
                };
                (
                    engine.caller_of(&warrant).await?,
                    origin,
                    Words::Typed { command, options },
                    baggage,
                )
            }
            None if claim.command == crate::builtin::NOTICE_COMMAND => {
                let command = claim.command.split(' ').map(str::to_owned).collect();
                let options = serde_json::from_str(&claim.options).map_err(Error::internal)?;
                (
                    Caller::admin(),
                    Origin::Local,
                    Words::Typed { command, options },
                    Default::default(),
                )
            }
            None => return Err(Error::internal("a queued job has no payload")),
        };
        let mut record = NewJob {
            user: caller.name.clone(),
            origin: "queue".to_owned(),
            trace: Span::current().traceparent(),
            ..NewJob::default()
        };
        let request = engine.authorise(&caller, words, origin.is_remote(), &mut record)?;
        // What a command reads may be secret, and here it is stored.
        let storage = match request.command.changes(&request.options) {
            true => Storage::Plain,
            false => Storage::Sealed(Arc::clone(engine.keyring().await?)),
        };
        output.prepare(storage, request.secrets.clone());
        if claim.job.attempt() > 1 {
            output.info(format!("attempt {} starts", claim.job.attempt())).await;
        }
        let canceller = held.canceller().clone();
        let mut session = Session::new(
            Arc::clone(&engine),
            Arc::new(caller),
            origin,
            output.clone(),
            canceller,
            record,
        );
        session.baggage = baggage;
        session.take_up(Arc::clone(claim), Arc::clone(held), slot);
        session.check_is_wanted().await?;
        session.warn_of(&request.manner).await;
        let expanded = session.expand_options(&request).await?;
        session.perform(expanded.as_ref().unwrap_or(&request)).await.map(|()| session.result())
    }
}

async fn after_failure(
    claim: &Claim,
    error: Error,
    reason: Option<Halt>,
    output: &Output,
) -> Ending {
    let doubled = |first: Duration, times: i64, most: Duration| {
        let wait = first.saturating_mul(1 << times.clamp(0, 30)).min(most.max(first));
        // Jobs that failed together do not all come back together.
        wait + wait / 100 * (claim.job.id() % 10) as u32
    };
    // Trying again would only meet the same refusal.
    let is_final =
        matches!(
            error.code.kind(),
            ErrorKind::Usage | ErrorKind::Forbidden | ErrorKind::Unsupported | ErrorKind::Cancelled
        ) || matches!(error.code, Code::PartFailed | Code::StageFailed | Code::TriggerLoop);
    let (setback, wait) = match reason {
        Some(Halt::Shutdown) if error.code == Code::Cancelled => {
            output.info("its worker is stopping, so the job goes back to the queue").await;
            return Ending::Again { setback: Setback::HandedBack, wait: Duration::ZERO };
        }
        Some(Halt::Asked) => return Ending::Outcome(Err(error)),
        _ if error.code == Code::WorkerBusy => {
            return Ending::Again { setback: Setback::NotStarted, wait: BUSY_WAIT };
        }
        _ if is_outage(&error) && claim.interruptions < MAX_INTERRUPTIONS => (
            Setback::Interrupted,
            doubled(Duration::from_secs(1), claim.interruptions, MAX_OUTAGE_WAIT),
        ),
        _ if !is_final && claim.failures < claim.retries => {
            (Setback::Failed, doubled(claim.retry_wait, claim.failures, MAX_RETRY_WAIT))
        }
        _ => return Ending::Outcome(Err(error)),
    };
    let (attempt, seconds) = (claim.job.attempt(), wait.as_secs_f64());
    output
        .warning(format!(
            "attempt {attempt} failed, and the next follows in {seconds:.1} seconds: {}",
            error.cause
        ))
        .await;
    Ending::Again { setback, wait }
}
