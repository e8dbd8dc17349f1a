//! Carries one of a child's pipes to the channel of lines.

use std::os::fd::AsFd;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

use crate::output::{Line, Masker, Secrets, Splitter};
use crate::surroundings::stopped;

/// How long a line with no end yet is kept back.
const PARTIAL_LINE_WAIT: Duration = Duration::from_millis(500);
const READ_BYTES: usize = 16 << 10;

pub struct Pump<'a> {
    pub secrets: &'a Secrets<'a>,
    /// `None` when the output is not displayed.
    pub lines: Option<&'a mpsc::Sender<Line>>,
    /// Whether the process group has ended.
    pub ended: &'a watch::Receiver<bool>,
}

impl Pump<'_> {
    /// Returns the last line that is not blank.
    pub async fn run(
        &self,
        pipe: Option<impl AsyncRead + AsFd + Unpin>,
        is_stderr: bool,
    ) -> Option<String> {
        let mut pipe = pipe?.take(u64::MAX);
        let (mut masker, mut splitter) = (Masker::new(self.secrets), Splitter::default());
        let mut buffer = vec![0; READ_BYTES];
        let (mut last, mut flush_at) = (None, None);
        let (mut is_draining, mut is_done) = (false, false);
        while !is_done {
            let texts = tokio::select! {
                biased;
                // One that left the group may hold the pipe open, so take only what is there now.
                () = stopped(self.ended), if !is_draining => {
                    pipe.set_limit(rustix::io::ioctl_fionread(pipe.get_ref()).unwrap_or(0));
                    is_draining = true;
                    continue;
                }
                read = pipe.read(&mut buffer) => {
                    let length = read.unwrap_or(0);
                    is_done = length == 0;
                    let mut texts = splitter.push(&masker.push(&buffer[..length], is_done));
                    if is_done {
                        texts.extend(splitter.finish());
                    }
                    texts
                }
                () = sleep_until(flush_at.unwrap_or_else(Instant::now)), if flush_at.is_some() => {
                    flush_at = None;
                    splitter.flush()
                }
            };
            if !texts.is_empty() {
                flush_at = None;
            }
            last = texts.iter().rfind(|text| !text.trim().is_empty()).cloned().or(last);
            self.send(texts, is_stderr).await;
            if splitter.has_partial() {
                flush_at.get_or_insert_with(|| Instant::now() + PARTIAL_LINE_WAIT);
            }
        }
        last
    }

    async fn send(&self, texts: Vec<String>, is_stderr: bool) {
        let Some(lines) = self.lines else { return };
        for text in texts {
            if lines.send(Line { text, is_stderr }).await.is_err() {
                return;
            }
        }
    }
}
