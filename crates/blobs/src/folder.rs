//! Blobs as the files `AREA/HASH` of a folder, which several machines may share.

use std::io;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use gristmill_proto::{Code, Error, Result};
use tokio::fs::{self, File};

use crate::digest::{Source, is_hash};
use crate::staged::{Staged, UNFINISHED};
use crate::{Area, Blob};

/// An unfinished file that has not grown for this long was left by a process that died.
const ABANDONED: Duration = Duration::from_secs(24 * 60 * 60);

pub(crate) struct Folder(pub PathBuf);

impl Folder {
    pub fn describe(&self) -> String {
        self.0.display().to_string()
    }

    /// The bytes that are hashed are the bytes that are written, so the source is read once.
    pub async fn put_file(&self, area: Area, mut source: Source<'_>) -> Result<Blob> {
        let failed = |error| self.unavailable(&error);
        let mut staged = Staged::new(&self.area(area)).await.map_err(failed)?;
        while let Some(chunk) = source.next().await? {
            staged.write(&chunk).await.map_err(failed)?;
        }
        let blob = source.take_blob();
        staged.commit(&self.area(area).join(&blob.hash)).await.map_err(failed)?;
        Ok(blob)
    }

    pub async fn put_bytes(&self, area: Area, hash: &str, content: &[u8]) -> Result<()> {
        let failed = |error| self.unavailable(&error);
        let mut staged = Staged::new(&self.area(area)).await.map_err(failed)?;
        staged.write(content).await.map_err(failed)?;
        staged.commit(&self.area(area).join(hash)).await.map_err(failed)
    }

    pub async fn has(&self, area: Area, hash: &str) -> Result<bool> {
        Ok(self.found(fs::metadata(self.area(area).join(hash)).await)?.is_some())
    }

    /// The open file and its size.
    pub async fn read(&self, area: Area, hash: &str) -> Result<Option<(File, u64)>> {
        let Some(file) = self.found(File::open(self.area(area).join(hash)).await)? else {
            return Ok(None);
        };
        let size = file.metadata().await.map_err(|error| self.unavailable(&error))?.len();
        Ok(Some((file, size)))
    }

    /// Also clears away abandoned files, which no caller could name.
    pub async fn written_before(&self, area: Area, moment: SystemTime) -> Result<Vec<String>> {
        let mut hashes = Vec::new();
        let Some(mut entries) = self.found(fs::read_dir(self.area(area)).await)? else {
            return Ok(hashes);
        };
        while let Some(entry) = entries.next_entry().await.map_err(|e| self.unavailable(&e))? {
            let written = entry.metadata().await.and_then(|metadata| metadata.modified());
            let Some(written) = self.found(written)? else { continue };
            let name = entry.file_name().to_string_lossy().into_owned();
            if is_hash(&name) && written < moment {
                hashes.push(name);
            } else if name.starts_with(UNFINISHED)
                && written.elapsed().is_ok_and(|age| age > ABANDONED)
            {
                // It may be another user's, and is no reason to fail the listing.
                let _ = fs::remove_file(entry.path()).await;
            }
        }
        Ok(hashes)
    }

    pub async fn remove(&self, area: Area, hash: &str) -> Result<()> {
        self.found(fs::remove_file(self.area(area).join(hash)).await).map(drop)
    }

    pub fn unavailable(&self, error: &io::Error) -> Error {
        Error::new(
            Code::StorageUnavailable,
            format!("cannot use the storage folder {}: {error}", self.describe()),
            "check `storage_url`, the folder's permissions and the free space",
        )
    }

    fn area(&self, area: Area) -> PathBuf {
        self.0.join(area.prefix())
    }

    fn found<T>(&self, outcome: io::Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(self.unavailable(&error)),
        }
    }
}
