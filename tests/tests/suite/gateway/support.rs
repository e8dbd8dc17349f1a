//! A server, and its clients on what might be another machine.

use std::process::Command;

use gristmill_tests::{Backend, Outcome, Process, Project, Server, checkout, shared};
use serde_json::{Value, json};

pub use crate::imports::support::{generated, rows};

pub const TOKEN: &str = "an-admin-token-that-is-only-for-these-tests";

/// The import `held` reads a pipe, so it runs until [`Gateway::release`].
const SPEC: &str = "
data:
  item:
    roles: {view: public}
    fields: {name: string, size: integer?, note: text?}
import:
  items: {source: csv_file, file: rows.csv, data: {item: {map: {name: NAME, size: SIZE}}}}
  notes: {source: csv_file, file: rows.csv, data: {item: {map: {name: NAME, note: NOTE}}}}
  held: {source: csv_file, file: pipe.csv, data: {item: {map: {name: NAME, size: SIZE}}}}
";

pub fn items(backend: Backend) -> Project {
    let project = Project::new(backend);
    project.write_spec(SPEC);
    project.write("rows.csv", "NAME,SIZE\na,1\nb,2\n");
    shell(&project, "mkfifo pipe.csv").success();
    project
}

/// The weather module, with the NOAA files in its `data` folder.
pub fn weather() -> Project {
    let project = Project::new(Backend::Sqlite)
        .with_env("MODULE", shared("fixtures/weather"))
        .with_env("FILES", shared("fixtures/gsod"));
    let copy = r#"cp -R "$MODULE"/. . && chmod -R u+w . && cp -R "$FILES" data && chmod -R u+w ."#;
    shell(&project, copy).success();
    project
}

#[track_caller]
pub fn shell(project: &Project, script: &str) -> Outcome {
    run(&mut project.shell(script))
}

#[track_caller]
pub fn run(command: &mut Command) -> Outcome {
    Process::spawn(command).wait()
}

/// Runs a script of `tests/clients`.
pub fn python(project: &Project, script: &str) -> Command {
    let mut python = project.tool("python");
    python.arg(checkout("tests/clients").join(script));
    python
}

/// A folder with no module, whose commands go to the server at `url`.
pub fn client_of(url: &str) -> Project {
    Project::new(Backend::Sqlite).with_env("GRISTMILL_URL", url).with_env("GRISTMILL_TOKEN", TOKEN)
}

pub struct Gateway {
    pub server: Server,
    pub url: String,
    pub client: Project,
    /// The server's own folder and database.
    pub project: Project,
}

impl Gateway {
    pub fn start() -> Self {
        Self::of(items(Backend::Sqlite))
    }

    pub fn of(project: Project) -> Self {
        let project = project.with_env("GRISTMILL_ADMIN_TOKEN", TOKEN);
        let mut server = project.serve();
        let url = server.command_url();
        Self { client: client_of(&url), server, url, project }
    }

    /// Runs the remote command line, with arguments as they would be typed at a shell.
    #[track_caller]
    pub fn remote(&self, arguments: &str) -> Outcome {
        shell(&self.client, &format!("gristmill {arguments}"))
    }

    /// grpcio, about to call a method of the command service.
    pub fn grpc(&self, method: &str, request: &Value) -> Command {
        grpc(&self.client, &self.url, method, request)
    }

    #[track_caller]
    pub fn call(&self, method: &str, request: &Value) -> Reply {
        Reply::of(&run(&mut self.grpc(method, request)).success())
    }

    /// Executes a request that is too long for an argument, from a file in the client's folder.
    #[track_caller]
    pub fn call_with_file(&self, file: &str) -> Reply {
        let mut call = python(&self.client, "call.py");
        call.args([&self.url, "gristmill.v1.CommandService/Execute", &format!("@{file}")]);
        Reply::of(&run(&mut call).success())
    }

    /// Starts `import held` through grpcio, and returns once the caller knows its job's number.
    #[track_caller]
    pub fn hold(&self, mut request: Value) -> (Process, String) {
        request["arguments"] = json!(["import", "held"]);
        let mut caller = Process::spawn(&mut self.grpc("Execute", &request));
        let job = started(&mut caller);
        (caller, job)
    }

    /// Gives `import held` its rows.
    #[track_caller]
    pub fn release(&self) {
        shell(&self.project, "cat rows.csv > pipe.csv").success();
    }

    #[track_caller]
    pub fn job(&self, job: &str) -> Value {
        self.project.run(["job", "get", job, "--format", "json"]).success().json()
    }

    pub fn names(&self) -> Vec<String> {
        rows(&self.project, "SELECT name FROM app_item")
    }
}

pub fn grpc(client: &Project, url: &str, method: &str, request: &Value) -> Command {
    let mut call = python(client, "call.py");
    call.arg(url).arg(format!("gristmill.v1.CommandService/{method}")).arg(request.to_string());
    call
}

/// The first line that a process prints, as JSON.
#[track_caller]
pub fn first_line(process: &mut Process) -> Value {
    process.wait_for("a line of JSON", |process| {
        serde_json::from_str(process.stdout().split_once('\n')?.0).ok()
    })
}

/// The number of the job that grpcio is reading.
#[track_caller]
pub fn started(caller: &mut Process) -> String {
    let first = first_line(caller);
    first["started"]["jobId"].as_str().unwrap_or_else(|| panic!("no job in {first}")).to_owned()
}

/// What grpcio got from one call.
#[derive(Debug, PartialEq)]
pub struct Reply {
    pub messages: Vec<Value>,
    /// The status's `code`, and the members of its `ErrorInfo`.
    pub end: Value,
}

impl Reply {
    #[track_caller]
    pub fn of(outcome: &Outcome) -> Self {
        Self::each(outcome).pop().unwrap_or_else(|| panic!("no call ended\n{outcome}"))
    }

    pub fn each(outcome: &Outcome) -> Vec<Self> {
        let (mut replies, mut messages) = (Vec::new(), Vec::new());
        for line in lines(&outcome.stdout) {
            match line.get("end").cloned() {
                Some(end) => replies.push(Self { messages: std::mem::take(&mut messages), end }),
                None => messages.push(line),
            }
        }
        replies
    }

    /// The call succeeded, and its messages are numbered from 1 and end with that state.
    #[track_caller]
    pub fn ends(self, state: &str) -> Self {
        assert_eq!(self.end, json!({"code": "OK"}));
        for (message, sequence) in self.messages.iter().zip(1..) {
            assert_eq!(message["sequence"], sequence.to_string());
        }
        assert_eq!(self.messages.last().map(|last| &last["status"]["state"]), Some(&json!(state)));
        self
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.ends("STATE_SUCCEEDED")
    }

    #[track_caller]
    pub fn fails(self, code: &str, reason: &str) -> Self {
        assert_eq!(
            (&self.end["code"], &self.end["reason"]),
            (&json!(code), &json!(reason)),
            "{self:?}"
        );
        self
    }

    /// The bodies of one kind.
    pub fn all(&self, kind: &str) -> Vec<&Value> {
        self.messages.iter().filter_map(|message| message.get(kind)).collect()
    }

    /// The rows of its table's pieces.
    pub fn rows(&self) -> Vec<&Value> {
        self.all("table")
            .into_iter()
            .filter_map(|piece| piece["rows"].as_array())
            .flatten()
            .collect()
    }
}

/// Each whole line, as JSON.
pub fn lines(text: &str) -> Vec<Value> {
    let whole = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    whole.map(|line| serde_json::from_str(line).expect("a line of JSON")).collect()
}
