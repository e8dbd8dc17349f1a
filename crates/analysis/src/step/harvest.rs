//! Reads what a script emitted. Its links are followed as it saw them, and never out of its folder.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use gristmill_blobs::{Offer, hash_path};
use gristmill_plugin::sandbox::{Launch, TMP, WORK};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{MAX_ARRAY_ITEMS, Port, excerpt};

use crate::plan::Tool;
use crate::value::FileRef;
use crate::{Datum, Values, Watch};

/// Within `tmp`.
pub(super) const EMITTED: &str = ".gristmill-emitted";
/// In place of an output's name, for the status and line of a command that failed.
pub(super) const FAILED: &str = "!";
const MAX_EMITTED_BYTES: u64 = 64 << 20;
const MAX_LINKS: usize = 40;

pub(super) struct Emitted(Vec<u8>);

fn bad_output(tool: &Tool, port: &Port, why: &str, hint: &str) -> Error {
    Error::new(
        Code::BadOutput,
        format!("the output `{}` of `{}` {why}", port.name, tool.name),
        hint,
    )
}

/// The file on this machine that the script knew as `seen`, if it is a plain one within its folder.
fn locate(launch: &Launch, seen: &Path) -> Option<(PathBuf, u64)> {
    let roots = [WORK, TMP].map(|name| (launch.seen(name), launch.folder.join(name)));
    let real = |path: &Path| {
        roots.iter().find_map(|(seen, real)| Some(real.join(path.strip_prefix(seen).ok()?)))
    };
    let steps = |path: &Path| path.iter().rev().map(OsStr::to_owned).collect::<Vec<OsString>>();
    let (mut left, mut reached, mut links) = (steps(seen), PathBuf::from("/"), 0);
    while let Some(step) = left.pop() {
        if step == ".." {
            reached.pop();
            continue;
        }
        reached.push(step);
        let is_root = roots.iter().any(|(seen, _)| *seen == reached);
        if let Some(target) =
            real(&reached).filter(|_| !is_root).and_then(|path| path.read_link().ok())
        {
            links = Some(links + 1).filter(|&links| links <= MAX_LINKS)?;
            reached.pop();
            left.extend(steps(&target));
        }
    }
    let path = real(&reached)?;
    let size = path.symlink_metadata().ok().filter(|file| file.is_file())?.len();
    Some((path, size))
}

impl Emitted {
    pub fn read(launch: &Launch) -> Result<Self> {
        match locate(launch, &launch.seen(TMP).join(EMITTED)) {
            None => Ok(Self(Vec::new())),
            Some((_, size)) if size > MAX_EMITTED_BYTES => Err(Error::new(
                Code::BadOutput,
                format!("the script emitted more than {} MiB of values", MAX_EMITTED_BYTES >> 20),
                "emit a file instead",
            )),
            Some((path, _)) => std::fs::read(path)
                .map(Self)
                .map_err(|error| Error::io("read what the script emitted", &error)),
        }
    }

    /// Each is a name, and unless it only says that an array is empty, a value.
    fn records(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let mut fields = self.0.split(|&byte| byte == 0);
        std::iter::from_fn(move || Some((fields.next()?, fields.next()?.strip_prefix(b"+"))))
    }

    /// The line of the command whose `status` the script ended with.
    pub fn failed_line(&self, status: Option<i32>) -> Option<usize> {
        let failures = self.records().filter(|(name, _)| *name == FAILED.as_bytes());
        let (last, line) = std::str::from_utf8(failures.last()?.1?).ok()?.split_once(' ')?;
        line.parse().ok().filter(|&line| line > 0 && last.parse().ok() == status)
    }

    /// Its files have no ids yet.
    pub fn outputs(
        &self,
        tool: &Tool,
        launch: &Launch,
        watch: &Watch,
    ) -> Result<(Values, Vec<Offer>)> {
        let (mut outputs, mut offers, mut owners) = (Values::new(), Vec::new(), HashMap::new());
        for port in &tool.outputs {
            let records: Vec<_> =
                self.records().filter(|(name, _)| *name == port.name.as_bytes()).collect();
            let mut values: Vec<&[u8]> = records.iter().filter_map(|(_, value)| *value).collect();
            let refuse = |why: &str, hint: &str| bad_output(tool, port, why, hint);
            if records.is_empty() && !port.optional {
                return Err(refuse(
                    "was not emitted",
                    &format!(
                        "have the script run `emit {} VALUE`, or end the output's type with `?`",
                        port.name
                    ),
                ));
            }
            if values.len() > MAX_ARRAY_ITEMS {
                return Err(refuse(
                    &format!("has more than {MAX_ARRAY_ITEMS} items"),
                    "pack them into fewer",
                ));
            }
            values.drain(..if port.array { 0 } else { values.len().saturating_sub(1) });
            let mut items = Vec::new();
            for value in values {
                let text = std::str::from_utf8(value).map_err(|_| {
                    refuse("is not UTF-8", "emit text, or the name of a file, in UTF-8")
                })?;
                if !port.is_file() {
                    let hint = format!("emit {}", port.with_array(false).describe_type());
                    items.push(Datum::Value(port.read(text).map_err(|reason| {
                        refuse(&format!("cannot be `{}`: {reason}", excerpt(text)), &hint)
                    })?));
                    continue;
                }
                let seen = Path::new(OsStr::from_bytes(value));
                let name = seen.file_name().unwrap_or_default().to_string_lossy().into_owned();
                let lasting = "a file is stored as it is when the script ends";
                let (path, size) = locate(launch, seen).ok_or_else(|| {
                    refuse(
                        &format!("is `{name}`, which is gone, or is outside the working folder"),
                        &format!("{lasting}; copy it there, and leave it"),
                    )
                })?;
                if let Some(other) = owners.insert(seen, &port.name) {
                    return Err(refuse(
                        &format!("is `{name}`, which was emitted for `{other}` already"),
                        &format!("{lasting}, so give each its own path"),
                    ));
                }
                crate::files::check_name(&name).map_err(|error| {
                    refuse(&format!("cannot be stored: {}", error.cause), &error.hint)
                })?;
                let blob = hash_path(&path, &watch.meter(&format!("hashing {name}"), size))?;
                items.push(Datum::File(FileRef {
                    id: String::new(),
                    name,
                    hash: blob.hash.clone(),
                    size: blob.bytes,
                }));
                offers.push(Offer { path, blob, is_spent: true });
            }
            let datum = if port.array && !records.is_empty() {
                Datum::List(items)
            } else {
                items.pop().unwrap_or_default()
            };
            outputs.insert(port.name.clone(), datum);
        }
        Ok((outputs, offers))
    }
}
