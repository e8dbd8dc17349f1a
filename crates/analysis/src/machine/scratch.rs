//! The folders in which scripts run. Each process has its own, and clears away those of processes that died.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use gristmill_access::random_id;
use gristmill_plugin::sandbox::{TMP, WORK};
use gristmill_proto::{Error, Result};

/// So that programs such as `xargs` can call the script's function.
const EMIT: &str = "#!/usr/bin/env bash\ndeclare -F emit >/dev/null && emit \"$@\"\n";
const PROGRAMS: &str = "bin";
const LOCK: &str = "lock";

pub(super) struct Scratch {
    folder: PathBuf,
    /// Held for as long as this process lives.
    _lock: File,
    count: AtomicU64,
}

/// It has an empty `work` and `tmp`, and goes when this is dropped, which blocks.
pub(crate) struct RunFolder {
    pub path: PathBuf,
    pub programs: PathBuf,
}

impl Scratch {
    pub fn open(all: &Path) -> Result<Arc<Self>> {
        let name = random_id(8)?;
        let open = || {
            fs::DirBuilder::new().recursive(true).mode(0o700).create(all)?;
            // Without it, a folder that is not locked yet would pass for a dead process's.
            let turn = File::create(all.join(LOCK))?;
            turn.lock()?;
            let folder = all.canonicalize()?.join(name);
            let is_left = |other: &PathBuf| {
                File::options()
                    .write(true)
                    .open(other.join(LOCK))
                    .is_ok_and(|lock| lock.try_lock().is_ok())
            };
            let left: Vec<PathBuf> =
                fs::read_dir(all)?.flatten().map(|entry| entry.path()).filter(is_left).collect();
            fs::create_dir_all(folder.join(PROGRAMS))?;
            let lock = File::create(folder.join(LOCK))?;
            lock.lock()?;
            drop(turn);
            left.iter().for_each(|other| remove(other));
            let emit = folder.join(PROGRAMS).join("emit");
            fs::write(&emit, EMIT)
                .and_then(|()| fs::set_permissions(&emit, fs::Permissions::from_mode(0o755)))?;
            Ok(Arc::new(Self { folder, _lock: lock, count: AtomicU64::new(0) }))
        };
        open()
            .map_err(|error| Error::io(format_args!("make a folder in {}", all.display()), &error))
    }

    pub fn take(&self) -> Result<RunFolder> {
        let path = self.folder.join(self.count.fetch_add(1, Ordering::Relaxed).to_string());
        let folder = RunFolder { path, programs: self.folder.join(PROGRAMS) };
        let made =
            ["", WORK, TMP].iter().try_for_each(|name| fs::create_dir(folder.path.join(name)));
        made.map_err(|error| {
            Error::io(format_args!("make a folder in {}", self.folder.display()), &error)
        })
        .map(|()| folder)
    }

    pub fn close(&self) {
        remove(&self.folder);
    }
}

impl Drop for RunFolder {
    fn drop(&mut self) {
        remove(&self.path);
    }
}

/// A script may leave folders that even their owner cannot write to. What stays costs only space, until the next process looks.
fn remove(folder: &Path) {
    fn open_up(folder: &Path) -> io::Result<()> {
        fs::set_permissions(folder, fs::Permissions::from_mode(0o700))?;
        let inner = fs::read_dir(folder)?
            .flatten()
            .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        inner.map(|entry| entry.path()).try_for_each(|inner| open_up(&inner))
    }
    if fs::remove_dir_all(folder).is_err() {
        let _ = open_up(folder).and_then(|()| fs::remove_dir_all(folder));
    }
}
