//! Django REST Framework and Datasette, with the files and arguments of the peers' `api/run.sh`.
//!
//! That script only prepares them here: its own runs have a fixed length, and cannot take turns.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rustix::process::Signal;
use serde_json::Value;

use super::http::{self, CONNECTIONS, Load};
use super::import::Peers;
use super::{python, usage};
use crate::servers::{Daemon, Home, free_port};
use crate::workspace;

/// The peers' queries draw their keys from a table of this size.
pub const ROWS: usize = 1_000_000;
/// The rows in their list.
pub const PAGE: usize = 100;

pub const DRF: [&str; 5] = [
    "django==5.2.20",
    "djangorestframework==3.18.3",
    "django-filter==26.2",
    "gunicorn==27.0.1",
    "psycopg[binary]==3.3.10",
];
pub const DATASETTE: [&str; 1] = ["datasette==0.65.7"];

/// Stopped on drop.
pub struct WebPeer {
    origin: String,
    // The files of paths from which wrk draws.
    gets: PathBuf,
    lists: PathBuf,
    daemon: Daemon,
}

impl WebPeer {
    pub fn drf(peers: &Peers) -> Result<Self> {
        let program = python::environment("drf", &DRF)?.join("bin/gunicorn");
        Self::start(peers, "drf", &program, "-w 4 -b 127.0.0.1:PORT drf_app:application")
    }

    pub fn datasette(peers: &Peers) -> Result<Self> {
        let program = python::environment("datasette", &DATASETTE)?.join("bin/datasette");
        let arguments =
            "serve floor.db -m datasette.json -h 127.0.0.1 -p PORT --setting suggest_facets off";
        Self::start(peers, "datasette", &program, arguments)
    }

    pub fn get(&self, seconds: usize) -> Result<Load> {
        self.load(&self.gets, seconds)
    }

    pub fn list(&self, seconds: usize) -> Result<Load> {
        self.load(&self.lists, seconds)
    }

    /// The summed peaks of its processes so far, in MB.
    pub fn peak_memory(&self) -> Result<f64> {
        usage::peak_memory_with_children(self.daemon.id())
    }

    fn start(peers: &Peers, name: &str, program: &Path, arguments: &str) -> Result<Self> {
        peers.prepare_apis()?;
        let [gets, lists] = ["get", "list"].map(|of| peers.folder().join(format!("{name}.{of}")));

        let (home, port) = (Home::create(name)?, free_port()?.to_string());
        let mut server = peers.bash()?;
        server.args(["-c", r#"source "$1" && exec "${@:2}""#, "bash"]);
        server.arg(workspace::shared("bench/peers/env.sh")?).arg(program);
        server.args(arguments.replace("PORT", &port).split(' '));
        server.current_dir(peers.folder()).env("HOME", home.path());

        let origin = format!("http://127.0.0.1:{port}");
        let (get, list) = (first_line(&gets)?, first_line(&lists)?);
        let mut probe = http::curl(&format!("{origin}{get}"))?;
        let daemon = Daemon::start(home, &mut server, Signal::TERM, &mut probe)?;

        let row = &rows(http::json(&mut probe)?)[0];
        let is_wanted = row["id"].as_str().is_some_and(|id| get.contains(id));
        ensure!(is_wanted, "{get} gave another row: {row}");
        let page = rows(http::json(&mut http::curl(&format!("{origin}{list}"))?)?);
        let is_full = page.as_array().is_some_and(|rows| rows.len() == PAGE);
        ensure!(is_full, "{list} did not give {PAGE} rows: {page}");
        Ok(Self { origin, gets, lists, daemon })
    }

    fn load(&self, paths: &Path, seconds: usize) -> Result<Load> {
        let script = workspace::shared("bench/peers/api/requests.lua")?;
        Load::run(http::wrk(&script, CONNECTIONS, seconds)?.args([&self.origin, "--"]).arg(paths))
    }
}

fn first_line(paths: &Path) -> Result<String> {
    Ok(fs::read_to_string(paths)?.lines().next().context("the peer has no rows")?.to_owned())
}

/// The list of rows in a reply of either peer.
fn rows(reply: Value) -> Value {
    match reply.get("results").or(reply.get("rows")) {
        Some(rows) => rows.clone(),
        None if reply.is_array() => reply,
        None => Value::Array(vec![reply]),
    }
}
