//! Ways in which comparable data APIs give wrong answers, each as a test of its own.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::library::library;
use super::support::{Reader, names_on};
use crate::conformance::support::{joined, run};

on_every_backend!(
    an_own_field_or_one_two_relations_away_finds_both_kinds_of_row,
    parents_that_do_not_match_are_left_out_and_not_emptied,
    a_parent_with_two_matching_children_is_listed_counted_and_summed_once,
    a_filter_and_its_negation_add_up_to_the_total_despite_nulls,
    every_digit_of_a_large_number_is_stored_filtered_on_and_read,
);

fn an_own_field_or_one_two_relations_away_finds_both_kinds_of_row(backend: Backend) {
    // The book `f` has no author, and the author `di` no book.
    Reader::of(library(backend)).finds(&[
        (r#"book?OR={"pages": 50, "author.mentor.name": "ann"}"#, "d e f"),
        (r#"book?OR={"pages": 50, "author.award.prize.gt": 100}"#, "a b c f"),
        (r#"author?OR={"name": "di", "book.tags.name": "art"}"#, "ann di"),
    ]);
}

fn parents_that_do_not_match_are_left_out_and_not_emptied(backend: Backend) {
    let mut reader = Reader::of(library(backend));
    reader.finds(&[
        ("author?book.pages=300", "bob"),
        ("author?book:COUNT.gte=3", "ann"),
        ("book?author.born=1940", "d e"),
    ]);
    for filter in ["book.pages=300", "book:COUNT=2"] {
        let page = reader.json(&format!("author?expand=book&{filter}"));
        assert_eq!([names_on(&page), joined(&page["results"][0]["book"], "name")], ["bob", "d e"]);
    }
}

fn a_parent_with_two_matching_children_is_listed_counted_and_summed_once(backend: Backend) {
    let mut reader = Reader::of(library(backend));
    let filter = "book.price.gt=0";

    reader.tables(&[
        (
            format!("author?{filter}&fields=name,book.price"),
            r#"ann, ["10.10","20.20",null]; bob, ["0.05","5.00"]"#,
        ),
        (format!("author?{filter}&fields=id:COUNT,born:SUM"), "2, 3890"),
        (format!("author?{filter}&fields=born:SUM,book:COUNT"), "3890, 5"),
    ]);
    reader.finds(&[(format!("author?{filter}"), "ann bob")]);
    assert_eq!(reader.json(&format!("author/count?{filter}")), json!({"count": 2}));
}

fn a_filter_and_its_negation_add_up_to_the_total_despite_nulls(backend: Backend) {
    let mut reader = Reader::of(library(backend));
    for (data, filter, matching, others) in [
        ("author", "country=no", "ann bob", "cy di"),
        ("author", "country.in=no,se", "ann bob cy", "di"),
        ("author", "country.contains=s", "cy", "ann bob di"),
        ("book", "author=ann", "a b c", "d e f"),
        ("book", "author.mentor.in=ann,cy", "d e", "a b c f"),
        ("book", "author.country.contains=n", "a b c d e", "f"),
        ("book", "tags=war", "a c e", "b d f"),
        ("book", "tags.name.contains=ar", "a c e", "b d f"),
        ("book", "details.kind=novel", "a b", "c d e f"),
    ] {
        reader.finds(&[
            (format!("{data}?{filter}"), matching),
            (format!("{data}?-{filter}"), others),
        ]);
    }
}

fn every_digit_of_a_large_number_is_stored_filtered_on_and_read(backend: Backend) {
    let project = library(backend);
    for (book, copies, price) in [
        ("a", "9007199254740993", "12345678901234567890.12"),
        ("b", "9007199254740992", "12345678901234567890.13"),
    ] {
        let details = format!(r#"details={{"in":{{"copies":{copies},"price":{price}}}}}"#);
        run(&project, &format!("book save {book} copies={copies} price={price} {details}"))
            .success();
    }
    let mut reader = Reader::of(project);

    for within in ["", "details.in."] {
        reader.finds(&[
            (format!("book?{within}copies=9007199254740993"), "a"),
            (format!("book?{within}price=12345678901234567890.12"), "a"),
            (format!("book?{within}price.gt=12345678901234567890.12"), "b"),
            (format!(r#"book?OR={{"{within}copies": 9007199254740993}}"#), "a"),
            (format!(r#"book?OR={{"{within}price.in": [12345678901234567890.12]}}"#), "a"),
        ]);
    }
    for (case, pointer) in [
        ("book", "/results/0"),
        ("book/1", ""),
        ("book/json", "/0"),
        ("author/1?expand=book", "/book/0"),
    ] {
        let reply = reader.json(case);
        let row = reply
            .pointer(pointer)
            .map(|row| format!("{} {} {}", row["copies"], row["price"], row["details"]));
        let expected = r#"9007199254740993 "12345678901234567890.12" {"in":{"copies":9007199254740993,"price":12345678901234567890.12}}"#;
        reader.checks.equal(case, row.as_deref(), Some(expected));
    }
    assert_eq!(reader.json("book/1?big_integers=string")["copies"], "9007199254740993");
}
