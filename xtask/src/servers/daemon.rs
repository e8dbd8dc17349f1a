//! What all private servers share: a folder, an account, a port and a lifetime.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

use crate::process::Run;
use crate::{interrupt, tools};

const START_LIMIT: Duration = Duration::from_secs(60);
const STOP_LIMIT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(50);
const LOG: &str = "server.log";

/// A server's temporary folder, and the account that owns it.
pub struct Home {
    folder: TempDir,
    /// Servers refuse to run as root, so root runs them as `nobody`.
    account: Option<Account>,
}

#[derive(Clone, Copy)]
struct Account {
    user: u32,
    group: u32,
}

impl Account {
    fn nobody() -> Result<Self> {
        let id = |flag| anyhow::Ok(tools::command("id")?.args([flag, "nobody"]).read()?.parse()?);
        Ok(Self { user: id("-u")?, group: id("-g")? })
    }
}

impl Home {
    pub fn create(server: &str) -> Result<Self> {
        let folder = TempDir::with_prefix(format!("gristmill-{server}-"))?;
        let account = geteuid().is_root().then(Account::nobody).transpose()?;
        if let Some(Account { user, group }) = account {
            chown(folder.path(), Some(user), Some(group))?;
        }
        Ok(Self { folder, account })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// A command that runs here as the folder's owner, who may be unable to read the checkout.
    /// It inherits none of the variables by which the user configures servers of their own.
    pub fn command(&self, program: &str) -> Result<Command> {
        let mut command = tools::command(program)?;
        command.current_dir(self.path());
        command.env_clear().env("PATH", tools::search_path()?).env("LC_ALL", "C");
        command.env("HOME", self.path()).env("TMPDIR", self.path());
        if let Some(Account { user, group }) = self.account {
            command.uid(user).gid(group);
        }
        Ok(command)
    }
}

/// A running server. Dropping it stops the process, then removes its home.
pub struct Daemon {
    process: Child,
    stop_signal: Signal,
    home: Home,
}

impl Daemon {
    /// Starts `server`, and returns once `probe` succeeds against it.
    pub fn start(
        home: Home,
        server: &mut Command,
        stop_signal: Signal,
        probe: &mut Command,
    ) -> Result<Self> {
        let mut daemon = Self { process: spawn(&home, server)?, stop_signal, home };
        daemon.await_start(server, probe)?;
        Ok(daemon)
    }

    /// Starts a server that was stopped, on the files that it left.
    pub fn start_again(&mut self, server: &mut Command, probe: &mut Command) -> Result<()> {
        self.stop(self.stop_signal);
        self.process = spawn(&self.home, server)?;
        self.await_start(server, probe)
    }

    /// Returns once the process has gone. It is killed if `signal` does not end it in time.
    pub fn stop(&mut self, signal: Signal) {
        if self.is_running() {
            let _ = kill_process(Pid::from_child(&self.process), signal);
        }
        let deadline = Instant::now() + STOP_LIMIT;
        while self.is_running() && Instant::now() < deadline {
            thread::sleep(POLL_INTERVAL);
        }
        let _ = self.process.kill();
        let _ = self.process.wait();
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.home.path().join(LOG)).unwrap_or_default()
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    fn await_start(&mut self, server: &Command, probe: &mut Command) -> Result<()> {
        self.wait_until_ready(probe).with_context(|| {
            format!("{} did not start; its log:\n{}", server.get_program().display(), self.log())
        })
    }

    fn wait_until_ready(&mut self, probe: &mut Command) -> Result<()> {
        let deadline = Instant::now() + START_LIMIT;
        while let Err(refusal) = probe.read() {
            interrupt::check()?;
            if let Some(status) = self.process.try_wait()? {
                bail!("it stopped ({status})");
            }
            if Instant::now() > deadline {
                return Err(refusal.context(format!("no answer in {START_LIMIT:?}")));
            }
            thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }

    fn is_running(&mut self) -> bool {
        matches!(self.process.try_wait(), Ok(None))
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.stop(self.stop_signal);
    }
}

fn spawn(home: &Home, server: &mut Command) -> Result<Child> {
    let log = File::options().create(true).append(true).open(home.path().join(LOG))?;
    Ok(server.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).spawn()?)
}

/// A loopback port that is free now. Ask for it just before the server starts.
pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}
