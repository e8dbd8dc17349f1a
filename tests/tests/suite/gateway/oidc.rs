//! Tokens from an OpenID Connect issuer, which is a mock on loopback.

use std::thread;

use gristmill_tests::{Backend, Outcome, Process, Project};
use serde_json::Value;

use super::support::{Gateway, first_line, items, python, run};

struct Federation {
    issuer: Process,
    tokens: Value,
    gateway: Gateway,
}

impl Federation {
    fn start(project: Project) -> Self {
        let mut issuer = Process::spawn(&mut python(&project, "issuer.py"));
        let mut said = first_line(&mut issuer);
        let project = project
            .with_env("GRISTMILL_OIDC_ISSUER", said["url"].as_str().expect("the issuer's URL"))
            .with_env("GRISTMILL_OIDC_AUDIENCE", "mill")
            .with_env("no_proxy", "127.0.0.1");
        Self { issuer, tokens: said["tokens"].take(), gateway: Gateway::of(project) }
    }

    fn token(&self, name: &str) -> &str {
        self.tokens[name].as_str().expect("the issuer made that token")
    }

    fn save_with(&self, token: &str) -> Outcome {
        println!("with the token `{token}`");
        let mut save = self.gateway.client.command(["item", "save", token]);
        run(save.env("GRISTMILL_TOKEN", self.token(token)))
    }
}

#[test]
fn only_a_token_that_is_right_in_every_way_is_accepted() {
    let federation = Federation::start(items(Backend::Sqlite));
    for token in ["rsa", "ec", "several audiences"] {
        federation.save_with(token).success();
    }
    assert_eq!(federation.gateway.job("2")["user"], "oidc:ada");

    for token in [
        "wrong issuer",
        "no issuer",
        "wrong audience",
        "no audience",
        "wrong algorithm",
        "shared secret",
        "wrong key",
        "next",
        "expired",
        "no expiry",
        "not yet valid",
        "no subject",
    ] {
        federation.save_with(token).exits(1).stderr_contains("error[access.bad_token]");
        let header = format!("Bearer {}", federation.token(token));
        federation
            .gateway
            .server
            .request("GET", "/item/", &[("authorization", &header)])
            .has_status(401);
    }
    assert_eq!(federation.gateway.names(), ["ec", "rsa", "several audiences"]);
}

#[test]
fn roles_come_from_the_claim_that_the_settings_name() {
    let project = items(Backend::Sqlite).with_env("GRISTMILL_OIDC_GROUPS_CLAIM", "realm.roles");
    let federation = Federation::start(project);
    federation.save_with("nested groups").success();
    for token in ["rsa", "no groups"] {
        federation.save_with(token).exits(1).stderr_contains("error[access.denied]");
    }
}

#[test]
fn a_new_key_is_fetched_and_a_withdrawn_one_stops_working() {
    let mut federation = Federation::start(items(Backend::Sqlite));
    federation.save_with("rsa").success();
    federation.gateway.project.write("rotated", "");

    for (token, status) in [("next", 200), ("rsa", 401)] {
        let header = format!("Bearer {}", federation.token(token));
        federation.issuer.wait_for("the keys to be fetched again", |_| {
            let response =
                federation.gateway.server.request("GET", "/item/", &[("authorization", &header)]);
            (response.status == status).then_some(())
        });
    }
    federation.save_with("next").success();
}

#[test]
fn an_issuer_that_hangs_holds_up_no_token_whose_key_is_known() {
    let federation = Federation::start(items(Backend::Sqlite));
    federation.save_with("rsa").success();
    let [known, unknown] = ["ec", "next"].map(|name| format!("Bearer {}", federation.token(name)));
    let Federation { mut issuer, gateway, .. } = federation;
    let status =
        |header| gateway.server.request("GET", "/item/", &[("authorization", header)]).status;
    gateway.project.write("stalled", "");

    thread::scope(|scope| {
        // The issuer is asked only every so often. Until then, the token is refused.
        let waiting =
            scope.spawn(|| (0..100_000).map(|_| status(&unknown)).find(|&status| status != 401));
        issuer.wait_for("a request for keys", |issuer| issuer.stderr().find("stalled"));
        assert_eq!(status(&known), 200);
        assert!(!waiting.is_finished());
        issuer.kill();
        assert_eq!(waiting.join().ok().flatten(), Some(503));
    });
    assert_eq!(status(&known), 200);
}
