//! Running it as a cluster: the chart, Compose, telemetry and `doctor`.

mod chart;
mod compose;
mod doctor;
mod kubelet;
mod monitoring;
mod network;
mod prometheus;
mod rollout;
mod support;
mod telemetry;
