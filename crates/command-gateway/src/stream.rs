//! Passes a command's messages on for as long as the server runs and the caller's token holds.

use std::sync::Arc;
use std::time::Duration;

use gristmill_access::Visitor;
use gristmill_commands::{Follower, Run};
use gristmill_proto::v1::Message;
use gristmill_proto::{Code, Error, Result};
use tokio::time::Instant;

use crate::Gateway;

const CHECK_TOKEN_EVERY: Duration = Duration::from_secs(2);

pub(crate) enum Source {
    Run { run: Run, cancel_on_disconnect: bool },
    Job(Box<Follower>),
}

pub(crate) struct Watched {
    source: Source,
    gateway: Arc<Gateway>,
    visitor: Visitor,
    next_check: Instant,
    first: Option<Message>,
}

impl Watched {
    pub fn new(source: Source, gateway: &Arc<Gateway>, visitor: Visitor) -> Self {
        Self {
            source,
            gateway: Arc::clone(gateway),
            visitor,
            next_check: Instant::now() + CHECK_TOKEN_EVERY,
            first: None,
        }
    }

    /// Called before the reply begins, so that a short one goes out in one write, with its headers.
    pub async fn wait_for_first(&mut self) -> Result<()> {
        self.first = self.next().await?;
        Ok(())
    }

    pub async fn next(&mut self) -> Result<Option<Message>> {
        if self.first.is_some() {
            return Ok(self.first.take());
        }
        loop {
            if Instant::now() >= self.next_check {
                self.gateway.guard.check_again(&self.visitor).await?;
                self.next_check = Instant::now() + CHECK_TOKEN_EVERY;
            }
            let next = async {
                match &mut self.source {
                    Source::Run { run, .. } => run.next().await,
                    // Boxed, so that every stream does not carry the state of a database read.
                    Source::Job(follower) => Box::pin(follower.next()).await,
                }
            };
            match self
                .gateway
                .stop
                .unless_stopped(tokio::time::timeout_at(self.next_check, next))
                .await
            {
                Some(Ok(message)) => return message,
                Some(Err(_check_is_due)) => {}
                None => {
                    let hint = "try again; a job may still end well, and `gristmill job get ID --follow` shows how";
                    return Err(Error::new(Code::Stopping, "the server is stopping", hint));
                }
            }
        }
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        if let Self::Run { run, cancel_on_disconnect: true } = self {
            run.canceller().cancel();
        }
    }
}
