//! The clients and checkers that come as Python packages, in an environment of their own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::{LIBMAGIC, PYTHON, command, install_missing, install_once};
use crate::process::Run;
use crate::workspace;

const REQUIREMENTS: &str = "xtask/requirements.txt";
/// Tests make a module's environment from these, with no network.
const WHEELS: [&str; 3] = ["pandas", "requests", "xmltodict"];

pub struct PythonTools {
    folder: PathBuf,
}

impl PythonTools {
    /// Does nothing if the environment was made from the same requirements.
    pub fn install() -> Result<Self> {
        install_missing(&[PYTHON, LIBMAGIC])?;
        let tools = Self { folder: workspace::target()?.join("python-tools") };
        let requirements = workspace::root().join(REQUIREMENTS);
        // Its scripts name their interpreter by its full path, so one that has moved is made again.
        let python = command("python3")?.arg("--version").read()?;
        let wanted = format!(
            "# {} {python}\n{}",
            tools.folder.display(),
            fs::read_to_string(&requirements)?
        );
        install_once(&tools.folder, &wanted, || {
            eprintln!("xtask: installing the packages of {REQUIREMENTS}");
            tools.create(&requirements).context("cannot install the Python packages")
        })?;
        Ok(tools)
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// One of the environment's programs, to run in the workspace's root.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.folder.join("bin").join(program));
        command.current_dir(workspace::root());
        command
    }

    fn create(&self, requirements: &Path) -> Result<()> {
        command("python3")?.args(["-m", "venv", "--clear"]).arg(&self.folder).run()?;
        self.command("pip")
            .args(["install", "--quiet", "--disable-pip-version-check", "--requirement"])
            .arg(requirements)
            .run()?;
        self.command("pip")
            .args(["download", "--quiet", "--disable-pip-version-check", "--constraint"])
            .arg(requirements)
            .arg("--dest")
            .arg(self.folder.join("wheels"))
            .args(WHEELS)
            .run()
    }
}
