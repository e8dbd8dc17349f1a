//! Content moves beside a command, and not within it. This says what a command line must send or fetch, and gives it out.

use std::path::PathBuf;
use std::sync::Arc;

use gristmill_access::{Caller, Surface};
use gristmill_analysis::{LocalFiles, Workspace, is_file_id};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Filter, Plan, Request};
use gristmill_runtime::Settings;
use gristmill_spec_compiler::{DataType, FieldType, excerpt};
use gristmill_store::{File, FileState, Level};
use serde_json::{Map, Value as Json};

use super::{TO, assets, files, run, versions};
use crate::modules::private_paths;
use crate::options::Options;
use crate::{CommandTree, Engine, Node, Origin, Parsed, Session};

/// What becomes of the files that a command lists.
pub enum Arrival {
    Stdout,
    Folder { path: PathBuf, overwrites: bool },
}

/// An option that may name local files, which a server cannot read.
pub enum Departure {
    /// A list of files, folders and globs.
    Sources(&'static str),
    File(&'static str),
    /// A folder to pack, or an archive.
    Asset(&'static str),
    /// Assignments, of which those to `keys` are files.
    Fields {
        option: String,
        keys: Vec<String>,
    },
    /// Assignments to an app or workflow, whose inputs the command `ask` lists, given `options`.
    Inputs {
        option: &'static str,
        ask: Vec<String>,
        options: Map<String, Json>,
        is_dry_run: bool,
    },
}

/// Where this process stands.
pub fn local_files(settings: &Settings) -> LocalFiles {
    LocalFiles { folder: ".".into(), private: private_paths(settings) }
}

pub fn arrival(options: &Map<String, Json>) -> Option<Arrival> {
    let options = Options(options.clone());
    if [files::DOWNLOADS, assets::DOWNLOAD].iter().any(|name| options.0.contains_key(*name)) {
        return Some(Arrival::Folder {
            path: options.text(TO).unwrap_or(".").into(),
            overwrites: options.flag(files::OVERWRITE),
        });
    }
    options.0.contains_key(files::CAT).then_some(Arrival::Stdout)
}

/// The `get` beside a `run`.
fn get_beside(words: &[String]) -> Vec<String> {
    words[..words.len() - 1].iter().cloned().chain(["get".to_owned()]).collect()
}

pub fn departures(tree: &CommandTree, Parsed { command, options, .. }: &Parsed) -> Vec<Departure> {
    let parameters = tree
        .commands
        .iter()
        .filter(|known| known.words == *command)
        .flat_map(|known| &known.parameters);
    let departure = |parameter: &crate::tree::Parameter| match parameter.name.as_str() {
        files::SOURCES => Some(Departure::Sources(files::SOURCES)),
        versions::SPEC_FILE => Some(Departure::File(versions::SPEC_FILE)),
        assets::SOURCE => Some(Departure::Asset(assets::SOURCE)),
        run::INPUTS => {
            let (name, is_dry_run) =
                (options.get(versions::NAME)?.clone(), options.contains_key(run::DRY_RUN));
            Some(Departure::Inputs {
                option: run::INPUTS,
                ask: get_beside(command),
                options: Map::from_iter([(versions::NAME.to_owned(), name)]),
                is_dry_run,
            })
        }
        name => (!parameter.file_keys.is_empty()).then(|| Departure::Fields {
            option: name.to_owned(),
            keys: parameter.file_keys.clone(),
        }),
    };
    parameters
        .filter(|parameter| options.contains_key(&parameter.name))
        .filter_map(departure)
        .collect()
}

/// For `app run NAME --help`: the words of the command that shows its inputs. `plain` are the words that are no flags.
pub fn help_of_run(tree: &CommandTree, plain: &[String]) -> Option<Vec<String>> {
    let command = tree
        .commands
        .iter()
        .find(|command| command.has_parameter(run::INPUTS) && plain.starts_with(&command.words))?;
    let name = plain
        .get(command.words.len())
        .filter(|name| !name.starts_with('-') && !name.contains('='))?;
    Some([get_beside(&command.words), vec![name.clone(), "--usage".to_owned()]].concat())
}

impl Node {
    pub async fn workspace_of(&self, caller: Arc<Caller>) -> Result<Workspace> {
        Ok(Workspace::new(
            self.database().await?.clone(),
            self.blobs()?.clone(),
            Arc::clone(&self.settings.apps),
            caller,
        ))
    }
}

impl Engine {
    /// One that the caller may read: in a project, or because a row that they may read names it.
    pub async fn file_by_id(
        &self,
        caller: &Caller,
        workspace: &Workspace,
        id: &str,
    ) -> Result<File> {
        let missing = Error::new(
            Code::FileNotFound,
            format!("there is no file `{}` that you may see", excerpt(id)),
            "`gristmill file list --all-projects` shows those that you may",
        );
        if !is_file_id(id) {
            return Err(missing);
        }
        if let Some(found) = workspace.find(id, FileState::Closed).await?.pop() {
            return Ok(found.file);
        }
        let Some(model) = &self.modules.model else { return Err(missing) };
        let view = caller.view(model, Surface::Commands);
        let plans = |data: &DataType| {
            let fields = data
                .fields
                .iter()
                .filter(|field| field.field_type == FieldType::File)
                .map(|field| field.name.clone());
            let request = |name: String| Request {
                filters: vec![Filter::term(&name, id)],
                fields: vec![name],
                limit: Some(1),
                ..Request::default()
            };
            fields
                .filter_map(|name| Plan::new(model, &view, data.id, &request(name)).ok())
                .collect::<Vec<_>>()
        };
        for plan in model.types.iter().flat_map(plans).collect::<Vec<_>>() {
            Box::pin(self.prepare(caller, &Origin::Local)).await?;
            if self
                .database()
                .await?
                .stream(&plan)?
                .next()
                .await
                .transpose()?
                .is_some_and(|rows| !rows.is_empty())
            {
                return workspace.file_of_row(id).await;
            }
        }
        Err(missing)
    }
}

impl Session {
    /// For `save`: the paths that are given to the `file` fields in the assignments `option` become ids.
    pub(crate) async fn with_file_ids(
        &self,
        data: &DataType,
        options: &Options,
        option: &str,
    ) -> Result<Option<Options>> {
        let is_path = |(name, text): &(String, String)| {
            data.field(name).is_some_and(|field| field.field_type == FieldType::File)
                && !text.is_empty()
                && !is_file_id(text)
        };
        let mut changed = None::<Options>;
        for (name, text) in options.assignments(option).into_iter().filter(is_path) {
            let workspace = self.workspace().await?;
            let files =
                match self.local_files().map(|local| local.find(&text)).transpose()?.flatten() {
                    Some(files) if files.len() == 1 => {
                        let project = workspace.project(None, Level::Upload).await?.id;
                        self.watching(async |watch| {
                            workspace.keep_given(files, &[], project, watch).await
                        })
                        .await?
                    }
                    Some(_) => Vec::new(),
                    None => workspace
                        .find_all(std::slice::from_ref(&text), FileState::Closed)
                        .await?
                        .into_iter()
                        .filter(|each| each.is_latest)
                        .map(|each| each.file)
                        .collect(),
                };
            let [file] = &files[..] else {
                return Err(Error::new(
                    Code::BadPath,
                    format!("`{name}` takes one file, and `{}` is not one", excerpt(&text)),
                    "name one",
                )
                .at_field(name));
            };
            changed.get_or_insert_with(|| options.clone()).0[option][name] =
                file.id.as_str().into();
        }
        Ok(changed)
    }
}
