//! Spans. Between processes, a span is named by the text of a W3C `traceparent`.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::OnceLock;

use opentelemetry::context::{FutureExt, WithContext};
use opentelemetry::propagation::TextMapPropagator;
pub use opentelemetry::trace::SpanKind;
use opentelemetry::trace::{Status, TraceContextExt, Tracer};
use opentelemetry::{Context, KeyValue, Value};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracer;
use serde_json::Value as Json;

pub const PARENT_HEADER: &str = "traceparent";

static TRACER: OnceLock<SdkTracer> = OnceLock::new();

pub(super) fn start(tracer: SdkTracer) {
    TRACER.get_or_init(|| tracer);
}

/// Whether this process sends spans anywhere.
pub fn is_on() -> bool {
    TRACER.get().is_some()
}

struct JobId(i64);

/// It ends when it has been dropped, as has all the work that was put [within](Self::within) it.
#[derive(Clone, Default)]
pub struct Span(Context);

impl Span {
    /// The first in this process. With no `parent`, or a malformed one, it begins a trace.
    pub fn entry(name: &'static str, kind: SpanKind, parent: Option<&str>) -> Self {
        let carrier = |parent: &str| HashMap::from([(PARENT_HEADER.to_owned(), parent.to_owned())]);
        let parent = parent.map_or_else(Context::new, |parent| {
            TraceContextPropagator::new().extract_with_context(&Context::new(), &carrier(parent))
        });
        Self::under(name, kind, parent)
    }

    /// One within the current span, if that is being recorded.
    pub fn child(name: &'static str, kind: SpanKind) -> Option<Self> {
        let is_recorded = is_on() && Context::map_current(|context| context.span().is_recording());
        is_recorded.then(|| Self::under(name, kind, Context::current()))
    }

    fn under(name: &'static str, kind: SpanKind, parent: Context) -> Self {
        let Some(tracer) = TRACER.get() else { return Self(parent) };
        Self(parent.with_span(
            tracer.span_builder(name).with_kind(kind).start_with_context(tracer, &parent),
        ))
    }

    pub fn current() -> Self {
        Self(Context::current())
    }

    /// So that what is logged within it names the job.
    pub fn of_job(self, id: i64) -> Self {
        self.set("gristmill.job", id);
        Self(self.0.with_value(JobId(id)))
    }

    /// If not, naming and describing it is wasted.
    pub fn is_recorded(&self) -> bool {
        self.0.span().is_recording()
    }

    pub fn rename(&self, name: impl Into<Cow<'static, str>>) {
        self.0.span().update_name(name);
    }

    pub fn set(&self, key: &'static str, value: impl Into<Value>) {
        self.0.span().set_attribute(KeyValue::new(key, value));
    }

    /// It takes a code and no cause, since a cause may quote rows.
    pub fn fail(&self, code: impl Into<Cow<'static, str>>) {
        self.0.span().set_status(Status::error(code));
    }

    pub fn within<F: Future>(&self, work: F) -> WithContext<F> {
        work.with_context(self.0.clone())
    }

    /// What another process takes as its `parent`.
    pub fn traceparent(&self) -> Option<String> {
        let span = self.0.span();
        let ids = Some(span.span_context()).filter(|ids| ids.is_valid())?;
        Some(format!("00-{}-{}-{:02x}", ids.trace_id(), ids.span_id(), ids.trace_flags()))
    }
}

/// Whether the span that a `traceparent` names is being recorded.
pub fn is_sampled(parent: &str) -> bool {
    parent
        .rsplit('-')
        .next()
        .and_then(|flags| u8::from_str_radix(flags, 16).ok())
        .is_some_and(|flags| flags & 1 == 1)
}

/// What a log line says of the work that it comes from.
pub(super) fn ids() -> Vec<(&'static str, Json)> {
    Context::map_current(|context| {
        let (span, mut ids) = (context.span(), Vec::new());
        if let Some(own) = Some(span.span_context()).filter(|own| own.is_valid()) {
            ids.extend([
                ("trace_id", own.trace_id().to_string().into()),
                ("span_id", own.span_id().to_string().into()),
            ]);
        }
        ids.extend(context.get().map(|JobId(id)| ("job", (*id).into())));
        ids
    })
}
