//! One run of one command: who asked, where its messages go, and its job.

use std::sync::{Arc, Mutex, PoisonError};

use gristmill_access::{Caller, Surface, View};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Model;
use gristmill_store::{Database, JobResult, NewJob, RunningJob};
use tokio::sync::OnceCell;

use crate::output::Output;
use crate::{Canceller, Engine, Origin, Upload};

pub(crate) struct Session {
    pub engine: Arc<Engine>,
    pub caller: Arc<Caller>,
    pub origin: Origin,
    pub output: Output,
    pub canceller: Canceller,
    pub record: NewJob,
    pub uploads: Vec<Upload>,
    job: OnceCell<Arc<RunningJob>>,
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
        uploads: Vec<Upload>,
    ) -> Self {
        Self {
            engine,
            caller,
            origin,
            output,
            canceller,
            record,
            uploads,
            job: OnceCell::new(),
            result: Mutex::default(),
        }
    }

    pub async fn model(&self) -> Result<&Arc<Model>> {
        self.output.diagnostics(self.modules.errors().collect()).await;
        self.modules.usable_model()
    }

    /// The model, and a database whose tables match it.
    pub async fn prepared(&self) -> Result<(&Arc<Model>, &Database)> {
        let model = self.model().await?;
        if let Some(news) = self.unless_cancelled(self.prepare(&self.caller, &self.origin)).await? {
            self.output.info(news).await;
        }
        Ok((model, self.database().await?))
    }

    pub fn view<'v>(&'v self, model: &'v Model) -> View<'v> {
        self.caller.view(model, Surface::Commands)
    }

    /// Records the job. A command calls this once it has checked what it was given, and before it changes anything.
    pub async fn job(&self) -> Result<&Arc<RunningJob>> {
        let start = || async {
            let database = self.database().await?;
            let job = database.start_job(&self.record, self.canceller.0.clone()).await?;
            self.register(job.id(), self.canceller.clone());
            self.output.job_started(database, job.id());
            Ok(Arc::new(job))
        };
        self.job.get_or_try_init(start).await
    }

    pub fn started_job(&self) -> Option<&Arc<RunningJob>> {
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
        // The sender is our own, so this cannot fail.
        let _ = self.canceller.0.subscribe().wait_for(|cancelled| *cancelled).await;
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
