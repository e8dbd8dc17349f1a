//! The folders in which scripts run. Each process has its own, and clears away those of processes that died.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use gristmill_access::random_id;
use gristmill_plugin::sandbox::{INPUTS, TMP, WORK};
use gristmill_proto::{Error, Result};

const PROGRAMS: &str = "bin";
const LOCK: &str = "lock";
const MAX_SPARE: usize = 32;

pub(super) struct Scratch {
    folder: PathBuf,
    /// Held for as long as this process lives.
    _lock: File,
    count: AtomicU64,
    /// Emptied folders, the latest last. To make and remove one takes as long as a short script does.
    spare: Mutex<Vec<(Shape, PathBuf)>>,
}

/// A folder serves again only within one run.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Shape {
    pub run: i64,
    /// Those that have files.
    pub inputs: Vec<String>,
}

/// It has an empty `work`, `tmp` and folder for each input. It goes when this is dropped, which blocks.
pub(crate) struct RunFolder {
    pub path: PathBuf,
    pub programs: PathBuf,
    /// Set once it is known that none of the script's processes can be left.
    pub may_serve_again: bool,
    shape: Shape,
    scratch: Arc<Scratch>,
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
            fs::write(&emit, crate::step::emit_program())
                .and_then(|()| fs::set_permissions(&emit, fs::Permissions::from_mode(0o755)))?;
            Ok(Arc::new(Self {
                folder,
                _lock: lock,
                count: AtomicU64::new(0),
                spare: Mutex::default(),
            }))
        };
        open()
            .map_err(|error| Error::io(format_args!("make a folder in {}", all.display()), &error))
    }

    pub fn take(self: &Arc<Self>, shape: Shape) -> Result<RunFolder> {
        let spare = self
            .spare
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .extract_if(.., |(other, _)| *other == shape)
            .next();
        let path = spare.as_ref().map_or_else(
            || self.folder.join(self.count.fetch_add(1, Ordering::Relaxed).to_string()),
            |(_, path)| path.clone(),
        );
        let folder = RunFolder {
            path,
            programs: self.folder.join(PROGRAMS),
            may_serve_again: false,
            shape,
            scratch: Arc::clone(self),
        };
        if spare.is_none() {
            let made = folder.skeleton().iter().try_for_each(|(path, _)| fs::create_dir(path));
            made.map_err(|error| {
                Error::io(format_args!("make a folder in {}", self.folder.display()), &error)
            })?;
        }
        Ok(folder)
    }

    pub fn close(&self) {
        remove(&self.folder);
    }
}

impl RunFolder {
    /// Each folder with those within it, the outermost first.
    fn skeleton(&self) -> Vec<(PathBuf, Vec<&str>)> {
        let (work, inputs): (_, Vec<&str>) =
            (self.path.join(WORK), self.shape.inputs.iter().map(String::as_str).collect());
        let within = (!inputs.is_empty()).then(|| (work.join(INPUTS), inputs.clone()));
        let own = [
            (self.path.clone(), vec![WORK, TMP]),
            (self.path.join(TMP), Vec::new()),
            (work.clone(), within.iter().map(|_| INPUTS).collect()),
        ];
        own.into_iter()
            .chain(within)
            .chain(inputs.iter().map(|name| (work.join(INPUTS).join(name), Vec::new())))
            .collect()
    }

    /// Fails if the script has changed the folders themselves.
    fn empty(&self) -> io::Result<()> {
        let mode = self.path.symlink_metadata()?.permissions();
        for (folder, inner) in self.skeleton() {
            let mut kept = 0;
            for entry in fs::read_dir(folder)? {
                let entry = entry?;
                match entry.file_type()?.is_dir() {
                    true if inner.iter().any(|name| entry.file_name() == *name) => {
                        kept += usize::from(entry.metadata()?.permissions() == mode)
                    }
                    true => fs::remove_dir_all(entry.path())?,
                    false => fs::remove_file(entry.path())?,
                }
            }
            if kept != inner.len() {
                return Err(io::ErrorKind::InvalidData.into());
            }
        }
        Ok(())
    }
}

impl Drop for RunFolder {
    fn drop(&mut self) {
        if !self.may_serve_again || self.empty().is_err() {
            return remove(&self.path);
        }
        let mut spare = self.scratch.spare.lock().unwrap_or_else(PoisonError::into_inner);
        spare.push((std::mem::take(&mut self.shape), self.path.clone()));
        if spare.len() > MAX_SPARE {
            remove(&spare.remove(0).1);
        }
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
