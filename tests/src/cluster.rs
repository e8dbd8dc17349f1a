//! Processes that share a database, a Redis and storage, and nothing else.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::process::Command;
use std::thread;

use tempfile::TempDir;

use crate::process::remove_variables;
use crate::server::{agent, first_url};
use crate::{Backend, Outcome, Process, Project, Redis, S3};

/// On SQLite there is no Redis, and every process has the project's home.
pub struct Cluster {
    /// The database, and a module's folder that only those see who are given it.
    pub project: Project,
    redis: Option<Redis>,
    settings: BTreeMap<String, OsString>,
    storage: TempDir,
}

/// A `gristmill serve`, killed on drop. If the test has failed, it then prints its log.
pub struct Member {
    process: Option<Process>,
    url: String,
    /// Its home and working folder.
    pub machine: Project,
}

impl Cluster {
    pub const ADMIN_TOKEN: &str = "the-admin-token-of-a-cluster-under-test";
    pub const SECRET_KEY: &str = "the-secret-key-of-a-cluster-under-test";

    #[track_caller]
    pub fn new(backend: Backend) -> Self {
        let mut cluster = Self {
            project: Project::new(backend),
            redis: (backend != Backend::Sqlite).then(Redis::start),
            settings: BTreeMap::new(),
            storage: TempDir::with_prefix("gristmill-blobs-").expect("a temporary folder is made"),
        };
        match cluster.project.database_url() {
            Some(url) => {
                cluster.set("database_url", url);
                cluster.set("redis_url", cluster.redis().url());
            }
            None => cluster.set("home", cluster.project.home()),
        }
        cluster.set("storage_url", format!("file://{}", cluster.storage().display()));
        cluster.set("secret_key", Self::SECRET_KEY);
        cluster.set("admin_token", Self::ADMIN_TOKEN);
        cluster
    }

    /// Changes a setting of the processes that start from now on.
    pub fn set(&mut self, setting: &str, value: impl AsRef<OsStr>) {
        self.set_variable(&format!("GRISTMILL_{}", setting.to_uppercase()), value);
    }

    pub fn set_variable(&mut self, name: &str, value: impl AsRef<OsStr>) {
        self.settings.insert(name.to_owned(), value.as_ref().to_owned());
    }

    pub fn storage(&self) -> PathBuf {
        self.storage.path().to_owned()
    }

    #[track_caller]
    pub fn redis(&self) -> &Redis {
        self.redis.as_ref().expect("a cluster on a database server has a Redis")
    }

    #[track_caller]
    pub fn redis_mut(&mut self) -> &mut Redis {
        self.redis.as_mut().expect("a cluster on a database server has a Redis")
    }

    /// A new home and an empty working folder.
    pub fn machine() -> Project {
        Project::new(Backend::Sqlite)
    }

    /// `gristmill` on that machine, with the cluster's settings. A shell splits `line`.
    #[track_caller]
    pub fn command(&self, machine: &Project, line: &str) -> Command {
        let mut command = machine.shell(&format!("exec gristmill {line}"));
        remove_variables(&mut command, &["AWS_"]);
        command.envs(S3::keys()).env("no_proxy", "127.0.0.1").envs(&self.settings);
        command
    }

    /// Starts `gristmill serve ARGUMENTS` on a new machine, and waits until it listens.
    #[track_caller]
    pub fn serve(&self, arguments: &str) -> Member {
        self.serve_on(Self::machine(), arguments)
    }

    #[track_caller]
    pub fn serve_on(&self, machine: Project, arguments: &str) -> Member {
        let mut process =
            Process::spawn(&mut self.command(&machine, &format!("serve {arguments}")));
        let url = process.wait_for("an address on stderr", |process| {
            let log = process.stderr();
            let signs = ["command API at ", "data API at ", "scheduling at ", "working at "];
            first_url(signs.iter().find_map(|sign| log.split_once(sign))?.1)
        });
        Member { process: Some(process), url, machine }
    }
}

impl Member {
    /// With several roles, that of the command API.
    pub fn url(&self) -> &str {
        &self.url
    }

    #[track_caller]
    pub fn process(&self) -> &Process {
        self.process.as_ref().expect("the process has not been waited for")
    }

    /// Waits until its log holds one of these texts.
    #[track_caller]
    pub fn logs(&mut self, texts: &[&str]) {
        let process = self.process.as_mut().expect("the process has not been waited for");
        process.wait_for(&format!("one of {texts:?}"), |process| {
            texts.iter().find_map(|text| process.stderr().find(text))
        });
    }

    /// The statuses of `/-/live` and `/-/ready`.
    #[track_caller]
    pub fn probes(&self) -> [u16; 2] {
        ["live", "ready"].map(|probe| {
            let reply = agent().get(format!("{}/-/{probe}", self.url)).call();
            reply.expect("a probe is answered").status().as_u16()
        })
    }

    /// Sends SIGTERM, and waits for an exit with status 0.
    #[track_caller]
    pub fn stop(&mut self) -> Outcome {
        self.process().send_terminate();
        self.wait().success()
    }

    #[track_caller]
    pub fn wait(&mut self) -> Outcome {
        self.process.take().expect("the process has not been waited for").wait()
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        if let Some(process) = self.process.as_ref().filter(|_| thread::panicking()) {
            eprintln!("--- the log of {}\n{}", self.url, process.stderr());
        }
    }
}
