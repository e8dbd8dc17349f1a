//! The tools of a cluster, and what they print.

use std::process::Command;

use gristmill_tests::{Backend, Outcome, Project, checkout, installed};
use serde_json::Value;

use crate::conformance::support::items;
use crate::gateway::support::run;

pub fn tool(name: &str) -> Command {
    Command::new(installed("TEST_CLUSTER_TOOLS").join(name))
}

/// Runs `helm VERB` on the chart, with a file of values. The release is `lab`.
pub fn helm(program: &str, verb: &str, values: &str) -> Outcome {
    let scratch = Project::new(Backend::Sqlite);
    scratch.write("values.yaml", values);
    let mut helm = tool(program);
    helm.env("HOME", scratch.home())
        .env_remove("KUBECONFIG")
        .arg(verb)
        .args((verb == "template").then_some("lab"));
    helm.arg(checkout("helm"))
        .args(["--namespace", "data", "--values"])
        .arg(scratch.path("values.yaml"));
    run(helm.args((verb == "lint").then_some("--strict")))
}

/// The objects of a rendered chart.
pub struct Manifests(pub Vec<Value>);

impl Manifests {
    #[track_caller]
    pub fn render(values: &str) -> Self {
        Self::parse(&helm("helm4", "template", values).success().stdout)
    }

    #[track_caller]
    pub fn parse(text: &str) -> Self {
        Self(
            text.split("\n---\n")
                .map(|object| yaml(&format!("{object}\n")))
                .filter(|object| !object.is_null())
                .collect(),
        )
    }

    pub fn all<'m>(&'m self, kind: &'m str) -> impl Iterator<Item = &'m Value> {
        self.0.iter().filter(move |object| object["kind"] == kind)
    }

    /// The names of the objects of a kind, less the release's, sorted.
    pub fn names(&self, kind: &str) -> String {
        let mut names: Vec<&str> = self
            .all(kind)
            .map(|object| {
                name(&object["metadata"])
                    .trim_start_matches("lab-gristmill")
                    .trim_start_matches('-')
            })
            .collect();
        names.sort_unstable();
        names.join(" ")
    }

    #[track_caller]
    pub fn get<'m>(&'m self, kind: &'m str, component: &str) -> &'m Value {
        let found = self.all(kind).find(|object| {
            object["metadata"]["labels"]["app.kubernetes.io/component"].as_str().unwrap_or_default()
                == component
        });
        found.unwrap_or_else(|| panic!("there is no {kind} for `{component}`"))
    }
}

#[track_caller]
pub fn yaml(text: &str) -> Value {
    // Its own value refuses a key that is given twice.
    let value: serde_yaml::Value =
        serde_yaml::from_str(text).unwrap_or_else(|why| panic!("{why} in\n{text}"));
    serde_json::to_value(value).expect("the keys are text")
}

pub fn name(object: &Value) -> &str {
    object["name"].as_str().unwrap_or_default()
}

/// Nothing, if it is absent.
pub fn list(value: &Value) -> &[Value] {
    if value.is_null() { &[] } else { items(value) }
}

#[track_caller]
pub fn read(path: &str) -> String {
    std::fs::read_to_string(checkout(path))
        .unwrap_or_else(|why| panic!("cannot read {path}: {why}"))
}

/// The status and body of a request, or `None` if it got no answer. With a body, it is a `POST` of JSON.
pub fn http(url: &str, token: &str, body: Option<&str>) -> Option<(u16, String)> {
    let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
    let agent = config.timeout_global(Some(std::time::Duration::from_secs(60))).build().new_agent();
    let mut request =
        ureq::http::Request::builder().method(if body.is_some() { "POST" } else { "GET" }).uri(url);
    if !token.is_empty() {
        request = request
            .header("Authorization", format!("Bearer {token}"))
            .header("Content-Type", "application/json");
    }
    let mut response = agent.run(request.body(body.unwrap_or_default()).ok()?).ok()?;
    Some((response.status().as_u16(), response.body_mut().read_to_string().ok()?))
}
