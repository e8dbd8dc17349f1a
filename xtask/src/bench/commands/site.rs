//! Our side of each comparison: a filled database, a user's token, and gateways that serve them.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::bench::inputs::Csv;
use crate::bench::usage;
use crate::grpc::Connection;
use crate::process::Run;
use crate::servers::{Daemon, Home, Postgres, free_port};
use crate::workspace;

const DATABASE: &str = "gristmill";
const USER: &str = "bench";

pub struct Site<'a> {
    binary: PathBuf,
    postgres: &'a Postgres,
    module: PathBuf,
    home: TempDir,
    token: String,
}

impl<'a> Site<'a> {
    pub fn create(binary: PathBuf, postgres: &'a Postgres, csv: &Csv) -> Result<Self> {
        let module = workspace::shared("fixtures/weather")?;
        let home = TempDir::with_prefix("gristmill-home-")?;
        let mut site = Self { binary, postgres, module, home, token: String::new() };
        postgres.query("postgres", &format!("CREATE DATABASE {DATABASE}"))?;
        site.gristmill(&["import", "gsod", &format!("file={}", csv.path.display())]).read()?;
        let rows = site.query("SELECT count(*) FROM weather_observation")?;
        ensure!(rows == csv.rows.to_string(), "imported {rows} rows instead of {}", csv.rows);
        site.query("VACUUM ANALYZE weather_station, weather_observation")?;

        site.gristmill(&["user", "save", USER, "--groups", "admin"]).read()?;
        let issued = site.gristmill(&["user", "rotate", USER, "--format", "json"]).read()?;
        let issued: Value = serde_json::from_str(&issued)?;
        site.token = issued["token"].as_str().context("`user rotate` gave no token")?.to_owned();
        Ok(site)
    }

    /// A new command gateway, with default settings but for its port.
    pub fn serve(&self) -> Result<Gateway> {
        let address = format!("127.0.0.1:{}", free_port()?);
        let mut server = self.gristmill(&["serve", "command-gateway"]);
        server.env("GRISTMILL_COMMAND_ADDR", &address);
        let mut probe = self.gristmill(&["version"]);
        probe.env("GRISTMILL_URL", format!("http://{address}")).env("GRISTMILL_TOKEN", &self.token);
        let daemon =
            Daemon::start(Home::create("gateway")?, &mut server, Signal::TERM, &mut probe)?;
        Ok(Gateway { address, token: self.token.clone(), daemon })
    }

    pub fn query(&self, sql: &str) -> Result<String> {
        self.postgres.query(DATABASE, sql)
    }

    pub fn psql(&self) -> Result<Command> {
        self.postgres.psql(DATABASE)
    }

    fn gristmill(&self, arguments: &[&str]) -> Command {
        let mut gristmill = Command::new(&self.binary);
        gristmill.env_remove_prefixed("GRISTMILL_").env_remove_prefixed("PG");
        gristmill.current_dir(&self.home).env("GRISTMILL_HOME", self.home.path());
        gristmill.env("GRISTMILL_DATABASE_URL", self.postgres.url(DATABASE));
        gristmill.arg("--module").arg(&self.module).args(arguments);
        gristmill
    }
}

/// Stopped on drop.
pub struct Gateway {
    address: String,
    token: String,
    daemon: Daemon,
}

impl Gateway {
    /// A connection for calls to one method of the command service.
    pub fn connect(&self, method: &str) -> Result<Connection> {
        let path = format!("/gristmill.v1.CommandService/{method}");
        Connection::open(&self.address, &path, &self.token)
    }

    /// The most resident memory that it has had so far, in MB.
    pub fn peak_memory(&self) -> Result<f64> {
        usage::peak_memory(self.daemon.id())
    }
}
