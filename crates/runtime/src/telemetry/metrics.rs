//! Every metric. The values of labels come from the code or the specs.

use std::sync::OnceLock;
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{Counter, Gauge, Histogram, Meter};

const REQUEST_SECONDS: [f64; 12] =
    [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 30.0];
const JOB_SECONDS: [f64; 11] =
    [0.01, 0.1, 1.0, 5.0, 15.0, 60.0, 300.0, 900.0, 3600.0, 14_400.0, 86_400.0];

static METRICS: OnceLock<Metrics> = OnceLock::new();

/// `None` if nothing reads them.
pub fn get() -> Option<&'static Metrics> {
    METRICS.get()
}

/// A rate needs a count from before the first event, so callers add zero to a counter when they start.
pub struct Metrics {
    meter: Meter,
    request_duration: Histogram<f64>,
    job_duration: Histogram<f64>,
    jobs: Counter<u64>,
    retries: Counter<u64>,
    expired_leases: Counter<u64>,
    import_rows: Counter<u64>,
    leader: Gauge<u64>,
    schedule_lag: Gauge<f64>,
    queue_jobs: Gauge<u64>,
    queue_wait: Gauge<f64>,
    queue_workers: Gauge<u64>,
}

pub(super) fn start(meter: Meter, roles: &str) {
    let histogram = |name: &'static str, help: &'static str, bounds: &[f64]| {
        meter
            .f64_histogram(name)
            .with_description(help)
            .with_unit("s")
            .with_boundaries(bounds.to_vec())
            .build()
    };
    let counter = |name: &'static str, help: &'static str| {
        meter.u64_counter(name).with_description(help).build()
    };
    let gauge = |name: &'static str, help: &'static str| {
        meter.u64_gauge(name).with_description(help).build()
    };
    let seconds = |name: &'static str, help: &'static str| {
        meter.f64_gauge(name).with_description(help).with_unit("s").build()
    };
    gauge("gristmill.build.info", "1 for each process")
        .record(1, &[label("version", env!("CARGO_PKG_VERSION")), label("roles", roles)]);
    METRICS.get_or_init(|| Metrics {
        request_duration: histogram(
            "gristmill.request.duration",
            "The time until a reply begins",
            &REQUEST_SECONDS,
        ),
        job_duration: histogram(
            "gristmill.job.duration",
            "The time that an attempt at a queued job ran",
            &JOB_SECONDS,
        ),
        jobs: counter("gristmill.jobs", "Jobs that workers have ended"),
        retries: counter(
            "gristmill.job.retries",
            "Attempts after which a job went back to its queue",
        ),
        expired_leases: counter(
            "gristmill.leases.expired",
            "Jobs that were taken back from a silent process",
        ),
        import_rows: counter("gristmill.import.rows", "Rows of imports that committed"),
        leader: gauge("gristmill.leader", "1 if this scheduler leads"),
        schedule_lag: seconds(
            "gristmill.schedule.lag",
            "How far the latest schedule is past its time",
        ),
        queue_jobs: gauge("gristmill.queue.jobs", "Unfinished jobs"),
        queue_wait: seconds(
            "gristmill.queue.oldest_wait",
            "How long the first queued job has waited",
        ),
        queue_workers: gauge("gristmill.queue.workers", "Processes that take from a queue"),
        meter: meter.clone(),
    });
}

fn label(name: &'static str, value: &str) -> KeyValue {
    KeyValue::new(name, value.to_owned())
}

impl Metrics {
    pub fn request(&self, api: &'static str, route: String, status: u16, took: Duration) {
        let labels = [
            KeyValue::new("api", api),
            KeyValue::new("route", route),
            KeyValue::new("status", i64::from(status)),
        ];
        self.request_duration.record(took.as_secs_f64(), &labels);
    }

    pub fn attempt(&self, queue: &str, took: Duration) {
        self.job_duration.record(took.as_secs_f64(), &[label("queue", queue)]);
    }

    pub fn jobs(&self, queue: &str, outcome: &'static str, count: u64) {
        self.jobs.add(count, &[KeyValue::new("outcome", outcome), label("queue", queue)]);
    }

    pub fn retries(&self, queue: &str, reason: &'static str, count: u64) {
        self.retries.add(count, &[label("queue", queue), KeyValue::new("reason", reason)]);
    }

    pub fn expired_leases(&self, count: u64) {
        self.expired_leases.add(count, &[]);
    }

    pub fn import_rows(&self, import: &str, outcome: &'static str, count: u64) {
        self.import_rows.add(count, &[label("import", import), KeyValue::new("outcome", outcome)]);
    }

    pub fn leadership(&self, leads: bool) {
        self.leader.record(leads.into(), &[]);
    }

    pub fn schedule_lag(&self, lag: Duration) {
        self.schedule_lag.record(lag.as_secs_f64(), &[]);
    }

    pub fn queue(
        &self,
        queue: &str,
        jobs: &[(&'static str, u64)],
        oldest_wait: Duration,
        workers: u64,
    ) {
        for &(state, count) in jobs {
            self.queue_jobs.record(count, &[label("queue", queue), KeyValue::new("state", state)]);
        }
        self.queue_wait.record(oldest_wait.as_secs_f64(), &[label("queue", queue)]);
        self.queue_workers.record(workers, &[label("queue", queue)]);
    }

    /// `read` gives each pool's name, its connections in use, and its limit.
    pub fn watch_pools(
        &self,
        read: impl Fn() -> Vec<(&'static str, [u64; 2])> + Clone + Send + Sync + 'static,
    ) {
        let gauges = [
            ("gristmill.pool.connections.used", "Database connections in use"),
            ("gristmill.pool.connections.limit", "The most that may be in use"),
        ];
        for (at, (name, help)) in gauges.into_iter().enumerate() {
            let read = read.clone();
            let gauge = self.meter.u64_observable_gauge(name).with_description(help);
            gauge
                .with_callback(move |gauge| {
                    read().into_iter().for_each(|(pool, counts)| {
                        gauge.observe(counts[at], &[KeyValue::new("pool", pool)])
                    })
                })
                .build();
        }
    }
}
