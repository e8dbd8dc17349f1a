//! Paging by cursor, and whether the matches are counted.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Value, json};

use super::library::library;
use super::support::{Reader, names_on};
use crate::conformance::extremes::{FIELDS, ROWS, filled, save};
use crate::conformance::support::noise;

on_every_backend!(
    cursors_pass_through_every_kind_of_value,
    cursors_follow_any_ordering_and_refuse_another,
    rows_that_come_or_go_shift_no_page,
);

fn cursors_pass_through_every_kind_of_value(backend: Backend) {
    let project = filled(backend);
    let mut rows: Vec<(String, usize)> = (0..ROWS).map(|row| (format!("r{row}"), row)).collect();
    for (name, row) in [("tie", 1), ("blank", ROWS)] {
        save(&project, name, row);
        rows.push((name.to_owned(), row));
    }
    let mut reader = Reader::of(project);

    for field in FIELDS.iter().filter(|field| !field.is_json()) {
        for (sign, direction) in [("", 1), ("-", -1)] {
            // Nulls tie after the last value, and the sort is stable, so ties stay in the order of ids.
            let mut sorted = rows.clone();
            sorted.sort_by_key(|(_, row)| direction * field.values.len().min(*row) as isize);
            let names: Vec<String> = sorted.into_iter().map(|(name, _)| name).collect();
            reader.walks(&format!("item?ordering={sign}{}", field.name), 1, &names.join(" "));
        }
    }
}

const ORDERINGS: &[(&str, &str)] = &[
    ("book?", "a b c d e f"),
    ("award?", "iron silver gold"),
    ("book?ordering=-id", "f e d c b a"),
    ("book?ordering=pages", "f a b d c e"),
    ("book?ordering=-pages", "e c d a b f"),
    ("book?ordering=pages,-name", "f b a d c e"),
    ("book?ordering=-author,price", "f d e a b c"),
    ("book?ordering=author.born,-date", "e d c b a f"),
    ("book?ordering=author.mentor.name,-pages,-id", "e d c b a f"),
    ("book?ordering=-date.year,date.month", "e c d a f b"),
    ("book?ordering=(price * pages)", "d f a b c e"),
    ("book?ordering=-(pages / 3)", "e c d a b f"),
    ("book?ordering=(author + name)", "a b c d e f"),
    ("book?ordering=(date + pages)", "f a b d c e"),
    ("book?ordering=details.kind,-details.stars", "d a b c e f"),
    ("book?ordering=(-tags:COUNT)", "c a b e d f"),
    ("tag?ordering=book.pages:AVG", "sea war art unused"),
    ("author?ordering=-book.price:SUM", "cy di ann bob"),
    ("book?ordering=-date&tags.in=sea,war", "e c b a"),
    (r#"book?ordering=pages&OR={"pages.gt": "(50 + 50)", "author": null}"#, "f d c"),
    ("book?name=none", ""),
];

fn cursor_in(link: &Value) -> &str {
    let after = link.as_str().and_then(|url| url.split_once("cursor="));
    after.and_then(|(_, rest)| rest.split('&').next()).expect("the link has a cursor")
}

fn cursors_follow_any_ordering_and_refuse_another(backend: Backend) {
    let mut reader = Reader::of(library(backend));
    reader.finds(ORDERINGS);
    for (case, expected) in ORDERINGS {
        for size in [1, 2, 4] {
            reader.walks(case, size, expected);
        }
    }

    for (query, count) in [
        ("", json!(5)),
        ("with_count=false", Value::Null),
        ("cursor=", Value::Null),
        ("cursor=&with_count=true", json!(5)),
    ] {
        let pages = reader.walk(reader.json(&format!("book?~name=c&count=2&{query}")), "next");
        let pages: Vec<_> =
            pages.iter().map(|page| json!([names_on(page), page["count"]])).collect();
        reader.checks.equal(
            query,
            json!(pages),
            json!([["a b", count], ["d e", count], ["f", count]]),
        );
    }
    assert_eq!(reader.json("book?count=3&page=2&with_count=false")["next"], Value::Null);
    reader.get("book?count=3&page=3&with_count=false").has_status(404);

    let first = reader.json("book?ordering=pages&count=2&cursor=");
    let cursor = cursor_in(&first["next"]);
    assert_eq!(
        names_on(&reader.json(&format!("book?ordering=pages&count=3&cursor={cursor}"))),
        "b d c"
    );
    for case in [
        format!("book?cursor={cursor}"),
        format!("book?ordering=-pages&cursor={cursor}"),
        format!("book?ordering=author.born&cursor={cursor}"),
        format!("book?ordering=pages,name&cursor={cursor}"),
        format!("book?ordering=pages&cursor={}", &cursor[..cursor.len() / 2]),
        "book?cursor=nonsense".to_owned(),
        "book?cursor=é\0".to_owned(),
        "book?cursor=W10".to_owned(),
    ] {
        let problem = reader.get(&case).json();
        reader.checks.equal(
            case,
            json!([problem["code"], problem["field"]]),
            json!(["query.bad_value", "cursor"]),
        );
    }
    reader.get("book?cursor=&page=2").has_status(400);
    reader.get("book?with_count=perhaps").has_status(400);

    let start = noise(3900);
    reader.project.sql(&format!("UPDATE app_author SET notes = '{start}' || (5 - id)"));
    reader.walks("author?ordering=notes", 1, "di cy bob ann");
}

fn rows_that_come_or_go_shift_no_page(backend: Backend) {
    let mut reader = Reader::of(library(backend));
    let first = reader.json("book?ordering=pages&count=2&cursor=");
    assert_eq!(names_on(&first), "f a");

    // The row that the cursor was made from goes too.
    reader.project.sql(
        "INSERT INTO app_book (name, pages) VALUES ('before', 1), ('early', 60), ('tied', 100), ('late', 350);
         DELETE FROM app_book WHERE name IN ('a', 'd')",
    );
    let link = first["next"].as_str().unwrap_or_default().replace(reader.server.url(), "");
    reader.server = reader.project.serve();

    let second = reader.server.get(&link).success().json();
    let names = |link| reader.walk(second.clone(), link).iter().map(names_on).collect::<Vec<_>>();
    assert_eq!(names("next"), ["b tied", "late c", "e"]);
    assert_eq!(names("previous"), ["b tied", "f early", "before"]);

    reader.project.sql("DELETE FROM app_book WHERE name IN ('late', 'c', 'e')");
    let beyond = reader.follow(&second["next"]);
    assert_eq!((names_on(&beyond).as_str(), &beyond["next"]), ("", &Value::Null));
}
