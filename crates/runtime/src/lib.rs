//! What every Gristmill process needs around its work: settings, telemetry, listening and shutdown.
//! Internal: no stable Rust interface.
//!
//! **Invariant:** settings are read once, here. No other crate looks at the environment.
//!
//! **Invariant:** no work waits for telemetry, and no metric has a label whose values a caller can add to.

mod grpc;
mod health;
mod listener;
mod settings;
mod shutdown;
mod telemetry;
mod tls;
mod unread_body;

pub use grpc::{GrpcProbes, Route, grpc_routes};
pub use health::{Pulse, health_routes};
pub use listener::{Listener, Peer, host_name};
pub use settings::{
    ApiSettings, AppSettings, ClusterSettings, DEFAULT_HOME, OidcSettings, SETTINGS_FILE,
    SandboxRule, Settings, TlsSettings,
};
pub use shutdown::{Stop, stop_requested};
pub use telemetry::{Telemetry, logs_are_json, metrics, start_logging, trace};
