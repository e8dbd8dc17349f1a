//! All that a worker needs to run a command. It is a job's payload, and is stored encrypted.

use std::path::PathBuf;

use gristmill_access::{Keyring, Warrant};
use gristmill_analysis::Step;
use gristmill_proto::{Code, Error, Result};
use gristmill_store::Cipher;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

const CONTEXT: &str = "job payload";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Order {
    pub command: Vec<String>,
    pub options: Map<String, Json>,
    pub warrant: Warrant,
    /// Whether it was asked for through a gateway, and so may name no path of its choice.
    pub is_remote: bool,
    #[serde(flatten)]
    pub baggage: Baggage,
}

/// What goes with a command beside its options.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Baggage {
    /// Where a local caller stood.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) folder: Option<PathBuf>,
    /// The files that an import reads in place of its `file`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) parcels: Vec<Parcel>,
    /// For one part of a spread import: whether it was the caller who chose its file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) part: Option<bool>,
    /// What `@name` finds before all else, such as a trigger's `event`.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub(crate) variables: Map<String, Json>,
    /// Those that went into its options, and are to be masked.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) secrets: Vec<String>,
    /// For a stage of a workflow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) step: Option<Box<Step>>,
    /// The job of the profile or workflow that waits for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) step_of: Option<i64>,
    /// The job whose command called it.
    #[serde(skip)]
    pub(crate) called_by: Option<i64>,
    /// How many profiles and commands it runs within.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) depth: Option<u32>,
    /// Set on a job that does nothing but report this loop of triggers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) stopped_loop: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Parcel {
    /// As it is reported.
    pub name: String,
    #[serde(flatten)]
    pub place: Place,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Place {
    /// A file that was stored for the job, by its hash.
    Sent(String),
    /// One of a module's, by its hash.
    Module(String),
    Path(PathBuf),
    Url(String),
    /// For a part that reads no file of its own: one context of a provider, or else the whole source.
    /// It is in a list since a context may be null.
    Context(Option<[Json; 1]>),
}

impl Baggage {
    /// Among a job's recorded options, it says that files went with them.
    pub(crate) const MARK: &str = "files_sent";

    /// For a command that runs within this one.
    pub(crate) fn nested(&self, secrets: Vec<String>) -> Result<Self> {
        const MAX_DEPTH: u32 = 16;
        let depth = self.depth.unwrap_or(0) + 1;
        if depth > MAX_DEPTH {
            let cause =
                format!("profiles and commands run within each other more than {MAX_DEPTH} deep");
            return Err(Error::new(Code::Usage, cause, "look for one that runs itself"));
        }
        Ok(Self { folder: self.folder.clone(), secrets, depth: Some(depth), ..Self::default() })
    }

    pub(crate) fn has_files(&self) -> bool {
        self.parcels.iter().any(|parcel| !matches!(parcel.place, Place::Context(_)))
    }

    pub(crate) fn context(&self) -> Option<Json> {
        match self.parcels.first()?.place.clone() {
            Place::Context(Some([context])) => Some(context),
            _ => None,
        }
    }

    pub(crate) fn hashes(&self) -> Vec<String> {
        let hash = |parcel: &Parcel| match &parcel.place {
            Place::Sent(hash) => Some(hash.clone()),
            _ => None,
        };
        self.parcels.iter().filter_map(hash).collect()
    }
}

impl Order {
    pub fn seal(&self, keyring: &Keyring) -> Result<Vec<u8>> {
        keyring.seal_for_job(CONTEXT, &serde_json::to_vec(self).map_err(Error::internal)?)
    }

    pub fn open(keyring: &Keyring, payload: &[u8]) -> Result<Self> {
        serde_json::from_slice(&keyring.open(CONTEXT, payload)?).map_err(Error::internal)
    }
}
