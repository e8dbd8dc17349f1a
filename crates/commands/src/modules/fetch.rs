//! Brings a release's modules from storage into the home folder. Data files come only when a job needs them.

use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use gristmill_blobs::Area;
use gristmill_proto::{Code, Error, Result};

use super::Modules;
use super::manifest::{KnownHashes, Listed, Manifest};
use super::publish::{Installed, modules_of};
use crate::Node;

/// Where the files are of a module that was fetched.
#[derive(Default)]
pub(crate) struct Snapshot {
    /// Its data files, in storage.
    pub data: Vec<Listed>,
    /// On one machine, the folder that holds its data.
    pub origin: Option<PathBuf>,
}

impl Modules {
    pub(crate) async fn of_release(node: &Node, id: i64) -> Result<Self> {
        let installed = modules_of(&node.database().await?.release(id).await?)?;
        let (mut folders, mut snapshots) = (Vec::new(), Vec::new());
        for module in &installed {
            let (folder, manifest) = fetch(node, module).await.map_err(|error| match error.code {
                Code::BlobMissing => Error {
                    cause: format!("the module `{}` is not in this process's storage: {}", module.name, error.cause),
                    hint: "give every process the same `storage_url`, and start one with `--module DIR`".to_owned(),
                    ..error
                },
                _ => error,
            })?;
            let data = manifest.files.into_iter().filter(|file| file.is_data).collect();
            folders.push(folder);
            snapshots.push(Snapshot {
                data,
                origin: module.folder.clone().filter(|folder| folder.is_dir()),
            });
        }
        let settings = node.settings.clone();
        let load = tokio::task::spawn_blocking(move || Self::load(&folders, &settings));
        let mut modules =
            Self { release: Some(id), snapshots, ..load.await.map_err(Error::internal)?? };

        // A folder that is still as it was serves better than its copy: tasks find their data in it.
        for (at, module) in installed.iter().enumerate() {
            if let (Some(origin), Some(model)) = (&modules.snapshots[at].origin, &modules.model) {
                let now = node.scan(origin.clone(), model).manifest(&mut KnownHashes::new()).await;
                if now.is_ok_and(|manifest| manifest.version() == module.version) {
                    modules.folders[at] = origin.clone();
                }
            }
        }
        Ok(modules)
    }

    /// Makes a module's folder whole, for a task that may read any of its files.
    pub(crate) async fn fetch_data(&self, node: &Node, source: usize) -> Result<()> {
        for file in self.snapshots.get(source).iter().flat_map(|snapshot| &snapshot.data) {
            place(node, &self.folders[source], file).await?;
        }
        Ok(())
    }
}

async fn fetch(node: &Node, module: &Installed) -> Result<(PathBuf, Manifest)> {
    let json = node.blobs()?.get_bytes(Area::Modules, &module.manifest).await?;
    let manifest: Manifest = serde_json::from_slice(&json).map_err(Error::internal)?;
    let folder = node.settings.home.join("modules").join(&module.manifest[..32]);
    let folder = std::path::absolute(folder.join(inside(&manifest.folder_name)?))
        .map_err(Error::internal)?;
    std::fs::create_dir_all(&folder)
        .map_err(|error| Error::io(format_args!("make {}", folder.display()), &error))?;
    for file in manifest.files.iter().filter(|file| !file.is_data) {
        place(node, &folder, file).await?;
    }
    Ok((folder, manifest))
}

async fn place(node: &Node, folder: &Path, file: &Listed) -> Result<()> {
    let path = folder.join(inside(&file.path)?);
    let unwritable = |error| Error::io(format_args!("write {}", path.display()), &error);
    if !path.exists() {
        std::fs::create_dir_all(path.parent().unwrap_or(folder)).map_err(unwritable)?;
        node.blobs()?.get_file(Area::Modules, &file.hash, &path).await?;
    }
    if file.is_executable {
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o755)).map_err(unwritable)?;
    }
    Ok(())
}

fn inside(path: &str) -> Result<&Path> {
    let is_plain = Path::new(path).components().all(|step| matches!(step, Component::Normal(_)));
    let outside = || {
        Error::new(
            Code::BlobDamaged,
            format!("a stored module has the path `{path}`"),
            "install it again",
        )
    };
    is_plain.then_some(Path::new(path)).ok_or_else(outside)
}
