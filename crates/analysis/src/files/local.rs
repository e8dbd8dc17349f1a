//! Files on the caller's own disk.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use gristmill_blobs::{Blob, hash_path, is_hash};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::MAX_ARRAY_ITEMS;

use super::{check_name, is_file_id, joined};
use crate::value::FileRef;
use crate::{Watch, blocking};

const UNSENT: &str = "sha256:";

#[derive(Debug, Clone)]
pub struct LocalFile {
    pub path: PathBuf,
    /// The folders between it and what was named. Empty, or it ends in `/`.
    pub within: String,
    pub name: String,
    pub size: u64,
}

/// Where a caller stands.
#[derive(Debug, Clone)]
pub struct LocalFiles {
    pub folder: PathBuf,
    /// What no folder or glob takes along.
    pub private: Vec<PathBuf>,
}

/// What a dry run takes in place of a file that has not been sent.
pub fn unsent_reference(name: &str, blob: &Blob) -> String {
    format!("{UNSENT}{}/{name}", blob.hash)
}

pub(crate) fn read_unsent(text: &str) -> Option<FileRef> {
    let (hash, name) =
        text.strip_prefix(UNSENT)?.split_once('/').filter(|(hash, _)| is_hash(hash))?;
    Some(FileRef { id: String::new(), name: name.to_owned(), hash: hash.to_owned(), size: 0 })
}

impl LocalFile {
    /// It reads all of each, whatever its size and time say.
    pub async fn hash_all(files: &[Self], watch: &Watch) -> Result<Vec<Blob>> {
        let meter = watch.meter("hashing", files.iter().map(|file| file.size).sum());
        let paths: Vec<PathBuf> = files.iter().map(|file| file.path.clone()).collect();
        blocking(move || paths.iter().map(|path| hash_path(path, &meter)).collect()).await
    }
}

impl LocalFiles {
    pub fn has(&self, text: &str) -> bool {
        !text.is_empty() && !is_file_id(text) && self.folder.join(text).symlink_metadata().is_ok()
    }

    /// The files of a path, a folder or a glob, in order. `None` if it names nothing here.
    pub fn find(&self, text: &str) -> Result<Option<Vec<LocalFile>>> {
        let private = self.private.iter().filter_map(|path| path.canonicalize().ok());
        let mut walk =
            Walk { private: private.collect(), above: HashSet::new(), files: Vec::new() };
        if self.has(text) {
            return walk.add(&self.folder.join(text), "").map(|()| Some(walk.files));
        }
        let Some(first_wildcard) = text.find(['*', '?', '[']) else { return Ok(None) };
        let (start, rest) = text.split_at(text[..first_wildcard].rfind('/').map_or(0, |at| at + 1));
        let Ok(base) = self.folder.join(start).canonicalize() else { return Ok(None) };
        let pattern = format!("{}/{rest}", glob::Pattern::escape(&base.to_string_lossy()));
        let options =
            glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        for path in glob::glob_with(&pattern, options).into_iter().flatten() {
            let path = path.map_err(|error| {
                Error::io(format_args!("read {}", error.path().display()), error.error())
            })?;
            let within = path
                .parent()
                .and_then(|parent| parent.strip_prefix(&base).ok())
                .into_iter()
                .flatten();
            if !walk.private.iter().any(|private| path.starts_with(private)) {
                walk.add(
                    &path,
                    &within.map(|step| format!("{}/", step.display())).collect::<String>(),
                )?;
            }
        }
        Ok(Some(walk.files).filter(|files| !files.is_empty()))
    }
}

struct Walk {
    private: Vec<PathBuf>,
    /// The real paths of the folders that it is within, so that no link leads in a circle.
    above: HashSet<PathBuf>,
    files: Vec<LocalFile>,
}

impl Walk {
    fn add(&mut self, path: &Path, within: &str) -> Result<()> {
        let failed = |error| Error::io(format_args!("read {}", path.display()), &error);
        let refuse = |why: &str, hint| {
            Err(Error::new(Code::BadPath, format!("{} {why}", path.display()), hint))
        };
        let Some(name) = path.file_name().unwrap_or_default().to_str() else {
            return refuse("has a name that is not UTF-8", "rename it");
        };
        let metadata = path.metadata().map_err(failed)?;
        if metadata.is_file() {
            check_name(name).and_then(|()| joined("/", within))?;
            self.files.push(LocalFile {
                path: path.to_owned(),
                within: within.to_owned(),
                name: name.to_owned(),
                size: metadata.len(),
            });
            return match self.files.len() > MAX_ARRAY_ITEMS {
                true => refuse(
                    &format!("comes after {MAX_ARRAY_ITEMS} other files"),
                    "give fewer at a time",
                ),
                false => Ok(()),
            };
        }
        if !metadata.is_dir() {
            return refuse("is neither a file nor a folder", "write what it gives to a file first");
        }
        let real = path.canonicalize().map_err(failed)?;
        if !self.above.insert(real.clone()) {
            return Ok(());
        }
        let mut names = path
            .read_dir()
            .and_then(|entries| {
                entries.map(|entry| Ok(entry?.file_name())).collect::<Result<Vec<_>, _>>()
            })
            .map_err(failed)?;
        names.retain(|name| !self.private.contains(&real.join(name)));
        names.sort();
        let within = if name.is_empty() { within.to_owned() } else { format!("{within}{name}/") };
        names.iter().try_for_each(|name| self.add(&path.join(name), &within))?;
        self.above.remove(&real);
        Ok(())
    }
}
