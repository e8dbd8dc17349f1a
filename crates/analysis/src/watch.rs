//! How long work tells of itself, and learns that it is to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use gristmill_plugin::Note;
use gristmill_proto::v1::Progress;
use gristmill_proto::{Code, Error, Result};
use tokio::sync::{mpsc, watch};

/// Less is over before a bar would show.
const WORTH_A_BAR: u64 = 8 << 20;

#[derive(Clone)]
pub struct Watch {
    pub stop: watch::Receiver<bool>,
    pub progress: Arc<dyn Fn(Progress) + Send + Sync>,
    pub notes: mpsc::Sender<Note>,
}

pub(crate) fn cancelled() -> Error {
    Error::new(Code::Cancelled, "it was cancelled", "run it again when you are ready")
}

impl Watch {
    /// For work that nobody follows.
    pub fn silent() -> Self {
        Self { stop: watch::channel(false).1, progress: Arc::new(drop), notes: mpsc::channel(1).0 }
    }

    /// Counts bytes toward `total`.
    pub(crate) fn meter(
        &self,
        activity: &str,
        total: u64,
    ) -> impl Fn(u64) -> Result<()> + Send + Sync + use<> {
        let (watch, activity, done) = (self.clone(), activity.to_owned(), AtomicU64::new(0));
        move |bytes| {
            let done = done.fetch_add(bytes, Ordering::Relaxed) + bytes;
            if total >= WORTH_A_BAR {
                (watch.progress)(Progress {
                    activity: activity.clone(),
                    done,
                    total,
                    in_bytes: true,
                });
            }
            if *watch.stop.borrow() { Err(cancelled()) } else { Ok(()) }
        }
    }

    pub(crate) async fn say(&self, text: String) {
        let _ = self.unless_stopped(self.notes.send(Note { text, is_warning: false })).await;
    }

    pub(crate) async fn warn(&self, text: String) {
        let _ = self.unless_stopped(self.notes.send(Note { text, is_warning: true })).await;
    }

    pub(crate) async fn unless_stopped<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        let mut stop = self.stop.clone();
        tokio::select! {
            biased;
            outcome = work => Ok(outcome),
            true = async { stop.wait_for(|stop| *stop).await.is_ok() } => Err(cancelled()),
        }
    }
}
