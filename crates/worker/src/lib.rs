//! The worker: takes jobs from its queues and runs them. Internal: no stable Rust interface.
//!
//! **Invariants**
//! - It needs no module folder: a job names its release, which comes from storage.
//! - It runs at most `worker_concurrency` jobs at once, and keeps no other from a free worker for long.
//! - Once told to stop, it takes nothing new, and finishes or hands back all that it holds.

mod capacity;
mod service;
mod take;

use std::sync::Arc;

use gristmill_commands::{Engine, Engines};
use gristmill_proto::Result;
use gristmill_proto::cluster::worker_service_server::WorkerServiceServer;
use gristmill_queue::{Leases, Transport};
use gristmill_runtime::{Listener, Stop};
use tonic::service::Routes;

use self::capacity::Capacity;

struct Worker {
    engines: Engines,
    leases: Arc<Leases>,
    transport: Arc<Transport>,
    types: Vec<String>,
    capacity: Arc<Capacity>,
    stop: Stop,
}

/// Serves until told to stop, and then gives running jobs the grace time to end.
pub async fn run(
    listener: Listener,
    engine: Arc<Engine>,
    transport: Arc<Transport>,
    stop: Stop,
) -> Result<()> {
    let (settings, leases) = (&engine.settings().cluster, Arc::clone(engine.leases().await?));
    // Gateways go on following and cancelling until the last job has ended.
    let (drained, last) = Stop::manual();
    let service = service::Service {
        peers: Arc::clone(engine.peers().await?),
        leases: Arc::clone(&leases),
        stop: last.clone(),
    };
    let router = Routes::new(WorkerServiceServer::new(service))
        .into_axum_router()
        .merge(engine.probes().await?);
    let worker = Arc::new(Worker {
        engines: Engines::new(&engine).await?,
        leases,
        transport,
        types: settings.worker_types.clone(),
        capacity: Capacity::new(settings.worker_concurrency as usize),
        stop,
    });
    let work = async {
        // On a thread of the runtime, where being woken costs no switch of threads.
        if let Err(error) = tokio::spawn(worker.take_jobs()).await {
            tracing::error!(%error, "the worker has failed");
        }
        engine.drain().await;
        drained.send_replace(true);
    };
    tokio::join!(listener.serve(router, last), work);
    Ok(())
}
