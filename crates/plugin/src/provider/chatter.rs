//! All that a provider writes beside rows and results: some is shown, and too much is a flood.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use tokio::io::AsyncReadExt;
use tokio::process::ChildStderr;
use tokio::sync::Notify;

use super::Host;
use crate::output::{Masker, Secrets, Splitter};

const MAX_SHOWN_BYTES: usize = 4 << 20;
pub(super) const MAX_BYTES: usize = 256 << 20;
/// What each message counts for beside its text, since each is stored.
const MESSAGE_BYTES: usize = 200;
const TAIL_BYTES: usize = 4096;
const TAIL_LINES: usize = 5;

pub(super) struct Chatter {
    pub host: Host,
    bytes: AtomicUsize,
    pub flooded: Notify,
    /// The end of its stderr.
    tail: Mutex<Vec<u8>>,
}

impl Chatter {
    pub fn new(host: Host) -> Arc<Self> {
        Arc::new(Self {
            host,
            bytes: AtomicUsize::new(0),
            flooded: Notify::new(),
            tail: Mutex::default(),
        })
    }

    pub fn secrets(&self) -> Secrets<'_> {
        Secrets::new(self.host.secrets.iter().map(String::as_str))
    }

    /// Returns whether a message of this size is still shown.
    pub async fn count(&self, bytes: usize) -> bool {
        let before = self.bytes.fetch_add(bytes + MESSAGE_BYTES, Ordering::Relaxed);
        let after = before + bytes + MESSAGE_BYTES;
        if after > MAX_BYTES {
            self.flooded.notify_one();
        }
        if before <= MAX_SHOWN_BYTES && after > MAX_SHOWN_BYTES {
            let text = format!(
                "a provider has written {} MiB of messages, and the rest are not kept",
                MAX_SHOWN_BYTES >> 20
            );
            self.host.tell(text, true).await;
        }
        after <= MAX_SHOWN_BYTES
    }

    pub async fn listen(self: Arc<Self>, mut stderr: ChildStderr) {
        let secrets = self.secrets();
        let (mut masker, mut splitter, mut buffer) =
            (Masker::new(&secrets), Splitter::default(), vec![0; 64 << 10]);
        loop {
            let length = stderr.read(&mut buffer).await.unwrap_or(0);
            self.remember(&buffer[..length]);
            if self.count(length).await {
                let mut lines = splitter.push(&masker.push(&buffer[..length], length == 0));
                lines.extend(if length == 0 { splitter.finish() } else { Vec::new() });
                if !lines.is_empty() {
                    self.host.tell(lines.join("\n"), false).await;
                }
            }
            if length == 0 {
                return;
            }
        }
    }

    fn remember(&self, bytes: &[u8]) {
        let mut tail = self.tail.lock().unwrap_or_else(PoisonError::into_inner);
        tail.extend_from_slice(bytes);
        // Whole lines go, so that no secret loses its start and escapes the mask.
        if let Some(excess) = tail.len().checked_sub(TAIL_BYTES) {
            let end = tail[excess..]
                .iter()
                .position(|&byte| byte == b'\n')
                .map_or(tail.len(), |at| excess + at);
            tail.drain(..end);
        }
    }

    /// The last lines of its stderr, to end an error's cause. They are not masked yet.
    pub fn last_words(&self) -> String {
        let tail = self.tail.lock().unwrap_or_else(PoisonError::into_inner);
        let text = String::from_utf8_lossy(&tail).replace('\0', "");
        let lines: Vec<&str> =
            text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
        match lines[lines.len().saturating_sub(TAIL_LINES)..].join(" | ") {
            words if words.is_empty() => words,
            words => format!("; its last words: {words}"),
        }
    }
}
