//! Private servers on free loopback ports, each gone with its files when dropped.
//!
//! To give the tests another server, write a file beside `postgres.rs` on top of [`daemon`], and
//! add it to [`TestServers`] with its tools and its variable.

mod daemon;
mod mariadb;
mod postgres;

use anyhow::Result;

use self::mariadb::Mariadb;
pub use self::postgres::Postgres;
use crate::interrupt;
use crate::tools::{self, Tool};

pub struct TestServers {
    postgres: Postgres,
    mariadb: Mariadb,
}

impl TestServers {
    /// The servers, and the clients through which tests inspect a database.
    pub const TOOLS: &[Tool] =
        &[tools::POSTGRES, tools::MARIADB_SERVER, tools::MARIADB_CLIENT, tools::SQLITE_SHELL];

    pub fn start() -> Result<Self> {
        eprintln!("xtask: starting PostgreSQL and MariaDB");
        Ok(Self { postgres: Postgres::for_tests()?, mariadb: Mariadb::for_tests()? })
    }

    /// The environment variables by which tests find the servers.
    pub fn variables(&self) -> [(&'static str, String); 2] {
        [
            ("TEST_POSTGRES_URL", self.postgres.url("postgres")),
            ("TEST_MARIADB_URL", self.mariadb.url()),
        ]
    }
}

/// `cargo xtask servers`.
pub fn run_until_interrupted() -> Result<()> {
    tools::install_missing(TestServers::TOOLS)?;
    let servers = TestServers::start()?;
    for (name, value) in servers.variables() {
        println!("export {name}={value}");
    }
    eprintln!("xtask: ready; press Ctrl-C to stop the servers and remove their files");
    interrupt::wait();
    Ok(())
}
