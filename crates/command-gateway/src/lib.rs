//! The command API: gRPC, gRPC-Web and Zimagi's HTTP protocol on one port. Internal: the
//! protocols are stable, and this Rust interface is not.
//!
//! **Invariants**
//! - It only translates. The [`Engine`] authorises, records and runs, as it does for the local command line.
//! - An open stream ends when the server stops, or its token no longer holds.

// An optimised build lays out nested futures deeper than the default limit allows.
#![recursion_limit = "256"]

mod files;
mod grpc;
mod stream;
mod uploads;
mod zimagi;

use std::sync::Arc;

use axum::middleware::map_response;
use axum::response::Response;
use axum::{Extension, Router};
use gristmill_access::{Caller, Guard, Visitor};
use gristmill_commands::{Engine, Origin};
use gristmill_proto::Result;
use gristmill_proto::v1::command_service_server::{CommandServiceServer, SERVICE_NAME};
use gristmill_proto::v1::file_service_server::{self, FileServiceServer};
use gristmill_runtime::{GrpcProbes, Listener, Route, Stop, grpc_routes};
use tokio::sync::watch;
use tonic::service::Routes;

use self::uploads::Uploads;

struct Gateway {
    engines: watch::Receiver<Arc<Engine>>,
    guard: Arc<Guard>,
    uploads: Uploads,
    stop: Stop,
}

/// Serves until told to stop, and then gives running jobs the grace time to end.
pub async fn run(
    listener: Listener,
    engines: watch::Receiver<Arc<Engine>>,
    guard: Arc<Guard>,
    stop: Stop,
) -> Result<()> {
    let node = Arc::clone(engines.borrow().node());
    let probes = node.probes().await?;
    let mut prompter = tokio::task::JoinSet::new();
    prompter.spawn(Arc::clone(&node).keep_followers_prompt());
    let gateway = Gateway::new(engines, Arc::clone(&guard), stop.clone());
    let (grpc_probes, open) =
        GrpcProbes::new(&[SERVICE_NAME, file_service_server::SERVICE_NAME]).await?;
    let named =
        map_response(async |response: Response| (Extension(Route("zimagi".to_owned())), response));
    let guarded = gateway.grpc_routes().fallback_service(zimagi::routes(gateway).layer(named));
    let router: Router = open.merge(guard.protect("command", guarded)).merge(probes);
    let drain = async {
        grpc_probes.fail_after(&stop).await;
        node.drain().await;
    };
    tokio::join!(listener.serve(router, stop.clone()), drain);
    Ok(())
}

/// The gRPC service with no socket before it, for a data gateway in the same process.
pub fn own_routes(engines: watch::Receiver<Arc<Engine>>, guard: &Arc<Guard>, stop: Stop) -> Router {
    guard.protect("command", Gateway::new(engines, Arc::clone(guard), stop).grpc_routes())
}

impl Gateway {
    fn new(engines: watch::Receiver<Arc<Engine>>, guard: Arc<Guard>, stop: Stop) -> Arc<Self> {
        let uploads = Uploads::new(engines.borrow().node().settings());
        Arc::new(Self { engines, guard, uploads, stop })
    }

    fn grpc_routes(self: &Arc<Self>) -> Router {
        let service = CommandServiceServer::new(grpc::Service(Arc::clone(self)));
        let limit = self.engine().settings().api.max_command_bytes();
        let files = FileServiceServer::new(files::Service(Arc::clone(self)));
        grpc_routes(Routes::new(service.max_decoding_message_size(limit)).add_service(files))
    }

    /// That of the modules that are installed now.
    fn engine(&self) -> Arc<Engine> {
        Arc::clone(&self.engines.borrow())
    }

    /// The signed-in caller. An attempt without a valid token is put on record.
    async fn admit(
        &self,
        visitor: &Visitor,
        attempted: &[String],
    ) -> Result<(Arc<Caller>, Origin)> {
        let origin =
            Origin::Remote { address: visitor.address(), request_id: visitor.request_id.clone() };
        match visitor.signed_in() {
            Ok(caller) => Ok((caller, origin)),
            Err(error) => {
                Err(self.engine().refuse(&Caller::anonymous(), &origin, attempted, error).await)
            }
        }
    }
}
