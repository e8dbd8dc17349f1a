//! Every database answers a query at each stated limit, and none is asked one beyond it.

use gristmill_tests::{Backend, Project, on_every_backend};

use super::support::{Checks, fails_with, joined, json_of, migrated, noise};

on_every_backend!(
    a_query_at_a_limit_runs_and_one_beyond_is_refused,
    a_large_pattern_runs_or_is_refused,
    long_texts_sort_by_at_least_their_first_4000_characters,
);

fn nodes(backend: Backend) -> Project {
    let texts: String = (0..32).map(|at| format!("      t{at}: text?\n")).collect();
    let project = migrated(
        backend,
        &format!(
            "data:
  node:
    fields:
      name: string?
      body: text?
      l: {{type: relation?, relation: self, related_name: below}}
      r: {{type: relation?, relation: self, related_name: '+'}}
{texts}"
        ),
    );
    project.sql("INSERT INTO app_node (name) VALUES ('a'); UPDATE app_node SET l_id = 1, r_id = 1");
    project
}

/// The number of rows found, or else the error's first line.
fn answer(project: &Project, words: Vec<String>) -> String {
    let outcome =
        project.run(["node", "list", "--format=jsonl"].map(String::from).into_iter().chain(words));
    match outcome.stderr.lines().next().filter(|_| !outcome.status.success()) {
        Some(line) if outcome.status.code() == Some(2) => {
            line.split(':').next().unwrap_or(line).to_owned()
        }
        Some(line) => line.to_owned(),
        None => outcome.stdout.lines().count().to_string(),
    }
}

fn list(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(",")
}

/// A path to a table that no lower number's path joins.
fn branch(number: usize) -> String {
    format!("{:b}", number + 2)[1..].replace('0', "l.").replace('1', "r.")
}

fn a_query_at_a_limit_runs_and_one_beyond_is_refused(backend: Backend) {
    type Words = fn(usize) -> Vec<String>;
    let cases: [(&str, usize, Words); 8] = [
        ("filters", 500, |count| (0..count).map(|at| format!("id.gt=-{at}")).collect()),
        ("values", 10_000, |count| vec![format!("id.in={}", list(count, |at| at.to_string()))]),
        ("groups", 16, |depth| {
            vec![format!(
                "~OR={}{{\"id\": 1}}{}",
                r#"{"id": 0, "~OR": "#.repeat(depth - 1),
                "}".repeat(depth - 1)
            )]
        }),
        ("to-one steps", 8, |count| vec![format!("{}name=a", "l.".repeat(count))]),
        ("to-many steps", 8, |count| vec![format!("{}name=a", "below.".repeat(count))]),
        ("joins", 59, |count| vec![format!("--fields={}", list(count, |at| branch(at) + "name"))]),
        ("fields", 1000, |count| {
            vec![format!("--fields={}", list(count, |at| format!("f{at}=name")))]
        }),
        ("sort keys", 32, |count| {
            vec![format!("--order={}", list(count, |at| format!("t{}", at % 32)))]
        }),
    ];
    let (project, mut checks) = (nodes(backend), Checks::default());
    for (what, limit, words) in cases {
        checks.equal(what, answer(&project, words(limit)), "1");
        checks.equal(what, answer(&project, words(limit + 1)), "error[query.too_large]");
    }
}

fn a_large_pattern_runs_or_is_refused(backend: Backend) {
    let (project, mut checks) = (nodes(backend), Checks::default());
    let (long, greek) = (noise(50_000), "θ".repeat(1000));
    project.sql(&format!(
        "INSERT INTO app_node (name, body) VALUES ('b', '{long}!'), ('c', '{greek}')"
    ));
    let refused = "error[query.bad_value]";
    let cases = [
        (format!("contains={}", &long[..1000]), "1"),
        (format!("contains={}", &long[..1001]), refused),
        (format!("icontains={}", long[..1000].to_uppercase()), "1"),
        (format!("iexact={}", greek.to_uppercase()), "1"),
        ("regex=^[a-z]{255}".to_owned(), "1"),
        ("regex=^[a-z]{256}".to_owned(), refused),
        (r"regex=^\w{100}".to_owned(), "2"),
        (r"regex=^\w{255}".to_owned(), refused),
        ("regex=^(?:[a-m]|[n-z]x?)*!$".to_owned(), "1"),
        (format!("regex=^(?:{}){{100}}", "[a-z]".repeat(10)), "1"),
        (format!("regex=^(?:{}){{255}}", "[a-z]".repeat(30)), refused),
        (format!("regex={}", r"\ba".repeat(333)), "0"),
        (r"regex=(?:\ba\b){255}".to_owned(), refused),
        ("regex=((a{255}){255}){255}".to_owned(), refused),
    ];
    for (search, expected) in cases {
        checks.equal(
            format!("{search:.60}"),
            answer(&project, vec![format!("body.{search}")]),
            expected,
        );
    }

    // MariaDB's engine backtracks, and gives up on the first branch. That is no answer to act on.
    let search = "~body.regex=^(?:[a-z]+[a-z]?)+[0-9]|!";
    let cleared = project.run(["node", "clear", "--force", search]);
    if backend == Backend::Mariadb {
        fails_with(cleared, 2, "query.too_large");
        fails_with(project.run(["node", "list", search]), 2, "query.too_large");
        fails_with(project.run(["node", "list", "--count", search]), 2, "query.too_large");
    } else {
        cleared.success().stderr_contains("removed 2 nodes");
    }
    assert_eq!(project.sql("SELECT count(*) FROM app_node WHERE body LIKE '%!'"), [["1"]]);
}

fn long_texts_sort_by_at_least_their_first_4000_characters(backend: Backend) {
    let (project, start) = (nodes(backend), "🌾".repeat(3999));
    project.sql(&format!(
        "INSERT INTO app_node (name, body) VALUES ('b', '{start}z'), ('c', '{start}y')"
    ));

    // MariaDB sorts one way for a few rows, and another for all.
    for limit in ["0", "2"] {
        let rows = json_of(&project, &format!("node list ~a --order body --limit {limit}"));
        assert_eq!(joined(&rows, "name"), "c b");
    }
}
