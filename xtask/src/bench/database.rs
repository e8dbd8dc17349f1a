//! A database of the product's, with the weather module, and the two ways into it.

use std::ffi::OsStr;
use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;
use tempfile::TempDir;

use crate::process::Run;
use crate::servers::Postgres;
use crate::{tools, workspace};

/// Its name in PostgreSQL.
pub const DATABASE: &str = "gristmill";

/// `cargo run` fills this with folders that every start would search for its libraries.
const CARGO_LIBRARY_PATH: &str = "LD_LIBRARY_PATH";

#[derive(Clone, Copy, PartialEq)]
pub enum Backend {
    Postgres,
    Sqlite,
}

impl fmt::Display for Backend {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Postgres => "PostgreSQL",
            Self::Sqlite => "SQLite",
        })
    }
}

/// Removed on drop.
pub struct Database<'a> {
    pub backend: Backend,
    binary: &'a Path,
    postgres: &'a Postgres,
    module: PathBuf,
    home: TempDir,
}

impl<'a> Database<'a> {
    /// It has no tables until the first command that needs them.
    pub fn create(binary: &'a Path, postgres: &'a Postgres, backend: Backend) -> Result<Self> {
        let module = workspace::shared("fixtures/weather")?;
        let home = TempDir::with_prefix("gristmill-home-")?;
        if backend == Backend::Postgres {
            postgres.query("postgres", &format!("CREATE DATABASE {DATABASE}"))?;
        }
        Ok(Self { backend, binary, postgres, module, home })
    }

    /// The same, with the weather module as it is in another folder.
    pub fn with_module(mut self, folder: &Path) -> Self {
        folder.clone_into(&mut self.module);
        self
    }

    /// The binary, with none of the user's settings.
    pub fn gristmill(&self, arguments: &[&str]) -> Command {
        let mut gristmill = Command::new(self.binary);
        gristmill.env_remove_prefixed("GRISTMILL_").env_remove_prefixed("PG");
        gristmill.env_remove(CARGO_LIBRARY_PATH).current_dir(&self.home);
        gristmill.env("GRISTMILL_HOME", self.home.path());
        if self.backend == Backend::Postgres {
            gristmill.env("GRISTMILL_DATABASE_URL", self.postgres.url(DATABASE));
        }
        gristmill.arg("--module").arg(&self.module).args(arguments);
        gristmill
    }

    /// The database's own client.
    pub fn shell(&self) -> Result<Command> {
        match self.backend {
            Backend::Postgres => self.postgres.psql(DATABASE),
            Backend::Sqlite => sqlite_shell(self.home.path().join("data.db")),
        }
    }

    /// The same, about to run `sql`.
    pub fn client(&self, sql: &str) -> Result<Command> {
        let mut client = self.shell()?;
        client.args((self.backend == Backend::Postgres).then_some("--command")).arg(sql);
        Ok(client)
    }

    /// Runs SQL and returns its rows, one to a line, with `|` between values.
    pub fn query(&self, sql: &str) -> Result<String> {
        self.client(sql)?.read()
    }

    /// The rows of `select` as objects. There must be at least one.
    pub fn rows(&self, select: &str) -> Result<Vec<Value>> {
        let json = match self.backend {
            Backend::Postgres => self.query(&json_agg(select))?,
            Backend::Sqlite => self.shell()?.args([".mode json", select]).read()?,
        };
        serde_json::from_str(&json).with_context(|| format!("no rows from `{select}`"))
    }
}

impl Drop for Database<'_> {
    fn drop(&mut self) {
        if self.backend == Backend::Postgres {
            // If this fails, so does the next `CREATE DATABASE`, which reports it.
            let sql = format!("DROP DATABASE {DATABASE} WITH (FORCE)");
            let _ = self.postgres.query("postgres", &sql);
        }
    }
}

/// Has PostgreSQL give the rows of `select` as one JSON list.
pub fn json_agg(select: &str) -> String {
    format!("SELECT json_agg(page) FROM ({select}) AS page")
}

pub fn sqlite_shell(file: impl AsRef<OsStr>) -> Result<Command> {
    let mut shell = tools::command("sqlite3")?;
    shell.env_remove(CARGO_LIBRARY_PATH).args(["-init", "/dev/null", "-batch", "-bail"]).arg(file);
    Ok(shell)
}
