//! `expand` puts whole rows in the place of references.

use gristmill_tests::{Backend, Response, on_every_backend};
use serde_json::{Value, json};

use super::library::{add_books, library};
use super::support::Reader;
use crate::conformance::support::{items, joined, noise};

on_every_backend!(
    an_expanded_row_is_the_row_as_its_own_page_shows_it,
    an_expansion_takes_one_statement_however_many_rows_there_are,
    an_expansion_is_limited_in_rows_and_bytes,
);

/// What the reply should be, put together from pages that expand nothing.
fn expand(reader: &Reader, data: &str, row: &mut Value, path: &[&str]) {
    let [relation, rest @ ..] = path else { return };
    let (target, back) = match (data, *relation) {
        ("book", "tags") => ("tag", "book"),
        ("tag", _) => ("book", "tags"),
        (_, "mentor") => ("author", "pupils"),
        (_, "pupils") => ("author", "mentor"),
        _ => (*relation, data),
    };
    let mut related = reader.json(&format!("{target}?{back}.id={}", row["id"]))["results"].take();
    for inner in related.as_array_mut().into_iter().flatten() {
        expand(reader, target, inner, rest);
    }
    let is_one = ["author", "mentor"].contains(relation);
    row[relation] = if is_one { related.get(0).cloned().into() } else { related };
}

fn an_expanded_row_is_the_row_as_its_own_page_shows_it(backend: Backend) {
    let mut reader = Reader::of(library(backend));
    for (data, paths) in [
        ("book", "author"),
        ("book", "tags"),
        ("book", "author.mentor,tags"),
        ("book", "author.award"),
        ("author", "book,award,pupils"),
        ("author", "book.tags"),
        ("author", "mentor.mentor.book.author"),
        ("tag", "book.author"),
    ] {
        let mut expected = reader.json(data)["results"].take();
        for row in expected.as_array_mut().into_iter().flatten() {
            for path in paths.split(',') {
                expand(&reader, data, row, &path.split('.').collect::<Vec<_>>());
            }
        }
        for case in [
            format!("{data}?expand={paths}"),
            format!("{data}?cursor=&expand={}", paths.replace('.', "__")),
        ] {
            reader.checks.equal(&case, &reader.get(&case).json()["results"], &expected);
        }
    }

    // Awards come in their own order, and a filter does not thin out a list.
    let ann = reader.json("author?expand=award,book&book.pages=400")["results"][0].take();
    assert_eq!(
        [joined(&ann["award"], "name"), joined(&ann["book"], "name")],
        ["silver gold", "a b c"]
    );
    assert_eq!(
        reader.json("book?expand=author,author.mentor,author"),
        reader.json("book?expand=author.mentor")
    );

    let one = reader.json("author/2?expand=book.tags,mentor.award");
    assert_eq!(joined(&one["book"], "name"), "d e");
    assert_eq!(one["book"][1]["tags"], reader.json("tag?name=war")["results"]);
    assert_eq!(one["mentor"]["award"], ann["award"]);
    assert_eq!(joined(&reader.follow(&one["pupils"])["results"], "name"), "cy");

    for (case, code) in [
        ("author?expand=mentor.mentor.mentor.mentor.mentor", "query.too_large"),
        ("book?expand=autor", "query.unknown_field"),
        ("book/1?expand=author.bok", "query.unknown_field"),
        ("book?expand=pages", "query.unknown_field"),
        ("book/json?expand=author", "query.unknown_field"),
    ] {
        reader.checks.equal(case, &reader.get(case).json()["code"], code);
    }
}

/// How many statements on the module's tables the server had logged when it gave this reply.
fn logged(response: &Response) -> usize {
    response
        .to_string()
        .lines()
        .filter(|line| line.contains(" DEBUG ") && line.contains("app_"))
        .count()
}

fn an_expansion_takes_one_statement_however_many_rows_there_are(backend: Backend) {
    let project = library(backend);
    add_books(&project, 3, 994);
    project.sql(
        "INSERT INTO app_author (name, mentor_id) SELECT name, 1 FROM app_book WHERE author_id = 3 LIMIT 600;
         INSERT INTO app_book_tags SELECT b.id, t.id FROM app_book b, app_tag t WHERE b.author_id = 3",
    );
    let reader = Reader::of(project.with_env("GRISTMILL_LOG", "debug"));
    let statements = |case: String, rows: usize| {
        let before = logged(&reader.get("status"));
        let response = reader.get(&format!("{case}&count={rows}&with_count=false")).success();
        assert!(items(&response.json()["results"]).len() > rows / 2);
        logged(&response) - before
    };

    for (data, paths, expansions) in
        [("book", "author", 1), ("book", "tags,author.award", 3), ("author", "book.tags,mentor", 3)]
    {
        let plain = statements(format!("{data}?"), 2);
        let [few, many] = [2, 1000].map(|rows| statements(format!("{data}?expand={paths}"), rows));
        assert!(
            plain > 0 && few <= plain + expansions,
            "{paths}: {few} statements, and {plain} without"
        );
        assert_eq!(many, few, "{paths}");
    }
    let [without, with] = ["false", "true"].map(|wanted| {
        let before = logged(&reader.get("status"));
        logged(&reader.get(&format!("book?with_count={wanted}")).success()) - before
    });
    assert_eq!(without + 1, with, "leaving out the count saves its statement");
}

fn an_expansion_is_limited_in_rows_and_bytes(backend: Backend) {
    let project = library(backend);
    add_books(&project, 4, 100_000);
    let reader = Reader::of(project);
    let refusal = |case: &str| {
        let response = reader.get(case);
        (response.status, (response.status == 400).then(|| response.json()["code"].take()))
    };
    let too_large = (400, Some(json!("query.too_large")));

    let reply = reader.get("author?name=di&expand=book");
    assert_eq!((reply.status, reply.body.matches(r#""pages":"#).count()), (200, 100_000));
    assert_eq!(refusal("author?name.in=bob,di&expand=book"), too_large);

    // The author is read once, and would be written out a thousand times.
    reader.project.sql(&format!("UPDATE app_author SET notes = '{}'", noise(70_000)));
    assert_eq!(refusal("book?count=1000&expand=author"), too_large);
    assert_eq!(refusal("book?count=100&expand=author"), (200, None));
}
