//! The settings for running apps and keeping files.

use std::path::PathBuf;
use std::time::Duration;

use gristmill_proto::Result;
use gristmill_spec_compiler::Resources;

use super::layers::{Layers, invalid};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SandboxRule {
    /// Without one, a server refuses, and a command line warns.
    Auto,
    /// Without one, both warn.
    Optional,
    Off,
}

#[derive(Clone)]
pub struct AppSettings {
    pub sandbox: SandboxRule,
    /// Beside the system's, the folders that scripts may read.
    pub sandbox_paths: Vec<PathBuf>,
    /// `None` means the first that is installed.
    pub container_runtime: Option<String>,
    /// `None` means all that the machine has.
    pub cores: Option<u32>,
    pub memory_bytes: Option<u64>,
    pub instance_types: Vec<(String, Resources)>,
    /// How long a removed file can be restored.
    pub keep_removed: Duration,
    pub max_file_bytes: u64,
}

impl AppSettings {
    pub(super) fn read(layers: &Layers) -> Result<Self> {
        let mut worker = Resources::default();
        for (name, key) in [("worker_cores", "cores"), ("worker_memory", "memory")] {
            layers
                .optional(name)
                .map(|text| worker.set(key, &text))
                .transpose()
                .map_err(|expected| invalid(name, expected))?;
        }
        let instance_types = layers
            .list("instance_types")
            .iter()
            .map(|text| instance_type(text))
            .collect::<Option<_>>();
        let runtime = layers.choice(
            "container_runtime",
            ["auto", "podman", "docker", "apptainer", "singularity"],
        )?;
        Ok(Self {
            sandbox: match layers.choice("sandbox", ["auto", "optional", "off"])? {
                "auto" => SandboxRule::Auto,
                "optional" => SandboxRule::Optional,
                _ => SandboxRule::Off,
            },
            sandbox_paths: layers.list("sandbox_paths").into_iter().map(PathBuf::from).collect(),
            container_runtime: (runtime != "auto").then(|| runtime.to_owned()),
            cores: worker.cores,
            memory_bytes: worker.memory_bytes,
            instance_types: instance_types.ok_or_else(|| {
                invalid("instance_types", "a list such as large=8/32G,gpu=4/16G/WORKER_TYPE")
            })?,
            keep_removed: Duration::from_secs(
                u64::from(layers.number("removed_file_days", 0..=36_500)?) * 86_400,
            ),
            max_file_bytes: u64::from(layers.number("max_file_gb", 1..=5000)?) * 1_000_000_000,
        })
    }
}

/// `NAME=CORES/MEMORY[/WORKER_TYPE]`.
fn instance_type(text: &str) -> Option<(String, Resources)> {
    let ((name, parts), mut resources) = (text.split_once('=')?, Resources::default());
    let parts: Vec<&str> = Some(parts.split('/').collect::<Vec<_>>())
        .filter(|parts| (2..=3).contains(&parts.len()))?;
    ["cores", "memory", "worker_type"]
        .into_iter()
        .zip(parts)
        .try_for_each(|(key, part)| resources.set(key, part))
        .ok()?;
    Some((name.to_owned(), resources))
}
