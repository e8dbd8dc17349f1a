//! What the access tests share: a server, and a client that has no module and no database.

use std::thread;
use std::time::{Duration, Instant};

use gristmill_tests::{Backend, Outcome, Process, Project, Response, Server};
use serde_json::Value;

pub use crate::imports::support::project;

/// The server's setting `admin_token`.
pub const ADMIN: &str = "the-admin-token-of-these-tests-0123456789";

pub struct Team {
    pub server: Server,
    pub url: String,
    pub project: Project,
    pub client: Project,
}

impl Team {
    pub fn new(backend: Backend, spec: &str) -> Self {
        Self::serving(project(backend, spec))
    }

    pub fn serving(project: Project) -> Self {
        let project = project.with_env("GRISTMILL_ADMIN_TOKEN", ADMIN);
        let mut server = project.serve();
        Self { url: server.command_url(), server, project, client: Project::new(Backend::Sqlite) }
    }

    /// Runs the remote command line. Spaces part the arguments.
    #[track_caller]
    pub fn run(&self, token: &str, line: &str) -> Outcome {
        let mut command = self.client.command(line.split_whitespace().chain(["--format", "json"]));
        Process::spawn(command.env("GRISTMILL_URL", &self.url).env("GRISTMILL_TOKEN", token)).wait()
    }

    #[track_caller]
    pub fn json(&self, token: &str, line: &str) -> Value {
        self.run(token, line).success().json()
    }

    /// Runs each line as an admin.
    #[track_caller]
    pub fn prepare(&self, lines: &str) {
        for line in lines.lines().filter(|line| !line.trim().is_empty()) {
            self.run(ADMIN, line).success();
        }
    }

    #[track_caller]
    pub fn fails(&self, token: &str, line: &str, code: &str) -> Outcome {
        failed(self.run(token, line), code)
    }

    #[track_caller]
    pub fn denies(&self, token: &str, line: &str) {
        self.fails(token, line, "access.denied");
    }

    /// Makes a user with these groups, and returns a token of theirs.
    #[track_caller]
    pub fn user(&self, name: &str, groups: &str) -> String {
        self.prepare(&format!("user save {name} --groups={groups}"));
        self.token(ADMIN, &format!("token create {name}"))
    }

    /// The token that a command prints.
    #[track_caller]
    pub fn token(&self, token: &str, line: &str) -> String {
        text(&self.json(token, line)["token"])
    }

    /// Reads from the data API.
    #[track_caller]
    pub fn get(&self, token: &str, path: &str) -> Response {
        self.server.request("GET", path, &[("Authorization", &format!("Bearer {token}"))])
    }
}

#[track_caller]
pub fn failed(outcome: Outcome, code: &str) -> Outcome {
    assert!(!outcome.status.success(), "expected {code}\n{outcome}");
    outcome.stderr_contains(&format!("error[{code}]"))
}

/// A string without its quotes, and anything else as JSON.
pub fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// These members of each object of a list, as in `a 1, b 2`.
#[track_caller]
pub fn listed(list: &Value, names: &[&str]) -> String {
    let items = list.as_array().unwrap_or_else(|| panic!("no list: {list}"));
    let line = |item: &Value| names.iter().map(|name| text(&item[name])).collect::<Vec<_>>();
    items.iter().map(|item| line(item).join(" ")).collect::<Vec<_>>().join(", ")
}

#[track_caller]
pub fn eventually(goal: &str, mut is_reached: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_reached() {
        assert!(started.elapsed() < Duration::from_secs(60), "waited a minute for {goal}");
        thread::sleep(Duration::from_millis(20));
    }
}

/// The status and body of a request in Zimagi's protocol. With no form, it is a GET.
pub fn http(url: &str, authorization: Option<&str>, form: Option<&str>) -> (u16, String) {
    let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
    let agent = config.timeout_global(Some(Duration::from_secs(60))).build().new_agent();
    let mut request = ureq::http::Request::builder()
        .method(if form.is_some() { "POST" } else { "GET" })
        .uri(url)
        .header("Content-Type", "application/x-www-form-urlencoded");
    if let Some(value) = authorization {
        request = request.header("Authorization", value);
    }
    let request = request.body(form.unwrap_or_default()).expect("a valid request");
    let mut response = agent.run(request).expect("the server answers");
    (response.status().as_u16(), response.body_mut().read_to_string().expect("a body of text"))
}
