//! Rows kept in a temporary file between the stages of an import.

mod codec;
mod file;

use std::io::{BufWriter, Read, Write};
use std::path::Path;
use std::sync::mpsc;

pub(crate) use file::{Scratch, scratch_error};
use gristmill_proto::{Error, Result};
pub(crate) use gristmill_store::codec::encode_values;
use gristmill_store::{Draft, Row};

/// Rows are written, read and loaded in batches of at most this size.
const BATCH_ROWS: usize = 16_384;
const BATCH_BYTES: usize = 1 << 20;

/// Where a row stands in the source.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Position {
    /// Among all rows read, from 0.
    pub row: u64,
    pub file: u32,
    pub line: u64,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Record {
    pub at: Position,
    pub draft: Draft,
    /// For each link that is still to be resolved, its keys one after another.
    pub keys: Vec<Row>,
}

pub(crate) struct SpoolWriter {
    file: BufWriter<Scratch>,
    batch: Vec<u8>,
    batch_rows: usize,
    rows: u64,
}

/// It can be read any number of times.
#[derive(Clone)]
pub(crate) struct Spool {
    file: Scratch,
    pub rows: u64,
}

impl SpoolWriter {
    pub fn new(folder: &Path) -> Result<Self> {
        Ok(Self {
            file: BufWriter::new(Scratch::new(folder)?),
            batch: Vec::new(),
            batch_rows: 0,
            rows: 0,
        })
    }

    pub fn push(&mut self, record: &Record) -> Result<()> {
        codec::encode_record(record, &mut self.batch);
        self.batch_rows += 1;
        self.rows += 1;
        if self.batch_rows == BATCH_ROWS || self.batch.len() >= BATCH_BYTES {
            self.end_batch()
        } else {
            Ok(())
        }
    }

    fn end_batch(&mut self) -> Result<()> {
        if self.batch_rows > 0 {
            self.file.write_all(&(self.batch.len() as u64).to_le_bytes()).map_err(scratch_error)?;
            self.file.write_all(&self.batch).map_err(scratch_error)?;
        }
        self.batch.clear();
        self.batch_rows = 0;
        Ok(())
    }

    /// What has been pushed so far.
    pub fn spool(&mut self) -> Result<Spool> {
        self.end_batch()?;
        self.file.flush().map_err(scratch_error)?;
        Ok(Spool { file: self.file.get_ref().clone(), rows: self.rows })
    }
}

impl Spool {
    /// A thread decodes the next batch while the caller works on this one.
    pub fn batches(&self) -> impl Iterator<Item = Result<Vec<Record>>> + use<> {
        let (sender, receiver) = mpsc::sync_channel(0);
        let (mut file, mut left) = (self.file.reader_from(0), self.rows);
        std::thread::spawn(move || {
            let mut bytes = Vec::new();
            while left > 0 {
                let batch = read_batch(&mut file, &mut bytes);
                left = batch.as_ref().map_or(0, |records| left - records.len() as u64);
                if sender.send(batch).is_err() {
                    break;
                }
            }
        });
        // Counted, so that a reader that stopped early is never taken for the end of the rows.
        let mut expected = self.rows;
        std::iter::from_fn(move || {
            (expected > 0).then(|| {
                let batch = receiver.recv().unwrap_or_else(|_| {
                    Err(Error::internal("the reader of a temporary file stopped"))
                });
                expected = batch.as_ref().map_or(0, |records| expected - records.len() as u64);
                batch
            })
        })
    }
}

fn read_batch(file: &mut impl Read, bytes: &mut Vec<u8>) -> Result<Vec<Record>> {
    let mut length = [0; 8];
    file.read_exact(&mut length).map_err(scratch_error)?;
    bytes.resize(u64::from_le_bytes(length) as usize, 0);
    file.read_exact(bytes).map_err(scratch_error)?;
    codec::decode_records(bytes).ok_or_else(|| Error::internal("a temporary file is damaged"))
}
