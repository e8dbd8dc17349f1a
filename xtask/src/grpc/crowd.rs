//! Many connections on one thread. It waits with epoll, as wrk does for the peers.

use std::os::fd::OwnedFd;

use anyhow::{Context, Result, ensure};
use rustix::buffer::spare_capacity;
use rustix::event::{Timespec, epoll};

use super::Connection;
use super::connection::REPLY_LIMIT;
use crate::interrupt;

/// Each connection has a call in flight. `on_reply` gets the position of one whose call has ended,
/// and returns whether it has started another. This returns when none has.
pub fn keep_busy(
    connections: Vec<Connection>,
    mut on_reply: impl FnMut(usize, &mut Connection) -> Result<bool>,
) -> Result<()> {
    let waiter: OwnedFd = epoll::create(epoll::CreateFlags::CLOEXEC)?;
    for (at, connection) in connections.iter().enumerate() {
        epoll::add(
            &waiter,
            connection.socket(),
            epoll::EventData::new_u64(at as u64),
            epoll::EventFlags::IN,
        )?;
    }
    let (mut busy, mut events) = (connections.len(), Vec::with_capacity(connections.len()));
    let mut connections: Vec<_> = connections.into_iter().map(Some).collect();
    while busy > 0 {
        interrupt::check()?;
        let waited = epoll::wait(
            &waiter,
            spare_capacity(&mut events),
            Some(&Timespec::try_from(REPLY_LIMIT)?),
        );
        ensure!(waited.context("cannot wait for replies")? > 0, "no reply in {REPLY_LIMIT:?}");
        for at in events.drain(..).map(|event| event.data.u64() as usize) {
            let Some(connection) = &mut connections[at] else { continue };
            connection.receive()?;
            if connection.has_ended() && !on_reply(at, connection)? {
                (connections[at], busy) = (None, busy - 1);
            }
        }
    }
    Ok(())
}
