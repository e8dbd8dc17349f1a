//! Content by SHA-256, and backups, in a folder or in S3. Internal: no stable Rust interface.
//!
//! **Invariants:** a blob appears whole or not at all, and only under the hash of its content.
//! Every read checks that hash. Files are streamed, so they need not fit in memory.

mod archive;
mod bulk;
mod digest;
mod folder;
mod location;
mod s3;
mod sink;
mod staged;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use gristmill_proto::{Code, Error, Result};

pub use archive::{Archive, ArchiveReader, ArchiveWriter, Archives, BACKUP_ENDING, Secret};
pub use bulk::{Meter, Offer, hash_path};
pub use digest::{Hasher, hash_bytes, hash_file, is_hash};
use digest::{Source, checked_hash};
use folder::Folder;
use s3::{Bucket, Download};
pub use s3::{Object, Objects};
use sink::Sink;
use staged::Staged;

/// The most that [`Blobs::get_bytes`] holds in memory.
const BYTES_LIMIT: u64 = 256 << 20;

/// A part of the store that is listed and pruned by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Area {
    Modules,
    Parcels,
    Marks,
    Datasets,
    /// The content of users' files.
    Files,
    /// Pieces of files that are still arriving.
    Parts,
}

impl Area {
    fn prefix(self) -> &'static str {
        match self {
            Self::Modules => "modules",
            Self::Parcels => "parcels",
            Self::Marks => "marks",
            Self::Datasets => "datasets",
            Self::Files => "files",
            Self::Parts => "parts",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Blob {
    /// SHA-256, in lower-case hex.
    pub hash: String,
    pub bytes: u64,
}

#[derive(Clone)]
pub struct Blobs(Arc<Backend>);

enum Backend {
    Folder(Folder),
    Bucket(Box<Bucket>),
}

impl Blobs {
    /// Reads the setting `storage_url`, and touches neither disk nor network.
    pub fn open(url: Option<&str>, home: &Path) -> Result<Self> {
        location::backend(url, home).map(|backend| Self(Arc::new(backend)))
    }

    /// Where the blobs are, without credentials.
    pub fn describe(&self) -> String {
        match &*self.0 {
            Backend::Folder(folder) => folder.describe(),
            Backend::Bucket(bucket) => bucket.describe(),
        }
    }

    /// Stores a file, or what a pipe gives. It writes even when the blob is there already, so that
    /// [`Self::older_than`] counts from now.
    pub async fn put_file(&self, area: Area, path: &Path) -> Result<Blob> {
        let source = Source::open(path).await?;
        match &*self.0 {
            Backend::Folder(folder) => folder.put_file(area, source).await,
            Backend::Bucket(bucket) => bucket.put_file(area, source).await,
        }
    }

    pub async fn put_bytes(&self, area: Area, content: Vec<u8>) -> Result<Blob> {
        let blob = Blob { hash: hash_bytes(&content), bytes: content.len() as u64 };
        match &*self.0 {
            Backend::Folder(folder) => folder.put_bytes(area, &blob.hash, &content).await?,
            Backend::Bucket(bucket) => bucket.put_bytes(area, &blob, content).await?,
        }
        Ok(blob)
    }

    pub async fn has(&self, area: Area, hash: &str) -> Result<bool> {
        let hash = checked_hash(hash)?;
        match &*self.0 {
            Backend::Folder(folder) => folder.has(area, &hash).await,
            Backend::Bucket(bucket) => bucket.has(area, &hash).await,
        }
    }

    /// The content of a blob of at most 256 MB.
    pub async fn get_bytes(&self, area: Area, hash: &str) -> Result<Vec<u8>> {
        let mut reader = self.read(area, hash).await?;
        let mut content = Vec::new();
        while let Some(chunk) = reader.next().await? {
            if reader.size.max((content.len() + chunk.len()) as u64) > BYTES_LIMIT {
                return Err(Error::new(
                    Code::TooLarge,
                    format!("blob {hash} is over {} MB, too large for memory", BYTES_LIMIT >> 20),
                    "store less in one piece",
                ));
            }
            content.extend_from_slice(&chunk);
        }
        reader.verify()?;
        Ok(content)
    }

    /// Writes a blob to `to`, which is replaced only once all of it has arrived and been checked.
    pub async fn get_file(&self, area: Area, hash: &str, to: &Path) -> Result<()> {
        let failed = |error| Error::io(format_args!("write {}", to.display()), &error);
        let mut reader = self.read(area, hash).await?;
        let folder = to.parent().filter(|folder| !folder.as_os_str().is_empty());
        let mut staged = Staged::new(folder.unwrap_or(Path::new("."))).await.map_err(failed)?;
        while let Some(chunk) = reader.next().await? {
            staged.write(&chunk).await.map_err(failed)?;
        }
        reader.verify()?;
        staged.commit(to).await.map_err(failed)
    }

    /// The hashes, in order, of the blobs that were last written more than `age` ago.
    pub async fn older_than(&self, area: Area, age: Duration) -> Result<Vec<String>> {
        let Some(moment) = SystemTime::now().checked_sub(age) else { return Ok(Vec::new()) };
        self.written_before(area, moment).await
    }

    async fn written_before(&self, area: Area, moment: SystemTime) -> Result<Vec<String>> {
        let mut hashes = match &*self.0 {
            Backend::Folder(folder) => folder.written_before(area, moment).await?,
            Backend::Bucket(bucket) => bucket.written_before(area, moment).await?,
        };
        hashes.sort_unstable();
        Ok(hashes)
    }

    /// Removing a blob that is not there succeeds.
    pub async fn remove(&self, area: Area, hash: &str) -> Result<()> {
        let hash = checked_hash(hash)?;
        match &*self.0 {
            Backend::Folder(folder) => folder.remove(area, &hash).await,
            Backend::Bucket(bucket) => bucket.remove(area, &hash).await,
        }
    }

    async fn read(&self, area: Area, hash: &str) -> Result<Reader<'_>> {
        self.read_from(area, hash, 0).await
    }

    /// Only a reading from the start can be verified.
    pub async fn read_from(&self, area: Area, hash: &str, offset: u64) -> Result<Reader<'_>> {
        let hash = checked_hash(hash)?;
        let found = match &*self.0 {
            Backend::Folder(folder) => {
                let found = folder.read(area, &hash, offset).await?;
                found.map(|(file, size)| (Content::File(folder, file), size))
            }
            Backend::Bucket(bucket) => {
                let found = bucket.read(area, &hash, offset).await?;
                found.map(|(download, size)| (Content::Object(download), size))
            }
        };
        let (content, size) = found.ok_or_else(|| self.missing(area, &hash))?;
        Ok(Reader { content, size, hasher: Hasher::new(), hash, area, blobs: self })
    }

    fn missing(&self, area: Area, hash: &str) -> Error {
        Error::new(
            Code::BlobMissing,
            format!("there is no blob {}/{hash} in {}", area.prefix(), self.describe()),
            "give every process the same `storage_url`; if they have it, the blob was removed",
        )
    }

    fn damaged(&self, area: Area, hash: &str) -> Error {
        Error::new(
            Code::BlobDamaged,
            format!(
                "the content of blob {}/{hash} in {} does not match its hash",
                area.prefix(),
                self.describe()
            ),
            "restore it from a backup, or store the same content again",
        )
    }

    /// Stores what the blobs `parts` of [`Area::Parts`] make up, if that is `whole`. Returns whether it was.
    pub async fn join(&self, area: Area, parts: &[String], whole: &Blob) -> Result<bool> {
        let (hash, mut hasher) = (checked_hash(&whole.hash)?, Hasher::new());
        let mut sink = match &*self.0 {
            Backend::Folder(folder) => Sink::file(folder, &folder.area(area), &hash).await?,
            Backend::Bucket(bucket) => Sink::Object(bucket.begin(area, whole).await?),
        };
        for part in parts {
            let mut reader = self.read(Area::Parts, part).await?;
            while let Some(chunk) = reader.content.next().await? {
                hasher.add(&chunk);
                sink.write(&chunk).await?;
            }
        }
        if hasher.finish() != *whole {
            return Ok(false);
        }
        sink.finish().await.map(|()| true)
    }
}

impl std::fmt::Debug for Blobs {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Blobs").field(&self.describe()).finish()
    }
}

enum Content<'a> {
    File(&'a Folder, tokio::fs::File),
    Object(Download<'a>),
}

impl Content<'_> {
    async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        match self {
            Self::File(folder, file) => {
                digest::next_chunk(file).await.map_err(|error| folder.unavailable(&error))
            }
            Self::Object(download) => download.next().await,
        }
    }
}

/// A stored blob, hashed as it is read.
pub struct Reader<'a> {
    content: Content<'a>,
    size: u64,
    hasher: Hasher,
    hash: String,
    area: Area,
    blobs: &'a Blobs,
}

impl Reader<'_> {
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        let chunk = self.content.next().await?;
        Ok(chunk.inspect(|chunk| self.hasher.add(chunk)))
    }

    pub fn verify(self) -> Result<()> {
        if self.hasher.finish().hash == self.hash {
            Ok(())
        } else {
            Err(self.blobs.damaged(self.area, &self.hash))
        }
    }
}
