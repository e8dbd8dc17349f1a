//! The one path that every command takes: authorise, validate, record, and then run, queue or schedule.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use gristmill_access::{Caller, digest};
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::Canceller;
use gristmill_runtime::trace::{Span, SpanKind};
use gristmill_store::{Job, NewJob};
use serde_json::{Map, Value as Json};

use super::{Baggage, Call, Engine, Origin, Run, Upload, Words, perform};
use crate::builtin;
use crate::options::Options;
use crate::output::{Outbox, Output, Storage};
use crate::session::Session;
use crate::tree::{Command, Handler, Manner};

/// A command that its caller may run, with options that fit it.
pub(crate) struct Request<'e> {
    pub command: &'e Command,
    pub options: Options,
    pub manner: Manner,
    /// The values that are masked in its record and its messages.
    pub secrets: Vec<String>,
}

impl Engine {
    /// Whatever happens, the run's messages end with a `Status`.
    pub fn start(self: &Arc<Self>, call: Call) -> Run {
        let outbox =
            Arc::new(Outbox::new(call.origin.is_remote().then(|| self.settings.home.clone())));
        let (engine, output, canceller) =
            (Arc::clone(self), Output::new(Some(Arc::clone(&outbox))), Canceller::default());
        let run = Run { outbox, canceller: canceller.clone(), has_ended: false };
        let own = Span::child("command", SpanKind::Internal);
        tokio::spawn(own.clone().unwrap_or_else(Span::current).within(async move {
            let outcome = unless_it_panics(engine.admit(call, &output, canceller)).await;
            if let (Some(span), Err(error)) = (own, &outcome) {
                span.fail(error.code.as_str());
            }
            output.seal();
            output.end(&outcome);
        }));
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

    /// Fills in the record's command and options as far as they are known, even when it fails.
    pub(crate) fn authorise(
        &self,
        caller: &Caller,
        words: Words,
        is_remote: bool,
        record: &mut NewJob,
    ) -> Result<Request<'_>> {
        let (command, given) = self.tree.find(words, is_remote)?;
        let options = given.and_then(|given| command.check_options(given));
        let (masked, secrets) =
            options.as_ref().map(|options| command.mask_secrets(options)).unwrap_or_default();
        (record.command, record.options) = (command.words.join(" "), masked.into());
        if let Some(span) = Some(Span::current()).filter(Span::is_recorded) {
            span.set("gristmill.command", record.command.clone());
        }
        command.permission.check(caller, self.modules.model.as_deref(), &record.command)?;
        let options = options?;
        command.check_consent(&options)?;
        Ok(Request { command, manner: Manner::of_command(command, &options)?, options, secrets })
    }

    async fn admit(
        self: &Arc<Self>,
        call: Call,
        output: &Output,
        canceller: Canceller,
    ) -> Result<u8> {
        let Call { caller, origin, mut words, idempotency_key, uploads } = call;
        let (mut record, baggage) = (origin.new_job(&caller, ""), words.take_baggage());
        let request = self.authorise(&caller, words, origin.is_remote(), &mut record);
        // What is secret to the job that called it stays so.
        if !baggage.secrets.is_empty() {
            output.hide(&baggage.secrets);
            record.options = output.mask_json(record.options);
        }
        let request = match request {
            Ok(request) => request,
            Err(error) => {
                self.record_refusal(&record, &error).await;
                return Err(error);
            }
        };
        record.parent = baggage.called_by;
        let mut session =
            Session::new(Arc::clone(self), caller, origin, output.clone(), canceller, record);
        session.baggage = baggage;
        let is_reversed = request.manner.is_reversed;
        match self.carry_out(session, request, idempotency_key, uploads).await {
            outcome if is_reversed => output.reversed(outcome).await,
            outcome => outcome,
        }
    }

    async fn carry_out(
        self: &Arc<Self>,
        mut session: Session,
        request: Request<'_>,
        idempotency_key: Option<String>,
        uploads: Result<Vec<Upload>>,
    ) -> Result<u8> {
        let (Request { command, options, manner, .. }, output) =
            (&request, &session.output.clone());
        let is_queued = manner.is_queued.unwrap_or_else(|| session.queues_by_default(&request));
        let is_job = is_queued || command.changes(options) || manner.needs_job();
        if let Some(key) = idempotency_key.filter(|_| is_job) {
            let fingerprint = self.fingerprint(&session.record.command, &options.0).await?;
            session.record.retry = Some((
                digest(&format!("{} {key}", Json::from(session.caller.name.as_str()))),
                fingerprint,
            ));
        }
        let retry = session.record.retry.clone();
        if let Some(earlier) = self.earlier_job(&retry).await? {
            return Box::pin(self.hand_over(earlier.id, manner, output, &session.canceller)).await;
        }

        let stores = command.changes(options) && (!is_queued || manner.schedule.is_some());
        output
            .prepare(if stores { Storage::Plain } else { Storage::None }, request.secrets.clone());
        session.uploads = uploads?;
        if !session.uploads.is_empty() || !session.baggage.parcels.is_empty() {
            session.record.options[Baggage::MARK] = true.into();
        }
        // A queued job's messages are passed on under their own numbers, so it warns by itself.
        if !is_queued || manner.is_async || manner.schedule.is_some() {
            session.warn_of(manner).await;
        }
        let outcome = match session.expand_options(&request).await {
            Err(error) => Err(error),
            Ok(expanded) => match (expanded.as_ref().unwrap_or(&request), &manner.schedule) {
                (ready, Some(_)) => {
                    Box::pin(builtin::schedule_command(&session, ready, options)).await
                }
                (ready, None) if is_queued => match Box::pin(session.enqueue(ready)).await {
                    Ok(job) => return Box::pin(session.hand_over_new(job, manner)).await,
                    Err(error) => Err(error),
                },
                (ready, None) if is_job => Box::pin(session.perform_here(ready)).await,
                (ready, None) => session.perform(ready).await,
            },
        };
        let outcome = outcome.map_err(|error| output.mask_error(error));
        if let Some(held) = session.started_job() {
            let finished = perform::finish(held, outcome.map(|()| session.result()), output.seal());
            return Box::pin(finished).await.map(|result| result.exit_status);
        }
        let Err(error) = outcome else { return Ok(session.result().exit_status) };
        // Another call with the same key got there first.
        if let Some(earlier) = self.earlier_job(&retry).await? {
            return Box::pin(self.hand_over(earlier.id, manner, output, &session.canceller)).await;
        }
        self.record_refusal(&session.record, &error).await;
        Err(error)
    }

    /// The same for the same command with the same options, in any order.
    pub(super) async fn fingerprint(
        &self,
        command: &str,
        options: &Map<String, Json>,
    ) -> Result<String> {
        let mut options = Json::Object(options.clone());
        options.sort_all_objects();
        Ok(self
            .keyring()
            .await?
            .fingerprint(&Json::from_iter([Json::from(command), options]).to_string()))
    }

    async fn earlier_job(&self, retry: &Option<(String, String)>) -> Result<Option<Job>> {
        let Some((key, fingerprint)) = retry else { return Ok(None) };
        match Box::pin(self.database().await?.job_by_retry_key(key)).await? {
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
}

impl Session {
    /// A cluster's gateways leave long work to its workers. What a job calls runs within it.
    fn queues_by_default(&self, Request { command, options, .. }: &Request) -> bool {
        let is_always = command.prepare.is_some() || builtin::is_spread(options);
        let is_long =
            is_always || command.gather.is_some() || matches!(command.handler, Handler::Module(_));
        self.origin.is_remote()
            && self.baggage.called_by.is_none()
            && command.handling.background.unwrap_or(is_long)
            && command.changes(options)
            && (self.is_cluster() || is_always)
    }

    pub(super) async fn warn_of(&self, manner: &Manner) {
        for warning in &manner.warnings {
            Box::pin(self.output.warning(warning)).await;
        }
    }
}

pub(super) async fn unless_it_panics<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let outcome = AssertUnwindSafe(Box::pin(work)).catch_unwind().await;
    outcome.unwrap_or_else(|_| Err(Error::internal("the command panicked")))
}
