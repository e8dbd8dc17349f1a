//! A user's working folder, with a home and a database that no other test shares.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::database::Database;
use crate::process::remove_variables;
use crate::{Backend, Outcome, Process, Rows, Server, paths};

const FOLDER: &str = "project";
const HOME: &str = "home";
const MANIFEST: &str = "gristmill.yml";

/// Commands run in the project's folder, which is their module unless [`Self::with_module`] names
/// others. The home lies outside that folder. Everything is removed on drop.
pub struct Project {
    database: Database,
    modules: Vec<PathBuf>,
    variables: Vec<(String, OsString)>,
    root: TempDir,
}

impl Project {
    #[track_caller]
    pub fn new(backend: Backend) -> Self {
        let root = TempDir::with_prefix("gristmill-test-").expect("a temporary folder is made");
        for folder in [FOLDER, HOME] {
            fs::create_dir(root.path().join(folder)).expect("a temporary folder is writable");
        }
        let database = Database::create(backend, &root.path().join(HOME));
        Self { database, modules: Vec::new(), variables: Vec::new(), root }
    }

    /// Passes `--module FOLDER` to every command.
    #[must_use]
    pub fn with_module(mut self, folder: impl AsRef<Path>) -> Self {
        self.modules.push(self.path(folder));
        self
    }

    /// Sets a variable for every command, over any that the harness sets.
    #[must_use]
    pub fn with_env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.variables.push((name.to_owned(), value.as_ref().to_owned()));
        self
    }

    pub fn home(&self) -> PathBuf {
        self.root.path().join(HOME)
    }

    /// `None` for SQLite.
    pub fn database_url(&self) -> Option<String> {
        self.database.url()
    }

    /// The absolute form of a path in the project's folder.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.path().join(FOLDER).join(path)
    }

    /// Writes or replaces a file, and makes the folders that lead to it.
    pub fn write(&self, path: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.path(path);
        fs::create_dir_all(path.parent().expect("a file is in a folder"))
            .and_then(|()| fs::write(&path, contents))
            .unwrap_or_else(|error| panic!("cannot write {}: {error}", path.display()));
    }

    /// Writes or replaces `spec/main.yml`. Unless the folder has a manifest already, it becomes
    /// the module `app`, so the type `book` has the table `app_book`.
    pub fn write_spec(&self, yaml: impl AsRef<[u8]>) {
        if ![MANIFEST, "zimagi.yml"].iter().any(|manifest| self.path(manifest).exists()) {
            self.write(MANIFEST, "name: app\nversion: 1.0.0\n");
        }
        self.write("spec/main.yml", yaml);
    }

    pub fn read(&self, path: impl AsRef<Path>) -> String {
        let path = self.path(path);
        fs::read_to_string(&path)
            .unwrap_or_else(|error| panic!("cannot read {}: {error}", path.display()))
    }

    /// Runs `gristmill` to its end.
    #[track_caller]
    pub fn run(&self, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Outcome {
        self.spawn(arguments).wait()
    }

    /// Starts `gristmill` and leaves it running.
    #[track_caller]
    pub fn spawn(&self, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Process {
        Process::spawn(&mut self.command(arguments))
    }

    /// Starts `gristmill serve`, and waits until it listens.
    #[track_caller]
    pub fn serve(&self) -> Server {
        Server::attach(self.spawn(["serve"]))
    }

    /// The command that [`Self::spawn`] would start, to adjust and give to [`Process::spawn`].
    #[track_caller]
    pub fn command(&self, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Command {
        let mut command = self.program(paths::binary());
        for module in &self.modules {
            command.arg("--module").arg(module);
        }
        command.args(arguments);
        command
    }

    /// A shell that runs `script` in the project's folder, with `gristmill` on its path.
    #[track_caller]
    pub fn shell(&self, script: &str) -> Command {
        let mut path =
            paths::binary().parent().expect("a file is in a folder").as_os_str().to_owned();
        path.push(":");
        let own =
            self.variables.iter().rfind(|(name, _)| name == "PATH").map(|(_, path)| path.clone());
        path.push(own.or_else(|| std::env::var_os("PATH")).unwrap_or_default());
        let mut command = self.program("sh");
        command.env("PATH", path).args(["-c", script]);
        command
    }

    /// An outside client, such as `python` or `buf`, that runs in the project's folder with its variables.
    #[track_caller]
    pub fn tool(&self, name: &str) -> Command {
        let mut command = self.program(paths::tool(name));
        command.env("HOME", self.home()).env("no_proxy", "127.0.0.1,localhost");
        command.env("PYTHONUNBUFFERED", "1").env("PYTHONDONTWRITEBYTECODE", "1");
        command
    }

    fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        remove_variables(&mut command, &["GRISTMILL_", "PG"]);
        command.current_dir(self.root.path().join(FOLDER));
        command.env("GRISTMILL_HOME", self.home()).env("GRISTMILL_DATA_ADDR", "127.0.0.1:0");
        command.env("GRISTMILL_COMMAND_ADDR", "127.0.0.1:0");
        command.envs(self.database.url().map(|url| ("GRISTMILL_DATABASE_URL", url)));
        command.envs(self.variables.iter().map(|(name, value)| (name, value)));
        command
    }

    /// Runs SQL through the database's own client, a witness that shares no code with the product.
    ///
    /// On every backend `"name"` is an identifier, `||` joins text, a backslash is an ordinary
    /// character, times are in UTC and foreign keys are enforced.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> Rows {
        self.database.query(sql)
    }

    /// Like [`Self::sql`], for SQL that the database may refuse. The error is the client's message.
    #[track_caller]
    pub fn try_sql(&self, sql: &str) -> Result<Rows, String> {
        self.database.try_query(sql).map_err(|outcome| outcome.stderr)
    }

    /// The names of the database's tables, sorted.
    #[track_caller]
    pub fn tables(&self) -> Vec<String> {
        self.database.tables()
    }
}
