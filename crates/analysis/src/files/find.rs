//! From a path, a glob or an id to files and folders.

use std::collections::{BTreeSet, HashMap};

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use gristmill_store::{File, FileState, Level};

use super::address::{Address, escaped, is_file_id};
use crate::{Projects, Workspace};

const MAX_FILES: usize = 1_000_000;

/// A file, and the folders between it and where the search began.
#[derive(Debug, Clone)]
pub struct Found {
    pub file: File,
    /// Empty, or it ends in `/`.
    pub within: String,
    /// Of the files that share a path, the path means the latest.
    pub is_latest: bool,
}

/// A place for files.
#[derive(Debug, Clone)]
pub struct Destination {
    pub project: i64,
    pub folder: String,
    /// Set when it names a file, and not a folder.
    pub name: Option<String>,
}

pub(crate) fn not_found(text: &str) -> Error {
    Error::new(
        Code::FileNotFound,
        format!("there is no file `{}` that you may see", excerpt(text)),
        "`gristmill file list` shows your own, and `gristmill file list PROJECT:` a project's",
    )
}

impl Projects {
    /// The path by which this caller can name it.
    pub fn path(&self, file: &File) -> Option<String> {
        self.level(file.project)?;
        Some(format!(
            "{}{}",
            self.prefix(file.project),
            escaped(&format!("{}/{}", file.folder.trim_end_matches('/'), file.name))
        ))
    }
}

/// By path, and then the latest first. `base` is the folder that `within` starts from.
pub(super) fn sorted(mut files: Vec<File>, base: &str) -> Vec<Found> {
    files.sort_by(|left, right| {
        (&left.folder, &left.name, right.modified).cmp(&(&right.folder, &right.name, left.modified))
    });
    let mut found: Vec<Found> = Vec::with_capacity(files.len());
    for file in files {
        let is_latest = found
            .last()
            .is_none_or(|last| (&last.file.folder, &last.file.name) != (&file.folder, &file.name));
        let within = file.folder[base.len()..]
            .split('/')
            .filter(|step| !step.is_empty())
            .flat_map(|step| [step, "/"])
            .collect();
        found.push(Found { file, within, is_latest });
    }
    found
}

impl Workspace {
    pub(crate) async fn files_within(
        &self,
        project: i64,
        folder: &str,
        state: FileState,
    ) -> Result<Vec<File>> {
        let files = self.database.files_within(project, folder, state, MAX_FILES + 1).await?;
        if files.len() > MAX_FILES {
            return Err(Error::new(
                Code::TooLarge,
                format!("{folder} holds more than {MAX_FILES} files"),
                "name a folder within it",
            ));
        }
        Ok(files)
    }

    /// Each that the caller may see, in the project where they may do most, and by preference their own.
    pub(crate) async fn files_by_id(
        &self,
        ids: impl IntoIterator<Item = &str>,
        state: FileState,
    ) -> Result<HashMap<String, File>> {
        let (mut files, projects) =
            (self.database.files_with_ids(ids).await?, self.projects().await?);
        files.retain(|file| {
            file.state == state
                && (projects.level(file.project).is_some() || file.was_sent_by(&self.caller.name))
        });
        files.sort_by_key(|file| {
            (projects.level(file.project), projects.prefix(file.project).is_empty())
        });
        Ok(files.into_iter().map(|file| (file.id.clone(), file)).collect())
    }

    /// A folder stands for all that is below it, and keeps its own name in `within`. There may be none.
    pub async fn find(&self, text: &str, state: FileState) -> Result<Vec<Found>> {
        if is_file_id(text) {
            let files = self.files_by_id([text], state).await?.into_values();
            return Ok(files
                .map(|file| Found { file, within: String::new(), is_latest: true })
                .collect());
        }
        let address = Address::parse(text)?;
        let (project, count) =
            (self.project(address.project.as_deref(), Level::View).await?.id, address.fixed.len());
        let parent = address.folder(count.saturating_sub(1))?;
        let directly_in = async |folder: &str, name: Option<&str>| match state {
            FileState::Closed => self.database.files_in(project, [folder], name).await,
            _ => {
                let all = self.files_within(project, folder, state).await?.into_iter();
                Ok(all
                    .filter(|file| {
                        file.folder == folder && name.is_none_or(|name| name == file.name)
                    })
                    .collect())
            }
        };
        let Some(pattern) = &address.pattern else {
            let named = if address.is_folder {
                Vec::new()
            } else {
                directly_in(&parent, address.fixed.last().map(String::as_str)).await?
            };
            let files = if named.is_empty() {
                self.files_within(project, &address.folder(count)?, state).await?
            } else {
                named
            };
            return Ok(sorted(files, &parent));
        };
        let folder = address.folder(count)?;
        let files = if address.is_deep {
            self.files_within(project, &folder, state).await?
        } else {
            directly_in(&folder, None).await?
        };
        let mut found = sorted(files, &folder);
        found.retain(|each| pattern.is_match(&format!("{}{}", each.within, each.file.name)));
        Ok(found)
    }

    /// `path` names no project.
    pub async fn find_everywhere(&self, path: &str, state: FileState) -> Result<Vec<Found>> {
        let mut found = Vec::new();
        for project in &self.projects().await?.all {
            found.extend(
                self.find(&format!("{}:{path}", escaped(&project.name).replace('/', "\\/")), state)
                    .await?,
            );
        }
        Ok(found)
    }

    /// Each text must find something. A file that several find comes once.
    pub async fn find_all(&self, texts: &[String], state: FileState) -> Result<Vec<Found>> {
        let by_id = self
            .files_by_id(texts.iter().map(String::as_str).filter(|text| is_file_id(text)), state)
            .await?;
        let (mut all, mut seen) = (Vec::new(), BTreeSet::new());
        for text in texts {
            let found = match by_id.get(text) {
                Some(file) => {
                    vec![Found { file: file.clone(), within: String::new(), is_latest: true }]
                }
                None => self.find(text, state).await?,
            };
            if found.is_empty() {
                return Err(not_found(text));
            }
            all.extend(
                found
                    .into_iter()
                    .filter(|each| seen.insert((each.file.id.clone(), each.file.project))),
            );
        }
        Ok(all)
    }

    /// The project and folder that `text` names, whether or not it has files.
    pub async fn folder(&self, text: &str, needed: Level) -> Result<Destination> {
        let place = self.as_folder(text, needed).await?;
        if needed == Level::Upload { self.unobstructed(place).await } else { Ok(place) }
    }

    async fn as_folder(&self, text: &str, needed: Level) -> Result<Destination> {
        let address = Address::parse(text)?.without_wildcards(text)?;
        let project = self.project(address.project.as_deref(), needed).await?.id;
        Ok(Destination { project, folder: address.folder(address.fixed.len())?, name: None })
    }

    /// No disk could take a file and a folder with one path.
    async fn unobstructed(&self, place: Destination) -> Result<Destination> {
        let mut parent = "/".to_owned();
        for name in place.folder.split('/').filter(|name| !name.is_empty()) {
            let path = format!("{}/{name}", parent.trim_end_matches('/'));
            if !self
                .database
                .files_in(place.project, [parent.as_str()], Some(name))
                .await?
                .is_empty()
            {
                let cause = format!("{path} is a file, so nothing can go in it");
                return Err(Error::new(Code::BadPath, cause, "name another folder"));
            }
            parent = path;
        }
        Ok(place)
    }

    /// For one file, `text` is its new path, unless it ends in `/` or names a folder.
    pub async fn destination(&self, text: &str, is_one_file: bool) -> Result<Destination> {
        let (mut place, address) =
            (self.as_folder(text, Level::Upload).await?, Address::parse(text)?);
        if is_one_file && !address.is_folder && !self.has_folder(&place).await? {
            place.folder = address.folder(address.fixed.len() - 1)?;
            place.name = address.fixed.last().cloned();
        }
        self.unobstructed(place).await
    }

    pub async fn has_folder(&self, place: &Destination) -> Result<bool> {
        Ok(place.folder == "/"
            || !self.database.folders(place.project, &place.folder).await?.is_empty())
    }

    /// All that are below `place`.
    pub async fn folders(&self, place: &Destination) -> Result<BTreeSet<String>> {
        let known = self.database.folders(place.project, &place.folder).await?;
        let with_parents = known.iter().flat_map(|path| {
            path.match_indices('/').map(|(at, _)| &path[..at]).chain([path.as_str()])
        });
        Ok(with_parents.filter(|path| path.len() > place.folder.len()).map(str::to_owned).collect())
    }
}
