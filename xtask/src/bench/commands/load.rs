//! Keeps one call in flight on each connection, from one thread, and checks every reply.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::bench::http::CONNECTIONS;
use crate::bench::site::Gateway;
use crate::grpc::{Connection, keep_busy, messages};

pub struct Call {
    pub request: Vec<u8>,
    /// What the JSON of its result must contain.
    pub expected: String,
}

pub struct Load<'a> {
    gateway: Gateway,
    calls: &'a [Call],
    /// Each run goes on through `calls` from where the last one stopped.
    sent: usize,
    replies: usize,
}

impl<'a> Load<'a> {
    pub fn new(gateway: Gateway, calls: &'a [Call]) -> Self {
        Self { gateway, calls, sent: 0, replies: 0 }
    }

    /// How many calls have succeeded, over all runs.
    pub fn replies(&self) -> usize {
        self.replies
    }

    /// Calls for `seconds`, awaits the calls still in flight, and returns the calls a second.
    pub fn sustain(&mut self, seconds: usize) -> Result<f64> {
        let (started, replies_before) = (Instant::now(), self.replies);
        let length = Duration::from_secs(seconds.try_into()?);
        let (mut connections, mut in_flight) = (Vec::new(), Vec::new());
        for _ in 0..CONNECTIONS {
            let mut connection = self.gateway.connect("Execute")?;
            in_flight.push(self.send_next(&mut connection)?);
            connections.push(connection);
        }
        keep_busy(connections, |at, connection| {
            messages::check_success(connection.reply(), &in_flight[at].expected)?;
            self.replies += 1;
            let goes_on = started.elapsed() < length;
            if goes_on {
                in_flight[at] = self.send_next(connection)?;
            }
            Ok(goes_on)
        })?;
        Ok((self.replies - replies_before) as f64 / started.elapsed().as_secs_f64())
    }

    fn send_next(&mut self, connection: &mut Connection) -> Result<&'a Call> {
        let call = &self.calls[self.sent % self.calls.len()];
        self.sent += 1;
        connection.call(&call.request)?;
        Ok(call)
    }
}
