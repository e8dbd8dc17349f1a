//! What the conformance cases share.

use std::fmt::{Debug, Display, Write};

use gristmill_tests::{Backend, Outcome, Project, Server};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

/// A project whose tables have been made.
#[track_caller]
pub fn migrated(backend: Backend, spec: &str) -> Project {
    let project = Project::new(backend);
    project.write_spec(spec);
    project.run(["migrate"]).success();
    project
}

/// Runs a command whose arguments hold no spaces.
#[track_caller]
pub fn run(project: &Project, line: &str) -> Outcome {
    project.run(line.split(' '))
}

/// The result of a command that must succeed, and whose arguments hold no spaces.
#[track_caller]
pub fn json_of(project: &Project, line: &str) -> Value {
    run(project, &format!("{line} --format json")).success().json()
}

#[track_caller]
pub fn fails_with(outcome: Outcome, status: i32, code: &str) -> Outcome {
    outcome.exits(status).stderr_contains(&format!("error[{code}]"))
}

/// One URL parameter.
pub fn parameter(name: &str, value: &str) -> String {
    format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC))
}

/// An SQL literal.
pub fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// One field of each row, as text and joined by spaces.
#[track_caller]
pub fn joined(rows: &Value, field: &str) -> String {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    items(rows).iter().map(|row| text(&row[field])).collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap_or_else(|| panic!("expected a list: {list}"))
}

/// The names of the rows that a query finds, or else the code of its error.
#[track_caller]
pub fn found(server: &Server, data: &str, query: &str) -> String {
    let response = server.get(&format!("/{data}/json/?fields=name&{query}"));
    match response.status {
        200 => joined(&response.json(), "name"),
        400 => response.json()["code"].as_str().unwrap_or_default().to_owned(),
        _ => format!("{} {:?}", response.body, response.to_string().lines().last()),
    }
}

/// Bytes that do not compress, so that no database can shrink them to fit a limit.
pub fn noise(length: usize) -> String {
    let mut random = Random(length as u64);
    (0..length).map(|_| char::from(b'a' + random.below(26) as u8)).collect()
}

/// SplitMix64, so that a seed gives the same cases everywhere.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % bound as u64) as usize
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }
}

/// Gathers the wrong answers in a table of cases, and fails with all of them when it is dropped.
#[derive(Default)]
pub struct Checks(String);

impl Checks {
    pub fn equal<A, E>(&mut self, case: impl Display, actual: A, expected: E)
    where
        A: PartialEq<E> + Debug,
        E: Debug,
    {
        if actual != expected {
            let (case, actual) = (case.to_string(), format!("{actual:?}"));
            let expected = format!("{expected:?}");
            let _ =
                writeln!(self.0, "{case:.600}\n     gave {actual:.600}\n  and not {expected:.600}");
        }
    }
}

impl Drop for Checks {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.0);
        } else {
            assert!(self.0.is_empty(), "wrong answers:\n{}", self.0);
        }
    }
}
