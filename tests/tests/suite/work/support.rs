//! What these tests share: a project whose server comes and goes, and a client that has no module.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use gristmill_tests::{Backend, Outcome, Process, Project, Server};
use serde_json::Value;

/// The server's setting `admin_token`.
pub const ADMIN: &str = "the-admin-token-of-these-tests-0123456789";
pub const BOOKS: &str = "
roles: {viewer: Reads books, editor: Changes books}
data:
  book: {roles: {view: viewer, edit: editor}, fields: {name: string}}
";
/// A task that runs until the mark `open` is set.
pub const HOLD: &str = "
hold:
  cwd: MARKS
  command: [sh, -c, 'echo holding; until [ -e open ]; do sleep 0.05; done; echo released']
";

pub struct Mill {
    server: Option<Server>,
    url: String,
    backend: Backend,
    pub project: Project,
    pub client: Project,
}

impl Mill {
    /// Nothing serves until [`Self::start`].
    pub fn new(backend: Backend, spec: &str) -> Self {
        let project = Project::new(backend).with_env("GRISTMILL_ADMIN_TOKEN", ADMIN);
        project.write_spec(spec);
        let client = Project::new(Backend::Sqlite);
        Self { server: None, url: String::new(), backend, project, client }.with("GRACE", "1")
    }

    pub fn with(self, setting: &str, value: &str) -> Self {
        Self { project: self.project.with_env(&format!("GRISTMILL_{setting}"), value), ..self }
    }

    /// `MARKS` stands for a folder outside the module, where a task and its test leave files.
    pub fn with_tasks(self, yaml: &str) -> Self {
        let marks = self.mark("").display().to_string();
        self.project.write("tasks/main.yml", yaml.replace("MARKS", &marks));
        self
    }

    pub fn mark(&self, name: &str) -> PathBuf {
        self.client.path(name)
    }

    pub fn set_mark(&self, name: &str) {
        fs::write(self.mark(name), "").expect("the folder is writable");
    }

    pub fn started(mut self) -> Self {
        self.start();
        self
    }

    pub fn start(&mut self) {
        let mut server = self.project.serve();
        self.url = server.command_url();
        self.server = Some(server);
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn stop(&mut self) -> Outcome {
        self.server.take().expect("a server is running").terminate().success()
    }

    pub fn crash(&mut self) {
        drop(self.server.take().expect("a server is running"));
    }

    /// Starts the local command line. A shell splits `line`.
    pub fn spawn(&self, line: &str) -> Process {
        Process::spawn(&mut command(&self.project, line))
    }

    /// Starts the remote command line.
    pub fn spawn_as(&self, token: &str, line: &str) -> Process {
        let mut command = command(&self.client, line);
        Process::spawn(command.env("GRISTMILL_URL", &self.url).env("GRISTMILL_TOKEN", token))
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> Outcome {
        self.spawn(line).wait()
    }

    #[track_caller]
    pub fn run_as(&self, token: &str, line: &str) -> Outcome {
        self.spawn_as(token, line).wait()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.run(line).success().json()
    }

    #[track_caller]
    pub fn list(&self, line: &str) -> Vec<Value> {
        self.json(line).as_array().expect("a list").clone()
    }

    /// Queues a command, and returns its job's number.
    #[track_caller]
    pub fn submit(&self, line: &str) -> String {
        text(&self.json(&format!("{line} --async"))["id"])
    }

    /// Waits for a job to end, however it does.
    #[track_caller]
    pub fn ended(&self, job: &str) -> Value {
        self.run(&format!("job wait {job}")).json()[0].clone()
    }

    /// Makes a user from the arguments of `user save`, and returns a token of theirs.
    #[track_caller]
    pub fn user(&self, name: &str, arguments: &str) -> String {
        self.run(&format!("user save {name} {arguments}")).success();
        text(&self.json(&format!("token create {name}"))["token"])
    }

    /// The earliest first.
    #[track_caller]
    pub fn history(&self, schedule: &str) -> Vec<Value> {
        self.list(&format!("schedule history {schedule} --limit 0")).into_iter().rev().collect()
    }

    /// Waits until a schedule has no time left, and returns its history.
    #[track_caller]
    pub fn whole_history(&self, schedule: &str) -> Vec<Value> {
        let line = format!("schedule get {schedule}");
        eventually("the schedule to end", || self.json(&line)["state"] == "ended");
        self.history(schedule)
    }

    /// Makes it as if no scheduler had run since this time, in seconds since 1970.
    #[track_caller]
    pub fn rewind(&self, schedule: &str, due: i64) {
        let attach = match self.backend {
            Backend::Sqlite => {
                format!("ATTACH '{}' AS jobs;", self.project.home().join("data.jobs.db").display())
            }
            _ => String::new(),
        };
        let change = format!("SET next_due = {due}000 WHERE name = '{schedule}'");
        self.project.sql(&format!("{attach} UPDATE gristmill_schedule {change}"));
    }

    /// With SQLite, the home folder holds all that is stored.
    #[track_caller]
    pub fn stores_nowhere(&self, secret: &str) {
        let mut grep = Command::new("grep");
        Process::spawn(grep.args(["-rlF", secret]).arg(self.project.home())).wait().exits(1);
    }
}

fn command(project: &Project, line: &str) -> Command {
    project.shell(&format!("exec gristmill --format json {line}"))
}

#[track_caller]
pub fn fails(outcome: Outcome, code: &str) -> Outcome {
    assert!(!outcome.status.success(), "expected {code}\n{outcome}");
    outcome.stderr_contains(&format!("error[{code}]"))
}

/// A string without its quotes, and anything else as JSON.
pub fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// These members of an object, joined by spaces.
pub fn members(item: &Value, names: &str) -> String {
    names.split(' ').map(|name| text(&item[name])).collect::<Vec<_>>().join(" ")
}

pub fn each(items: &[Value], names: &str) -> Vec<String> {
    items.iter().map(|item| members(item, names)).collect()
}

#[track_caller]
pub fn eventually(goal: &str, mut is_reached: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_reached() {
        assert!(started.elapsed() < Duration::from_secs(90), "waited in vain for {goal}");
        thread::sleep(Duration::from_millis(100));
    }
}
