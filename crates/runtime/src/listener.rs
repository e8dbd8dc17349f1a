//! Accepts HTTP/1 and HTTP/2 connections, with or without TLS, until the process stops.

use std::net::SocketAddr;
use std::time::Duration;

use axum::Router;
use axum::http::Request;
use futures::TryFutureExt;
use gristmill_proto::{Code, Error, Result};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tower::ServiceExt;

use crate::{Settings, Stop, tls, unread_body};

/// For a TLS handshake, or a request's headers.
const OPENING_LIMIT: Duration = Duration::from_secs(30);
/// A client that has vanished is noticed within twice this.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
const MAX_STREAMS: u32 = 2048;
/// What a stream holds for a reader that is slow.
const SEND_BUFFER_BYTES: usize = 64 << 10;

pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    tls: Option<TlsAcceptor>,
    grace: Duration,
}

/// Who is on the other end. Every request carries one among its extensions.
#[derive(Debug, Clone, Copy)]
pub struct Peer {
    pub address: SocketAddr,
    pub uses_tls: bool,
}

impl Listener {
    /// `setting` is the name under which `address` was given.
    pub async fn bind(setting: &str, address: &str, settings: &Settings) -> Result<Self> {
        Self::open(
            setting,
            address,
            tls::acceptor(&settings.tls)?,
            settings.allow_plaintext,
            settings.grace,
        )
        .await
    }

    /// For what holds no token or row, and is read by programs that have no certificate.
    pub async fn bind_plain(setting: &str, address: &str) -> Result<Self> {
        Self::open(setting, address, None, true, Duration::ZERO).await
    }

    /// Fails as binding would, if the certificate or its key cannot be used.
    pub fn check_tls(settings: &Settings) -> Result<()> {
        tls::acceptor(&settings.tls).map(drop)
    }

    async fn open(
        setting: &str,
        address: &str,
        tls: Option<TlsAcceptor>,
        allow_plaintext: bool,
        grace: Duration,
    ) -> Result<Self> {
        let refuse = |error: std::io::Error| {
            let hint = format!(
                "choose another address, as in GRISTMILL_{}=127.0.0.1:8080",
                setting.to_uppercase()
            );
            Error::new(Code::CannotListen, format!("cannot listen on {address}: {error}"), hint)
        };
        let wanted: Vec<SocketAddr> =
            tokio::net::lookup_host(address).await.map_err(refuse)?.collect();
        if tls.is_none()
            && !allow_plaintext
            && wanted.iter().any(|address| !address.ip().is_loopback())
        {
            return Err(Error::new(
                Code::BadSetting,
                format!(
                    "{address} can be reached from other machines, and tokens and rows would travel unencrypted"
                ),
                "set `tls_cert` and `tls_key`; or, behind a proxy that encrypts, set GRISTMILL_ALLOW_PLAINTEXT=true",
            ));
        }
        let socket = TcpListener::bind(wanted.as_slice()).await.map_err(refuse)?;
        Ok(Self { address: socket.local_addr().map_err(refuse)?, socket, tls, grace })
    }

    pub fn url(&self) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.address)
    }

    /// The URL by which other processes reach it. `own_host` stands in for an address such as 0.0.0.0.
    pub fn advertised_url(&self, named_host: Option<&str>, own_host: &str) -> String {
        let Some(host) = named_host.or(self.address.ip().is_unspecified().then_some(own_host))
        else {
            return self.url();
        };
        let host = if host.contains(':') && !host.starts_with('[') {
            format!("[{host}]")
        } else {
            host.to_owned()
        };
        self.url().replace(&self.address.to_string(), &format!("{host}:{}", self.address.port()))
    }

    /// Once told to stop, it takes no new request, and gives the open ones the grace time to end.
    pub async fn serve(self, router: Router, stop: Stop) {
        let mut http = Builder::new(TokioExecutor::new());
        http.http1().timer(TokioTimer::new()).header_read_timeout(OPENING_LIMIT);
        http.http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE)
            .max_concurrent_streams(MAX_STREAMS)
            .max_send_buf_size(SEND_BUFFER_BYTES);
        let connections = GracefulShutdown::new();
        while let Some(accepted) = stop.unless_stopped(self.socket.accept()).await {
            let Ok((socket, address)) =
                accepted.inspect_err(|error| tracing::warn!(%error, "cannot accept a connection"))
            else {
                // Most likely there are no file descriptors left, and trying at once would spin.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let _ = socket.set_nodelay(true);
            let peer = Peer { address, uses_tls: self.tls.is_some() };
            let connection = Connection {
                http: http.clone(),
                router: router.clone(),
                peer,
                watcher: connections.watcher(),
            };
            match self.tls.as_ref() {
                None => drop(tokio::spawn(connection.serve(socket))),
                Some(tls) => {
                    let handshake = tokio::time::timeout(OPENING_LIMIT, tls.accept(socket));
                    tokio::spawn(async move {
                        if let Ok(Ok(stream)) = handshake.await {
                            connection.serve(stream).await;
                        }
                    });
                }
            }
        }
        drop(self.socket);
        let _ = tokio::time::timeout(self.grace, connections.shutdown()).await;
    }
}

struct Connection {
    http: Builder<TokioExecutor>,
    router: Router,
    peer: Peer,
    watcher: Watcher,
}

impl Connection {
    async fn serve(self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) {
        let Self { http, router, peer, watcher } = self;
        let service = hyper::service::service_fn(move |mut request: Request<Incoming>| {
            request.extensions_mut().insert(peer);
            let (request, leftover) = unread_body::watch(request);
            router.clone().oneshot(request).map_ok(|mut response| {
                leftover.into_iter().for_each(|leftover| leftover.settle(&mut response));
                response
            })
        });
        if let Err(error) =
            watcher.watch(http.serve_connection(TokioIo::new(stream), service).into_owned()).await
        {
            tracing::debug!(%error, peer = %peer.address, "a connection ended badly");
        }
    }
}

pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}
