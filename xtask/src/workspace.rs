//! Where the workspace is, and how to run cargo in it.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::process::Run;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is a folder of the workspace")
}

/// Cargo's target folder, however it was chosen: xtask itself runs from `<target>/debug`.
pub fn target() -> Result<PathBuf> {
    let xtask = env::current_exe()?;
    Ok(xtask.ancestors().nth(2).context("xtask is not in a target folder")?.to_owned())
}

/// A file or folder in `shared`, the folder of fixtures and peers beside the checkout.
pub fn shared(path: &str) -> Result<PathBuf> {
    let path = root().join("../shared").join(path);
    path.canonicalize().with_context(|| format!("cannot find {}", path.display()))
}

pub fn cargo() -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    // `cargo run` set these to describe xtask. A build script that watches one would rebuild
    // its crate at every switch between `cargo xtask` and plain `cargo`.
    cargo.env_remove_prefixed("CARGO_PKG_").env_remove_prefixed("CARGO_MANIFEST_");
    cargo.current_dir(root());
    cargo
}
