//! Results beyond the 4 MB that gRPC clients accept by default.

use gristmill_tests::{Backend, Process};
use serde_json::json;

use super::support::{Gateway, Reply, first_line, generated, items, shell, started};

const ROWS: usize = 400;

/// 20 MB of rows.
fn filled() -> Gateway {
    let project = items(Backend::Sqlite);
    let note = "n".repeat(50_000);
    project.write("rows.csv", generated("NAME,NOTE", ROWS, |at| format!("i{at},{note}")));
    project.run(["import", "notes"]).success();
    Gateway::of(project)
}

#[track_caller]
fn same_as_local(gateway: &Gateway, arguments: &str, at_least: usize) {
    let local = shell(&gateway.project, &format!("gristmill {arguments}")).success().stdout;
    assert!(local.len() > at_least);
    assert!(gateway.remote(arguments).success().stdout == local, "`{arguments}` differs");
}

#[test]
fn many_rows_reach_a_reader_that_pauses_and_it_stalls_nothing() {
    let gateway = filled();
    shell(&gateway.client, "mkfifo resume").success();
    let list = json!({"arguments": ["item", "list", "--limit", "0", "--fields", "name,note"]});
    let mut reader = Process::spawn(gateway.grpc("Execute", &list).env("PAUSE_AT", "resume"));
    first_line(&mut reader);

    same_as_local(&gateway, "item list --limit 0 --fields name,note --format csv", 20_000_000);
    gateway.remote("item save i0 size=1").success();

    shell(&gateway.client, ": > resume").success();
    assert_eq!(Reply::of(&reader.wait().success()).succeeds().rows().len(), ROWS);
}

#[test]
fn a_job_ends_while_its_reader_does_not_read() {
    let gateway = Gateway::start();
    let size = "x".repeat(100);
    let csv =
        generated("NAME,SIZE", 20_000, |at| format!("i{at},{}", if at == 0 { "1" } else { &size }));
    gateway.project.write("rows.csv", csv);
    shell(&gateway.client, "mkfifo resume").success();
    let import =
        json!({"arguments": ["import", "items", "max_rejects=20000", "--rejects", "out.csv"]});
    let mut reader = Process::spawn(gateway.grpc("Execute", &import).env("PAUSE_AT", "resume"));
    let job = started(&mut reader);

    gateway.remote(&format!("job get {job} --follow")).exits(3);

    shell(&gateway.client, ": > resume").success();
    let outcome = reader.wait().success();
    assert!(outcome.stdout.len() > 2_000_000, "too little to fill the buffers on the way");
    Reply::of(&outcome).succeeds();
}

#[test]
fn one_row_of_five_megabytes_arrives_in_fragments() {
    let gateway = Gateway::start();
    let options = json!({"item_key": "a", "item_fields": {"note": "n".repeat(5_000_000)}});
    gateway
        .client
        .write("save.json", json!({"command": ["item", "save"], "options": options}).to_string());
    gateway.call_with_file("save.json").succeeds();

    let list = json!({"arguments": ["item", "list", "--fields", "note"]});
    let listed = gateway.call("Execute", &list).succeeds();
    let fragments = listed.all("fragment");
    let base64: usize =
        fragments.iter().filter_map(|piece| piece["data"].as_str()).map(str::len).sum();
    assert!(base64 / 4 * 3 > 5_000_000);
    assert_eq!(fragments[fragments.len() - 1]["isLast"], true);

    same_as_local(&gateway, "item list --fields note --format jsonl", 5_000_000);
    same_as_local(&gateway, "item get a --format json", 5_000_000);
}
