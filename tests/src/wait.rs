//! Waits on a condition, so that no test depends on the machine's speed.

use std::thread;
use std::time::{Duration, Instant};

use crate::process::TIME_LIMIT;

/// Long, since a look often starts a process.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Returns once `is_reached` holds. `goal` names what is awaited, for the failure's message.
#[track_caller]
pub fn eventually(goal: &str, mut is_reached: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_reached() {
        assert!(started.elapsed() < TIME_LIMIT, "waited {TIME_LIMIT:?} for {goal}");
        thread::sleep(POLL_INTERVAL);
    }
}
