//! Where the workspace is, and how to run cargo in it.

use std::env;
use std::path::Path;
use std::process::Command;

use crate::process::Run;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is a folder of the workspace")
}

pub fn cargo() -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    // `cargo run` set these to describe xtask. A build script that watches one would rebuild
    // its crate at every switch between `cargo xtask` and plain `cargo`.
    cargo.env_remove_prefixed("CARGO_PKG_").env_remove_prefixed("CARGO_MANIFEST_");
    cargo.current_dir(root());
    cargo
}
