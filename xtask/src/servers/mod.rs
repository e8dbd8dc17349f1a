//! Private servers on free loopback ports, each gone with its files when dropped.
//!
//! To give the tests another server, write a file beside `postgres.rs` on top of [`daemon`], and
//! add it to [`TestServers`] with its tools and its variable.

mod daemon;
mod mariadb;
mod postgres;
mod redis;

use std::path::PathBuf;

use anyhow::Result;

pub use self::daemon::{Daemon, Home, free_port};
use self::mariadb::Mariadb;
pub use self::postgres::Postgres;
pub use self::redis::Redis;
use crate::interrupt;
use crate::tools::{self, NodeTools, PythonTools, Tool};

pub struct TestServers {
    postgres: Postgres,
    mariadb: Mariadb,
    clients: Clients,
}

pub struct Clients {
    python: PythonTools,
    node: NodeTools,
    cluster: PathBuf,
}

impl TestServers {
    /// The servers, and the clients through which tests inspect a database. Tests stop and empty
    /// Redis, so each starts its own.
    const TOOLS: &[Tool] = &[
        tools::POSTGRES,
        tools::MARIADB_SERVER,
        tools::MARIADB_CLIENT,
        tools::SQLITE_SHELL,
        tools::REDIS,
        tools::CHROMIUM,
        tools::GIT,
        tools::SSH,
        tools::SSH_SERVER,
        tools::BUBBLEWRAP,
        tools::PODMAN,
        tools::RUNC,
    ];

    /// Installs what is missing of those, and of the clients through which tests call the product.
    pub fn install() -> Result<Clients> {
        tools::install_missing(Self::TOOLS)?;
        Ok(Clients {
            python: PythonTools::install()?,
            node: NodeTools::install()?,
            cluster: tools::install_cluster_tools()?,
        })
    }

    pub fn start(clients: Clients) -> Result<Self> {
        eprintln!("xtask: starting PostgreSQL and MariaDB");
        Ok(Self { postgres: Postgres::for_tests()?, mariadb: Mariadb::for_tests()?, clients })
    }

    /// The environment variables by which tests find the servers and the clients.
    pub fn variables(&self) -> [(&'static str, String); 5] {
        [
            ("TEST_POSTGRES_URL", self.postgres.url("postgres")),
            ("TEST_MARIADB_URL", self.mariadb.url()),
            ("TEST_PYTHON_TOOLS", self.clients.python.folder().display().to_string()),
            ("TEST_CLUSTER_TOOLS", self.clients.cluster.display().to_string()),
            ("TEST_NODE_PACKAGES", self.clients.node.packages().display().to_string()),
        ]
    }
}

/// `cargo xtask servers`.
pub fn run_until_interrupted() -> Result<()> {
    let servers = TestServers::start(TestServers::install()?)?;
    for (name, value) in servers.variables() {
        println!("export {name}={value}");
    }
    eprintln!("xtask: ready; press Ctrl-C to stop the servers and remove their files");
    interrupt::wait();
    Ok(())
}
