//! A stand-in for S3 on loopback, with one empty bucket.

use std::process::Command;

use crate::process::remove_variables;
use crate::server::{agent, first_url};
use crate::{Process, paths};

const BUCKET: &str = "gristmill";

/// The process is killed on drop.
pub struct S3 {
    _process: Process,
    endpoint: String,
}

impl S3 {
    #[track_caller]
    pub fn start() -> Self {
        let mut command = Command::new(paths::tool("moto_server"));
        remove_variables(&mut command, &["AWS_"]);
        command.envs(Self::keys()).args(["--host", "127.0.0.1", "--port", "0"]);
        let mut process = Process::spawn(&mut command);
        let endpoint = process.wait_for("moto's address", |process| first_url(&process.stderr()));
        let made = agent().put(format!("{endpoint}/{BUCKET}")).send_empty();
        assert_eq!(made.expect("moto answers").status(), 200, "{}", process.stderr());
        Self { _process: process, endpoint }
    }

    /// With keys in its variables, no client looks for a cloud's metadata service.
    pub fn keys() -> [(&'static str, &'static str); 2] {
        [("AWS_ACCESS_KEY_ID", "testing"), ("AWS_SECRET_ACCESS_KEY", "testing")]
    }

    /// For `storage_url`.
    pub fn url(&self, prefix: &str) -> String {
        format!("s3://{BUCKET}/{prefix}?endpoint={}&region=us-east-1", self.endpoint)
    }

    #[track_caller]
    pub fn put(&self, key: &str, content: &str) {
        let stored = agent()
            .put(format!("{}/{BUCKET}/{key}", self.endpoint))
            .header("x-amz-acl", "public-read-write")
            .content_type("text/csv")
            .send(content);
        assert_eq!(stored.expect("moto answers").status(), 200);
    }

    /// The names of the first 1,000 objects.
    #[track_caller]
    pub fn objects(&self) -> Vec<String> {
        let reply = agent().get(format!("{}/{BUCKET}?list-type=2", self.endpoint)).call();
        let listing = reply.and_then(|mut reply| reply.body_mut().read_to_string());
        let listing = listing.expect("moto lists its bucket");
        let keys = listing.split("<Key>").skip(1).filter_map(|rest| rest.split_once("</Key>"));
        keys.map(|(key, _)| key.to_owned()).collect()
    }
}
