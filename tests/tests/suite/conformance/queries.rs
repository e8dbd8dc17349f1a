//! Paths, groups, ordering, fields and paging.

use gristmill_tests::{Backend, Project, on_every_backend};
use serde_json::json;

use super::support::{Checks, fails_with, found, joined, json_of, migrated, run};

on_every_backend!(
    paths_follow_relations_both_ways,
    groups_nest_and_negate,
    nulls_sort_last_and_ties_by_id,
    searches_on_the_command_line_are_the_same_language,
    fields_choose_the_columns,
);

fn library(backend: Backend) -> Project {
    let project = migrated(
        backend,
        "data:
  tag: {roles: {view: public}, fields: {name: string}}
  author:
    roles: {view: public}
    fields: {name: string, born: integer?, mentor: {type: relation?, relation: self, related_name: pupils}}
    meta: {ordering: [-born]}
  book:
    roles: {view: public}
    fields: {name: string, author: relation?, year: integer?, pages: integer?, tags: {type: relations, relation: tag}}",
    );
    project.sql(
        "INSERT INTO app_tag (name) VALUES ('sea'), ('war'), ('art'), ('unused');
         INSERT INTO app_author (name, born, mentor_id) VALUES ('zoe', 1950, NULL), ('ann', 1940, 1), ('Max', 1930, 2), ('idle', NULL, NULL);
         INSERT INTO app_book (name, author_id, year, pages) VALUES
           ('a', 1, 1980, 100), ('b', 1, 1990, 300), ('c', 2, 1980, 300), ('d', 3, NULL, 200), ('e', NULL, 2000, NULL);
         INSERT INTO app_book_tags VALUES (1, 3), (1, 1), (1, 2), (2, 1), (3, 2)",
    );
    project
}

/// Each case is `TYPE?QUERY` and the names that it finds.
#[track_caller]
fn check(backend: Backend, cases: &[(&str, &str)]) {
    let project = library(backend);
    let (server, mut checks) = (project.serve(), Checks::default());
    for (case, expected) in cases {
        let (data, query) = case.split_once('?').expect("a case has a query");
        checks.equal(case, found(&server, data, query), *expected);
        if !expected.starts_with("query.") {
            let count = server.get(&format!("/{data}/count/?{query}")).success().json();
            checks.equal(case, count, json!({"count": expected.split_whitespace().count()}));
        }
    }
}

fn paths_follow_relations_both_ways(backend: Backend) {
    check(
        backend,
        &[
            ("book?author=zoe", "a b"),
            ("book?author__in=ann,Max", "c d"),
            ("book?author_id=2", "c"),
            ("book?author.id__gte=2", "c d"),
            ("book?author__isnull=true", "e"),
            ("book?author_id=", "e"),
            ("book?-author=zoe", "c d e"),
            ("book?-author__in=zoe,ann", "d e"),
            ("book?author__mentor__mentor=zoe", "d"),
            ("book?author__mentor__isnull=true", "a b e"),
            ("book?-author__mentor__born__gt=1945", "a b d e"),
            ("book?author__book__pages=100", "a b"),
            ("book?author__pupils__isnull=true", "d e"),
            ("book?tags=sea", "a b"),
            ("book?tags__in=sea,war", "a b c"),
            ("book?tags=sea&tags=war", "a"),
            ("book?tags=sea&-tags=war", "b"),
            ("book?-tags=sea", "c d e"),
            ("book?tags__isnull=true", "d e"),
            ("book?tags__isnull=false", "a b c"),
            ("book?tags__book=c", "a c"),
            ("tag?book__author__mentor=zoe", "war"),
            ("tag?book__isnull=true", "unused"),
            ("author?book__pages__gte=100", "zoe ann Max"),
            ("author?book__year=1980&book__pages=300", "ann"),
            ("author?book__year=1980&book__year=1990", "zoe"),
            ("author?book__year=1990&book__tags=war", ""),
            ("author?book__year__isnull=true", "Max"),
            ("author?book__tags__isnull=true", "Max"),
            ("author?-book__year=1980", "idle Max"),
            ("author?pupils__pupils__book=d", "zoe"),
            ("book?author__nme=x", "query.unknown_field"),
            ("book?pages__contains=1", "query.unknown_lookup"),
            ("book?pages__gt__lt=1", "query.unknown_lookup"),
            ("book?pages=many", "query.bad_value"),
            ("book?pages__gt=", "query.bad_value"),
            ("book?=1", "query.unknown_field"),
        ],
    );
}

fn groups_nest_and_negate(backend: Backend) {
    check(
        backend,
        &[
            (r#"book?OR={"year": 2000, "author.mentor.born": 1950}"#, "c e"),
            (r#"book?-OR={"year": 1980, "pages": 300}"#, "d e"),
            (r#"book?~AND={"year": 1980, "pages": 300}"#, "a b d e"),
            (r#"book?OR={"year": null, "AND": {"pages": 300, "~tags": "war"}}"#, "b d"),
            (
                r#"book?OR={"year": 1980, "name": "d"}&OR_2={"pages.in": [200, 300], "name": "e"}"#,
                "c d",
            ),
            (r#"book?OR={"~OR": {"~year": 1980, "~pages.lt": 200}, "author": null}"#, "a e"),
            (
                r#"book?OR={"name": "a", "name": "c", "AND": {"year": 2000}, "AND": {"pages": 200}}"#,
                "a c d e",
            ),
            (r#"book?AND={"tags": "war", "tags": "sea"}"#, "a"),
            (r#"author?AND={"book.year": 1980, "book.pages": 300}"#, "ann"),
            ("book?OR={}", ""),
            ("book?AND={}", "a b c d e"),
            ("book?OR=[1]", "query.malformed"),
            ("book?OR={", "query.malformed"),
            (r#"book?OR={"AND": 1}"#, "query.malformed"),
            (r#"book?OR={"pages.gt": null}"#, "query.bad_value"),
            ("author?q=A", "ann Max"),
            ("author?q=x+M", "Max"),
        ],
    );
}

fn nulls_sort_last_and_ties_by_id(backend: Backend) {
    check(
        backend,
        &[
            ("book?ordering=year", "a c b e d"),
            ("book?ordering=-year", "d e b a c"),
            ("book?ordering=~pages,-name", "e c b d a"),
            ("book?ordering=author", "d c a b e"),
            ("book?ordering=author_id,-id", "b a c d e"),
            ("book?ordering=author.mentor.born", "d c a b e"),
            ("book?ordering=-author__name", "e a b c d"),
            ("author?", "idle zoe ann Max"),
            ("author?ordering=name", "Max ann idle zoe"),
            ("book?ordering=tags", "query.malformed"),
            ("author?ordering=book.year", "query.malformed"),
            ("book?ordering=year.gt", "query.unknown_field"),
        ],
    );
}

fn searches_on_the_command_line_are_the_same_language(backend: Backend) {
    let (project, mut checks) = (library(backend), Checks::default());
    let cases: [(&[&str], &str); 11] = [
        (&["c"], "c"),
        (&["pages>=200", "year<1990"], "c"),
        (&["pages!=300"], "a d e"),
        (&["author.name istartswith Z"], "a b"),
        (&["~author__born.lt=1950"], "a b e"),
        (&["year=2000", "tags=war", "--or"], "a c e"),
        (&[r#"OR={"year": null, "pages": null}"#], "d e"),
        (&["--order", "-pages", "--limit", "2"], "e b"),
        (&["--order", "-pages", "--limit", "2", "--offset", "2"], "c d"),
        (&["--limit", "0", "--offset", "4"], "e"),
        (&["--offset", "9223372036854775807"], ""),
    ];
    for (words, expected) in cases {
        let rows =
            project.run([&["book", "list", "--format=json"], words].concat()).success().json();
        checks.equal(words.join(" "), joined(&rows, "name"), expected);
    }
    assert_eq!(
        json_of(&project, "book list tags.in=sea,war --count --limit 1"),
        json!({"count": 3})
    );
}

fn fields_choose_the_columns(backend: Backend) {
    let project = library(backend);

    assert_eq!(
        json_of(
            &project,
            "book list name.in=a,c,e --fields by=author,author_id,author.mentor,tags,tags.id"
        ),
        json!([
            {"by": "zoe", "author_id": 1, "author.mentor": null, "tags": ["sea", "war", "art"], "tags.id": [1, 2, 3]},
            {"by": "ann", "author_id": 2, "author.mentor": "zoe", "tags": ["war"], "tags.id": [2]},
            {"by": null, "author_id": null, "author.mentor": null, "tags": [], "tags.id": []},
        ])
    );
    // A filter chooses rows, and does not thin out their lists.
    assert_eq!(
        json_of(&project, "tag list book=c --fields book,book.author.mentor"),
        json!([{"book": ["a", "c"], "book.author.mentor": [null, "zoe"]}])
    );
    let csv = run(&project, "book list --fields atomic,author --format csv").success().stdout;
    assert_eq!(csv.lines().next(), Some("id,name,year,pages,created,updated,author"));
    fails_with(run(&project, "author list --fields book.tags"), 2, "query.malformed");
    fails_with(run(&project, "author list --fields name,name=born"), 2, "query.malformed");
    fails_with(run(&project, "author list --fields nmae"), 2, "query.unknown_field")
        .stderr_contains("`name`");
}
