//! Processes that are stopped, killed or frozen, and one that is merely slow.

use std::collections::BTreeSet;

use gristmill_tests::{Backend, Process, eventually};

use super::support::{Site, each, members, run};

const GAVE_UP: [&str; 2] = ["lost the lease", "its result was refused"];

#[test]
fn a_worker_that_is_told_to_stop_finishes_short_jobs_and_hands_back_long_ones() {
    // With this lease, only handing back can free a job before the test gives up.
    let mut site = Site::new(Backend::Postgres).with("grace", "4").with("lease", "600").start();
    let [short, long] = ["short", "long"].map(|name| site.hold(name, ""));

    site.members[2].process().send_terminate();
    site.open("short");
    assert_eq!(site.ended(&short), "succeeded 1");
    let late = site.step("late", "");
    site.members[2].wait().success();

    assert_eq!([&long, &late].map(|job| site.job(job, "state")), ["queued"; 2]);
    assert_eq!(site.trace(), ["short.1", "long.1"]);
    site.open("long");
    let _next = site.cluster.serve("worker");
    assert_eq!([&long, &late].map(|job| site.ended(job)), ["succeeded 2", "succeeded 1"]);
    site.run(&format!("job get {long} --follow")).stderr_contains("its worker is stopping");
}

#[test]
fn a_killed_workers_job_runs_again_and_its_lock_is_freed() {
    let mut site = Site::new(Backend::Mariadb).with("lease", "4").start();
    let job = site.hold("held", "--lock door");
    let second = site.cluster.serve("command-gateway");
    let mut follow = site.remote(&format!("job get {job} --follow"));
    let mut follower = Process::spawn(follow.env("GRISTMILL_URL", second.url()));
    follower.wait_for("the first line", |follower| follower.stderr().find("began 1"));

    drop(site.members.pop());

    site.run("item save a --lock door").success();
    site.open("held.2");
    let _next = site.cluster.serve("worker");
    let followed = follower.wait().success();
    assert_eq!(followed.stderr, "began 1\nattempt 2 starts\nbegan 2\nended 2\n");
    assert_eq!(members(&followed.json(), "state attempt"), "succeeded 2");
    assert_eq!(site.trace(), ["held.1", "held.2"]);
}

#[test]
fn a_healthy_job_runs_once_in_ten_leases_while_the_leader_applies_retention() {
    let site = Site::new(Backend::Postgres).with("lease", "3");
    for _ in 0..3 {
        run(&mut site.local("task core echo text=said")).success();
    }
    let [ancient, old, recent] = &each(&run(&mut site.local("job list")).json(), "id")[..3] else {
        panic!("three jobs have run");
    };
    for (job, days) in [(ancient, 366), (old, 15), (recent, 13)] {
        let change = format!("finished = finished - interval '{days} days' WHERE id = {job}");
        site.cluster.project.sql(&format!("UPDATE gristmill_job SET {change}"));
    }
    let site = site.start_roles(&["command-gateway", "scheduler", "worker", "worker"]);

    let job = site.submit("task core sleep number=30");

    assert_eq!(site.ended(&job), "succeeded 1");
    eventually("retention", || !site.run(&format!("job get {ancient}")).status.success());
    let said = |job| site.run(&format!("job get {job} --follow")).success().stderr;
    assert_eq!([said(old), said(recent)], ["", "said\n"]);
}

/// One job is a task that succeeds during the freeze, and one an import that reads a pipe.
fn a_frozen_workers_late_results_are_refused(backend: Backend) {
    let mut site = Site::new(backend).with("lease", "4").start();
    run(&mut site.client.shell("mkfifo outside.csv")).success();
    let task = site.hold("held", "");
    let import = site.submit("import outside");
    let feed = "exec 3> outside.csv; printf 'NAME\\nstale\\n' >&3; echo reading
                until [ -e held.1 ]; do sleep 0.1; done";
    let mut feeder = Process::spawn(&mut site.client.shell(feed));
    feeder.wait_for("the import to read", |feeder| feeder.stdout().find("reading"));

    site.members[2].process().freeze();
    site.open("held.1");
    feeder.wait().success();
    eventually("the task to end", || site.client.path("held.1.ended").exists());
    run(&mut site.client.shell("rm outside.csv; printf 'NAME\\nfresh\\n' > outside.csv")).success();
    let _other = site.cluster.serve("worker");
    site.traces("held.2");
    eventually("the import to be taken", || site.job(&import, "attempt") == "2");
    site.members[2].process().thaw();

    site.members[2].logs(&GAVE_UP);
    site.members[2].stop();
    assert_eq!(site.job(&task, "state attempt"), "running 2");
    site.run(&format!("job abort {task}")).success();
    assert_eq!(site.ended(&task), "cancelled 2 job.cancelled");
    let messages = site.run(&format!("job get {task} --follow")).stderr_contains("began 2");
    assert!(!messages.stderr.contains("ended 1"), "{messages}");
    assert_eq!(site.ended(&import), "succeeded 2");
    assert_eq!(site.names(), ["fresh"]);
}

#[test]
fn a_frozen_workers_late_results_are_refused_on_postgres() {
    a_frozen_workers_late_results_are_refused(Backend::Postgres);
}

#[test]
fn a_frozen_workers_late_results_are_refused_on_mariadb() {
    a_frozen_workers_late_results_are_refused(Backend::Mariadb);
}

#[test]
fn each_due_time_gets_one_job_though_the_leader_is_killed() {
    let roles = ["command-gateway", "worker", "scheduler", "scheduler", "scheduler"];
    let site = Site::new(Backend::Postgres).with("lease", "6");
    let tick = format!("echo $GRISTMILL_DUE >> '{}'\n", site.client.path("trace").display());
    site.cluster.project.write("scripts/show.sh", tick);
    let mut site = site.start_roles(&roles);
    let rules = "--schedule 1S --schedule-name tick --overlap allow --missed all";
    site.run(&format!("task app show {rules}")).success();
    eventually("two due times", || site.trace().len() >= 2);
    let mut status = site.json("cluster status");
    eventually("a leader", || {
        status = site.json("cluster status");
        !status["leader"].is_null()
    });

    let processes = each(&status["processes"], "pid is_leader");
    site.members.retain(|member| !processes.contains(&format!("{} true", member.process().id())));

    assert_eq!(site.members.len(), 4);
    let term = |status: &serde_json::Value| status["leader"]["term"].as_i64();
    eventually("a later term", || term(&site.json("cluster status")) > term(&status));
    let enough = site.trace().len() + 4;
    eventually("more due times", || site.trace().len() >= enough);
    site.run("schedule pause tick").success();
    let history = site.json("schedule history tick --limit 0");
    site.run(&format!("job wait {}", each(&history, "job").join(" "))).success();
    let seconds = run(&mut site.client.shell("date -f trace +%s")).success().stdout;
    let seconds: Vec<i64> = seconds.lines().map(|line| line.parse().unwrap()).collect();
    let distinct = BTreeSet::from_iter(&seconds);
    let span = *distinct.last().unwrap() - *distinct.first().unwrap() + 1;
    let counts = [distinct.len(), span as usize, each(&history, "job").len()];
    assert_eq!(counts, [seconds.len(); 3], "{seconds:?}");
}

/// A trigger keeps the first attempt in its transaction for long enough to be frozen there.
fn a_worker_frozen_in_its_transaction_holds_up_no_other(backend: Backend) {
    let site = Site::new(backend).with("lease", "4").start();
    let (trigger, sleeping) = match backend {
        Backend::Postgres => (
            "CREATE FUNCTION nap() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(2); RETURN NEW; END';
             CREATE TRIGGER nap BEFORE INSERT ON app_item FOR EACH ROW EXECUTE FUNCTION nap()",
            "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'",
        ),
        _ => (
            "CREATE TRIGGER nap BEFORE INSERT ON app_item FOR EACH ROW SET @nap = SLEEP(2)",
            "SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND state = 'User sleep'",
        ),
    };
    site.cluster.project.sql(trigger);
    let import = site.submit("import items");
    eventually("the import to write", || !site.cluster.project.sql(sleeping).is_empty());

    site.members[2].process().freeze();
    let _other = site.cluster.serve("worker");

    assert_eq!(site.ended(&import), "succeeded 2");
    assert_eq!(site.names(), ["a", "b"]);
}

#[test]
fn a_worker_frozen_in_its_transaction_holds_up_no_other_on_postgres() {
    a_worker_frozen_in_its_transaction_holds_up_no_other(Backend::Postgres);
}

#[test]
fn a_worker_frozen_in_its_transaction_holds_up_no_other_on_mariadb() {
    a_worker_frozen_in_its_transaction_holds_up_no_other(Backend::Mariadb);
}
