//! Which job runs where and when: worker types, priorities, dependencies and concurrency.

use gristmill_tests::{Backend, on_every_backend};

use crate::cluster::support::{Site, fails, members};

on_every_backend!(jobs_run_by_priority_and_after_those_they_depend_on);

fn jobs_run_by_priority_and_after_those_they_depend_on(backend: Backend) {
    let site = Site::new(backend).with("worker_concurrency", "1").start();
    priorities(&site);
    dependencies(&site);
    broken_dependencies(&site);
}

fn priorities(site: &Site) {
    site.hold("held", "");
    let flags = [
        ("last", "--priority 9"),
        ("third", ""),
        ("second", "--priority 1"),
        ("fourth", "--priority 5"),
        ("first", "--priority 0"),
    ];
    let jobs = flags.map(|(name, flag)| site.step(name, flag));
    // The leader sorts a stream a moment after a job overtakes. Once it has followed up a later
    // event, that moment has passed.
    let doomed = site.step("doomed", "--priority 9");
    let follower = site.step("follower", &format!("--depends-on {doomed}"));
    site.run(&format!("job abort {doomed}")).success();
    site.ended(&follower);

    site.open("held");

    site.run(&format!("job wait {}", jobs.join(" "))).success();
    assert_eq!(
        site.take_trace(),
        ["held.1", "first.1", "second.1", "third.1", "fourth.1", "last.1"]
    );
}

fn dependencies(site: &Site) {
    let root = site.hold("root", "");
    let slow = site.step("slow", "--priority 9");
    let both = site
        .json(&format!("task app step name=both --async --priority 0 --depends-on {root},{slow}"));
    assert_eq!(members(&both, "state"), "waiting");
    let chained = site.step("chained", &format!("--priority 0 --depends-on {}", both["id"]));

    site.open("root");

    assert_eq!(site.ended(&chained), "succeeded 1");
    site.run(&format!("task app step name=late --depends-on {root}")).success();
    assert_eq!(site.take_trace(), ["root.1", "slow.1", "both.1", "chained.1", "late.1"]);
}

fn broken_dependencies(site: &Site) {
    let failing = site.hold("failing", "fails=1");
    let child = site.step("child", &format!("--depends-on {failing}"));
    let grandchild = site.step("grandchild", &format!("--depends-on {child} --retries 3"));
    let waiting = site.step("waiting", &format!("--depends-on {failing}"));
    let orphan = site.step("orphan", &format!("--depends-on {waiting}"));
    let queued = site.step("queued", "");

    site.run(&format!("job abort {waiting} {queued}")).success();
    site.open("failing");

    assert_eq!(site.ended(&waiting), "cancelled 0 job.cancelled");
    // Its attempt may be 1, since a worker can claim a job a moment before it has a slot.
    assert!(site.ended(&queued).ends_with("job.cancelled"));
    for job in [&child, &grandchild, &orphan] {
        assert_eq!(site.ended(job), "failed 0 job.dependency_failed");
    }
    assert!(site.job(&orphan, "error").contains("was cancelled"));
    fails(site.run(&format!("task app step --depends-on {failing}")), 1, "job.dependency_failed");
    site.run("task app step name=after --priority 9").success();
    assert_eq!(site.take_trace(), ["failing.1", "after.1"]);
}

#[test]
fn a_worker_takes_only_its_types_and_only_as_many_as_it_may() {
    let mut site = Site::new(Backend::Postgres).with("worker_concurrency", "2").start();
    let special = site.step("special-", "--worker gpu");
    site.hold("one", "");
    site.hold("two", "");
    let third = site.step("three", "");
    assert_eq!(site.job(&special, "state worker_type"), "queued gpu");

    site.cluster.set("worker_types", "gpu");
    let gpu = site.cluster.serve("worker");

    assert_eq!(site.ended(&special), "succeeded 1");
    assert!(site.job(&special, "worker").contains(&format!("-{}-", gpu.process().id())));
    assert_eq!(site.job(&third, "state"), "queued");
    site.open("two");
    assert_eq!(site.ended(&third), "succeeded 1");
    assert_eq!(site.trace(), ["one.1", "two.1", "special-seven.1", "three.1"]);
}
