//! The command API: gRPC, gRPC-Web and Zimagi's HTTP protocol on one port. Internal: the
//! protocols are stable, and this Rust interface is not.
//!
//! **Invariants**
//! - It only translates. The [`Engine`] authorises, records and runs, as it does for the local command line.
//! - An open stream ends when the server stops, or its token no longer holds.

// An optimised build lays out nested futures deeper than the default limit allows.
#![recursion_limit = "256"]

mod grpc;
mod stream;
mod uploads;
mod zimagi;

use std::sync::Arc;

use axum::Router;
use gristmill_access::{Caller, Guard, MAX_REQUEST_BYTES, Visitor};
use gristmill_commands::{Engine, Origin};
use gristmill_proto::v1::command_service_server::{CommandServiceServer, SERVICE_NAME};
use gristmill_proto::{DESCRIPTORS, Error, Result};
use gristmill_runtime::{Listener, Stop};
use tokio::sync::watch;
use tonic::service::Routes;
use tonic_health::ServingStatus;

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
    let uploads = Uploads::new(node.settings());
    let gateway =
        Arc::new(Gateway { engines, guard: Arc::clone(&guard), uploads, stop: stop.clone() });

    let (mut health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<CommandServiceServer<grpc::Service>>().await;
    let reflection = || {
        let builder = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS);
        builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let commands = CommandServiceServer::new(grpc::Service(Arc::clone(&gateway)))
        .max_decoding_message_size(MAX_REQUEST_BYTES);
    // These say the same to everyone, and a rate limit must not fail a probe or a client's first step.
    let open = Routes::new(health_service)
        .add_service(reflection().build_v1().map_err(Error::internal)?)
        .add_service(reflection().build_v1alpha().map_err(Error::internal)?)
        .into_axum_router()
        .layer(tonic_web::GrpcWebLayer::new());
    let guarded = Routes::new(commands)
        .into_axum_router()
        .layer(tonic_web::GrpcWebLayer::new())
        .fallback_service(zimagi::routes(gateway));
    let router: Router = open.reset_fallback().merge(guard.protect(guarded)).merge(probes);

    let drain = async {
        stop.wait().await;
        for service in ["", SERVICE_NAME] {
            health.set_service_status(service, ServingStatus::NotServing).await;
            // This ends the calls that watch it, which would keep the server up for the grace time.
            health.clear_service_status(service).await;
        }
        node.drain().await;
    };
    tokio::join!(listener.serve(router, stop.clone()), drain);
    Ok(())
}

impl Gateway {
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
