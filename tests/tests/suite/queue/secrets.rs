//! A queued job must keep its secrets until it runs, and its results until they are read.

use gristmill_tests::{Backend, Cluster, on_every_backend};

use crate::cluster::support::{Site, holds, run};

const NEW_KEY: &str = "the-key-that-takes-the-place-of-the-first";
const SECRETS: [&str; 3] = ["hush-token", "hush-pin", "hush-value"];

on_every_backend!(secrets_are_never_stored_in_clear_and_outlast_a_change_of_key);

/// psql shows bytes in hex.
fn is_stored(site: &Site, text: &str) -> bool {
    let project = &site.cluster.project;
    if site.backend == Backend::Sqlite {
        return holds(&project.home(), text);
    }
    let all: String =
        project.tables().iter().map(|table| format!("SELECT * FROM {table};")).collect();
    let dump = project.sql(&all).concat().concat();
    let hex: String = text.bytes().map(|byte| format!("{byte:02x}")).collect();
    dump.contains(text) || dump.contains(&hex) || holds(&site.cluster.storage(), text)
}

fn secrets_are_never_stored_in_clear_and_outlast_a_change_of_key(backend: Backend) {
    let mut site = Site::new(backend);
    let monitor = (backend != Backend::Sqlite).then(|| site.cluster.redis().monitor());
    let task = site.submit_locally("task app step name=told- token=hush-token");
    let save = site.submit_locally("item save a pin=hush-pin");
    let config = site.submit_locally("config save password hush-value --secret");
    let read = site.submit_locally(&format!("item get a --depends-on {save}"));
    assert_eq!(SECRETS.map(|secret| is_stored(&site, secret)), [false; 3]);

    site.cluster.set("secret_key", NEW_KEY);
    run(site.local("secret rotate").env("GRISTMILL_OTHER_SECRET_KEYS", Cluster::SECRET_KEY))
        .success();
    let site = site.start();

    site.run(&format!("job wait {task} {config} {read}")).success();
    assert_eq!(site.trace(), ["told-hush-token.1"]);
    assert_eq!(site.json(&format!("job get {read} --output"))["pin"], "hush-pin");
    site.run("config get password --reveal --priority 5").success().stdout_contains("hush-value");
    assert!(is_stored(&site, "began 1"), "the search must see stored messages");
    assert_eq!(SECRETS.map(|secret| is_stored(&site, secret)), [false; 3]);
    if let Some(mut monitor) = monitor {
        monitor.wait_for("a job", |monitor| monitor.stdout().find(&format!(r#""job" "{read}""#)));
        assert!(!monitor.stdout().contains("hush"));
    }
    assert!(site.members.iter().all(|member| !member.process().stderr().contains("hush")));
}
