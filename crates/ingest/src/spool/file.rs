//! A nameless temporary file that several readers can share.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use gristmill_proto::{Error, Result};

/// Writes append. Each clone reads from a place of its own.
#[derive(Clone)]
pub(crate) struct Scratch {
    file: Arc<Mutex<File>>,
    read_at: u64,
}

impl Scratch {
    /// The system's folder comes second, since it may be held in memory.
    pub fn new(folder: &Path) -> Result<Self> {
        let file = std::fs::create_dir_all(folder)
            .and_then(|()| tempfile::tempfile_in(folder))
            .or_else(|_| tempfile::tempfile());
        Ok(Self { file: Arc::new(Mutex::new(file.map_err(scratch_error)?)), read_at: 0 })
    }

    pub fn reader_from(&self, offset: u64) -> Self {
        Self { file: Arc::clone(&self.file), read_at: offset }
    }

    fn at<T>(
        &self,
        place: SeekFrom,
        work: impl FnOnce(&mut File) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(place)?;
        work(&mut file)
    }
}

impl Read for Scratch {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.at(SeekFrom::Start(self.read_at), |file| file.read(buffer))?;
        self.read_at += count as u64;
        Ok(count)
    }
}

impl Write for Scratch {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.at(SeekFrom::End(0), |file| file.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn scratch_error(error: io::Error) -> Error {
    Error::io("use the import's temporary files in the home folder", &error)
}
