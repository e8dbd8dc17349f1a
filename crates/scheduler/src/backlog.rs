//! Measures the queues and the schedules, for metrics and for whatever scales the workers.
//!
//! Every scheduler does, since the figures matter most when none leads.

use std::collections::BTreeMap;
use std::time::Duration;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use gristmill_proto::Result;
use gristmill_queue::{Trouble, within_limit};
use gristmill_runtime::metrics::Metrics;
use gristmill_store::Database;
use tokio::sync::watch;
use tokio::time::Instant;

const LEAST_GAP: Duration = Duration::from_secs(2);
const LONGEST_GAP: Duration = Duration::from_secs(30);
/// Counting a long backlog may take a twentieth of a connection's time.
const GAP_PER_COST: u32 = 20;

/// For each queue, its queued and running jobs. `None` while they are not known.
type Demand = Option<BTreeMap<String, u64>>;

/// The route `/-/backlog/QUEUE`, and the work that keeps it and the metrics current, for ever.
pub fn watch_backlog(
    database: Database,
    metrics: &'static Metrics,
) -> (Router, impl Future<Output = ()>) {
    let (latest, demand) = watch::channel(None);
    let measuring = async move {
        // A queue stays listed, so that its gauges fall to zero.
        let (mut queues, mut trouble) =
            (BTreeMap::from([("default".to_owned(), 0)]), Trouble::with("measure the queues"));
        loop {
            let began = Instant::now();
            let measured =
                trouble.note(within_limit(measure(&database, metrics, &mut queues)).await);
            latest.send_replace(measured.map(|()| queues.clone()));
            tokio::time::sleep((began.elapsed() * GAP_PER_COST).clamp(LEAST_GAP, LONGEST_GAP))
                .await;
        }
    };
    (Router::new().route("/-/backlog/{queue}", get(answer)).with_state(demand), measuring)
}

async fn measure(
    database: &Database,
    metrics: &Metrics,
    queues: &mut BTreeMap<String, u64>,
) -> Result<()> {
    let (backlog, processes) = (database.backlog().await?, database.processes().await?);
    let served = || processes.iter().flat_map(|process| &process.worker_types);
    queues.extend(
        served().chain(backlog.iter().map(|each| &each.worker_type)).map(|name| (name.clone(), 0)),
    );
    for (name, demand) in queues {
        let of = |state: &str| {
            backlog.iter().find(|each| each.worker_type == *name && each.state == state)
        };
        let jobs @ [_, (_, queued), (_, running)] = ["waiting", "queued", "running"]
            .map(|state| (state, of(state).map_or(0, |each| each.count as u64)));
        let workers = served().filter(|own| *own == name).count() as u64;
        metrics.queue(
            name,
            &jobs,
            of("queued").map(|each| each.oldest).unwrap_or_default(),
            workers,
        );
        *demand = queued + running;
    }
    let (due, now) = (database.due_schedules().await?, database.now().await?);
    let lags = due.iter().filter_map(|schedule| (now - schedule.next_due?).to_std().ok());
    metrics.schedule_lag(lags.max().unwrap_or_default());
    Ok(())
}

/// Not zero when it is unknown, which would have busy workers scaled away.
async fn answer(
    State(demand): State<watch::Receiver<Demand>>,
    Path(queue): Path<String>,
) -> Response {
    match demand.borrow().as_ref().map(|queues| queues.get(&queue).copied().unwrap_or(0)) {
        Some(jobs) => {
            ([(header::CONTENT_TYPE, "application/json")], format!("{{\"jobs\":{jobs}}}\n"))
                .into_response()
        }
        None => (StatusCode::SERVICE_UNAVAILABLE, "the database does not answer\n").into_response(),
    }
}
