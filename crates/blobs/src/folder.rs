//! Blobs as the files `AREA/HASH` of a folder, which several machines may share.

use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use gristmill_proto::{Code, Error, Result};
use tokio::fs::{self, File};
use tokio::io::AsyncSeekExt;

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
    pub async fn read(&self, area: Area, hash: &str, offset: u64) -> Result<Option<(File, u64)>> {
        let mut found = self.read_file(&self.area(area).join(hash)).await?;
        if let Some((file, _)) = found.as_mut().filter(|_| offset > 0) {
            file.seek(io::SeekFrom::Start(offset))
                .await
                .map_err(|error| self.unavailable(&error))?;
        }
        Ok(found)
    }

    pub async fn read_file(&self, path: &Path) -> Result<Option<(File, u64)>> {
        let Some(file) = self.found(File::open(path).await)? else {
            return Ok(None);
        };
        let size = file.metadata().await.map_err(|error| self.unavailable(&error))?.len();
        Ok(Some((file, size)))
    }

    pub async fn written_before(&self, area: Area, moment: SystemTime) -> Result<Vec<String>> {
        let is_old = |(name, file): &(String, Metadata)| {
            is_hash(name) && file.modified().is_ok_and(|written| written < moment)
        };
        Ok(self
            .list(&self.area(area))
            .await?
            .into_iter()
            .filter(is_old)
            .map(|(name, _)| name)
            .collect())
    }

    /// The name and size of each that is in no area.
    pub async fn files(&self) -> Result<Vec<(String, u64)>> {
        Ok(self.list(&self.0).await?.into_iter().map(|(name, file)| (name, file.len())).collect())
    }

    /// Also clears away abandoned files, which no caller could name.
    async fn list(&self, folder: &Path) -> Result<Vec<(String, Metadata)>> {
        let mut files = Vec::new();
        let Some(mut entries) = self.found(fs::read_dir(folder).await)? else {
            return Ok(files);
        };
        while let Some(entry) = entries.next_entry().await.map_err(|e| self.unavailable(&e))? {
            let Some(file) = self.found(entry.metadata().await)? else { continue };
            let name = entry.file_name().to_string_lossy().into_owned();
            if !name.starts_with(UNFINISHED) {
                files.push((name, file));
            } else if file
                .modified()
                .is_ok_and(|written| written.elapsed().is_ok_and(|age| age > ABANDONED))
            {
                // It may be another user's, and is no reason to fail the listing.
                let _ = fs::remove_file(entry.path()).await;
            }
        }
        Ok(files)
    }

    pub async fn remove(&self, area: Area, hash: &str) -> Result<()> {
        self.remove_file(&self.area(area).join(hash)).await
    }

    pub async fn remove_file(&self, path: &Path) -> Result<()> {
        self.found(fs::remove_file(path).await).map(drop)
    }

    pub fn unavailable(&self, error: &io::Error) -> Error {
        Error::new(
            Code::StorageUnavailable,
            format!("cannot use the storage folder {}: {error}", self.describe()),
            "check `storage_url`, the folder's permissions and the free space",
        )
    }

    pub fn area(&self, area: Area) -> PathBuf {
        self.0.join(area.prefix())
    }

    pub fn found<T>(&self, outcome: io::Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(self.unavailable(&error)),
        }
    }
}
