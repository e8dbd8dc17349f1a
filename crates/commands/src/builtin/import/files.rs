//! Where an import's files are sought.

use std::path::PathBuf;

use gristmill_ingest::{Places, SourceFile};
use gristmill_proto::{Code, Result};
use gristmill_runtime::Settings;
use gristmill_spec_compiler::{Import, Model};
use serde_json::{Map, Value as Json};

use super::select::Selected;
use super::{OVERRIDES, REJECTS};
use crate::Session;
use crate::modules::private_paths;

/// A file that a local caller names is sought where the caller stands. Then come the import's
/// module, and the others. A remote caller can name only what is in those or in `import_folders`.
pub(super) fn places(session: &Session, model: &Model, selected: &Selected) -> Places {
    let (has_own_file, modules) = (selected.has_own_file, &session.modules);
    let folder = |source: usize| {
        let origin = modules.snapshots.get(source).and_then(|snapshot| snapshot.origin.as_ref());
        origin.unwrap_or(&modules.folders[source]).clone()
    };
    let mut folders: Vec<PathBuf> = sources(model, &selected.import).map(folder).collect();
    let is_confined = has_own_file && session.origin.is_remote();
    match (has_own_file, is_confined) {
        (_, true) => folders.extend(session.settings.import_folders.iter().cloned()),
        (true, false) => {
            folders.insert(0, session.baggage.folder.clone().unwrap_or_else(|| ".".into()))
        }
        (false, false) => {}
    }
    folders.dedup();
    let uploads = session.uploads.iter().filter(|_| has_own_file).map(|upload| SourceFile::Local {
        path: upload.path.to_path_buf(),
        name: upload.name.clone(),
    });
    Places {
        folders,
        private: private_paths(&session.settings),
        is_confined,
        given: uploads.collect(),
    }
}

/// The positions of the modules, in the order in which an import's files are sought in them.
pub(super) fn sources(model: &Model, import: &Import) -> impl Iterator<Item = usize> {
    let mut modules: Vec<_> = model.modules.iter().rev().collect();
    modules.sort_by_key(|module| module.name != import.module);
    modules.into_iter().map(|module| module.source).collect::<Vec<_>>().into_iter()
}

/// For a remote command line: the files here that an import's `file=` names. None means that it names the server's.
pub fn local_import_files(
    settings: &Settings,
    options: &Map<String, Json>,
) -> Result<Vec<PathBuf>> {
    let Some(text) = options.get(OVERRIDES).and_then(|overrides| overrides["file"].as_str()) else {
        return Ok(Vec::new());
    };
    let patterns = serde_json::from_str(text).unwrap_or_else(|_| vec![text.to_owned()]);
    let rejects = options.get(REJECTS).and_then(Json::as_str).map(PathBuf::from);
    let places = Places {
        folders: vec![PathBuf::from(".")],
        private: private_paths(settings).into_iter().chain(rejects).collect(),
        ..Places::default()
    };
    let mut found = Vec::new();
    for pattern in &patterns {
        match places.find(std::slice::from_ref(pattern)) {
            // A list must be all here or all there, so that no file is silently left out.
            Err(error) if error.code == Code::SourceMissing && found.is_empty() => {
                return Ok(Vec::new());
            }
            files => {
                for file in files? {
                    let SourceFile::Local { path, .. } = file else { return Ok(Vec::new()) };
                    found.push(path);
                }
            }
        }
    }
    Ok(found)
}
