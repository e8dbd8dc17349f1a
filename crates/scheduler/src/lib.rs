//! The scheduler: one of its processes leads, pushes jobs to workers, fires schedules and triggers, and takes
//! back the jobs of workers that have gone. Internal: no stable Rust interface.
//!
//! **Invariants**
//! - It keeps nothing that the database does not have, so any scheduler can take over at any time.
//! - Leading only spares duplicate work. Each duty is safe when a deposed leader does it too.
//! - Running jobs do not need it.

mod backlog;
mod duties;
mod election;
mod pusher;
mod traces;

use std::sync::Arc;

use gristmill_commands::Node;
use gristmill_proto::Result;
use gristmill_proto::cluster::scheduler_service_server::{
    SchedulerService, SchedulerServiceServer,
};
use gristmill_proto::cluster::{WakeRequest, WakeResponse};
use gristmill_queue::{Peers, Transport};
use gristmill_runtime::{Listener, Stop};
use gristmill_store::{Database, Events};
use tonic::service::Routes;
use tonic::{Request, Response, Status};

pub use self::backlog::watch_backlog;
use self::election::Election;

struct Scheduler {
    node: Arc<Node>,
    database: Database,
    peers: Arc<Peers>,
    transport: Arc<Transport>,
    election: Election,
}

/// Serves until told to stop, and then lets another lead at once.
pub async fn run(
    listener: Listener,
    node: Arc<Node>,
    transport: Arc<Transport>,
    stop: Stop,
) -> Result<()> {
    let (database, peers) = (node.database().await?.clone(), Arc::clone(node.peers().await?));
    let service = SchedulerServiceServer::new(Service(Arc::clone(&peers)));
    let router = Routes::new(service).into_axum_router().merge(node.probes().await?);
    let election = Election::new(database.clone(), node.name(), node.settings().cluster.lease);
    let scheduler = Arc::new(Scheduler { node, database, peers, transport, election });

    // On a thread of the runtime, where being woken costs no switch of threads.
    let mut loops = tokio::task::JoinSet::new();
    let own = Arc::clone(&scheduler);
    loops.spawn(async move {
        tokio::join!(
            own.election.contend(|| own.peers.wake_own_scheduler(Vec::new())),
            own.push(),
            own.keep_order(),
            own.keep_time(),
            own.fire_triggers(Events::OfRows),
            own.fire_triggers(Events::Others),
            own.keep_agents(),
            own.prune()
        );
    });
    let leave = async {
        stop.wait().await;
        loops.shutdown().await;
        scheduler.election.resign().await;
    };
    tokio::join!(listener.serve(router, stop.clone()), leave);
    Ok(())
}

struct Service(Arc<Peers>);

#[tonic::async_trait]
impl SchedulerService for Service {
    async fn wake(&self, request: Request<WakeRequest>) -> Result<Response<WakeResponse>, Status> {
        self.0.admit(&request)?;
        self.0.wake_own_scheduler(request.into_inner().jobs);
        Ok(Response::new(WakeResponse {}))
    }
}
