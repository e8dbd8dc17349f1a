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
use std::time::Duration;

use axum::Router;
use gristmill_access::Caller;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::Policy;
use gristmill_spec_compiler::{DataType, Model};
use gristmill_store::Database;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

/// How long open requests may go on once the server is told to stop.
const GRACE: Duration = Duration::from_secs(5);
/// Nobody can sign in yet.
const CALLER: Caller = Caller::Anonymous;

struct Gateway {
    model: Arc<Model>,
    database: Database,
    /// An export holds a connection for as long as its reader takes, so exports get only half of them.
    exports: Arc<Semaphore>,
}

/// The types that the API serves.
pub fn served_types(model: &Model) -> impl Iterator<Item = &DataType> {
    model.types.iter().filter(|data| CALLER.shows_type(data))
}

pub async fn listen(address: &str) -> Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| {
        let hint = "choose another address, as in GRISTMILL_DATA_ADDR=127.0.0.1:8080";
        Error::new(Code::CannotListen, format!("cannot listen on {address}: {error}"), hint)
    })
}

/// Serves until `stop` completes. `connections` is the size of the database's pool.
pub async fn run(
    listener: TcpListener,
    model: Arc<Model>,
    database: Database,
    connections: u32,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    let probed = database.clone();
    let health = gristmill_runtime::health_routes(move || {
        let database = probed.clone();
        async move { database.is_reachable().await }
    });
    let gateway = Gateway {
        model,
        database,
        exports: Arc::new(Semaphore::new(connections.div_ceil(2) as usize)),
    };
    let router = Router::new().fallback(route::answer).with_state(Arc::new(gateway)).merge(health);

    let (stopping, stopped) = tokio::sync::oneshot::channel::<()>();
    let listener =
        axum::serve::ListenerExt::tap_io(listener, |socket| _ = socket.set_nodelay(true));
    let server = axum::serve(listener, router).with_graceful_shutdown(async { _ = stopped.await });
    let grace = async {
        stop.await;
        drop(stopping);
        tokio::time::sleep(GRACE).await;
    };
    tokio::select! {
        served = server => served.map_err(|error| Error::io("serve the data API", &error)),
        () = grace => Ok(()),
    }
}
