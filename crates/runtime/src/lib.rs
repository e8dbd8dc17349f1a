//! What every Gristmill process needs around its work: settings, logging, health and shutdown.
//! Internal: no stable Rust interface.
//!
//! **Invariant:** settings are read once, here. No other crate looks at the environment.

mod health;
mod settings;
mod shutdown;
mod telemetry;

pub use health::health_routes;
pub use settings::{DEFAULT_HOME, SETTINGS_FILE, Settings};
pub use shutdown::stop_requested;
pub use telemetry::start_logging;
