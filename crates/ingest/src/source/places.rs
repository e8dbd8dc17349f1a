//! Finds the files that a path or glob names.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use glob::{MatchOptions, Pattern};
use gristmill_proto::{Code, Error, Result};

pub(super) const MAX_FILES: usize = 1_000_000;

#[derive(Debug, Clone, Default)]
pub struct Places {
    /// A relative path is tried under each in turn, and the first that has a match is used.
    pub folders: Vec<PathBuf>,
    /// What no glob reaches: the home folder, the settings file and the list of rejects.
    pub private: Vec<PathBuf>,
    /// Whether only plain files within `folders` may be named, and none that is private or hidden.
    pub is_confined: bool,
    /// Files to read whatever the import names.
    pub given: Vec<SourceFile>,
}

#[derive(Debug, Clone)]
pub enum SourceFile {
    /// `name` is how it is reported.
    Local {
        path: PathBuf,
        name: String,
    },
    Remote {
        url: String,
    },
}

pub fn is_url(pattern: &str) -> bool {
    pattern.contains("://")
}

impl SourceFile {
    pub(super) fn bytes(&self) -> u64 {
        match self {
            Self::Local { path, .. } => path.metadata().map_or(0, |metadata| metadata.len()),
            Self::Remote { .. } => 0,
        }
    }
}

impl Places {
    /// In the order of the patterns, then of the names. A file that is named twice is read once.
    pub fn find(&self, patterns: &[String]) -> Result<Vec<SourceFile>> {
        if !self.given.is_empty() {
            return Ok(self.given.clone());
        }
        let (mut files, mut seen) = (Vec::new(), HashSet::new());
        for pattern in patterns {
            if is_url(pattern) {
                files.push(SourceFile::Remote { url: pattern.clone() });
                continue;
            }
            for path in self.matches(pattern)? {
                // A pipe, as in `file=/dev/stdin`, has no real path.
                if seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
                    let path = path.strip_prefix(".").unwrap_or(&path).to_owned();
                    files.push(SourceFile::Local { name: path.display().to_string(), path });
                }
            }
        }
        Ok(files)
    }

    fn matches(&self, pattern: &str) -> Result<Vec<PathBuf>> {
        if self.is_confined {
            return self.confined_matches(pattern);
        }
        for folder in &self.folders {
            let path = folder.join(pattern);
            // A name may hold brackets of its own.
            let found = if path.exists() && !path.is_dir() {
                vec![path]
            } else {
                self.glob(folder, pattern)?
            };
            if !found.is_empty() {
                return Ok(found);
            }
        }
        let hint = if pattern.is_empty() {
            "name one with `file=PATH`".to_owned()
        } else if pattern.starts_with("~/") {
            "the shell left `~` as it is; write `\"file=$HOME/…\"`".to_owned()
        } else if self.folders.iter().any(|folder| folder.join(pattern).is_dir()) {
            format!(
                "that is a folder; name its files, as in `{}/*.csv`",
                pattern.trim_end_matches('/')
            )
        } else if Path::new(pattern).is_absolute() {
            "check the path, or name another with `file=PATH`".to_owned()
        } else {
            let folders: Vec<String> =
                self.folders.iter().map(|folder| format!("`{}`", folder.display())).collect();
            format!("it was sought under {}; name another with `file=PATH`", folders.join(" and "))
        };
        Err(Error::new(Code::SourceMissing, format!("no file matches `{pattern}`"), hint))
    }

    /// The answer never depends on what lies outside the folders, so it tells nothing of that.
    fn confined_matches(&self, pattern: &str) -> Result<Vec<PathBuf>> {
        let is_plain = |path: &Path| {
            path.components().all(|part| part == Component::CurDir || matches!(part, Component::Normal(name) if !name.as_encoded_bytes().starts_with(b".")))
        };
        let private: Vec<PathBuf> =
            self.private.iter().filter_map(|path| path.canonicalize().ok()).collect();
        let mut is_inside = false;
        for (folder, root) in
            self.folders.iter().filter_map(|folder| Some((folder, folder.canonicalize().ok()?)))
        {
            let whole = Path::new(pattern);
            let relative = whole
                .strip_prefix(&root)
                .ok()
                .or_else(|| whole.strip_prefix(folder).ok().filter(|_| whole.is_absolute()))
                .unwrap_or(whole);
            let Some(relative) = relative.to_str().filter(|_| is_plain(relative)) else { continue };
            is_inside = true;
            let is_allowed = |path: &PathBuf| {
                let is_private = |real: &Path| {
                    private
                        .iter()
                        .any(|private| real.starts_with(private) && !root.starts_with(private))
                };
                path.canonicalize().is_ok_and(|real| {
                    real.is_file()
                        && real.strip_prefix(&root).is_ok_and(is_plain)
                        && !is_private(&real)
                })
            };
            let literal = Some(folder.join(relative)).filter(is_allowed);
            let found: Vec<PathBuf> = match literal {
                Some(path) => vec![path],
                None => self.glob(folder, relative)?.into_iter().filter(is_allowed).collect(),
            };
            if !found.is_empty() {
                return Ok(found);
            }
        }
        let hint = "name a file of your own, which is then sent, or one in the server's modules or `import_folders`";
        Err(match is_inside {
            true => Error::new(Code::SourceMissing, format!("no file matches `{pattern}`"), hint),
            false => Error::new(
                Code::Denied,
                format!("`{pattern}` is outside the server's folders that may be imported from"),
                hint,
            ),
        })
    }

    fn glob(&self, folder: &Path, pattern: &str) -> Result<Vec<PathBuf>> {
        let whole = Path::new(&Pattern::escape(&folder.to_string_lossy())).join(pattern);
        let options = MatchOptions { require_literal_leading_dot: true, ..MatchOptions::new() };
        let paths = glob::glob_with(&whole.to_string_lossy(), options).map_err(|error| {
            let cause = format!("`{pattern}` is no valid glob: {}", error.msg);
            Error::new(
                Code::SourceMissing,
                cause,
                "`*` matches within a name, and `**/` matches any folders",
            )
        })?;
        // A module may itself stand inside a home folder, as the demo's does.
        let base = folder.canonicalize().unwrap_or_default();
        let private: Vec<PathBuf> = self
            .private
            .iter()
            .filter_map(|path| path.canonicalize().ok())
            .filter(|path| !base.starts_with(path))
            .collect();
        let mut found = Vec::new();
        for path in paths {
            // A folder that cannot be listed may hold rows, so it is not passed over.
            let path = path.map_err(|error| {
                Error::io(format_args!("list {}", error.path().display()), error.error())
            })?;
            let is_private = path
                .canonicalize()
                .is_ok_and(|real| private.iter().any(|private| real.starts_with(private)));
            if !path.is_dir() && !is_private {
                found.push(path);
            }
            if found.len() > MAX_FILES {
                let cause = format!("`{pattern}` matches more than {MAX_FILES} files");
                return Err(Error::new(
                    Code::SourceUnreadable,
                    cause,
                    "import them in several runs",
                ));
            }
        }
        Ok(found)
    }
}
