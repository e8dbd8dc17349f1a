//! Writes an archive as a stream. Dropping it unfinished leaves nothing.

use std::time::Duration;

use gristmill_proto::{Code, Result};

use super::envelope::{Envelope, Secret};
use super::{Archives, BACKUP_ENDING, SAVED_AREAS, kind};
use crate::sink::Sink;
use crate::{Area, Backend, Blobs};

pub struct ArchiveWriter<'a> {
    envelope: Envelope,
    sink: Sink<'a>,
    bytes: u64,
}

impl Archives {
    pub async fn create(
        &self,
        name: &str,
        secret: &Secret,
        description: &[u8],
    ) -> Result<ArchiveWriter<'_>> {
        let ((envelope, header), file) = (Envelope::new(secret)?, format!("{name}{BACKUP_ENDING}"));
        let sink = match &self.0 {
            Backend::Folder(folder) => Sink::file(folder, &folder.0, &file).await?,
            Backend::Bucket(bucket) => Sink::Object(bucket.begin_file(&file).await?),
        };
        let mut writer = ArchiveWriter { envelope, sink, bytes: 0 };
        writer.write(&header).await?;
        writer.frame(kind::DESCRIPTION, description).await.map(|()| writer)
    }
}

impl ArchiveWriter<'_> {
    async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.bytes += bytes.len() as u64;
        self.sink.write(bytes).await
    }

    async fn frame(&mut self, kind: u8, content: &[u8]) -> Result<()> {
        let frame = self.envelope.seal(kind, content)?;
        self.write(&frame).await
    }

    /// Returns why any are not whole. Those must not keep the rows from being saved.
    pub async fn add_blobs(&mut self, blobs: &Blobs, with_files: bool) -> Result<Vec<String>> {
        let mut flaws = Vec::new();
        for (at, area) in SAVED_AREAS
            .into_iter()
            .enumerate()
            .filter(|(_, area)| with_files || *area != Area::Files)
        {
            for hash in blobs
                .written_before(area, std::time::SystemTime::now() + Duration::from_secs(86_400))
                .await?
            {
                let mut reader = match blobs.read(area, &hash).await {
                    Err(error) if error.code == Code::BlobMissing => continue,
                    reader => reader?,
                };
                self.frame(kind::BLOB, &[at as u8]).await?;
                while let Some(chunk) = reader.next().await? {
                    self.frame(kind::BLOB_CONTENT, &chunk).await?;
                }
                flaws.extend(reader.verify().err().map(|error| error.cause));
            }
        }
        Ok(flaws)
    }

    pub async fn add_rows(&mut self, table: u32, rows: &[u8]) -> Result<()> {
        self.frame(kind::ROWS, &[&table.to_be_bytes()[..], rows].concat()).await
    }

    /// Returns its size.
    pub async fn finish(mut self) -> Result<u64> {
        self.frame(kind::END, &[]).await?;
        self.sink.finish().await.map(|()| self.bytes)
    }
}
