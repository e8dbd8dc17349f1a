//! The forms of a reply: tagged, compressed, in lines, and with big integers as strings.

use gristmill_tests::{Backend, Response, on_every_backend};
use serde_json::{Value, json};

use super::library::{add_books, library};
use super::support::{Reader, path};
use crate::cli::support::shell;
use crate::conformance::support::{items, run};

on_every_backend!(
    a_tag_holds_until_something_in_the_reply_changes,
    long_replies_and_streams_are_compressed_on_request,
    big_integers_are_strings_on_request,
);

#[track_caller]
fn get_with(reader: &Reader, case: &str, header: &str, value: &str) -> Response {
    reader.server.request("GET", &path(case), &[(header, value)])
}

fn a_tag_holds_until_something_in_the_reply_changes(backend: Backend) {
    let mut reader = Reader::of(library(backend));
    let cases = [
        "book?count=2",
        "book?count=2&cursor=&expand=author",
        "book/1",
        "book/count",
        "author/1?expand=award",
    ];

    // Another program's writes leave `updated` as it was.
    for (change, statuses) in [
        ("UPDATE app_book SET pages = 7 WHERE name = 'f'", [304, 304, 304, 304, 304]),
        ("UPDATE app_book SET pages = 7 WHERE name = 'b'", [200, 200, 304, 304, 304]),
        ("UPDATE app_book SET pages = 7 WHERE name = 'a'", [200, 200, 200, 304, 304]),
        ("UPDATE app_author SET born = 1 WHERE name = 'ann'", [304, 200, 200, 304, 200]),
        ("DELETE FROM app_book_tags", [200, 200, 200, 304, 304]),
        ("UPDATE app_award SET prize = 1 WHERE name = 'gold'", [304, 304, 304, 304, 200]),
        ("INSERT INTO app_book (name) VALUES ('g')", [200, 304, 304, 200, 304]),
    ] {
        let tags = cases.map(|case| reader.get(case).success().header("etag").to_owned());
        reader.project.sql(change);
        for ((case, tag), status) in cases.iter().zip(&tags).zip(statuses) {
            let again = get_with(&reader, case, "If-None-Match", tag);
            let actual = (again.status, again.body.is_empty(), again.header("etag") == tag);
            reader.checks.equal(
                format!("{case} after {change}"),
                actual,
                (status, status == 304, status == 304),
            );
        }
    }

    let tag = reader.get("book/1").header("etag").to_owned();
    for (header, status) in [
        (format!(r#""other", {tag}"#), 304),
        (format!("W/{}", tag.trim_start_matches("W/")), 304),
        ("*".to_owned(), 304),
        (r#""other""#.to_owned(), 200),
    ] {
        reader.checks.equal(
            &header,
            get_with(&reader, "book/1", "If-None-Match", &header).status,
            status,
        );
    }
    get_with(&reader, "book/1?big_integers=string", "If-None-Match", &tag).has_status(200);
    get_with(&reader, "book/99", "If-None-Match", "*").has_status(404);
    assert_eq!(reader.server.request("HEAD", "/book/1/", &[]).header("etag"), tag);
}

fn long_replies_and_streams_are_compressed_on_request(backend: Backend) {
    let project = library(backend);
    add_books(&project, 4, 3000);
    let mut reader = Reader::of(project);
    let encoding = |response: &Response| response.headers.get("content-encoding").cloned();

    for case in
        ["book", "book/json", "book/jsonl", "book/csv", "book/values/name", "tag/csv?fields=name"]
    {
        let (plain, packed) =
            (reader.get(case).success(), get_with(&reader, case, "Accept-Encoding", "br, gzip"));
        assert_eq!((encoding(&plain), packed.header("content-encoding")), (None, "gzip"), "{case}");
        assert!(packed.header("vary").to_lowercase().contains("accept-encoding"), "{case}");
        reader.project.write("reply.gz", &packed.bytes);
        reader.checks.equal(
            case,
            shell(&reader.project, "gzip -dc reply.gz").success().stdout,
            plain.body,
        );
    }
    for (case, accepted) in [
        ("book/count", "gzip"),
        ("tag/sea", "gzip"),
        ("book/parquet", "gzip"),
        ("book", "gzip;q=0"),
    ] {
        let response = get_with(&reader, case, "Accept-Encoding", accepted).success();
        reader.checks.equal(case, encoding(&response).is_some(), false);
    }
    let packed = get_with(&reader, "book", "Accept-Encoding", "gzip");
    let headers = [("Accept-Encoding", "gzip"), ("If-None-Match", packed.header("etag"))];
    reader.server.request("GET", "/book/", &headers).has_status(304);

    reader.project.sql("UPDATE app_book SET name = 'two\nlines' WHERE name = 'a'");
    let lines = reader.get("book/jsonl").success();
    let rows: Vec<Value> = lines
        .body
        .lines()
        .map(|line| serde_json::from_str(line).expect("a line is JSON"))
        .collect();
    assert_eq!((rows.len(), &rows[..]), (3006, items(&reader.json("book/json"))));
    assert_eq!(lines.header("content-type"), "application/jsonl");
    assert_eq!(reader.get("book/jsonl?name=none").success().body, "");
    assert_eq!(
        reader.get("book/jsonl?fields=author,n=id:COUNT&limit=2").body,
        "{\"author\":\"ann\",\"n\":3}\n{\"author\":\"bob\",\"n\":2}\n"
    );
}

fn big_integers_are_strings_on_request(backend: Backend) {
    let project = library(backend);
    run(&project, "book save a copies=9007199254740993").success();
    let mut reader = Reader::of(project);

    for (case, pointer, number) in [
        ("book?", "/results/0/id", 1_u64),
        ("book?", "/results/0/copies", 9_007_199_254_740_993),
        ("book?", "/results/0/author/id", 1),
        ("book?", "/results/0/tags/1/id", 2),
        ("book/1?", "/author/id", 1),
        ("author?expand=book", "/results/0/book/0/copies", 9_007_199_254_740_993),
        ("book/values/copies?", "/results/0", 9_007_199_254_740_993),
        ("book/json?fields=author_id", "/0/author_id", 1),
        ("book/json?fields=x=pages:SUM", "/0/x", 950),
        ("book/json?fields=(x=pages * 2)", "/0/x", 200),
        ("book/jsonl?limit=1", "/copies", 9_007_199_254_740_993),
        ("author/json?fields=x=book.copies", "/0/x/0", 9_007_199_254_740_993),
    ] {
        let [plain, asked] =
            ["", "&big_integers=string"].map(|more| reader.json(&format!("{case}{more}")));
        let actual = json!([plain.pointer(pointer), asked.pointer(pointer)]);
        reader.checks.equal(
            format!("{case} {pointer}"),
            actual,
            json!([number, number.to_string()]),
        );
    }
    reader.tables(&[(
        "book?big_integers=string&name=b&fields=pages,copies,details.stars,date.year",
        "100, null, 2.5, 2020",
    )]);
    assert_eq!(reader.json("book?big_integers=string")["count"], 6);
    assert_eq!(
        reader.get("book?big_integers=words").has_status(400).json()["field"],
        "big_integers"
    );
}
