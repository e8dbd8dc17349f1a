//! A Prometheus that scrapes a network, and the queries of the dashboards and alerts.

use gristmill_tests::{Process, checkout, eventually};
use serde_json::{Value, json};

use super::network::Network;
use super::support::{http, list, read, tool, yaml};
use crate::access::support::text;
use crate::conformance::support::parameter;

pub const DASHBOARDS: [&str; 3] = ["overview", "jobs", "data-api"];

pub fn dashboard(name: &str) -> Value {
    serde_json::from_str(&read(&format!("deploy/grafana/dashboards/gristmill-{name}.json")))
        .expect("a dashboard is JSON")
}

pub fn alerts() -> Vec<Value> {
    list(&yaml(&read("deploy/prometheus/alerts.yml"))["groups"][0]["rules"]).to_vec()
}

pub struct Prometheus {
    url: String,
    _process: Process,
}

impl Prometheus {
    /// `endpoint` is a ServiceMonitor's, and `port` is the number that it leads to.
    pub fn scraping(network: &Network, endpoint: &Value, port: &Value) -> Self {
        let targets: Vec<String> = (1..=Network::MOST_ADDRESSES)
            .map(|number| format!("{}:{port}", network.address(number)))
            .collect();
        let job = json!({"job_name": "gristmill", "metrics_path": endpoint["path"], "static_configs": [{"targets": targets, "labels": {"namespace": "data"}}]});
        let every = json!({"scrape_interval": "1s", "evaluation_interval": "1s"});
        let configuration = json!({"global": every, "rule_files": [checkout("deploy/prometheus/alerts.yml")], "scrape_configs": [job]});
        network.database.write("prometheus/prometheus.yml", configuration.to_string());
        let (address, mut command) =
            (format!("{}:9090", network.new_address()), tool("prometheus"));
        command.current_dir(network.volume("prometheus")).args([
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--web.listen-address",
            &address,
        ]);
        let prometheus =
            Self { url: format!("http://{address}"), _process: Process::spawn(&mut command) };
        prometheus.awaits("gristmill_leader == 1");
        prometheus
    }

    fn ask(&self, path: &str) -> Value {
        http(&format!("{}/api/v1/{path}", self.url), "", None)
            .and_then(|(_, body)| serde_json::from_str(&body).ok())
            .unwrap_or_default()
    }

    /// Whether a query gives a number.
    #[track_caller]
    pub fn has(&self, query: &str) -> bool {
        let answer = self.ask(&format!("query?{}", parameter("query", query)));
        assert_ne!(answer["errorType"], "bad_data", "{query}: {answer}");
        list(&answer["data"]["result"]).iter().any(|series| series["value"][1] != "NaN")
    }

    #[track_caller]
    pub fn awaits(&self, query: &str) {
        eventually(query, || self.has(query));
    }

    #[track_caller]
    pub fn answers_every_panel(&self) {
        for panel in
            DASHBOARDS.map(dashboard).iter().flat_map(|dashboard| list(&dashboard["panels"]))
        {
            for target in list(&panel["targets"]) {
                // A fallback must not stand in for data.
                let query = text(&target["expr"]).replace(" or vector(0)", "");
                self.awaits(
                    &query
                        .replace("$namespace", "data")
                        .replace("$__rate_interval", "10m")
                        .replace("$__range", "10m"),
                );
            }
        }
    }

    /// The rules' own tests show each to fire, on series that are written by hand. This shows that real ones have those names.
    #[track_caller]
    pub fn has_every_series_of_the_alerts(&self) {
        for query in alerts().iter().map(|alert| text(&alert["expr"])) {
            for rest in query.match_indices("gristmill_").map(|(at, _)| &query[at..]) {
                let name = rest
                    .find(|next: char| !next.is_ascii_lowercase() && next != '_')
                    .unwrap_or(rest.len());
                let end = rest
                    .find('}')
                    .filter(|_| rest[name..].starts_with('{'))
                    .map_or(name, |brace| brace + 1);
                self.awaits(&rest[..end]);
            }
        }
        let rules = self.ask("rules");
        let health: Vec<&Value> =
            list(&rules["data"]["groups"][0]["rules"]).iter().map(|rule| &rule["health"]).collect();
        assert_eq!(health, vec!["ok"; alerts().len()]);
    }

    /// Waits until an alert's condition holds.
    #[track_caller]
    pub fn raises(&self, alert: &str) {
        self.awaits(&format!(r#"ALERTS{{alertname="{alert}"}}"#));
    }
}
