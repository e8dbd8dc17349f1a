//! Text lookups and regular expressions mean the same on every database.

use gristmill_tests::{Backend, Project, on_every_backend};

use super::support::{Checks, found, migrated, parameter, quoted};

on_every_backend!(
    text_lookups_agree,
    regular_expressions_agree,
    text_that_looks_like_sql_is_only_text
);

const TEXTS: [(&str, &str); 16] = [
    ("lower", "oak tree"),
    ("upper", "OAK"),
    ("spaced", "oak "),
    ("accent", "Émile"),
    ("greek", "ΟΔΟΣ"),
    ("percent", "100%"),
    ("under", "a_b"),
    ("plain", "axb"),
    ("glob", "a*b?[c]"),
    ("slash", r"a\b!"),
    ("lines", "one\ntwo\n"),
    ("emoji", "🌾"),
    ("empty", ""),
    ("word", "null"),
    ("digits", "٤٢"),
    ("sql", "'; DROP TABLE app_note; -- $1 ?"),
];

fn notes(backend: Backend) -> Project {
    let project = migrated(
        backend,
        "data: {note: {roles: {view: public}, fields: {name: string, short: string?, long: text?}}}",
    );
    let rows = TEXTS.map(|(name, text)| format!("('{name}', {0}, {0})", quoted(text))).join(", ");
    project.sql(&format!(
        "INSERT INTO app_note (name, short, \"long\") VALUES {rows}, ('absent', NULL, NULL)"
    ));
    project
}

/// Each case runs on both kinds of text column, and its negation must find all the other rows.
#[track_caller]
fn check(project: &Project, cases: &[(&str, &str, &str)]) {
    let (server, mut checks) = (project.serve(), Checks::default());
    for (lookup, value, expected) in cases {
        for field in ["short", "long"] {
            let query = parameter(&format!("{field}__{lookup}"), value);
            checks.equal(
                format!("{field} {lookup} {value:?}"),
                found(&server, "note", &query),
                *expected,
            );
        }
        if !expected.starts_with("query.") {
            let all = TEXTS.iter().map(|(name, _)| *name).chain(["absent"]);
            let rest: Vec<_> =
                all.filter(|name| !expected.split(' ').any(|one| one == *name)).collect();
            let query = parameter(&format!("-long__{lookup}"), value);
            checks.equal(
                format!("not {lookup} {value:?}"),
                found(&server, "note", &query),
                rest.join(" "),
            );
        }
    }
}

fn text_lookups_agree(backend: Backend) {
    let all = TEXTS.map(|(name, _)| name).join(" ");
    check(
        &notes(backend),
        &[
            ("exact", "oak", ""),
            ("exact", "oak ", "spaced"),
            ("exact", "", "empty"),
            ("exact", "null", "word"),
            ("isnull", "true", "absent"),
            ("isnull", "no", &all),
            ("in", "OAK,axb,oak", "upper plain"),
            ("in", r#"["oak ", "", "a,b"]"#, "spaced empty"),
            ("in", "", ""),
            ("in", "[null]", "query.bad_value"),
            ("lt", "OAK", "percent empty sql"),
            ("gt", "one", "accent greek lines emoji digits"),
            ("range", "oak,oak t", "spaced"),
            ("range", "a", "query.bad_value"),
            ("contains", "ak", "lower spaced"),
            ("contains", "", &all),
            ("contains", "%", "percent"),
            ("contains", "a_b", "under"),
            ("contains", "*", "glob"),
            ("contains", "?[c]", "glob"),
            ("contains", "\\", "slash"),
            ("contains", "!", "slash"),
            ("contains", "\0", "query.bad_value"),
            ("startswith", "O", "upper"),
            ("startswith", "E", ""),
            ("startswith", "two", ""),
            ("endswith", " ", "spaced"),
            ("endswith", "two", ""),
            ("endswith", "🌾", "emoji"),
            ("iexact", "oak", "upper"),
            ("iexact", "éMILE", "accent"),
            ("iexact", "emile", ""),
            ("iexact", "οδος", "greek"),
            ("iexact", "ONE\nTWO", ""),
            ("iexact", "", "empty"),
            ("icontains", "AK", "lower upper spaced"),
            ("icontains", "A.B", ""),
            ("icontains", "A*B?[", "glob"),
            ("icontains", "", &all),
            ("istartswith", "A\\", "slash"),
            ("istartswith", "TWO", ""),
            ("iendswith", "K", "upper"),
            ("iendswith", "TWO", ""),
            ("year", "1", "query.unknown_lookup"),
        ],
    );
}

fn regular_expressions_agree(backend: Backend) {
    check(
        &notes(backend),
        &[
            ("regex", "^oak", "lower spaced"),
            ("regex", "^$", "empty"),
            ("regex", "two$", ""),
            ("regex", "^two", ""),
            ("regex", "one.two", "lines"),
            ("regex", "^.$", "emoji"),
            ("regex", "^a[^x]b", "under glob slash"),
            ("regex", r"^\d+$", "digits"),
            ("regex", r"^\w+$", "upper accent greek under plain word digits"),
            ("regex", r"\w\s\w+$", "lower"),
            ("regex", r"^\p{Greek}{4}$", "greek"),
            ("regex", "^[[:upper:]]+$", "upper"),
            ("regex", r"\boak\b", "lower spaced"),
            ("regex", r"\bmile", "accent"),
            ("regex", r"\Bb", "under plain"),
            ("regex", r"^\B", "accent greek emoji empty digits sql"),
            ("regex", r"[\]\\%]", "percent glob slash"),
            ("regex", "[:=.#&~]", ""),
            ("regex", "^(oak|OAK|)$", "upper empty"),
            ("regex", "0{2}|l{2,}?$", "percent word"),
            ("regex", "(?i)émile", "accent"),
            ("regex", "(^)*null($)+", "word"),
            ("iregex", "^[n-p]ak$", "upper"),
            ("iregex", "^ο.*σ$", "greek"),
            ("regex", "(", "query.bad_value"),
            ("regex", r"(a)\1", "query.bad_value"),
            ("regex", "(?=a)", "query.bad_value"),
            ("regex", "(?m)^two", "query.bad_value"),
        ],
    );
}

fn text_that_looks_like_sql_is_only_text(backend: Backend) {
    let project = notes(backend);
    check(
        &project,
        &[
            ("exact", TEXTS[15].1, "sql"),
            ("exact", "' OR '1'='1", ""),
            ("exact", r"\' OR 1=1 -- ", ""),
            ("in", "') OR ('1'='1", ""),
            ("contains", "$1 ?", "sql"),
            ("icontains", "'; drop", "sql"),
            ("regex", "'; DROP", "sql"),
        ],
    );

    let alias = "x` FROM app_note; --";
    let listed = project.run([
        "note",
        "list",
        "emoji",
        "--format=json",
        "--fields",
        &format!("{alias}=short"),
    ]);
    assert_eq!(listed.success().json()[0][alias], "🌾");
    project.run(["note", "list", "--order", "name; DROP TABLE app_note"]).exits(2);
    assert_eq!(project.sql("SELECT count(*) FROM app_note"), [["17"]]);
}
