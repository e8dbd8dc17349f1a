//! An OTLP collector that drops what it gets, to measure what telemetry costs.

use std::fs;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use rustix::process::Signal;

use crate::servers::{Daemon, Home, free_port};
use crate::tools::{self, PythonTools};

/// At most this share of a rate may be lost.
pub const MOST_LOSS: f64 = 0.05;

pub struct Collector {
    port: u16,
    received: PathBuf,
    _daemon: Daemon,
}

impl Collector {
    pub fn start() -> Result<Self> {
        let (python, home, port) =
            (PythonTools::install()?, Home::create("collector")?, free_port()?);
        let (received, mut agent) = (home.path().join("received"), tools::command("sh")?);
        let script = r#"exec "$0"/lib/*/site-packages/rotel/rotel-agent start --exporter blackhole --debug-log traces \
            --otlp-http-endpoint "127.0.0.1:$1" --otlp-grpc-endpoint 127.0.0.1:0 > "$2""#;
        agent.args(["-c", script]).arg(python.folder()).arg(port.to_string()).arg(&received);
        let mut probe = python.command("python");
        probe.args([
            "-c",
            &format!("import socket; socket.create_connection(('127.0.0.1', {port}))"),
        ]);
        Ok(Self {
            port,
            received,
            _daemon: Daemon::start(home, &mut agent, Signal::TERM, &mut probe)?,
        })
    }

    /// They turn on traces, at the default sampling, and metrics.
    pub fn variables(&self) -> Vec<(&'static str, String)> {
        vec![
            ("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://127.0.0.1:{}", self.port)),
            ("GRISTMILL_METRICS_ADDR", "127.0.0.1:0".to_owned()),
        ]
    }

    pub fn check_that_spans_came(&self) -> Result<()> {
        ensure!(fs::read_to_string(&self.received)?.contains("spans"), "the collector got no span");
        Ok(())
    }
}
