//! Writing nested rows and many-to-many fields.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{fault, library};
use crate::access::support::ADMIN;

on_every_backend!(
    nested_rows_are_saved_in_both_directions,
    a_set_is_replaced_added_to_and_taken_from,
    one_invalid_child_stores_nothing_and_is_pointed_at,
);

fn nested_rows_are_saved_in_both_directions(backend: Backend) {
    let team = library(backend);
    let books = || {
        team.stored("SELECT b.name, coalesce(a.name, '-') FROM app_book b LEFT JOIN app_author a ON a.id = b.author_id ORDER BY 1")
    };
    team.create("book", r#"{"name": "a", "author": {"name": "bob", "mentor": {"name": "ann"}}}"#);
    team.create("author", r#"{"name": "cy", "book": [{"name": "b", "review": [{"name": "fine", "stars": 4}]}, {"name": "c"}]}"#);
    assert_eq!(books(), "a bob, b cy, c cy");
    assert_eq!(
        team.stored("SELECT b.name, r.stars FROM app_review r JOIN app_book b ON b.id = r.book_id"),
        "b 4"
    );
    assert_eq!(
        team.stored(
            "SELECT a.name, m.name FROM app_author a JOIN app_author m ON m.id = a.mentor_id"
        ),
        "bob ann"
    );

    team.write("PUT /author/1/", r#"{"book": [{"id": 2}]}"#).success();
    team.write("PUT /book/1/", r#"{"author": null}"#).success();
    team.write("PUT /book/3/", r#"{"author_id": "2"}"#).success();
    assert_eq!(books(), "a -, b ann, c bob");

    let read = team.get(ADMIN, "/author/1/?expand=book__review,pupils").success().body;
    assert_eq!(
        team.write("PUT /author/1/", &read).success().body,
        team.get(ADMIN, "/author/1/").body
    );
    assert_eq!(team.get(ADMIN, "/author/1/?expand=book__review,pupils").body, read);
}

fn a_set_is_replaced_added_to_and_taken_from(backend: Backend) {
    let team = library(backend);
    team.write("POST /tag/", r#"[{"name": "art"}, {"name": "sea"}, {"name": "war"}]"#).success();
    team.create("book", r#"{"name": "a", "tags": ["sea", {"name": "new"}, "sea"]}"#);
    assert_eq!(team.tags_of("a"), "new, sea");
    for (change, outcome, tags) in [
        (r#"["art", "war"]"#, "updated", "art, war"),
        (r#"["war", "art"]"#, "unchanged", "art, war"),
        (r#"["+sea", "-art"]"#, "updated", "sea, war"),
        (r#"{"add": [{"name": "old"}], "remove": ["war", "art"]}"#, "updated", "old, sea"),
        (r#"{"remove": [{"name": "old"}]}"#, "updated", "sea"),
        ("{}", "unchanged", "sea"),
        ("null", "updated", ""),
    ] {
        let report = team
            .write("POST /book/", &format!(r#"[{{"name": "a", "tags": {change}}}]"#))
            .success()
            .json();
        assert_eq!(
            (report["results"][0]["outcome"].as_str(), team.tags_of("a").as_str()),
            (Some(outcome), tags),
            "{change}"
        );
    }
    assert_eq!(
        fault(&team.write("PUT /book/1/", r#"{"tags": {"remove": [{"name": "none"}]}}"#)),
        "422 row.invalid /tags/remove/0"
    );
    team.write("PUT /tag/art/", r#"{"book": [{"name": "a"}, {"name": "b", "tags": ["war"]}]}"#)
        .success();
    assert_eq!([team.tags_of("a"), team.tags_of("b")], ["art", "art, war"]);
}

fn one_invalid_child_stores_nothing_and_is_pointed_at(backend: Backend) {
    let team = library(backend);
    let counts = "SELECT (SELECT count(*) FROM app_author), (SELECT count(*) FROM app_book), (SELECT count(*) FROM app_tag)";
    // The first is found without the database, and the others only after rows have been written.
    for (child, expected) in [
        (r#"{"name": "b", "pages": "many"}"#, "pages /book/1/pages"),
        (r#"{"name": "b", "isbn": "1"}"#, "isbn /book/1/isbn"),
        (r#"{"name": "b", "review": [{"name": "r"}]}"#, "stars /book/1/review/0/stars"),
    ] {
        let parent = format!(
            r#"{{"name": "ann", "book": [{{"name": "a", "isbn": "1", "tags": [{{"name": "t"}}]}}, {child}]}}"#
        );
        assert_eq!(
            fault(&team.write("POST /author/", &parent)),
            format!("422 row.invalid {expected}")
        );
        assert_eq!(team.stored(counts), "0 0 0");
    }
}
