//! Whether and how a signal goes to a collector. The exporters read the other `OTEL_*` variables themselves.

use gristmill_proto::{Code, Error, Result};
use opentelemetry_otlp::{
    MetricExporter, Protocol, SpanExporter, WithExportConfig, WithTonicConfig,
};
use tonic::transport::{Certificate, ClientTlsConfig};

use crate::Settings;

/// An empty one counts as unset.
pub(super) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.trim().is_empty())
}

#[derive(Clone, Copy)]
pub(super) struct Signal(&'static str);

impl Signal {
    pub const TRACES: Self = Self("TRACES");
    pub const METRICS: Self = Self("METRICS");

    fn option(self, name: &str) -> Option<String> {
        variable(&format!("OTEL_EXPORTER_OTLP_{}_{name}", self.0))
            .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
    }

    /// `None` unless an endpoint or the exporter is named.
    pub fn protocol(self) -> Result<Option<Protocol>> {
        let name = format!("OTEL_{}_EXPORTER", self.0);
        let is_wanted = match variable(&name).map(|exporter| exporter.to_lowercase()).as_deref() {
            _ if variable("OTEL_SDK_DISABLED")
                .is_some_and(|value| value.eq_ignore_ascii_case("true")) =>
            {
                false
            }
            None => self.option("ENDPOINT").is_some(),
            Some("otlp") => true,
            Some("none" | "prometheus") => false,
            Some(other) => {
                return Err(unusable(format!("{name} is `{other}`"), "write `otlp` or `none`"));
            }
        };
        match self.option("PROTOCOL").as_deref() {
            _ if !is_wanted => Ok(None),
            None | Some("http/protobuf") => Ok(Some(Protocol::HttpBinary)),
            Some("grpc") => Ok(Some(Protocol::Grpc)),
            Some(other) => Err(unusable(
                format!("the OTLP protocol is `{other}`"),
                "write `grpc` or `http/protobuf`",
            )),
        }
    }

    /// Left to itself, the gRPC exporter trusts no authority.
    fn secured<B: WithTonicConfig>(self, builder: B, settings: &Settings) -> Result<B> {
        if !self.option("ENDPOINT").is_some_and(|url| url.starts_with("https:")) {
            return Ok(builder);
        }
        let own = settings.tls.read_authority()?.map(Certificate::from_pem);
        Ok(builder.with_tls_config(ClientTlsConfig::new().with_native_roots().ca_certificates(own)))
    }
}

pub(super) fn span_exporter(protocol: Protocol, settings: &Settings) -> Result<SpanExporter> {
    match protocol {
        Protocol::Grpc => {
            Signal::TRACES.secured(SpanExporter::builder().with_tonic(), settings)?.build()
        }
        _ => SpanExporter::builder().with_http().with_protocol(protocol).build(),
    }
    .map_err(unbuilt)
}

pub(super) fn metric_exporter(protocol: Protocol, settings: &Settings) -> Result<MetricExporter> {
    match protocol {
        Protocol::Grpc => {
            Signal::METRICS.secured(MetricExporter::builder().with_tonic(), settings)?.build()
        }
        _ => MetricExporter::builder().with_http().with_protocol(protocol).build(),
    }
    .map_err(unbuilt)
}

fn unbuilt(why: impl std::fmt::Display) -> Error {
    unusable(why.to_string(), "check the OTEL_EXPORTER_OTLP_* variables")
}

fn unusable(why: String, hint: &str) -> Error {
    Error::new(Code::BadSetting, format!("cannot send telemetry: {why}"), hint)
}
