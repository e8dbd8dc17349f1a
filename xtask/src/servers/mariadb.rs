//! A private MariaDB.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use anyhow::Result;
use rustix::process::Signal;

use super::daemon::{Daemon, Home, free_port};
use crate::process::Run;
use crate::tools;

const USER: &str = "gristmill";
const PASSWORD: &str = "for-tests-only";

pub struct Mariadb {
    port: u16,
    _daemon: Daemon,
}

impl Mariadb {
    /// Quick rather than durable, with defaults that the product must not lean on: text is
    /// Latin-1 and compares without case or trailing spaces, and the time zone is not a whole
    /// number of hours from UTC.
    pub fn for_tests() -> Result<Self> {
        let home = Home::create("mariadb")?;
        let data_folder = format!("--datadir={}", home.path().join("data").display());
        let storage = ["--no-defaults", &data_folder, "--skip-name-resolve"];
        home.command("mariadb-install-db")?.args(storage).arg("--skip-test-db").read()?;

        let grant = home.path().join("grant.sql");
        let account = format!("'{USER}'@'127.0.0.1' IDENTIFIED BY '{PASSWORD}'");
        fs::write(&grant, format!("GRANT ALL ON *.* TO {account} WITH GRANT OPTION;\n"))?;
        // The server may run under another account, and the umask may shut that one out.
        fs::set_permissions(&grant, Permissions::from_mode(0o644))?;

        let port = free_port()?;
        let mut server = home.command("mariadbd")?;
        server.args(storage).arg(format!("--init-file={}", grant.display())).args([
            "--bind-address=127.0.0.1",
            &format!("--port={port}"),
            "--socket=server.sock",
            "--character-set-server=latin1",
            "--collation-server=latin1_swedish_ci",
            "--default-time-zone=-03:30",
            "--max-connections=300",
            "--innodb-flush-log-at-trx-commit=0",
            "--debug-no-sync",
        ]);

        let mut probe = tools::command("mariadb")?;
        probe.args(["--no-defaults", "--host=127.0.0.1", &format!("--port={port}")]);
        probe.args([format!("--user={USER}"), format!("--password={PASSWORD}")]);
        probe.arg("--execute=SELECT 1");
        // It is one process, and its files are about to be removed.
        Ok(Self { port, _daemon: Daemon::start(home, &mut server, Signal::KILL, &mut probe)? })
    }

    pub fn url(&self) -> String {
        format!("mysql://{USER}:{PASSWORD}@127.0.0.1:{}/mysql", self.port)
    }
}
