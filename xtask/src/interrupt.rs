//! Turns Ctrl-C and its kin into an ordinary error, so that destructors run.

use std::io;
use std::process::{Child, Command};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use anyhow::{Result, ensure};
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

struct State {
    interrupted: bool,
    /// The child that the task is waiting for.
    awaited: Option<Pid>,
}

static STATE: Mutex<State> = Mutex::new(State { interrupted: false, awaited: None });
static INTERRUPTED: Condvar = Condvar::new();

fn state() -> MutexGuard<'static, State> {
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// From now on, a signal ends the awaited child instead of this process.
pub fn watch() -> Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    thread::spawn(move || {
        for _ in signals.forever() {
            let mut state = state();
            state.interrupted = true;
            if let Some(child) = state.awaited {
                // A terminal signals the child too, so it may be gone already.
                let _ = kill_process(child, Signal::TERM);
            }
            INTERRUPTED.notify_all();
        }
    });
    Ok(())
}

pub fn requested() -> bool {
    state().interrupted
}

/// Fails once an interrupt has arrived. Long loops call this.
pub fn check() -> Result<()> {
    ensure!(!requested(), "interrupted");
    Ok(())
}

/// Blocks until an interrupt arrives.
pub fn wait() {
    drop(INTERRUPTED.wait_while(state(), |state| !state.interrupted));
}

/// Starts `command` and waits for it with `wait`. An interrupt ends it early.
pub fn supervise<T>(command: &mut Command, wait: impl FnOnce(Child) -> io::Result<T>) -> Result<T> {
    let child = {
        // Held across the spawn, so that no signal falls between the check and the record.
        let mut state = state();
        ensure!(!state.interrupted, "interrupted");
        let child = command.spawn()?;
        state.awaited = Some(Pid::from_child(&child));
        child
    };
    let outcome = wait(child);
    state().awaited = None;
    check()?;
    Ok(outcome?)
}
