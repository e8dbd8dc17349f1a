//! Runs a bash script in a folder of its own, cut off from the rest of the machine. All of it blocks.
//!
//! The folder holds `work` and `tmp`, which the script sees at `/work` and `/tmp`, and perhaps `root`, which it sees at `/`.

mod bubblewrap;
mod container;
mod overlay;
mod supervise;
mod usage;

use std::ffi::OsString;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

pub use bubblewrap::Bubblewrap;
pub use container::{Image, Runtime};
use gristmill_proto::{Error, Result};
pub use overlay::merge_folder;
use tokio::sync::watch;
pub use usage::{Usage, machine_memory};

pub const WORK: &str = "work";
pub const TMP: &str = "tmp";
pub const ROOT: &str = "root";
/// Within `work`. The script cannot change it.
pub const INPUTS: &str = "in";
/// Within `tmp`.
pub const SCRIPT: &str = ".gristmill-script";
/// Where a confined script sees [`Launch::programs`].
const PROGRAMS: &str = "/gristmill/bin";

#[derive(Clone)]
pub enum Isolation {
    None,
    Bubblewrap(Arc<Bubblewrap>),
    Container(Arc<Image>),
}

pub struct Launch<'a> {
    pub isolation: &'a Isolation,
    /// An absolute path with no link in it.
    pub folder: &'a Path,
    /// A folder of programs for the script's `PATH`.
    pub programs: &'a Path,
    pub has_inputs: bool,
    pub has_root: bool,
    pub network: bool,
    pub memory_bytes: Option<u64>,
    pub time: Option<Duration>,
    /// Masked in what it prints.
    pub secrets: &'a [String],
    pub stop: &'a watch::Receiver<bool>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    Exited(ExitStatus),
    Stopped,
    OutOfTime,
    OutOfMemory,
}

/// None of its processes is left.
pub struct Finish {
    pub end: End,
    pub usage: Usage,
    /// The last that was not blank.
    pub last_line: Option<String>,
}

impl Launch<'_> {
    /// Where the script sees `work` or `tmp`.
    pub fn seen(&self, name: &str) -> PathBuf {
        if matches!(self.isolation, Isolation::None) {
            self.folder.join(name)
        } else {
            Path::new("/").join(name)
        }
    }

    /// What goes before the script's `PATH`.
    pub fn first_on_path(&self) -> Vec<PathBuf> {
        let Isolation::None = self.isolation else { return vec![PROGRAMS.into()] };
        let of_root =
            ["usr/local/bin", "usr/bin", "bin"].map(|folder| self.folder.join(ROOT).join(folder));
        [self.programs.to_owned()]
            .into_iter()
            .chain(of_root.into_iter().filter(|_| self.has_root))
            .collect()
    }

    /// `say` gets what the script prints, some lines at a time.
    pub fn run(&self, say: &mut dyn FnMut(Vec<String>)) -> Result<Finish> {
        let failed = |error| Error::io("prepare the sandbox", &error);
        let command = match self.isolation {
            Isolation::None => {
                static BASH: LazyLock<PathBuf> = LazyLock::new(|| {
                    find_program("bash", &host_path()).unwrap_or_else(|| "bash".into())
                });
                let mut bash = bare_command(&BASH);
                bash.arg(self.seen(TMP).join(SCRIPT))
                    .current_dir(self.seen(WORK))
                    .env("PATH", host_path());
                bash
            }
            Isolation::Bubblewrap(bubblewrap) => bubblewrap.command(self).map_err(failed)?,
            Isolation::Container(image) => image.command(self).map_err(failed)?,
        };
        let finish = supervise::run(command, self, say)?;
        Ok(if let Isolation::Container(image) = self.isolation {
            image.conclude(self, finish)
        } else {
            finish
        })
    }

    /// Each folder that a confined script sees, where it sees it, and whether it may write there.
    fn own_mounts(&self) -> Vec<(PathBuf, PathBuf, bool)> {
        let [work, tmp] = [WORK, TMP].map(|name| (self.folder.join(name), self.seen(name), true));
        let inputs = self.has_inputs.then(|| (work.0.join(INPUTS), work.1.join(INPUTS), false));
        [work, tmp, (self.programs.to_owned(), PROGRAMS.into(), false)]
            .into_iter()
            .chain(inputs)
            .collect()
    }
}

impl Isolation {
    /// Where a script finds its programs, unless it runs in an image.
    pub fn search_path(&self) -> OsString {
        if let Self::Bubblewrap(bubblewrap) = self {
            bubblewrap.search_path.clone()
        } else {
            host_path()
        }
    }
}

fn host_path() -> OsString {
    std::env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin:/usr/bin:/bin".into())
}

pub fn find_program(name: &str, search_path: &OsString) -> Option<PathBuf> {
    let is_program = |path: &PathBuf| {
        path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    std::env::split_paths(search_path)
        .filter(|folder| folder.is_absolute())
        .map(|folder| folder.join(name))
        .find(is_program)
}

fn bare_command(program: &Path) -> Command {
    let mut command = Command::new(program);
    command.env_clear().stdin(Stdio::null());
    command
}

/// What it prints, or the last line of its complaint.
fn answer(command: &mut Command) -> Result<String, String> {
    let output = command
        .output()
        .map_err(|error| format!("cannot start `{}`: {error}", command.get_program().display()))?;
    let [said, complaint] = [&output.stdout, &output.stderr]
        .map(|bytes| String::from_utf8_lossy(bytes).trim().to_owned());
    if output.status.success() {
        Ok(said)
    } else {
        Err(complaint.lines().last().unwrap_or("it failed").to_owned())
    }
}
