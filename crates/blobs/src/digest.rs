//! Names content by its SHA-256.

use std::io;
use std::path::Path;

use aws_lc_rs::digest::{Context, SHA256};
use gristmill_proto::{Code, Error, Result};
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt};

use crate::Blob;

/// Small enough that hashing one does not hold up other tasks.
pub(crate) const CHUNK: usize = 512 << 10;

pub fn hash_bytes(content: &[u8]) -> String {
    let mut hasher = Hasher::new();
    hasher.add(content);
    hasher.finish().hash
}

pub async fn hash_file(path: &Path) -> Result<Blob> {
    Source::open(path).await?.hash_to_end().await
}

pub fn is_hash(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

/// A hash becomes part of a path, so nothing else may pass for one.
pub(crate) fn checked_hash(text: &str) -> Result<String> {
    Some(text.to_ascii_lowercase()).filter(|hash| is_hash(hash)).ok_or_else(|| {
        Error::new(
            Code::Usage,
            format!("`{:.80}` is not the hash of a blob", text.escape_debug().to_string()),
            "give a SHA-256 as 64 hex digits",
        )
    })
}

pub(crate) async fn next_chunk(file: &mut File) -> io::Result<Option<Vec<u8>>> {
    let mut chunk = Vec::with_capacity(CHUNK);
    Ok((file.read_buf(&mut chunk).await? > 0).then_some(chunk))
}

#[derive(Clone)]
pub struct Hasher {
    context: Context,
    bytes: u64,
}

impl Default for Hasher {
    fn default() -> Self {
        Self::new()
    }
}

impl Hasher {
    pub fn new() -> Self {
        Self { context: Context::new(&SHA256), bytes: 0 }
    }

    pub fn add(&mut self, chunk: &[u8]) {
        self.context.update(chunk);
        self.bytes += chunk.len() as u64;
    }

    pub fn finish(self) -> Blob {
        let digest = self.context.finish();
        let digits = digest.as_ref().iter().flat_map(|byte| [byte >> 4, byte & 15]);
        let hash = digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect();
        Blob { hash, bytes: self.bytes }
    }
}

/// A caller's file or pipe, hashed as it is read.
pub(crate) struct Source<'a> {
    pub path: &'a Path,
    file: File,
    hasher: Hasher,
}

impl<'a> Source<'a> {
    pub async fn open(path: &'a Path) -> Result<Self> {
        let file = File::open(path).await.map_err(|error| unreadable(path, &error))?;
        Ok(Self::new(path, file))
    }

    pub fn new(path: &'a Path, file: File) -> Self {
        Self { path, file, hasher: Hasher::new() }
    }

    pub async fn can_rewind(&self) -> bool {
        self.file.metadata().await.is_ok_and(|metadata| metadata.is_file())
    }

    pub async fn rewind(&mut self) -> Result<()> {
        self.file.rewind().await.map(drop).map_err(|error| unreadable(self.path, &error))
    }

    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        let chunk = next_chunk(&mut self.file).await;
        let chunk = chunk.map_err(|error| unreadable(self.path, &error))?;
        Ok(chunk.inspect(|chunk| self.hasher.add(chunk)))
    }

    /// Names what has been read since the last call.
    pub fn take_blob(&mut self) -> Blob {
        std::mem::take(&mut self.hasher).finish()
    }

    pub async fn hash_to_end(&mut self) -> Result<Blob> {
        while self.next().await?.is_some() {}
        Ok(self.take_blob())
    }
}

pub(crate) fn unreadable(path: &Path, error: &io::Error) -> Error {
    Error::io(format_args!("read {}", path.display()), error)
}

pub(crate) fn changed(path: &Path) -> Error {
    Error::new(
        Code::Io,
        format!("{} changed while it was being stored", path.display()),
        "try again when nothing is writing to it",
    )
}
