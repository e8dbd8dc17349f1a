//! Runs a command in this process, under its lock and its time limit.

use std::time::{Duration, Instant};

use gristmill_proto::{Code, Error, Result};
use gristmill_queue::{Halt, Held};
use gristmill_store::{Ending, JobResult, LockAnswer, StoredMessage};
use serde_json::json;

use super::admit::Request;
use crate::session::{Session, cancelled};
use crate::tree::{Handler, is_common};
use crate::{Report, builtin, custom, resource};

const STORE_MESSAGES_EVERY: Duration = Duration::from_millis(100);
const TRY_LOCK_EVERY: Duration = Duration::from_millis(200);
/// After this, the lease is left to lapse, and the commit mark says what became of the job.
const RECORD_LIMIT: Duration = Duration::from_secs(20);

/// Records how a job that ran where it was asked for ended, and returns that.
pub(super) async fn finish(
    held: &Held,
    outcome: Result<JobResult>,
    messages: Vec<StoredMessage>,
) -> Result<JobResult> {
    let outcome = held.true_outcome(outcome).await;
    let recording = held.record(messages, Some(Ending::Outcome(outcome.clone())));
    match tokio::time::timeout(RECORD_LIMIT, recording).await {
        Ok(true) => outcome,
        Ok(false) => held.true_outcome(Err(held.job().lost())).await,
        Err(_) => {
            tracing::warn!(job = held.id(), "cannot record how the job ended");
            outcome
        }
    }
}

impl Session {
    /// For a job that goes through no queue.
    pub(super) async fn perform_here(&self, request: &Request<'_>) -> Result<()> {
        self.note_who_to_tell(&request.manner).await?;
        if request.manner.needs_job() {
            self.job().await?;
        }
        self.perform(request).await
    }

    pub(super) async fn perform(&self, request: &Request<'_>) -> Result<()> {
        let Request { command, options, manner, .. } = request;
        let work = async {
            if (manner.lock.is_some() || manner.runs_once)
                && !Box::pin(self.take_lock(request)).await?
            {
                return Ok(());
            }
            // A command that changes something answers a request to stop itself, where it can still be undone.
            let (run, answers) = (self.run(request), command.changes(options));
            let limit = async {
                let Some(limit) = manner.time_limit else { return std::future::pending().await };
                tokio::time::sleep(limit).await;
                self.canceller.halt(Halt::TimeLimit);
                std::future::pending().await
            };
            tokio::select! {
                biased;
                outcome = run => outcome,
                () = self.cancellation(), if !answers => Err(cancelled()),
                never = limit => never,
            }
        };
        let store = async {
            while self.output.is_stored() {
                tokio::time::sleep(STORE_MESSAGES_EVERY).await;
                self.output.store().await;
            }
            std::future::pending().await
        };
        let outcome = tokio::select! {
            biased;
            outcome = work => outcome,
            never = store => never,
        };
        outcome.map_err(|error| match (error.code, self.canceller.reason(), manner.time_limit) {
            (Code::Cancelled, Some(Halt::TimeLimit), Some(limit)) => Error::new(
                Code::TimedOut,
                format!(
                    "it reached its time limit of {} seconds, so {}",
                    limit.as_secs_f64(),
                    error.cause
                ),
                "raise `--time-limit`",
            ),
            _ => error,
        })
    }

    async fn run(&self, Request { command, options, .. }: &Request<'_>) -> Result<()> {
        match &command.handler {
            Handler::Builtin(run) => {
                builtin::check_word_is_free(self, command).await?;
                run(self, options).await
            }
            Handler::Resource { data, base_name, verb } => {
                Box::pin(resource::run(self, options, *data, base_name, *verb)).await
            }
            Handler::Module(own) => custom::run(self, own, options).await,
            Handler::Elsewhere => Err(Error::internal("a server's command was run here")),
        }
    }

    /// Returns false if the command has been run once already.
    async fn take_lock(
        &self,
        Request { command, options, manner, .. }: &Request<'_>,
    ) -> Result<bool> {
        let name = match &manner.lock {
            Some(name) => name.clone(),
            None => {
                let (mut own, words) = (options.0.clone(), command.words.join(" "));
                own.retain(|name, _| !is_common(name));
                format!("once-{}", &self.fingerprint(&words, &own).await?[..32])
            }
        };
        let (database, job, began) = (self.database().await?, self.job().await?, Instant::now());
        let mut last_holder = None;
        loop {
            let holder = match database.take_lock(&name, job, manner.runs_once).await? {
                LockAnswer::Taken => return Ok(true),
                LockAnswer::HeldBy(holder) => holder,
                LockAnswer::DoneBy(earlier) => {
                    let value = json!({"done_by": earlier});
                    self.output.info(format!("job {earlier} has done this; `gristmill lock clear {name}` lets it run again")).await;
                    self.output.report(Report::of_object(value.clone()).with_text("")).await;
                    self.conclude(JobResult { exit_status: 0, value });
                    return Ok(false);
                }
            };
            if began.elapsed() >= manner.lock_wait {
                let cause = format!("job {holder} holds the lock `{name}`, so nothing was done");
                return Err(Error::new(
                    Code::LockHeld,
                    cause,
                    "run it again when that has ended, or raise `--lock-timeout`",
                ));
            }
            if last_holder.replace(holder) != Some(holder) {
                self.output
                    .info(format!("waiting for the lock `{name}`, which job {holder} holds"))
                    .await;
            }
            self.pause(TRY_LOCK_EVERY).await?;
        }
    }
}
