//! One run of one command: who asked, where its messages go, and its job.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use gristmill_access::{Caller, Surface, View};
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::{Canceller, Held};
use gristmill_spec_compiler::Model;
use gristmill_store::{Claim, Database, JobResult, NewJob, RunningJob};
use tokio::sync::OnceCell;

use crate::engine::Baggage;
use crate::output::Output;
use crate::tree::Manner;
use crate::{Engine, Origin, Slot, Upload};

pub(crate) struct Session {
    pub engine: Arc<Engine>,
    pub caller: Arc<Caller>,
    pub origin: Origin,
    pub output: Output,
    pub canceller: Canceller,
    pub record: NewJob,
    pub uploads: Vec<Upload>,
    pub baggage: Baggage,
    /// `None` unless the job came from a queue.
    pub claim: Option<Arc<Claim>>,
    slot: Mutex<Option<Slot>>,
    notices: OnceLock<Option<String>>,
    job: OnceCell<Arc<Held>>,
    result: Mutex<JobResult>,
}

impl std::ops::Deref for Session {
    type Target = Engine;

    fn deref(&self) -> &Engine {
        &self.engine
    }
}

impl Session {
    pub fn new(
        engine: Arc<Engine>,
        caller: Arc<Caller>,
        origin: Origin,
        output: Output,
        canceller: Canceller,
        record: NewJob,
    ) -> Self {
        Self {
            engine,
            caller,
            origin,
            output,
            canceller,
            record,
            uploads: Vec::new(),
            baggage: Baggage::default(),
            claim: None,
            slot: Mutex::default(),
            notices: OnceLock::new(),
            job: OnceCell::new(),
            result: Mutex::default(),
        }
    }

    /// Makes it the run of a job that is on record already.
    pub fn take_up(&mut self, claim: Arc<Claim>, held: Arc<Held>, slot: Slot) {
        (self.claim, self.job, self.slot) =
            (Some(claim), OnceCell::new_with(Some(held)), Some(slot).into());
    }

    /// Lets the worker run another job beside this one, which from here on only waits for others.
    pub fn give_up_slot(&self) {
        self.slot.lock().unwrap_or_else(PoisonError::into_inner).take();
    }

    /// Checks whom the caller wants told of the job's end.
    pub async fn note_who_to_tell(&self, manner: &Manner) -> Result<()> {
        let asked = crate::builtin::asked_notices(self, manner).await?;
        self.notices.get_or_init(|| asked);
        Ok(())
    }

    pub async fn new_job(&self) -> Result<NewJob> {
        let asked = self.notices.get().cloned().flatten();
        self.with_consequences(
            NewJob { notices: asked, ..self.record.clone() },
            self.modules.model.as_deref(),
        )
        .await
    }

    /// The same job, with modules that have been read again.
    pub fn on(&self, engine: Arc<Engine>) -> Self {
        let Self { caller, origin, output, canceller, record, .. } = self;
        Self {
            baggage: self.baggage.clone(),
            claim: self.claim.clone(),
            job: OnceCell::new_with(self.job.get().cloned()),
            ..Self::new(
                engine,
                Arc::clone(caller),
                origin.clone(),
                output.clone(),
                canceller.clone(),
                record.clone(),
            )
        }
    }

    pub async fn model(&self) -> Result<&Arc<Model>> {
        self.output.diagnostics(self.modules.errors().collect()).await;
        self.modules.usable_model()
    }

    /// The model, and a database whose tables match it.
    pub async fn prepared(&self) -> Result<(&Arc<Model>, &Database)> {
        let model = self.model().await?;
        if !self.is_prepared() {
            let prepare = Box::pin(self.prepare(&self.caller, &self.origin));
            if let Some(news) = self.unless_cancelled(prepare).await? {
                self.output.info(news).await;
            }
        }
        Ok((model, self.database().await?))
    }

    pub fn view<'v>(&'v self, model: &'v Model) -> View<'v> {
        self.caller.view(model, Surface::Commands)
    }

    /// Records the job. A command calls this once it has checked what it was given, and before it changes anything.
    pub async fn job(&self) -> Result<&RunningJob> {
        let start = || async {
            let held = self
                .leases()
                .await?
                .start_job(&self.new_job().await?, self.canceller.clone())
                .await?;
            let held = Arc::new(held);
            self.output.job_started(Arc::clone(&held));
            Ok::<_, Error>(held)
        };
        let job = self.job.get_or_try_init(|| Box::pin(start())).await?.job();
        job.act_for(|| gristmill_analysis::viewer(&self.caller));
        Ok(job)
    }

    pub fn started_job(&self) -> Option<&Arc<Held>> {
        self.job.get()
    }

    /// Sets what the job's record says that it did, and the exit status.
    pub fn conclude(&self, result: JobResult) {
        *self.result.lock().unwrap_or_else(PoisonError::into_inner) = result;
    }

    pub fn result(&self) -> JobResult {
        self.result.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub async fn cancellation(&self) {
        self.canceller.halted().await;
    }

    /// Fails if the command is cancelled meanwhile.
    pub async fn pause(&self, length: Duration) -> Result<()> {
        tokio::time::timeout(length, self.cancellation())
            .await
            .map_or(Ok(()), |()| Err(cancelled()))
    }

    /// Dropping `work` drops its transaction, which undoes it.
    pub async fn unless_cancelled<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            outcome = work => outcome,
            () = self.cancellation() => Err(cancelled()),
        }
    }
}

pub(crate) fn cancelled() -> Error {
    Error::new(Code::Cancelled, "the command was cancelled", "run it again when you are ready")
}

pub(crate) fn denied(cause: impl Into<String>) -> Error {
    Error::new(
        Code::Denied,
        cause,
        "ask an admin for the role, as with `gristmill user save NAME --groups +ROLE`",
    )
}
