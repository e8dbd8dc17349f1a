//! Django REST Framework's get, with the files and arguments of the peers' `api/run.sh`.
//!
//! That script cannot be run itself: it also needs a SQLite file, loads the list, and fixes the
//! length of a run.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rustix::process::Signal;
use serde_json::Value;

use super::{CONNECTIONS, KEYS};
use crate::bench::import::Peers;
use crate::bench::python;
use crate::process::Run;
use crate::servers::{Daemon, Home, Postgres, free_port};
use crate::{tools, workspace};

pub const REQUIREMENTS: [&str; 5] = [
    "django==5.2.20",
    "djangorestframework==3.18.3",
    "django-filter==26.2",
    "gunicorn==27.0.1",
    "psycopg[binary]==3.3.10",
];

pub struct Drf {
    url: String,
    /// The file of paths from which wrk draws.
    paths: PathBuf,
    _daemon: Daemon,
}

impl Drf {
    pub fn start(postgres: &Postgres, peers: &Peers) -> Result<Self> {
        let environment = python::environment("drf", &REQUIREMENTS)?;
        peers.upsert()?;
        let query = |sql: &str| postgres.query("postgres", sql);
        query("CREATE UNIQUE INDEX station_number ON station (number)")?;
        // Staging too, or it would be vacuumed during a measurement.
        query("VACUUM ANALYZE station, observation, staging")?;
        query("CHECKPOINT")?;
        let listed = query(&format!(
            "SELECT '/observation/' || id || '/' FROM observation ORDER BY random() LIMIT {KEYS}"
        ))?;
        let home = Home::create("drf")?;
        let paths = home.path().join("drf.get");
        fs::write(&paths, &listed)?;

        let address = format!("127.0.0.1:{}", free_port()?);
        let mut server = tools::command("bash")?;
        server.args(["-c", r#"source "$1" && exec "${@:2}""#, "bash"]);
        server.arg(workspace::shared("bench/peers/env.sh")?).arg(environment.join("bin/gunicorn"));
        server.args(["-w", "4", "-b", &address, "drf_app:application"]);
        server.env_remove_prefixed("PG").current_dir(home.path()).env("HOME", home.path());
        server.env("PEERS_DIR", home.path()).env("PEERS_PG_PORT", postgres.port().to_string());

        let url = format!("http://{address}");
        let path = listed.lines().next().context("the peer has no rows")?;
        let mut probe = tools::command("curl")?;
        probe.args(["-fsS", "--noproxy", "*", "--max-time", "10"]).arg(format!("{url}{path}"));
        let daemon = Daemon::start(home, &mut server, Signal::TERM, &mut probe)?;
        let row: Value = serde_json::from_str(&probe.read()?)?;
        ensure!(row["id"].as_str() == path.split('/').nth(2), "{path} gave another row: {row}");
        Ok(Self { url, paths, _daemon: daemon })
    }

    /// Requests a second.
    pub fn rate(&self, seconds: usize) -> Result<f64> {
        let mut wrk = tools::command("wrk")?;
        wrk.args(["-t2", &format!("-c{CONNECTIONS}"), &format!("-d{seconds}s"), "--timeout", "8s"]);
        wrk.arg("-s").arg(workspace::shared("bench/peers/api/requests.lua")?);
        let report = wrk.args([&self.url, "--"]).arg(&self.paths).read()?;

        let figure = |name| {
            let value = report.split_whitespace().find_map(|word| word.strip_prefix(name));
            value.with_context(|| format!("no `{name}` in wrk's report:\n{report}"))
        };
        let rate = figure("rps=")?.parse()?;
        ensure!(figure("errors=")? == "0" && rate > 0.0, "the peer's requests failed:\n{report}");
        Ok(rate)
    }
}
