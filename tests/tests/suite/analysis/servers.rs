//! Apps and workflows on a server and on a cluster, and through the loss of their processes.

use gristmill_tests::{Backend, S3, eventually};
use serde_json::json;

use super::support::{
    ADMIN, HEAD, STEP, content, each, lab, prepare, ran, stages, take_trace, text, traced, traces,
};
use crate::cluster::support::{Site, fails};

const CHAIN: &str = r#"
workers: {gpu: {}}
workflow:
  w:
    stages:
      a: {app: step, inputs: {word: a}}
      b: {app: step, inputs: {word: b, after: "@a.out", gate: open}}
      c: {app: step, inputs: {word: c, after: "@b.out"}}
    outputs: {out: "@c.out"}
"#;

fn site(backend: Backend) -> Site {
    let site =
        Site::new(backend).with("sandbox", "off").with("lease", "3").with("worker_cores", "2");
    site.cluster.project.write_spec(
        format!("{STEP}{CHAIN}").replace("MARKS", &site.client.path(".").display().to_string()),
    );
    site
}

#[test]
fn a_cluster_on_s3_gives_what_one_machine_does() {
    let (s3, local, table) =
        (S3::start(), lab(HEAD), (1..=200).map(|n| format!("{n}\n")).collect::<String>());
    let mut site = Site::new(Backend::Postgres).with("storage_url", &s3.url("lab"));
    site.cluster.project.write_spec(HEAD);
    S3::keys().into_iter().for_each(|(name, value)| site.cluster.set_variable(name, value));
    let site = site.start();
    local.project.write("t.csv", &table);
    site.client.write("t.csv", &table);
    for line in ["app run head table=t.csv", "workflow run peek table=t.csv"] {
        let (here, there) = (ran(&local, line), site.json(line)[0].clone());
        let (here, id) = (&here["outputs"]["top"], text(&there["outputs"]["top"]));
        assert_eq!(site.run(&format!("file cat {id}")).success().stdout, content(&local, here));
        let hash = text(&local.json(&format!("file get {}", text(here)))["sha256"]);
        assert!(s3.objects().contains(&format!("lab/files/{hash}")));
        assert_eq!(site.job(&there["id"].to_string(), "worker_type"), "default");
        assert_eq!(site.json(&format!("{line} --dry-run"))[0]["reused_from"], there["id"]);
    }
    site.run("app run head --help").success().stdout_contains("table=FILE");
}

#[test]
fn a_run_goes_on_after_every_process_was_lost() {
    let mut site = site(Backend::Postgres).start();
    let job = site.submit("workflow run w");
    site.traces("b");
    site.members.clear();
    site.open("open");
    let site = site.start();
    assert_eq!(site.ended(&job), "succeeded 2");
    assert_eq!(site.trace(), ["a", "b", "b", "c"]);
    assert_eq!(site.run("file cat /w/c/out.txt").success().stdout, "a\nb\nc\n");
    assert_eq!(
        stages(&site.json(&format!("analysis get {job}")), "stage verdict state"),
        "a run succeeded, b run succeeded, c run succeeded"
    );
}

#[test]
fn a_job_goes_to_a_worker_of_its_type_and_size() {
    let mut site = site(Backend::Mariadb).start();
    fails(site.run("app run step word=big --cores 3"), 1, "app.too_demanding");
    site.cluster.set("worker_cores", "3");
    site.members.push(site.cluster.serve("worker"));
    site.cluster.set("worker_types", "gpu");
    site.members.push(site.cluster.serve("worker"));
    site.run("app run step word=big --cores 3").success();
    site.open("open");
    site.run("workflow run w --cores 3").success();

    let spec = site
        .cluster
        .project
        .read("spec/main.yml")
        .replace("  step:\n", "  step:\n    resources: {worker_type: gpu}\n");
    site.cluster.project.write_spec(spec);
    site.cluster.project.write(
        "profiles/p.yml",
        "run: {s: {_command: app run, runnable_key: step, run_inputs: {word: profiled}}}",
    );
    let job = site.submit_locally("app run step word=direct");
    assert_eq!(
        (site.ended(&job), site.job(&job, "worker_type")),
        ("succeeded 1".to_owned(), "gpu".to_owned())
    );
    assert_eq!(site.ended(&site.submit_locally("run app p")), "succeeded 1");
    let last = &site.json("analysis list --stages --limit 1")[0];
    assert_eq!(
        (&last["inputs"]["word"], site.job(&last["id"].to_string(), "worker_type")),
        (&json!("profiled"), "gpu".to_owned())
    );
}

#[test]
fn an_abort_ends_the_whole_run() {
    let mill = traced(
        "workflow: {w: {stages: {each: {app: step, scatter: word, inputs: {word: [a, b, c, d, e, f], gate: open}}}}}",
    );
    let mill = mill.with("WORKER_CONCURRENCY", "1").started();
    let job = text(&mill.run_as(ADMIN, "workflow run w --async").success().json()["id"]);
    traces(&mill, "a");
    prepare(&mill, &format!("job abort {job}"));
    assert_eq!(mill.ended(&job)["state"], "cancelled");
    let children = format!("job list --parent {job}");
    eventually("its stages to end", || each(&mill.list(&children), "state") == ["cancelled"; 6]);
    assert_eq!(take_trace(&mill), "a");
}

#[test]
fn a_queued_run_keeps_the_content_that_its_path_had() {
    let mut mill = lab(HEAD);
    mill.project.write("t.csv", "before\n");
    let job = mill.submit("workflow run peek table=t.csv");
    mill.project.write("t.csv", "after\n");
    mill.start();
    assert_eq!(mill.ended(&job)["state"], "succeeded");
    assert_eq!(content(&mill, &json!("/peek/few/t.top")), "before\n");
    prepare(&mill, "job clean --message-days 0 --audit-days 0 --force");
    assert_eq!(
        ran(&mill, "workflow run peek table=:/uploads/t.csv")["reused_from"].to_string(),
        job
    );
}
