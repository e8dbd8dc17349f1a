//! The ways to reach Redis, and to lose it.

use gristmill_tests::{Backend, Redis, eventually};
use serde_json::json;

use super::support::{Site, each, fails, rows, run};

#[test]
fn jobs_travel_through_a_redis_with_a_password() {
    let redis = Redis::with_password("a/b@c");
    let url = format!("redis://:a%2Fb%40c@{}/3", redis.address());
    let site = Site::new(Backend::Postgres).with("redis_url", &url).start();

    site.run("task app step").success().stderr_contains("ended 1");
}

#[test]
fn jobs_travel_through_a_redis_with_tls_whose_authority_is_trusted() {
    let mut site = Site::new(Backend::Postgres);
    site.make_certificates();
    let redis = Redis::with_tls(&site.client.path("."));
    site.cluster.set("redis_url", format!("rediss://{}", redis.address()));
    site.cluster.set("tls_ca", site.client.path("other_ca.pem"));
    fails(run(&mut site.local("serve worker")), 1, "queue.unavailable")
        .stderr_contains("certificate");

    site.cluster.set("tls_ca", site.client.path("ca.pem"));
    site.start().run("task app step").success().stderr_contains("ended 1");
}

#[test]
fn jobs_follow_a_sentinel_to_the_new_master() {
    let mut site = Site::new(Backend::Postgres);
    let replica = site.cluster.redis().replica();
    let sentinel = site.cluster.redis().sentinel("main");
    site.cluster.set("redis_url", format!("redis+sentinel://{}/main", sentinel.address()));
    let mut site = site.start();
    site.run("task app step name=before").success();

    site.cluster.redis_mut().kill();

    site.run("task app step name=after").success();
    assert_eq!(site.trace(), ["before.1", "after.1"]);
    assert!(replica.ask("ROLE").starts_with("master"));
}

#[test]
fn every_job_runs_once_though_redis_drops_connections_is_emptied_and_restarts() {
    let mut site = Site::new(Backend::Postgres).with("worker_concurrency", "1").start();
    for fault in ["dropped", "emptied", "restarted"] {
        let mut jobs = vec![site.hold(fault, ""), site.step("before", "")];
        let redis = site.cluster.redis();
        eventually("the job to be in the stream", || {
            let entries = redis.ask(&format!("XRANGE {} - +", redis.ask("KEYS gristmill:*")));
            entries.lines().any(|line| line == jobs[1])
        });
        match fault {
            "dropped" => assert_ne!(redis.ask("CLIENT KILL TYPE normal"), "0"),
            "emptied" => assert_eq!(redis.ask("FLUSHALL"), "OK"),
            _ => site.cluster.redis_mut().kill(),
        }
        jobs.push(site.step("after", ""));
        site.open(fault);
        assert_eq!(site.ended(&jobs[0]), "succeeded 1");
        if fault == "restarted" {
            site.members.iter().for_each(|member| assert_eq!(member.probes(), [200, 200]));
            site.cluster.redis_mut().restart();
        }

        site.run(&format!("job wait {}", jobs.join(" "))).success();
        let mut trace = site.take_trace();
        trace.sort();
        assert_eq!(trace, ["after.1", "before.1", &format!("{fault}.1")]);
    }
}

#[test]
fn a_stream_stays_shorter_than_the_backlog_and_than_all_that_has_run() {
    const JOBS: usize = 4500;
    let site = Site::new(Backend::Postgres).with("worker_concurrency", "1").start();
    let redis = site.cluster.redis();
    let length = || {
        let length = redis.ask(&format!("XLEN {}", redis.ask("KEYS gristmill:*")));
        length.parse::<usize>().unwrap()
    };
    site.hold("held", "");
    let request = json!({"arguments": ["task", "core", "echo", "text=x", "--async"]}).to_string();
    let mut calls = site.python("call.py");
    calls.args([&site.url, "gristmill.v1.CommandService/Execute"]);
    run(calls.args(vec![request; JOBS])).success();
    let backlog = || each(&site.json("cluster status")["queues"], "queued running");
    assert_eq!(backlog(), [format!("{JOBS} 1")]);
    eventually("a full window", || length() >= 2000);
    assert!(length() <= 2001, "{}", length());

    site.open("held");

    eventually("an empty queue", || backlog() == ["0 0"]);
    // Redis trims in blocks of 100.
    assert!(length() <= 4100, "{}", length());
    let sql = "SELECT state, count(*) FROM gristmill_job WHERE command = 'task' GROUP BY state";
    assert_eq!(rows(&site.cluster.project, sql), [format!("succeeded {}", JOBS + 1)]);
}
