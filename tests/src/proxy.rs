//! A TCP proxy on loopback, to take a shared database server away from some processes.

use std::io;
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;

pub struct Proxy {
    address: SocketAddr,
    url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    is_cut: bool,
    is_dropped: bool,
    streams: Vec<TcpStream>,
}

impl Proxy {
    /// Stands in front of the server of `SCHEME://LOGIN@HOST:PORT/DATABASE`.
    #[track_caller]
    pub fn to(url: &str) -> Self {
        let server = url.rsplit_once('@').and_then(|(_, rest)| rest.split('/').next());
        let server = server.expect("the URL names a server").to_owned();
        let listener = TcpListener::bind("127.0.0.1:0").expect("a port is free");
        let address = listener.local_addr().expect("a listener has an address");
        let url = url.replace(&server, &address.to_string());
        let proxy = Self { address, url, state: Arc::default() };
        let state = Arc::clone(&proxy.state);
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let mut state = locked(&state);
                if state.is_dropped {
                    return;
                }
                if !state.is_cut {
                    state.streams.extend(join(client, &server).into_iter().flatten());
                }
            }
        });
        proxy
    }

    /// The URL that leads through the proxy.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Closes every connection, and each new one until [`Self::mend`].
    pub fn cut(&self) {
        let mut state = locked(&self.state);
        state.is_cut = true;
        for stream in state.streams.drain(..) {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }

    pub fn mend(&self) {
        locked(&self.state).is_cut = false;
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.cut();
        locked(&self.state).is_dropped = true;
        // This wakes the thread that accepts.
        let _ = TcpStream::connect(self.address);
    }
}

fn locked(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().expect("no thread of the proxy panics")
}

fn join(client: TcpStream, server: &str) -> io::Result<[TcpStream; 2]> {
    let server = TcpStream::connect(server)?;
    for (from, to) in [(&client, &server), (&server, &client)] {
        to.set_nodelay(true)?;
        let (mut from, mut to) = (from.try_clone()?, to.try_clone()?);
        thread::spawn(move || {
            let _ = io::copy(&mut from, &mut to);
            let _ = to.shutdown(Shutdown::Both);
        });
    }
    Ok([client, server])
}

/// Spreads connections over some servers, as a cluster's Service does. Those that are open stay with their server.
pub struct Balancer {
    address: SocketAddr,
    /// `None` once it has been dropped.
    servers: Arc<Mutex<Option<Vec<String>>>>,
}

impl Balancer {
    #[track_caller]
    pub fn at(address: &str) -> Self {
        let listener = TcpListener::bind(address).expect("the address is free");
        let address = listener.local_addr().expect("a listener has an address");
        let balancer = Self { address, servers: Arc::new(Mutex::new(Some(Vec::new()))) };
        let servers = Arc::clone(&balancer.servers);
        thread::spawn(move || {
            for (turn, client) in listener.incoming().flatten().enumerate() {
                let Some(servers) = servers.lock().expect("no holder panics").clone() else {
                    return;
                };
                if let Some(at) = turn.checked_rem(servers.len()) {
                    let _ = join(client, &servers[at]);
                }
            }
        });
        balancer
    }

    pub fn lead_to(&self, servers: Vec<String>) {
        *self.servers.lock().expect("no holder panics") = Some(servers);
    }
}

impl Drop for Balancer {
    fn drop(&mut self) {
        self.servers.lock().expect("no holder panics").take();
        let _ = TcpStream::connect(self.address);
    }
}
