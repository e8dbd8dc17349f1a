//! Reads module folders and compiles them.

mod fetch;
mod installed;
mod manifest;
mod publish;
mod stored;

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use gristmill_query::Unrestricted;
use gristmill_runtime::Settings;
use gristmill_spec_compiler::{
    Compilation, Diagnostic, Location, MAX_SPEC_FILE_BYTES, Model, ModuleSource, Severity,
    SourceFile, compile, is_source_path, work_folders,
};

use self::fetch::Snapshot;
pub(crate) use self::manifest::{matches, whole_folder};
pub(crate) use self::publish::Publication;
pub(crate) use self::stored::{Installed, Source, modules_of};

/// Data files count too, so this is far above any number of specs.
const MAX_ENTRIES: usize = 2_000_000;
const MAX_YAML_BYTES: usize = 256 << 20;
const MAX_DEPTH: usize = 64;

#[derive(Default)]
pub struct Modules {
    /// One for each of `sources`.
    pub(crate) folders: Vec<PathBuf>,
    pub(crate) sources: Vec<ModuleSource>,
    /// Set if all were fetched rather than given. If any was, there is a snapshot for each of `sources`.
    pub(crate) release: Option<i64>,
    pub(crate) snapshots: Vec<Snapshot>,
    pub diagnostics: Vec<Diagnostic>,
    /// `None` when a diagnostic is an error.
    pub model: Option<Arc<Model>>,
}

impl Modules {
    /// No folders means the current one.
    pub fn load(folders: &[PathBuf], settings: &Settings) -> Result<Self> {
        let (mut seen, current) = (HashSet::new(), [PathBuf::from(".")]);
        let (mut distinct, mut sources) = (Vec::new(), Vec::new());
        for folder in if folders.is_empty() { &current } else { folders } {
            if seen.insert(folder.canonicalize().map_err(|error| unreadable(folder, &error))?) {
                sources.push(Self::read(folder, settings)?);
                distinct.push(folder.clone());
            }
        }
        Ok(Self::compiled(distinct, sources))
    }

    /// The same, with the folders that were given read again.
    pub(crate) fn read_again(&self, settings: &Settings) -> Result<Self> {
        let mut sources = self.sources.clone();
        for (at, source) in sources.iter_mut().enumerate().filter(|(at, _)| !self.is_stored(*at)) {
            *source = Self::read(&self.folders[at], settings)?;
        }
        Ok(Self {
            snapshots: self.snapshots.clone(),
            ..Self::compiled(self.folders.clone(), sources)
        })
    }

    /// Whether a module is a stored version, and no folder that was given.
    pub(crate) fn is_stored(&self, source: usize) -> bool {
        self.snapshots.get(source).is_some_and(|snapshot| snapshot.installed.is_some())
    }

    pub(crate) fn read(folder: &Path, settings: &Settings) -> Result<ModuleSource> {
        let real = folder.canonicalize().map_err(|error| unreadable(folder, &error))?;
        read_module(folder, &real, &[settings.home.clone(), settings.file.clone()])
    }

    pub(crate) fn compiled(folders: Vec<PathBuf>, sources: Vec<ModuleSource>) -> Self {
        let mut modules = Self { folders, sources, ..Self::default() };
        let Compilation { model, diagnostics } = compile(&modules.sources);
        modules.diagnostics = diagnostics;
        modules.diagnostics.extend(model.iter().flat_map(check_queries));
        if modules.errors().next().is_none() {
            modules.diagnostics.extend(model.iter().flat_map(check_calculations));
        }
        modules.diagnostics.extend(model.iter().flat_map(crate::builtin::check_schedules));
        modules.diagnostics.extend(model.iter().flat_map(crate::custom::check_parameters));
        modules.diagnostics.extend(model.iter().flat_map(crate::standing::check_all));
        modules.model = model.filter(|_| modules.errors().next().is_none()).map(Arc::new);
        modules
    }

    /// Whether no folder holds a manifest or a spec.
    pub fn is_empty(&self) -> bool {
        self.sources.iter().all(ModuleSource::is_empty)
    }

    /// Whether one needs a module that is not among them.
    pub fn lacks_dependency(&self) -> bool {
        self.model.is_none() && gristmill_spec_compiler::missing_dependency(&self.sources).is_some()
    }

    pub fn errors(&self) -> impl Iterator<Item = &Diagnostic> {
        self.diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error)
    }

    /// The model, or why there is none to work with.
    pub fn usable_model(&self) -> Result<&Arc<Model>> {
        match &self.model {
            _ if self.sources.is_empty() => Err(Error::new(
                Code::ModuleUnreadable,
                "no module is given or installed",
                "name one with `--module DIR`",
            )),
            None => {
                let cause = format!(
                    "the specs have {}",
                    crate::output::counted(self.errors().count() as u64, "error", "errors")
                );
                Err(Error::new(
                    Code::ModuleInvalid,
                    cause,
                    "correct what is shown above; `gristmill check` shows warnings too",
                ))
            }
            Some(_) if self.is_empty() => {
                let folders: Vec<String> =
                    self.folders.iter().map(|folder| format!("`{}`", folder.display())).collect();
                let hint = "run this in a module's folder or name one with `--module DIR`; `gristmill demo` shows an example";
                Err(Error::new(
                    Code::ModuleUnreadable,
                    format!("there are no specs in {}", folders.join(" or ")),
                    hint,
                ))
            }
            Some(model) => Ok(model),
        }
    }
}

/// The compiler keeps query text as it is, since the query language is a later layer.
fn check_queries(model: &Model) -> impl Iterator<Item = Diagnostic> {
    // An aggregate or an expression may name an alias, which a term by itself does not know.
    let paths = model.query_terms.iter().filter(|term| !term.text.contains([':', '(']));
    paths.filter_map(|term| {
        Some(diagnostic(gristmill_query::check_term(model, term).err()?, &term.location))
    })
}

/// It keeps templates as they are too.
fn check_calculations(model: &Model) -> impl Iterator<Item = Diagnostic> {
    model.calculations.iter().filter_map(|calculation| {
        let gristmill_spec_compiler::Source::Calculation(formula) = &calculation.source else {
            return None;
        };
        Some(diagnostic(
            gristmill_ingest::check_formula(model, formula, &Unrestricted).err()?,
            &formula.location,
        ))
    })
}

pub(crate) fn diagnostic(
    Error { code, cause, hint, .. }: Error,
    location: &Location,
) -> Diagnostic {
    Diagnostic {
        severity: Severity::Error,
        code: code.as_str(),
        location: location.clone(),
        message: cause,
        suggestion: hint,
    }
}

fn read_module(folder: &Path, real: &Path, private: &[PathBuf]) -> Result<ModuleSource> {
    // A module may itself stand inside a home folder, as the demo's does.
    let private = private
        .iter()
        .filter_map(|path| path.canonicalize().ok())
        .filter(|path| !real.starts_with(path));
    let mut walk = Walk {
        visited: private.chain([real.to_owned()]).collect(),
        entries: 0,
        bytes: 0,
        files: Vec::new(),
    };
    // With a `spec` folder, nothing else can hold specs, so a large data folder is not listed.
    let only: &[&str] = if folder.join("spec").is_dir() { &["spec", "help"] } else { &[] };
    walk.folder(folder, "", only, 0)?;
    let mut source = ModuleSource {
        folder_name: real.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        display_root: if folder == Path::new(".") {
            String::new()
        } else {
            folder.display().to_string()
        },
        files: std::mem::take(&mut walk.files),
    };
    for inner in work_folders(&source).into_iter().filter(|_| !only.is_empty()) {
        let is_plain = inner.split('/').all(|step| !step.is_empty() && !step.starts_with('.'));
        if let Some(real) =
            folder.join(&inner).canonicalize().ok().filter(|real| is_plain && real.is_dir())
            && walk.visited.insert(real)
        {
            walk.folder(&folder.join(&inner), &format!("{inner}/"), &[], 1)?;
            source.files.append(&mut walk.files);
        }
    }
    Ok(source)
}

/// What is never part of a module, nor a file to import.
pub(crate) fn private_paths(settings: &Settings) -> Vec<PathBuf> {
    let sqlite = settings
        .database_url
        .iter()
        .filter_map(|url| url.strip_prefix("sqlite:")?.trim_start_matches("//").split('?').next());
    let files =
        sqlite.flat_map(|path| [PathBuf::from(path), Path::new(path).with_extension("jobs.db")]);
    let files = files.flat_map(|path| {
        ["", "-wal", "-shm"].map(|ending| PathBuf::from(format!("{}{ending}", path.display())))
    });
    let storage =
        settings.cluster.storage_url.as_deref().and_then(|url| url.strip_prefix("file://"));
    [settings.home.clone(), settings.file.clone()]
        .into_iter()
        .chain(settings.tls.key.clone())
        .chain(storage.map(PathBuf::from))
        .chain(
            settings.backup_url.as_deref().map(|place| place.trim_start_matches("file://").into()),
        )
        .chain(files)
        .collect()
}

struct Walk {
    /// Real paths that are private or have been read, so that a link leads neither there nor in a circle.
    visited: HashSet<PathBuf>,
    entries: usize,
    bytes: usize,
    files: Vec<SourceFile>,
}

impl Walk {
    /// Unless `only` is empty, other subfolders are passed over.
    fn folder(&mut self, folder: &Path, prefix: &str, only: &[&str], depth: usize) -> Result<()> {
        let listing = folder.read_dir().and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
        let mut entries = listing.map_err(|error| unreadable(folder, &error))?;
        entries.sort_by_cached_key(std::fs::DirEntry::file_name);
        self.entries += entries.len();
        for entry in entries {
            if self.entries > MAX_ENTRIES || self.bytes > MAX_YAML_BYTES || depth > MAX_DEPTH {
                let cause = format!("{} is too large or too deep to be a module", folder.display());
                return Err(Error::new(
                    Code::ModuleUnreadable,
                    cause,
                    "keep the specs in a `spec` folder, or name the module with `--module DIR`",
                ));
            }
            let (name, path) = (entry.file_name().to_string_lossy().into_owned(), entry.path());
            let relative = format!("{prefix}{name}");
            let is_folder = entry
                .file_type()
                .is_ok_and(|kind| kind.is_dir() || kind.is_symlink() && path.is_dir());
            let is_wanted = match is_folder {
                true => {
                    !name.starts_with('.') && (only.is_empty() || only.contains(&name.as_str()))
                }
                false => is_source_path(&relative) && path.is_file(),
            };
            if !is_wanted
                || !self
                    .visited
                    .insert(path.canonicalize().map_err(|error| unreadable(&path, &error))?)
            {
                continue;
            }
            if is_folder {
                self.folder(&path, &format!("{relative}/"), &[], depth + 1)?;
            } else {
                let mut bytes = Vec::new();
                let read = File::open(&path).and_then(|file| {
                    file.take(MAX_SPEC_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)
                });
                self.bytes += read.map_err(|error| unreadable(&path, &error))?;
                self.files.push(SourceFile { path: relative, bytes });
            }
        }
        Ok(())
    }
}

fn unreadable(path: &Path, error: &std::io::Error) -> Error {
    Error::new(
        Code::ModuleUnreadable,
        format!("cannot read {}: {error}", path.display()),
        "`--module` names a folder that holds specs",
    )
}
