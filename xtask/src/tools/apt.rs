//! Installs Debian packages without leaving a system service running.

use std::process::Command;

use anyhow::{Context, Result};
use rustix::process::geteuid;

use super::{PODMAN, POSTGRES, REDIS, SSH_SERVER, command};
use crate::process::Run;

/// PostgreSQL's package creates and starts a system-wide cluster unless a setting forbids it. The
/// setting lasts only for this installation, however that ends.
const WITHOUT_POSTGRES_CLUSTER: &str = r#"
set -e
setting=/etc/postgresql-common/createcluster.d/gristmill-xtask.conf
trap 'rm -f "$setting"' EXIT
trap 'exit 1' HUP INT TERM
mkdir -p "${setting%/*}"
echo 'create_main_cluster = false' >"$setting"
"$@"
"#;

/// Some packages start services, and enable them for every boot, unless those are masked. A package
/// is only installed when it is missing, so this masks no service that the user runs.
const WITHOUT_SERVICES: &str = r#"
set -e
units=$1
shift
if [ -d /run/systemd/system ]; then
    trap 'systemctl unmask $units; systemctl disable $units || true' EXIT
    trap 'exit 1' HUP INT TERM
    systemctl mask $units
fi
"$@"
"#;
const SERVICES: [(&str, &str); 2] = [
    (REDIS.debian_package, "redis-server"),
    (
        PODMAN.debian_package,
        "podman.socket podman.service podman-restart.service podman-auto-update.service podman-auto-update.timer",
    ),
];

/// OpenSSH's package opens port 22, unless this file is there. Afterwards its units are disabled, or
/// without systemd the file stays.
const WITHOUT_SSH_SERVICE: &str = r#"
set -e
mark=/etc/ssh/sshd_not_to_be_run
mkdir -p "${mark%/*}"
touch "$mark"
if [ -d /run/systemd/system ]; then
    trap 'systemctl unmask ssh.socket; systemctl disable --now ssh.service ssh.socket && rm -f "$mark" || true' EXIT
    trap 'exit 1' HUP INT TERM
    systemctl mask ssh.socket
fi
"$@"
"#;

pub fn update() -> Result<()> {
    as_root()?.args(["apt-get", "--quiet", "update"]).run()
}

pub fn install(packages: &[&str]) -> Result<()> {
    update()?;

    let mut install = as_root()?;
    if packages.contains(&POSTGRES.debian_package) {
        install.args(["sh", "-c", WITHOUT_POSTGRES_CLUSTER, "sh"]);
    }
    for (_, units) in SERVICES.iter().filter(|(package, _)| packages.contains(package)) {
        install.args(["sh", "-c", WITHOUT_SERVICES, "sh", units]);
    }
    if packages.contains(&SSH_SERVER.debian_package) {
        install.args(["sh", "-c", WITHOUT_SSH_SERVICE, "sh"]);
    }
    install
        .args(["apt-get", "--quiet", "--option", "DPkg::Lock::Timeout=300", "install"])
        // Never make room by removing something of the user's, such as a MySQL server.
        .args(["--yes", "--no-install-recommends", "--no-remove"])
        .args(packages)
        .run()
}

/// A command that runs its arguments as root, with no questions from the packages.
fn as_root() -> Result<Command> {
    let mut env = if geteuid().is_root() {
        command("env")?
    } else {
        let mut sudo = command("sudo").context("installing packages takes root or sudo")?;
        sudo.arg("env");
        sudo
    };
    env.arg("DEBIAN_FRONTEND=noninteractive");
    Ok(env)
}
