//! Content that crosses a network: it arrives in parts, so that any gateway can take up an upload, and leaves checked.

use std::collections::HashSet;

use futures::{Stream, StreamExt};
use gristmill_blobs::{Area, Blob, hash_bytes, is_hash};
use gristmill_proto::{Code, Error, Result};
use gristmill_store::{File, FilePart, FileState, NO_PROJECT};
use tokio::sync::mpsc;

use super::find::not_found;
use crate::{Watch, Workspace, blocking};

const PART_BYTES: u64 = 8 << 20;

fn blob_of(file: &File) -> Blob {
    Blob { hash: file.hash.clone(), bytes: file.size }
}

fn mismatch(file: &File, why: &str) -> Error {
    Error::new(
        Code::UploadMismatch,
        format!("the upload of `{}` {why}", file.name),
        "send it again, while nothing is writing to it",
    )
}

impl Workspace {
    /// Returns the file, and how many of its bytes have arrived. To know a hash is not to have the content.
    pub async fn begin_upload(&self, name: &str, blob: Blob) -> Result<(File, u64)> {
        if !is_hash(&blob.hash) {
            return Err(Error::new(
                Code::Usage,
                "an upload needs its SHA-256",
                "give it as 64 lower-case hex digits",
            ));
        }
        let (fresh, user) = (
            self.new_file(NO_PROJECT, "/".to_owned(), name.to_owned(), blob.clone())?,
            &self.caller.name,
        );
        let is_same = |file: &File| {
            file.was_sent_by(user)
                && file.name == name
                && file.size == blob.bytes
                && file.state == FileState::Open
        };
        let mut file = match self
            .database
            .files_with_hashes([blob.hash.as_str()])
            .await?
            .into_iter()
            .find(is_same)
        {
            Some(earlier) => earlier,
            None => self
                .database
                .write_files(std::slice::from_ref(&fresh), &[])
                .await
                .map(|()| fresh)?,
        };
        let (known, projects) = (
            self.outwait_collection(&HashSet::from([blob.hash.clone()])).await?,
            self.projects().await?,
        );
        let is_readable = |other: &File| {
            other.state == FileState::Closed
                && !other.is_damaged
                && (projects.level(other.project).is_some()
                    || other.was_sent_by(user) && !self.caller.is_narrowed)
        };
        let blobs = self.blobs.clone();
        if known.iter().any(is_readable)
            && blocking(move || blobs.are_whole(Area::Files, &[blob])).await? == [true]
        {
            self.database.close_files([file.id.as_str()]).await?;
            file.state = FileState::Closed;
            return Ok((file.clone(), file.size));
        }
        let arrived = self.database.parts(&file.id).await?.iter().map(|part| part.size).sum();
        Ok((file, arrived))
    }

    /// Returns how many bytes have arrived, and whether the file is closed.
    pub async fn continue_upload(
        &self,
        id: &str,
        offset: u64,
        pieces: impl Stream<Item = Result<Vec<u8>>>,
    ) -> Result<(u64, bool)> {
        let files = self.database.files_with_ids([id]).await?;
        let file = files
            .iter()
            .find(|file| file.was_sent_by(&self.caller.name))
            .ok_or_else(|| not_found(id))?;
        if file.state == FileState::Closed {
            return Ok((file.size, true));
        }
        let mut place: u64 = self.database.parts(id).await?.iter().map(|part| part.size).sum();
        if offset != place {
            return Err(mismatch(file, &format!("stands at byte {place}, and not at {offset}")));
        }
        let (mut pieces, mut buffer) = (std::pin::pin!(pieces), Vec::new());
        while let Some(piece) = pieces.next().await {
            buffer.extend(piece?);
            if place + buffer.len() as u64 > file.size {
                return Err(mismatch(file, "is longer than was announced"));
            }
            while file.size > PART_BYTES
                && place < file.size
                && buffer.len() as u64 >= PART_BYTES.min(file.size - place)
            {
                let rest = buffer.split_off(PART_BYTES.min(file.size - place) as usize);
                let Blob { hash, bytes: size } =
                    self.blobs.put_bytes(Area::Parts, std::mem::replace(&mut buffer, rest)).await?;
                self.database.add_part(id, &FilePart { place, hash, size }).await?;
                place += size;
            }
        }
        if place + (buffer.len() as u64) < file.size {
            return Ok((place, false));
        }
        self.close_upload(file, buffer).await.map(|()| (file.size, true))
    }

    /// `content` is all of a file that has no parts.
    async fn close_upload(&self, file: &File, content: Vec<u8>) -> Result<()> {
        let parts: Vec<String> =
            self.database.parts(&file.id).await?.into_iter().map(|part| part.hash).collect();
        let matches = match parts.is_empty() {
            true if hash_bytes(&content) != file.hash => false,
            true => self.blobs.put_bytes(Area::Files, content).await.map(|_| true)?,
            false => match self.blobs.join(Area::Files, &parts, &blob_of(file)).await {
                Err(error) if error.code == Code::BlobMissing => false,
                joined => joined?,
            },
        };
        if matches {
            self.database.set_damaged(&file.hash, false).await?;
            self.database.close_files([file.id.as_str()]).await?;
        }
        if !parts.is_empty() {
            super::collect::remove_parts(&self.database, &self.blobs, &file.id).await?;
        }
        if matches { Ok(()) } else { Err(mismatch(file, "does not match its hash")) }
    }

    /// Whether or not the caller may see it. It is for a file that a row names.
    pub async fn file_of_row(&self, id: &str) -> Result<File> {
        let is_stored = |file: &File| matches!(file.state, FileState::Closed | FileState::Removed);
        let file = self
            .database
            .files_with_ids([id])
            .await?
            .into_iter()
            .find(is_stored)
            .ok_or_else(|| not_found(id))?;
        Ok(File { project: NO_PROJECT, folder: "/".to_owned(), labels: Default::default(), ..file })
    }

    /// From the start, the last item is an error if the content does not match its hash.
    pub fn content(&self, file: File, offset: u64) -> mpsc::Receiver<Result<Vec<u8>>> {
        let ((sender, receiver), workspace) = (mpsc::channel(2), self.clone());
        tokio::spawn(async move {
            let send = async {
                if offset >= file.size && offset > 0 {
                    return Ok(());
                }
                let mut reader = workspace.blobs.read_from(Area::Files, &file.hash, offset).await?;
                while let Some(chunk) = reader.next().await? {
                    if sender.send(Ok(chunk)).await.is_err() {
                        return Ok(());
                    }
                }
                if offset == 0 { reader.verify() } else { Ok(()) }
            };
            if let Err(error) = send.await {
                let _ = sender
                    .send(Err(workspace.note_damage(&file.name, &file.hash, error).await))
                    .await;
            }
        });
        receiver
    }

    /// Reads all of it.
    pub async fn verify(&self, file: &File, watch: &Watch) -> Result<()> {
        let (blobs, hash, meter) = (
            self.blobs.clone(),
            file.hash.clone(),
            watch.meter(&format!("checking {}", file.name), file.size),
        );
        match blocking(move || blobs.read_through(Area::Files, &hash, |_| Ok(()), &meter)).await {
            Ok(()) if file.is_damaged => self.database.set_damaged(&file.hash, false).await,
            Ok(()) => Ok(()),
            Err(error) => Err(self.note_damage(&file.name, &file.hash, error).await),
        }
    }

    /// Content that is known to be damaged is not reused, and is stored anew when it is next given.
    pub(crate) async fn note_damage(&self, name: &str, hash: &str, error: Error) -> Error {
        if !matches!(error.code, Code::BlobDamaged | Code::BlobMissing) {
            return error;
        }
        if error.code == Code::BlobDamaged {
            // The damage is the error to report.
            let _ = self.database.set_damaged(hash, true).await;
        }
        Error { cause: format!("`{name}` cannot be read: {}", error.cause), ..error }
    }
}
