//! How many jobs a worker may take.
//!
//! Each claim is a commit, so jobs that end at once are claimed ahead, in batches. Only as many
//! are as have lately ended at once, so a worker whose jobs are long takes one for each free slot.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

const QUICK: Duration = Duration::from_millis(10);
/// Quick jobs count for between one and two of these.
const MEMORY: Duration = Duration::from_millis(100);
const MAX_AHEAD: usize = 1000;

pub(crate) struct Capacity {
    concurrency: usize,
    slots: Arc<Semaphore>,
    state: Mutex<State>,
    freed: Notify,
}

struct State {
    /// Jobs that have been claimed, and have not given up their place.
    places: usize,
    /// Quick jobs since `period_began`, and in the period before.
    quick: [usize; 2],
    period_began: Instant,
}

/// A claimed job's share of the capacity.
pub(crate) struct Place {
    capacity: Arc<Capacity>,
    running: Option<(OwnedSemaphorePermit, Instant)>,
}

impl Capacity {
    pub fn new(concurrency: usize) -> Arc<Self> {
        let state = Mutex::new(State { places: 0, quick: [0; 2], period_began: Instant::now() });
        Arc::new(Self {
            concurrency,
            slots: Arc::new(Semaphore::new(concurrency)),
            state,
            freed: Notify::new(),
        })
    }

    /// Waits until it is worth claiming, and returns how many.
    pub async fn room(&self) -> usize {
        loop {
            let freed = self.freed.notified();
            let (places, ahead) = {
                let state = self.state();
                (state.places, MAX_AHEAD.min(state.quick[0] + state.quick[1]))
            };
            match (self.concurrency + ahead).saturating_sub(places) {
                room if room > ahead / 2 => return room.min(MAX_AHEAD),
                _ => freed.await,
            }
        }
    }

    /// How many jobs may be held before their outcomes are on record.
    pub fn most_held(&self) -> usize {
        2 * self.concurrency + 4 * MAX_AHEAD
    }

    pub fn place(self: &Arc<Self>) -> Place {
        self.state().places += 1;
        Place { capacity: Arc::clone(self), running: None }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let age = state.period_began.elapsed();
        if age >= MEMORY {
            state.quick = [0, if age < 2 * MEMORY { state.quick[0] } else { 0 }];
            state.period_began = Instant::now();
        }
        state
    }
}

impl Place {
    /// Waits for a slot.
    pub async fn start(&mut self) {
        let permit = Arc::clone(&self.capacity.slots).acquire_owned().await;
        self.running = permit.ok().map(|permit| (permit, Instant::now()));
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = self.capacity.state();
        state.places -= 1;
        match &self.running {
            Some((_, started)) if started.elapsed() < QUICK => state.quick[0] += 1,
            Some(_) => {}
            // It was claimed too soon.
            None => state.quick = [0; 2],
        }
        drop(state);
        self.capacity.freed.notify_one();
    }
}
