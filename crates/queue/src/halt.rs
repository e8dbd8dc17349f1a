//! Tells a run to stop, and why.

use std::sync::{Arc, OnceLock};

use tokio::sync::watch;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Halt {
    Asked,
    TimeLimit,
    /// Its process is stopping.
    Shutdown,
    /// Its lease has ended, and the job is someone else's.
    Lost,
}

/// The first reason stands.
#[derive(Clone, Default)]
pub struct Canceller(Arc<(watch::Sender<bool>, OnceLock<Halt>)>);

impl Canceller {
    pub fn cancel(&self) {
        self.halt(Halt::Asked);
    }

    pub fn halt(&self, reason: Halt) {
        self.0.1.get_or_init(|| reason);
        self.0.0.send_replace(true);
    }

    pub fn reason(&self) -> Option<Halt> {
        self.0.1.get().copied()
    }

    pub fn subscribe(&self) -> watch::Receiver<bool> {
        self.0.0.subscribe()
    }

    pub async fn halted(&self) {
        // The sender is our own, so this cannot fail.
        let _ = self.subscribe().wait_for(|halted| *halted).await;
    }
}
