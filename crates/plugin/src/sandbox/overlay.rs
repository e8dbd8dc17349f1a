//! Lays one tree of folders over another. An asset's links may point anywhere, so none is followed.

use std::path::Path;
use std::{fs, io};

pub(super) fn is_folder(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|file| file.is_dir())
}

/// Moves what is in `from`, if that is a folder, to `steps` within `base`. What has the same name there is replaced.
pub fn merge_folder(from: &Path, base: &Path, steps: &Path) -> io::Result<()> {
    if !is_folder(from) {
        return Ok(());
    }
    let mut to = base.to_owned();
    for step in steps.iter().filter(|step| *step != "/" && *step != "..") {
        to.push(step);
        if !is_folder(&to) {
            fs::create_dir(&to)?;
        }
    }
    for entry in fs::read_dir(from)? {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name()))?;
        if is_folder(&path) && is_folder(&to.join(&name)) {
            merge_folder(&path, &to, Path::new(&name))?;
        } else {
            fs::rename(path, to.join(name))?;
        }
    }
    fs::remove_dir(from)
}

/// Gives `over` a link for each thing in `beneath` that it lacks. The links lead to `aside`, where `beneath` will be mounted.
pub(super) fn link_the_rest(over: &Path, beneath: &Path, aside: &Path) -> io::Result<()> {
    for name in fs::read_dir(beneath)?.map(|entry| entry.map(|entry| entry.file_name())) {
        let name = name?;
        let (own, theirs) = (over.join(&name), beneath.join(&name));
        if own.symlink_metadata().is_err() {
            // A link is copied, since a relative one would lead elsewhere from `aside`.
            std::os::unix::fs::symlink(
                theirs.read_link().unwrap_or_else(|_| aside.join(&name)),
                own,
            )?;
        } else if is_folder(&own) && theirs.is_dir() {
            link_the_rest(&own, &theirs, &aside.join(&name))?;
        }
    }
    Ok(())
}
