//! As much HTTP/2 (RFC 9113) as it takes to make one small gRPC call after another.
//!
//! A reply's headers are never decoded, since a command's last message says how it ended.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::protobuf::varint;

pub(super) const REPLY_LIMIT: Duration = Duration::from_secs(30);

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const FRAME_HEAD_BYTES: usize = 9;
/// Granted once, and more than a run can use, so there is no window to keep track of.
const WINDOW_BYTES: u32 = 2_000_000_000;

// Kinds of frame.
const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const PING: u8 = 6;
const GOAWAY: u8 = 7;
const WINDOW_UPDATE: u8 = 8;
const INITIAL_WINDOW_SIZE: [u8; 2] = [0, 4];

// Their flags.
const END_STREAM: u8 = 1;
const ACK: u8 = 1;
const END_HEADERS: u8 = 4;

pub struct Connection {
    socket: TcpStream,
    headers: Vec<u8>,
    next_stream: u32,
    /// Bytes that are not yet a whole frame.
    unread: Vec<u8>,
    reply: Vec<u8>,
    has_ended: bool,
}

impl Connection {
    pub fn open(address: &str, path: &str, token: &str) -> Result<Self> {
        let mut socket = TcpStream::connect(address).context("cannot reach the gateway")?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(REPLY_LIMIT))?;
        let window = frame(WINDOW_UPDATE, 0, 0, &WINDOW_BYTES.to_be_bytes());
        let each_stream = [&INITIAL_WINDOW_SIZE[..], &WINDOW_BYTES.to_be_bytes()].concat();
        socket.write_all(&[PREFACE, &frame(SETTINGS, 0, 0, &each_stream), &window].concat())?;
        let headers = [
            header(":method", "POST"),
            header(":scheme", "http"),
            header(":authority", address),
            header(":path", path),
            header("content-type", "application/grpc"),
            header("te", "trailers"),
            header("authorization", &format!("Bearer {token}")),
        ]
        .concat();
        let (unread, reply) = Default::default();
        Ok(Self { socket, headers, next_stream: 1, unread, reply, has_ended: false })
    }

    /// Starts a call, and forgets the last one's reply.
    pub fn call(&mut self, body: &[u8]) -> Result<()> {
        let mut frames = frame(HEADERS, END_HEADERS, self.next_stream, &self.headers);
        frames.extend(frame(DATA, END_STREAM, self.next_stream, body));
        self.next_stream += 2;
        self.reply.clear();
        self.has_ended = false;
        Ok(self.socket.write_all(&frames)?)
    }

    /// Waits for bytes from the server, and takes in the frames that they complete.
    pub fn receive(&mut self) -> Result<()> {
        let mut buffer = [0; 4096];
        let count = self.socket.read(&mut buffer).context("no reply from the gateway")?;
        ensure!(count > 0, "the gateway closed a connection");
        self.unread.extend(&buffer[..count]);
        while let Some(&[high, middle, low, kind, flags, ..]) =
            self.unread.first_chunk::<FRAME_HEAD_BYTES>()
        {
            let end = FRAME_HEAD_BYTES + u32::from_be_bytes([0, high, middle, low]) as usize;
            let Some(payload) = self.unread.get(FRAME_HEAD_BYTES..end) else { break };
            match kind {
                DATA => self.reply.extend(payload),
                SETTINGS if flags & ACK == 0 => self.socket.write_all(&frame(kind, ACK, 0, &[]))?,
                PING => self.socket.write_all(&frame(kind, ACK, 0, payload))?,
                RST_STREAM | GOAWAY => bail!("the gateway broke off a call: {payload:?}"),
                _ => {}
            }
            self.has_ended |= matches!(kind, DATA | HEADERS) && flags & END_STREAM != 0;
            self.unread.drain(..end);
        }
        Ok(())
    }

    /// Makes a call, and returns the body of its whole reply.
    pub fn ask(&mut self, body: &[u8]) -> Result<&[u8]> {
        self.call(body)?;
        while !self.has_ended {
            self.receive()?;
        }
        Ok(&self.reply)
    }

    /// The body of the reply so far.
    pub fn reply(&self) -> &[u8] {
        &self.reply
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    pub fn socket(&self) -> &TcpStream {
        &self.socket
    }
}

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u32).to_be_bytes();
    [&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

/// An HPACK literal that is neither indexed nor compressed, so each call carries its whole token.
fn header(name: &str, value: &str) -> Vec<u8> {
    const LONG: usize = 127;
    let mut bytes = vec![0];
    for text in [name, value] {
        bytes.push(text.len().min(LONG) as u8);
        if let Some(rest) = text.len().checked_sub(LONG) {
            bytes.extend(varint(rest as u64));
        }
        bytes.extend(text.as_bytes());
    }
    bytes
}
