//! Providers: child processes that exchange lines of JSON with us. `docs/providers.md` has the protocol.

mod chatter;
mod code;
mod connection;
mod python;

use std::path::PathBuf;
use std::sync::Arc;

use gristmill_proto::{Code, Error};
use gristmill_spec_compiler::{Model, Module, Provider};
use serde_json::{Map, Value as Json};
use tokio::sync::mpsc;

pub use self::connection::Connection;

const PROTOCOL: u64 = 1;
/// The kind of provider that gives what the modules' `django.py` files define.
pub const SETTINGS: &str = "settings";

/// What providers need of the process that starts them.
#[derive(Clone)]
pub struct Host {
    pub model: Arc<Model>,
    /// Each module's folder, by its source.
    pub folders: Vec<PathBuf>,
    pub home: PathBuf,
    /// The interpreter for Python providers.
    pub python: String,
    /// Whether each module gets a Python environment of its own.
    pub installs_requirements: bool,
    /// They go over those of the modules.
    pub env: Vec<(String, String)>,
    pub secrets: Vec<String>,
    pub notes: mpsc::Sender<Note>,
}

/// Something to tell whoever follows the job.
pub struct Note {
    pub text: String,
    pub is_warning: bool,
}

/// A provider's message that its caller must act on.
pub enum Reply {
    Rows(Rows),
    /// The call is over.
    Result(Json),
    /// It waits for `{"value": …}`, or for `{}` if there is none.
    GetState(String),
    /// `None` removes it.
    SetState(String, Option<Json>),
    /// It has one of the keys [`REQUESTS`], which only a command or a task may send.
    Request(Map<String, Json>),
}

const REQUESTS: [&str; 4] = ["run", "data", "get_config", "ask"];

pub struct Rows {
    pub series: Option<String>,
    /// For rows that are lists.
    pub columns: Vec<String>,
    pub rows: Vec<Json>,
}

impl Host {
    pub async fn tell(&self, text: impl Into<String>, is_warning: bool) {
        let _ = self.notes.send(Note { text: text.into(), is_warning }).await;
    }

    fn lib(&self, module: &Module) -> PathBuf {
        absolute(self.folders[module.source].join(&module.lib))
    }
}

/// A child works in another folder than we do.
fn absolute(path: PathBuf) -> PathBuf {
    std::path::absolute(&path).unwrap_or(path)
}

/// `what` follows the provider's name.
fn failed(provider: &Provider, what: &str, hint: &str) -> Error {
    Error::new(Code::ProviderFailed, format!("{} {what}", title(provider)), hint)
}

fn title(Provider { plugin, name, .. }: &Provider) -> String {
    match plugin.as_str() {
        Provider::COMMAND => format!("the command `{}`", name.replace('/', " ")),
        SETTINGS => format!("`{name}.py`"),
        _ => format!("the {plugin} provider `{name}`"),
    }
}
