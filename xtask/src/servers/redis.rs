//! A private Redis that keeps nothing on disk.

use std::process::Command;

use anyhow::{Result, ensure};
use rustix::process::Signal;

use super::daemon::{Daemon, Home, free_port};
use crate::process::Run;
use crate::tools;

pub struct Redis {
    port: u16,
    server: Command,
    daemon: Daemon,
}

impl Redis {
    pub fn start() -> Result<Self> {
        let (home, port) = (Home::create("redis")?, free_port()?);
        let mut server = home.command("redis-server")?;
        server.args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""]);
        let daemon = Daemon::start(home, &mut server, Signal::KILL, &mut client(port, &["PING"])?)?;
        Ok(Self { port, server, daemon })
    }

    pub fn kill(&mut self) {
        self.daemon.stop(Signal::KILL);
    }

    /// It comes back empty.
    pub fn start_again(&mut self) -> Result<()> {
        self.daemon.start_again(&mut self.server, &mut client(self.port, &["PING"])?)
    }

    pub fn flush(&self) -> Result<()> {
        let reply = client(self.port, &["FLUSHALL"])?.read()?;
        ensure!(reply == "OK", "Redis answered FLUSHALL with: {reply}");
        Ok(())
    }

    /// One value of `INFO`, if Redis lists it.
    pub fn info(&self, name: &str) -> Result<Option<String>> {
        let info = client(self.port, &["INFO", "all"])?.read()?;
        let value = info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        Ok(value.map(str::to_owned))
    }

    pub fn id(&self) -> u32 {
        self.daemon.id()
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }
}

fn client(port: u16, words: &[&str]) -> Result<Command> {
    let mut client = tools::command("redis-cli")?;
    client.env_remove_prefixed("REDISCLI_");
    client.args(["-h", "127.0.0.1", "-p", &port.to_string()]).args(words);
    Ok(client)
}
