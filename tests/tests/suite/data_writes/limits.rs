//! The limits on size, time and load, and who may call from a browser.

use std::io::{Read, Write};
use std::net::TcpStream;

use gristmill_tests::{Backend, Project, Server, eventually, on_every_backend};
use serde_json::{Value, json};

use super::support::{fault, library_with, send};
use crate::access::support::ADMIN;
use crate::conformance::support::parameter;
use crate::data_reads::library::{add_books, library};

on_every_backend!(
    a_slow_statement_is_stopped_at_the_limit,
    a_query_ends_with_its_client_and_its_turn_is_free_at_once
);

/// Each of 100,000 books is compared with all the others, and no index helps.
const ENDLESS: &str = "/book/count/?author__book__pages__gt=(id)";

fn crowded(backend: Backend, settings: &[(&str, &str)]) -> (Project, Server) {
    let project = settings
        .iter()
        .fold(library(backend), |project, (name, value)| project.with_env(name, value));
    add_books(&project, 4, 100_000);
    let server = project.serve();
    (project, server)
}

/// SQLite runs within the server, where a free turn and connection are the sign.
fn running(project: &Project, backend: Backend) -> Option<usize> {
    let sql = match backend {
        Backend::Postgres => {
            "SELECT query FROM pg_stat_activity WHERE datname = current_database() AND state = 'active'"
        }
        Backend::Mariadb => {
            "SELECT info FROM information_schema.processlist WHERE db = database() AND info IS NOT NULL"
        }
        Backend::Sqlite => return None,
    };
    Some(
        project.sql(sql).concat().iter().filter(|statement| statement.contains("app_book")).count(),
    )
}

/// Sends a request, and leaves its reply unread.
fn open(server: &Server, head: &str) -> TcpStream {
    let mut stream =
        TcpStream::connect(server.url().trim_start_matches("http://")).expect("a connection");
    write!(stream, "{head}\r\nHost: localhost\r\n\r\n").expect("the request is sent");
    stream
}

fn a_slow_statement_is_stopped_at_the_limit(backend: Backend) {
    let (project, server) = crowded(backend, &[("GRISTMILL_STATEMENT_TIMEOUT", "1")]);
    for path in [ENDLESS.to_owned(), ENDLESS.replace("count", "csv")] {
        assert_eq!(fault(&server.get(&path)), "400 query.timed_out");
    }
    eventually("the statement to end", || {
        running(&project, backend).is_none_or(|count| count == 0)
    });
    assert_eq!(server.get("/author/count/").success().json()["count"], 4);
}

fn a_query_ends_with_its_client_and_its_turn_is_free_at_once(backend: Backend) {
    let settings = [
        ("GRISTMILL_DATABASE_CONNECTIONS", "2"),
        ("GRISTMILL_MAX_WAITING", "0"),
        ("GRISTMILL_STATEMENT_TIMEOUT", "0"),
    ];
    let (project, server) = crowded(backend, &settings);
    // Twice, so that every connection has had to come back.
    for _ in 0..2 {
        let mut clients = Vec::new();
        eventually("the turns to be taken", || {
            clients.push(open(&server, &format!("GET {ENDLESS} HTTP/1.1")));
            running(&project, backend).is_none_or(|count| count >= 2)
                && server.get("/author/1/").status != 200
        });
        let refusal = server.get("/author/1/");
        assert_eq!(
            (fault(&refusal).as_str(), refusal.header("retry-after")),
            ("503 api.overloaded", "1")
        );

        drop(clients);
        eventually("the statements to end", || {
            running(&project, backend).is_none_or(|count| count == 0)
        });
        eventually("a turn", || server.get("/author/1/").status == 200);
    }
}

#[test]
fn each_limit_on_size_is_a_setting() {
    let settings = [
        ("MAX_BODY_MB", "1"),
        ("MAX_WRITE_ROWS", "3"),
        ("MAX_PAGE_SIZE", "2"),
        ("MAX_FILTERS", "3"),
        ("MAX_FILTER_VALUES", "4"),
        ("MAX_FILTER_DEPTH", "1"),
    ];
    let team = library_with(Backend::Sqlite, &settings);
    let tags =
        |count: usize| (0..count).map(|at| json!({"name": format!("t{at}")})).collect::<Value>();
    team.write("POST /tag/", &tags(3).to_string()).success();
    assert_eq!(fault(&team.write("POST /tag/", &tags(4).to_string())), "413 api.too_large");
    assert_eq!(
        fault(&team.write("POST /book/", &json!({"name": "a", "tags": tags(3)}).to_string())),
        "413 api.too_large"
    );

    let frame = r#"{"name":"a","details":""}"#;
    team.write(
        "POST /book/",
        &frame.replace(r#""""#, &json!("n".repeat((1 << 20) - frame.len())).to_string()),
    )
    .has_status(201);
    let head = format!(
        "POST /book/ HTTP/1.1\r\nAuthorization: Bearer {ADMIN}\r\nContent-Type: application/json"
    );
    let chunk = format!("100001\r\n{}", " ".repeat((1 << 20) + 1));
    for (length, body) in [("Content-Length: 1048577", ""), ("Transfer-Encoding: chunked", &chunk)]
    {
        let (mut stream, mut status) =
            (open(&team.server, &format!("{head}\r\n{length}")), [0; 12]);
        stream
            .write_all(body.as_bytes())
            .and_then(|()| stream.read_exact(&mut status))
            .expect("a reply");
        assert_eq!(&status, b"HTTP/1.1 413");
    }

    let page = team.server.get("/tag/?count=9").success().json();
    assert_eq!((page["results"].as_array().map(Vec::len), &page["count"]), (Some(2), &json!(3)));
    for (within, beyond) in [
        ("id=1&id__gt=0&id__lt=9".to_owned(), "id=1&id__gt=0&id__lt=9&name=a".to_owned()),
        ("id__in=1,2,3,4".to_owned(), "id__in=1,2,3,4,5".to_owned()),
        (parameter("OR", r#"{"id": 1}"#), parameter("OR", r#"{"AND": {"id": 1}}"#)),
    ] {
        team.server.get(&format!("/tag/?{within}")).success();
        assert!(
            fault(&team.server.get(&format!("/tag/?{beyond}"))).starts_with("400 query.too_large"),
            "{beyond}"
        );
    }
}

#[test]
fn only_the_listed_origins_may_call_from_a_browser() {
    const ALLOWED: &str = "access-control-allow-origin";
    let origin = ("Origin", "https://app.example.org");
    let closed = library_with(Backend::Sqlite, &[]);
    assert!(!closed.server.request("GET", "/tag/", &[origin]).headers.contains_key(ALLOWED));

    let team = library_with(Backend::Sqlite, &[("CORS_ORIGINS", "https://App.example.org/")]);
    let asking = [
        origin,
        ("Access-Control-Request-Method", "PUT"),
        ("Access-Control-Request-Headers", "authorization,if-match"),
    ];
    let answer = team.server.request("OPTIONS", "/book/1/", &asking).success();
    assert_eq!(
        [ALLOWED, "access-control-allow-methods", "access-control-allow-headers"]
            .map(|name| answer.header(name)),
        asking.map(|(_, value)| value)
    );
    let refusal = send(&team.server, "", "GET /book/", &[origin], "").has_status(401);
    assert_eq!(
        [refusal.header(ALLOWED), refusal.header("access-control-expose-headers")],
        [origin.1, "*"]
    );
    assert!(
        !team
            .server
            .request("GET", "/tag/", &[("Origin", "https://example.org")])
            .headers
            .contains_key(ALLOWED)
    );
}

/// The status line and headers of the next reply, in lower case. Its body is read away.
fn next_reply(stream: &mut TcpStream) -> String {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        let mut byte = [0];
        stream.read_exact(&mut byte).expect("the connection is open");
        head.push(char::from(byte[0].to_ascii_lowercase()));
    }
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
    let length = length.and_then(|length| length.parse().ok()).expect("a length");
    stream.read_exact(&mut vec![0; length]).expect("the body");
    head
}

#[test]
fn a_refusal_that_comes_before_the_body_loses_neither_itself_nor_the_next_request() {
    let team = library_with(Backend::Sqlite, &[]);
    let token = format!("Authorization: Bearer {ADMIN}");
    for (head, status) in [
        ("POST /book/ HTTP/1.1".to_owned(), "401"),
        (format!("POST /nothing/ HTTP/1.1\r\n{token}"), "404"),
        (format!("POST /book/csv/ HTTP/1.1\r\n{token}"), "405"),
    ] {
        let mut stream = open(&team.server, &format!("{head}\r\nContent-Length: 2"));
        let refusal = next_reply(&mut stream);
        assert!(refusal.contains(status) && !refusal.contains("connection: close"), "{refusal}");
        write!(stream, "{{}}GET /-/live HTTP/1.1\r\nHost: localhost\r\n\r\n").expect("it is sent");
        assert!(next_reply(&mut stream).starts_with("http/1.1 200"));
    }

    // More than any socket buffers, from a client that reads only once it has sent all.
    let body = vec![b' '; 40 << 20];
    let head = format!("POST /book/ HTTP/1.1\r\nContent-Length: {}", body.len());
    let mut stream = open(&team.server, &head);
    stream.write_all(&body).expect("the body is taken");
    let mut waiting = open(&team.server, &format!("{head}\r\nExpect: 100-continue"));
    for refusal in [next_reply(&mut stream), next_reply(&mut waiting)] {
        assert!(refusal.starts_with("http/1.1 413"), "{refusal}");
        assert!(refusal.contains("connection: close"), "{refusal}");
    }
}
