//! A client's view of one command gateway: over gRPC, and through the command line.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::PathBuf;
use std::process::Stdio;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

use super::{ADMIN_TOKEN, gristmill};
use crate::grpc::Connection;
use crate::interrupt;

const POLL_INTERVAL: Duration = Duration::from_millis(5);

pub struct Gateway {
    pub(super) address: String,
    pub(super) binary: PathBuf,
    pub(super) home: PathBuf,
}

/// What a command line that ended by itself left.
pub struct Printed {
    pub succeeded: bool,
    pub stdout: String,
    pub stderr: String,
}

impl Gateway {
    /// A connection for calls to `Execute`, as admin.
    pub fn connect(&self) -> Result<Connection> {
        Connection::open(&self.address, "/gristmill.v1.CommandService/Execute", ADMIN_TOKEN)
    }

    /// Runs the command line, and returns the JSON of its success.
    pub fn json(&self, arguments: &[&str], limit: Duration) -> Result<Value> {
        let Printed { succeeded, stdout, stderr } = self.run(arguments, limit)?;
        let line = arguments.join(" ");
        ensure!(succeeded, "`gristmill {line}` failed:\n{stdout}{stderr}");
        serde_json::from_str(&stdout)
            .with_context(|| format!("`gristmill {line}` printed no JSON:\n{stdout}"))
    }

    /// Runs the command line as admin. It is killed at `limit`, since the gateway may be frozen.
    pub fn run(&self, arguments: &[&str], limit: Duration) -> Result<Printed> {
        let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let mut client = gristmill(&self.binary, &self.home)
            .env("GRISTMILL_URL", format!("http://{}", self.address))
            .env("GRISTMILL_TOKEN", ADMIN_TOKEN)
            .args(arguments)
            .args(["--format", "json"])
            .stdin(Stdio::null())
            .stdout(stdout.try_clone()?)
            .stderr(stderr.try_clone()?)
            .spawn()?;
        let deadline = Instant::now() + limit;
        loop {
            if let Some(status) = client.try_wait()? {
                let (stdout, stderr) = (contents(stdout)?, contents(stderr)?);
                return Ok(Printed { succeeded: status.success(), stdout, stderr });
            }
            if Instant::now() > deadline || interrupt::requested() {
                client.kill()?;
                client.wait()?;
                let line = arguments.join(" ");
                bail!("`gristmill {line}` did not end in {limit:?}:\n{}", contents(stderr)?);
            }
            thread::sleep(POLL_INTERVAL);
        }
    }
}

fn contents(mut file: File) -> Result<String> {
    let mut text = String::new();
    file.rewind()?;
    file.read_to_string(&mut text)?;
    Ok(text)
}
