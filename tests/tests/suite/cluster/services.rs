//! What schedulers and workers serve: calls for each other, and probes.

use gristmill_tests::{Backend, Cluster, Member, Proxy, eventually};

use super::support::{Site, run};

/// Prints the status of each call with each `authorization`. An empty request is valid for all.
const CALL: &str = "import grpc, pathlib, sys
scheduler, worker, token, *files = sys.argv[1:]
tls = grpc.ssl_channel_credentials(*[pathlib.Path(file).read_bytes() for file in files])
calls = [(scheduler, 'SchedulerService/Wake')]
calls += [(worker, 'WorkerService/Follow'), (worker, 'WorkerService/Cancel')]
for url, method in calls:
    address = url.split('://')[1]
    channel = grpc.secure_channel(address, tls) if files else grpc.insecure_channel(address)
    for header in ['', f'Bearer {token}', 'Service 99999999999.00']:
        start = channel.unary_stream(f'/gristmill.cluster.v1.{method}')
        metadata = [('authorization', header)] if header else []
        print(start(b'', metadata=metadata, timeout=30).code().name)";

const UNHEARD: [&str; 2] = ["cannot wake the leader", "cannot follow a worker"];

/// `files` are the authority, and the caller's key and certificate.
#[track_caller]
fn every_call_ends(site: &Site, files: &[&str], status: &str) {
    let mut python = site.client.tool("python");
    python.args(["-c", CALL, site.members[1].url(), site.members[2].url(), Cluster::ADMIN_TOKEN]);
    assert_eq!(run(python.args(files)).success().stdout, format!("{status}\n").repeat(9));
}

#[test]
fn service_calls_need_a_service_token_which_an_admins_is_not() {
    every_call_ends(&Site::new(Backend::Postgres).start(), &[], "UNAUTHENTICATED");
}

#[test]
fn services_speak_mutual_tls() {
    let mut site = Site::new(Backend::Postgres).with("log", "debug");
    site.make_certificates();
    let files = [
        ("TLS_CERT", site.client.path("server.pem")),
        ("TLS_KEY", site.client.path("server.key")),
        ("TLS_CA", site.client.path("ca.pem")),
        ("TLS_CLIENT_CA", site.client.path("ca.pem")),
    ];
    files.iter().for_each(|(setting, file)| site.cluster.set(setting, file));
    let mut site = site.start();
    let mut task = site.remote("task app step");
    task.envs(files.iter().map(|(setting, file)| (format!("GRISTMILL_{setting}"), file)));

    run(&mut task).success().stderr_contains("ended 1");

    assert!(site.members.iter().all(|member| member.url().starts_with("https://")));
    every_call_ends(&site, &["ca.pem", "client.key", "client.pem"], "UNAUTHENTICATED");
    every_call_ends(&site, &["ca.pem", "stranger.key", "stranger.pem"], "UNAVAILABLE");
    every_call_ends(&site, &["ca.pem"], "UNAVAILABLE");

    // A job runs even if no call gets through, so only the log tells the two apart.
    let log = site.members[0].process().stderr();
    assert!(!UNHEARD.iter().any(|sign| log.contains(sign)), "{log}");
    site.cluster.set("tls_ca", site.client.path("other_ca.pem"));
    let mut mistrustful = site.cluster.serve("command-gateway");
    UNHEARD.iter().for_each(|sign| mistrustful.logs(&[sign]));
}

#[test]
fn probes_pass_when_busy_and_only_readiness_fails_while_the_database_is_away() {
    for backend in [Backend::Postgres, Backend::Mariadb] {
        let site = Site::new(backend).with("worker_concurrency", "1").with("lease", "60");
        let proxy = Proxy::to(&site.cluster.project.database_url().unwrap());
        let roles = ["command-gateway", "scheduler", "worker", "data-gateway"];
        let site = site.with("database_url", proxy.url()).start_roles(&roles);
        let all_give = |statuses| {
            eventually(&format!("probes of {statuses:?}"), || {
                let probes: Vec<_> = site.members.iter().map(Member::probes).collect();
                assert!(probes.iter().all(|[live, _]| *live == 200), "{probes:?}");
                probes == [statuses; 4]
            });
        };
        let jobs = [site.hold("busy", ""), site.step("next", "")];
        all_give([200, 200]);

        proxy.cut();
        all_give([200, 503]);
        site.open("busy");
        eventually("the task to end", || site.client.path("busy.1.ended").exists());
        proxy.mend();

        all_give([200, 200]);
        site.run(&format!("job wait {}", jobs.join(" "))).success();
        assert_eq!(site.trace(), ["busy.1", "next.1"]);
    }
}
