//! A web server on loopback whose answers a test writes.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

#[derive(Debug, Clone)]
pub struct WebRequest {
    pub method: String,
    /// The path, with its query.
    pub target: String,
    /// By their names in lower case.
    pub headers: HashMap<String, String>,
    pub body: String,
    pub arrived: Instant,
}

pub struct WebReply {
    status: u16,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

/// It stops on drop.
pub struct WebServer {
    address: String,
    requests: Arc<Mutex<Vec<WebRequest>>>,
    is_stopped: Arc<AtomicBool>,
}

impl WebRequest {
    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap_or_default()
    }

    pub fn param(&self, name: &str) -> Option<String> {
        let pairs =
            self.target.split_once('?')?.1.split('&').filter_map(|pair| pair.split_once('='));
        let value = pairs.into_iter().find(|(key, _)| *key == name)?.1;
        Some(percent_encoding::percent_decode_str(value).decode_utf8_lossy().into_owned())
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }
}

impl WebReply {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, headers: Vec::new(), body: body.into() }
    }

    pub fn json(body: &serde_json::Value) -> Self {
        Self::new(200, body.to_string())
    }

    /// A `Content-Length` given here goes in place of the true one.
    #[must_use]
    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }
}

impl WebServer {
    /// `answer` also gets the number of requests before this one.
    pub fn start(answer: impl Fn(&WebRequest, usize) -> WebReply + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
        let address = listener.local_addr().expect("a bound socket has an address").to_string();
        let server = Self { address, requests: Arc::default(), is_stopped: Arc::default() };
        let (requests, is_stopped) = (Arc::clone(&server.requests), Arc::clone(&server.is_stopped));
        std::thread::spawn(move || {
            for mut stream in
                listener.incoming().flatten().take_while(|_| !is_stopped.load(Ordering::Relaxed))
            {
                let Some(request) = read_request(&stream) else { continue };
                let mut requests = requests.lock().expect("no answer has panicked");
                let WebReply { status, mut headers, body } = answer(&request, requests.len());
                requests.push(request);
                if headers.iter().all(|(name, _)| name != "Content-Length") {
                    headers.push(("Content-Length".to_owned(), body.len().to_string()));
                }
                let headers: String =
                    headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
                let head =
                    format!("HTTP/1.1 {status} Answer\r\nConnection: close\r\n{headers}\r\n");
                let _ = stream.write_all(&[head.as_bytes(), &body].concat());
            }
        });
        server
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// Those since the last call.
    pub fn take_requests(&self) -> Vec<WebRequest> {
        std::mem::take(&mut self.requests.lock().expect("no answer has panicked"))
    }
}

impl Drop for WebServer {
    fn drop(&mut self) {
        self.is_stopped.store(true, Ordering::Relaxed);
        let _ = TcpStream::connect(&self.address);
    }
}

fn read_request(stream: &TcpStream) -> Option<WebRequest> {
    let (mut reader, arrived) = (BufReader::new(stream), Instant::now());
    let mut lines =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let first = lines.next()?;
    let header = |line: String| {
        line.split_once(':').map(|(name, value)| (name.to_lowercase(), value.trim().to_owned()))
    };
    let headers: HashMap<String, String> = lines.filter_map(header).collect();
    let (mut words, mut body) = (first.split(' ').map(str::to_owned), String::new());
    reader
        .take(headers.get("content-length").map_or(Some(0), |length| length.parse().ok())?)
        .read_to_string(&mut body)
        .ok()?;
    Some(WebRequest { method: words.next()?, target: words.next()?, headers, body, arrived })
}
