//! The checkers and the browser driver that come as npm packages, in a folder of their own.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use super::{NODE, command, install_missing, install_once};
use crate::process::Run;
use crate::workspace;

const LOCK: &str = "package-lock.json";

pub struct NodeTools {
    folder: PathBuf,
}

impl NodeTools {
    /// Does nothing if the folder was made from the same lock file.
    pub fn install() -> Result<Self> {
        install_missing(&[NODE])?;
        let (source, folder) =
            (workspace::root().join("xtask"), workspace::target()?.join("node-tools"));
        install_once(&folder, &fs::read_to_string(source.join(LOCK))?, || {
            eprintln!("xtask: installing the packages of xtask/package.json");
            for file in ["package.json", LOCK] {
                fs::copy(source.join(file), folder.join(file))?;
            }
            let mut npm = command("npm")?;
            npm.args(["ci", "--silent", "--ignore-scripts", "--no-audit"]).current_dir(&folder);
            npm.run().context("cannot install the npm packages")
        })?;
        Ok(Self { folder })
    }

    /// For `NODE_PATH`.
    pub fn packages(&self) -> PathBuf {
        self.folder.join("node_modules")
    }

    /// One of the packages' programs, to run in the workspace's root.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.packages().join(".bin").join(program));
        command.current_dir(workspace::root());
        command
    }
}
