//! `gristmill.cluster.v1.WorkerService`.

use std::sync::Arc;

use futures::stream::{BoxStream, StreamExt};
use gristmill_proto::cluster::worker_service_server::WorkerService;
use gristmill_proto::cluster::{CancelRequest, CancelResponse, FollowRequest, FollowResponse};
use gristmill_queue::{Halt, Leases, Peers};
use gristmill_runtime::Stop;
use tokio::sync::broadcast::error::RecvError;
use tonic::{Request, Response, Status};

pub(crate) struct Service {
    pub peers: Arc<Peers>,
    pub leases: Arc<Leases>,
    pub stop: Stop,
}

#[tonic::async_trait]
impl WorkerService for Service {
    type FollowStream = BoxStream<'static, Result<FollowResponse, Status>>;

    async fn follow(
        &self,
        request: Request<FollowRequest>,
    ) -> Result<Response<Self::FollowStream>, Status> {
        self.peers.admit(&request)?;
        let news = futures::stream::unfold(
            (self.leases.changes(), self.stop.clone()),
            |(mut changes, stop)| async move {
                let job_ids = match stop.unless_stopped(changes.recv()).await? {
                    Ok(jobs) => jobs.to_vec(),
                    // A follower that misses some finds them in the database.
                    Err(RecvError::Lagged(_)) => Vec::new(),
                    Err(RecvError::Closed) => return None,
                };
                Some((Ok(FollowResponse { job_ids }), (changes, stop)))
            },
        );
        Ok(Response::new(news.boxed()))
    }

    async fn cancel(
        &self,
        request: Request<CancelRequest>,
    ) -> Result<Response<CancelResponse>, Status> {
        self.peers.admit(&request)?;
        self.leases.halt(request.into_inner().job_id, Halt::Asked);
        Ok(Response::new(CancelResponse {}))
    }
}
