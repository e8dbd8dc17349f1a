//! A server, and a short way to state what its reads must answer.

use std::fmt;

use gristmill_tests::{Project, Response, Server};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::conformance::support::{Checks, found, items, joined, parameter};

/// More than any test's rows fill, so that a walk in circles ends.
const MOST_PAGES: usize = 100;

/// Its cases are `TYPE?NAME=VALUE&...`, with nothing escaped. It fails with all its wrong answers when dropped.
pub struct Reader {
    pub checks: Checks,
    pub server: Server,
    pub project: Project,
}

impl Reader {
    #[track_caller]
    pub fn of(project: Project) -> Self {
        Self { checks: Checks::default(), server: project.serve(), project }
    }

    /// The type may be followed by a route, as in `book/csv?...`.
    #[track_caller]
    pub fn get(&self, case: &str) -> Response {
        self.server.get(&path(case))
    }

    #[track_caller]
    pub fn json(&self, case: &str) -> Value {
        self.get(case).success().json()
    }

    /// Fetches a URL that a reply gave.
    #[track_caller]
    pub fn follow(&self, link: &Value) -> Value {
        let path = link.as_str().and_then(|url| url.strip_prefix(self.server.url()));
        self.server.get(path.unwrap_or_else(|| panic!("{link} is no link"))).success().json()
    }

    /// The flat rows as lists of cells, or else the code of the error.
    #[track_caller]
    pub fn table(&self, case: &str) -> Value {
        let response = self.get(&case.replacen('?', "/json?", 1));
        let cells = |row: &Value| -> Value {
            row.as_object().into_iter().flat_map(|row| row.values().cloned()).collect()
        };
        match response.status {
            200 => items(&response.json()).iter().map(cells).collect(),
            400 => response.json()["code"].take(),
            _ => json!([response.body, response.to_string().lines().last()]),
        }
    }

    /// Each case has these flat rows, written as for [`Table::parse`].
    #[track_caller]
    pub fn tables(&mut self, cases: &[(impl AsRef<str>, impl AsRef<str>)]) {
        for (case, expected) in cases {
            let actual = Table(self.table(case.as_ref()));
            self.checks.equal(case.as_ref(), actual, Table::parse(expected.as_ref()));
        }
    }

    /// Each case finds the rows with these names and counts as many, or fails with this code.
    #[track_caller]
    pub fn finds(&mut self, cases: &[(impl AsRef<str>, impl AsRef<str>)]) {
        for (case, expected) in cases {
            let (case, expected) = (case.as_ref(), expected.as_ref());
            let (data, query) = case.split_once('?').expect("a case has a query");
            self.checks.equal(case, found(&self.server, data, &escaped(query)), expected);
            if !expected.starts_with("query.") {
                let count = self.get(case).json()["count"].take();
                self.checks.equal(case, count, expected.split_whitespace().count());
            }
        }
    }

    /// That page, and each that `link` leads to from there.
    #[track_caller]
    pub fn walk(&self, start: Value, link: &str) -> Vec<Value> {
        let mut pages = vec![start];
        while pages.len() < MOST_PAGES && !pages[pages.len() - 1][link].is_null() {
            pages.push(self.follow(&pages[pages.len() - 1][link]));
        }
        pages
    }

    /// Cursors lead through the rows with these names: forwards, back again, and back from `last`.
    #[track_caller]
    pub fn walks(&mut self, case: &str, size: usize, expected: &str) {
        let first = self.get(&format!("{case}&count={size}&cursor="));
        if first.status != 200 {
            return self.checks.equal(case, first.body, expected);
        }
        let forwards = self.walk(first.json(), "next");
        let back = self.walk(forwards[forwards.len() - 1].clone(), "previous");
        let from_last =
            self.walk(self.json(&format!("{case}&count={size}&cursor=last")), "previous");

        let names: Vec<&str> = expected.split_whitespace().collect();
        let from_start = names.chunks(size).map(|page| page.join(" "));
        let from_end = names.rchunks(size).map(|page| page.join(" "));
        for (way, pages, expected) in [
            ("forwards", &forwards, from_start.clone().collect::<Vec<_>>()),
            ("back", &back, from_start.rev().collect()),
            ("from the last", &from_last, from_end.collect()),
        ] {
            let pages: Vec<String> = pages.iter().map(names_on).collect();
            self.checks.equal(format!("{way}: {case}"), pages.join(" | "), expected.join(" | "));
        }
        let ends = json!([forwards[0]["previous"], from_last[0]["next"]]);
        self.checks.equal(format!("beyond the ends: {case}"), ends, json!([null, null]));
    }
}

#[track_caller]
pub fn names_on(page: &Value) -> String {
    joined(&page["results"], "name")
}

pub fn path(case: &str) -> String {
    let (route, query) = case.split_once('?').unwrap_or((case, ""));
    format!("/{route}/?{}", escaped(query))
}

/// A name ends at the first `=` that is not among an aggregate's options.
fn escaped(query: &str) -> String {
    let escape = |pair: &str| {
        let is_outside =
            |&at: &usize| pair[..at].matches('(').count() == pair[..at].matches(')').count();
        let end = pair.match_indices('=').map(|(at, _)| at).find(is_outside);
        let name =
            utf8_percent_encode(&pair[..end.unwrap_or(pair.len())], NON_ALPHANUMERIC).to_string();
        end.map_or_else(|| name.clone(), |end| parameter(&name, &pair[end + 1..]))
    };
    query.split('&').map(escape).collect::<Vec<_>>().join("&")
}

/// Rows of cells. An actual one equals an expected one if its floats are near, and if its decimals
/// differ only by further zeros. Integers must have every digit, and no kind stands for another.
pub struct Table(pub Value);

impl Table {
    /// Reads an error's code, or `a, 1; b, 2.0`. A cell is JSON if it can be, unless it is in `'`.
    pub fn parse(text: &str) -> Self {
        let cell =
            |cell: &str| match cell.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\'')) {
                Some(text) => json!(text),
                None => serde_json::from_str(cell).unwrap_or_else(|_| json!(cell)),
            };
        let rows =
            text.split_terminator("; ").map(|row| row.split(", ").map(cell).collect::<Value>());
        Self(if text.starts_with("query.") { json!(text) } else { rows.collect() })
    }
}

fn is_like(actual: &Value, expected: &Value) -> bool {
    match (actual, expected) {
        (Value::Array(actual), Value::Array(expected)) => {
            actual.len() == expected.len()
                && actual.iter().zip(expected).all(|(a, e)| is_like(a, e))
        }
        (Value::Number(actual), Value::Number(expected)) if expected.is_f64() => {
            let numbers = actual.as_f64().zip(expected.as_f64());
            numbers.is_some_and(|(a, e)| (a - e).abs() <= 1e-12 * e.abs().max(1.0))
        }
        (Value::String(actual), Value::String(expected)) if actual.contains('.') => {
            actual == expected || actual.trim_end_matches('0').trim_end_matches('.') == expected
        }
        _ => actual == expected,
    }
}

impl PartialEq for Table {
    fn eq(&self, expected: &Self) -> bool {
        is_like(&self.0, &expected.0)
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, formatter)
    }
}
