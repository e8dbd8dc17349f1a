//! Runs imports. Internal: no stable Rust interface.
//!
//! An import first reads its whole source once, converting each row into a temporary file for each
//! type. Only then does it open a transaction, and load one type after another.
//!
//! **Invariants**
//! - It commits whole or not at all, and holds no lock while it reads.
//! - Each type's counts add up to the rows read, whatever the size of a batch.
//! - A row may name a row that comes later in the source.
//! - Memory does not grow with the source, beyond a few bits for each row.

mod convert;
mod load;
mod rejects;
mod repeats;
mod report;
mod source;
mod spool;
mod stage;

use std::path::PathBuf;
use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Import, Model};
use gristmill_store::{Database, JobResult, RunningJob};
pub use rejects::{Reject, Rejects};
pub use report::{Counts, Progress, Report};
pub use source::{Places, SourceFile};
use tokio::sync::{oneshot, watch};

/// What an import needs from the process around it.
#[derive(Clone)]
pub struct Surroundings {
    pub model: Arc<Model>,
    pub database: Database,
    pub job: RunningJob,
    /// Whether other jobs load the same tables at this time, so that their foreign keys must stay.
    pub is_part: bool,
    /// Whether to wait for the tables however long another job holds them.
    pub is_patient: bool,
    pub places: Places,
    /// Where temporary files go. They have no names, so none outlives the process.
    pub scratch: PathBuf,
    pub progress: Arc<dyn Fn(Progress) + Send + Sync>,
    pub cancelled: watch::Receiver<bool>,
}

impl Surroundings {
    /// Called between batches.
    fn advance(&self, progress: Progress) -> Result<()> {
        (self.progress)(progress);
        if *self.cancelled.borrow() { Err(cancelled()) } else { Ok(()) }
    }
}

fn cancelled() -> Error {
    Error::new(
        Code::Cancelled,
        "the import was cancelled, and stored nothing",
        "run it again when you are ready",
    )
}

/// Given the report of a job's last import, makes the result that commits with its rows.
pub type Conclude = Box<dyn FnOnce(&Report) -> JobResult + Send>;

/// Runs one import on threads of its own. The rejects found so far come back even if it fails.
pub async fn run(
    surroundings: Surroundings,
    import: Import,
    conclude: Option<Conclude>,
) -> (Result<Report>, Rejects) {
    let (runtime, scratch) = (tokio::runtime::Handle::current(), surroundings.scratch.clone());
    let (mut stop, (is_read, reading)) = (surroundings.cancelled.clone(), oneshot::channel());
    let span = gristmill_runtime::trace::Span::current();
    let work = tokio::task::spawn_blocking(move || {
        let mut rejects = Rejects::new(&surroundings.scratch);
        let outcome = stage::read(&surroundings, &import, &mut rejects).and_then(|staged| {
            let _ = is_read.send(());
            runtime.block_on(span.within(load::load(
                &surroundings,
                &import,
                staged,
                &mut rejects,
                conclude,
            )))
        });
        (outcome, rejects)
    });
    // A source that stalls may never return, so it is left behind. Were it to, loading would not start.
    tokio::select! {
        _ = reading => {}
        Ok(_) = stop.wait_for(|stop| *stop) => return (Err(cancelled()), Rejects::new(&scratch)),
    }
    work.await.unwrap_or_else(|panic| (Err(Error::internal(panic)), Rejects::new(&scratch)))
}
