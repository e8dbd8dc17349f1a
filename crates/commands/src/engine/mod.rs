//! Runs the commands of one set of modules.

mod admit;
mod call;
mod claimed;
mod doctor;
mod enqueue;
mod follow;
mod membership;
mod node;
mod order;
mod perform;
mod replay;
pub(crate) mod tally;

use std::sync::Arc;

use gristmill_access::Caller;
use gristmill_proto::{Error, Result, v1};
use gristmill_queue::Canceller;
use gristmill_spec_compiler::{Model, Work};
use gristmill_store::{Database, JobResult, Migration, RunningJob};
use tokio::sync::OnceCell;

pub(crate) use self::admit::Request;
pub use self::call::{Call, Origin, Run, Upload, Words};
pub use self::claimed::{Engines, Slot};
pub use self::doctor::{CHECKS, Finding, Verdict};
pub use self::follow::Follower;
pub use self::node::Node;
pub use self::order::Baggage;
pub(crate) use self::order::{Order, Parcel, Place};
use crate::modules::Publication;
use crate::tree::{Permission, common_parameters};
use crate::{CommandTree, Modules};

pub struct Engine {
    pub(crate) node: Arc<Node>,
    pub(crate) modules: Modules,
    pub(crate) tree: CommandTree,
    pub(crate) publication: Publication,
    /// Set once the tables match the model.
    prepared: OnceCell<()>,
}

impl std::ops::Deref for Engine {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.node
    }
}

impl Engine {
    /// Opens nothing yet.
    pub fn new(node: Arc<Node>, modules: Modules) -> Arc<Self> {
        modules.model.iter().for_each(|model| tally::start_imports(model));
        Arc::new(Self {
            node,
            tree: CommandTree::new(modules.model.as_deref()),
            modules,
            publication: Publication::default(),
            prepared: OnceCell::new(),
        })
    }

    pub fn node(&self) -> &Arc<Node> {
        &self.node
    }

    pub fn modules(&self) -> &Modules {
        &self.modules
    }

    pub fn tree(&self) -> &CommandTree {
        &self.tree
    }

    pub(crate) fn is_prepared(&self) -> bool {
        self.prepared.initialized()
    }

    /// Brings the tables up to date, as a job of its own. Returns what to tell the caller, if anything changed.
    pub async fn prepare(&self, caller: &Caller, origin: &Origin) -> Result<Option<String>> {
        let mut changes = 0;
        let prepare = async {
            let (model, database) = (self.modules.usable_model()?, self.database().await?);
            if model.types.iter().flat_map(|data| &data.fields).any(|field| field.encrypted) {
                self.keyring().await?;
            }
            let planned = database.plan_migration(model).await?;
            // A later release may have added to the tables since a job was queued, which does it no harm.
            if planned.check().is_err() && self.is_superseded().await? {
                return Ok(());
            }
            planned.check()?;
            if !planned.is_empty() {
                let new = origin.new_job(caller, "migrate");
                let held = self.leases().await?.start_job(&new, Canceller::default()).await?;
                let outcome = migrate(model, database, held.job()).await;
                changes =
                    outcome.as_ref().map_or(0, |(migration, _)| migration.changes.len() as u64);
                perform::finish(&held, outcome.map(|(_, result)| result), Vec::new()).await?;
            }
            Ok::<_, Error>(())
        };
        node::opened(&self.prepared, || prepare).await?;
        Ok((changes > 0).then(|| {
            format!(
                "brought the tables up to date with the specs ({})",
                crate::output::counted(changes, "change", "changes")
            )
        }))
    }

    /// The commands that are offered remotely.
    pub fn describe(&self, caller: &Caller) -> v1::DescribeResponse {
        let offered = self.tree.commands.iter().filter(|command| command.is_remote);
        let commands = offered
            .map(|command| command.describe(caller, self.modules.model.as_deref()))
            .collect();
        v1::DescribeResponse {
            commands,
            user: caller.name.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            common_parameters: common_parameters(),
        }
    }

    pub fn describe_one(&self, caller: &Caller, words: &[String]) -> Option<v1::Command> {
        let command = self
            .tree
            .commands
            .iter()
            .find(|command| command.is_remote && command.words == words)?;
        Some(command.describe(caller, self.modules.model.as_deref()))
    }

    pub fn check_may_import(&self, caller: &Caller) -> Result<()> {
        Permission::Work(Work::Import).check(caller, self.modules.model.as_deref(), "import")
    }

    /// Puts an attempt on record if `error` refuses it for want of a token or a role, and gives the error back.
    pub async fn refuse(
        &self,
        caller: &Caller,
        origin: &Origin,
        attempted: &[String],
        error: Error,
    ) -> Error {
        // Only known words are kept: the rest may hold a secret.
        let known = self.tree.commands.iter().find(|command| attempted.starts_with(&command.words));
        let command = known.map_or_else(
            || if attempted.is_empty() { "help" } else { "unknown" }.to_owned(),
            |command| command.words.join(" "),
        );
        self.record_refusal(&origin.new_job(caller, &command), &error).await;
        error
    }
}

pub(crate) async fn migrate(
    model: &Model,
    database: &Database,
    job: &RunningJob,
) -> Result<(Migration, JobResult)> {
    let migration = database.migrate(model, job).await?;
    let value = migration.changes.iter().map(|change| change.description.as_str()).collect();
    Ok((migration, JobResult { exit_status: 0, value }))
}
