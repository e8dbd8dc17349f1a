//! Finds a task's script, and the program that runs it.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Task;

/// As much of a `#!` line as Linux reads.
const MAX_FIRST_LINE_BYTES: u64 = 256;

/// The words that come before the script's arguments.
pub fn words(task: &Task, path: &str, folder: Option<&Path>) -> Result<Vec<OsString>> {
    let module = &task.files_module;
    let refusal = |fault: &str| {
        let cause = format!("the script `{path}` of the module `{module}` {fault}");
        Error::new(Code::TaskFailed, cause, "`script` is the path of a file inside the module")
    };
    let unreadable = |error: io::Error| refusal(&format!("cannot be read: {error}"));
    let folder = folder.ok_or_else(|| refusal("is not on this machine"))?;
    let folder = folder.canonicalize().map_err(unreadable)?;
    let script = folder.join(path).canonicalize().map_err(unreadable)?;
    if !script.starts_with(&folder) {
        return Err(refusal("leads outside it"));
    }
    if !script.is_file() {
        return Err(refusal("is not a file"));
    }
    let mut words = interpreter(&script).map_err(unreadable)?;
    words.push(script.into());
    Ok(words)
}

/// Nothing for a compiled program. The `#!` line is read here, so that a script runs the same
/// without its executable bit, with Windows line ends, or from a `noexec` mount.
fn interpreter(script: &Path) -> io::Result<Vec<OsString>> {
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
