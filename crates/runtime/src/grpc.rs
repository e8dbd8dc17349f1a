//! What each gateway serves beside its own gRPC service: gRPC-Web, health checks and reflection.

use axum::Router;
use axum::extract::Request;
use axum::middleware::{Next, from_fn};
use axum::response::Response;
use gristmill_proto::{DESCRIPTORS, Error, Result};
use tonic::service::Routes;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server;
use tonic_health::server::HealthReporter;

use crate::Stop;

/// The services' routes, in gRPC and gRPC-Web, and no others.
pub fn grpc_routes(services: Routes) -> Router {
    services
        .into_axum_router()
        .layer(from_fn(name_route))
        .layer(tonic_web::GrpcWebLayer::new())
        .reset_fallback()
}

/// Among a response's extensions, what metrics and traces call its route. It holds nothing that a caller chose.
#[derive(Clone)]
pub struct Route(pub String);

async fn name_route(request: Request, next: Next) -> Response {
    let uri = request.uri().clone();
    let mut response = next.run(request).await;
    if response
        .headers()
        .get("grpc-status")
        .is_none_or(|code| tonic::Code::from_bytes(code.as_bytes()) != tonic::Code::Unimplemented)
    {
        response.extensions_mut().insert(Route(uri.path().trim_start_matches('/').to_owned()));
    }
    response
}

pub struct GrpcProbes {
    health: HealthReporter,
    service: &'static str,
}

impl GrpcProbes {
    /// The routes say the same to everyone, and need no guard: a rate limit must not fail a probe or a client's first step.
    /// The first of `services` has a health of its own.
    pub async fn new(services: &[&'static str]) -> Result<(Self, Router)> {
        let service = services.first().copied().unwrap_or_default();
        let (health, health_service) = tonic_health::server::health_reporter();
        health.set_service_status(service, ServingStatus::Serving).await;
        let reflection = || {
            let builder = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            services
                .iter()
                .chain([&health_server::SERVICE_NAME])
                .fold(builder, |builder, name| builder.with_service_name(*name))
        };
        let services = Routes::new(health_service)
            .add_service(reflection().build_v1().map_err(Error::internal)?)
            .add_service(reflection().build_v1alpha().map_err(Error::internal)?);
        Ok((Self { health, service }, grpc_routes(services)))
    }

    pub async fn fail_after(mut self, stop: &Stop) {
        stop.wait().await;
        for service in ["", self.service] {
            self.health.set_service_status(service, ServingStatus::NotServing).await;
            // This ends the calls that watch it, which would keep the server up for the grace time.
            self.health.clear_service_status(service).await;
        }
    }
}
