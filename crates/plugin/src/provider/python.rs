//! The shim through which Zimagi's providers run, and each module's Python environment.

use std::ffi::OsString;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Module;
use tokio::sync::{mpsc, watch};
use xxhash_rust::xxh3::xxh3_64;

use super::{Host, absolute};
use crate::Surroundings;
use crate::output::Secrets;
use crate::process::{self, Input, Launch};

macro_rules! shim_files {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../python/", $name)))),*] };
}

const SHIM: &[(&str, &str)] = shim_files!(
    "main.py",
    "shim/__init__.py",
    "shim/bases.py",
    "shim/calls.py",
    "shim/channel.py",
    "shim/command.py",
    "shim/commands.py",
    "shim/contexts.py",
    "shim/models.py",
    "shim/namespace.py",
    "shim/rows.py",
    "utility/__init__.py",
    "utility/data.py",
    "utility/filesystem.py",
    "utility/request.py",
    "utility/time.py"
);
/// Zimagi's providers import them without asking.
const ALWAYS_INSTALLED: [&str; 2] = ["requests", "pandas"];
const FINISHED_MARK: &str = "finished";
const TRY_LOCK_EVERY: Duration = Duration::from_millis(200);

/// Unpacks it if need be, and returns its script.
pub(super) fn shim(host: &Host) -> Result<PathBuf> {
    let (root, all) = (root(host)?, SHIM.iter().map(|(_, text)| *text).collect::<String>());
    let folder = root.join(format!("shim-{:016x}", xxh3_64(all.as_bytes())));
    let unpack = || {
        let staged = tempfile::tempdir_in(&root)?;
        for (name, text) in SHIM {
            let path = staged.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap_or(staged.path()))?;
            std::fs::write(path, text)?;
        }
        // Another job may have been quicker.
        std::fs::rename(staged.path(), &folder)
            .or_else(|error| if folder.is_dir() { Ok(()) } else { Err(error) })
    };
    if !folder.is_dir() {
        unpack().map_err(|error| unwritable(&folder, &error))?;
    }
    Ok(folder.join(SHIM[0].0))
}

/// An environment is named by its module and its requirements, so a change to them makes a new one.
pub(super) async fn interpreter(host: &Host, module: &Module) -> Result<OsString> {
    if !host.installs_requirements {
        return Ok(host.python.clone().into());
    }
    let (mut files, mut absent, mut content) =
        (Vec::new(), Vec::new(), host.python.clone().into_bytes());
    let is_in_reach =
        |other: &&Module| other.source == module.source || module.needs.contains(&other.source);
    for other in host.model.modules.iter().filter(is_in_reach) {
        for path in
            other.requirements.iter().map(|path| absolute(host.folders[other.source].join(path)))
        {
            match std::fs::read(&path) {
                Ok(bytes) => {
                    content.extend(bytes);
                    files.push(path);
                }
                Err(error) => absent
                    .push(format!("cannot read the requirements in {}: {error}", path.display())),
            }
        }
    }
    let name = format!("{}-{:016x}", module.name, xxh3_64(&content));
    let (folder, lock) = (root(host)?.join(&name), root(host)?.join(format!("{name}.lock")));
    let (python, mark) = (folder.join("bin/python"), folder.join(FINISHED_MARK));
    let is_ready = || mark.exists() && python.exists();
    if is_ready() {
        return Ok(python.into());
    }
    let _lock = locked(&lock).await.map_err(|error| unwritable(&lock, &error))?;
    if !is_ready() {
        for warning in absent {
            host.tell(warning, true).await;
        }
        host.tell(format!("installing the Python packages of `{}`", module.name), false).await;
        let make = ["-m".into(), "venv".into(), "--clear".into(), folder.clone().into()];
        run(host, module, host.python.clone().into(), make.into()).await?;
        let install =
            ["-m", "pip", "install", "--no-input", "--no-compile", "--disable-pip-version-check"];
        let listed = files.into_iter().flat_map(|file| ["-r".into(), file.into()]);
        let words = install.into_iter().chain(ALWAYS_INSTALLED).map(OsString::from).chain(listed);
        run(host, module, python.clone().into(), words.collect()).await?;
        File::create(&mark).map_err(|error| unwritable(&mark, &error))?;
    }
    Ok(python.into())
}

async fn locked(path: &Path) -> std::io::Result<File> {
    let file = File::create(path)?;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::WouldBlock) => tokio::time::sleep(TRY_LOCK_EVERY).await,
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
}

async fn run(
    host: &Host,
    module: &Module,
    program: OsString,
    arguments: Vec<OsString>,
) -> Result<()> {
    let is_pips = |name: &str| {
        name.starts_with("PIP_")
            || name.to_lowercase().ends_with("_proxy")
            || name == "REQUESTS_CA_BUNDLE"
    };
    let variables = std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
    let env = variables.filter(|(name, _)| is_pips(name)).collect();
    let launch = Launch {
        program,
        arguments,
        folder: host.folders[module.source].clone(),
        env,
        input: Input::None,
        display: false,
    };
    // Dropping the future is what stops it.
    let surroundings = Surroundings {
        folder: None,
        scratch: host.home.clone(),
        env: Vec::new(),
        secrets: Vec::new(),
        grace: Duration::ZERO,
        stop: watch::channel(false).1,
        lines: mpsc::channel(1).0,
    };
    let secrets = Secrets::new(host.secrets.iter().map(String::as_str));
    process::run(launch, &secrets, &surroundings).await.map_err(|error| {
        Error::new(
            Code::ProviderFailed,
            format!("cannot make the Python environment of `{}`: {}", module.name, error.cause.replacen("the task", "Python", 1)),
            "it needs Python 3.9 or later with `venv`, and the module's requirements; see the settings `python` and `python_installs`",
        )
    })
}

fn root(host: &Host) -> Result<PathBuf> {
    let root = absolute(host.home.join("python"));
    std::fs::create_dir_all(&root).map_err(|error| unwritable(&root, &error))?;
    Ok(root)
}

fn unwritable(path: &Path, error: &std::io::Error) -> Error {
    Error::io(format_args!("write {}", path.display()), error)
}
