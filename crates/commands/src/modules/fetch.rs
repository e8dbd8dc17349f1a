//! Brings a release's modules from storage into the home folder. Data files come only when a job needs them.

use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use gristmill_blobs::Area;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::outline;

use super::manifest::{KnownHashes, Listed, Manifest};
use super::{Installed, Modules, modules_of};
use crate::Node;

/// Where the files are of a module that was fetched.
#[derive(Clone, Default)]
pub(crate) struct Snapshot {
    /// Its data files, in storage.
    pub data: Vec<Listed>,
    /// On one machine, the folder that holds its data.
    pub origin: Option<PathBuf>,
    /// `None` for a module that was given as a folder.
    pub installed: Option<Installed>,
}

impl Modules {
    pub(crate) async fn of_release(node: &Node, id: i64) -> Result<Self> {
        let installed = modules_of(&node.database().await?.release(id).await?)?;
        Ok(Self { release: Some(id), ..Self::default().with_stored(node, installed).await? })
    }

    /// Adds the installed modules that are not among these. With none of its own, it is all that are installed.
    pub async fn with_installed(&self, node: &Node) -> Result<Option<Self>> {
        let Some(release) = node.database().await?.current_release().await? else {
            return Ok(None);
        };
        if self.is_empty() {
            return Self::of_release(node, release.id)
                .await
                .map(|modules| Some(modules).filter(|modules| !modules.is_empty()));
        }
        let mut others = modules_of(&release)?;
        others
            .retain(|module| self.sources.iter().all(|source| outline(source).name != module.name));
        self.with_stored(node, others).await.map(Some)
    }

    async fn with_stored(&self, node: &Node, installed: Vec<Installed>) -> Result<Self> {
        let (mut folders, mut sources) = (self.folders.clone(), self.sources.clone());
        let mut snapshots: Vec<Snapshot> = sources.iter().map(|_| Snapshot::default()).collect();
        for module in installed {
            let (folder, manifest) = node.fetch_installed(&module).await?;
            folders.push(folder);
            snapshots.push(Snapshot {
                data: manifest.files.into_iter().filter(|file| file.is_data).collect(),
                origin: module.folder.clone().filter(|folder| folder.is_dir()),
                installed: Some(module),
            });
        }
        let settings = node.settings.clone();
        let load = tokio::task::spawn_blocking(move || {
            for folder in &folders[sources.len()..] {
                sources.push(Self::read(folder, &settings)?);
            }
            Result::<_>::Ok(Self::compiled(folders, sources))
        });
        let mut modules = Self { snapshots, ..load.await.map_err(Error::internal)?? };

        // A folder that is still as it was serves better than its copy: tasks find their data in it.
        for (Snapshot { origin, installed, .. }, folder) in
            modules.snapshots.iter().zip(&mut modules.folders)
        {
            if let (Some(origin), Some(module), Some(model)) = (origin, installed, &modules.model) {
                let now = node.scan(origin.clone(), model).manifest(&mut KnownHashes::new()).await;
                if now.is_ok_and(|manifest| manifest.version(&module.name) == module.version) {
                    folder.clone_from(origin);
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

impl Node {
    /// Returns the folder that now holds its code.
    pub(crate) async fn fetch_installed(&self, module: &Installed) -> Result<(PathBuf, Manifest)> {
        fetch(self, module).await.map_err(|error| match error.code {
            Code::BlobMissing => Error {
                cause: format!(
                    "the module `{}` is not in this process's storage: {}",
                    module.name, error.cause
                ),
                hint:
                    "give every process the same `storage_url`, and start one with `--module DIR`"
                        .to_owned(),
                ..error
            },
            _ => error,
        })
    }

    pub async fn has_installed(&self) -> Result<bool> {
        Ok(self.has_database() && self.database().await?.current_release().await?.is_some())
    }

    /// Whether there is a database to ask, without making one.
    pub fn has_database(&self) -> bool {
        self.settings.database_url.is_some() || self.settings.home.join("data.db").exists()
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
