//! The product's roles as separate processes, on one database and one Redis.

mod gateway;
mod node;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use tempfile::TempDir;

pub use self::gateway::Gateway;
pub use self::node::{Node, Role};
use crate::process::Run;
use crate::servers::free_port;

// The cluster listens only on loopback, and is gone after the run.
const SECRET_KEY: &str = "the-secret-key-of-a-throwaway-cluster";
const ADMIN_TOKEN: &str = "the-admin-token-of-a-throwaway-cluster";
const LOG_TAIL_LINES: usize = 40;

/// What the processes share. Drop them before it.
pub struct Site {
    binary: PathBuf,
    /// Variables, without their prefix.
    settings: Vec<(&'static str, String)>,
    /// Others, by their whole names.
    pub variables: Vec<(&'static str, String)>,
    folder: TempDir,
}

impl Site {
    pub fn create(binary: &Path, database_url: String, redis_url: String) -> Result<Self> {
        let folder = TempDir::with_prefix("gristmill-cluster-")?;
        let storage = folder.path().join("storage");
        fs::create_dir(&storage)?;
        fs::create_dir(folder.path().join("logs"))?;
        let settings = vec![
            ("DATABASE_URL", database_url),
            ("REDIS_URL", redis_url),
            ("STORAGE_URL", format!("file://{}", storage.display())),
            ("SECRET_KEY", SECRET_KEY.to_owned()),
            ("ADMIN_TOKEN", ADMIN_TOKEN.to_owned()),
        ];
        Ok(Self { binary: binary.to_owned(), settings, variables: Vec::new(), folder })
    }

    /// Gives a setting to every process that is started from now on.
    pub fn set(&mut self, name: &'static str, value: impl ToString) {
        self.settings.push((name, value.to_string()));
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Starts a command gateway, which keeps its address when it is started again.
    pub fn gateway(&self, number: usize, module: Option<&Path>) -> Result<(Node, Gateway)> {
        let address = format!("127.0.0.1:{}", free_port()?);
        let mut node = self.start(Role::Gateway, number, |command| {
            command.env("GRISTMILL_COMMAND_ADDR", &address);
            if let Some(module) = module {
                command.arg("--module").arg(module);
            }
        })?;
        node.wait_until_ready()?;
        Ok((node, Gateway { address, binary: self.binary.clone(), home: self.home("client")? }))
    }

    /// Starts a scheduler or a worker, in a folder with no specs.
    pub fn serve(&self, role: Role, number: usize) -> Result<Node> {
        let mut node = self.launch(role, number)?;
        node.wait_until_ready()?;
        Ok(node)
    }

    /// The same, without waiting for it to be up.
    pub fn launch(&self, role: Role, number: usize) -> Result<Node> {
        self.start(role, number, |_| {})
    }

    /// Each process's name, with all that it has printed.
    pub fn logs(&self) -> Vec<(String, String)> {
        let files = fs::read_dir(self.folder().join("logs")).into_iter().flatten().flatten();
        let read = |file: fs::DirEntry| {
            let log = fs::read(file.path()).unwrap_or_default();
            (file.file_name().display().to_string(), String::from_utf8_lossy(&log).into_owned())
        };
        let mut logs: Vec<_> = files.map(read).collect();
        logs.sort();
        logs
    }

    /// Prints the end of every log, to explain a failure.
    pub fn print_logs(&self) {
        for (name, log) in self.logs() {
            let skipped = log.lines().count().saturating_sub(LOG_TAIL_LINES);
            eprintln!("--- {name}, from line {} ---", skipped + 1);
            log.lines().skip(skipped).for_each(|line| eprintln!("{line}"));
        }
    }

    fn start(&self, role: Role, number: usize, adjust: impl FnOnce(&mut Command)) -> Result<Node> {
        let name = format!("{}-{number}", role.word());
        let mut command = gristmill(&self.binary, &self.home(&name)?);
        for (setting, value) in &self.settings {
            command.env(format!("GRISTMILL_{setting}"), value);
        }
        adjust(command.envs(self.variables.iter().cloned()).args(["serve", role.word()]));
        let log = self.folder().join("logs").join(&name);
        Node::start(name, role, command, log)
    }

    fn home(&self, name: &str) -> Result<PathBuf> {
        let folder = self.folder().join(name);
        fs::create_dir_all(&folder)?;
        Ok(folder)
    }
}

/// The binary, run in `folder` with its home below that, and with none of the user's settings.
fn gristmill(binary: &Path, folder: &Path) -> Command {
    let mut command = Command::new(binary);
    command.env_remove_prefixed("GRISTMILL_").env_remove_prefixed("PG");
    command.current_dir(folder).env("GRISTMILL_HOME", folder.join(".gristmill"));
    command
}
