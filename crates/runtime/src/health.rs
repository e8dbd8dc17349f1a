//! The probes that every role serves.

use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;

/// A probe must answer within a second, even when the database hangs.
const READINESS_LIMIT: Duration = Duration::from_millis(800);
/// Longer than any step of a loop may take, since each has a time limit.
const SILENCE_LIMIT: Duration = Duration::from_secs(120);

type Beat = Mutex<Instant>;

static PULSES: Mutex<Vec<(&str, Weak<Beat>)>> = Mutex::new(Vec::new());

/// A loop's sign of life. While it exists and is silent, the process is not live.
pub struct Pulse(Arc<Beat>);

impl Pulse {
    pub fn start(name: &'static str) -> Self {
        let beat = Arc::new(Mutex::new(Instant::now()));
        PULSES.lock().unwrap_or_else(PoisonError::into_inner).push((name, Arc::downgrade(&beat)));
        Self(beat)
    }

    pub fn beat(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
    }
}

fn liveness(now: Instant) -> (StatusCode, String) {
    let is_silent = |beat: Arc<Beat>| {
        now.duration_since(*beat.lock().unwrap_or_else(PoisonError::into_inner)) > SILENCE_LIMIT
    };
    let pulses = PULSES.lock().unwrap_or_else(PoisonError::into_inner);
    match pulses.iter().find(|(_, beat)| beat.upgrade().is_some_and(is_silent)) {
        Some((name, _)) => (StatusCode::SERVICE_UNAVAILABLE, format!("the {name} has hung\n")),
        None => (StatusCode::OK, "live\n".to_owned()),
    }
}

/// `/-/live` says that the process answers and its loops turn; `/-/ready`, that `is_ready` holds.
pub fn health_routes<F>(is_ready: impl Fn() -> F + Clone + Send + Sync + 'static) -> Router
where
    F: Future<Output = bool> + Send + 'static,
{
    let ready = move || async move {
        match tokio::time::timeout(READINESS_LIMIT, is_ready()).await {
            Ok(true) => (StatusCode::OK, "ready\n"),
            _ => (StatusCode::SERVICE_UNAVAILABLE, "the database does not answer\n"),
        }
    };
    let live = || async { liveness(Instant::now()) };
    Router::new().route("/-/live", get(live)).route("/-/ready", get(ready))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_that_hangs_fails_liveness_and_one_that_has_ended_does_not() {
        let (pulse, later) = (Pulse::start("worker"), Instant::now() + 2 * SILENCE_LIMIT);
        assert_eq!(liveness(Instant::now()).0, StatusCode::OK);
        assert_eq!(
            liveness(later),
            (StatusCode::SERVICE_UNAVAILABLE, "the worker has hung\n".into())
        );
        drop(pulse);
        assert_eq!(liveness(later).0, StatusCode::OK);
    }
}
