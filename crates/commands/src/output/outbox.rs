//! Holds a command's messages until its caller reads them.
//!
//! What a remote caller has not read goes to a nameless file, so that a slow reader neither
//! stalls the command nor grows memory.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use gristmill_proto::v1::Message;
use gristmill_proto::{Error, Result};
use prost::Message as _;
use tokio::sync::Notify;

const MEMORY_BYTES: usize = 64 << 10;
/// Beyond this the command does wait, rather than fill the disk.
const FILE_BYTES: u64 = 2 << 30;

pub(crate) struct Outbox {
    /// Where the file goes. With none, the command waits for its reader, as it would on a pipe.
    folder: Option<PathBuf>,
    queue: Mutex<Queue>,
    filled: Notify,
    drained: Notify,
    left: Notify,
}

#[derive(Default)]
struct Queue {
    /// These come before any in the file.
    messages: VecDeque<Message>,
    bytes: usize,
    file: Option<Spill>,
    failure: Option<Error>,
    is_abandoned: bool,
}

struct Spill {
    file: File,
    read_at: u64,
    end: u64,
}

impl Outbox {
    pub fn new(folder: Option<PathBuf>) -> Self {
        Self {
            folder,
            queue: Mutex::default(),
            filled: Notify::new(),
            drained: Notify::new(),
            left: Notify::new(),
        }
    }

    pub fn push(&self, message: Message) {
        let mut queue = self.queue();
        match &self.folder {
            _ if queue.is_abandoned || queue.failure.is_some() => {}
            Some(folder) if queue.file.is_some() || queue.bytes > MEMORY_BYTES => {
                let spill = |queue: &mut Queue| match &mut queue.file {
                    Some(spill) => spill.write(&message),
                    none => {
                        let file =
                            tempfile::tempfile_in(folder).or_else(|_| tempfile::tempfile())?;
                        none.insert(Spill { file, read_at: 0, end: 0 }).write(&message)
                    }
                };
                queue.failure = spill(&mut queue)
                    .err()
                    .map(|error| Error::io("hold the messages that you have not read", &error));
            }
            _ => {
                queue.bytes += message.encoded_len();
                queue.messages.push_back(message);
            }
        }
        drop(queue);
        self.filled.notify_one();
    }

    /// Returns false once nobody will read.
    pub async fn wait_for_room(&self) -> bool {
        loop {
            {
                let queue = self.queue();
                let has_room = match self.folder {
                    Some(_) => queue.file.as_ref().is_none_or(|spill| spill.end < FILE_BYTES),
                    None => queue.bytes <= MEMORY_BYTES,
                };
                if queue.is_abandoned || queue.failure.is_some() || has_room {
                    return !queue.is_abandoned && queue.failure.is_none();
                }
            }
            self.drained.notified().await;
        }
    }

    /// Nothing is lost if this is dropped unfinished.
    pub async fn pop(&self) -> Result<Message> {
        loop {
            if let Some(message) = self.queue().pop()? {
                self.drained.notify_one();
                return Ok(message);
            }
            self.filled.notified().await;
        }
    }

    pub fn abandon(&self) {
        *self.queue() = Queue { is_abandoned: true, ..Queue::default() };
        self.drained.notify_one();
        self.left.notify_waiters();
    }

    pub async fn abandoned(&self) {
        let left = self.left.notified();
        if !self.queue().is_abandoned {
            left.await;
        }
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Queue {
    fn pop(&mut self) -> Result<Option<Message>> {
        if let Some(message) = self.messages.pop_front() {
            self.bytes -= message.encoded_len();
            return Ok(Some(message));
        }
        let Some(spill) = self.file.as_mut().filter(|spill| spill.read_at < spill.end) else {
            return self.failure.clone().map_or(Ok(None), Err);
        };
        let message = spill
            .read()
            .map_err(|error| Error::io("read back the messages that were held for you", &error))?;
        self.file.take_if(|spill| spill.read_at == spill.end);
        Ok(Some(message))
    }
}

impl Spill {
    fn write(&mut self, message: &Message) -> io::Result<()> {
        let mut bytes = (message.encoded_len() as u64).to_le_bytes().to_vec();
        message.encode(&mut bytes)?;
        self.file.seek(SeekFrom::Start(self.end))?;
        self.file.write_all(&bytes)?;
        self.end += bytes.len() as u64;
        Ok(())
    }

    fn read(&mut self) -> io::Result<Message> {
        let mut length = [0; 8];
        self.file.seek(SeekFrom::Start(self.read_at))?;
        self.file.read_exact(&mut length)?;
        let mut bytes = vec![0; u64::from_le_bytes(length) as usize];
        self.file.read_exact(&mut bytes)?;
        self.read_at += (length.len() + bytes.len()) as u64;
        Ok(Message::decode(bytes.as_slice())?)
    }
}

#[cfg(test)]
mod tests {
    use gristmill_proto::v1::message::Body;

    use super::*;

    #[tokio::test]
    async fn an_idle_reader_stalls_nothing_and_misses_nothing() {
        let outbox = Outbox::new(Some(std::env::temp_dir()));
        let message = |sequence| Message { sequence, body: Some(Body::Info("x".repeat(1000))) };
        for round in [0, 1000] {
            for sequence in round..round + 1000 {
                outbox.push(message(sequence));
                assert!(outbox.wait_for_room().await);
            }
            assert!(outbox.queue().bytes < 2 * MEMORY_BYTES);
            for sequence in round..round + 1000 {
                assert_eq!(outbox.pop().await, Ok(message(sequence)));
            }
        }
    }
}
