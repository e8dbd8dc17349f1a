//! A private PostgreSQL.

use std::process::Command;

use anyhow::Result;
use rustix::process::Signal;

use super::daemon::{Daemon, Home, free_port};
use crate::process::Run;
use crate::{interrupt, tools};

const DATA_FOLDER: &str = "data";

pub struct Postgres {
    port: u16,
    server: Command,
    probe: Command,
    daemon: Daemon,
}

impl Postgres {
    /// Quick rather than durable, with defaults that the product must not lean on: text sorts
    /// by language, and the time zone is not a whole number of hours from UTC.
    pub fn for_tests() -> Result<Self> {
        let home = Home::create("postgres")?;
        let icu = ["--locale=C", "--locale-provider=icu", "--icu-locale=en-US"];
        if create_cluster(&home, &icu).is_err() {
            interrupt::check()?;
            create_cluster(&home, &["--locale=C"])?;
            eprintln!("xtask: warning: PostgreSQL lacks ICU, so tests may miss collation bugs");
        }
        Self::start(
            home,
            &[
                "timezone=Asia/Kathmandu",
                "max_connections=300",
                "fsync=off",
                "synchronous_commit=off",
                "full_page_writes=off",
            ],
        )
    }

    /// Durable, with the settings under which the peers' figures were taken.
    pub fn for_benchmarks() -> Result<Self> {
        Self::durable(&[])
    }

    /// The same, with room for the connections of many processes.
    pub fn for_clusters() -> Result<Self> {
        Self::durable(&["max_connections=400"])
    }

    /// Ends every session, and writes a last checkpoint.
    pub fn stop(&mut self) {
        self.daemon.stop(Signal::INT);
    }

    /// An immediate shutdown: the next start recovers from the write-ahead log.
    pub fn crash(&mut self) {
        self.daemon.stop(Signal::QUIT);
    }

    pub fn start_again(&mut self) -> Result<()> {
        self.daemon.start_again(&mut self.server, &mut self.probe)
    }

    /// The process of which all its others are children.
    pub fn id(&self) -> u32 {
        self.daemon.id()
    }

    pub fn log(&self) -> String {
        self.daemon.log()
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn psql(&self, database: &str) -> Result<Command> {
        psql(self.port, database)
    }

    /// Runs SQL and returns its rows, one to a line, with `|` between values.
    pub fn query(&self, database: &str, sql: &str) -> Result<String> {
        self.psql(database)?.args(["--command", sql]).read()
    }

    pub fn url(&self, database: &str) -> String {
        url(self.port, database)
    }

    fn durable(more: &[&str]) -> Result<Self> {
        let home = Home::create("postgres")?;
        create_cluster(&home, &["--locale=C.UTF-8"])?;
        let settings = [
            "fsync=on",
            "synchronous_commit=on",
            "shared_buffers=1GB",
            "max_wal_size=8GB",
            "work_mem=64MB",
        ];
        Self::start(home, &[&settings, more].concat())
    }

    fn start(home: Home, settings: &[&str]) -> Result<Self> {
        let port = free_port()?;
        let mut server = home.command("postgres")?;
        server.args(["-D", DATA_FOLDER, "-h", "127.0.0.1", "-p", &port.to_string()]);
        for setting in ["unix_socket_directories="].iter().chain(settings) {
            server.args(["-c", setting]);
        }
        let mut probe = psql(port, "postgres")?;
        probe.args(["--command", "SELECT 1"]);
        // QUIT skips the final checkpoint but, unlike KILL, ends the backends and frees their
        // shared memory.
        let daemon = Daemon::start(home, &mut server, Signal::QUIT, &mut probe)?;
        Ok(Self { port, server, probe, daemon })
    }
}

fn create_cluster(home: &Home, locale: &[&str]) -> Result<()> {
    let mut initdb = home.command("initdb")?;
    initdb.args([DATA_FOLDER, "--username=postgres", "--auth=trust", "--encoding=UTF8"]);
    initdb.arg("--no-sync").args(locale).read()?;
    Ok(())
}

fn url(port: u16, database: &str) -> String {
    format!("postgres://postgres@127.0.0.1:{port}/{database}")
}

fn psql(port: u16, database: &str) -> Result<Command> {
    let mut psql = tools::command("psql")?;
    psql.env_remove_prefixed("PG");
    psql.args(["--no-psqlrc", "--quiet", "--no-align", "--tuples-only", "--set=ON_ERROR_STOP=1"]);
    psql.args(["--dbname", &url(port, database)]);
    Ok(psql)
}
