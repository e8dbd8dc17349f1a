//! Keeps each worker type's stream filled with the first of its queue, a bounded window at a time.
//!
//! Nothing is acknowledged. A job that has been pushed and is still queued a little later is simply
//! pushed again, which makes good whatever became of Redis or of the worker that read it.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use gristmill_proto::Result;
use gristmill_proto::cluster::QueuedJob;
use gristmill_queue::{Trouble, within_limit};
use gristmill_runtime::Pulse;
use gristmill_store::Rank;
use tokio::time::{Instant, timeout_at};

use crate::Scheduler;
use crate::traces::Traces;

const WINDOW: usize = 2000;
/// Entries that were read stay in a stream until they are trimmed.
const MAX_STREAM: usize = 2 * WINDOW;
const PUSH_AGAIN_AFTER: Duration = Duration::from_secs(2);
/// Between looks at a queue: the gap shrinks when workers use up much of the window in it.
const LONGEST_GAP: Duration = Duration::from_millis(250);
const FIRST_GAP: Duration = Duration::from_millis(50);
const SHORTEST_GAP: Duration = Duration::from_millis(10);

/// What has been pushed for one worker type.
struct Line {
    pushed: HashSet<i64>,
    last_priority: i64,
    /// Whether the queue goes on beyond the window.
    is_full: bool,
    /// Since when the stream has been trusted to hold `pushed`. `None` means that it is not.
    trusted: Option<Instant>,
    gap: Duration,
    next_look: Instant,
    /// The soonest that a wake may bring a look forward to, so that looks cost a bounded share of time.
    rested: Instant,
}

#[derive(Debug, PartialEq)]
struct Push {
    jobs: Vec<i64>,
    replaces: bool,
}

impl Line {
    fn new(now: Instant) -> Self {
        Self {
            pushed: HashSet::new(),
            last_priority: 0,
            is_full: false,
            trusted: None,
            gap: FIRST_GAP,
            next_look: now,
            rested: now,
        }
    }

    fn look_soon(&mut self) {
        self.next_look = self.next_look.min(self.rested);
    }

    /// Whether a job that was just queued can go at the end of the stream, with no look at the queue.
    fn takes(&mut self, job: &QueuedJob) -> bool {
        let is_last = job.priority >= self.last_priority;
        let fits = !self.is_full && self.pushed.len() < WINDOW || self.pushed.contains(&job.id);
        if is_last && fits && self.trusted.is_some() {
            self.pushed.insert(job.id);
            self.last_priority = job.priority;
            return true;
        }
        // If it is listed, it has been read from the stream and handed back.
        self.pushed.remove(&job.id);
        if !is_last || !self.is_full {
            self.look_soon();
        }
        false
    }

    /// What to push now that the queue begins with `head`.
    fn update(&mut self, head: &[Rank], now: Instant) -> Push {
        let (kept, fresh): (Vec<&Rank>, Vec<&Rank>) =
            head.iter().partition(|job| self.pushed.contains(&job.id));
        let overtakes =
            fresh.first().zip(kept.last()).is_some_and(|(new, old)| new.priority < old.priority);
        let replaces = overtakes
            || self.trusted.is_none_or(|since| !kept.is_empty() && now - since >= PUSH_AGAIN_AFTER);
        if replaces || kept.is_empty() {
            self.trusted = Some(now);
        }
        self.is_full = head.len() == WINDOW;
        self.gap = match self.pushed.len() - kept.len() {
            _ if !self.is_full => FIRST_GAP,
            taken if taken > WINDOW / 2 => SHORTEST_GAP.max(self.gap / 2),
            taken if taken < WINDOW / 4 => LONGEST_GAP.min(self.gap * 5 / 4),
            _ => self.gap,
        };
        self.next_look = now + if self.is_full { self.gap } else { LONGEST_GAP };
        self.last_priority = head.last().map_or(0, |job| job.priority);
        self.pushed = head.iter().map(|job| job.id).collect();
        let jobs = if replaces { head.iter().collect() } else { fresh };
        Push { jobs: jobs.into_iter().map(|job| job.id).collect(), replaces }
    }
}

impl Scheduler {
    pub(crate) async fn push(&self) {
        let (pulse, mut trouble) = (Pulse::start("scheduler's pusher"), Trouble::with("push jobs"));
        let (mut wakes, mut woken, mut lines) =
            (self.peers.wakes(), Vec::new(), HashMap::<String, Line>::new());
        let mut traces = Traces::default();
        loop {
            pulse.beat();
            let next_look = lines.values().map(|line| line.next_look).min();
            let _ = timeout_at(
                next_look.unwrap_or_else(|| Instant::now() + LONGEST_GAP),
                wakes.recv_many(&mut woken, 1000),
            )
            .await;
            woken.iter().for_each(|jobs: &Vec<QueuedJob>| traces.note(jobs));
            // With no Redis, nobody else can reach this process's worker.
            if self.election.lead().is_none() && self.transport.is_shared() {
                lines.clear();
            } else if trouble
                .note(within_limit(self.push_once(&mut lines, &mut traces, &woken)).await)
                .is_none()
            {
                lines.clear();
                tokio::time::sleep(LONGEST_GAP).await;
            }
            woken.clear();
        }
    }

    async fn push_once(
        &self,
        lines: &mut HashMap<String, Line>,
        traces: &mut Traces,
        woken: &[Vec<QueuedJob>],
    ) -> Result<()> {
        for (worker_type, line) in lines.iter_mut() {
            let own = woken.iter().flatten().filter(|job| job.worker_type == *worker_type);
            let jobs: Vec<i64> = own.filter(|job| line.takes(job)).map(|job| job.id).collect();
            if !jobs.is_empty() {
                traces.push(&self.transport, worker_type, &jobs, false, MAX_STREAM).await?;
            }
        }

        // Only a queue that has a worker has a stream.
        let looks_anew = woken.iter().any(Vec::is_empty);
        let roster =
            if looks_anew { self.peers.fresh_roster().await? } else { self.peers.roster().await? };
        lines.retain(|worker_type, _| roster.has_worker(worker_type));
        for worker_type in roster.processes.iter().flat_map(|process| &process.worker_types) {
            lines.entry(worker_type.clone()).or_insert_with(|| Line::new(Instant::now()));
        }
        for (worker_type, line) in lines {
            if looks_anew {
                line.look_soon();
            }
            let began = Instant::now();
            if began < line.next_look {
                continue;
            }
            let Push { jobs, replaces } =
                line.update(&self.database.queue_head(worker_type, WINDOW).await?, Instant::now());
            if replaces || !jobs.is_empty() {
                traces.look_up(&self.database, &jobs).await?;
                traces.push(&self.transport, worker_type, &jobs, replaces, MAX_STREAM).await?;
            }
            line.rested = Instant::now() + LONGEST_GAP.min(began.elapsed() * 3);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn head(jobs: &[(i64, i64)]) -> Vec<Rank> {
        jobs.iter().map(|&(priority, id)| Rank { priority, id }).collect()
    }

    #[test]
    fn a_stream_is_added_to_unless_a_job_overtakes_or_has_waited() {
        let (now, push) =
            (Instant::now(), |jobs: &[i64], replaces| Push { jobs: jobs.to_vec(), replaces });
        let mut line = Line::new(now);
        assert_eq!(line.update(&head(&[(5, 1), (5, 2)]), now), push(&[1, 2], true));
        assert_eq!(line.update(&head(&[(5, 2), (5, 3)]), now), push(&[3], false));
        assert_eq!(line.update(&head(&[(1, 4), (5, 3)]), now), push(&[4, 3], true));
        assert_eq!(line.update(&head(&[(5, 3)]), now), push(&[], false));
        assert_eq!(line.update(&head(&[(5, 3)]), now + PUSH_AGAIN_AFTER), push(&[3], true));
    }

    #[test]
    fn a_wake_adds_to_a_stream_only_in_order_and_within_the_window() {
        let job = |id, priority| QueuedJob { id, priority, ..QueuedJob::default() };
        let mut line = Line::new(Instant::now());
        line.update(&head(&[(5, 0)]), Instant::now());
        assert!(!line.takes(&job(-1, 4)));
        assert_eq!(
            (1..3 * WINDOW as i64).filter(|&id| line.takes(&job(id, 5))).count(),
            WINDOW - 1
        );
    }
}
