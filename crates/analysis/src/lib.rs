//! Projects, files, apps, workflows and reuse. Internal: no stable Rust interface.
//!
//! **Invariants**
//! - Everything goes through a [`Workspace`], which acts for one caller and checks their rights.
//! - A closed file and a published version never change.
//! - Content is on record before it is stored, and is deleted only with the last record of it. No record goes while a
//!   row names it, or while a job runs that began before it was removed.
//! - A result is reused by its recipe, which covers all that a script can see, and no folder, id or time.
//! - A run's files commit with its outcome. A workflow keeps no state but its stages' records, so any process can take it up.
//! - A value reaches a script as data, and nothing that a script leaves behind leads out of its folder.

mod assets;
mod files;
mod flow;
mod machine;
mod plan;
mod projects;
mod reuse;
mod runs;
mod step;
mod value;
mod versions;
mod watch;

use std::sync::{Arc, Mutex};

pub use assets::pack_asset;
pub use files::{
    Collected, Destination, Found, LocalFile, LocalFiles, collect, is_file_id, unsent_reference,
};
pub use flow::{Conductor, Crew};
use gristmill_access::Caller;
use gristmill_blobs::Blobs;
use gristmill_proto::{Error, Result};
use gristmill_runtime::AppSettings;
use gristmill_store::{Database, Viewer};
pub use machine::Machine;
pub use plan::{Plan, Request, items_of};
pub use projects::{LabelChange, Projects};
pub use reuse::Secrets;
pub use runs::{Report, StageReport, Verdict};
pub use step::{Attempt, Step};
pub use value::{Datum, Values};
pub use versions::{Listed, Tree};
pub use watch::Watch;

/// What one caller can reach. Clones share what has been read of the projects.
#[derive(Clone)]
pub struct Workspace {
    database: Database,
    blobs: Blobs,
    settings: Arc<AppSettings>,
    caller: Arc<Caller>,
    projects: Arc<Mutex<Option<Arc<Projects>>>>,
}

impl Workspace {
    pub fn new(
        database: Database,
        blobs: Blobs,
        settings: Arc<AppSettings>,
        caller: Arc<Caller>,
    ) -> Self {
        Self { database, blobs, settings, caller, projects: Arc::default() }
    }
}

/// A token that is limited to some roles has only what those groups have been given.
pub fn viewer(caller: &Caller) -> Viewer {
    let own = (!caller.is_narrowed).then(|| format!("user:{}", caller.name));
    let groups = caller.roles.iter().map(|group| format!("group:{group}"));
    let members =
        groups.chain(own).chain([projects::PUBLIC.to_owned()]).filter(|_| !caller.is_anonymous());
    Viewer { user: caller.name.clone(), is_admin: caller.is_admin(), members: members.collect() }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(Error::internal)?
}

fn to_json(value: &impl serde::Serialize) -> String {
    // None of our types has a key or a number that JSON lacks.
    serde_json::to_string(value).unwrap_or_default()
}

fn from_json<T: serde::de::DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(Error::internal)
}
