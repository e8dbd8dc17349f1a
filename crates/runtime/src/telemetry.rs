//! Logs, which go to stderr so that stdout holds only results.

use tracing::Level;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Below `debug`, only Gristmill's own events are shown. At `debug`, so is every SQL statement.
pub fn start_logging(level: Level) {
    let libraries = if level >= Level::DEBUG { level.into() } else { LevelFilter::OFF };
    let targets = Targets::new().with_target("gristmill", level).with_default(libraries);
    // It fails only when logging has been started already.
    let _ = tracing_subscriber::registry()
        .with(tracing_subscriber::fmt::layer().with_writer(std::io::stderr))
        .with(targets)
        .try_init();
}
