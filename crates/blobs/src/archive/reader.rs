//! Reads an archive as a stream. It gives out nothing that it has not checked.

use std::path::Path;

use gristmill_proto::{Code, Error, Result};
use tokio::io::AsyncWriteExt;

use super::envelope::{Envelope, HEADER_BYTES, MAX_FRAME_BYTES, Secret, damaged};
use super::{Archives, BACKUP_ENDING, SAVED_AREAS, kind};
use crate::{Backend, Blobs, Content};

pub struct ArchiveReader<'a> {
    pub description: Vec<u8>,
    input: Input<'a>,
    envelope: Envelope,
    /// The kind and content of the frame that comes next.
    next: (u8, Vec<u8>),
}

struct Input<'a> {
    content: Content<'a>,
    buffer: Vec<u8>,
}

impl Input<'_> {
    async fn take(&mut self, count: usize) -> Result<Vec<u8>> {
        while self.buffer.len() < count {
            self.buffer
                .extend(self.content.next().await?.ok_or_else(|| damaged("it is cut short"))?);
        }
        Ok(self.buffer.drain(..count).collect())
    }
}

impl Archives {
    /// Any of `secrets` may open it.
    pub async fn read(&self, name: &str, secrets: &[Secret]) -> Result<ArchiveReader<'_>> {
        let file = format!("{name}{BACKUP_ENDING}");
        let content = match &self.0 {
            Backend::Folder(folder) => folder
                .read_file(&folder.0.join(file))
                .await?
                .map(|(file, _)| Content::File(folder, file)),
            Backend::Bucket(bucket) => bucket
                .read_key(&bucket.own_key(&file))
                .await?
                .map(|(object, _)| Content::Object(object)),
        };
        let gone = || {
            Error::new(
                Code::BackupNotFound,
                format!("the backup {name} has just been removed"),
                "name another",
            )
        };
        let mut input = Input { content: content.ok_or_else(gone)?, buffer: Vec::new() };
        let envelope = Envelope::open(&input.take(HEADER_BYTES).await?, secrets)?;
        let mut reader =
            ArchiveReader { description: Vec::new(), input, envelope, next: Default::default() };
        reader.advance().await?;
        reader.description = reader.advance().await?;
        Ok(reader)
    }
}

impl ArchiveReader<'_> {
    /// Returns the content of the frame that was next.
    async fn advance(&mut self) -> Result<Vec<u8>> {
        let length = self
            .input
            .take(4)
            .await?
            .iter()
            .fold(0, |length, &byte| length << 8 | usize::from(byte));
        if length > MAX_FRAME_BYTES {
            return Err(damaged("a part has an impossible length"));
        }
        let frame = self.envelope.unseal(&mut self.input.take(length).await?)?;
        if frame.0 == kind::END
            && (!self.input.buffer.is_empty() || self.input.content.next().await?.is_some())
        {
            return Err(damaged("something follows its end"));
        }
        Ok(std::mem::replace(&mut self.next, frame).1)
    }

    /// Each passes through a file in `scratch`.
    pub async fn restore_blobs(&mut self, blobs: &Blobs, scratch: &Path) -> Result<()> {
        let failed = |error| Error::io(format_args!("write in {}", scratch.display()), &error);
        tokio::fs::create_dir_all(scratch).await.map_err(failed)?;
        while self.next.0 == kind::BLOB {
            let area =
                self.advance().await?.first().and_then(|&at| SAVED_AREAS.get(usize::from(at)));
            let (file, path) =
                tempfile::NamedTempFile::new_in(scratch).map_err(failed)?.into_parts();
            let mut file = tokio::fs::File::from_std(file);
            while self.next.0 == kind::BLOB_CONTENT {
                file.write_all(&self.advance().await?).await.map_err(failed)?;
            }
            file.flush().await.map_err(failed)?;
            blobs
                .put_file(*area.ok_or_else(|| damaged("a file is of no known kind"))?, &path)
                .await?;
        }
        Ok(())
    }

    /// A table's number and some of its rows, or `None` at the end. It passes over blobs.
    pub async fn next_rows(&mut self) -> Result<Option<(u32, Vec<u8>)>> {
        while self.next.0 != kind::END {
            let (is_rows, content) = (self.next.0 == kind::ROWS, self.advance().await?);
            if let Some((table, rows)) = content.split_first_chunk().filter(|_| is_rows) {
                return Ok(Some((u32::from_be_bytes(*table), rows.to_vec())));
            }
        }
        Ok(None)
    }
}
