//! The binary that is measured.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::process::Run;
use crate::workspace;

/// A full path, since the binary runs in other folders.
pub fn existing(file: &str) -> Result<PathBuf> {
    fs::canonicalize(file).with_context(|| format!("cannot find {file}"))
}

pub fn build() -> Result<PathBuf> {
    workspace::cargo().args(["build", "--release", "--locked", "--package", "gristmill"]).run()?;
    Ok(workspace::target()?.join("release/gristmill"))
}
