//! Limits how often each caller may do something.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

const MAX_CALLERS: usize = 100_000;

/// A steady rate, with bursts of a set size.
pub struct RateLimiter {
    gap: Duration,
    burst: Duration,
    /// For each caller, when its allowance will be whole again.
    rested_at: Mutex<HashMap<String, Instant>>,
}

impl RateLimiter {
    pub fn new(per_second: u32, burst: u32) -> Self {
        let gap = Duration::from_secs(1) / per_second.max(1);
        Self { gap, burst: gap * burst, rested_at: Mutex::default() }
    }

    pub fn allows(&self, caller: &str, now: Instant) -> bool {
        let mut rested_at = self.rested_at.lock().unwrap_or_else(PoisonError::into_inner);
        if rested_at.len() >= MAX_CALLERS {
            rested_at.retain(|_, rested| *rested > now);
            if rested_at.len() >= MAX_CALLERS / 2 {
                rested_at.clear();
            }
        }
        let rested = rested_at.entry(caller.to_owned()).or_insert(now);
        let after = (*rested).max(now) + self.gap;
        let is_allowed = after <= now + self.burst;
        if is_allowed {
            *rested = after;
        }
        is_allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_caller_gets_a_burst_and_then_the_rate() {
        let (limiter, start) = (RateLimiter::new(10, 3), Instant::now());
        let allowed = |caller, millis| {
            (0..10)
                .filter(|_| limiter.allows(caller, start + Duration::from_millis(millis)))
                .count()
        };
        assert_eq!(
            [
                allowed("a", 0),
                allowed("b", 0),
                allowed("a", 99),
                allowed("a", 200),
                allowed("a", 9000)
            ],
            [3, 3, 0, 2, 3]
        );
    }
}
