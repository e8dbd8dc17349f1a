//! The data API, in REST and gRPC. Internal: the routes and messages are stable, and this Rust interface is not.
//!
//! **Invariants**
//! - It only translates: a read becomes a request in the one query language, planned under the
//!   caller's policy, and a write becomes a command, which a command gateway checks and runs.
//! - A type that the caller may not see is answered as one that does not exist.
//! - No row is cached, and no reply of unbounded size is held in memory.
//! - Nothing reaches the database without a turn in a [`Lane`](lanes::Lane) and a time limit.

// An optimised build lays out nested futures deeper than the default limit allows.
#![recursion_limit = "256"]

mod address;
mod compression;
mod cors;
mod export;
mod forward;
mod grpc;
mod lanes;
mod openapi;
mod parameters;
mod pump;
mod reply;
mod route;
mod rows;
mod scope;
mod shape;
mod write;

use std::path::PathBuf;
use std::sync::Arc;

use axum::Router;
use gristmill_access::{Guard, View};
use gristmill_blobs::Blobs;
use gristmill_proto::Result;
use gristmill_proto::v1::data_service_server::{DataServiceServer, SERVICE_NAME};
use gristmill_query::Policy;
use gristmill_runtime::{ApiSettings, GrpcProbes, Listener, Settings, Stop, grpc_routes};
use gristmill_spec_compiler::{DataType, Model};
use gristmill_store::Database;

pub use self::forward::CommandGateways;
use self::lanes::Lanes;
use self::shape::Selections;

pub struct Gateway {
    /// Gives the one that is installed.
    model: Box<dyn Fn() -> Arc<Model> + Send + Sync>,
    database: Database,
    blobs: Blobs,
    home: PathBuf,
    commands: CommandGateways,
    guard: Arc<Guard>,
    settings: ApiSettings,
    lanes: Lanes,
    selections: Selections,
}

/// The types that the API serves to one caller.
pub fn served_types(view: View<'_>) -> impl Iterator<Item = &DataType> {
    view.model.types.iter().filter(move |data| view.shows_type(data))
}

impl Gateway {
    pub fn new(
        model: impl Fn() -> Arc<Model> + Send + Sync + 'static,
        database: Database,
        blobs: Blobs,
        commands: CommandGateways,
        guard: Arc<Guard>,
        settings: &Settings,
    ) -> Self {
        Self {
            model: Box::new(model),
            database,
            blobs,
            home: settings.home.clone(),
            commands,
            guard,
            settings: settings.api.clone(),
            lanes: Lanes::new(settings),
            selections: Selections::default(),
        }
    }

    /// Serves until told to stop.
    pub async fn run(self, listener: Listener, stop: Stop) -> Result<()> {
        let gateway = Arc::new(self);
        let (guard, settings) = (&gateway.guard, &gateway.settings);
        let database = gateway.database.clone();
        let health = gristmill_runtime::health_routes(move || {
            let database = database.clone();
            async move { database.is_reachable().await }
        });
        let (probes, open) = GrpcProbes::new(&[SERVICE_NAME]).await?;
        let service = DataServiceServer::new(grpc::Service(Arc::clone(&gateway)))
            .max_decoding_message_size(settings.max_body_bytes);
        let answering = Arc::clone(&gateway);
        let guarded = grpc_routes(tonic::service::Routes::new(service))
            .fallback(move |request| route::answer(answering, request));
        let routes: Router = open.merge(health).merge(guard.protect("data", guarded));
        let routes = cors::allow(routes, settings);
        tokio::join!(listener.serve(routes, stop.clone()), probes.fail_after(&stop));
        Ok(())
    }
}
