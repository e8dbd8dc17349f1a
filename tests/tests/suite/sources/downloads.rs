//! Files at web and S3 addresses.

use std::sync::{Arc, Mutex};

use gristmill_tests::{Backend, S3, WebReply, WebServer};

use super::support::{CLEAN, ITEM, ITEMS, MAP, items, items_from, run, stored};
use crate::access::support::Team;
use crate::imports::support::{fails, reports};

#[test]
fn a_download_is_kept_while_its_etag_holds() {
    let content = Arc::new(Mutex::new(("\"1\"", CLEAN.to_owned())));
    let served = Arc::clone(&content);
    let server = WebServer::start(move |request, _| match &*served.lock().expect("a lock") {
        (etag, _) if request.header("if-none-match") == *etag => WebReply::new(304, ""),
        (etag, text) => WebReply::new(200, text.as_str()).with("ETag", etag),
    });
    let project = items_from(
        Backend::Sqlite,
        &format!("source: csv_file, file: '{}'", server.url("/a.csv?sig=hush")),
    );
    reports(run(&project, "import"), "item 3 created");
    let again =
        reports(run(&project, "import"), "item 3 unchanged").stderr_contains("has not changed");
    assert!(!again.stderr.contains("hush"), "{again}");
    *content.lock().expect("a lock") = ("\"2\"", format!("{CLEAN}d,,,,"));
    reports(run(&project, "import --spread"), "item 1 created, 3 unchanged");
    let asked: Vec<String> = server
        .take_requests()
        .iter()
        .map(|request| request.header("if-none-match").to_owned())
        .collect();
    assert_eq!(asked, ["", "\"1\"", "\"1\""]);
    assert_eq!(project.home().join("downloads").read_dir().expect("a cache").count(), 2);
}

#[test]
fn a_download_that_breaks_off_is_tried_again_and_never_taken_for_whole() {
    let server = WebServer::start(|request, before| match (request.path(), before) {
        ("/gone", _) => WebReply::new(404, "no such file"),
        ("/cut", _) | (_, 0) => WebReply::new(200, &CLEAN[..60]).with("Content-Length", "999"),
        _ => WebReply::new(200, CLEAN),
    });
    let project = items();
    reports(run(&project, &format!("import file={}", server.url("/a"))), "item 3 created");
    fails(
        run(&project, &format!("import retries=1 file={}", server.url("/cut"))),
        "import.source_failed",
    )
    .stderr_contains("tried 2 times");
    fails(run(&project, &format!("import file={}", server.url("/gone"))), "import.source_failed")
        .stderr_contains("404 Not Found no such file");
}

#[test]
fn credentials_do_not_follow_a_redirect_to_another_server() {
    let other = WebServer::start(|_, _| WebReply::new(200, CLEAN));
    let target = other.url("/a.csv");
    let first = WebServer::start(move |_, _| WebReply::new(302, "").with("Location", &target));
    let project = items_from(
        Backend::Sqlite,
        &format!(
            "source: file, file: '{}', auth: {{type: header, name: X-Key, config: key}}",
            first.url("/")
        ),
    );
    fails(run(&project, "import"), "config.missing").stderr_contains("config save key");
    run(&project, "config save key hunter2 --secret").success();
    reports(run(&project, "import"), "item 3 created");
    assert_eq!(
        [&first, &other].map(|server| server.take_requests()[0].header("x-key").to_owned()),
        ["hunter2", ""]
    );
}

#[test]
fn objects_in_s3_are_read_by_key_or_glob() {
    let (s3, (header, rows)) = (S3::start(), CLEAN.split_once('\n').expect("a header"));
    let project = S3::keys()
        .into_iter()
        .fold(items(), |project, (name, value)| project.with_env(name, value));
    for (at, row) in rows.lines().enumerate() {
        s3.put(&format!("in/{at}.csv"), &format!("{header}\n{row}"));
    }
    s3.put("in/deep/3.csv", "other");
    reports(run(&project, &format!("import 'file={}'", s3.url("in/*.csv"))), "item 3 created");
    assert_eq!(stored(&project), ITEMS);
    let one = format!("import 'file={}'", s3.url("in/0.csv"));
    reports(run(&project, &one), "item 1 unchanged");
    reports(run(&project, &one), "item 1 unchanged").stderr_contains("has not changed");
    s3.put("in/0.csv", &format!("{header}\nnew,,,,"));
    reports(run(&project, &one), "item 1 created");
    fails(run(&project, &format!("import 'file={}'", s3.url("out/*.csv"))), "import.no_file");
}

#[test]
fn only_an_admin_chooses_where_rows_come_from() {
    let server = WebServer::start(|_, _| WebReply::new(200, CLEAN));
    let url = server.url("/a.csv");
    let spec = format!(
        "roles: {{clerk: Edits}}\n{ITEM}\n    roles: {{edit: clerk}}\nimport:\n  items: {{source: file, file: '{url}', {MAP}}}"
    );
    let team = Team::serving(
        crate::imports::support::project(Backend::Sqlite, &spec).with_env("no_proxy", "127.0.0.1"),
    );
    let token = team.user("kim", "clerk");
    let escaped = format!("file=[\"{}\"]", url.replace('/', "\\/"));
    for argument in [
        &format!("file={url}"),
        &escaped,
        "source=rest_api",
        "auth.config=other",
        "headers.a=b",
        "max_expansion=9999",
    ] {
        team.denies(&token, &format!("import {argument}"));
    }
    assert!(server.take_requests().is_empty());
    reports(team.run(&token, "import decimal=point"), "item 3 created");
}
