//! `cargo xtask lint`: the formatters and linters of Rust, protobuf, Python and JavaScript, with warnings as errors.

use anyhow::Result;

use crate::process::Run;
use crate::tools::{NodeTools, PythonTools};
use crate::workspace::{self, cargo};

pub fn run() -> Result<()> {
    let tools = PythonTools::install()?;
    cargo().args(["fmt", "--all", "--check"]).run()?;

    tools.command("buf").args(["lint", "proto"]).run()?;
    tools.command("buf").args(["format", "--diff", "--exit-code", "proto"]).run()?;

    tools.command("ruff").args(["check", "--no-cache"]).run()?;
    tools.command("ruff").args(["format", "--no-cache", "--diff"]).run()?;
    tools
        .command("mypy")
        .args(["--strict", "--exclude-gitignore", "--exclude", "^tests/", "--cache-dir"])
        .arg(workspace::target()?.join("mypy"))
        .arg(".")
        .run()?;

    let node = NodeTools::install()?;
    node.command("biome").args(["ci", "--error-on-warnings"]).run()?;
    node.command("tsc")
        .args(["--project", "crates/data-gateway/src/openapi/reference/jsconfig.json"])
        .run()?;

    cargo()
        .args(["clippy", "--workspace", "--all-targets", "--locked", "--", "-D", "warnings"])
        .run()
}
