//! `cargo xtask lint`: rustfmt and clippy, with warnings as errors.

use anyhow::Result;

use crate::process::Run;
use crate::workspace::cargo;

pub fn run() -> Result<()> {
    cargo().args(["fmt", "--all", "--check"]).run()?;
    cargo()
        .args(["clippy", "--workspace", "--all-targets", "--locked", "--", "-D", "warnings"])
        .run()
}
