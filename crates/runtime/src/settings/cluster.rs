//! The settings of the queue, schedulers and workers.

use std::time::Duration;

use gristmill_proto::Result;

use super::layers::Layers;

const DAY: Duration = Duration::from_secs(86_400);

#[derive(Clone)]
pub struct ClusterSettings {
    /// `None` means that the scheduler and the worker share a process.
    pub redis_url: Option<String>,
    /// `None` means a folder in the home folder.
    pub storage_url: Option<String>,
    pub scheduler_addr: String,
    pub worker_addr: String,
    /// The name by which other processes reach this one.
    pub advertise_host: Option<String>,
    pub worker_types: Vec<String>,
    pub worker_concurrency: u32,
    /// How long a process that has gone silent keeps its jobs.
    pub lease: Duration,
    pub keep_messages: Duration,
    pub keep_records: Duration,
}

impl ClusterSettings {
    pub(super) fn read(layers: &Layers) -> Result<Self> {
        let days = |name| layers.number(name, 1..=36_500).map(|days| DAY * days);
        Ok(Self {
            redis_url: layers.optional("redis_url"),
            storage_url: layers.optional("storage_url"),
            scheduler_addr: layers.get("scheduler_addr", "an address such as 127.0.0.1:0")?,
            worker_addr: layers.get("worker_addr", "an address such as 127.0.0.1:0")?,
            advertise_host: layers.optional("advertise_host"),
            worker_types: layers.list("worker_types"),
            worker_concurrency: layers.number("worker_concurrency", 1..=10_000)?,
            lease: Duration::from_secs(layers.number("lease", 3..=3600)?.into()),
            keep_messages: days("message_days")?,
            keep_records: days("audit_days")?,
        })
    }
}
