//! One of the product's processes, which can be signalled and started again.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};

use crate::interrupt;

const START_LIMIT: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Gateway,
    Scheduler,
    Worker,
}

impl Role {
    pub fn word(self) -> &'static str {
        match self {
            Self::Gateway => "command-gateway",
            Self::Scheduler => "scheduler",
            Self::Worker => "worker",
        }
    }

    /// What it prints when it is up.
    fn greeting(self) -> &'static str {
        match self {
            Self::Gateway => "serving the command API at ",
            Self::Scheduler => "scheduling at ",
            Self::Worker => "working at ",
        }
    }
}

/// Killed on drop.
pub struct Node {
    pub name: String,
    pub role: Role,
    command: Command,
    process: Child,
    log: PathBuf,
    /// Where the present process's part of the log begins.
    log_start: usize,
    has_greeted: bool,
}

impl Node {
    pub(super) fn start(
        name: String,
        role: Role,
        mut command: Command,
        log: PathBuf,
    ) -> Result<Self> {
        let file = File::options().create(true).append(true).open(&log)?;
        command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        let process = command.spawn().with_context(|| format!("cannot start {name}"))?;
        Ok(Self { name, role, command, process, log, log_start: 0, has_greeted: false })
    }

    /// Replaces the process, and does not wait for the new one to be ready.
    pub fn start_again(&mut self) -> Result<()> {
        self.kill();
        self.log_start = fs::metadata(&self.log)?.len().try_into()?;
        self.has_greeted = false;
        self.process =
            self.command.spawn().with_context(|| format!("cannot start {}", self.name))?;
        Ok(())
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.process.try_wait().ok().flatten()
    }

    pub fn is_ready(&mut self) -> bool {
        self.has_greeted = self.has_greeted || self.output().contains(self.role.greeting());
        self.has_greeted && self.exit_status().is_none()
    }

    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        // Once it has been waited for, its id may be another process's.
        if self.exit_status().is_none() {
            kill_process(Pid::from_child(&self.process), signal)?;
        }
        Ok(())
    }

    /// Adds a line to its log, so that what it prints can be placed among the faults.
    pub fn note(&self, text: &str) -> Result<()> {
        let mut log = File::options().append(true).open(&self.log)?;
        Ok(log.write_all(format!("xtask: {text}\n").as_bytes())?)
    }

    pub(super) fn wait_until_ready(&mut self) -> Result<()> {
        let deadline = Instant::now() + START_LIMIT;
        while !self.is_ready() {
            interrupt::check()?;
            if let Some(status) = self.exit_status() {
                bail!("{} stopped as it started ({status}):\n{}", self.name, self.output());
            }
            ensure!(
                Instant::now() < deadline,
                "{} did not print `{}` in {START_LIMIT:?}:\n{}",
                self.name,
                self.role.greeting(),
                self.output(),
            );
            thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }

    fn output(&self) -> String {
        let log = fs::read(&self.log).unwrap_or_default();
        String::from_utf8_lossy(log.get(self.log_start..).unwrap_or_default()).into_owned()
    }

    fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
    }
}
