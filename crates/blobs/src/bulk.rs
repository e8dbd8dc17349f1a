//! Many files, or large ones, in and out. These functions block, and need a runtime's blocking thread.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use futures::{StreamExt, TryStreamExt, stream};
use gristmill_proto::{Error, Result};
use tokio::runtime::Handle;

use crate::digest::{CHUNK, Hasher, changed, checked_hash, unreadable};
use crate::folder::Folder;
use crate::staged::{make_folder, sync_folder, unfinished_file};
use crate::{Area, Backend, Blob, Blobs};

const REQUESTS_AT_ONCE: usize = 8;
/// With this many files, one sync of the file system is quicker than one of each.
const SYNC_TOGETHER: usize = 32;
/// A blob of up to this size is checked by its hash, if it is on a disk.
const CHEAP_TO_HASH: u64 = 1 << 20;

/// Hears how many more bytes are done. Its error stops the work.
pub type Meter<'m> = &'m (dyn Fn(u64) -> Result<()> + Sync);

/// A file whose content is known.
#[derive(Debug, Clone)]
pub struct Offer {
    pub path: PathBuf,
    pub blob: Blob,
    /// Nothing will write to it again, so it may be linked rather than copied.
    pub is_spent: bool,
}

pub fn hash_path(path: &Path, meter: Meter) -> Result<Blob> {
    let failed = |error| unreadable(path, &error);
    pour(File::open(path).map_err(failed)?, failed, |_| Ok(()), meter)
}

fn pour(
    mut from: File,
    failed: impl Fn(io::Error) -> Error,
    mut take: impl FnMut(&[u8]) -> Result<()>,
    meter: Meter,
) -> Result<Blob> {
    let (mut hasher, mut buffer) = (Hasher::new(), vec![0; 4096]);
    loop {
        let length = match from.read(&mut buffer) {
            Ok(0) => return Ok(hasher.finish()),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => read.map_err(&failed)?,
        };
        hasher.add(&buffer[..length]);
        take(&buffer[..length])?;
        meter(length as u64)?;
        if length == buffer.len() {
            buffer.resize(CHUNK, 0);
        }
    }
}

impl Blobs {
    pub fn put_all(&self, area: Area, offers: &[Offer], meter: Meter) -> Result<()> {
        offers.iter().try_for_each(|offer| checked_hash(&offer.blob.hash).map(drop))?;
        match &*self.0 {
            _ if offers.is_empty() => Ok(()),
            Backend::Folder(folder) => folder.put_all(area, offers, meter),
            Backend::Bucket(bucket) => {
                // Each large file has several parts in memory.
                let at_once = if offers.iter().all(|offer| offer.blob.bytes <= CHEAP_TO_HASH) {
                    REQUESTS_AT_ONCE
                } else {
                    1
                };
                let puts = stream::iter(offers)
                    .map(|offer| bucket.put_known(area, &offer.path, &offer.blob, meter));
                Handle::current().block_on(puts.buffer_unordered(at_once).try_collect())
            }
        }
    }

    /// Whether each is there and has its size, and where that is cheap to tell, its hash.
    pub fn are_whole(&self, area: Area, blobs: &[Blob]) -> Result<Vec<bool>> {
        blobs.iter().try_for_each(|blob| checked_hash(&blob.hash).map(drop))?;
        match &*self.0 {
            Backend::Folder(folder) => {
                blobs.iter().map(|blob| folder.is_whole(area, blob)).collect()
            }
            Backend::Bucket(bucket) => {
                let sizes = stream::iter(blobs).map(|blob| async {
                    Ok(bucket.size(area, &blob.hash).await? == Some(blob.bytes))
                });
                Handle::current().block_on(sizes.buffered(REQUESTS_AT_ONCE).try_collect())
            }
        }
    }

    /// Makes a read-only copy that need not outlast a power cut. After an error, it may be incomplete or wrong.
    pub fn copy_out(&self, area: Area, hash: &str, to: &Path, meter: Meter) -> Result<()> {
        let failed = |error| Error::io(format_args!("write {}", to.display()), &error);
        let mut copy =
            File::options().write(true).create_new(true).mode(0o444).open(to).map_err(failed)?;
        self.read_through(area, hash, |chunk| copy.write_all(chunk).map_err(failed), meter)
    }

    /// Gives `take` all of a blob, and then checks its hash.
    pub fn read_through(
        &self,
        area: Area,
        hash: &str,
        mut take: impl FnMut(&[u8]) -> Result<()>,
        meter: Meter,
    ) -> Result<()> {
        let Backend::Folder(folder) = &*self.0 else {
            return Handle::current().block_on(async {
                let mut reader = self.read(area, hash).await?;
                while let Some(chunk) = reader.next().await? {
                    take(&chunk).and_then(|()| meter(chunk.len() as u64))?;
                }
                reader.verify()
            });
        };
        let file = folder.found(File::open(folder.area(area).join(checked_hash(hash)?)))?;
        let read = pour(
            file.ok_or_else(|| self.missing(area, hash))?,
            |error| folder.unavailable(&error),
            take,
            meter,
        )?;
        if read.hash == hash { Ok(()) } else { Err(self.damaged(area, hash)) }
    }
}

impl Folder {
    fn is_whole(&self, area: Area, blob: &Blob) -> Result<bool> {
        let path = self.area(area).join(&blob.hash);
        if blob.bytes > CHEAP_TO_HASH {
            return Ok(self
                .found(fs::metadata(path))?
                .is_some_and(|file| file.len() == blob.bytes));
        }
        let Some(file) = self.found(File::open(path))? else { return Ok(false) };
        Ok(pour(file, |error| self.unavailable(&error), |_| Ok(()), &|_| Ok(()))? == *blob)
    }

    /// Each has reached the disk before it gets its name.
    fn put_all(&self, area: Area, offers: &[Offer], meter: Meter) -> Result<()> {
        let failed = |error| self.unavailable(&error);
        let folder = std::path::absolute(self.area(area)).map_err(failed)?;
        make_folder(&folder).map_err(failed)?;
        // Opened first, since a sync reports only the failures that came after that.
        let together = File::open(&folder)
            .ok()
            .filter(|_| cfg!(target_os = "linux") && offers.len() >= SYNC_TOGETHER);
        let mut staged = Vec::new();
        for offer @ Offer { path, blob, .. } in offers {
            if offer.is_spent && adopt(path, &folder.join(&blob.hash)).is_ok() {
                meter(blob.bytes)?;
                continue;
            }
            let ((mut file, passing), lost) =
                (unfinished_file(&folder).map_err(failed)?, |error| unreadable(path, &error));
            if pour(
                File::open(path).map_err(lost)?,
                lost,
                |chunk| file.write_all(chunk).map_err(failed),
                meter,
            )? != *blob
            {
                return Err(changed(path));
            }
            if together.is_none() {
                file.sync_all().map_err(failed)?;
            }
            staged.push((passing, &blob.hash));
        }
        #[cfg(target_os = "linux")]
        together.map_or(Ok(()), rustix::fs::syncfs).map_err(|error| failed(error.into()))?;
        for (passing, hash) in staged {
            passing.persist(folder.join(hash)).map_err(|refused| failed(refused.error))?;
        }
        sync_folder(&folder).map_err(failed)
    }
}

/// Fails across file systems, over a blob that is there, and for a file that has another name, through which it could change.
fn adopt(path: &Path, to: &Path) -> io::Result<()> {
    let file = File::open(path)?;
    if file.metadata()?.nlink() > 1 {
        return Err(io::ErrorKind::TooManyLinks.into());
    }
    file.set_permissions(fs::Permissions::from_mode(0o644))?;
    file.sync_all()?;
    fs::hard_link(path, to)
}
