//! Our side of an API's comparisons: a filled database, a user's token, and gateways.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use rustix::process::Signal;
use serde_json::Value;

use super::database::{Backend, Database};
use super::inputs::Csv;
use super::{http, usage};
use crate::grpc::Connection;
use crate::process::Run;
use crate::servers::{Daemon, Home, free_port};

const USER: &str = "bench";

pub struct Site<'a> {
    pub database: Database<'a>,
    token: String,
}

impl<'a> Site<'a> {
    /// Imports `csv`, and makes a user whose only role is `role`.
    pub fn create(database: Database<'a>, csv: &Csv, role: &str) -> Result<Self> {
        eprintln!("xtask: importing {} rows into {}", csv.rows, database.backend);
        database.gristmill(&["import", "gsod", &format!("file={}", csv.path.display())]).read()?;
        let rows = database.query("SELECT count(*) FROM weather_observation")?;
        ensure!(rows == csv.rows.to_string(), "imported {rows} rows instead of {}", csv.rows);
        if database.backend == Backend::Postgres {
            database.query("VACUUM ANALYZE weather_station, weather_observation")?;
            database.query("CHECKPOINT")?;
        }

        database.gristmill(&["user", "save", USER, "--groups", role]).read()?;
        let issued = database.gristmill(&["user", "rotate", USER, "--format", "json"]).read()?;
        let issued: Value = serde_json::from_str(&issued)?;
        let token = issued["token"].as_str().context("`user rotate` gave no token")?.to_owned();
        Ok(Self { database, token })
    }

    pub fn serve_commands(&self) -> Result<Gateway> {
        let address = format!("127.0.0.1:{}", free_port()?);
        let mut server = self.database.gristmill(&["serve", "command-gateway"]);
        server.env("GRISTMILL_COMMAND_ADDR", &address);
        let mut probe = self.database.gristmill(&["version"]);
        probe.env("GRISTMILL_URL", format!("http://{address}")).env("GRISTMILL_TOKEN", &self.token);
        self.start(address, server, probe)
    }

    pub fn serve_reads(&self) -> Result<Gateway> {
        self.serve_reads_with(&[])
    }

    pub fn serve_reads_with(&self, variables: &[(&str, String)]) -> Result<Gateway> {
        self.serve_data(&["serve", "data-gateway"], variables)
    }

    /// A data gateway, with a command gateway in the same process.
    pub fn serve_writes(&self) -> Result<Gateway> {
        self.serve_data(&["serve", "data-gateway", "command-gateway"], &[])
    }

    fn serve_data(&self, arguments: &[&str], variables: &[(&str, String)]) -> Result<Gateway> {
        let address = format!("127.0.0.1:{}", free_port()?);
        let mut server = self.database.gristmill(arguments);
        server.env("GRISTMILL_DATA_ADDR", &address).env("GRISTMILL_COMMAND_ADDR", "127.0.0.1:0");
        server.envs(variables.iter().cloned());
        let probe = http::curl(&format!("http://{address}/-/ready"))?;
        self.start(address, server, probe)
    }

    fn start(&self, address: String, mut server: Command, mut probe: Command) -> Result<Gateway> {
        let daemon =
            Daemon::start(Home::create("gateway")?, &mut server, Signal::TERM, &mut probe)?;
        Ok(Gateway { address, token: self.token.clone(), daemon })
    }
}

/// A new process, with default settings but for its ports. Stopped on drop.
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

    pub fn origin(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The options by which both curl and wrk send the user's token.
    pub fn authorization(&self) -> [String; 2] {
        ["--header".to_owned(), format!("Authorization: Bearer {}", self.token)]
    }

    pub fn curl(&self, path: &str) -> Result<Command> {
        let mut curl = http::curl(&format!("{}{path}", self.origin()))?;
        curl.args(self.authorization());
        Ok(curl)
    }

    pub fn get(&self, path: &str) -> Result<Value> {
        http::json(&mut self.curl(path)?)
    }

    /// The most resident memory that it has had so far, in MB.
    pub fn peak_memory(&self) -> Result<f64> {
        usage::peak_memory(self.daemon.id())
    }
}
