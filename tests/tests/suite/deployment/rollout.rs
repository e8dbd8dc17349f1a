//! The rendered chart, run as local processes.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use gristmill_tests::{Backend, Project, eventually};
use serde_json::{Value, json};

use super::kubelet::Kubelet;
use super::prometheus::Prometheus;
use super::support::{Manifests, http, list, read, tool};
use crate::access::support::{listed, text};
use crate::gateway::support::{client_of, lines, run, shell};

const MOST_ROUNDS: usize = 2000;

fn client(kubelet: &Kubelet) -> Project {
    client_of(&kubelet.network.resolve("http://lab-gristmill-command-gateway:5123"))
        .with_env("GRISTMILL_TOKEN", kubelet.secret("admin-token"))
}

/// Requests a path of the data API, through its Service.
fn rest(kubelet: &Kubelet) -> impl Fn(&str, Option<&str>) -> (u16, String) + use<> {
    let (url, token) = (
        kubelet.network.resolve("http://lab-gristmill-data-gateway:5323"),
        kubelet.secret("admin-token").to_owned(),
    );
    move |path, body| http(&format!("{url}{path}"), &token, body).unwrap_or_default()
}

fn delete_all(kubelet: &mut Kubelet, component: &str) -> String {
    let mut logs = String::new();
    while let Some(at) = kubelet.pods.iter().position(|pod| pod.component() == component) {
        logs += &kubelet.delete(at).stderr;
    }
    logs
}

/// Runs jobs, reads and writes until `work` is done. Returns the number of jobs and of rows written.
fn under_load(kubelet: &mut Kubelet, work: impl FnOnce(&mut Kubelet)) -> [usize; 2] {
    struct Done<'d>(&'d AtomicBool);
    impl Drop for Done<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let (client, rest, is_done) = (client(kubelet), rest(kubelet), AtomicBool::new(false));
    let rounds = || (0..MOST_ROUNDS).take_while(|_| !is_done.load(Ordering::Relaxed));
    thread::scope(|scope| {
        let jobs = || {
            let sleep =
                |_: &usize| drop(shell(&client, "gristmill task core sleep number=0.7").success());
            rounds().inspect(sleep).count()
        };
        let (first, second) = (scope.spawn(jobs), scope.spawn(jobs));
        let rows = scope.spawn(|| {
            let round = |round: &usize| {
                let (status, body) =
                    rest("/orchard/", Some(&json!({"name": format!("new {round}")}).to_string()));
                assert_eq!(
                    [status, rest("/harvest/", None).0, rest("/harvest/0/", None).0],
                    [201, 200, 404],
                    "{body}"
                );
                thread::sleep(Duration::from_millis(100));
            };
            rounds().inspect(round).count()
        });
        let done = Done(&is_done);
        work(kubelet);
        drop(done);
        let [first, second, rows] =
            [first, second, rows].map(|load| load.join().expect("no request fails"));
        [first + second, rows]
    })
}

#[test]
fn a_default_install_imports_is_watched_and_upgrades_with_no_failed_job() {
    let manifests = Manifests::render("");
    let mut kubelet = Kubelet::install(&manifests, |_| {});
    let (client, rest) = (client(&kubelet), rest(&kubelet));
    let stored =
        |kubelet: &Kubelet, sql: &str| kubelet.network.database.sql(sql).concat().join(" ");
    assert_eq!(
        stored(&kubelet, "SELECT count(*) FROM gristmill_model"),
        "1",
        "the tables are made once"
    );

    let watched = Manifests::render("monitoring: {serviceMonitor: {enabled: true}}");
    let (endpoint, service) = (
        &watched.get("ServiceMonitor", "")["spec"]["endpoints"][0],
        watched.get("Service", "metrics"),
    );
    let port = list(&service["spec"]["ports"])
        .iter()
        .find(|port| port["name"] == endpoint["port"])
        .expect("the Service has the port");
    let prometheus = Prometheus::scraping(&kubelet.network, endpoint, &port["port"]);
    kubelet.complete(manifests.get("Pod", "test")).success().stderr_contains("working");

    shell(&client, "gristmill import").success();
    assert_eq!(
        stored(&kubelet, "SELECT worker_type, state FROM gristmill_job WHERE command = 'import'"),
        "default succeeded"
    );
    let harvests = read("specs/demo/data/synthetic_harvests.csv").lines().count() - 1;
    assert_eq!(rest("/harvest/count/", None), (200, json!({"count": harvests}).to_string()));
    prometheus.awaits(r#"gristmill_import_rows_total{import="harvests", outcome="created"} > 0"#);

    let upgraded = Manifests::render("settings: {max_page_size: 2}");
    let old: Vec<String> = kubelet.pods.iter().map(|pod| pod.address.clone()).collect();
    let [jobs, rows] = under_load(&mut kubelet, |kubelet| {
        upgraded.all("Deployment").for_each(|deployment| kubelet.roll(deployment))
    });
    let kept: Vec<String> = kubelet
        .pods
        .iter()
        .filter(|pod| old.contains(&pod.address))
        .map(|pod| pod.component())
        .collect();
    assert_eq!(kept, ["redis", "storage"]);
    assert_eq!(
        serde_json::from_str::<Value>(&rest("/harvest/", None).1)
            .map(|page| list(&page["results"]).len())
            .ok(),
        Some(2)
    );
    let sleeps = "SELECT state, max(attempt), count(*) FROM gristmill_job WHERE options LIKE '%sleep%' GROUP BY state";
    assert_eq!(stored(&kubelet, sleeps), format!("succeeded 1 {jobs}"));
    assert_eq!(
        stored(&kubelet, "SELECT count(*) FROM orchard_orchard WHERE name LIKE 'new %'"),
        rows.to_string()
    );

    prometheus.answers_every_panel();
    for place in kubelet.pods.iter().filter_map(|pod| pod.port(&port["targetPort"])) {
        let (_, metrics) = http(&format!("http://{place}/metrics"), "", None).expect("metrics");
        client.write("metrics.txt", metrics);
        let promtool = tool("promtool").get_program().to_owned();
        run(client.shell(r#""$PROMTOOL" check metrics < metrics.txt"#).env("PROMTOOL", promtool))
            .success();
    }
    raises_alerts_as_parts_fail(&mut kubelet, &prometheus);
}

fn raises_alerts_as_parts_fail(kubelet: &mut Kubelet, prometheus: &Prometheus) {
    let (client, rest) = (client(kubelet), rest(kubelet));
    shell(&client, "gristmill task core test_equal first=a second=b").exits(1);
    let logs = lines(&delete_all(kubelet, "worker-default"));
    let failure =
        logs.iter().find(|line| line["level"] == "WARN").unwrap_or_else(|| panic!("{logs:?}"));
    assert!(failure["job"].is_u64() && failure["message"] == "a job ended as failed", "{failure}");

    // What KEDA would read, to start a worker where there is none.
    let scaled = Manifests::render("workerDefaults: {keda: {enabled: true}}");
    let trigger = &scaled.get("ScaledObject", "worker-default")["spec"]["triggers"][0]["metadata"];
    let url = kubelet.network.resolve(&text(&trigger["url"]).replace(".data.svc", ""));
    let demand = || {
        http(&url, "", None).and_then(|(_, body)| {
            serde_json::from_str::<Value>(&body).ok()?[text(&trigger["valueLocation"])].as_u64()
        })
    };
    eventually("an empty queue", || demand() == Some(0));
    shell(&client, "gristmill task core echo text=late --async").success();
    eventually("a backlog", || demand() == Some(1));
    prometheus.raises("GristmillNoWorker");

    delete_all(kubelet, "command-gateway");
    eventually("requests to fail", || {
        assert_eq!(rest("/orchard/", Some("{}")).0, 503);
        prometheus.has(r#"ALERTS{alertname="GristmillRequestErrors"}"#)
    });
    kubelet.add_pod(Manifests::render("").get("Deployment", "worker-default"));
    eventually("the backlog to go", || demand() == Some(0));
    prometheus.has_every_series_of_the_alerts();
    delete_all(kubelet, "scheduler");
    prometheus.raises("GristmillNoLeader");
}

#[test]
fn modules_come_from_a_config_map_and_from_git() {
    let source = Project::new(Backend::Sqlite);
    source.write("lab/gristmill.yml", "name: lab\nversion: 1.0.0\n");
    source.write(
        "lab/spec/main.yml",
        "data: {sample: {fields: {name: string}}}\nworkers: {big_memory: {}}\n",
    );
    let commit =
        "git -c user.name=test -c user.email=test@example.org commit --quiet --all --message";
    shell(&source, &format!("git init --quiet && git add . && {commit} first && git tag v1 && echo broken > lab/spec/main.yml && {commit} second")).success();
    let values = json!({
        "modules": [
            {"name": "notes", "configMap": {"name": "notes", "items": [{"key": "gristmill.yml", "path": "gristmill.yml"}, {"key": "main.yml", "path": "spec/main.yml"}]}},
            {"name": "lab", "git": {"url": source.path(""), "ref": "v1", "path": "lab"}},
        ],
        "workers": {"big_memory": {}},
    });
    let values = format!("modules: {}\nworkers: {}\n", values["modules"], values["workers"]);
    let kubelet = Kubelet::install(
        &Manifests::render(&format!("{}{values}", read("helm/ci/shared-folder-values.yaml"))),
        |kubelet| {
            let files = vec![
                ("gristmill.yml", "name: notes\nversion: 1.0.0\n"),
                ("main.yml", "data: {note: {fields: {name: string}}}"),
            ];
            kubelet.config_maps.insert("notes".to_owned(), files);
        },
    );
    let (client, rest) = (client(&kubelet), rest(&kubelet));
    shell(
        &client,
        "gristmill note save a --worker big_memory && gristmill sample save b --worker default",
    )
    .success();
    eventually("the data gateway to take up the modules", || {
        rest("/note/1/", None).0 == 200 && rest("/sample/1/", None).0 == 200
    });
    let status = shell(&client, "gristmill cluster status --format json").success().json();
    assert_eq!(listed(&status["queues"], &["worker_type", "workers"]), "big_memory 1, default 1");
}
