//! A module in a temporary folder, and a task that runs in the background.

use std::path::Path;
use std::time::Duration;

use gristmill_plugin::*;
use gristmill_proto::Result;
use gristmill_spec_compiler::{ModuleSource, SourceFile, Task, compile};
use tempfile::TempDir;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;

/// Turns a hang into a failure. Processes that must be ended sleep for longer.
const PATIENCE: Duration = Duration::from_secs(60);

pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("it ends without hanging")
}

pub fn pairs(pairs: &[(&str, &str)]) -> Vec<(String, String)> {
    pairs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect()
}

/// `definition` is a YAML map on one line.
pub fn task(definition: &str) -> Task {
    let bytes = format!("it: {definition}").into_bytes();
    let files = vec![SourceFile { path: "tasks/a.yml".into(), bytes }];
    let source = ModuleSource { folder_name: "ops".into(), display_root: String::new(), files };
    let compilation = compile(&[source]);
    compilation.model.unwrap_or_else(|| panic!("{:?}", compilation.diagnostics)).tasks.remove(0)
}

pub struct Module {
    folder: TempDir,
    pub secrets: Vec<String>,
    pub grace: Duration,
}

pub struct Running {
    pub stop: watch::Sender<bool>,
    pub lines: mpsc::Receiver<Line>,
    pub outcome: JoinHandle<Result<()>>,
}

impl Module {
    pub fn new() -> Self {
        let folder = TempDir::new().expect("a temporary folder");
        Self { folder, secrets: Vec::new(), grace: 2 * PATIENCE }
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path().join(name), text).expect("a writable folder");
    }

    pub fn start(&self, definition: &str, parameters: &[(&str, &str)]) -> Running {
        let (task, parameters) = (task(definition), pairs(parameters));
        self.spawn(|surroundings| async move { run_task(&task, &parameters, surroundings).await })
    }

    pub fn shell(&self, script: &str) -> Running {
        self.write("run.sh", script);
        self.start("{script: run.sh}", &[])
    }

    pub fn core(&self, name: &'static str, parameters: &[(&str, &str)]) -> Running {
        let parameters = pairs(parameters);
        self.spawn(
            |surroundings| async move { run_core_task(name, &parameters, surroundings).await },
        )
    }

    fn spawn<F>(&self, run: impl FnOnce(Surroundings) -> F) -> Running
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        let ((stop, stopped), (sender, lines)) = (watch::channel(false), mpsc::channel(4));
        let outcome = tokio::spawn(run(Surroundings {
            folder: Some(self.path().to_owned()),
            scratch: self.path().join("scratch"),
            env: pairs(&[("GRISTMILL_JOB", "7"), ("LAYER", "worker")]),
            secrets: self.secrets.clone(),
            grace: self.grace,
            stop: stopped,
            lines: sender,
        }));
        Running { stop, lines, outcome }
    }
}

impl Running {
    pub async fn line(&mut self) -> String {
        soon(self.lines.recv()).await.expect("another line").text
    }

    pub async fn finish(mut self) -> (Vec<Line>, Result<()>) {
        let mut lines = Vec::new();
        while let Some(line) = soon(self.lines.recv()).await {
            lines.push(line);
        }
        (lines, soon(self.outcome).await.expect("no panic"))
    }

    /// The rest of the lines of a task that must succeed.
    pub async fn texts(self) -> Vec<String> {
        let (lines, outcome) = self.finish().await;
        assert_eq!(outcome, Ok(()));
        lines.into_iter().map(|line| line.text).collect()
    }

    pub async fn error(self) -> gristmill_proto::Error {
        self.finish().await.1.expect_err("the task fails")
    }
}

pub async fn until(condition: impl Fn() -> bool) {
    soon(async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
}

/// A zombie does not count.
pub fn is_running(pid: &str) -> bool {
    let ps = std::process::Command::new("ps").args(["-o", "stat=", "-p", pid]).output();
    let state = String::from_utf8_lossy(&ps.expect("`ps` runs").stdout).trim().to_owned();
    !state.is_empty() && !state.starts_with('Z')
}

pub fn kill(pid: &str) {
    let pid = pid.parse().ok().and_then(rustix::process::Pid::from_raw).expect("a process id");
    rustix::process::kill_process(pid, rustix::process::Signal::KILL).expect("it is still there");
}
