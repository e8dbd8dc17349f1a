//! The list of a module's files, with the hash of each.

use std::collections::{HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};
use gristmill_blobs::{hash_bytes, hash_file};
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::Settings;
use gristmill_spec_compiler::is_source_path;
use serde::{Deserialize, Serialize};

use super::{MAX_DEPTH, MAX_ENTRIES, unreadable};

const MAX_CODE_FILES: usize = 20_000;
const MAX_CODE_BYTES: u64 = 256 << 20;
/// A larger file is data, whatever its name.
const MAX_CODE_FILE_BYTES: u64 = 8 << 20;
const DATA_ENDINGS: [&str; 20] = [
    "csv", "tsv", "tab", "psv", "jsonl", "ndjson", "parquet", "xlsx", "xls", "ods", "gz", "tgz",
    "zip", "tar", "bz2", "xz", "zst", "db", "sqlite", "log",
];
const TOOL_FOLDERS: [&str; 2] = ["__pycache__", "node_modules"];
/// A folder that holds one of these was made by a tool.
const TOOL_MARKS: [&str; 2] = ["pyvenv.cfg", "CACHEDIR.TAG"];

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub folder_name: String,
    /// By path.
    pub files: Vec<Listed>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Listed {
    pub path: String,
    pub hash: String,
    pub is_executable: bool,
    /// It does not count toward the module's version.
    pub is_data: bool,
    /// A link leads to it from the module, so no remote caller may name it.
    pub is_outside: bool,
}

/// The hashes of data files, by path, each with the size and times that the file had.
pub(super) type KnownHashes = HashMap<String, (String, String)>;

#[derive(Clone)]
pub(super) struct Scan {
    /// A real path.
    pub root: PathBuf,
    pub private: Vec<PathBuf>,
    /// What the imports read.
    pub data_patterns: Vec<String>,
    /// Whether the module must reach other machines: with its data, and whole.
    pub travels: bool,
}

pub(crate) fn matches(pattern: &str, path: &str) -> bool {
    let pattern = pattern.trim_start_matches("./");
    let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
    pattern == path
        || Pattern::new(pattern).is_ok_and(|pattern| pattern.matches_with(path, options))
}

/// The path of each file that would travel with a module, and whether it is executable.
pub(crate) fn whole_folder(root: &Path, settings: &Settings) -> Result<Vec<(String, bool)>> {
    let scan = Scan {
        root: root.to_owned(),
        private: super::private_paths(settings),
        data_patterns: Vec::new(),
        travels: true,
    };
    Ok(scan.list()?.into_iter().map(|(file, _)| (file.path, file.is_executable)).collect())
}

impl Manifest {
    /// A copy of a module has the same, whatever its folder is called.
    pub fn version(&self, module: &str) -> String {
        let code = self.files.iter().filter(|file| !file.is_data);
        let lines: String = code
            .map(|file| format!("{} {} {:?}\n", file.hash, file.is_executable, file.path))
            .collect();
        hash_bytes(format!("{module:?}\n{lines}").as_bytes())
    }
}

impl Scan {
    /// `known` spares reading a data file that has not changed, and is brought up to date.
    pub async fn manifest(&self, known: &mut KnownHashes) -> Result<Manifest> {
        let scan = self.clone();
        let found =
            tokio::task::spawn_blocking(move || scan.list()).await.map_err(Error::internal)??;
        let (earlier, mut files) = (std::mem::take(known), Vec::new());
        for (mut file, stamp) in found {
            file.hash = match earlier.get(&file.path).filter(|(then, _)| *then == stamp) {
                Some((_, hash)) => hash.clone(),
                None => hash_file(&self.root.join(&file.path)).await?.hash,
            };
            known.extend(file.is_data.then(|| (file.path.clone(), (stamp, file.hash.clone()))));
            files.push(file);
        }
        Ok(Manifest {
            folder_name: self.root.file_name().unwrap_or_default().to_string_lossy().into_owned(),
            files,
        })
    }

    fn list(&self) -> Result<Vec<(Listed, String)>> {
        // A module may itself stand inside a home folder, as the demo's does.
        let private = self.private.iter().filter_map(|path| path.canonicalize().ok());
        let private = private.filter(|path| !self.root.starts_with(path)).collect();
        let mut walk = Walk {
            scan: self,
            private,
            above: HashSet::new(),
            entries: 0,
            code_bytes: 0,
            found: Vec::new(),
        };
        walk.folder(&self.root, "")?;
        let Walk { mut found, code_bytes, .. } = walk;
        if found.iter().filter(|(file, _)| !file.is_data).count() > MAX_CODE_FILES
            || code_bytes > MAX_CODE_BYTES
        {
            if self.travels {
                return Err(self.too_large());
            }
            // Its jobs run in the folder itself, so its specs will do as its version.
            found.retain(|(file, _)| is_source_path(&file.path));
        }
        found.sort_unstable_by(|(left, _), (right, _)| left.path.cmp(&right.path));
        Ok(found)
    }

    fn too_large(&self) -> Error {
        let cause = format!(
            "{} is too large to send to workers: beside its data, a module may have {MAX_CODE_FILES} files of {} MiB in all",
            self.root.display(),
            MAX_CODE_BYTES >> 20
        );
        Error::new(
            Code::ModuleUnreadable,
            cause,
            "give the module a folder of its own, and name it with `--module DIR`",
        )
    }

    fn is_data(&self, path: &str, bytes: u64) -> bool {
        let ending = path.rsplit_once('.').map_or("", |(_, ending)| ending);
        !is_source_path(path)
            && (bytes > MAX_CODE_FILE_BYTES
                || DATA_ENDINGS.iter().any(|known| known.eq_ignore_ascii_case(ending))
                || self.data_patterns.iter().any(|pattern| matches(pattern, path)))
    }
}

struct Walk<'s> {
    scan: &'s Scan,
    private: Vec<PathBuf>,
    /// The real folders that lead here, so that no link leads in a circle.
    above: HashSet<PathBuf>,
    entries: usize,
    code_bytes: u64,
    found: Vec<(Listed, String)>,
}

impl Walk<'_> {
    /// `folder` is a real path.
    fn folder(&mut self, folder: &Path, prefix: &str) -> Result<()> {
        self.above.insert(folder.to_owned());
        for entry in folder.read_dir().map_err(|error| unreadable(folder, &error))? {
            let entry = entry.map_err(|error| unreadable(folder, &error))?;
            self.entries += 1;
            if self.entries > MAX_ENTRIES || self.above.len() > MAX_DEPTH {
                return if self.scan.travels { Err(self.scan.too_large()) } else { Ok(()) };
            }
            let is_link = entry.file_type().is_ok_and(|kind| kind.is_symlink());
            let real = if is_link { entry.path().canonicalize() } else { Ok(entry.path()) };
            // No spec can name a file whose name is not text, and a link may lead nowhere.
            let (Ok(name), Ok(real)) = (entry.file_name().into_string(), real) else { continue };
            let (path, Ok(metadata)) = (format!("{prefix}{name}"), real.metadata()) else {
                continue;
            };
            if self.is_hidden(&path, &real) {
                continue;
            }
            if metadata.is_dir() {
                let is_tools = TOOL_FOLDERS.contains(&name.as_str())
                    || TOOL_MARKS.iter().any(|mark| real.join(mark).exists());
                if !is_tools && !self.above.contains(&real) {
                    match self.folder(&real, &format!("{path}/")) {
                        Err(error) if self.scan.travels => return Err(error),
                        _ => {}
                    }
                }
                continue;
            }
            let is_data = self.scan.is_data(&path, metadata.len());
            if metadata.is_file()
                && (self.scan.travels || !is_data && std::fs::File::open(&real).is_ok())
            {
                self.code_bytes += if is_data { 0 } else { metadata.len() };
                let stamp = format!(
                    "{} {} {} {}",
                    metadata.len(),
                    metadata.ino(),
                    metadata.ctime(),
                    metadata.ctime_nsec()
                );
                let (is_executable, is_outside) =
                    (metadata.mode() & 0o100 != 0, !real.starts_with(&self.scan.root));
                self.found.push((
                    Listed { path, hash: String::new(), is_executable, is_data, is_outside },
                    stamp,
                ));
            }
        }
        self.above.remove(folder);
        Ok(())
    }

    /// Neither by its own name nor through a link may a dot-file, a backup or a private file get in.
    fn is_hidden(&self, path: &str, real: &Path) -> bool {
        let shared = real
            .components()
            .zip(self.scan.root.components())
            .take_while(|(own, root)| own == root)
            .count();
        let is_dotted = real
            .components()
            .skip(shared)
            .any(|step| step.as_os_str().as_encoded_bytes().starts_with(b"."))
            || path.split('/').any(|step| step.starts_with('.'));
        is_dotted && path != ".zimagi.yml"
            || path.ends_with(gristmill_blobs::BACKUP_ENDING)
            || self.private.iter().any(|private| real.starts_with(private))
    }
}
