//! Deletes the content that nothing needs any more.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use gristmill_blobs::{Area, Blobs};
use gristmill_proto::Result;
use gristmill_store::{Database, File, FileState, micros_now};

/// For this long after a file is marked, whoever wants to store the same content waits. Deleting stops at half of it.
pub(super) const PURGE_LEASE: Duration = Duration::from_secs(60);
/// For an upload that has stalled, or that was never put to use.
const UPLOAD_LIFE: Duration = Duration::from_secs(7 * 86_400);
const FILES_AT_ONCE: usize = 100;

#[derive(Debug, Default)]
pub struct Collected {
    pub files: u64,
    /// Content that another file has too frees nothing.
    pub bytes: u64,
}

/// Forgets the files that were removed more than `age` ago. It never lists the storage, so a wrong or older database
/// deletes nothing that it does not know.
pub async fn collect(
    database: &Database,
    blobs: &Blobs,
    age: Duration,
    own_job: Option<i64>,
) -> Result<Collected> {
    let now = micros_now();
    let in_use_since = database.earliest_use_of_files(own_job).await?.unwrap_or(now);
    let before = [age, UPLOAD_LIFE].map(|age| in_use_since.min(now - age.as_micros() as i64));
    let (mut collected, mut after, mut in_rows) = (Collected::default(), String::new(), None);
    loop {
        let mut files = database.unwanted_files(before, &after, FILES_AT_ONCE).await?;
        let Some(last) = files.last() else { break };
        after = last.id.clone();
        let in_rows: &HashSet<String> = match &in_rows {
            Some(ids) => ids,
            None => in_rows.insert(database.files_in_rows().await?),
        };
        files.retain(|file| !in_rows.contains(&file.id));
        let spent = spent_uploads(database, &files).await?;
        let shown = files.len() as u64;
        files.extend(spent.into_iter().filter(|file| !in_rows.contains(&file.id)));
        for file in files.iter().filter(|file| file.state != FileState::Removed) {
            remove_parts(database, blobs, &file.id).await?;
        }
        let marked = Instant::now();
        database.mark_purging(&files).await?;
        let mut unwanted: HashMap<&str, u64> =
            files.iter().map(|file| (file.hash.as_str(), file.size)).collect();
        for other in
            database.files_with_hashes(unwanted.keys().copied().collect::<Vec<_>>()).await?
        {
            if other.state != FileState::Purging {
                unwanted.remove(other.hash.as_str());
            }
        }
        for (hash, bytes) in unwanted {
            if marked.elapsed() > PURGE_LEASE / 2 {
                return Ok(collected);
            }
            blobs.remove(Area::Files, hash).await?;
            collected.bytes += bytes;
        }
        collected.files += database.forget_files(&files).await?.min(shown);
    }
    // A part is stored before it is on record, so a crash can leave one.
    for hash in blobs.older_than(Area::Parts, UPLOAD_LIFE * 4).await? {
        blobs.remove(Area::Parts, &hash).await?;
    }
    Ok(collected)
}

/// The records by which removed files were sent, which would otherwise keep their content for `UPLOAD_LIFE`.
async fn spent_uploads(database: &Database, files: &[File]) -> Result<Vec<File>> {
    let removed = || files.iter().filter(|file| file.state == FileState::Removed);
    let hashes: Vec<&str> = removed().map(|file| file.hash.as_str()).collect();
    let mut others = database.files_with_hashes(hashes).await?;
    others.retain(|other| {
        let became = |file: &File| {
            file.hash == other.hash
                && other.was_sent_by(&file.creator)
                && other.modified < file.modified
        };
        other.state == FileState::Closed && removed().any(became)
    });
    Ok(others)
}

pub(super) async fn remove_parts(database: &Database, blobs: &Blobs, file: &str) -> Result<()> {
    let own = database.own_parts(file).await?;
    database.forget_parts(file).await?;
    for hash in own {
        blobs.remove(Area::Parts, &hash).await?;
    }
    Ok(())
}
