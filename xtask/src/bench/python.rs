//! The peers' Python packages. They are installed once, and kept under `<target>/bench`.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use super::inputs::cache_folder;
use crate::process::Run;
use crate::tools;

/// The folder of a virtual environment that holds `requirements`.
pub fn environment(name: &str, requirements: &[&str]) -> Result<PathBuf> {
    let environment = cache_folder()?.join(name);
    // A virtual environment cannot be moved into place, so a last file says that it is whole.
    let receipt = environment.join("requirements.txt");
    let listed = requirements.join("\n");
    if fs::read_to_string(&receipt).ok().as_ref() != Some(&listed) {
        eprintln!("xtask: installing {name} in {}", environment.display());
        tools::command("python3")?.args(["-m", "venv", "--clear"]).arg(&environment).run()?;
        // The drivers forbid writing bytecode, so a peer would compile itself in every run.
        let mut pip = Command::new(environment.join("bin/pip"));
        pip.args(["install", "--compile"]).args(requirements).read()?;
        fs::write(receipt, listed)?;
    }
    Ok(environment)
}
