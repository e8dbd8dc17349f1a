//! TLS, mutual TLS, and the refusal of plaintext beyond loopback.

use std::io::ErrorKind;
use std::net::TcpListener;

use gristmill_tests::{Backend, Outcome, Project};
use serde_json::json;

use super::support::{Gateway, Reply, client_of, items, python, run};

const FETCH: &str = "import requests, sys
url, ca, *identity = sys.argv[1:]
print(requests.get(url, verify=ca, cert=tuple(identity) or None).status_code)";

fn with_certificates() -> Project {
    let project = items(Backend::Sqlite);
    run(&mut python(&project, "certificates.py")).success();
    project.with_env("GRISTMILL_TLS_CERT", "server.pem").with_env("GRISTMILL_TLS_KEY", "server.key")
}

/// What the command line, grpcio and a client of the data API make of the server.
fn visit(gateway: &Gateway, authority: &str, identity: Option<&str>) -> [Outcome; 3] {
    let file = |name: &str, kind: &str| gateway.project.path(format!("{name}.{kind}"));
    let mut files = vec![("GRISTMILL_TLS_CA", file(authority, "pem"))];
    if let Some(name) = identity {
        files.extend([
            ("GRISTMILL_TLS_CERT", file(name, "pem")),
            ("GRISTMILL_TLS_KEY", file(name, "key")),
        ]);
    }
    let mut fetch = gateway.client.tool("python");
    fetch.args(["-c", FETCH, &format!("{}/item/", gateway.server.url())]);
    fetch.args(files.iter().map(|(_, path)| path));
    let grpc = gateway.grpc("Execute", &json!({"arguments": ["item", "list"]}));
    [gateway.client.command(["item", "list"]), grpc, fetch]
        .map(|mut client| run(client.envs(files.clone())))
}

#[track_caller]
fn admitted([command_line, grpc, fetch]: [Outcome; 3]) {
    command_line.success();
    Reply::of(&grpc).succeeds();
    fetch.success().stdout_contains("200");
}

#[track_caller]
fn refused([command_line, grpc, fetch]: [Outcome; 3]) {
    command_line.exits(1).stderr_contains("error[api.unreachable]");
    grpc.exits(1).stderr_contains("UNAVAILABLE");
    fetch.exits(1).stderr_contains("requests.exceptions");
}

#[test]
fn both_gateways_speak_tls_to_clients_that_trust_their_authority() {
    let gateway = Gateway::of(with_certificates());
    admitted(visit(&gateway, "ca", None));
    refused(visit(&gateway, "other_ca", None));
    let plain = client_of(&gateway.url.replace("https", "http"));
    plain.run(["item", "list"]).exits(1).stderr_contains("error[api.unreachable]");
}

#[test]
fn mutual_tls_admits_only_clients_that_the_authority_signed() {
    let gateway = Gateway::of(with_certificates().with_env("GRISTMILL_TLS_CLIENT_CA", "ca.pem"));
    admitted(visit(&gateway, "ca", Some("client")));
    refused(visit(&gateway, "ca", None));
    refused(visit(&gateway, "ca", Some("stranger")));

    let mut half = gateway.client.command(["item", "list"]);
    half.env("GRISTMILL_TLS_CA", gateway.project.path("ca.pem"));
    half.env("GRISTMILL_TLS_CERT", gateway.project.path("client.pem"));
    run(&mut half).exits(2).stderr_contains("`tls_key`");
}

#[test]
fn a_key_that_cannot_be_used_stops_the_server_at_its_start() {
    let project = with_certificates();
    for key in ["client.key", "missing.key", "server.pem"] {
        run(project.command(["serve"]).env("GRISTMILL_TLS_KEY", key))
            .exits(2)
            .stderr_contains("`tls_key`");
    }
}

/// A port of our own, and an address for it that is not loopback's.
fn taken_port() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    let port = listener.local_addr().expect("an address").port();
    (listener, format!("0.0.0.0:{port}"))
}

#[test]
fn a_server_refuses_plaintext_beyond_loopback_before_it_binds() {
    let (project, (_listener, address)) = (items(Backend::Sqlite), taken_port());
    for setting in ["GRISTMILL_COMMAND_ADDR", "GRISTMILL_DATA_ADDR"] {
        let mut serve = project.command(["serve"]);
        run(serve.env(setting, &address)).exits(2).stderr_contains("unencrypted");
        run(serve.env("GRISTMILL_ALLOW_PLAINTEXT", "true"))
            .exits(1)
            .stderr_contains("api.cannot_listen");
    }
}

#[test]
fn a_client_refuses_plaintext_beyond_loopback_before_it_connects() {
    let (listener, address) = taken_port();
    client_of(&format!("http://{address}"))
        .run(["item", "list"])
        .exits(2)
        .stderr_contains("unencrypted");
    listener.set_nonblocking(true).expect("a socket can be set not to block");
    assert_eq!(listener.accept().err().map(|error| error.kind()), Some(ErrorKind::WouldBlock));
}
