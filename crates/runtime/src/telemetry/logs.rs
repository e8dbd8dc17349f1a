//! Logs, which go to stderr so that stdout holds only results.

use std::fmt;
use std::sync::OnceLock;

use serde_json::{Map, Value as Json, json};
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use super::trace;
use crate::Settings;

static IS_JSON: OnceLock<bool> = OnceLock::new();

/// If so, nothing else may be written to stderr.
pub fn logs_are_json() -> bool {
    IS_JSON.get() == Some(&true)
}

/// Below `debug`, only Gristmill's own events are shown, and failures to export. At `debug`, so is every SQL statement.
pub fn start_logging(settings: &Settings, serves: bool) {
    let (level, is_json) = (settings.log, *IS_JSON.get_or_init(|| serves && settings.logs_json));
    let libraries = if level >= Level::DEBUG { level.into() } else { LevelFilter::OFF };
    let exporters = if serves { libraries.max(LevelFilter::ERROR) } else { libraries };
    let targets = Targets::new()
        .with_target("gristmill", level)
        .with_target("opentelemetry_sdk", exporters)
        .with_default(libraries);
    // It fails only when logging has been started already.
    let _ = tracing_subscriber::registry()
        .with((!is_json).then(|| layer().with_writer(std::io::stderr)))
        .with(is_json.then(|| layer().event_format(JsonLines).with_writer(std::io::stderr)))
        .with(targets)
        .try_init();
}

/// The library's own format cannot add the ids, which are in no `tracing` span.
struct JsonLines;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for JsonLines
{
    fn format_event(&self, _: &FmtContext<S, N>, mut writer: Writer, event: &Event) -> fmt::Result {
        let (mut time, about, mut line) = (String::new(), event.metadata(), Members(Map::new()));
        SystemTime.format_time(&mut Writer::new(&mut time))?;
        let fixed = [
            ("time", json!(time)),
            ("level", json!(about.level().as_str())),
            ("target", json!(about.target())),
        ];
        line.0.extend(
            fixed.into_iter().chain(trace::ids()).map(|(name, value)| (name.to_owned(), value)),
        );
        event.record(&mut line);
        writeln!(writer, "{}", Json::from(line.0))
    }
}

struct Members(Map<String, Json>);

impl Members {
    fn add(&mut self, field: &Field, value: impl Into<Json>) {
        self.0.insert(field.name().to_owned(), value.into());
    }
}

impl Visit for Members {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.add(field, format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field, value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add(field, value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.add(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add(field, value);
    }
}
