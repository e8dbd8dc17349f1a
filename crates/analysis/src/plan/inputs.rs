//! The inputs that a launch takes, and their values from the text that a caller gave.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::split_list;
use gristmill_spec_compiler::{Feed, Kind, Port, excerpt};
use gristmill_store::{File, FileState, NO_PROJECT};
use serde_json::Value as Json;

use super::Request;
use crate::files::read_unsent;
use crate::value::FileRef;
use crate::{Datum, LocalFile, LocalFiles, Tree, Values, Watch, Workspace, is_file_id};

/// An input's name, what it takes, and the text of each item.
pub(super) type Wanted = (String, Port, Vec<String>);

/// A file, until it is stored.
enum Pending {
    Known(FileRef),
    /// Its place among the local files.
    Local(usize),
    /// Its place among those that were sent and are in no project.
    Sent(usize),
}

/// An array is a JSON list, or else is parted by commas.
pub fn items_of(port: &Port, text: &str, local: Option<&LocalFiles>) -> Vec<String> {
    let is_text = port.field().is_some_and(|field| field.kind() == Kind::Text) && !port.is_file();
    match serde_json::from_str::<Vec<Json>>(text) {
        _ if text.is_empty() && (port.array || !is_text) => Vec::new(),
        _ if !port.array || port.is_file() && local.is_some_and(|local| local.has(text)) => {
            vec![text.to_owned()]
        }
        Ok(items) => items.iter().map(|item| port.spell(item)).collect(),
        Err(_) => split_list(text),
    }
}

/// To leave such an item out would shift those after it.
fn has_gap(list: &str) -> bool {
    match serde_json::from_str::<Vec<Json>>(list) {
        Ok(items) => items.contains(&Json::Null),
        Err(_) => !list.is_empty() && list.split(',').any(|item| item.trim().is_empty()),
    }
}

pub(super) fn default_items(port: &Port) -> Option<Vec<String>> {
    Some(match port.default.as_ref()? {
        Json::Array(items) if port.array => items.iter().map(|item| port.spell(item)).collect(),
        one => vec![port.spell(one)],
    })
}

pub(super) fn bad_input(name: &str, why: &str, port: &Port) -> Error {
    let help = port.help.as_ref().map(|help| format!(": {help}")).unwrap_or_default();
    Error::new(
        Code::BadInput,
        format!("the input `{name}` {why}"),
        format!("it takes {}{help}", port.describe_type()),
    )
    .at_field(name)
}

/// For an input that takes no files.
pub(super) fn plain_value(name: &str, port: &Port, items: &[String]) -> Result<Datum> {
    let read = |text: &String| {
        port.read(text).map(Datum::Value).map_err(|reason| {
            bad_input(name, &format!("cannot be `{}`: {reason}", excerpt(text)), port)
        })
    };
    shaped(name, port, items.iter().map(read).collect::<Result<_>>()?)
}

fn shaped(name: &str, port: &Port, mut items: Vec<Datum>) -> Result<Datum> {
    if !port.array && items.len() > 1 {
        return Err(bad_input(name, &format!("names {} files, and needs one", items.len()), port));
    }
    let datum = if port.array { Datum::List(items) } else { items.pop().unwrap_or_default() };
    datum.fitted(port).map_err(|why| bad_input(name, &why, port))
}

impl Tree {
    /// Its own, and unless it is locked, those of its stages, as `STAGE.INPUT`.
    pub fn inputs(&self) -> Vec<Port> {
        let (runnable, mut ports) = (self.runnable(), self.runnable().inputs.clone());
        if runnable.workflow().is_some_and(|workflow| workflow.is_locked) {
            return ports;
        }
        for (stage, callee) in runnable.stages().iter().zip(&self.callees) {
            for port in callee.inputs() {
                let (feed, is_scattered) =
                    (stage.feed(&port.name), stage.scatter.contains(&port.name));
                let default = match feed {
                    Some(Feed::Text(text)) => port.read(text).ok(),
                    Some(_) => None,
                    None => port.default.clone(),
                };
                let (name, optional) =
                    (format!("{}.{}", stage.name, port.name), port.optional || feed.is_some());
                ports.push(Port {
                    name,
                    optional,
                    default,
                    ..port.with_array(port.array || is_scattered)
                });
            }
        }
        ports
    }
}

impl Workspace {
    /// `project` gets the files that are not stored yet.
    pub(super) async fn read_inputs(
        &self,
        tree: &Tree,
        request: &Request,
        from_spec: Vec<Wanted>,
        (local, project): (Option<&LocalFiles>, i64),
        watch: &Watch,
    ) -> Result<Values> {
        let (mut wanted, own_count) = (Vec::new(), tree.runnable().inputs.len());
        for (at, port) in tree.inputs().into_iter().enumerate() {
            let text =
                request.inputs.iter().find(|(name, _)| *name == port.name).map(|(_, text)| text);
            if port.array && text.is_some_and(|text| has_gap(text)) {
                return Err(bad_input(&port.name, "has an item with no value", &port));
            }
            let given = text.map(|text| items_of(&port, text, local));
            let place = local.filter(|_| given.is_some());
            if let Some(items) = given.or_else(|| default_items(&port).filter(|_| at < own_count)) {
                wanted.push(((port.name.clone(), port, items), place));
            }
        }
        let (of_files, plain): (Vec<_>, Vec<_>) = wanted
            .into_iter()
            .chain(from_spec.into_iter().map(|each| (each, None)))
            .partition(|((_, port, _), _)| port.is_file());
        let mut values = plain
            .iter()
            .map(|((name, port, items), _)| Ok((name.clone(), plain_value(name, port, items)?)))
            .collect::<Result<Values>>()?;

        let ids = of_files
            .iter()
            .flat_map(|((.., items), _)| items)
            .map(String::as_str)
            .filter(|text| is_file_id(text));
        let by_id = self.files_by_id(ids.collect::<Vec<_>>(), FileState::Closed).await?;
        let (mut on_disk, mut sent, mut pending) = (Vec::new(), Vec::new(), Vec::new());
        for ((name, port, items), local) in &of_files {
            let (mut files, name) = (Vec::new(), name.trim_start_matches(super::FROM_SPEC));
            for text in items {
                if let Some(unsent) = read_unsent(text).filter(|_| request.is_dry_run) {
                    files.push(Pending::Known(unsent));
                } else if let Some(found) =
                    local.map(|local| local.find(text)).transpose()?.flatten()
                {
                    if found.is_empty() {
                        let why = format!("names `{}`, which holds no file", excerpt(text));
                        return Err(bad_input(name, &why, port));
                    }
                    files.extend((on_disk.len()..).take(found.len()).map(Pending::Local));
                    on_disk.extend(found);
                } else if let Some(file) = by_id.get(text).filter(|file| file.project == NO_PROJECT)
                {
                    files.push(Pending::Sent(sent.len()));
                    sent.push(file.clone());
                } else {
                    let stored = match by_id.get(text) {
                        Some(file) => vec![file.clone()],
                        None => self.stored_input(name, text, local.is_some(), watch).await?,
                    };
                    files.extend(stored.iter().map(FileRef::of).map(Pending::Known));
                }
            }
            if !port.array && files.len() != 1 && !items.is_empty() {
                return Err(bad_input(
                    name,
                    &format!("names {} files, and needs one", files.len()),
                    port,
                ));
            }
            pending.push(files);
        }
        let kept: Vec<FileRef> = if request.is_dry_run {
            let unsent = |(file, blob): (&LocalFile, gristmill_blobs::Blob)| FileRef {
                id: String::new(),
                name: file.name.clone(),
                hash: blob.hash,
                size: blob.bytes,
            };
            on_disk
                .iter()
                .zip(LocalFile::hash_all(&on_disk, watch).await?)
                .map(unsent)
                .chain(sent.iter().map(FileRef::of))
                .collect()
        } else {
            self.keep_given(on_disk.clone(), &sent, project, watch)
                .await?
                .iter()
                .map(FileRef::of)
                .collect()
        };
        for (((name, port, _), _), files) in of_files.iter().zip(pending) {
            let stored = |file| match file {
                Pending::Known(file) => Datum::File(file),
                Pending::Local(at) => Datum::File(kept[at].clone()),
                Pending::Sent(at) => Datum::File(kept[on_disk.len() + at].clone()),
            };
            values
                .insert(name.clone(), shaped(name, port, files.into_iter().map(stored).collect())?);
        }
        Ok(values)
    }

    async fn stored_input(
        &self,
        name: &str,
        text: &str,
        may_be_local: bool,
        watch: &Watch,
    ) -> Result<Vec<File>> {
        let found = match self.find(text, FileState::Closed).await {
            Err(error) if error.code == Code::BadPath => Vec::new(),
            found => found?,
        };
        if found.is_empty() {
            let cause = format!(
                "the input `{name}` names `{}`, which is no file here and none that you may see in a project",
                excerpt(text)
            );
            return Err(Error::new(
                Code::FileNotFound,
                cause,
                "check the path; `gristmill file list` shows the stored files",
            )
            .at_field(name));
        }
        if may_be_local && !text.contains(':') && !text.starts_with('/') {
            watch
                .say(format!("`{text}` is not in this folder, so the stored `/{text}` is used"))
                .await;
        }
        Ok(found.into_iter().filter(|each| each.is_latest).map(|each| each.file).collect())
    }
}
