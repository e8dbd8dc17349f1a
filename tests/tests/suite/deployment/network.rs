//! Runs containers as local processes. Only hosts, ports and mounts are mapped.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::process::Command;

use gristmill_tests::{Backend, Project, binary, checkout, installed};

use super::support::read;

/// A range of loopback addresses, so that each container keeps its own ports.
pub struct Network {
    prefix: String,
    taken: Cell<u8>,
    hosts: BTreeMap<String, String>,
    /// It stands in for the PostgreSQL container, and holds the volumes.
    pub database: Project,
}

/// What a container is given.
#[derive(Default)]
pub struct Container {
    /// `None` means the image's entry point.
    pub command: Option<Vec<String>>,
    pub args: Vec<String>,
    pub env: Vec<(String, String)>,
    /// Paths within it, and the folders that they stand for.
    pub mounts: Vec<(String, PathBuf)>,
}

impl Network {
    pub const MOST_ADDRESSES: u8 = 40;

    /// `database` is the name of the PostgreSQL host.
    pub fn new(database: &str) -> Self {
        let [second, third, ..] = RandomState::new().hash_one(()).to_le_bytes();
        let project = Project::new(Backend::Postgres);
        // Another test may have made it.
        let _ = project.try_sql("CREATE ROLE gristmill LOGIN SUPERUSER");
        let url = project.database_url().unwrap_or_default();
        let place = url.rsplit_once('@').expect("the URL has a user").1;
        let hosts = BTreeMap::from([(format!("@{database}:5432/gristmill"), format!("@{place}"))]);
        Self {
            prefix: format!("127.{}.{third}", second.clamp(1, 254)),
            taken: Cell::new(0),
            hosts,
            database: project,
        }
    }

    pub fn address(&self, number: u8) -> String {
        format!("{}.{number}", self.prefix)
    }

    pub fn new_address(&self) -> String {
        self.taken.set(self.taken.get() + 1);
        assert!(self.taken.get() <= Self::MOST_ADDRESSES);
        self.address(self.taken.get())
    }

    /// Gives a host's name an address.
    pub fn name(&mut self, host: &str) -> String {
        let address = self.new_address();
        self.hosts.extend(
            ["@", "//"].map(|before| (format!("{before}{host}:"), format!("{before}{address}:"))),
        );
        address
    }

    /// With the hosts in it mapped.
    pub fn resolve(&self, text: &str) -> String {
        self.hosts.iter().fold(text.to_owned(), |text, (host, address)| text.replace(host, address))
    }

    pub fn volume(&self, name: &str) -> PathBuf {
        let folder = self.database.path(name);
        std::fs::create_dir_all(&folder).expect("a folder is made");
        folder
    }

    pub fn command(
        &self,
        address: &str,
        Container { command, args, env, mut mounts }: Container,
    ) -> Command {
        let dockerfile = read("deploy/Dockerfile");
        let image = || dockerfile.rsplit("\nFROM ").next().into_iter().flat_map(str::lines);
        let instruction = |word: &str| {
            image().find_map(|line| line.strip_prefix(word)).expect("the Dockerfile says").trim()
        };
        let copied = image()
            .filter_map(|line| line.strip_prefix("COPY ")?.split_once(' '))
            .filter(|(from, _)| !from.starts_with("--"));
        mounts.extend(copied.map(|(from, to)| (to.to_owned(), checkout(from))));
        let map = |text: &str| {
            let text =
                self.resolve(&text.replace("0.0.0.0", address).replace("127.0.0.1", address));
            let (before, path) = text.split_at(
                ["file://", "="]
                    .iter()
                    .find_map(|sign| Some(text.find(sign)? + sign.len()))
                    .unwrap_or(0),
            );
            let within = |(inside, outside): &(String, PathBuf)| {
                let rest = path
                    .strip_prefix(inside.as_str())
                    .filter(|rest| rest.is_empty() || rest.starts_with('/'))?;
                Some(format!("{before}{}{rest}", outside.display()))
            };
            mounts.iter().find_map(within).unwrap_or(text.clone())
        };

        let entry = || serde_json::from_str(instruction("ENTRYPOINT")).expect("a list of words");
        let words: Vec<String> =
            command.unwrap_or_else(entry).into_iter().chain(args).map(|word| map(&word)).collect();
        let folders = [binary().with_file_name(""), installed("TEST_CLUSTER_TOOLS")]
            .map(|folder| folder.display().to_string());
        let mut process = Command::new(&words[0]);
        process
            .args(&words[1..])
            .env_clear()
            .envs(env.iter().map(|(name, value)| (name, map(value))));
        process.env(
            "PATH",
            format!("{}:{}", folders.join(":"), std::env::var("PATH").unwrap_or_default()),
        );
        // Without a mount there, nothing can be written in it.
        let folder =
            Some(map(instruction("WORKDIR"))).filter(|folder| folder != instruction("WORKDIR"));
        assert!(folder.is_some() || words[0] != "gristmill", "the working folder is no volume");
        process.current_dir(folder.map_or_else(|| self.volume("elsewhere"), PathBuf::from));
        process
    }
}
