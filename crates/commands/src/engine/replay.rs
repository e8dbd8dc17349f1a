//! Gives a caller a job that runs elsewhere, or ran before.

use std::sync::Arc;

use gristmill_proto::Result;
use gristmill_proto::v1::message::Body;
use gristmill_queue::Canceller;
use serde_json::json;

use super::Engine;
use crate::Report;
use crate::output::{Output, Storage};
use crate::session::{Session, cancelled};
use crate::tree::Manner;

impl Session {
    pub(super) async fn hand_over_new(&self, job: i64, manner: &Manner) -> Result<u8> {
        if !manner.is_async {
            return self.engine.replay(job, &self.output, &self.canceller).await;
        }
        let state = if manner.depends_on.is_empty() { "queued" } else { "waiting" };
        show_job(&self.output, job, state).await
    }
}

async fn show_job(output: &Output, id: i64, state: &str) -> Result<u8> {
    output.report(Report::of_object(json!({"id": id, "state": state}))).await;
    Ok(0)
}

impl Engine {
    /// For a call that repeats the one that made the job.
    pub(super) async fn hand_over(
        self: &Arc<Self>,
        job: i64,
        manner: &Manner,
        output: &Output,
        canceller: &Canceller,
    ) -> Result<u8> {
        output.prepare(Storage::None, Vec::new());
        if manner.is_async && manner.schedule.is_none() {
            return show_job(output, job, &self.database().await?.job(job).await?.state.name())
                .await;
        }
        self.replay(job, output, canceller).await
    }

    /// Says all that the job says, under the same numbers. Cancelling this call cancels the job.
    async fn replay(
        self: &Arc<Self>,
        job: i64,
        output: &Output,
        canceller: &Canceller,
    ) -> Result<u8> {
        let repeating = async {
            let mut follower = self.node.follower(job, 0);
            while let Some(message) = follower.next().await? {
                match message.body {
                    Some(Body::Error(error)) => return Err(error.into()),
                    Some(Body::Status(status)) => return Ok(status.exit_status as u8),
                    _ => output.repeat(message).await,
                }
            }
            Err(cancelled())
        };
        let listening = async {
            tokio::select! {
                biased;
                () = canceller.halted() => Box::pin(self.cancel_job(job)).await.map(drop)?,
                () = output.abandoned() => return Err(cancelled()),
            }
            output.abandoned().await;
            Err(cancelled())
        };
        tokio::select! {
            outcome = repeating => outcome,
            left = listening => left,
        }
    }
}
