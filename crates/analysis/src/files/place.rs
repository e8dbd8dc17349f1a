//! Gives content a place in a project. The record comes first, so that no collection takes the content meanwhile.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::time::Duration;

use gristmill_access::random_id;
use gristmill_blobs::{Area, Blob, Offer};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use gristmill_store::{File, FileState, Level, micros_now};

use super::address::{ID_CHARS, ID_PREFIX};
use super::collect::PURGE_LEASE;
use super::{Destination, LocalFile, LocalFiles, check_name, is_file_id, joined};
use crate::{LabelChange, Watch, Workspace, blocking};

/// Where the files go that are given to a run or a row by their paths.
const UPLOADS: &str = "/uploads";

pub(crate) enum Origin {
    Disk(PathBuf),
    /// A closed file, whose id is kept unless the project has that already.
    Stored(String),
}

pub(crate) struct Incoming {
    /// As it is to be, less its id and times.
    pub file: File,
    pub origin: Origin,
}

/// What becomes of a file that is at its path already, beneath a later one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Precedence {
    Latest,
    Any,
}

impl Incoming {
    pub fn copy(file: &File, project: i64, folder: String) -> Self {
        Self {
            file: File { project, folder, ..file.clone() },
            origin: Origin::Stored(file.id.clone()),
        }
    }
}

impl Workspace {
    pub(crate) fn new_file(
        &self,
        project: i64,
        folder: String,
        name: String,
        blob: Blob,
    ) -> Result<File> {
        check_name(&name)?;
        if blob.bytes > self.settings.max_file_bytes {
            let cause = format!(
                "`{name}` is larger than {} GB",
                self.settings.max_file_bytes / 1_000_000_000
            );
            return Err(Error::new(
                Code::TooLarge,
                cause,
                "split it, or raise the setting `max_file_gb`",
            ));
        }
        let (id, now) = (new_id()?, micros_now());
        let (hash, size, creator) = (blob.hash, blob.bytes, self.caller.name.clone());
        Ok(File {
            id,
            project,
            folder,
            name,
            hash,
            size,
            creator,
            created: now,
            modified: now,
            ..File::default()
        })
    }

    /// All go to one project. One that is at its path already, with the same content, stays the file that it is.
    pub(crate) async fn place(
        &self,
        all: Vec<Incoming>,
        labels: &LabelChange,
        precedence: Precedence,
        watch: &Watch,
    ) -> Result<Vec<File>> {
        let Some(project) = all.first().map(|each| each.file.project) else {
            return Ok(Vec::new());
        };
        let projects = self.projects().await?;
        projects.require(project, Level::Upload)?;
        let only_name = all.first().filter(|_| all.len() == 1).map(|each| each.file.name.as_str());
        let mut present = self
            .database
            .files_in(project, all.iter().map(|each| each.file.folder.as_str()), only_name)
            .await?;
        present.sort_by_key(|file| file.modified);
        let mut at_path: HashMap<(String, String), Vec<File>> = HashMap::new();
        present.into_iter().for_each(|file| {
            at_path.entry((file.folder.clone(), file.name.clone())).or_default().push(file)
        });
        let is_new = |file: &File| {
            at_path
                .get(&(file.folder.clone(), file.name.clone()))
                .is_none_or(|all| all.iter().all(|other| other.hash != file.hash))
        };
        let kept_ids = all.iter().filter(|each| is_new(&each.file)).filter_map(|each| {
            if let Origin::Stored(id) = &each.origin { Some(id.as_str()) } else { None }
        });
        let in_project = self
            .database
            .files_with_ids(kept_ids.collect::<Vec<_>>())
            .await?
            .into_iter()
            .filter(|file| file.project == project);
        let mut taken: HashSet<String> = in_project.map(|file| file.id).collect();

        let (mut placed, mut added, mut changes, mut offers, mut seen) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new(), HashSet::new());
        for Incoming { mut file, origin } in all {
            let others = at_path.entry((file.folder.clone(), file.name.clone())).or_default();
            if let Origin::Disk(path) = &origin {
                offers.push(Offer {
                    path: path.clone(),
                    blob: Blob { hash: file.hash.clone(), bytes: file.size },
                    is_spent: false,
                });
            }
            if let Some(at) = others.iter().rposition(|other| other.hash == file.hash) {
                let mut same = others[at].clone();
                same.labels = labels.applied(&same.labels)?;
                same.readme = file.readme.or(same.readme);
                if same != others[at] && same.creator != self.caller.name {
                    projects.require(project, Level::Contribute)?;
                }
                if precedence == Precedence::Latest && at + 1 < others.len() {
                    same.modified = micros_now();
                }
                if same != others[at] && seen.insert(same.id.clone()) {
                    changes.push((others[at].clone(), same.clone()));
                }
                placed.push(same);
                continue;
            }
            (file.state, file.id) = match origin {
                Origin::Disk(_) => (FileState::Open, file.id),
                Origin::Stored(id) if taken.insert(id.clone()) => (FileState::Closed, id),
                Origin::Stored(_) => (FileState::Closed, new_id()?),
            };
            (file.labels, file.modified) = (labels.applied(&file.labels)?, micros_now());
            seen.insert(file.id.clone());
            others.push(file.clone());
            added.push(file.clone());
            placed.push(file);
        }
        self.database.write_files(&added, &changes).await?;
        self.store_content(offers, watch).await?;
        let open: Vec<&str> = added
            .iter()
            .filter(|file| file.state == FileState::Open)
            .map(|file| file.id.as_str())
            .collect();
        if !open.is_empty() {
            self.database.close_files(open).await?;
        }
        Ok(placed.into_iter().map(|file| File { state: FileState::Closed, ..file }).collect())
    }

    /// For content that is on record. What is stored and whole is not written again.
    pub(crate) async fn store_content(&self, mut offers: Vec<Offer>, watch: &Watch) -> Result<()> {
        let mut seen = HashSet::new();
        offers.retain(|offer| seen.insert(offer.blob.hash.clone()));
        if offers.is_empty() {
            return Ok(());
        }
        let known = self.outwait_collection(&seen).await?;
        let damaged: HashSet<String> =
            known.into_iter().filter(|file| file.is_damaged).map(|file| file.hash).collect();
        let (blobs, watch, suspects) = (self.blobs.clone(), watch.clone(), damaged.clone());
        blocking(move || {
            let mut whole = blobs
                .are_whole(
                    Area::Files,
                    &offers.iter().map(|offer| offer.blob.clone()).collect::<Vec<_>>(),
                )?
                .into_iter();
            offers
                .retain(|offer| whole.next() != Some(true) || suspects.contains(&offer.blob.hash));
            blobs.put_all(
                Area::Files,
                &offers,
                &watch.meter("storing", offers.iter().map(|offer| offer.blob.bytes).sum()),
            )
        })
        .await?;
        for hash in damaged {
            self.database.set_damaged(&hash, false).await?;
        }
        Ok(())
    }

    /// A collection that marked this content before it was put on record may still delete it. Returns the files that have it.
    pub(super) async fn outwait_collection(&self, hashes: &HashSet<String>) -> Result<Vec<File>> {
        loop {
            let files = self.database.files_with_hashes(hashes.iter().map(String::as_str)).await?;
            let since = micros_now() - PURGE_LEASE.as_micros() as i64;
            if !files.iter().any(|file| file.state == FileState::Purging && file.modified > since) {
                return Ok(files);
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    /// Each source is a local path, folder or glob, or the id of a file that has been sent, perhaps after some folders.
    pub async fn upload(
        &self,
        sources: &[String],
        to: &str,
        local: Option<&LocalFiles>,
        labels: &LabelChange,
        watch: &Watch,
    ) -> Result<Vec<File>> {
        let (mut files, mut sent) = (Vec::new(), Vec::new());
        for source in sources {
            let (within, id) = source.split_at(source.rfind('/').map_or(0, |at| at + 1));
            match local.map(|local| local.find(source)).transpose()?.flatten() {
                Some(found) => files.extend(found),
                None if is_file_id(id) => sent.push((within.trim_start_matches('/'), id)),
                None => {
                    let hint = if local.is_some() {
                        "check the path"
                    } else {
                        "send it with `FileService` first, and give its id"
                    };
                    return Err(Error::new(
                        Code::FileNotFound,
                        format!("there is no file `{}` here", excerpt(source)),
                        hint,
                    ));
                }
            }
        }
        let withins: Vec<&str> = files
            .iter()
            .map(|file| file.within.as_str())
            .chain(sent.iter().map(|(within, _)| *within))
            .collect();
        let Destination { project, folder, name } = self.destination(to, withins == [""]).await?;
        let (stored, mut all) = (
            self.files_by_id(sent.iter().map(|(_, id)| *id), FileState::Closed).await?,
            Vec::new(),
        );
        for (within, id) in sent {
            all.push(Incoming::copy(
                stored.get(id).ok_or_else(|| super::find::not_found(id))?,
                project,
                joined(&folder, within)?,
            ));
        }
        all.extend(
            self.incoming(files, project, |file| joined(&folder, &file.within), watch).await?,
        );
        for Incoming { file, .. } in &mut all {
            file.name = name.clone().unwrap_or_else(|| file.name.clone());
        }
        check_apart(all.iter().map(|each| &each.file))?;
        self.place(all, labels, Precedence::Latest, watch).await
    }

    async fn incoming(
        &self,
        files: Vec<LocalFile>,
        project: i64,
        folder: impl Fn(&LocalFile) -> Result<String>,
        watch: &Watch,
    ) -> Result<Vec<Incoming>> {
        let blobs = LocalFile::hash_all(&files, watch).await?;
        let incoming = |(local, blob): (LocalFile, Blob)| {
            Ok(Incoming {
                file: self.new_file(project, folder(&local)?, local.name, blob)?,
                origin: Origin::Disk(local.path),
            })
        };
        files.into_iter().zip(blobs).map(incoming).collect()
    }

    /// Stores what is given to a run or a row: local files, and then files that have been sent.
    pub async fn keep_given(
        &self,
        files: Vec<LocalFile>,
        sent: &[File],
        project: i64,
        watch: &Watch,
    ) -> Result<Vec<File>> {
        let mut all = self.incoming(files, project, |_| Ok(UPLOADS.to_owned()), watch).await?;
        all.extend(sent.iter().map(|file| Incoming::copy(file, project, UPLOADS.to_owned())));
        self.place(all, &LabelChange::default(), Precedence::Any, watch).await
    }
}

/// Of two files that one command puts at one path, the path would show only one.
pub(super) fn check_apart<'f>(files: impl IntoIterator<Item = &'f File>) -> Result<()> {
    let mut hashes = HashMap::new();
    for File { folder, name, hash, .. } in files {
        if hashes.insert((folder, name), hash).is_some_and(|other| other != hash) {
            return Err(Error::new(
                Code::BadPath,
                format!("two different files would both be `{name}` in {folder}"),
                "name their folders, or put the glob in quotes, and each keeps its folder",
            ));
        }
    }
    Ok(())
}

fn new_id() -> Result<String> {
    Ok(format!("{ID_PREFIX}{}", random_id(ID_CHARS / 2)?))
}
