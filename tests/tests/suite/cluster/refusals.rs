//! Setups that cannot work are refused at the start, with the reason.

use gristmill_tests::{Backend, Cluster, Outcome, Project, Redis};

use super::support::{Site, fails, run};

/// Runs `line` on a new machine, with one setting changed or, for `None`, left out.
#[track_caller]
fn with(site: &Site, line: &str, setting: &str, value: Option<&str>) -> Outcome {
    let (machine, variable) = (Cluster::machine(), format!("GRISTMILL_{setting}"));
    let mut command = site.cluster.command(&machine, line);
    match value {
        Some(value) => run(command.env(variable, value)),
        None => run(command.env_remove(variable)),
    }
}

#[track_caller]
fn bad_setting(outcome: Outcome, reason: &str) -> Outcome {
    fails(outcome, 2, "settings.invalid").stderr_contains(reason)
}

#[test]
fn a_scheduler_or_worker_needs_a_redis_that_it_can_use() {
    let (mut site, guarded) = (Site::new(Backend::Postgres), Redis::with_password("the-right-one"));
    site.cluster.redis_mut().kill();
    for line in ["serve scheduler", "serve worker"] {
        bad_setting(with(&site, line, "REDIS_URL", None), "without Redis");
        fails(run(&mut site.local(line)), 1, "queue.unavailable")
            .stderr_contains(&site.cluster.redis().address());
        for url in [format!("redis://:a-wrong-one@{}", guarded.address()), guarded.url()] {
            let refusal = bad_setting(with(&site, line, "REDIS_URL", Some(&url)), "the password");
            assert!(!refusal.stderr.contains("a-wrong-one"), "{refusal}");
        }
        bad_setting(with(&site, line, "REDIS_URL", Some(&guarded.address())), "no scheme");
    }
}

#[test]
fn redis_does_not_go_with_sqlite() {
    let redis = Redis::start();
    let project = Project::new(Backend::Sqlite).with_env("GRISTMILL_REDIS_URL", redis.url());
    project.write_spec("data: {item: {fields: {name: string}}}");
    for line in ["serve", "serve worker", "serve command-gateway"] {
        bad_setting(project.run(line.split(' ')), "SQLite is for one");
    }
}

#[test]
fn a_process_that_does_not_fit_the_cluster_is_refused() {
    let site = Site::new(Backend::Postgres).start_roles(&["command-gateway"]);
    for line in ["serve scheduler", "serve worker", "serve command-gateway"] {
        bad_setting(with(&site, line, "STORAGE_URL", None), "uses other storage");
        fails(with(&site, line, "SECRET_KEY", None), 1, "secret.key_missing");
        let key = "another-key-that-is-just-as-long-as-that";
        fails(with(&site, line, "SECRET_KEY", Some(key)), 1, "secret.wrong_key");
    }
    let worker = |setting, value| with(&site, "serve worker", setting, Some(value));
    worker("WORKER_TYPES", "default,gpus")
        .exits(2)
        .stderr_contains("there is no worker type `gpus`")
        .stderr_contains("`gpu`");
    bad_setting(worker("STORAGE_URL", "blobs"), "`storage_url`");
    bad_setting(worker("WORKER_CONCURRENCY", "0"), "worker_concurrency");
    bad_setting(worker("LEASE", "2"), "lease");
    bad_setting(with(&site, &site.with_module("serve"), "REDIS_URL", None), "has a `redis_url`");

    let queue = site.with_module("task app step --async");
    bad_setting(with(&site, &queue, "REDIS_URL", None), "has a `redis_url`");
    bad_setting(with(&site, &queue, "STORAGE_URL", None), "uses other storage");
    let status = site.json("cluster status");
    assert_eq!(status["processes"].as_array().map(Vec::len), Some(1), "{status}");
    assert_eq!(status["queues"], serde_json::json!([]));
}

#[test]
fn storage_without_the_installed_module_is_refused_when_no_other_process_runs() {
    let mut site = Site::new(Backend::Postgres).start_roles(&["command-gateway"]);
    site.members[0].stop();

    fails(with(&site, "serve worker", "STORAGE_URL", None), 1, "storage.missing")
        .stderr_contains("the module `app`");
}
