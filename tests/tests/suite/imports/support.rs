//! What the import tests share. Their specs read `rows.csv`.

use gristmill_tests::{Backend, Outcome, Project};

const OUTCOMES: [&str; 5] = ["created", "updated", "unchanged", "repeated", "rejected"];

pub fn project(backend: Backend, spec: &str) -> Project {
    let project = Project::new(backend);
    project.write_spec(spec);
    project
}

/// Imports `csv`, and saves the rejects for [`rejects`].
pub fn import(project: &Project, csv: impl AsRef<[u8]>, arguments: &[&str]) -> Outcome {
    project.write("rows.csv", csv);
    project.run([&["import", "--format", "json", "--rejects", "rejects.csv"], arguments].concat())
}

#[track_caller]
pub fn check(project: &Project, csv: impl AsRef<[u8]>, expected: &str) -> Outcome {
    check_with(project, csv, &[], expected)
}

#[track_caller]
pub fn check_with(
    project: &Project,
    csv: impl AsRef<[u8]>,
    arguments: &[&str],
    expected: &str,
) -> Outcome {
    reports(import(project, csv, arguments), expected)
}

/// `expected` has the counts above zero, as in `park 1 created, 2 repeated; tree 3 created`.
/// They must also add up to the rows read, and agree with the exit status.
#[track_caller]
pub fn reports(outcome: Outcome, expected: &str) -> Outcome {
    let outcome = outcome.exits(if expected.contains("rejected") { 3 } else { 0 });
    let mut types = Vec::new();
    for report in outcome.json().as_array().expect("an array of reports") {
        for (name, counts) in report["data"].as_object().expect("counts by type") {
            let counts = OUTCOMES.map(|word| (counts[word].as_u64().expect("a count"), word));
            assert_eq!(report["read"], counts.iter().map(|(n, _)| n).sum::<u64>(), "{outcome}");
            let removed = (report["removed"][name].as_u64().unwrap_or(0), "removed");
            let above_zero = counts.into_iter().chain([removed]).filter(|(n, _)| *n > 0);
            let parts: Vec<String> = above_zero.map(|(n, word)| format!("{n} {word}")).collect();
            types.push(format!("{name} {}", parts.join(", ")).trim_end().to_owned());
        }
    }
    assert_eq!(types.join("; "), expected, "\n{outcome}");
    outcome
}

#[track_caller]
pub fn fails(outcome: Outcome, code: &str) -> Outcome {
    assert_eq!(outcome.stdout, "", "{outcome}");
    outcome.exits(1).stderr_contains(&format!("error[{code}]")).stderr_contains("\nhint: ")
}

/// The rows of a query, each with its values joined by spaces, sorted.
#[track_caller]
pub fn rows(project: &Project, sql: &str) -> Vec<String> {
    let mut rows: Vec<String> = project.sql(sql).iter().map(|row| row.join(" ")).collect();
    rows.sort();
    rows
}

/// The last import's rejects by line, each as `LINE TYPE.FIELD=VALUE`.
#[track_caller]
pub fn rejects(project: &Project) -> Vec<String> {
    let describe = |cells: &Vec<String>| {
        let [_, _, line, data, field, value, _] = &cells[..] else { panic!("{cells:?}") };
        format!("{line} {data}.{field}={value}")
    };
    read_rejects(&project.read("rejects.csv")).iter().map(describe).collect()
}

/// The cells of a list of rejects, by line.
#[track_caller]
pub fn read_rejects(csv: &str) -> Vec<Vec<String>> {
    let body = csv.strip_prefix("import,file,line,type,field,value,reason\n").expect("a header");
    let (mut rows, mut row, mut cell) = (Vec::new(), Vec::new(), String::new());
    let (mut characters, mut is_quoted) = (body.chars().peekable(), false);
    while let Some(character) = characters.next() {
        match character {
            '"' if is_quoted && characters.next_if_eq(&'"').is_some() => cell.push('"'),
            '"' => is_quoted = !is_quoted,
            ',' | '\n' if !is_quoted => {
                row.push(std::mem::take(&mut cell));
                rows.extend((character == '\n').then(|| std::mem::take(&mut row)));
            }
            other => cell.push(other),
        }
    }
    rows.sort_by_key(|row| row[2].parse::<u64>().expect("a line number"));
    rows
}

/// A header, and one line for each number below `count`.
pub fn generated(header: &str, count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).fold(format!("{header}\n"), |csv, at| csv + &line(at) + "\n")
}

/// The latest job's state, exit status and error code.
#[track_caller]
pub fn last_job(project: &Project) -> String {
    let jobs = project.run(["job", "list", "--limit", "1", "--format", "json"]).success().json();
    let parts = ["state", "exit_status", "error_code"].map(|name| &jobs[0][name]);
    let given = parts.iter().filter(|part| !part.is_null());
    given.map(|part| part.to_string().replace('"', "")).collect::<Vec<_>>().join(" ")
}
