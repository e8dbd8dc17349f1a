//! Runs the commands of one set of modules.

mod admit;
mod call;
mod children;
mod claimed;
mod dependents;
mod doctor;
mod enqueue;
mod follow;
mod membership;
mod migrate;
mod nested;
mod node;
mod order;
mod perform;
mod replay;
pub(crate) mod tally;

use std::sync::Arc;

use gristmill_access::Caller;
use gristmill_proto::{Error, Result, v1};
use gristmill_spec_compiler::Work;
use tokio::sync::OnceCell;

pub(crate) use self::admit::Request;
pub use self::call::{Call, Origin, Run, Upload, Words};
pub(crate) use self::children::OwnWorker;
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
    /// What the modules' `django.py` files define, once something has asked.
    pub(crate) python_settings: OnceCell<serde_json::Value>,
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
            python_settings: OnceCell::new(),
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

    /// Files are sent for imports, and to install modules.
    pub fn check_may_upload(&self, caller: &Caller) -> Result<()> {
        if caller.has_any(&["module-admin".to_owned()]) {
            return Ok(());
        }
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
