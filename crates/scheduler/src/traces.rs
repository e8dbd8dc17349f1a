//! Puts the push of a job in the trace of the work that queued it.
//!
//! Wakes tell of most jobs' traces, so that a look at a queue seldom reads more than its index.

use std::collections::BTreeMap;

use gristmill_proto::Result;
use gristmill_proto::cluster::QueuedJob;
use gristmill_queue::{Ticket, Transport};
use gristmill_runtime::trace::{self, Span, SpanKind};
use gristmill_store::Database;

/// Some 4 MB.
const MAX_KNOWN: usize = 50_000;

#[derive(Default)]
pub(crate) struct Traces(BTreeMap<i64, Trace>);

enum Trace {
    Unsampled,
    /// The `traceparent` of the work that queued the job.
    Queued(String),
    /// That of its push. A job that is pushed again gets no further span.
    Pushed(String),
}

impl Traces {
    pub fn note(&mut self, jobs: &[QueuedJob]) {
        for job in jobs.iter().filter(|_| trace::is_on()) {
            self.0
                .entry(job.id)
                .or_insert_with(|| job.trace.clone().map_or(Trace::Unsampled, Trace::Queued));
        }
        while self.0.len() > MAX_KNOWN {
            self.0.pop_first();
        }
    }

    /// Reads the traces of those of the jobs that no wake has told of.
    pub async fn look_up(&mut self, database: &Database, jobs: &[i64]) -> Result<()> {
        let unknown: Vec<i64> =
            jobs.iter().copied().filter(|id| trace::is_on() && !self.0.contains_key(id)).collect();
        if unknown.is_empty() {
            return Ok(());
        }
        self.note(&[]);
        let sampled = database.sampled_traces(&unknown).await?;
        self.0.extend(unknown.into_iter().map(|id| (id, Trace::Unsampled)));
        self.0.extend(sampled.into_iter().map(|(id, parent)| (id, Trace::Queued(parent))));
        Ok(())
    }

    pub async fn push(
        &mut self,
        transport: &Transport,
        queue: &str,
        jobs: &[i64],
        replaces: bool,
        max_len: usize,
    ) -> Result<()> {
        let mut spans = Vec::new();
        let ticket = |&id: &i64| {
            if let Some(Trace::Queued(parent)) = self.0.get(&id) {
                let span = Span::entry("push", SpanKind::Producer, Some(parent)).of_job(id);
                span.set(
                    "messaging.system",
                    if transport.is_shared() { "redis" } else { "memory" },
                );
                span.set("messaging.destination.name", queue.to_owned());
                self.0.insert(id, span.traceparent().map_or(Trace::Unsampled, Trace::Pushed));
                spans.push(span);
            }
            Ticket {
                id,
                trace: if let Some(Trace::Pushed(own)) = self.0.get(&id) {
                    Some(own.clone())
                } else {
                    None
                },
            }
        };
        let pushed =
            transport.push(queue, jobs.iter().map(ticket).collect(), replaces, max_len).await;
        pushed.inspect_err(|error| spans.iter().for_each(|span| span.fail(error.code.as_str())))
    }
}
