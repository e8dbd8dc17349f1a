//! Apps and workflows. Published versions are kept as the JSON of these types, so it is part of the stored format.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::Port;
use crate::{parse_duration, parse_size};

/// In place of a version: the one that is being worked on, and the one that a bare name means.
pub const DRAFT: &str = "draft";
pub const DEFAULT_VERSION: &str = "default";
pub const MAX_RETRIES: u8 = 9;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RunKind {
    App,
    Workflow,
}

impl RunKind {
    pub fn word(self) -> &'static str {
        if self == Self::App { "app" } else { "workflow" }
    }
}

/// An app or a workflow.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Runnable {
    pub name: String,
    pub version: String,
    pub title: Option<String>,
    pub help: Option<String>,
    /// The name of a data type.
    pub target: Option<String>,
    pub inputs: Vec<Port>,
    pub outputs: Vec<Port>,
    pub reuse: bool,
    /// Whether its users may read it, or only run it.
    pub open_source: bool,
    /// Where its outputs go.
    pub folder: Option<String>,
    pub procedure: Procedure,
    /// Its entry in the spec.
    pub written: Json,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Procedure {
    App(App),
    Workflow(Workflow),
}

impl Runnable {
    pub fn kind(&self) -> RunKind {
        if self.app().is_some() { RunKind::App } else { RunKind::Workflow }
    }

    pub fn app(&self) -> Option<&App> {
        if let Procedure::App(app) = &self.procedure { Some(app) } else { None }
    }

    pub fn workflow(&self) -> Option<&Workflow> {
        if let Procedure::Workflow(workflow) = &self.procedure { Some(workflow) } else { None }
    }

    pub fn stages(&self) -> &[Stage] {
        self.workflow().map_or(&[], |workflow| &workflow.stages)
    }

    pub fn input(&self, name: &str) -> Option<&Port> {
        self.inputs.iter().find(|port| port.name == name)
    }

    pub fn output(&self, name: &str) -> Option<&Port> {
        self.outputs.iter().find(|port| port.name == name)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct App {
    pub script: String,
    pub network: bool,
    pub image: Option<String>,
    /// Each is a name, or `NAME=VERSION`.
    pub packages: Vec<String>,
    pub assets: Vec<String>,
    /// For each variable, the name of a stored config.
    pub secrets: BTreeMap<String, String>,
    pub resources: Resources,
    pub retries: Retries,
}

/// What a run needs. What is not set is left to whatever lies beneath.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Resources {
    pub cores: Option<u32>,
    pub memory_bytes: Option<u64>,
    pub time_ms: Option<u64>,
    pub worker_type: Option<String>,
    pub instance: Option<String>,
}

impl Resources {
    pub const KEYS: &[&str] = &["cores", "memory", "time", "worker_type", "instance"];

    /// `key` is one of [`Self::KEYS`]. The error says what it takes.
    pub fn set(&mut self, key: &str, text: &str) -> Result<(), &'static str> {
        match key {
            "cores" => {
                let cores =
                    text.parse().ok().filter(|cores| (1..=u32::from(u16::MAX)).contains(cores));
                self.cores = Some(cores.ok_or("a whole number from 1 to 65535")?);
            }
            "memory" => {
                let bytes = parse_size(text).filter(|&bytes| bytes >= 1 << 20);
                self.memory_bytes = Some(bytes.ok_or("a size of 1M or more, such as 512M or 8G")?);
            }
            "time" => {
                let time = parse_duration(text).filter(|time| *time >= Duration::from_millis(1));
                self.time_ms =
                    Some(time.ok_or("a length of time, such as 90S or 2H")?.as_millis() as u64);
            }
            "worker_type" => self.worker_type = Some(text.to_owned()),
            _ => self.instance = Some(text.to_owned()),
        }
        Ok(())
    }

    #[must_use]
    pub fn over(&self, beneath: &Self) -> Self {
        Self {
            cores: self.cores.or(beneath.cores),
            memory_bytes: self.memory_bytes.or(beneath.memory_bytes),
            time_ms: self.time_ms.or(beneath.time_ms),
            worker_type: self.worker_type.clone().or_else(|| beneath.worker_type.clone()),
            instance: self.instance.clone().or_else(|| beneath.instance.clone()),
        }
    }
}

/// Why a script did not succeed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mishap {
    Error,
    Killed,
    Memory,
    Timeout,
}

impl Mishap {
    pub const WORDS: [(&str, Self); 4] = [
        ("error", Self::Error),
        ("killed", Self::Killed),
        ("memory", Self::Memory),
        ("timeout", Self::Timeout),
    ];
}

/// How often a script is tried again, for each reason.
pub type Retries = BTreeMap<Mishap, u8>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Workflow {
    /// Whether it takes only the inputs that it declares.
    pub is_locked: bool,
    /// Each after those that it is linked to.
    pub stages: Vec<Stage>,
    /// One for each of its outputs.
    pub sources: Vec<Feed>,
    pub on_failure: Option<OnFailure>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnFailure {
    /// Stages that do not depend on the failed one finish.
    Continue,
    Stop,
}

impl OnFailure {
    pub const WORDS: [(&str, Self); 2] = [("continue", Self::Continue), ("stop", Self::Stop)];
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stage {
    pub name: String,
    pub kind: RunKind,
    /// The name of its app or workflow.
    pub runs: String,
    pub version: Option<String>,
    pub inputs: Vec<(String, Feed)>,
    /// The inputs whose items it runs over, side by side.
    pub scatter: Vec<String>,
    /// All must hold.
    pub when: Vec<Condition>,
    pub folder: Option<String>,
    pub reuse: bool,
    pub resources: Resources,
    pub retries: Retries,
    pub on_failure: Option<OnFailure>,
}

impl Stage {
    pub fn feed(&self, input: &str) -> Option<&Feed> {
        self.inputs.iter().find(|(name, _)| name == input).map(|(_, feed)| feed)
    }
}

/// Where a value comes from.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Feed {
    /// As it is written.
    Text(String),
    Link(Connection),
    List(Vec<Feed>),
    /// The first that has a value.
    First(Vec<Feed>),
    /// A field of the target row, or for the row itself, nothing.
    Target(String),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Connection {
    /// `None` for the workflow's own input.
    pub stage: Option<String>,
    pub port: String,
    /// One item of an array, from 0.
    pub index: Option<usize>,
}

impl std::fmt::Display for Connection {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "@{}.{}", self.stage.as_deref().unwrap_or("inputs"), self.port)?;
        self.index.map_or(Ok(()), |index| write!(f, ".{index}"))
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Condition {
    pub subject: Connection,
    /// With none, it holds for any value but `false`.
    pub comparison: Option<(Comparison, String)>,
    pub is_negated: bool,
    pub written: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Comparison {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
    /// Each before any that begins it.
    pub const SIGNS: [(&str, Self); 6] = [
        ("==", Self::Equal),
        ("!=", Self::Unequal),
        ("<=", Self::AtMost),
        (">=", Self::AtLeast),
        ("<", Self::Less),
        (">", Self::Greater),
    ];

    pub fn holds(self, order: std::cmp::Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::Unequal => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::AtLeast => order.is_ge(),
        }
    }
}
