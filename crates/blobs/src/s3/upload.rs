//! Writes objects, the large ones in parts.

use std::time::Duration;

use gristmill_proto::{Error, Result};
use object_store::{ObjectStoreExt, WriteMultipart};
use tokio::io::AsyncWriteExt;

use super::{Bucket, Key, Patience};
use crate::digest::{Source, changed};
use crate::{Area, Blob};

/// What even a slow link sends within the brief patience.
const SMALL: u64 = 256 << 10;
const PART: u64 = 8 << 20;
/// S3 takes no more, so parts grow for a file of over 78 GB.
const MOST_PARTS: u64 = 10_000;
const MAX_FILE_BYTES: u64 = 320_000_000_000;
pub(super) const PARTS_AT_ONCE: usize = 3;
const ABORT_LIMIT: Duration = Duration::from_secs(5);

pub(super) fn part_bytes(whole: u64) -> usize {
    PART.max(whole.div_ceil(MOST_PARTS)) as usize
}

impl Bucket {
    /// An object's key comes before its content, so the content is read twice: to name it, and to
    /// send it. The object is completed only if both readings agree.
    pub async fn put_file(&self, area: Area, mut source: Source<'_>) -> Result<Blob> {
        let blob = if source.can_rewind().await {
            source.hash_to_end().await?
        } else {
            self.spool(&mut source).await?
        };
        source.rewind().await?;
        if blob.bytes <= PART {
            let mut content = Vec::new();
            while let Some(chunk) = next_of(&mut source, &blob, content.len() as u64).await? {
                content.extend_from_slice(&chunk);
            }
            self.put_bytes(area, &blob, content).await?;
            return Ok(blob);
        }
        let mut upload = self.begin(area, &blob).await?;
        let sending = async {
            let mut sent = 0;
            while let Some(chunk) = next_of(&mut source, &blob, sent).await? {
                upload.write(&chunk).await?;
                sent += chunk.len() as u64;
            }
            Ok(())
        };
        let sent = sending.await;
        upload.end(sent).await?;
        Ok(blob)
    }

    pub async fn put_bytes(&self, area: Area, blob: &Blob, content: Vec<u8>) -> Result<()> {
        if blob.bytes <= PART {
            let client = self.client(self.patience_for(area, blob).await?)?;
            let put = client.put(&self.key(area, &blob.hash), content.into()).await;
            return put.map(drop).map_err(|error| self.unavailable(&error));
        }
        let mut upload = self.begin(area, blob).await?;
        let sending = async {
            for chunk in content.chunks(PART as usize) {
                upload.write(chunk).await?;
            }
            Ok(())
        };
        let sent = sending.await;
        upload.end(sent).await
    }

    /// Copies a pipe to a nameless file, which takes its place.
    async fn spool(&self, source: &mut Source<'_>) -> Result<Blob> {
        let failed = |error| Error::io(format_args!("write in {}", self.spool.display()), &error);
        tokio::fs::create_dir_all(&self.spool).await.map_err(failed)?;
        let file = tempfile::tempfile_in(&self.spool).map_err(failed)?;
        let mut file = tokio::fs::File::from_std(file);
        while let Some(chunk) = source.next().await? {
            file.write_all(&chunk).await.map_err(failed)?;
        }
        file.flush().await.map_err(failed)?;
        let blob = source.take_blob();
        *source = Source::new(source.path, file);
        Ok(blob)
    }

    /// Long patience is only for a server that has just answered.
    async fn patience_for(&self, area: Area, blob: &Blob) -> Result<Patience> {
        if blob.bytes <= SMALL {
            return Ok(Patience::Brief);
        }
        self.has(area, &blob.hash).await.map(|_| Patience::Long)
    }

    pub async fn begin(&self, area: Area, blob: &Blob) -> Result<Upload<'_>> {
        let patience = self.patience_for(area, blob).await?;
        self.begin_key(&self.key(area, &blob.hash), patience, blob.bytes).await
    }

    /// For an object of a size that is not known yet.
    pub async fn begin_file(&self, name: &str) -> Result<Upload<'_>> {
        self.files().await?;
        self.begin_key(&self.own_key(name), Patience::Long, MAX_FILE_BYTES).await
    }

    async fn begin_key(&self, key: &Key, patience: Patience, bytes: u64) -> Result<Upload<'_>> {
        let parts = self.client(patience)?.put_multipart(key).await;
        let parts = parts.map_err(|error| self.unavailable(&error))?;
        let part = part_bytes(bytes);
        Ok(Upload { bucket: self, parts: Some(WriteMultipart::new_with_chunk_size(parts, part)) })
    }
}

/// The chunk after `read` bytes of the second reading, which fails unless it gives `blob` again.
async fn next_of(source: &mut Source<'_>, blob: &Blob, read: u64) -> Result<Option<Vec<u8>>> {
    match source.next().await? {
        Some(chunk) if read + chunk.len() as u64 <= blob.bytes => Ok(Some(chunk)),
        None if source.take_blob() == *blob => Ok(None),
        _ => Err(changed(source.path)),
    }
}

/// S3 keeps, and charges for, the parts of an upload that is neither completed nor aborted.
pub(crate) struct Upload<'a> {
    bucket: &'a Bucket,
    parts: Option<WriteMultipart>,
}

impl Upload<'_> {
    pub async fn write(&mut self, chunk: &[u8]) -> Result<()> {
        if let Some(parts) = &mut self.parts {
            let room = parts.wait_for_capacity(PARTS_AT_ONCE).await;
            room.map_err(|error| self.bucket.unavailable(&error))?;
            parts.write(chunk);
        }
        Ok(())
    }

    pub async fn end(mut self, sent: Result<()>) -> Result<()> {
        match self.parts.take() {
            Some(parts) if sent.is_ok() => {
                parts.finish().await.map(drop).map_err(|error| self.bucket.unavailable(&error))
            }
            Some(parts) => {
                abort(parts).await;
                sent
            }
            None => sent,
        }
    }
}

impl Drop for Upload<'_> {
    fn drop(&mut self) {
        if let Some(parts) = self.parts.take()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(abort(parts));
        }
    }
}

/// The failure that led here is the one to report.
async fn abort(parts: WriteMultipart) {
    let _ = tokio::time::timeout(ABORT_LIMIT, parts.abort()).await;
}
