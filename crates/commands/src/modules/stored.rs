//! A module as a release lists it, and how its files get into storage.

use std::path::{Path, PathBuf};

use gristmill_blobs::{Area, hash_bytes};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Model, Module};
use gristmill_store::Release;
use serde::{Deserialize, Serialize};

use super::manifest::{KnownHashes, Manifest, Scan};
use crate::Node;

/// One module of a release.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Installed {
    pub name: String,
    pub version: String,
    /// The hash of its [`Manifest`].
    pub manifest: String,
    /// On one machine, where it is. Its data is then read in place.
    pub folder: Option<PathBuf>,
    /// The version that its manifest gives.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// Set if `module add` installed it. It then stays until it is removed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Source {
    /// A URL or a path. `None` for a folder that was sent.
    pub remote: Option<String>,
    pub reference: Option<String>,
    pub commit: Option<String>,
}

pub(crate) fn modules_of(release: &Release) -> Result<Vec<Installed>> {
    serde_json::from_str(&release.modules).map_err(Error::internal)
}

impl Node {
    pub(super) fn scan(&self, root: PathBuf, model: &Model) -> Scan {
        let data_patterns =
            model.imports.iter().flat_map(|import| import.source.patterns()).collect();
        Scan {
            root,
            private: super::private_paths(&self.settings),
            data_patterns,
            travels: self.is_cluster(),
        }
    }

    pub(crate) async fn add_release(&self, modules: &[Installed]) -> Result<i64> {
        let json = serde_json::to_string(modules).map_err(Error::internal)?;
        self.database().await?.add_release(&hash_bytes(json.as_bytes()), &json).await
    }

    /// A folder that `is_passing` will be gone, so its data is stored too.
    pub(crate) async fn store_folder(
        &self,
        root: &Path,
        model: &Model,
        module: &Module,
        is_passing: bool,
    ) -> Result<Installed> {
        let root = root.canonicalize().map_err(|error| super::unreadable(root, &error))?;
        let scan =
            Scan { travels: is_passing || self.is_cluster(), ..self.scan(root.clone(), model) };
        let installed =
            self.store(&root, module, &scan.manifest(&mut KnownHashes::new()).await?).await?;
        Ok(Installed { folder: installed.folder.clone().filter(|_| !is_passing), ..installed })
    }

    pub(super) async fn store(
        &self,
        root: &Path,
        module: &Module,
        manifest: &Manifest,
    ) -> Result<Installed> {
        Ok(Installed {
            name: module.name.clone(),
            version: manifest.version(&module.name),
            manifest: self.store_files(root, manifest).await?,
            folder: Some(root.to_owned())
                .filter(|root| !self.is_cluster() && root.to_str().is_some()),
            label: module.version.clone(),
            source: None,
        })
    }

    /// Returns the manifest's hash. It is stored last, so that where it is, so are its files.
    async fn store_files(&self, root: &Path, manifest: &Manifest) -> Result<String> {
        let (blobs, json) = (self.blobs()?, serde_json::to_vec(manifest).map_err(Error::internal)?);
        let hash = hash_bytes(&json);
        if blobs.has(Area::Modules, &hash).await? {
            return Ok(hash);
        }
        for file in &manifest.files {
            let path = root.join(&file.path);
            if !blobs.has(Area::Modules, &file.hash).await?
                && blobs.put_file(Area::Modules, &path).await?.hash != file.hash
            {
                let cause = format!("{} changed while it was being stored", path.display());
                return Err(Error::new(
                    Code::ModuleUnreadable,
                    cause,
                    "try again once it has been written",
                ));
            }
        }
        blobs.put_bytes(Area::Modules, json).await.map(|blob| blob.hash)
    }
}
