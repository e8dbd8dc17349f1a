//! A launch, checked and worked out: every version, file and resource that it needs. Its JSON is part of the stored format.

mod inputs;
mod lower;

use std::collections::BTreeSet;
use std::sync::Arc;

use gristmill_proto::Result;
use gristmill_spec_compiler::{
    App, Condition, Connection, OnFailure, Port, Resources, Retries, RunKind,
};
use gristmill_store::{Level, Run};
pub use inputs::items_of;
pub(crate) use lower::check_links;
use serde::{Deserialize, Serialize};

use crate::files::joined;
use crate::value::FileRef;
use crate::{Datum, Destination, LocalFiles, Tree, Values, Watch, Workspace};

/// How the name of a value begins that a spec gave, and no caller.
const FROM_SPEC: char = '#';

/// What a caller asks for.
#[derive(Debug, Clone, Default)]
pub struct Request {
    pub inputs: Vec<(String, String)>,
    /// The folder for the outputs.
    pub to: Option<String>,
    /// Each for one stage, or with no name, for all.
    pub resources: Vec<(String, Resources)>,
    pub retries: Retries,
    pub on_failure: Option<OnFailure>,
    pub no_reuse: bool,
    /// The stages that run even if they have a result. An empty name means all.
    pub rerun: Vec<String>,
    pub keep_failed: bool,
    pub is_dry_run: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub name: String,
    pub version: String,
    pub(crate) root: Node,
    pub(crate) inputs: Values,
    pub(crate) project: i64,
    pub(crate) folder: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Node {
    Tool(Arc<Tool>),
    Flow(Arc<Flow>),
}

/// An app, as one stage runs it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tool {
    pub name: String,
    pub version: String,
    pub inputs: Vec<Port>,
    pub outputs: Vec<Port>,
    /// With the resources and retries that hold for this stage.
    pub app: App,
    pub assets: Vec<FileRef>,
    pub reuse: Reuse,
    pub keep_failed: bool,
    /// Whether its caller may read the script.
    pub is_readable: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reuse {
    On,
    /// It runs, and its result may be reused.
    Forced,
    /// For this app, stage or run.
    Off(String),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Flow {
    pub stages: Vec<Leg>,
    pub outputs: Vec<(Port, Source)>,
}

/// One stage of a flow.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Leg {
    pub name: String,
    pub runs: String,
    pub node: Node,
    /// One for each input of what it runs.
    pub inputs: Vec<(Port, Source)>,
    pub scatter: Vec<String>,
    /// Each with what its subject gives.
    pub when: Vec<(Condition, Port)>,
    pub folder: Option<String>,
    pub stops_all: bool,
    /// Whether another stage needs any of its outputs.
    pub is_used: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Source {
    Constant(Datum),
    /// One of the plan's inputs.
    Given(String),
    Link(Connection),
    List(Vec<Source>),
    First(Vec<Source>),
}

impl Node {
    fn tools(&self) -> Vec<&Tool> {
        match self {
            Self::Tool(tool) => vec![tool],
            Self::Flow(flow) => flow.stages.iter().flat_map(|leg| leg.node.tools()).collect(),
        }
    }

    pub fn outputs(&self) -> Vec<&Port> {
        match self {
            Self::Tool(tool) => tool.outputs.iter().collect(),
            Self::Flow(flow) => flow.outputs.iter().map(|(port, _)| port).collect(),
        }
    }
}

impl Plan {
    pub fn kind(&self) -> RunKind {
        if matches!(self.root, Node::Tool(_)) { RunKind::App } else { RunKind::Workflow }
    }

    /// The stored configs that its scripts get.
    pub fn secret_names(&self) -> BTreeSet<&str> {
        self.root
            .tools()
            .into_iter()
            .flat_map(|tool| tool.app.secrets.values())
            .map(String::as_str)
            .collect()
    }

    /// Those that its apps name.
    pub fn worker_types(&self) -> BTreeSet<&str> {
        self.root
            .tools()
            .into_iter()
            .filter_map(|tool| tool.app.resources.worker_type.as_deref())
            .collect()
    }

    /// Those that a caller can give.
    pub fn inputs(&self) -> Values {
        self.inputs
            .iter()
            .filter(|(name, _)| !name.starts_with(FROM_SPEC))
            .map(|(name, datum)| (name.clone(), datum.clone()))
            .collect()
    }

    /// `inputs` are as they may be shown.
    pub(crate) fn record(&self, job: i64, inputs: String, basis: Option<String>) -> Run {
        let (name, version, folder) =
            (self.name.clone(), self.version.clone(), self.folder.clone());
        Run {
            job,
            parent: None,
            kind: self.kind(),
            name,
            version,
            project: self.project,
            folder,
            inputs,
            basis,
        }
    }
}

impl Workspace {
    /// Refuses all that can be known to fail, and only then stores the files that are given by their paths.
    pub async fn plan(
        &self,
        tree: &Tree,
        request: &Request,
        local: Option<&LocalFiles>,
        watch: &Watch,
    ) -> Result<Plan> {
        let runnable = tree.runnable();
        self.check_secrets(tree)?;
        check_links(tree)?;
        let (root, from_spec) = lower::lower(tree, request, &self.settings.instance_types)?;
        let Destination { project, folder, .. } = match &request.to {
            Some(to) => self.folder(to, Level::Upload).await?,
            None => Destination {
                folder: joined("/", runnable.folder.as_ref().unwrap_or(&runnable.name))?,
                ..self.folder("/", Level::Upload).await?
            },
        };
        let inputs = self.read_inputs(tree, request, from_spec, (local, project), watch).await?;
        for draft in tree.all().into_iter().filter(|each| each.is_outdated).map(Tree::runnable) {
            watch
                .warn(format!(
                    "`{}` differs from its published version {}, so it runs as a draft",
                    draft.name, draft.version
                ))
                .await;
        }
        Ok(Plan {
            name: runnable.name.clone(),
            version: tree.version().to_owned(),
            root,
            inputs,
            project,
            folder,
        })
    }
}
