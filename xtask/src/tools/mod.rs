//! The outside programs that tasks need: finds them, and installs those that are missing.

mod apt;
mod cluster;
mod node;
mod python;

use std::env;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

pub use self::cluster::install_cluster_tools;
pub use self::node::NodeTools;
pub use self::python::PythonTools;
use crate::process::Run;

pub struct Tool {
    name: &'static str,
    programs: &'static [&'static str],
    /// The lowest major version that will do, as the first program's `--version` gives it.
    oldest_version: Option<u32>,
    /// Python code that fails without it, for what is not a program.
    python_check: Option<&'static str>,
    debian_package: &'static str,
}

pub const POSTGRES: Tool = Tool {
    name: "PostgreSQL 15 or later",
    programs: &["postgres", "initdb", "psql", "pg_dump", "pg_restore"],
    oldest_version: Some(15),
    python_check: None,
    debian_package: "postgresql",
};

pub const PGBENCH: Tool = Tool {
    name: "pgbench",
    programs: &["pgbench"],
    // Debian's wrapper of this name is there even without the program, and then has no version.
    oldest_version: POSTGRES.oldest_version,
    python_check: None,
    debian_package: POSTGRES.debian_package,
};

pub const MARIADB_SERVER: Tool = Tool {
    name: "the MariaDB server",
    programs: &["mariadbd", "mariadb-install-db"],
    oldest_version: None,
    // Unlike `mariadb-server`, it brings no system service.
    python_check: None,
    debian_package: "mariadb-server-core",
};

pub const MARIADB_CLIENT: Tool = Tool {
    name: "the MariaDB client",
    // `mariadb-install-db` needs the second.
    programs: &["mariadb", "my_print_defaults"],
    oldest_version: None,
    python_check: None,
    debian_package: "mariadb-client",
};

pub const REDIS: Tool = Tool {
    name: "Redis",
    programs: &["redis-server", "redis-cli"],
    oldest_version: None,
    python_check: None,
    debian_package: "redis-server",
};

pub const SQLITE_SHELL: Tool = Tool {
    name: "the sqlite3 shell",
    programs: &["sqlite3"],
    oldest_version: None,
    python_check: None,
    debian_package: "sqlite3",
};

pub const GNU_TIME: Tool = Tool {
    name: "GNU time",
    programs: &["time"],
    oldest_version: None,
    python_check: None,
    debian_package: "time",
};

pub const WRK: Tool = Tool {
    name: "wrk",
    programs: &["wrk"],
    oldest_version: None,
    python_check: None,
    debian_package: "wrk",
};

pub const CURL: Tool = Tool {
    name: "curl",
    programs: &["curl"],
    oldest_version: None,
    python_check: None,
    debian_package: "curl",
};

pub const NODE: Tool = Tool {
    name: "Node.js with npm",
    programs: &["node", "npm"],
    oldest_version: None,
    python_check: None,
    debian_package: "npm",
};

pub const GIT: Tool = Tool {
    name: "git",
    programs: &["git"],
    oldest_version: None,
    python_check: None,
    debian_package: "git",
};

pub const SSH: Tool = Tool {
    name: "OpenSSH's client",
    programs: &["ssh"],
    oldest_version: None,
    python_check: None,
    debian_package: "openssh-client",
};

pub const SSH_SERVER: Tool = Tool {
    name: "OpenSSH's server",
    programs: &["sshd"],
    oldest_version: None,
    python_check: None,
    debian_package: "openssh-server",
};

pub const BUBBLEWRAP: Tool = Tool {
    name: "bubblewrap",
    programs: &["bwrap"],
    oldest_version: None,
    python_check: None,
    debian_package: "bubblewrap",
};

pub const PODMAN: Tool = Tool {
    name: "Podman",
    programs: &["podman"],
    oldest_version: None,
    python_check: None,
    debian_package: "podman",
};

/// Unlike crun, it works with both versions of cgroups mounted.
pub const RUNC: Tool = Tool {
    name: "runc",
    programs: &["runc"],
    oldest_version: None,
    python_check: None,
    debian_package: "runc",
};

pub const CHROMIUM: Tool = Tool {
    name: "Chromium",
    programs: &["chromium"],
    oldest_version: None,
    python_check: None,
    debian_package: "chromium",
};

pub const PYTHON: Tool = Tool {
    name: "Python 3",
    programs: &["python3"],
    oldest_version: None,
    // Debian's Python cannot make an environment without this module, which it packages apart.
    python_check: Some("import ensurepip"),
    debian_package: "python3-venv",
};

/// Zimagi's client loads it.
const LIBMAGIC: Tool = Tool {
    name: "libmagic",
    programs: &[],
    oldest_version: None,
    python_check: Some("import ctypes.util; assert ctypes.util.find_library('magic')"),
    debian_package: "libmagic1",
};

impl Tool {
    fn is_installed(&self) -> bool {
        self.programs.iter().all(|program| find(program).is_some())
            && self.oldest_version.is_none_or(|oldest| self.version() >= Some(oldest))
            && self.python_check.is_none_or(|code| {
                command("python3").and_then(|mut python| python.args(["-c", code]).read()).is_ok()
            })
    }

    fn version(&self) -> Option<u32> {
        major_version(&command(self.programs.first()?).ok()?.arg("--version").read().ok()?)
    }
}

pub fn install_missing(tools: &[Tool]) -> Result<()> {
    let missing: Vec<&Tool> = tools.iter().filter(|tool| !tool.is_installed()).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let names = missing.iter().map(|tool| tool.name).collect::<Vec<_>>().join(", ");
    ensure!(
        find("apt-get").is_some(),
        "missing: {names}\nthis system has no apt-get: install them yourself and put them on PATH"
    );

    eprintln!("xtask: installing {names}");
    apt::install(&missing.iter().map(|tool| tool.debian_package).collect::<Vec<_>>())
        .with_context(|| format!("cannot install {names}"))?;
    for tool in missing {
        ensure!(
            tool.is_installed(),
            "this system's package `{}` does not provide {}: install it yourself and put it on PATH",
            tool.debian_package,
            tool.name,
        );
    }
    Ok(())
}

/// Fills `folder` anew, unless it was made from the same `recipe`.
fn install_once(folder: &Path, recipe: &str, fill: impl FnOnce() -> Result<()>) -> Result<()> {
    // Another task may be installing it.
    let lock = fs::File::create(folder.with_extension("lock"))?;
    lock.lock()?;
    let receipt = folder.join("installed.txt");
    if fs::read_to_string(&receipt).is_ok_and(|installed| installed == recipe) {
        return Ok(());
    }
    if folder.exists() {
        fs::remove_dir_all(folder)?;
    }
    fs::create_dir_all(folder)?;
    fill()?;
    Ok(fs::write(receipt, recipe)?)
}

pub fn command(program: &str) -> Result<Command> {
    find(program).map(Command::new).with_context(|| format!("`{program}` is not on PATH"))
}

/// A `PATH` on which children find the same programs as [`command`] does.
pub fn search_path() -> Result<OsString> {
    Ok(env::join_paths(search_folders())?)
}

fn find(program: &str) -> Option<PathBuf> {
    search_folders().into_iter().map(|folder| folder.join(program)).find(|path| path.is_file())
}

/// `PATH`, and the two places where Debian keeps servers off it. PostgreSQL's own folder goes
/// first, because the `psql` on `PATH` is a Perl wrapper that slows every start.
fn search_folders() -> Vec<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let postgres = newest_debian_postgres().into_iter();
    postgres.chain(env::split_paths(&path)).chain(["/usr/sbin".into()]).collect()
}

fn newest_debian_postgres() -> Option<PathBuf> {
    let installations = fs::read_dir("/usr/lib/postgresql").ok()?.flatten();
    let (_version, folder) = installations
        .filter_map(|entry| Some((major_version(entry.file_name().to_str()?)?, entry.path())))
        .filter(|(version, _)| Some(*version) >= POSTGRES.oldest_version)
        .filter(|(_, folder)| folder.join("bin/postgres").is_file())
        .max()?;
    Some(folder.join("bin"))
}

/// The first number in `text`.
fn major_version(text: &str) -> Option<u32> {
    text.split(|character: char| !character.is_ascii_digit()).find_map(|digits| digits.parse().ok())
}
