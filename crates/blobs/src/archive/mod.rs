//! Backups: files with names of their own, in a folder or S3, that appear whole or not at all.
//!
//! One holds a description, then every blob that lasts, then rows, and a frame that marks its end.

mod envelope;
mod reader;
mod writer;

use std::path::Path;

use gristmill_proto::{Error, Result};

pub use self::envelope::Secret;
pub use self::reader::ArchiveReader;
pub use self::writer::ArchiveWriter;
use crate::folder::Folder;
use crate::{Area, Backend, location};

pub const BACKUP_ENDING: &str = ".backup";
const SAVED_AREAS: [Area; 4] = [Area::Modules, Area::Parcels, Area::Datasets, Area::Files];

/// The kinds of frame.
mod kind {
    pub const END: u8 = 0;
    pub const DESCRIPTION: u8 = 1;
    /// The place of its area in `SAVED_AREAS`. Its content follows.
    pub const BLOB: u8 = 2;
    pub const BLOB_CONTENT: u8 = 3;
    /// A table's number in four bytes, and some of its rows.
    pub const ROWS: u8 = 4;
}

pub struct Archives(Backend);

#[derive(Debug, Clone)]
pub struct Archive {
    pub name: String,
    pub bytes: u64,
}

impl Archives {
    /// `place` is a folder or a URL. With none, they are in `backups`, beside the storage's areas or in the home folder.
    pub fn open(place: Option<&str>, storage_url: Option<&str>, home: &Path) -> Result<Self> {
        let reword = |error: Error| Error {
            cause: error.cause.replace("`storage_url`", "the place for backups"),
            ..error
        };
        Ok(Self(match (place, storage_url) {
            (Some(url), _) if url.contains("://") => {
                location::backend(place, home).map_err(reword)?
            }
            (Some(path), _) => Backend::Folder(Folder(path.into())),
            (None, None) => Backend::Folder(Folder(home.join("backups"))),
            (None, _) => match location::backend(storage_url, home)? {
                Backend::Folder(Folder(path)) => Backend::Folder(Folder(path.join("backups"))),
                Backend::Bucket(bucket) => Backend::Bucket(Box::new(bucket.within("backups"))),
            },
        }))
    }

    /// The folder and the name of a backup's own file.
    pub fn of_file(path: &Path) -> Option<(Self, String)> {
        let name =
            path.file_name()?.to_str()?.strip_suffix(BACKUP_ENDING).filter(|_| path.is_file())?;
        Some((Self(Backend::Folder(Folder(Path::new(".").join(path.parent()?)))), name.to_owned()))
    }

    /// Without credentials.
    pub fn describe(&self) -> String {
        match &self.0 {
            Backend::Folder(folder) => folder.describe(),
            Backend::Bucket(bucket) => bucket.describe(),
        }
    }

    /// By name.
    pub async fn list(&self) -> Result<Vec<Archive>> {
        let files = match &self.0 {
            Backend::Folder(folder) => folder.files().await?,
            Backend::Bucket(bucket) => bucket.files().await?,
        };
        let archive = |(name, bytes): (String, u64)| {
            Some(Archive { name: name.strip_suffix(BACKUP_ENDING)?.to_owned(), bytes })
        };
        let mut archives: Vec<Archive> = files.into_iter().filter_map(archive).collect();
        archives.sort_by(|left, right| left.name.cmp(&right.name));
        Ok(archives)
    }

    pub async fn remove(&self, name: &str) -> Result<()> {
        let file = format!("{name}{BACKUP_ENDING}");
        match &self.0 {
            Backend::Folder(folder) => folder.remove_file(&folder.0.join(file)).await,
            Backend::Bucket(bucket) => bucket.remove_key(&bucket.own_key(&file)).await,
        }
    }
}
