//! Watches jobs in the database, over one lasting session so that polling costs little.

use std::io::{BufRead, BufReader, Write};
use std::ops::RangeInclusive;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::interrupt;

// As often as the Node.js peers' driver looks.
const FIRST_POLL_INTERVAL: Duration = Duration::from_millis(2);
const POLL_INTERVAL: Duration = Duration::from_millis(20);
const STALL_LIMIT: Duration = Duration::from_secs(60);
/// Jobs run in the order of their ids, so the first outcome is among this many.
const FIRST_JOBS: u64 = 256;
/// The `||` keeps the planner from any index on `state`, which would hold the whole backlog.
const HAS_ENDED: &str = "state || '' IN ('succeeded', 'failed', 'cancelled')";

/// The jobs of one measurement.
pub struct Batch {
    pub ids: RangeInclusive<u64>,
    pub count: usize,
}

impl Batch {
    pub fn of(mut ids: Vec<u64>) -> Result<Self> {
        let count = ids.len();
        ids.sort_unstable();
        ids.dedup();
        ensure!(ids.len() == count, "{count} calls were given only {} jobs", ids.len());
        let (first, last) = ids.first().zip(ids.last()).context("no job was submitted")?;
        Ok(Self { ids: *first..=*last, count })
    }
}

pub struct Ledger {
    psql: Child,
    questions: ChildStdin,
    answers: BufReader<ChildStdout>,
}

impl Ledger {
    pub fn open(mut psql: Command) -> Result<Self> {
        // Whatever the statistics say, walk the primary key.
        let options =
            "-c enable_seqscan=off -c enable_bitmapscan=off -c enable_sort=off -c jit=off";
        psql.env("PGOPTIONS", options).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut psql = psql.spawn()?;
        let questions = psql.stdin.take().context("psql has no stdin")?;
        let answers = BufReader::new(psql.stdout.take().context("psql has no stdout")?);
        Ok(Self { psql, questions, answers })
    }

    /// The one number that `sql` selects.
    pub fn number(&mut self, sql: &str) -> Result<u64> {
        interrupt::check()?;
        self.questions.write_all(format!("{sql};\n").as_bytes())?;
        let mut answer = String::new();
        self.answers.read_line(&mut answer)?;
        answer.trim().parse().with_context(|| format!("no number from: {sql}"))
    }

    pub fn await_first(&mut self, batch: &Batch) -> Result<()> {
        let (first, deadline) = (batch.ids.start(), Instant::now() + STALL_LIMIT);
        let sql = format!(
            "SELECT count(*) FROM gristmill_job
             WHERE id BETWEEN {first} AND {first} + {FIRST_JOBS} AND {HAS_ENDED}"
        );
        while self.number(&sql)? == 0 {
            ensure!(Instant::now() < deadline, "no job ended in {STALL_LIMIT:?}");
            thread::sleep(FIRST_POLL_INTERVAL);
        }
        Ok(())
    }

    /// Each look begins at the job where the last one stopped, so a job is read about once.
    pub fn await_all(&mut self, batch: &Batch) -> Result<()> {
        let (mut oldest, last) = batch.ids.clone().into_inner();
        let mut deadline = Instant::now() + STALL_LIMIT;
        loop {
            let next = self.number(&format!(
                "SELECT coalesce((SELECT id FROM gristmill_job WHERE id BETWEEN {oldest} AND {last}
                                  AND NOT {HAS_ENDED} ORDER BY id LIMIT 1), 0)"
            ))?;
            if next == 0 {
                return Ok(());
            }
            if next > oldest {
                (oldest, deadline) = (next, Instant::now() + STALL_LIMIT);
            }
            ensure!(Instant::now() < deadline, "job {oldest} did not end in {STALL_LIMIT:?}");
            thread::sleep(POLL_INTERVAL);
        }
    }
}

impl Drop for Ledger {
    fn drop(&mut self) {
        let _ = self.psql.kill();
        let _ = self.psql.wait();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_has_a_job_for_each_call() {
        let batch = Batch::of(vec![9, 4, 6]).unwrap();
        assert_eq!((batch.ids, batch.count), (4..=9, 3));
        assert!(Batch::of(vec![4, 6, 4]).is_err());
        assert!(Batch::of(Vec::new()).is_err());
    }
}
