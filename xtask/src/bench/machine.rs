//! Describes the hardware that a figure was measured on.

use std::path::Path;
use std::{env, fs, thread};

use anyhow::{Context, Result};

use crate::process::Run;
use crate::tools;

/// One line on the processor, the memory, the system, and the file system that holds `scratch`.
pub fn describe(scratch: &Path) -> Result<String> {
    let cores = thread::available_parallelism()?;
    let processor = field("/proc/cpuinfo", "model name").unwrap_or(env::consts::ARCH.to_owned());
    let system = field("/etc/os-release", "PRETTY_NAME").unwrap_or(env::consts::OS.to_owned());
    let memory = field("/proc/meminfo", "MemTotal").context("the benchmarks need Linux")?;
    let gigabytes = memory.trim_end_matches(" kB").parse::<f64>()? / 1024.0 / 1024.0;
    // It matters because a sync costs nothing on tmpfs.
    let mounts = tools::command("df")?.arg("--output=fstype").arg(scratch).read()?;
    let file_system = mounts.lines().last().unwrap_or_default();
    Ok(format!("{cores} cores of {processor}, {gigabytes:.0} GB, {system}, data on {file_system}"))
}

/// The value on the first line of `file` that reads `name: value` or `name="value"`.
fn field(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let (_, value) = text.lines().find(|line| line.starts_with(name))?.split_once([':', '='])?;
    Some(value.trim().trim_matches('"').to_owned())
}
