//! Sends and fetches the content of files, which moves beside a command.

mod fetch;
mod send;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use gristmill_proto::{Code, Result, v1};

pub use self::fetch::{Source, fetch};
pub use self::send::send;
use crate::render::ProgressLine;

/// How long a transfer that has broken is tried again, while it gets no further.
const PATIENCE: Duration = Duration::from_secs(30);
const RETRY_GAP: Duration = Duration::from_millis(500);

/// One bar for all the files of a command. It is cleared when it is dropped.
#[derive(Clone)]
struct Bar {
    line: Option<Arc<Mutex<ProgressLine>>>,
    activity: &'static str,
    done: Arc<AtomicU64>,
    total: u64,
}

impl Bar {
    fn new(activity: &'static str, total: u64, is_shown: bool) -> Self {
        Self { line: is_shown.then(Arc::default), activity, done: Arc::default(), total }
    }

    /// One file has gone from `before` bytes to `now`, which is fewer if it had to go back.
    fn moved(&self, before: u64, now: u64) {
        let step = now.wrapping_sub(before);
        let done = self.done.fetch_add(step, Ordering::Relaxed).wrapping_add(step);
        let progress = v1::Progress {
            activity: self.activity.to_owned(),
            done,
            total: self.total,
            in_bytes: true,
        };
        self.line
            .iter()
            .for_each(|line| line.lock().unwrap_or_else(PoisonError::into_inner).show(&progress));
    }
}

/// `reached` is how far `attempt` has come.
async fn resuming<T>(
    reached: &AtomicU64,
    mut attempt: impl AsyncFnMut() -> Result<T>,
) -> Result<T> {
    let mut best = (0, Instant::now());
    loop {
        let error = match attempt().await {
            Err(error) if gristmill_queue::is_outage(&error) || error.code == Code::RateLimited => {
                error
            }
            outcome => return outcome,
        };
        if reached.load(Ordering::Relaxed) > best.0 {
            best = (reached.load(Ordering::Relaxed), Instant::now());
        }
        if best.1.elapsed() > PATIENCE {
            return Err(gristmill_proto::Error {
                hint: format!(
                    "{}; the same command then goes on where this one stopped",
                    error.hint
                ),
                ..error
            });
        }
        tokio::time::sleep(RETRY_GAP).await;
    }
}
