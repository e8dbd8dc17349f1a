//! A gateway, a scheduler and a worker that share no folder but storage.

use std::fs;

use gristmill_tests::{Backend, Cluster, S3, eventually};

use super::support::{Site, each, members, run};

/// Every file is gone from where it was before the worker starts.
fn a_worker_gets_all_from_storage(site: Site) {
    let site = site.start_roles(&["command-gateway", "scheduler"]);
    let laptop = Cluster::machine();
    site.client.write("sent.csv", "NAME,SIZE\nuploaded,3\n");
    laptop.write("own.csv", "NAME,SIZE\nlocal,4\n");
    let local = "import items file=own.csv --async --format json";
    let jobs = [
        site.submit("task app show"),
        site.submit("import items"),
        site.submit("import items file=sent.csv"),
        run(&mut site.cluster.command(&laptop, local)).success().json()["id"].to_string(),
    ];
    drop(laptop);
    fs::remove_file(site.client.path("sent.csv")).expect("the file is there");
    fs::remove_dir_all(site.cluster.project.path("")).expect("the module is there");
    fs::create_dir(site.cluster.project.path("")).expect("its place is free");

    let worker = site.cluster.serve("worker");

    site.run(&format!("job wait {}", jobs.join(" "))).success();
    site.run(&format!("job get {} --follow", jobs[0]))
        .stderr_contains("edition first")
        .stderr_contains(&worker.machine.home().display().to_string())
        .stderr_contains("b,2");
    assert_eq!(site.names(), ["a", "b", "local", "uploaded"]);
}

#[test]
fn a_worker_without_the_module_runs_its_tasks_and_imports_on_postgres() {
    a_worker_gets_all_from_storage(Site::new(Backend::Postgres));
}

#[test]
fn a_worker_without_the_module_runs_its_tasks_and_imports_on_mariadb() {
    a_worker_gets_all_from_storage(Site::new(Backend::Mariadb));
}

#[test]
fn a_worker_without_the_module_runs_its_tasks_and_imports_through_s3() {
    let s3 = S3::start();

    a_worker_gets_all_from_storage(
        Site::new(Backend::Postgres).with("storage_url", &s3.url("site")),
    );

    let count = |prefix| s3.objects().iter().filter(|key| key.starts_with(prefix)).count();
    assert_eq!((count("site/parcels/"), count("site/")), (2, count("")));
    assert_ne!(count("site/modules/"), 0);
}

#[test]
fn the_status_shows_every_process_the_leader_and_each_backlog() {
    let mut site = Site::new(Backend::Mariadb).with("worker_concurrency", "1").start();
    let held = site.hold("held", "");
    site.step("queued", "");
    site.step("waiting", &format!("--depends-on {held}"));
    site.step("special", "--worker gpu");

    let status = site.json("cluster status");

    let process = |at: usize, rest: &str| {
        format!("{} {} {rest}", site.members[at].process().id(), site.members[at].url())
    };
    let mut processes = each(&status["processes"], "pid url roles is_leader running");
    let mut expected = [
        process(0, r#"["command-gateway"] false 0"#),
        process(1, r#"["scheduler"] true 0"#),
        process(2, r#"["worker"] false 1"#),
    ];
    processes.sort();
    expected.sort();
    assert_eq!(processes, expected);
    assert_eq!(
        each(&status["queues"], "worker_type waiting queued running workers"),
        ["default 1 1 1 1", "gpu 0 1 0 0"]
    );
    let wait = |at: usize| status["queues"][at]["oldest_wait_seconds"].as_f64().unwrap();
    assert!(wait(0) > wait(1), "{status}");
    let leader = members(&status["leader"], "name term").replace(' ', ", in term ");
    run(&mut site.cluster.command(&Cluster::machine(), "cluster status"))
        .success()
        .stdout_contains(&format!("the leader is {leader}"));

    site.members[1].stop();
    eventually("no leader", || site.json("cluster status")["leader"].is_null());
    assert_eq!(each(&site.json("cluster status")["processes"], "pid").len(), 2);
}

#[test]
fn a_caller_is_warned_only_of_a_role_that_is_missing() {
    let site = Site::new(Backend::Postgres).start_roles(&["command-gateway"]);
    let warning = |flags| site.run(&format!("task app step --async {flags}")).success().stderr;
    assert!(warning("").contains("no scheduler is running"));

    let _others = ["scheduler", "worker"].map(|role| site.cluster.serve(role));
    site.run("task core sleep number=0.2").success();

    assert_eq!(warning(""), "");
    assert!(warning("--worker gpu").contains("no worker of the type `gpu` is running"));
}
