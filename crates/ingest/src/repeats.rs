//! Finds the rows whose key comes again later, in flat memory.
//!
//! Each key is reduced to a 128-bit hash under a random seed. The hashes are sorted in runs on
//! disk and merged, which puts equal keys side by side.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::{BuildHasher, RandomState};
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

use gristmill_proto::Result;
use gristmill_spec_compiler::Value;
use gristmill_store::IdSet;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use crate::spool::{Scratch, encode_values, scratch_error};

const RUN_ENTRIES: usize = 1 << 18;
const ENTRY_BYTES: usize = size_of::<Entry>();

/// The two halves of a hash, and the row's number.
type Entry = [u64; 3];

pub(crate) struct Repeats {
    seed: u64,
    key_bytes: Vec<u8>,
    run: Vec<Entry>,
    run_entries: usize,
    file: Scratch,
    /// The length of each run in the file.
    stored_runs: Vec<usize>,
}

impl Repeats {
    pub fn new(scratch: &Path) -> Result<Self> {
        let (seed, file) = (RandomState::new().hash_one(0), Scratch::new(scratch)?);
        Ok(Self {
            seed,
            key_bytes: Vec::new(),
            run: Vec::new(),
            run_entries: RUN_ENTRIES,
            file,
            stored_runs: Vec::new(),
        })
    }

    pub fn add(&mut self, key: &[Value], row: u64) -> Result<()> {
        self.key_bytes.clear();
        encode_values(key, &mut self.key_bytes);
        let hash = xxh3_128_with_seed(&self.key_bytes, self.seed);
        self.run.push([(hash >> 64) as u64, hash as u64, row]);
        if self.run.len() == self.run_entries { self.store_run() } else { Ok(()) }
    }

    fn store_run(&mut self) -> Result<()> {
        self.run.sort_unstable_by_key(|&[high, low, row]| {
            (u128::from(high) << 64 | u128::from(low), row)
        });
        self.stored_runs.push(self.run.len());
        let mut file = BufWriter::with_capacity(1 << 16, &mut self.file);
        self.run
            .drain(..)
            .flatten()
            .try_for_each(|word| file.write_all(&word.to_le_bytes()))
            .and(file.flush())
            .map_err(scratch_error)
    }

    /// Every row but the last of each key.
    pub fn superseded(mut self) -> Result<IdSet> {
        self.store_run()?;
        let (mut runs, mut start) = (Vec::new(), 0);
        for &entries in &self.stored_runs {
            runs.push((BufReader::new(self.file.reader_from(start)), entries));
            start += (entries * ENTRY_BYTES) as u64;
        }
        let mut next = |run: usize| -> Result<Option<Reverse<(Entry, usize)>>> {
            let (reader, left) = &mut runs[run];
            let Some(after) = left.checked_sub(1) else { return Ok(None) };
            *left = after;
            let mut words = [[0; 8]; 3];
            reader.read_exact(words.as_flattened_mut()).map_err(scratch_error)?;
            Ok(Some(Reverse((words.map(u64::from_le_bytes), run))))
        };
        let mut heads = BinaryHeap::new();
        for run in 0..self.stored_runs.len() {
            heads.extend(next(run)?);
        }
        let (mut superseded, mut previous) = (IdSet::default(), None::<Entry>);
        while let Some(Reverse((entry, run))) = heads.pop() {
            if let Some(earlier) =
                previous.replace(entry).filter(|earlier| earlier[..2] == entry[..2])
            {
                superseded.insert(earlier[2] as i64);
            }
            heads.extend(next(run)?);
        }
        Ok(superseded)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_of_each_key_survives_whatever_the_run_size() {
        let key = |row: u64| row * row % 97;
        let expected: Vec<i64> = (0..500)
            .filter(|&row| (row + 1..500).any(|later| key(later) == key(row)))
            .map(|row| row as i64)
            .collect();
        for run_entries in [1, 7, 500, RUN_ENTRIES] {
            let mut repeats =
                Repeats { run_entries, ..Repeats::new(&std::env::temp_dir()).unwrap() };
            (0..500).for_each(|row| repeats.add(&[Value::Integer(key(row) as i64)], row).unwrap());
            assert_eq!(
                repeats.superseded().unwrap().iter().collect::<Vec<_>>(),
                expected,
                "runs of {run_entries}"
            );
        }
    }
}
