//! What every Gristmill process needs around its work: settings, logging, listening and shutdown.
//! Internal: no stable Rust interface.
//!
//! **Invariant:** settings are read once, here. No other crate looks at the environment.

mod grpc;
mod health;
mod listener;
mod settings;
mod shutdown;
mod telemetry;
mod tls;

pub use grpc::{GrpcProbes, grpc_routes};
pub use health::{Pulse, health_routes};
pub use listener::{Listener, Peer};
pub use settings::{
    ApiSettings, ClusterSettings, DEFAULT_HOME, OidcSettings, SETTINGS_FILE, Settings, TlsSettings,
};
pub use shutdown::{Stop, stop_requested};
pub use telemetry::start_logging;
