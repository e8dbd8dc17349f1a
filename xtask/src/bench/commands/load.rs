//! Keeps one call in flight on each connection, from one thread, and checks every reply.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::connection::{Connection, REPLY_LIMIT};
use super::site::Gateway;
use super::{CONNECTIONS, messages};
use crate::interrupt;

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
        let mut busy = Vec::new();
        for _ in 0..CONNECTIONS {
            let mut connection = self.gateway.connect("Execute")?;
            let call = self.send_next(&mut connection)?;
            busy.push((connection, call));
        }
        while !busy.is_empty() {
            interrupt::check()?;
            // Backwards, so that a removal moves no connection that is still to be read.
            for index in readable(&busy)?.into_iter().rev() {
                let (connection, call) = &mut busy[index];
                connection.receive()?;
                if !connection.has_ended() {
                    continue;
                }
                messages::check_success(connection.reply(), &call.expected)?;
                self.replies += 1;
                if started.elapsed() < length {
                    *call = self.send_next(connection)?;
                } else {
                    busy.swap_remove(index);
                }
            }
        }
        Ok((self.replies - replies_before) as f64 / started.elapsed().as_secs_f64())
    }

    fn send_next(&mut self, connection: &mut Connection) -> Result<&'a Call> {
        let call = &self.calls[self.sent % self.calls.len()];
        self.sent += 1;
        connection.call(&call.request)?;
        Ok(call)
    }
}

/// Waits until some connections have bytes to read, and returns their indexes in order.
fn readable(busy: &[(Connection, &Call)]) -> Result<Vec<usize>> {
    let mut sockets: Vec<_> = busy
        .iter()
        .map(|(connection, _)| PollFd::new(connection.socket(), PollFlags::IN))
        .collect();
    let count = poll(&mut sockets, Some(&Timespec::try_from(REPLY_LIMIT)?));
    ensure!(count.context("cannot wait for replies")? > 0, "no reply in {REPLY_LIMIT:?}");
    Ok((0..sockets.len()).filter(|&index| !sockets[index].revents().is_empty()).collect())
}
