//! A client that submits jobs through both gateways, and retries until it has an answer.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::evidence::Submission;
use super::now;
use super::session::{Shared, TICK};
use super::trace::{MODULE, TASK};
use super::workload::Job;
use crate::cluster::Gateway;
use crate::grpc::Connection;
use crate::grpc::messages::{self, Task};

/// After this a gateway counts as frozen, and the same key goes to the other.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY_WAIT: Duration = Duration::from_millis(100);
/// In seconds. Far longer than any run of outages.
const ANSWER_LIMIT: f64 = 180.0;

/// Connections to the gateways, which take turns and are opened again after any failure.
pub struct Client<'a> {
    gateways: &'a [Gateway],
    connections: Vec<Option<Connection>>,
    turn: usize,
}

impl<'a> Client<'a> {
    pub fn new(gateways: &'a [Gateway]) -> Self {
        Self { gateways, connections: gateways.iter().map(|_| None).collect(), turn: 0 }
    }

    /// Makes one call to the next gateway, and gives its whole reply to `read`.
    pub fn ask<T>(&mut self, request: &[u8], read: impl Fn(&[u8]) -> Result<T>) -> Result<T> {
        self.turn = (self.turn + 1) % self.gateways.len();
        let kept = self.connections[self.turn].take();
        let mut connection = kept.map_or_else(|| self.gateways[self.turn].connect(), Ok)?;
        connection.socket().set_read_timeout(Some(PATIENCE))?;
        let answer = read(connection.ask(request)?)?;
        self.connections[self.turn] = Some(connection);
        Ok(answer)
    }
}

/// Takes jobs as they are released, until none is left. Several threads do so at once.
pub fn submit(shared: &Shared, jobs: &[Job]) -> Result<Vec<Submission>> {
    let (mut client, mut submissions) = (Client::new(shared.gateways), Vec::new());
    loop {
        let number = shared.taken.fetch_add(1, Relaxed);
        let Some(job) = jobs.get(number) else { return Ok(submissions) };
        while shared.released.load(Relaxed) <= number && !shared.is_over() {
            thread::sleep(TICK);
        }
        let (seconds, fails) = (format!("{:.3}", job.seconds), job.fails.to_string());
        let fields = [("token", job.token.as_str()), ("seconds", &seconds), ("fails", &fails)];
        let request = Task { module: MODULE, name: TASK, fields: &fields }.queued(&job.token);

        let (first_sent, mut answers) = (now(), Vec::new());
        while answers.len() <= usize::from(job.is_repeated) {
            if shared.is_over() {
                return Ok(submissions);
            }
            match client.ask(&request, messages::accepted_job) {
                Ok(id) => answers.push(id),
                Err(error) => {
                    ensure!(
                        now() < first_sent + ANSWER_LIMIT,
                        "no gateway accepted {} in {ANSWER_LIMIT} s: {error:#}",
                        job.token,
                    );
                    thread::sleep(RETRY_WAIT);
                }
            }
        }
        submissions.push(Submission { token: job.token.clone(), first_sent, answers });
        shared.accepted.fetch_add(1, Relaxed);
    }
}
