//! The statements behind the queue. Each is safe to repeat, and to run from a process that has
//! been frozen: whatever it relies on is checked in its own `WHERE`.
//!
//! A job's `deadline` is on the database's clock, in milliseconds. It is when a waiting job may
//! start, when a queued job began to wait for a worker, or when a running job's lease ends.

mod channels;
mod children;
mod claims;
mod dependencies;
mod duties;
mod events;
mod locks;
mod messages;
mod outcomes;
mod processes;
mod recovery;
mod releases;
mod retention;
mod schedules;
pub(super) mod sql;
mod submit;

pub use channels::Post;
pub use children::ChildState;
pub(crate) use claims::check_still_held;
pub use claims::{Claim, Rank, RunningJob, Standing};
pub use events::{Event, Events};
pub use locks::{Lock, LockAnswer};
pub use messages::{JobTail, StoredMessage};
pub use outcomes::{Ending, JobResult, Progress, Setback};
pub use processes::{Backlog, Leader, Presence};
pub use recovery::MAX_INTERRUPTIONS;
pub use releases::Release;
pub use retention::Pruned;
pub use schedules::{Advance, Firing, Schedule, Turn};
pub(crate) use sql::spelt;
pub use submit::{NewJob, Queued};
