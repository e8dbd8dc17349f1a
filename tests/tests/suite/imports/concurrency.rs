//! An import that is under way: what others see, and what is left if it is stopped.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::thread;

use gristmill_tests::{Backend, Outcome, Process, Project, on_every_backend};
use rustix::fs::{Mode, OFlags};

use super::support::{check_with, fails, generated, import, last_job, project, reports, rows};

on_every_backend!(
    a_killed_import_leaves_the_old_rows_and_no_lock,
    an_interrupted_import_is_undone_and_recorded_as_cancelled,
    writers_wait_their_turn_for_as_long_as_write_wait_says,
    a_job_that_died_after_its_commit_is_recorded_as_succeeded,
    imports_that_start_together_store_each_row_once,
);

const SPEC: &str = "
data:
  item: {fields: {name: string}}
  step:
    id_fields: [before, name]
    fields: {name: string, before: {type: relation?, relation: self}}
import:
  items: {source: csv_file, file: rows.csv, data: {item: {map: {name: NAME}}}}
  long:
    source: csv_file
    file: long.csv
    data:
      item: {mode: replace, map: {name: ITEM}}
      step: {requires: item, map: {name: NAME}, relations: {before: {column: BEFORE}}}
";
const ITEMS: &str = "SELECT name FROM app_item";
const STEPS: usize = 250;

/// An import that has written rows and cannot reach its commit.
///
/// It logs its SQL to a pipe that is no longer read. Its chain of steps takes statements for each
/// link, which are far more than a pipe holds.
struct HeldImport {
    process: Process,
    log: BufReader<File>,
}

impl HeldImport {
    fn start(project: &Project) -> Self {
        check_with(project, "NAME\nold", &["items"], "item 1 created");
        let link = |at: usize| match at {
            0 => "new,s0,".to_owned(),
            _ => format!("new,s{at},s{}", at - 1),
        };
        project.write("long.csv", generated("ITEM,NAME,BEFORE", STEPS, link));
        Process::spawn(&mut project.shell("mkfifo log")).wait().success();
        let script = "GRISTMILL_LEASE=3600 GRISTMILL_LOG=debug exec gristmill import long --format json 2>log";
        let process = Process::spawn(&mut project.shell(script));

        let mut log = BufReader::new(File::open(project.path("log")).expect("the pipe opens"));
        let lines = log.by_ref().lines().map_while(Result::ok);
        assert_eq!(lines.filter(|line| line.contains("app_step")).take(20).count(), 20);
        Self { process, log }
    }

    fn release(self) -> Outcome {
        let Self { process, mut log } = self;
        thread::spawn(move || io::copy(&mut log, &mut io::sink()));
        process.wait()
    }
}

/// Makes the latest job look as it does 15 seconds after its process died.
fn let_lease_lapse(project: &Project, backend: Backend) {
    let id = &project.run(["job", "list", "--format", "json"]).success().json()[0]["id"];
    let attach = match backend {
        Backend::Sqlite => {
            format!("ATTACH '{}' AS jobs;", project.home().join("data.jobs.db").display())
        }
        _ => String::new(),
    };
    project.sql(&format!(
        "{attach} UPDATE gristmill_job SET state = 'running', exit_status = NULL,
         finished = NULL, deadline = 0 WHERE id = {id}"
    ));
}

fn a_killed_import_leaves_the_old_rows_and_no_lock(backend: Backend) {
    let project = project(backend, SPEC);
    let held = HeldImport::start(&project);

    assert_eq!(rows(&project, ITEMS), ["old"]);
    let listed = project.run(["item", "list", "--fields", "name", "--format", "csv"]).success();
    assert_eq!(listed.stdout, "name\nold\n");
    assert_eq!(last_job(&project), "running");

    held.process.kill();

    assert_eq!(rows(&project, ITEMS), ["old"]);
    assert_eq!(rows(&project, "SELECT count(*) FROM app_step"), ["0"]);
    let_lease_lapse(&project, backend);
    assert_eq!(last_job(&project), "failed 1 job.interrupted");
    check_with(&project, "NAME\nnew", &["items"], "item 1 created");
    let mut left = std::fs::read_dir(project.home()).expect("a home folder").flatten();
    assert!(left.all(|file| file.file_name().to_string_lossy().starts_with("data.")));
}

fn an_interrupted_import_is_undone_and_recorded_as_cancelled(backend: Backend) {
    let project = project(backend, SPEC);
    let held = HeldImport::start(&project);

    held.process.send_interrupt();
    held.release().exits(1);

    assert_eq!(rows(&project, ITEMS), ["old"]);
    assert_eq!(last_job(&project), "cancelled 1 job.cancelled");
    check_with(&project, "NAME\nnew", &["items"], "item 1 created");
}

#[test]
fn an_import_that_waits_for_its_source_holds_no_lock_and_can_be_interrupted() {
    let project = project(Backend::Sqlite, SPEC).with_env("GRISTMILL_WRITE_WAIT", "0");
    Process::spawn(&mut project.shell("mkfifo slow.csv")).wait().success();
    let mut process = project.spawn(["import", "items", "file=slow.csv"]);
    // Without waiting, a pipe opens for writing only once it has a reader.
    let _source = process.wait_for("it to open the pipe", |_| {
        let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        rustix::fs::open(project.path("slow.csv"), flags, Mode::empty()).ok()
    });

    project.run(["item", "save", "meanwhile"]).success();

    fails(process.interrupt(), "job.cancelled");
}

#[test]
fn a_process_that_waits_for_no_writer_still_waits_for_its_own_connections_to_close() {
    for _ in 0..5 {
        let project = project(Backend::Sqlite, SPEC).with_env("GRISTMILL_WRITE_WAIT", "0");
        check_with(&project, "NAME\nnew", &["items"], "item 1 created");
    }
}

fn writers_wait_their_turn_for_as_long_as_write_wait_says(backend: Backend) {
    let project = project(backend, SPEC);
    let held = HeldImport::start(&project);
    project.write("rows.csv", "NAME\nnew\nlater");
    let start_waiting = || {
        let mut process = project.spawn(["import", "items", "--format", "json"]);
        process.wait_for("its job", |_| {
            let jobs = project.run(["job", "list", "--format", "csv"]).success().stdout;
            (jobs.matches(",running,").count() == 2).then_some(())
        });
        process
    };

    for (seconds, command) in [("0", "item save other"), ("1", "import items")] {
        let mut impatient = project.command(command.split(' '));
        let outcome = Process::spawn(impatient.env("GRISTMILL_WRITE_WAIT", seconds)).wait();
        fails(outcome, "database.busy").stderr_contains("write_wait");
    }
    fails(start_waiting().terminate(), "job.cancelled");
    let patient = start_waiting();

    reports(held.release(), "item 1 created, 249 repeated, 1 removed; step 250 created");
    reports(patient.wait(), "item 1 created, 1 unchanged");
    assert_eq!(rows(&project, ITEMS), ["later", "new"]);
}

fn a_job_that_died_after_its_commit_is_recorded_as_succeeded(backend: Backend) {
    let project = project(backend, SPEC);
    import(&project, "NAME\ngood\nbad,row", &["items"]).exits(3);

    let_lease_lapse(&project, backend);

    assert_eq!(last_job(&project), "succeeded 3");
}

fn imports_that_start_together_store_each_row_once(backend: Backend) {
    let project = project(backend, SPEC);
    project.write("rows.csv", generated("NAME", 500, |at| format!("n{at}")));

    let running = [(); 3].map(|()| project.spawn(["import", "items", "--format", "json"]));

    let mut created = running
        .map(|process| process.wait().success().json()[0]["data"]["item"]["created"].as_u64());
    created.sort();
    assert_eq!(created, [0, 0, 500].map(Some));
    assert_eq!(rows(&project, "SELECT count(*) FROM app_item"), ["500"]);
}
