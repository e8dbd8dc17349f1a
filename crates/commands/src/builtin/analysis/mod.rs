//! The commands for projects, files, assets, apps and workflows. The `analysis` crate has their rules.

mod assets;
mod crew;
mod files;
mod folders;
mod projects;
mod records;
mod run;
mod show;
mod transfer;
mod versions;

use std::sync::Arc;

use gristmill_analysis::{LabelChange, LocalFiles, Watch, Workspace};
use gristmill_ingest::Progress;
use gristmill_proto::{Result, v1};
use gristmill_spec_compiler::RunKind;
use gristmill_store::{JobResult, Level};
use serde_json::Value as Json;
use tokio::sync::mpsc;

pub use self::transfer::{Arrival, Departure, arrival, departures, help_of_run, local_files};
use super::moment;
use crate::Session;
use crate::options::Options;
use crate::tree::{Command, Effect, Handler, Parameter, Permission, Shape};

const TO: &str = "destination";
const TAGS: &str = "tags";
const PROPERTIES: &str = "properties";
const MAX_RECORDED_BYTES: usize = 64 << 10;

pub(super) fn describe() -> Vec<Command> {
    let runnables =
        [versions::describe::<true>(), versions::describe::<false>(), vec![run::describe_stage()]]
            .concat();
    [
        runnables,
        records::describe(),
        files::describe(),
        folders::describe(),
        projects::describe(),
        assets::describe(),
    ]
    .concat()
}

/// A handler is a plain function, so what it is for goes in its type.
const fn kind_of(is_app: bool) -> RunKind {
    if is_app { RunKind::App } else { RunKind::Workflow }
}

/// Each checks the caller's rights to the things that it names.
fn command(words: [&str; 2], summary: &str, effect: Effect, handler: Handler) -> Command {
    Command::new(&words, summary, Permission::SignedIn, effect, handler)
}

fn one(name: &str, label: &str, help: &str) -> Parameter {
    Parameter::positional(name, Shape::One, label, help).required()
}

fn many(name: &str, label: &str, help: &str) -> Parameter {
    Parameter::positional(name, Shape::Many, label, help).required()
}

fn label_parameters(verb: &str) -> Vec<Parameter> {
    vec![
        Parameter::flag(TAGS, "tags", Shape::Many, "A,B", format!("{verb} these tags")),
        Parameter::flag(
            PROPERTIES,
            "property",
            Shape::Many,
            "KEY=VALUE",
            format!("{verb} this property; repeat it for several"),
        ),
    ]
}

fn labels(options: &Options) -> Result<LabelChange> {
    let property = |text: &String| {
        let pair = text.split_once('=').map(|(key, value)| (key.to_owned(), value.to_owned()));
        pair.ok_or_else(|| {
            gristmill_proto::Error::new(
                gristmill_proto::Code::Usage,
                "a property is KEY=VALUE",
                "`KEY=` takes one away",
            )
        })
    };
    Ok(LabelChange {
        tags: options.list(TAGS),
        properties: options.list(PROPERTIES).iter().map(property).collect::<Result<_>>()?,
    })
}

/// One that starts with `-` leaves.
fn member_changes(
    names: Vec<String>,
    level: Level,
) -> impl Iterator<Item = (String, Option<Level>)> {
    names.into_iter().map(move |name| match name.strip_prefix('-') {
        Some(name) => (name.to_owned(), None),
        None => (name.trim_start_matches('+').to_owned(), Some(level)),
    })
}

fn moment_of(micros: i64) -> Option<String> {
    chrono::DateTime::from_timestamp_micros(micros).map(moment)
}

impl Session {
    pub(crate) async fn workspace(&self) -> Result<Workspace> {
        self.workspace_of(Arc::clone(&self.caller)).await
    }

    /// A remote caller can name nothing on this machine.
    pub(crate) fn local_files(&self) -> Option<LocalFiles> {
        self.folder().map(|folder| LocalFiles { folder, ..local_files(&self.settings) })
    }

    /// Passes on what `work` says while it runs.
    pub(crate) async fn watching<T>(&self, work: impl AsyncFnOnce(&Watch) -> T) -> T {
        let ((notes, said), sink) = (mpsc::channel(4), self.output.progress_sink());
        let progress = Arc::new(move |v1::Progress { activity, done, total, in_bytes }| {
            sink(Progress { activity, done, total, in_bytes })
        });
        let watch = Watch { stop: self.canceller.subscribe(), progress, notes };
        self.passing_on_notes(said, work(&watch)).await
    }

    /// The groups that exist without being stored.
    fn role_names(&self) -> Vec<&str> {
        self.modules
            .model
            .iter()
            .flat_map(|model| &model.roles)
            .map(|role| role.name.as_str())
            .collect()
    }

    fn conclude_with(&self, value: Json) {
        let is_short = value.to_string().len() <= MAX_RECORDED_BYTES;
        self.conclude(JobResult {
            exit_status: 0,
            value: if is_short { value } else { Json::Null },
        });
    }
}
