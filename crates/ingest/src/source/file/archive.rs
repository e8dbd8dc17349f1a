//! gzip, zstd and zip, and the limit on what they expand to.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::rc::Rc;

use gristmill_proto::{Code, Error, Result};
use zip::ZipArchive;

use super::{FileReader, choice_needed, choose, damaged, unreadable, without_panics};

/// Any file may expand to this.
const ALWAYS_ALLOWED_BYTES: u64 = 256 << 20;
/// Tables seldom shrink to less than a fiftieth, and deflate's bombs to a thousandth.
const DEFAULT_MAX_EXPANSION: u64 = 200;
const MAX_DEPTH: usize = 3;
const TABLE_ENDINGS: [&str; 14] = [
    "csv", "tsv", "tab", "psv", "json", "jsonl", "ndjson", "xlsx", "xlsm", "xls", "parquet", "gz",
    "zst", "zip",
];

/// Compares what one file has expanded to, at all its levels together, with its size.
#[derive(Clone, Default)]
pub(super) struct Meter(Rc<Counts>);

#[derive(Default)]
struct Counts {
    size: u64,
    max_expansion: u64,
    /// A pipe has no size, so this stands for it.
    read: Cell<u64>,
    expanded: Cell<u64>,
}

pub(super) struct Metered<R> {
    input: R,
    meter: Meter,
    is_expanded: bool,
}

impl Meter {
    pub fn new(size: u64, max_expansion: Option<u64>) -> Self {
        Self(Rc::new(Counts {
            size,
            max_expansion: max_expansion.unwrap_or(DEFAULT_MAX_EXPANSION),
            ..Counts::default()
        }))
    }

    pub fn counting<R>(&self, input: R) -> Metered<R> {
        Metered { input, meter: self.clone(), is_expanded: false }
    }

    fn limiting<R>(&self, input: R) -> Metered<R> {
        Metered { input, meter: self.clone(), is_expanded: true }
    }

    pub fn progress(&self) -> u64 {
        self.0.read.get()
    }

    pub fn expand(&self, bytes: u64) -> io::Result<()> {
        let Counts { size, max_expansion, read, expanded } = &*self.0;
        expanded.set(expanded.get().saturating_add(bytes));
        if expanded.get()
            <= read.get().max(*size).saturating_mul(*max_expansion).max(ALWAYS_ALLOWED_BYTES)
        {
            return Ok(());
        }
        let cause = format!(
            "it expands beyond the limit, which is {} MiB or {max_expansion} times its size, whichever is more",
            ALWAYS_ALLOWED_BYTES >> 20
        );
        Err(io::Error::other(Error::new(
            Code::SourceTooLarge,
            cause,
            "if you trust the file, raise `max_expansion`",
        )))
    }
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(out)?;
        match self.is_expanded {
            true => self.meter.expand(count as u64)?,
            false => self.meter.0.read.set(self.meter.0.read.get() + count as u64),
        }
        Ok(count)
    }
}

impl FileReader<'_> {
    pub(super) fn read_gzip(
        &mut self,
        input: &mut dyn Read,
        name: &str,
        depth: usize,
    ) -> Result<()> {
        self.read_expanded(
            flate2::bufread::MultiGzDecoder::new(BufReader::with_capacity(128 << 10, input)),
            name,
            depth,
        )
    }

    pub(super) fn read_zstd(
        &mut self,
        input: &mut dyn Read,
        name: &str,
        depth: usize,
    ) -> Result<()> {
        self.read_expanded(
            zstd::Decoder::new(input).map_err(|error| unreadable(name, error))?,
            name,
            depth,
        )
    }

    fn read_expanded(&mut self, input: impl Read, name: &str, depth: usize) -> Result<()> {
        if depth == MAX_DEPTH {
            return Err(Error::new(
                Code::SourceTooLarge,
                format!("{name} has archives nested more than {MAX_DEPTH} deep"),
                "unpack it first",
            ));
        }
        let mut input = self.meter.limiting(input);
        self.read_content(&mut input, None, name, depth + 1)?;
        // An archive's checksum comes at its end.
        io::copy(&mut input, &mut io::sink()).map(drop).map_err(|error| unreadable(name, error))
    }

    pub(super) fn read_zip(&mut self, file: File, name: &str, depth: usize) -> Result<()> {
        let failed = |error| damaged(name, error);
        let mut archive = ZipArchive::new(BufReader::new(file)).map_err(failed)?;
        let mut members = archive
            .file_names()
            .map(|member| member.map(String::from))
            .collect::<Result<Vec<_>, _>>()
            .map_err(failed)?;
        let has = |member: &str| members.iter().any(|known| known == member);
        if has("xl/workbook.xml") {
            // Its reader would hold whatever the members expand to.
            for index in 0..archive.len() {
                let mut member = self.meter.limiting(archive.by_index(index).map_err(failed)?);
                io::copy(&mut member, &mut io::sink()).map_err(|error| unreadable(name, error))?;
            }
            let mut file = archive.into_inner();
            file.rewind().map_err(|error| unreadable(name, error))?;
            return without_panics(name, || self.read_xlsx(file, name));
        }
        if has("xl/workbook.bin") || has("content.xml") && has("mimetype") {
            return Err(Error::new(
                Code::SourceUnreadable,
                format!("{name} is an xlsb or OpenDocument file"),
                "save it as xlsx or CSV",
            ));
        }
        let indexes: foldhash::HashMap<String, usize> = members.iter().cloned().zip(0..).collect();
        members.retain(|member| {
            !member.ends_with('/')
                && !member
                    .split('/')
                    .any(|step| step.starts_with('.') && step != "." || step == "__MACOSX")
        });
        members.sort_unstable();
        for member in self.members(&members, name)? {
            let content = archive.by_index(indexes[member]).map_err(failed)?;
            self.member.get_or_insert_with(|| member.clone());
            self.read_expanded(content, &format!("{name}/{member}"), depth)?;
            self.member = None;
        }
        Ok(())
    }

    fn members<'m>(&self, members: &'m [String], name: &str) -> Result<Vec<&'m String>> {
        if !self.options.members.is_empty() && self.member.is_none() {
            return choose(&self.options.members, members, name, "member");
        }
        let is_table = |member: &&String| {
            member
                .rsplit_once('.')
                .is_some_and(|(_, ending)| TABLE_ENDINGS.contains(&ending.to_lowercase().as_str()))
        };
        let tables: Vec<&String> = members.iter().filter(is_table).collect();
        match if tables.is_empty() { members.iter().collect() } else { tables } {
            none if none.is_empty() => Err(Error::new(
                Code::SourceMissing,
                format!("{name} holds no file"),
                "check how it was made",
            )),
            all if all.len() == 1 || self.wanted.discovers => {
                if members.len() > 1 {
                    self.findings.detect(name, None, "archive_file", all[0]);
                }
                Ok(all)
            }
            several => Err(choice_needed(name, "member", &several, "archive_file")),
        }
    }
}
