//! What the runner of a task gives it.

use std::path::PathBuf;
use std::time::Duration;

use gristmill_proto::{Code, Error};
use tokio::sync::{mpsc, watch};

use crate::Line;

pub struct Surroundings {
    /// The folder of the task's `files_module`.
    pub folder: Option<PathBuf>,
    /// The working folder when there is no `folder`. It is made only then.
    pub scratch: PathBuf,
    /// A later variable beats an earlier one, and the task's own `env` beats them all.
    pub env: Vec<(String, String)>,
    /// Texts to mask, beside the values of the task's own secret options.
    pub secrets: Vec<String>,
    /// The time between SIGTERM and SIGKILL.
    pub grace: Duration,
    /// `true` stops the task. Dropping the sender does not.
    pub stop: watch::Receiver<bool>,
    /// A full channel slows the task down. A closed one discards its output.
    pub lines: mpsc::Sender<Line>,
}

/// Ends once a stop is asked for.
pub async fn stopped(stop: &watch::Receiver<bool>) {
    if stop.clone().wait_for(|stop| *stop).await.is_err() {
        std::future::pending().await
    }
}

/// `ending` says what became of the task's processes.
pub fn cancelled(ending: &str) -> Error {
    let cause = format!("the task was stopped; {ending}");
    Error::new(Code::Cancelled, cause, "check what it had done before you run it again")
}

pub fn cancelled_without_processes() -> Error {
    cancelled("it had started no process")
}
