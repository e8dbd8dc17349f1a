//! A Redis that lasts for one test, and keeps nothing on disk.

use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::{Process, eventually};

/// Below those that the system hands out, so that no connection takes one during a restart.
const PORTS: std::ops::Range<u64> = 20_000..32_000;
const PORTS_TO_TRY: usize = 20;

/// The process is killed on drop.
pub struct Redis {
    process: Option<Process>,
    port: u64,
    /// `{port}` stands for the port.
    configuration: String,
    is_sentinel: bool,
    folder: TempDir,
}

impl Redis {
    #[track_caller]
    pub fn start() -> Self {
        Self::configured("", false)
    }

    #[track_caller]
    pub fn with_password(password: &str) -> Self {
        Self::configured(&format!("requirepass \"{password}\""), false)
    }

    /// Speaks only TLS, with what `tests/clients/certificates.py` wrote to that folder.
    #[track_caller]
    pub fn with_tls(certificates: &Path) -> Self {
        let folder = certificates.display();
        let lines = format!(
            "port 0\ntls-port {{port}}\ntls-auth-clients no\n\
             tls-cert-file \"{folder}/server.pem\"\ntls-key-file \"{folder}/server.key\""
        );
        Self::configured(&lines, false)
    }

    /// Returns once the replica is in step.
    #[track_caller]
    pub fn replica(&self) -> Self {
        let replica = Self::configured(&format!("replicaof 127.0.0.1 {}", self.port), false);
        eventually("a replica", || replica.ask("INFO replication").contains("link_status:up"));
        replica
    }

    /// A Sentinel that knows this server as `name`. Returns once it has found a replica.
    #[track_caller]
    pub fn sentinel(&self, name: &str) -> Self {
        let lines = format!(
            "sentinel monitor {name} 127.0.0.1 {} 1\n\
             sentinel down-after-milliseconds {name} 1000\nsentinel failover-timeout {name} 5000",
            self.port
        );
        let sentinel = Self::configured(&lines, true);
        eventually("the Sentinel to find a replica", || {
            sentinel.ask(&format!("SENTINEL REPLICAS {name}")).contains("master-link-status\nok")
        });
        sentinel
    }

    #[track_caller]
    fn configured(lines: &str, is_sentinel: bool) -> Self {
        let folder = TempDir::with_prefix("gristmill-redis-").expect("a temporary folder is made");
        let storage = if is_sentinel { "" } else { "save \"\"\nrepl-diskless-sync-delay 0" };
        let configuration = format!("bind 127.0.0.1\nport {{port}}\n{storage}\n{lines}\n");
        let mut redis = Self { process: None, port: 0, configuration, is_sentinel, folder };
        let mut log = String::new();
        for _ in 0..PORTS_TO_TRY {
            redis.port = PORTS.start + RandomState::new().hash_one(()) % (PORTS.end - PORTS.start);
            match redis.launch() {
                Ok(()) => return redis,
                Err(output) => log = output,
            }
        }
        panic!("redis-server does not start\n{log}");
    }

    /// The error is the server's output.
    #[track_caller]
    fn launch(&mut self) -> Result<(), String> {
        let file = self.folder.path().join("redis.conf");
        fs::write(&file, self.configuration.replace("{port}", &self.port.to_string()))
            .expect("a temporary folder is writable");
        let mut command = Command::new("redis-server");
        command.current_dir(&self.folder).arg(file).args(self.is_sentinel.then_some("--sentinel"));
        let mut process = Process::spawn(&mut command);
        let sign = if self.is_sentinel { "+monitor" } else { "Ready to accept connections" };
        eventually("Redis to start", || !process.is_running() || process.stdout().contains(sign));
        if !process.is_running() {
            return Err(process.wait().to_string());
        }
        self.process = Some(process);
        Ok(())
    }

    /// `127.0.0.1:PORT`.
    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn url(&self) -> String {
        format!("redis://{}", self.address())
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Kills it if it runs, and starts it empty on the same port.
    #[track_caller]
    pub fn restart(&mut self) {
        self.kill();
        self.launch().unwrap_or_else(|log| panic!("redis-server does not restart\n{log}"));
    }

    /// The reply to a command whose words hold no space, from a server without password or TLS.
    #[track_caller]
    pub fn ask(&self, command: &str) -> String {
        self.client(command).wait().success().stdout.trim().to_owned()
    }

    /// A process that prints every command that the server gets from now on.
    #[track_caller]
    pub fn monitor(&self) -> Process {
        let mut monitor = self.client("MONITOR");
        monitor.wait_for("the monitor to start", |monitor| monitor.stdout().find("OK"));
        monitor
    }

    #[track_caller]
    fn client(&self, words: &str) -> Process {
        let mut command = Command::new("redis-cli");
        command.env_remove("REDISCLI_AUTH");
        command.args(["-e", "-h", "127.0.0.1", "-p", &self.port.to_string()]);
        Process::spawn(command.args(words.split(' ')))
    }
}
