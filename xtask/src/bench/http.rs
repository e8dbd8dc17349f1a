//! HTTP clients: curl for one request, and wrk for load.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::measure::figure;
use crate::process::Run;
use crate::tools;

// The peers' driver sets these two, and every side keeps to them.
pub const CONNECTIONS: usize = 32;
pub const THREADS: usize = 2;

/// It fails on an error's status, and on a reply that is cut off.
pub fn curl(url: &str) -> Result<Command> {
    let mut curl = tools::command("curl")?;
    curl.args(["--disable", "--silent", "--show-error", "--fail-with-body", "--globoff"]);
    curl.args(["--noproxy", "*", "--max-time", "300", url]);
    Ok(curl)
}

pub fn json(curl: &mut Command) -> Result<Value> {
    let reply = curl.read()?;
    serde_json::from_str(&reply).with_context(|| format!("a reply is not JSON:\n{reply}"))
}

/// Add any headers, the origin, `--` and the script's arguments, then call [`Load::run`].
pub fn wrk(script: &Path, connections: usize, seconds: usize) -> Result<Command> {
    let mut wrk = tools::command("wrk")?;
    wrk.arg(format!("-t{}", THREADS.min(connections))).arg(format!("-c{connections}"));
    wrk.arg(format!("-d{seconds}s")).args(["--timeout", "8s", "--script"]).arg(script);
    Ok(wrk)
}

/// A run of wrk in which no request failed.
pub struct Load {
    report: String,
}

impl Load {
    pub fn run(wrk: &mut Command) -> Result<Self> {
        Self::of(wrk.read()?)
    }

    /// One of the `name=value` figures that the script prints.
    pub fn figure(&self, name: &str) -> Result<f64> {
        figure(&self.report, name)
    }

    fn of(report: String) -> Result<Self> {
        ensure!(figure(&report, "errors")? == 0.0, "requests failed:\n{report}");
        ensure!(figure(&report, "rps")? > 0.0, "no request was answered:\n{report}");
        Ok(Self { report })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_counts_only_with_replies_and_without_errors() {
        let load = |report: &str| Load::of(report.to_owned());
        let good = load("Requests/sec: 415.20\nrps=415 p99_ms=125.5 errors=0").unwrap();
        assert_eq!(good.figure("p99_ms").unwrap(), 125.5);
        for bad in ["rps=415 errors=1", "rps=0 errors=0", "rps=415", "rps=-nan errors=0"] {
            assert!(load(bad).is_err(), "{bad}");
        }
    }
}
