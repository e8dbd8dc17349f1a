//! Writes a file that appears whole or not at all, and survives a power cut.

use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempPath;
use tokio::fs::File;
use tokio::io::AsyncWriteExt;
use tokio::task::spawn_blocking;

/// How the name of an unfinished file begins.
pub(crate) const UNFINISHED: &str = ".gristmill-unfinished-";

/// A file under a passing name, which is removed if it is dropped before [`Staged::commit`].
pub(crate) struct Staged {
    file: File,
    path: TempPath,
    folder: PathBuf,
}

impl Staged {
    pub async fn new(folder: &Path) -> io::Result<Self> {
        let folder = std::path::absolute(folder)?;
        spawn_blocking(move || {
            make_folder(&folder)?;
            let (file, path) = unfinished_file(&folder)?;
            Ok(Self { file: File::from_std(file), path, folder })
        })
        .await?
    }

    pub async fn write(&mut self, chunk: &[u8]) -> io::Result<()> {
        self.file.write_all(chunk).await
    }

    /// Gives the file its name, which must be in the folder that it was staged in.
    pub async fn commit(mut self, to: &Path) -> io::Result<()> {
        // Only `flush` reports a failure of the last write.
        self.file.flush().await?;
        self.file.sync_all().await?;
        let to = to.to_owned();
        spawn_blocking(move || {
            self.path.persist(to)?;
            sync_folder(&self.folder)
        })
        .await?
    }
}

pub(crate) fn unfinished_file(folder: &Path) -> io::Result<(std::fs::File, TempPath)> {
    // The default of tempfile is 0600, which would shut out others who share the folder.
    let create = |path: &Path| std::fs::File::create_new(path);
    Ok(tempfile::Builder::new().prefix(UNFINISHED).make_in(folder, create)?.into_parts())
}

pub(crate) fn make_folder(folder: &Path) -> io::Result<()> {
    let Some(parent) = folder.parent().filter(|_| !folder.is_dir()) else { return Ok(()) };
    make_folder(parent)?;
    match std::fs::create_dir(folder) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => sync_folder(parent),
    }
}

pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match std::fs::File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some network file systems cannot sync a folder, and a folder may be closed to reading.
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        outcome => outcome,
    }
}
