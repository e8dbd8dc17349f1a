//! Runs imports and calculations, and makes datasets. Internal: no stable Rust interface.
//!
//! An import first reads its whole source once, converting each row into a temporary file for each
//! type. Only then does it open a transaction, and load one type after another. A calculation is an
//! import whose source is worked out from stored rows.
//!
//! **Invariants**
//! - It commits whole or not at all, with its state, and holds no lock while it reads.
//! - A column of a file is read in one way throughout. Where that way is in doubt, it stops.
//! - Each type's counts add up to the rows read for it, whatever the size of a batch.
//! - A row may name a row that comes later in the source.
//! - Memory does not grow with the source, beyond a few bits for each row. Joins, a calculation's
//!   lists and datasets are held, up to their stated limits.

mod calculate;
mod convert;
pub mod dataset;
mod load;
mod provider;
mod rejects;
mod repeats;
mod report;
mod sketch;
mod source;
mod spool;
mod stage;
mod workshop;

pub use calculate::check_formula;
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Import, Source};
use gristmill_store::JobResult;
pub use rejects::{Reject, Rejects};
pub use report::{Counts, Progress, Report};
use serde_json::Value as Json;
pub use sketch::{Sketch, sketch};
pub use source::cursor_name;
pub use source::{Detection, Paged, Places, SourceFile, is_url};
use tokio::sync::oneshot;
pub use workshop::{Surroundings, state_of};
use workshop::{Workshop, cancelled};

/// Given the report of a job's last import, makes the result that commits with its rows.
pub type Conclude = Box<dyn FnOnce(&Report) -> JobResult + Send>;

/// Runs one import or calculation on threads of its own. The rejects found so far come back even if it fails.
pub async fn run(
    surroundings: Surroundings,
    import: Import,
    mut conclude: Option<Conclude>,
) -> (Result<Report>, Rejects) {
    let (scratch, mut stop) = (surroundings.scratch.clone(), surroundings.cancelled.clone());
    let (workshop, (is_read, reading)) = (Workshop::new(surroundings), oneshot::channel::<()>());
    let work = tokio::task::spawn_blocking(move || {
        let mut rejects = Rejects::new(&workshop.scratch);
        // What may commit is waited for, and answers a request to stop itself.
        let is_read = Some(is_read).filter(|_| !matches!(import.source, Source::Calculation(_)));
        let shortcut = calculate::Shortcut::of(&workshop, &import);
        let outcome = shortcut.and_then(|shortcut| shortcut.take(&mut conclude).transpose());
        let outcome = outcome.unwrap_or_else(|| {
            let staged = stage::read(&workshop, &import, &mut rejects)?;
            drop(is_read);
            workshop.block_on(load::load(&workshop, &import, staged, &mut rejects, conclude))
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

/// The units of work of a source that a module provides. `None` for any other.
pub async fn contexts(surroundings: Surroundings, import: Import) -> Result<Option<Vec<Json>>> {
    Workshop::run(surroundings, move |workshop| match &import.source {
        Source::Provider { name, options } => {
            source::contexts(workshop, &import, name, options).map(Some)
        }
        _ => Ok(None),
    })
    .await
}
