//! Named locks, and `--run-once`.

use gristmill_tests::{Backend, Process, on_every_backend};
use serde_json::json;

use crate::cluster::support::{Site, each, fails, run};

on_every_backend!(a_lock_admits_one_job_at_a_time_and_remembers_what_ran_once);

fn a_lock_admits_one_job_at_a_time_and_remembers_what_ran_once(backend: Backend) {
    let site = Site::new(backend).start();
    exclusion(&site);
    running_once(&site);
}

fn exclusion(site: &Site) {
    let holder = site.hold("holder", "--lock door");
    let mut waiter =
        Process::spawn(&mut site.remote("task app step name=waiter --lock door --priority 5"));
    waiter.wait_for("it to wait", |waiter| waiter.stderr().find("waiting for the lock `door`"));

    fails(site.run("item save a --lock door --lock-error"), 1, "job.lock_held")
        .stderr_contains(&format!("job {holder} holds"));
    fails(site.run("task app step --lock door --lock-timeout 0.3"), 1, "job.lock_held");
    fails(run(&mut site.local("item save a --lock door --lock-error")), 1, "job.lock_held");
    fails(site.run("lock clear door"), 1, "job.lock_held");
    site.run("task app step name=other --lock Door --lock-error").success();
    assert_eq!(each(&site.json("lock list"), "name held_by"), [format!("door {holder}")]);
    assert_eq!(site.take_trace(), ["holder.1", "other.1"]);
    assert_eq!(site.names(), [""; 0]);

    site.open("holder");

    waiter.wait().success();
    assert_eq!(site.take_trace(), ["waiter.1"]);
    assert_eq!(site.json("lock list"), json!([]));
}

fn running_once(site: &Site) {
    site.run("task app step name=failed fails=1 --lock setup --run-once").exits(1);
    let racers = [(); 3].map(|()| site.step("named", "--lock setup --run-once"));
    site.run(&format!("job wait {}", racers.join(" "))).success();
    for name in ["x", "x", "y"] {
        site.run(&format!("task app step name={name} --run-once")).success();
    }
    assert_eq!(site.take_trace(), ["failed.1", "named.1", "x.1", "y.1"]);

    site.run("job clean --audit-days 0 --force").success();

    fails(site.run(&format!("job get {}", racers[0])), 1, "job.not_found");
    site.run("task app step name=x --run-once").success().stderr_contains("has done this");
    site.run("task app step name=again --lock setup --run-once").success();
    assert_eq!(site.take_trace(), [""; 0]);
    site.run("lock clear setup").success();
    site.run("task app step name=again --lock setup --run-once").success();
    assert_eq!(site.take_trace(), ["again.1"]);
}

#[test]
fn a_lock_is_freed_when_the_command_line_that_holds_it_is_killed() {
    let site = Site::new(Backend::Sqlite).with("lease", "3");
    let holder = Process::spawn(&mut site.local("task app step name=held gate=shut --lock door"));
    site.traces("held.1");

    holder.kill();

    run(&mut site.local("item save a --lock door")).success();
    let jobs = run(&mut site.local("job list --state failed")).json();
    assert_eq!(each(&jobs, "command error_code"), ["task job.interrupted"]);
}
