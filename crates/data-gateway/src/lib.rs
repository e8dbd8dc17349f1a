//! The data API over HTTP. Internal: the routes are stable, and this Rust interface is not.
//!
//! **Invariants**
//! - It only translates: a URL becomes a request in the one query language, planned under the caller's policy.
//! - A type that the caller may not see is answered as one that does not exist.
//! - No reply is cached, and none of unbounded size is held in memory.

mod export;
mod openapi;
mod parameters;
mod reply;
mod route;
mod rows;
mod shape;

use std::sync::Arc;

use axum::Router;
use gristmill_access::{Guard, View};
use gristmill_query::Policy;
use gristmill_runtime::{Listener, Stop};
use gristmill_spec_compiler::{DataType, Model};
use gristmill_store::Database;
use tokio::sync::Semaphore;

struct Gateway {
    model: Arc<Model>,
    database: Database,
    /// An export holds a connection for as long as its reader takes, so exports get only half of them.
    exports: Arc<Semaphore>,
}

/// The types that the API serves to one caller.
pub fn served_types(view: View<'_>) -> impl Iterator<Item = &DataType> {
    view.model.types.iter().filter(move |data| view.shows_type(data))
}

/// Serves until told to stop. `model` gives the one that is installed, and `connections` is the size of the database's pool.
pub async fn run(
    listener: Listener,
    model: impl Fn() -> Arc<Model> + Clone + Send + Sync + 'static,
    database: Database,
    connections: u32,
    guard: &Arc<Guard>,
    stop: Stop,
) {
    let probed = database.clone();
    let health = gristmill_runtime::health_routes(move || {
        let database = probed.clone();
        async move { database.is_reachable().await }
    });
    let exports = Arc::new(Semaphore::new(connections.div_ceil(2) as usize));
    let routes = Router::new().fallback(move |request| {
        let gateway =
            Gateway { model: model(), database: database.clone(), exports: Arc::clone(&exports) };
        route::answer(gateway, request)
    });
    listener.serve(health.merge(guard.protect(routes)), stop).await;
}
