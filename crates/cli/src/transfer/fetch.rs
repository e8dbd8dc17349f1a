//! Fetches the files that a command has listed, and checks each against its hash.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use gristmill_blobs::{Blob, Hasher, hash_path, is_hash};
use gristmill_client::Client;
use gristmill_commands::{Arrival, Call, Engine};
use gristmill_proto::{Code, Error, Result};
use serde_json::Value as Json;

use super::{Bar, resuming};
use crate::remote::failure;
use crate::render::Renderer;

pub enum Source<'s> {
    Here(&'s Arc<Engine>),
    Server(&'s Client),
}

struct Wanted {
    id: String,
    blob: Blob,
    saved_as: PathBuf,
}

/// Where a file's content goes, and what has gone there.
struct Landing<W> {
    to: W,
    hasher: Hasher,
    reached: AtomicU64,
}

/// A server does not choose where on this machine a file lands.
fn wanted(item: &Json) -> Option<Wanted> {
    let saved_as = PathBuf::from(item["saved_as"].as_str()?);
    let blob = Blob {
        hash: item["sha256"].as_str().filter(|hash| is_hash(hash))?.to_owned(),
        bytes: item["size"].as_u64()?,
    };
    let is_within = saved_as.components().all(|step| matches!(step, Component::Normal(_)));
    Some(Wanted { id: item["id"].as_str().filter(|_| is_within)?.to_owned(), blob, saved_as })
}

/// `renderer` has held the command's result back.
pub async fn fetch(source: Source<'_>, arrival: &Arrival, mut renderer: Renderer) -> Result<u8> {
    let Some(result) = renderer.take_held() else { return renderer.finish() };
    if let Ok(items) = serde_json::from_str::<Vec<Json>>(&result.json) {
        let all: Vec<Wanted> = items
            .iter()
            .map(wanted)
            .collect::<Option<_>>()
            .ok_or_else(|| Error::internal("the list of files cannot be read"))?;
        let total = all.iter().map(|each| each.blob.bytes).sum();
        let Arrival::Folder { path, overwrites } = arrival else {
            return source.print(&all).await.map(|()| 0);
        };
        let bar = Bar::new("fetching", total, renderer.shows_progress());
        for each in still_to_save(&all, path, *overwrites)? {
            source.save(each, &path.join(&each.saved_as), &bar).await?;
        }
    }
    renderer.show_held(result);
    renderer.finish()
}

/// Refuses before anything is written.
fn still_to_save<'w>(
    all: &'w [Wanted],
    folder: &Path,
    overwrites: bool,
) -> Result<Vec<&'w Wanted>> {
    let (mut left, mut hashes) = (Vec::new(), HashMap::new());
    for each in all {
        let path = folder.join(&each.saved_as);
        let clash = |why: &str, hint| {
            Err(Error::new(Code::RowConflict, format!("{} {why}", path.display()), hint))
        };
        match (hashes.insert(&each.saved_as, &each.blob.hash), path.metadata()) {
            (Some(other), _) if *other != each.blob.hash => {
                return clash(
                    "would be two different files",
                    "download their folders, or each by itself",
                );
            }
            (Some(_), _) => {}
            (None, Ok(there))
                if there.is_file()
                    && there.len() == each.blob.bytes
                    && hash_path(&path, &|_| Ok(()))? == each.blob => {}
            (None, Ok(_)) if !overwrites => {
                return clash(
                    "is there already, with other content",
                    "add `--overwrite`, or choose another folder with `--to`",
                );
            }
            (None, _) => left.push(each),
        }
    }
    Ok(left)
}

impl Source<'_> {
    /// Adds the rest of a file to `landing`, and says whether the whole matches its hash.
    async fn pour(
        &self,
        wanted: &Wanted,
        landing: Landing<impl Write>,
        failed: impl Fn(io::Error) -> Error,
        bar: &Bar,
    ) -> Result<bool> {
        let Landing { mut to, mut hasher, reached } = landing;
        let attempt = async || {
            let offset = reached.load(Ordering::Relaxed);
            let mut take = |chunk: Vec<u8>| {
                to.write_all(&chunk).map_err(&failed)?;
                hasher.add(&chunk);
                let before = reached.fetch_add(chunk.len() as u64, Ordering::Relaxed);
                bar.moved(before, before + chunk.len() as u64);
                Ok::<_, Error>(())
            };
            match self {
                Self::Server(client) => {
                    let mut content = client.download(&wanted.id, offset).await.map_err(failure)?;
                    while let Some(chunk) = content.next().await.map_err(failure)? {
                        take(chunk)?;
                    }
                }
                Self::Here(engine) => {
                    let caller = Call::local(Vec::new(), Default::default()).caller;
                    let workspace = engine.workspace_of(Arc::clone(&caller)).await?;
                    let mut content = workspace
                        .content(engine.file_by_id(&caller, &workspace, &wanted.id).await?, offset);
                    while let Some(chunk) = content.recv().await {
                        take(chunk?)?;
                    }
                }
            }
            Ok(())
        };
        resuming(&reached, attempt).await?;
        to.flush().map_err(failed).map(|()| hasher.finish() == wanted.blob)
    }

    async fn print(&self, all: &[Wanted]) -> Result<()> {
        let failed = |error: io::Error| match error.kind() {
            io::ErrorKind::BrokenPipe => Error::new(Code::Cancelled, "", ""),
            _ => Error::io("write the file", &error),
        };
        for each in all {
            let landing =
                Landing { to: io::stdout(), hasher: Hasher::new(), reached: AtomicU64::new(0) };
            match self.pour(each, landing, failed, &Bar::new("", 0, false)).await {
                // The reader has all that it wants, as `head` does.
                Err(error) if error.code == Code::Cancelled && error.cause.is_empty() => break,
                Ok(false) => return Err(damaged(each)),
                poured => drop(poured?),
            }
        }
        Ok(())
    }

    /// It gets its name only once it is whole. Until then it has one by which the next try finds it.
    async fn save(&self, wanted: &Wanted, path: &Path, bar: &Bar) -> Result<()> {
        let failed = |error| Error::io(format_args!("write {}", path.display()), &error);
        let partial = path.with_file_name(format!(".gristmill-{}.part", &wanted.blob.hash[..16]));
        path.parent().map_or(Ok(()), std::fs::create_dir_all).map_err(failed)?;
        loop {
            let mut file = File::options()
                .read(true)
                .append(true)
                .create(true)
                .open(&partial)
                .map_err(failed)?;
            if file
                .try_lock()
                .is_err_and(|error| matches!(error, std::fs::TryLockError::WouldBlock))
            {
                return Err(Error::new(
                    Code::LockHeld,
                    format!("another command is fetching {}", path.display()),
                    "wait for it",
                ));
            }
            let (mut hasher, mut buffer, mut kept) = (Hasher::new(), vec![0; 1 << 18], 0);
            while let length @ 1.. = file.read(&mut buffer).map_err(failed)? {
                hasher.add(&buffer[..length]);
                kept += length as u64;
            }
            bar.moved(0, kept);
            match self
                .pour(
                    wanted,
                    Landing { to: &file, hasher, reached: AtomicU64::new(kept) },
                    failed,
                    bar,
                )
                .await
            {
                Ok(true) => {
                    return file
                        .sync_all()
                        .and_then(|()| std::fs::rename(&partial, path))
                        .map_err(failed);
                }
                Err(error) if !matches!(error.code, Code::BlobDamaged | Code::BlobMissing) => {
                    return Err(error);
                }
                outcome => {
                    bar.moved(file.metadata().map_or(0, |file| file.len()), 0);
                    std::fs::remove_file(&partial).map_err(failed)?;
                    // What was kept may be what is wrong.
                    if kept == 0 {
                        return outcome.and(Err(damaged(wanted)));
                    }
                }
            }
        }
    }
}

fn damaged(wanted: &Wanted) -> Error {
    Error::new(
        Code::BlobDamaged,
        format!("what arrived of {} does not match its hash", wanted.id),
        "`gristmill file verify` checks what is stored",
    )
}
