//! Logs, traces and metrics. The standard `OTEL_*` variables say where the last two go.

mod logs;
pub mod metrics;
mod otlp;
pub mod trace;

use std::time::Duration;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use gristmill_proto::{Error, Result};
use opentelemetry::KeyValue;
use opentelemetry::metrics::MeterProvider;
use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::trace::{Sampler, SdkTracerProvider};
use prometheus::{Registry, TextEncoder};

pub use self::logs::{logs_are_json, start_logging};
use self::otlp::{Signal, variable};
use crate::Settings;

/// The share of the traces that begin in a server which are kept. A command line keeps all of its own.
const SERVER_SAMPLE: f64 = 0.02;
/// How long a process that is ending waits for its collector.
const LAST_EXPORT_LIMIT: Duration = Duration::from_secs(1);
const SCOPE: &str = "gristmill";

pub struct Telemetry {
    traces: Option<SdkTracerProvider>,
    metrics: Option<SdkMeterProvider>,
    registry: Registry,
}

impl Telemetry {
    /// Once in a process, within the runtime's context and outside its tasks. A server has `roles`, and only it has metrics.
    pub fn start(settings: &Settings, roles: Option<&str>) -> Result<Self> {
        let resource = || resource(roles.unwrap_or("cli"));
        let traces = Signal::TRACES.protocol()?.map(|protocol| -> Result<_> {
            let mut builder = SdkTracerProvider::builder()
                .with_resource(resource())
                .with_batch_exporter(otlp::span_exporter(protocol, settings)?);
            if roles.is_some() && variable("OTEL_TRACES_SAMPLER").is_none() {
                builder = builder.with_sampler(Sampler::ParentBased(Box::new(
                    Sampler::TraceIdRatioBased(SERVER_SAMPLE),
                )));
            }
            Ok(builder.build())
        });
        let mut telemetry =
            Self { traces: traces.transpose()?, metrics: None, registry: Registry::new() };
        telemetry.traces.iter().for_each(|provider| trace::start(provider.tracer(SCOPE)));

        let pushed = Signal::METRICS.protocol()?;
        if let Some(roles) = roles.filter(|_| pushed.is_some() || settings.metrics_addr.is_some()) {
            let scraped =
                opentelemetry_prometheus::exporter().with_registry(telemetry.registry.clone());
            let scraped = scraped
                .without_target_info()
                .scope_info_enabled(false)
                .build()
                .map_err(Error::internal)?;
            let mut builder =
                SdkMeterProvider::builder().with_resource(resource()).with_reader(scraped);
            if let Some(protocol) = pushed {
                builder =
                    builder.with_periodic_exporter(otlp::metric_exporter(protocol, settings)?);
            }
            metrics::start(telemetry.metrics.insert(builder.build()).meter(SCOPE), roles);
        }
        Ok(telemetry)
    }

    /// `/metrics`, for Prometheus.
    pub fn routes(&self) -> Router {
        let registry = self.registry.clone();
        let scrape = move || async move {
            let text = TextEncoder::new().encode_to_string(&registry.gather());
            text.map(|text| ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text))
                .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
        };
        Router::new().route("/metrics", get(scrape))
    }

    /// Sends what is left, unless the collector is slow to take it.
    pub fn finish(self) {
        let (alive, ended) = std::sync::mpsc::channel::<()>();
        if let Some(provider) = self.traces {
            let alive = alive.clone();
            std::thread::spawn(move || drop((provider.shutdown(), alive)));
        }
        match self.metrics {
            Some(provider) => drop(std::thread::spawn(move || drop((provider.shutdown(), alive)))),
            None => drop(alive),
        }
        let _ = ended.recv_timeout(LAST_EXPORT_LIMIT);
    }
}

fn resource(roles: &str) -> Resource {
    let attributes = variable("OTEL_RESOURCE_ATTRIBUTES").unwrap_or_default();
    let is_given = |name: &str| attributes.split(',').any(|pair| pair.trim().starts_with(name));
    let own = [
        (
            variable("OTEL_SERVICE_NAME").is_none(),
            "service.name",
            if roles.contains(',') { SCOPE.to_owned() } else { format!("{SCOPE}-{roles}") },
        ),
        (true, "service.version", env!("CARGO_PKG_VERSION").to_owned()),
        // Without it, a collector takes replicas' counters for one.
        (true, "service.instance.id", format!("{}-{}", crate::host_name(), std::process::id())),
    ];
    let own = own.into_iter().filter(|(is_wanted, name, _)| *is_wanted && !is_given(name));
    Resource::builder()
        .with_attributes(own.map(|(_, name, value)| KeyValue::new(name, value)))
        .build()
}
