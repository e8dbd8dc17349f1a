//! Reads a file by what is in it, whatever its name says.

mod archive;
mod csv;
mod decode;
mod json;
mod parquet;
mod table;
mod workbook;

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek};
use std::path::Path;
use std::sync::Once;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{FileFormat, FileOptions};

use self::archive::Meter;
use self::decode::Decoded;
pub(crate) use self::table::TOTALS;
use super::{Batch, Deliver, Findings, WantedColumns};

pub(super) const ENCODING_HINT: &str =
    "save the file as UTF-8, or name its encoding, as in `encoding=windows-1252`";
const MAX_RECORD_BYTES: usize = 8 << 20;
const MAX_COLUMNS: usize = 100_000;
const MAGIC_BYTES: u64 = 262;
/// Each with where it stands.
const FOREIGN: [(usize, &[u8], &str); 6] = [
    (0, b"BZh91AY", "a bzip2 archive"),
    (0, b"\xfd7zXZ", "an xz archive"),
    (0, b"7z\xbc\xaf", "a 7z archive"),
    (257, b"ustar", "a tar archive"),
    (0, b"%PDF-", "a PDF"),
    (0, b"SQLite format 3\0", "a SQLite database, which needs the source `sql_query`"),
];

/// One table that a file holds, for a reader that only lists them.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Table {
    pub member: Option<String>,
    pub sheet: Option<String>,
    pub records: Option<String>,
    pub columns: Vec<String>,
}

pub(crate) struct FileReader<'r> {
    options: &'r FileOptions,
    wanted: &'r WantedColumns,
    findings: &'r Findings,
    scratch: &'r Path,
    deliver: Deliver<'r>,
    /// Those of the files before this one, and those of all.
    pub bytes: [u64; 2],
    meter: Meter,
    /// The zip member that is being read.
    member: Option<String>,
}

impl<'r> FileReader<'r> {
    pub fn new(
        options: &'r FileOptions,
        wanted: &'r WantedColumns,
        findings: &'r Findings,
        scratch: &'r Path,
        deliver: Deliver<'r>,
    ) -> Self {
        Self {
            options,
            wanted,
            findings,
            scratch,
            deliver,
            bytes: [0, 0],
            meter: Meter::default(),
            member: None,
        }
    }

    pub fn read_path(&mut self, path: &Path, name: &str) -> Result<()> {
        self.read_file(File::open(path).map_err(|error| unreadable(name, error))?, name)
    }

    pub fn read_file(&mut self, file: File, name: &str) -> Result<()> {
        let size =
            file.metadata().ok().filter(std::fs::Metadata::is_file).map(|metadata| metadata.len());
        self.meter = Meter::new(size.unwrap_or(0), self.options.max_expansion);
        self.read_content(&mut self.meter.counting(&file), size.map(|_| &file), name, 0)?;
        self.bytes[0] += size.unwrap_or(0);
        Ok(())
    }

    /// `file` is the same content, if that can be read in any order.
    fn read_content(
        &mut self,
        input: &mut dyn Read,
        file: Option<&File>,
        name: &str,
        depth: usize,
    ) -> Result<()> {
        let mut start = Vec::new();
        (&mut *input)
            .take(MAGIC_BYTES)
            .read_to_end(&mut start)
            .map_err(|error| unreadable(name, error))?;
        let has =
            |at: usize, magic: &[u8]| start.get(at..).is_some_and(|rest| rest.starts_with(magic));
        if let Some((.., what)) = FOREIGN.iter().find(|(at, magic, _)| has(*at, magic)) {
            return Err(Error::new(
                Code::SourceUnreadable,
                format!("{name} is {what}"),
                "save it as CSV, JSON, xlsx or Parquet, plain or in gzip, zstd or zip",
            ));
        }
        let mut input = Cursor::new(&start).chain(input);
        let mut whole = |scratch: &Path| {
            let copy = file.map_or_else(
                || {
                    tempfile::tempfile_in(scratch)
                        .and_then(|mut copy| io::copy(&mut input, &mut copy).map(|_| copy))
                },
                File::try_clone,
            );
            copy.and_then(|mut copy| copy.rewind().map(|()| copy))
                .map_err(|error| unreadable(name, error))
        };
        match start[..] {
            [0x1f, 0x8b, ..] => self.read_gzip(&mut input, name, depth),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                self.read_zstd(&mut input, name, depth)
            }
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => {
                self.read_zip(whole(self.scratch)?, name, depth)
            }
            [b'P', b'A', b'R', b'1', 0x15, ..] => {
                let file = whole(self.scratch)?;
                without_panics(name, || self.read_parquet(file, name))
            }
            [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                let file = whole(self.scratch)?;
                without_panics(name, || self.read_xls(file, name))
            }
            _ => self.read_text(&mut input, name),
        }
    }

    fn read_text(&mut self, input: &mut dyn Read, name: &str) -> Result<()> {
        let decoded = Decoded::new(input, self.options.encoding, self.wanted.detects)
            .map_err(|error| unreadable(name, error))?;
        let mut text = BufReader::with_capacity(64 << 10, decoded);
        let start = text.fill_buf().map_err(|error| unreadable(name, error))?;
        let lower = name.to_lowercase();
        let ending = lower
            .trim_end_matches(".gz")
            .trim_end_matches(".zst")
            .rsplit('.')
            .next()
            .unwrap_or_default();
        let is_lines = matches!(ending, "jsonl" | "ndjson");
        let is_json = is_lines
            || ending == "json"
            || self.options.records.is_some()
            || json::looks_like(start);
        match self.options.format.map_or(is_json, |format| format == FileFormat::Json) {
            true => self.read_json(&mut text, name, is_lines)?,
            false => self.read_csv(&mut text, name)?,
        }
        if let Some(guess) = text.get_ref().guess() {
            let encoding = guess.encoding.name().to_lowercase();
            self.findings.detect(name, None, "encoding", &encoding);
            if let Some(example) = &guess.example {
                self.findings.warn(format!("{name} is not UTF-8, and was read as {encoding}, in which it has `{example}`; if that looks wrong, set `encoding`"));
            }
        }
        Ok(())
    }

    fn send(&mut self, mut batch: Batch) -> Result<()> {
        batch.bytes = [(self.bytes[0] + self.meter.progress()).min(self.bytes[1]), self.bytes[1]];
        (self.deliver)(batch)
    }

    fn discover(&self, table: Table) {
        self.findings.discover(Table { member: self.member.clone(), ..table });
    }
}

/// `place` is a file's name, perhaps with a line.
fn unreadable(place: &str, error: io::Error) -> Error {
    let error = match error.downcast::<Error>() {
        Ok(own) => return Error { cause: format!("{place}: {}", own.cause), ..own },
        Err(error) => error,
    };
    let hint = match error.raw_os_error() {
        Some(_) => "check the file and its permissions",
        None => "the file is damaged or cut short; get it again",
    };
    Error::new(Code::SourceUnreadable, format!("{place}: {error}"), hint)
}

fn damaged(name: &str, why: impl std::fmt::Display) -> Error {
    if why.to_string().contains("brotli") {
        let cause = format!("{name} is compressed with Brotli, which is not read");
        return Error::new(Code::SourceUnreadable, cause, "save it with snappy, zstd, gzip or lz4");
    }
    Error::new(
        Code::SourceUnreadable,
        format!("{name} cannot be read: {why}"),
        "it may be damaged, cut short or encrypted; save it again",
    )
}

/// The readers of binary formats can panic on a damaged file, which must be an error like any other.
fn without_panics(name: &str, read: impl FnOnce() -> Result<()>) -> Result<()> {
    thread_local!(static IS_EXPECTED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_EXPECTED.get() {
                usual(panic)
            }
        }));
    });
    IS_EXPECTED.set(true);
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(read));
    IS_EXPECTED.set(false);
    outcome.unwrap_or_else(|_| Err(damaged(name, "its content contradicts itself")))
}

/// Names are compared exactly, then as globs.
fn choose<'n>(
    patterns: &[String],
    names: &'n [String],
    file: &str,
    what: &str,
) -> Result<Vec<&'n String>> {
    let mut chosen = Vec::new();
    for pattern in patterns {
        let glob = glob::Pattern::new(pattern).ok().filter(|_| !names.contains(pattern));
        let loosely = glob::MatchOptions { case_sensitive: false, ..glob::MatchOptions::new() };
        let fits = |name: &&String| {
            *name == pattern || glob.as_ref().is_some_and(|glob| glob.matches_with(name, loosely))
        };
        if !names.iter().any(|name| fits(&name)) {
            let hint = gristmill_query::did_you_mean(
                pattern,
                &names.iter().map(String::as_str).collect::<Vec<_>>(),
                &format!("{what}s"),
            );
            return Err(Error::new(
                Code::SourceMissing,
                format!("{file} has no {what} `{pattern}`"),
                hint,
            ));
        }
        let fresh: Vec<&String> =
            names.iter().filter(fits).filter(|name| !chosen.contains(name)).collect();
        chosen.extend(fresh);
    }
    Ok(chosen)
}

fn choice_needed(file: &str, what: &str, names: &[&String], option: &str) -> Error {
    let listed: Vec<&str> = names.iter().map(|name| name.as_str()).take(20).collect();
    let cause =
        format!("{file} has {} {what}s that could be meant: {}", names.len(), listed.join(", "));
    Error::new(
        Code::SourceAmbiguous,
        cause,
        format!("name one with `{option}=NAME`, or several with a glob such as `'{option}=*'`"),
    )
}
