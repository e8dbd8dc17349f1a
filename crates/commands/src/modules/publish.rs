//! Stores the modules that a process was given, so that any other can run their jobs, and installs them.
//!
//! A folder is installed only if it has changed since it was last installed. So a replica that
//! restarts with an old folder runs the newer version, and does not bring the old one back.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use gristmill_blobs::{Area, hash_bytes};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Model;
use gristmill_store::Release;
use serde::{Deserialize, Serialize};

use super::Modules;
use super::manifest::{KnownHashes, Manifest, Scan};
use crate::{Engine, Node};

/// One module of a release.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Installed {
    pub name: String,
    pub version: String,
    /// The hash of its [`Manifest`].
    pub manifest: String,
    /// On one machine, where it is. Its data is then read in place.
    pub folder: Option<PathBuf>,
}

#[derive(Default)]
pub(crate) struct Publication {
    release: Mutex<Option<i64>>,
    /// The manifests as last stored. Their code stays as it was when it was compiled.
    manifests: tokio::sync::Mutex<Vec<Manifest>>,
}

/// What a home folder remembers of a module's folder.
#[derive(Default, Serialize, Deserialize)]
struct Seen {
    /// The version that it had when it was last considered for installing.
    version: Option<String>,
    hashes: KnownHashes,
}

impl Seen {
    fn path(home: &Path, folder: &Path) -> PathBuf {
        home.join(format!(
            "modules/{}.json",
            &hash_bytes(folder.as_os_str().as_encoded_bytes())[..32]
        ))
    }

    fn read(path: &Path) -> Self {
        std::fs::read(path)
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_default()
    }

    fn write(&self, path: &Path) -> Result<()> {
        let write = || {
            let (folder, json) = (path.parent().unwrap_or(path), serde_json::to_vec(self)?);
            std::fs::create_dir_all(folder)?;
            let draft = tempfile::NamedTempFile::new_in(folder)?;
            std::fs::write(&draft, json)?;
            draft.persist(path).map(drop).map_err(|failed| failed.error)
        };
        write().map_err(|error| Error::io(format_args!("write {}", path.display()), &error))
    }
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

    async fn add_release(&self, modules: &[Installed]) -> Result<i64> {
        let json = serde_json::to_string(modules).map_err(Error::internal)?;
        self.database().await?.add_release(&hash_bytes(json.as_bytes()), &json).await
    }

    /// Returns the manifest's hash. It is stored last, so that where it is, so are its files.
    async fn store_module(&self, root: &Path, manifest: &Manifest) -> Result<String> {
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

impl Engine {
    /// The release that this engine's jobs name. `None` if it has no modules.
    pub(crate) async fn release(&self) -> Result<Option<i64>> {
        let known = *self.publication.release.lock().unwrap_or_else(PoisonError::into_inner);
        match self.modules.release.or(known) {
            None if !self.modules.is_empty() => {
                Box::pin(self.publish(false)).await.map(|(own, _)| Some(own))
            }
            release => Ok(release),
        }
    }

    /// Sends the data files that have changed to where workers will find them.
    pub(crate) async fn refresh_data(&self) -> Result<()> {
        if self.is_cluster() && self.modules.release.is_none() && !self.modules.is_empty() {
            self.publish(false).await?;
        }
        Ok(())
    }

    /// For a process that serves: installs its modules, and returns an engine for those that are to run.
    pub async fn install(self: &Arc<Self>) -> Result<Arc<Self>> {
        let wanted = match self.modules.is_empty() {
            true => self.database().await?.current_release().await?.map(|release| release.id),
            false => {
                self.publish(true).await.map(|(own, wanted)| (own != wanted).then_some(wanted))?
            }
        };
        Ok(match wanted {
            Some(id) => {
                Self::new(Arc::clone(&self.node), Modules::of_release(&self.node, id).await?)
            }
            None => Arc::clone(self),
        })
    }

    /// Whether it runs a release that is no longer the installed one.
    pub(crate) async fn is_superseded(&self) -> Result<bool> {
        let Some(own) = self.modules.release else { return Ok(false) };
        Ok(self.database().await?.current_release().await?.is_some_and(|current| current.id != own))
    }

    /// Returns the release of its own folders, and the one in which later versions stand in for
    /// those that are superseded. Only a process that `serves` may leave installed modules out.
    async fn publish(&self, serves: bool) -> Result<(i64, i64)> {
        let mut manifests = self.publication.manifests.lock().await;
        let (model, database) = (self.modules.usable_model()?, self.database().await?);
        let is_first = manifests.is_empty();
        if is_first && !serves {
            self.check_fit(false).await?;
        }
        // Specs that the tables cannot follow must not become those that every worker runs.
        let fits = if is_first { database.plan_migration(model).await?.check() } else { Ok(()) };
        let current = database.current_release().await?;
        let installed = current.as_ref().map(modules_of).transpose()?.unwrap_or_default();
        let (mut own, mut wanted, mut fresh, mut marks) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (at, module) in model.modules.iter().enumerate() {
            let folder = &self.modules.folders[module.source];
            let root = folder.canonicalize().map_err(|error| super::unreadable(folder, &error))?;
            let mark = Seen::path(&self.settings.home, &root);
            let mut seen = Seen::read(&mark);
            let mut manifest = self.scan(root.clone(), model).manifest(&mut seen.hashes).await?;
            if let Some(first) = manifests.get(at) {
                manifest.files.retain(|file| file.is_data);
                manifest.files.extend(first.files.iter().filter(|file| !file.is_data).cloned());
                manifest.files.sort_by(|left, right| left.path.cmp(&right.path));
            }
            let version = manifest.version();
            let is_edited = is_first
                && seen.version.replace(version.clone()).is_some_and(|last| last != version);
            let later = installed
                .iter()
                .find(|other| other.name == module.name && other.version != version);
            let later = match later {
                Some(later) if !is_edited && database.was_installed(&version).await? => Some(later),
                _ => None,
            };
            let stored = self.store_module(&root, &manifest).await?;
            let folder = Some(root).filter(|root| !self.is_cluster() && root.to_str().is_some());
            let entry = Installed { name: module.name.clone(), version, manifest: stored, folder };
            wanted.push(later.unwrap_or(&entry).clone());
            own.push(entry);
            fresh.push(manifest);
            marks.push((mark, seen));
        }
        let known = *self.publication.release.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = known.filter(|_| *manifests == fresh && !serves) {
            return Ok((known, known));
        }

        if own.iter().zip(&wanted).all(|(own, wanted)| own == wanted) {
            fits?;
        }
        let (own_id, wanted_id) = (self.add_release(&own).await?, self.add_release(&wanted).await?);
        if serves
            || installed.iter().all(|module| own.iter().any(|other| other.name == module.name))
        {
            if current.is_none_or(|current| current.id != wanted_id) {
                database.install_release(wanted_id).await?;
            }
            let is_own = |name: &str| {
                own.iter().zip(&wanted).any(|(own, wanted)| own.name == name && own == wanted)
            };
            let is_gone = |name: &str| own.iter().all(|module| module.name != name);
            self.declare_schedules(model, |name| is_own(name) || is_gone(name)).await?;
            marks.iter().try_for_each(|(path, seen)| seen.write(path))?;
        }
        *manifests = fresh;
        *self.publication.release.lock().unwrap_or_else(PoisonError::into_inner) = Some(own_id);
        Ok((own_id, wanted_id))
    }
}
