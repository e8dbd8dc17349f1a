//! The peers' Node.js packages. They are installed once, and kept under `<target>/bench`.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use super::inputs::cache_folder;
use crate::process::Run;
use crate::tools;

/// A folder whose `node_modules` holds `packages`.
pub fn prefix(name: &str, packages: &[&str]) -> Result<PathBuf> {
    let prefix = cache_folder()?.join(name);
    let (receipt, listed) = (prefix.join("packages.txt"), packages.join("\n"));
    if fs::read_to_string(&receipt).ok().as_ref() != Some(&listed) {
        eprintln!("xtask: installing {name} in {}", prefix.display());
        fs::create_dir_all(&prefix)?;
        let mut npm = tools::command("npm")?;
        npm.args(["install", "--no-audit", "--no-fund", "--prefix"]).arg(&prefix);
        npm.args(packages).read()?;
        fs::write(receipt, listed)?;
    }
    Ok(prefix)
}
