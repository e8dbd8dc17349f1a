//! A spread import whose parts fail, or which is stopped midway.

use gristmill_tests::{Backend, Process, checkout, on_every_backend};
use serde_json::json;

use super::spread::{HEADER, LIBRARY, books, library, parent, parts};
use super::support::{ADMIN, Mill, each, eventually, fails, members, text};

on_every_backend!(
    a_bad_file_fails_alone_and_a_rerun_repeats_only_it,
    aborting_the_parent_cancels_what_is_left,
    a_parent_whose_worker_is_killed_takes_up_the_same_parts,
);

fn a_bad_file_fails_alone_and_a_rerun_repeats_only_it(backend: Backend) {
    let lines = ["a,1,top", "b,1,spare\nc,1,\"open", "d,1,top"];
    let mill = library(backend, LIBRARY, &lines).started();

    let outcome = fails(mill.run("import books --spread --worker default"), "job.part_failed");
    outcome.exits(1).stderr_contains("books/1.csv was not imported");
    let first = parent(&mill);
    assert_eq!(each(&parts(&mill, &first), "state"), ["succeeded", "failed", "succeeded"]);
    assert_eq!(books(&mill), ["a", "d"]);
    assert_eq!(each(&mill.list("shelf list"), "name"), ["top"]);

    let rerun = |job: &str| text(&mill.json(&format!("job rerun {job}"))[0]["id"]);
    let second = rerun(&first);
    assert_eq!(mill.ended(&second)["error_code"], "job.part_failed");
    mill.project.write("books/1.csv", format!("{HEADER}b,1,spare\nc,1,top\n"));
    let third = rerun(&second);

    let job = mill.ended(&third);
    assert_eq!(job["state"], "succeeded", "{job}");
    assert_eq!(job["result"][0]["data"]["book"]["created"], 4);
    for job in [second, third] {
        let files: Vec<_> =
            parts(&mill, &job).iter().map(|p| p["options"]["file"].clone()).collect();
        assert_eq!(files, [json!("books/1.csv")]);
    }
    assert_eq!(books(&mill), ["a", "b", "c", "d"]);
}

/// Its second part fails, and is retried, until the shelf `late` exists.
const STALLS: &str = "import books --spread max_rejects=0 --retries 50 --retry-wait 0.5";

fn stalling(backend: Backend) -> Mill {
    let spec = LIBRARY.replace("create", "reject");
    let mill = library(backend, &spec, &["a,1,top", "b,1,late", "c,1,top"]);
    let mill = mill.with("LEASE", "4").started();
    mill.run("shelf save top").success();
    mill
}

/// Returns the parent's number too, once the other two parts are done.
fn midway(backend: Backend) -> (Mill, String) {
    let mill = stalling(backend);
    let job = mill.submit(STALLS);
    eventually("two parts to end", || {
        each(&parts(&mill, &job), "state").iter().filter(|state| *state == "succeeded").count() == 2
    });
    (mill, job)
}

fn aborting_the_parent_cancels_what_is_left(backend: Backend) {
    let (mill, job) = midway(backend);
    mill.json(&format!("job abort {job}"));

    assert_eq!(mill.ended(&job)["state"], "cancelled");
    let ended: Vec<_> = each(&parts(&mill, &job), "id").iter().map(|id| mill.ended(id)).collect();
    assert_eq!(each(&ended, "state"), ["succeeded", "cancelled", "succeeded"]);
    assert_eq!(books(&mill), ["a", "c"]);
}

fn a_parent_whose_worker_is_killed_takes_up_the_same_parts(backend: Backend) {
    let (mut mill, job) = midway(backend);
    let before = each(&parts(&mill, &job), "id");
    mill.crash();
    mill.run("shelf save late").success();
    mill.start();

    let ended = mill.ended(&job);
    assert_eq!(members(&ended, "state attempt"), "succeeded 2");
    assert_eq!(ended["result"][0]["data"]["book"]["created"], 3);
    assert_eq!(each(&parts(&mill, &job), "id"), before);
    assert_eq!(books(&mill), ["a", "b", "c"]);
}

#[test]
fn a_parent_that_is_aborted_while_it_has_no_worker_stops_its_parts_too() {
    let (mut mill, job) = midway(Backend::Sqlite);
    mill.stop();
    mill.json(&format!("job abort {job}"));
    mill.run("shelf save late").success();
    mill.start();

    assert_eq!(mill.ended(&text(&parts(&mill, &job)[1]["id"]))["state"], "cancelled");
    assert_eq!(books(&mill), ["a", "c"]);
}

#[test]
fn the_parent_shows_how_many_parts_are_done() {
    let mill = stalling(Backend::Sqlite);
    let request = json!({"arguments": STALLS.split(' ').collect::<Vec<_>>()});
    let mut grpc = mill.client.tool("python");
    grpc.arg(checkout("tests/clients/call.py")).env("GRISTMILL_TOKEN", ADMIN);
    grpc.args([mill.url(), "gristmill.v1.CommandService/Execute", &request.to_string()]);
    let mut caller = Process::spawn(&mut grpc);

    let progress = r#""activity": "importing the files of books", "done": "2", "total": "3""#;
    caller.wait_for("two of three", |caller| caller.stdout().find(progress));
    mill.run("shelf save late").success();
    caller.wait().success().stdout_contains(r#"{"end": {"code": "OK"}}"#);
}
