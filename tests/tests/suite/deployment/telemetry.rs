//! Traces as a real collector gets them, JSON logs, and metrics.

use std::collections::BTreeMap;
use std::net::TcpListener;

use gristmill_tests::{Backend, Cluster, Process, Project, Server, eventually, installed};

use super::network::Network;
use super::support::http;
use crate::gateway::support::{TOKEN, client_of, lines, run, shell};

const SPEC: &str = "data: {item: {roles: {view: public}, fields: {name: string, size: integer?}}}
import: {items: {source: csv_file, file: rows.csv, data: {item: {map: {name: NAME, size: SIZE}}}}}";

/// Rotel, which prints what it gets.
struct Collector {
    process: Process,
    address: String,
}

/// A span's lines, and its process's, by their labels.
type Span = BTreeMap<String, String>;

impl Collector {
    fn start() -> Self {
        let (network, mut agent) = (
            Network::new("none"),
            Cluster::machine()
                .shell(r#"exec "$TOOLS"/lib/*/site-packages/rotel/rotel-agent start "$@""#),
        );
        let address = network.new_address();
        agent.current_dir("/").env("TOOLS", installed("TEST_PYTHON_TOOLS")).arg("sh");
        agent.args([
            "--otlp-grpc-endpoint",
            &format!("{address}:4317"),
            "--otlp-http-endpoint",
            &format!("{address}:4318"),
        ]);
        agent.args([
            "--exporter",
            "blackhole",
            "--debug-log",
            "traces",
            "--debug-log",
            "metrics",
            "--debug-log-verbosity",
            "detailed",
        ]);
        let mut process = Process::spawn(&mut agent);
        process.wait_for("it to listen", |process| {
            process.stdout().contains("Starting Rotel").then_some(())
        });
        Self { process, address }
    }

    fn spans(&self) -> Vec<Span> {
        let read = |text: &str| -> Span {
            let pairs = text.lines().filter_map(|line| line.split_once(':'));
            pairs
                .map(|(label, value)| {
                    (
                        label.trim_matches([' ', '-', '>']).to_owned(),
                        value.trim().trim_start_matches("Str(").trim_end_matches(')').to_owned(),
                    )
                })
                .collect()
        };
        let printed = self.process.stdout();
        let of_process = |text: &str| {
            let mut parts = text
                .split("ResourceMetrics #")
                .next()
                .unwrap_or_default()
                .split("\nSpan #")
                .map(read);
            let resource = parts.next().unwrap_or_default();
            parts
                .map(|span| resource.clone().into_iter().chain(span).collect())
                .collect::<Vec<Span>>()
        };
        printed.split("ResourceSpans #").skip(1).flat_map(of_process).collect()
    }

    /// Waits until a statement's span leads up to a root. Returns the trace's id, and each span's service and name from the root down.
    fn chain_to(&self, statement: &str) -> (String, Vec<String>) {
        let mut found = None;
        eventually(statement, || {
            let spans = self.spans();
            let last = spans
                .iter()
                .rfind(|span| span.get("db.query.text").is_some_and(|sql| sql.contains(statement)));
            let parent = |span: &&Span| {
                spans.iter().find(|other| {
                    other.get("ID") == span.get("Parent ID")
                        && other.get("Trace ID") == span.get("Trace ID")
                })
            };
            let chain: Vec<&Span> = std::iter::successors(last, parent).collect();
            let names = || {
                chain
                    .iter()
                    .rev()
                    .map(|span| format!("{} {}", span["service.name"], span["Name"]))
                    .collect()
            };
            found = chain
                .last()
                .filter(|root| root["Parent ID"].is_empty())
                .map(|root| (root["Trace ID"].clone(), names()));
            found.is_some()
        });
        found.unwrap_or_default()
    }
}

fn cluster(settings: &[(&str, &str)]) -> Cluster {
    let mut cluster = Cluster::new(Backend::Postgres);
    cluster.project.write_spec(SPEC);
    cluster.project.write("rows.csv", "NAME,SIZE\na,1\nb,many\n");
    settings.iter().for_each(|(name, value)| cluster.set(name, value));
    cluster
}

/// Returns the process, and the URL of its metrics.
fn serve(
    cluster: &Cluster,
    machine: &Project,
    role: &str,
    variables: &[(&str, &str)],
) -> (Process, String) {
    let mut command = cluster.command(machine, &format!("serve {role}"));
    let mut process = Process::spawn(
        command.env("GRISTMILL_METRICS_ADDR", "127.0.0.1:0").envs(variables.iter().copied()),
    );
    let url = url_after(&mut process, "metrics and probes at ");
    (process, url + "/metrics")
}

fn url_after(process: &mut Process, sign: &str) -> String {
    process.wait_for(sign, |process| {
        Some(process.stderr().split_once(sign)?.1.split([' ', ';', '"', '\n']).next()?.to_owned())
    })
}

#[track_caller]
fn awaits(url: &str, series: &str, holds: impl Fn(f64) -> bool) {
    eventually(series, || {
        let (_, metrics) = http(url, "", None).unwrap_or_default();
        metrics
            .lines()
            .filter_map(|line| line.strip_prefix(series)?.trim().parse().ok())
            .any(&holds)
    });
}

#[test]
fn one_trace_follows_a_command_from_the_client_to_a_workers_sql() {
    let (collector, cluster, machine) =
        (Collector::start(), cluster(&[("log_format", "json")]), Cluster::machine());
    let [grpc, web] = [4317, 4318].map(|port| format!("http://{}:{port}", collector.address));
    let variables = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &*grpc),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc"),
        ("OTEL_BSP_SCHEDULE_DELAY", "50"),
    ];
    let (mut gateway, _) = serve(&cluster, &cluster.project, "command-gateway", &variables);
    let [(_scheduler, _), (worker, _), (mut data, _)] = ["scheduler", "worker", "data-gateway"]
        .map(|role| serve(&cluster, &machine, role, &variables));
    let client = client_of(&url_after(&mut gateway, "command API at "))
        .with_env("GRISTMILL_TOKEN", Cluster::ADMIN_TOKEN)
        .with_env("OTEL_EXPORTER_OTLP_ENDPOINT", &web);
    shell(&client, "gristmill import").exits(3);
    let to_the_worker = [
        "gristmill-cli gristmill",
        "gristmill-command-gateway gristmill.v1.CommandService/Execute",
        "gristmill-command-gateway command",
        "gristmill-scheduler push",
        "gristmill-worker job",
        "gristmill-worker COPY",
    ];
    assert_eq!(collector.chain_to(r#"COPY "app_item""#).1, to_the_worker);

    shell(&client, "gristmill item save a size=huge --worker default").exits(1);
    let failure = lines(&worker.stderr())
        .into_iter()
        .find(|line| line["level"] == "WARN")
        .expect("the failure is logged");
    eventually("the failed span", || {
        let is_it = |span: &Span| {
            failure["span_id"] == span["ID"] && failure["trace_id"] == span["Trace ID"]
        };
        collector.spans().iter().any(|span| {
            is_it(span)
                && span["Status message"] == "row.invalid"
                && span["gristmill.job"] == format!("Int({}", failure["job"])
        })
    });

    // A server keeps few of the traces that begin in it, and all that a caller keeps.
    let url = url_after(&mut data, "data API at ");
    (0..200).for_each(|_| {
        assert_eq!(http(&format!("{url}/item/1/"), "", None).map(|(status, _)| status), Some(200))
    });
    let request = ureq::post(format!("{url}/item/"))
        .config()
        .proxy(None)
        .build()
        .header("Authorization", format!("Bearer {}", Cluster::ADMIN_TOKEN));
    let parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    request
        .header("traceparent", parent)
        .content_type("application/json")
        .send(r#"{"name": "c"}"#)
        .expect("it is written");
    let served = |service: &str| {
        collector
            .spans()
            .iter()
            .any(|span| parent.contains(&span["Trace ID"]) && span["service.name"] == service)
    };
    eventually("both gateways' spans", || {
        served("gristmill-data-gateway") && served("gristmill-command-gateway")
    });
    assert!(collector.spans().iter().filter(|span| span["Name"] == "GET /item/{id}/").count() < 50);

    // Metrics are pushed too, and at the latest when a process ends.
    worker.terminate().success();
    eventually("metrics", || collector.process.stdout().contains("gristmill.import.rows"));
}

#[test]
fn a_dead_collector_costs_only_the_telemetry() {
    let silent = TcpListener::bind("127.0.0.1:0").expect("a port is free");
    let silent = format!("http://{}", silent.local_addr().expect("it has an address"));
    for (endpoint, protocol) in
        [(&*silent, "grpc"), (&*silent, "http/protobuf"), ("http://127.0.0.1:1", "grpc")]
    {
        let project = Project::new(Backend::Sqlite)
            .with_env("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint)
            .with_env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol);
        // An export would outlast the test's own limit on time, if anything waited for it.
        let project = project
            .with_env("OTEL_EXPORTER_OTLP_TIMEOUT", "600000")
            .with_env("OTEL_TRACES_SAMPLER", "always_on");
        let project = project
            .with_env("OTEL_BSP_SCHEDULE_DELAY", "1")
            .with_env("OTEL_BSP_MAX_QUEUE_SIZE", "8");
        project.write_spec(SPEC);
        let saved = project.run(["item", "save", "a"]).success();
        assert!(!saved.stderr.to_lowercase().contains("export"), "{saved}");
        let server = project.serve();
        (0..50).for_each(|_| drop(server.get("/item/1/").success()));
        server.terminate().success();
    }
    let project = Project::new(Backend::Sqlite).with_env("OTEL_TRACES_EXPORTER", "zipkin");
    project.run(["version"]).exits(2).stderr_contains("OTEL_TRACES_EXPORTER is `zipkin`");
    project.with_env("OTEL_SDK_DISABLED", "true").run(["version"]).success();
}

#[test]
fn no_caller_can_add_to_the_labels() {
    let project = Project::new(Backend::Sqlite)
        .with_env("GRISTMILL_METRICS_ADDR", "127.0.0.1:0")
        .with_env("GRISTMILL_ADMIN_TOKEN", TOKEN);
    project.write_spec(SPEC);
    let mut process = project.spawn(["serve"]);
    let metrics = url_after(&mut process, "metrics and probes at ") + "/metrics";
    let mut server = Server::attach(process);
    for path in [
        "/item/1/",
        "/item/2/",
        "/zebra/",
        "/item/values/zebra/",
        "/item/a/b/zebra",
        "/-/docs/zebra",
        "/schema/zebra",
    ] {
        server.get(path);
    }
    for path in
        ["/gristmill.v1.DataService/Zebra", "/gristmill.v1.DataService/Get", "/zebra.Service/Get"]
    {
        server.send("POST", path, &[("Content-Type", "application/grpc-web")], Some(&[0; 5]));
    }
    http(&format!("{}/zebra", server.command_url()), TOKEN, Some(""));

    let (_, text) = http(&metrics, "", None).expect("metrics");
    assert!(!text.to_lowercase().contains("zebra"), "{text}");
    for labels in [
        r#"route="GET /item/{id}/",status="404"} 3"#,
        r#"route="gristmill.v1.DataService/Get",status="401"} 1"#,
    ] {
        assert!(
            text.contains(&format!(
                "gristmill_request_duration_seconds_count{{api=\"data\",{labels}\n"
            )),
            "{text}"
        );
    }
    assert_eq!(server.get("/metrics").status, 401, "the public port has none");
}

#[test]
fn metrics_count_rejects_retries_lost_workers_and_late_schedules() {
    let (cluster, machine) = (cluster(&[("lease", "3")]), Cluster::machine());
    let gristmill = |line: &str| run(&mut cluster.command(&cluster.project, line));
    let (_scheduler, of_scheduler) = serve(&cluster, &cluster.project, "scheduler", &[]);
    let (worker, of_worker) = serve(&cluster, &machine, "worker", &[]);
    gristmill("import --worker default").exits(3);
    gristmill("task core test_equal first=a second=b --retries 1 --retry-wait 0").exits(1);
    for series in [
        r#"gristmill_import_rows_total{import="items",outcome="created"}"#,
        r#"gristmill_import_rows_total{import="items",outcome="rejected"}"#,
        r#"gristmill_jobs_total{outcome="succeeded",queue="default"}"#,
        r#"gristmill_jobs_total{outcome="failed",queue="default"}"#,
        r#"gristmill_job_retries_total{queue="default",reason="failed"}"#,
    ] {
        awaits(&of_worker, series, |count| count == 1.0);
    }

    gristmill("task core sleep number=600 --async").success();
    awaits(&of_scheduler, r#"gristmill_queue_jobs{queue="default",state="running"}"#, |count| {
        count == 1.0
    });
    worker.kill();
    awaits(&of_scheduler, "gristmill_leases_expired_total", |count| count == 1.0);
    awaits(&of_scheduler, r#"gristmill_queue_oldest_wait_seconds{queue="default"}"#, |seconds| {
        seconds > 0.0
    });

    cluster.project.sql(
        "UPDATE gristmill_leader SET holder = 'stuck', term = term + 1, deadline = 99999999999999",
    );
    awaits(&of_scheduler, "gristmill_leader", |leads| leads == 0.0);
    gristmill("task core echo text=a --schedule 1S").success();
    awaits(&of_scheduler, "gristmill_schedule_lag_seconds", |seconds| seconds > 0.0);
}
