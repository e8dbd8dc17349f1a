//! The one path that every command takes: authorise, validate, record, run.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use gristmill_access::{Caller, digest};
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result};
use gristmill_store::Job;
use serde_json::{Map, Value as Json};

use super::{Call, Canceller, Engine, Origin, Run, Words};
use crate::options::Options;
use crate::output::{Event, Outbox, Output};
use crate::session::{Session, cancelled};
use crate::tree::{Command, Handler};
use crate::{builtin, resource};

const STORE_MESSAGES_EVERY: Duration = Duration::from_millis(100);

impl Engine {
    /// Whatever happens, the run's messages end with a `Status`.
    pub fn start(self: &Arc<Self>, call: Call) -> Run {
        let outbox =
            Arc::new(Outbox::new(call.origin.is_remote().then(|| self.settings.home.clone())));
        let (engine, output, canceller) =
            (Arc::clone(self), Output::new(Arc::clone(&outbox)), Canceller::default());
        let run = Run { outbox, canceller: canceller.clone(), has_ended: false };
        tokio::spawn(async move {
            let outcome = AssertUnwindSafe(Box::pin(engine.admit(call, &output, canceller)))
                .catch_unwind()
                .await;
            output.seal();
            output.end(&outcome.unwrap_or_else(|_| Err(Error::internal("the command panicked"))));
        });
        run
    }

    /// Runs `job abort` for a caller. Returns false if the job had ended.
    pub async fn cancel(
        self: &Arc<Self>,
        caller: Arc<Caller>,
        origin: Origin,
        job: i64,
    ) -> Result<bool> {
        let mut run = self.start(Call { caller, origin, ..builtin::abort_call(job) });
        let mut was_running = false;
        while let Some(message) = run.next().await? {
            match message.body {
                Some(Body::Data(data)) => was_running = builtin::was_running(&data),
                Some(Body::Error(error)) => return Err(error.into()),
                _ => {}
            }
        }
        Ok(was_running)
    }

    async fn admit(
        self: &Arc<Self>,
        call: Call,
        output: &Output,
        canceller: Canceller,
    ) -> Result<u8> {
        let Call { caller, origin, words, idempotency_key, uploads } = call;
        let (command, given) = self.tree.find(words, origin.is_remote())?;
        let (name, model) = (command.words.join(" "), self.modules.model.as_deref());
        let options = given.and_then(|given| command.check_options(given));
        let (masked, secrets) =
            options.as_ref().map(|options| command.mask_secrets(options)).unwrap_or_default();
        let mut record = origin.new_job(&caller, &name);
        record.options = masked.into();
        if let Err(refusal) = command.permission.check(&caller, model, &name) {
            self.record_refusal(&record, &refusal).await;
            return Err(refusal);
        }

        let options = options?;
        command.check_consent(&options)?;
        let is_job = command.changes(&options);
        if let Some(key) = idempotency_key.filter(|_| is_job) {
            let fingerprint = self
                .keyring()
                .await?
                .fingerprint(&Json::from_iter([Json::from(name), sorted(&options)]).to_string());
            record.retry =
                Some((digest(&format!("{} {key}", Json::from(caller.name.as_str()))), fingerprint));
        }
        let retry = record.retry.clone();
        if let Some(earlier) = self.earlier_job(&retry).await? {
            return self.replay(&caller, &earlier, output, &canceller).await;
        }

        output.prepare(is_job, secrets);
        let session = Session::new(
            Arc::clone(self),
            caller,
            origin,
            output.clone(),
            canceller,
            record,
            uploads?,
        );
        let outcome = self
            .run(&session, command, &options, is_job)
            .await
            .map_err(|error| output.mask_error(error));
        if let Some(job) = session.started_job() {
            let outcome = self
                .database()
                .await?
                .finish_job(job, outcome.map(|()| session.result()), &output.seal())
                .await;
            self.running.send_modify(|running| drop(running.remove(&job.id())));
            return outcome.map(|result| result.exit_status);
        }
        let Err(error) = outcome else { return Ok(session.result().exit_status) };
        // Another call with the same key got there first.
        if let Some(earlier) = self.earlier_job(&retry).await? {
            return self.replay(&session.caller, &earlier, output, &session.canceller).await;
        }
        self.record_refusal(&session.record, &error).await;
        Err(error)
    }

    async fn run(
        &self,
        session: &Session,
        command: &Command,
        options: &Options,
        is_job: bool,
    ) -> Result<()> {
        let work = async {
            match &command.handler {
                Handler::Builtin(run) => {
                    builtin::check_word_is_free(session, command).await?;
                    run(session, options).await
                }
                Handler::Resource { data, base_name, verb } => {
                    Box::pin(resource::run(session, options, *data, base_name, *verb)).await
                }
                Handler::Elsewhere => {
                    let cause = format!(
                        "`{}` is written in its module's own code, which this version cannot run",
                        command.words.join(" ")
                    );
                    Err(Error::new(
                        Code::NotSupported,
                        cause,
                        "the generated `list`, `get`, `save`, `remove` and `clear` do work",
                    ))
                }
            }
        };
        // A job answers a request to stop itself, where it can still be undone.
        let beside = async {
            if !is_job {
                session.cancellation().await;
                return Err(cancelled());
            }
            loop {
                tokio::time::sleep(STORE_MESSAGES_EVERY).await;
                session.output.store().await;
            }
        };
        tokio::select! {
            biased;
            outcome = work => outcome,
            stopped = beside => stopped,
        }
    }

    async fn earlier_job(&self, retry: &Option<(String, String)>) -> Result<Option<Job>> {
        let Some((key, fingerprint)) = retry else { return Ok(None) };
        match self.database().await?.job_by_retry_key(key).await? {
            Some(job) if job.fingerprint.as_ref() != Some(fingerprint) => {
                let cause = format!(
                    "the idempotency key was used for job {}, which had another command or other options",
                    job.id
                );
                Err(Error::new(
                    Code::KeyReused,
                    cause,
                    "use a new key for each thing that you ask for",
                ))
            }
            job => Ok(job),
        }
    }

    /// Stands in for the call that began an earlier job, so cancelling this call cancels that job.
    async fn replay(
        self: &Arc<Self>,
        caller: &Caller,
        job: &Job,
        output: &Output,
        canceller: &Canceller,
    ) -> Result<u8> {
        let mut asked = canceller.0.subscribe();
        let mut repeating = std::pin::pin!(self.repeat_messages(caller, job, output));
        let outcome = tokio::select! {
            outcome = &mut repeating => Some(outcome),
            _ = asked.wait_for(|asked| *asked) => None,
        };
        let cancelling = async {
            if *canceller.0.borrow() {
                self.database().await?.request_cancel(job.id).await?;
                self.cancel_here(job.id);
            }
            Ok(())
        };
        // Together, since the messages may be holding the connection that cancelling needs.
        let finishing = async {
            match outcome {
                Some(outcome) => outcome,
                None => repeating.await,
            }
        };
        let (cancelled, outcome): (Result<()>, _) = tokio::join!(cancelling, finishing);
        cancelled.and(outcome)
    }

    /// Says again all that an earlier job said.
    async fn repeat_messages(
        self: &Arc<Self>,
        caller: &Caller,
        job: &Job,
        output: &Output,
    ) -> Result<u8> {
        output.prepare(false, Vec::new());
        let mut follower = self.follow(caller, job.id, 0).await?;
        while let Some(body) = follower.next().await?.and_then(|message| message.body) {
            match body {
                Body::Error(error) => return Err(error.into()),
                Body::Status(status) => return Ok(status.exit_status as u8),
                body if output.send(Event::Raw(body.clone())).await => {}
                _ => break,
            }
        }
        Err(cancelled())
    }
}

fn sorted(options: &Options) -> Json {
    let mut json = Json::Object(Map::clone(&options.0));
    json.sort_all_objects();
    json
}

impl Words {
    pub(crate) fn first(&self) -> &[String] {
        match self {
            Self::Plain(words) | Self::Typed { command: words, .. } => words,
        }
    }
}
