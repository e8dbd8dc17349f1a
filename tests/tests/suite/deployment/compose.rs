//! The Compose file, as Compose reads it, run as local processes.

use gristmill_tests::{Process, checkout, eventually};
use serde_json::Value;

use super::network::{Container, Network};
use super::support::{http, list, read, tool, yaml};
use crate::access::support::text;
use crate::gateway::support::{TOKEN, client_of, run, shell};

const ROLES: [&str; 4] = ["command-gateway", "data-gateway", "scheduler", "worker"];

#[test]
fn the_compose_file_runs_an_import_and_is_scraped() {
    let mut compose = tool("docker-compose");
    compose
        .args(["--env-file", "/dev/null", "--file"])
        .arg(checkout("deploy/compose.yml"))
        .args(["config", "--format", "json"]);
    run(&mut compose).exits(1).stderr_contains("write deploy/.env first");
    compose.envs(
        ["DATABASE_PASSWORD", "SECRET_KEY", "ADMIN_TOKEN", "GRAFANA_PASSWORD"]
            .map(|name| (name, TOKEN)),
    );
    let services = run(&mut compose).success().json()["services"].take();

    let mut network = Network::new("database");
    let names = ["redis"].into_iter().chain(ROLES);
    let addresses: Vec<(&str, String)> = names.map(|name| (name, network.name(name))).collect();
    let start = |(name, address): &(&str, String)| {
        let service = &services[name];
        let words: Vec<String> = list(&service["command"]).iter().map(text).collect();
        let mount = |volume: &Value| {
            (text(&volume["target"]), network.volume(volume["source"].as_str().unwrap_or(name)))
        };
        let container = Container {
            command: (*name == "redis").then(Vec::new),
            args: words,
            env: service["environment"]
                .as_object()
                .into_iter()
                .flatten()
                .map(|(name, value)| (name.clone(), text(value)))
                .collect(),
            mounts: list(&service["volumes"]).iter().map(mount).collect(),
        };
        // A container's host name leads to its own address.
        let mut process = Process::spawn(
            network.command(address, container).env("GRISTMILL_ADVERTISE_HOST", address),
        );
        process.wait_for("it to listen", |process| {
            ["Ready to accept", "metrics and probes"]
                .iter()
                .any(|sign| (process.stdout() + &process.stderr()).contains(sign))
                .then_some(())
        });
        process
    };
    let _processes: Vec<Process> = addresses.iter().map(start).collect();

    let published = |name: &str| {
        network.resolve(&format!("http://{name}:{}", services[name]["ports"][0]["target"]))
    };
    shell(&client_of(&published("command-gateway")), "gristmill import").success();
    let (status, rows) =
        http(&format!("{}/orchard/", published("data-gateway")), "", None).expect("a reply");
    assert!(status == 200 && rows.contains("altitude"), "{rows}");

    let discovery =
        &yaml(&read("deploy/prometheus/prometheus.yml"))["scrape_configs"][0]["dns_sd_configs"][0];
    assert_eq!(list(&discovery["names"]), ROLES);
    for role in ROLES {
        let url = network.resolve(&format!("http://{role}:{}/metrics", discovery["port"]));
        eventually(&url, || {
            http(&url, "", None)
                .is_some_and(|(_, metrics)| metrics.contains(&format!("roles=\"{role}\"")))
        });
    }
    let mounted = |service: &str, path: &Value| {
        let within = |volume: &Value| {
            Some(text(&volume["source"]) + text(path).strip_prefix(&text(&volume["target"]))?)
        };
        list(&services[service]["volumes"])
            .iter()
            .filter_map(within)
            .any(|path| std::path::Path::new(&path).exists())
    };
    let provider = yaml(&read("deploy/grafana/provisioning/dashboards/gristmill.yml"));
    assert!(mounted("grafana", &provider["providers"][0]["options"]["path"]));
    assert!(mounted(
        "grafana",
        &services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    ));
    assert!(mounted("prometheus", &"/etc/prometheus/prometheus.yml".into()));
}
