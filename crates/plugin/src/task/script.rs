//! Finds a task's script, and the program that runs it.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Task, TaskProvider};

/// As much of a `#!` line as Linux reads.
const MAX_FIRST_LINE_BYTES: u64 = 256;

/// The words that come before the script's arguments.
pub fn words(task: &Task, path: &str, folder: Option<&Path>) -> Result<Vec<OsString>> {
    let script = find(task, path, folder)?;
    Ok([interpreter(&script).map_err(|error| unreadable(task, path, &error))?, vec![script.into()]]
        .concat())
}

pub fn refusal(task: &Task, path: &str, fault: &str) -> Error {
    let key = if matches!(task.provider, TaskProvider::Upload(_)) { "file" } else { "script" };
    let cause = format!("the {key} `{path}` of the module `{}` {fault}", task.files_module);
    Error::new(Code::TaskFailed, cause, format!("`{key}` is the path of a file inside the module"))
}

pub fn unreadable(task: &Task, path: &str, error: &io::Error) -> Error {
    refusal(task, path, &format!("cannot be read: {error}"))
}

/// The real path of a file in the module.
pub fn find(task: &Task, path: &str, folder: Option<&Path>) -> Result<PathBuf> {
    let real = |whole: &Path| whole.canonicalize().map_err(|error| unreadable(task, path, &error));
    let folder = real(folder.ok_or_else(|| refusal(task, path, "is not on this machine"))?)?;
    match real(&folder.join(path))? {
        file if !file.starts_with(&folder) => Err(refusal(task, path, "leads outside it")),
        file if !file.is_file() => Err(refusal(task, path, "is not a file")),
        file => Ok(file),
    }
}

/// Nothing for a compiled program. The `#!` line is read here, so that a script runs the same
/// without its executable bit, with Windows line ends, or from a `noexec` mount.
pub fn interpreter(script: &Path) -> io::Result<Vec<OsString>> {
    let (file, mut start) = (File::open(script)?, Vec::new());
    let is_executable = file.metadata()?.permissions().mode() & 0o111 != 0;
    file.take(MAX_FIRST_LINE_BYTES).read_to_end(&mut start)?;
    let start = String::from_utf8_lossy(&start);
    let line = start.lines().next().and_then(|line| line.strip_prefix("#!")).map(str::trim);
    Ok(match line.filter(|line| !line.is_empty()) {
        // As on Linux, all that follows the interpreter is one argument.
        Some(line) => line.splitn(2, [' ', '\t']).map(|word| word.trim().into()).collect(),
        None if is_executable && start.contains('\0') => Vec::new(),
        None => vec!["/bin/sh".into()],
    })
}
