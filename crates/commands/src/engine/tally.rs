//! What metrics, traces and the log are told of jobs and imports.

use std::time::Duration;

use gristmill_ingest::{Counts, Report};
use gristmill_runtime::metrics;
use gristmill_runtime::trace::Span;
use gristmill_spec_compiler::Model;
use gristmill_store::{Claim, Ending, JobState, Setback};

/// A job that succeeds sooner is left out of the log, which thousands a second would flood.
const NOTABLE: Duration = Duration::from_secs(1);

fn reason(setback: Setback) -> &'static str {
    match setback {
        Setback::Failed => "failed",
        Setback::Interrupted => "interrupted",
        Setback::HandedBack | Setback::NotStarted => "handed_back",
    }
}

fn state<T>(outcome: &gristmill_proto::Result<T>) -> &'static str {
    match JobState::of(outcome) {
        JobState::Succeeded => "succeeded",
        JobState::Cancelled => "cancelled",
        _ => "failed",
    }
}

pub(super) fn start_queue(queue: &str) {
    let Some(metrics) = metrics::get() else { return };
    ["succeeded", "failed", "cancelled"]
        .into_iter()
        .for_each(|outcome| metrics.jobs(queue, outcome, 0));
    [Setback::Failed, Setback::Interrupted, Setback::HandedBack]
        .into_iter()
        .for_each(|setback| metrics.retries(queue, reason(setback), 0));
}

/// Within the attempt's span.
pub(super) fn attempt(claim: &Claim, ending: &Ending, took: Duration) {
    let (queue, command, job) =
        (claim.worker_type.as_str(), claim.command.as_str(), claim.job.id());
    let seconds = took.as_secs_f64();
    match ending {
        Ending::Outcome(Ok(_)) if took < NOTABLE => {}
        Ending::Outcome(Ok(_)) => tracing::info!(job, command, seconds, "a job succeeded"),
        Ending::Outcome(outcome @ Err(error)) => {
            Span::current().fail(error.code.as_str());
            tracing::warn!(
                job,
                command,
                seconds,
                code = error.code.as_str(),
                "a job ended as {}",
                state(outcome)
            );
        }
        Ending::Again { setback, .. } => {
            Span::current().fail(reason(*setback));
            tracing::info!(
                job,
                command,
                seconds,
                reason = reason(*setback),
                "a job goes back to its queue"
            );
        }
    }
    let Some(metrics) = metrics::get() else { return };
    metrics.attempt(queue, took);
    match ending {
        Ending::Outcome(outcome) => metrics.jobs(queue, state(outcome), 1),
        Ending::Again { setback, .. } => metrics.retries(queue, reason(*setback), 1),
    }
}

pub(super) fn start_imports(model: &Model) {
    model.imports.iter().for_each(|import| count_rows(&import.name, &Counts::default()));
}

pub(crate) fn import(report: &Report) {
    report.data.iter().for_each(|(_, counts)| count_rows(&report.import, counts));
}

fn count_rows(import: &str, counts: &Counts) {
    let Some(metrics) = metrics::get() else { return };
    counts
        .outcomes()
        .into_iter()
        .for_each(|(outcome, count)| metrics.import_rows(import, outcome, count));
}
