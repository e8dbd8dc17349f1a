//! A cluster with a module whose task does as it is told, and a client that has no module.

use std::path::Path;
use std::process::Command;

use gristmill_tests::{Backend, Cluster, Member, Outcome, Process, Project, checkout, eventually};
use serde_json::Value;

pub use crate::imports::support::rows;

/// `CLIENT` stands for the client's folder, which is outside the module.
const SPEC: &str = "
workers:
  gpu: {env: {DEVICE: seven}}
data:
  item:
    fields: {name: string, size: integer?, pin: {type: string, 'null': true, encrypted: true}}
import:
  items: {source: csv_file, file: data/rows.csv, data: {item: {map: {name: NAME, size: SIZE}}}}
  outside: {source: csv_file, file: CLIENT/outside.csv, data: {item: {map: {name: NAME}}}}
";
const TASKS: &str = "
step:
  script: scripts/step.sh
  cwd: CLIENT
  options: {name: job, gate: null, fails: 0, token: null}
  secrets: [token]
show: {script: scripts/show.sh}
";
/// Adds `NAME.ATTEMPT` to the trace, waits for its gate, and fails on its first `fails` attempts.
const STEP: &str = r#"
attempt=$GRISTMILL_ATTEMPT
echo "$OPTION_NAME$DEVICE$OPTION_TOKEN.$attempt" >> trace
echo "began $attempt"
while [ -n "$OPTION_GATE" ] && [ ! -e "$OPTION_GATE" ] && [ ! -e "$OPTION_GATE.$attempt" ]; do
    sleep 0.1
done
echo "ended $attempt"
touch "$OPTION_NAME.$attempt.ended"
[ "$attempt" -gt "$OPTION_FAILS" ]
"#;

pub struct Site {
    /// Those that [`Self::start`] started, the gateway first.
    pub members: Vec<Member>,
    pub cluster: Cluster,
    pub client: Project,
    pub backend: Backend,
    /// The gateway that the client calls.
    pub url: String,
}

impl Site {
    /// Nothing serves yet.
    pub fn new(backend: Backend) -> Self {
        let (mut cluster, client) = (Cluster::new(backend), Cluster::machine());
        cluster.set("grace", "1");
        let placed = |text: &str| text.replace("CLIENT", &client.path(".").display().to_string());
        cluster.project.write_spec(placed(SPEC));
        cluster.project.write("tasks/main.yml", placed(TASKS));
        cluster.project.write("scripts/step.sh", STEP);
        cluster.project.write("data/rows.csv", "NAME,SIZE\na,1\nb,2\n");
        client.write("trace", "");
        let site = Self { members: Vec::new(), cluster, client, backend, url: String::new() };
        site.write_edition("first");
        site
    }

    /// The task `show` prints this word, where it runs, and the module's data.
    pub fn write_edition(&self, word: &str) {
        let script = format!("echo edition {word}; pwd; cat data/rows.csv\n");
        self.cluster.project.write("scripts/show.sh", script);
    }

    pub fn with(mut self, setting: &str, value: &str) -> Self {
        self.cluster.set(setting, value);
        self
    }

    /// All that a job needs: one process on SQLite, and otherwise three.
    #[track_caller]
    pub fn start(self) -> Self {
        match self.backend {
            Backend::Sqlite => self.start_roles(&[""]),
            _ => self.start_roles(&["command-gateway", "scheduler", "worker"]),
        }
    }

    /// Starts a process for each entry. Only the first is given the module, and the client calls it.
    #[track_caller]
    pub fn start_roles(mut self, roles: &[&str]) -> Self {
        self.members = vec![self.cluster.serve(&self.with_module(roles[0]))];
        self.url = self.members[0].url().to_owned();
        for role in &roles[1..] {
            self.members.push(self.cluster.serve(role));
        }
        self
    }

    pub fn with_module(&self, arguments: &str) -> String {
        format!("{arguments} --module '{}'", self.cluster.project.path(".").display())
    }

    /// The remote command line. A shell splits `line`.
    pub fn remote(&self, line: &str) -> Command {
        let mut command = self.client.shell(&format!("exec gristmill --format json {line}"));
        command.env("GRISTMILL_URL", &self.url).env("GRISTMILL_TOKEN", Cluster::ADMIN_TOKEN);
        command
    }

    /// The local command line, in the module's folder.
    pub fn local(&self, line: &str) -> Command {
        self.cluster.command(&self.cluster.project, &format!("--format json {line}"))
    }

    /// Python in the client's folder, with the gateway's URL and token.
    pub fn python(&self, script: &str) -> Command {
        let mut python = self.client.tool("python");
        python.env("GRISTMILL_URL", &self.url).env("GRISTMILL_TOKEN", Cluster::ADMIN_TOKEN);
        python.arg(checkout("tests/clients").join(script));
        python
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> Outcome {
        run(&mut self.remote(line))
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.run(line).success().json()
    }

    /// Queues a command, and returns its job's number.
    #[track_caller]
    pub fn submit(&self, line: &str) -> String {
        self.json(&format!("{line} --async"))["id"].to_string()
    }

    /// The same through the local command line.
    #[track_caller]
    pub fn submit_locally(&self, line: &str) -> String {
        run(&mut self.local(&format!("{line} --async"))).success().json()["id"].to_string()
    }

    /// Queues the task `step`. `rest` has its other parameters, and flags.
    #[track_caller]
    pub fn step(&self, name: &str, rest: &str) -> String {
        self.submit(&format!("task app step name={name} {rest}"))
    }

    /// Queues a step that runs until the gate of its name opens, and waits for it to begin.
    #[track_caller]
    pub fn hold(&self, name: &str, rest: &str) -> String {
        let job = self.step(name, &format!("gate={name} {rest}"));
        self.traces(&format!("{name}.1"));
        job
    }

    /// `GATE.N` opens it for one attempt only.
    pub fn open(&self, gate: &str) {
        self.client.write(gate, "");
    }

    /// The attempts that have begun, in order.
    pub fn trace(&self) -> Vec<String> {
        self.client.read("trace").lines().map(str::to_owned).collect()
    }

    /// Returns the trace, and empties it.
    pub fn take_trace(&self) -> Vec<String> {
        let trace = self.trace();
        self.client.write("trace", "");
        trace
    }

    #[track_caller]
    pub fn traces(&self, attempt: &str) {
        eventually(attempt, || self.trace().iter().any(|line| line == attempt));
    }

    /// These members of a job, joined by spaces.
    #[track_caller]
    pub fn job(&self, job: &str, names: &str) -> String {
        members(&self.json(&format!("job get {job}")), names)
    }

    /// Waits for a job to end, and returns its state, its attempt and any error's code.
    #[track_caller]
    pub fn ended(&self, job: &str) -> String {
        let job = &self.run(&format!("job wait {job}")).json()[0];
        members(job, "state attempt error_code").trim_end_matches(" null").to_owned()
    }

    #[track_caller]
    pub fn names(&self) -> Vec<String> {
        rows(&self.cluster.project, "SELECT name FROM app_item")
    }

    /// Writes certificates to the client's folder.
    pub fn make_certificates(&self) {
        run(&mut self.python("certificates.py")).success();
    }
}

#[track_caller]
pub fn run(command: &mut Command) -> Outcome {
    Process::spawn(command).wait()
}

#[track_caller]
pub fn fails(outcome: Outcome, status: i32, code: &str) -> Outcome {
    outcome.exits(status).stderr_contains(&format!("error[{code}]"))
}

/// These members of an object, joined by spaces.
pub fn members(item: &Value, names: &str) -> String {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    names.split(' ').map(|name| text(&item[name])).collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub fn each(items: &Value, names: &str) -> Vec<String> {
    items.as_array().expect("a list").iter().map(|item| members(item, names)).collect()
}

/// Whether a file under that folder holds the text.
#[track_caller]
pub fn holds(folder: &Path, text: &str) -> bool {
    let grep = run(Command::new("grep").args(["-rqF", text]).arg(folder));
    assert!(matches!(grep.status.code(), Some(0 | 1)), "{grep}");
    grep.status.success()
}
