//! The binary that is measured.

use std::path::PathBuf;

use anyhow::Result;

use crate::process::Run;
use crate::workspace;

pub fn build() -> Result<PathBuf> {
    workspace::cargo().args(["build", "--release", "--locked", "--package", "gristmill"]).run()?;
    Ok(workspace::target()?.join("release/gristmill"))
}
