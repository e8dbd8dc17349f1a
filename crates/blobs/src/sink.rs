//! A file or an object that is being written. Dropping it unfinished leaves nothing.

use std::path::{Path, PathBuf};

use gristmill_proto::Result;

use crate::folder::Folder;
use crate::s3::Upload;
use crate::staged::Staged;

pub(crate) enum Sink<'a> {
    File(&'a Folder, Staged, PathBuf),
    Object(Upload<'a>),
}

impl<'a> Sink<'a> {
    pub async fn file(folder: &'a Folder, within: &Path, name: &str) -> Result<Self> {
        let staged = Staged::new(within).await.map_err(|error| folder.unavailable(&error))?;
        Ok(Self::File(folder, staged, within.join(name)))
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match self {
            Self::File(folder, staged, _) => {
                staged.write(bytes).await.map_err(|error| folder.unavailable(&error))
            }
            Self::Object(upload) => upload.write(bytes).await,
        }
    }

    pub async fn finish(self) -> Result<()> {
        match self {
            Self::File(folder, staged, path) => {
                staged.commit(&path).await.map_err(|error| folder.unavailable(&error))
            }
            Self::Object(upload) => upload.end(Ok(())).await,
        }
    }
}
