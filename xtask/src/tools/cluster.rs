//! The programs that stand in for a cluster in tests, in a folder of their own.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::{command, find, install_once};
use crate::process::Run;
use crate::workspace;

/// From conda-forge, since Debian has none of them: a package, its program, and the name that tests know it by.
const PACKAGES: [(&str, &str, &str); 5] = [
    ("apptainer=1.4.5", "apptainer", "apptainer"),
    ("kubernetes-helm=3.15.1", "helm", "helm3"),
    ("kubernetes-helm=4.2.0", "helm", "helm4"),
    ("docker-compose=5.5.1", "docker-compose", "docker-compose"),
    ("seaweedfs=4.18", "weed", "weed"),
];
const PROMETHEUS: [&str; 2] = ["prometheus", "promtool"];

/// Returns the folder that holds them.
pub fn install_cluster_tools() -> Result<PathBuf> {
    let folder = workspace::target()?.join("cluster-tools");
    let programs = folder.join("bin");
    install_once(&folder, &format!("{} {PACKAGES:?}", folder.display()), || {
        eprintln!("xtask: installing Apptainer, Helm, Compose, SeaweedFS and Prometheus");
        fs::create_dir_all(&programs)?;
        for (package, program, name) in PACKAGES {
            let mut micromamba = command("micromamba")
                .context("the chart's tests need micromamba, to install Helm")?;
            micromamba.args([
                "create",
                "--quiet",
                "--yes",
                "--override-channels",
                "--channel",
                "conda-forge",
                "--prefix",
            ]);
            micromamba.arg(folder.join(name)).arg(package).run()?;
            symlink(folder.join(name).join("bin").join(program), programs.join(name))?;
        }
        let own: Option<Vec<PathBuf>> = PROMETHEUS.into_iter().map(find).collect();
        for (path, name) in
            own.map_or_else(|| unpack_prometheus(&folder), Ok)?.iter().zip(PROMETHEUS)
        {
            symlink(path, programs.join(name))?;
        }
        Ok(())
    })?;
    Ok(programs)
}

/// Installing the package would start a system service.
fn unpack_prometheus(folder: &Path) -> Result<Vec<PathBuf>> {
    let download = || {
        command("apt-get")?.args(["--quiet", "download", "prometheus"]).current_dir(folder).read()
    };
    download()
        .or_else(|_| super::apt::update().and_then(|()| download()))
        .context("cannot fetch Prometheus; put it and promtool on PATH")?;
    command("sh")?
        .args(["-c", "dpkg --extract prometheus_*.deb prometheus"])
        .current_dir(folder)
        .run()?;
    Ok(PROMETHEUS.map(|name| folder.join("prometheus/usr/bin").join(name)).into())
}
