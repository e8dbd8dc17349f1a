//! Stores the modules that a process was given, so that any other can run their jobs, and installs them.
//!
//! A folder is installed only if it has changed since it was last installed. So a replica that
//! restarts with an old folder runs the newer version, and does not bring the old one back.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use gristmill_access::Caller;
use gristmill_blobs::hash_bytes;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Model, Module};
use gristmill_store::Consent;
use serde::{Deserialize, Serialize};

use super::manifest::{KnownHashes, Manifest};
use super::{Installed, Modules, modules_of};
use crate::Engine;

/// Why a process stores its modules, which decides what becomes of others that are installed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    /// Those that were only ever given as folders go.
    Serving,
    /// If there are such, nothing is installed.
    Queueing,
    /// They stay.
    Migrated,
}

/// A module's folder as it is now.
struct Considered {
    root: PathBuf,
    manifest: Manifest,
    /// The installed version, if it has superseded this one.
    later: Option<Installed>,
    mark: (PathBuf, Seen),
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

impl Engine {
    /// The release that this engine's jobs name. `None` if it has no modules.
    pub(crate) async fn release(&self) -> Result<Option<i64>> {
        let known = *self.publication.release.lock().unwrap_or_else(PoisonError::into_inner);
        match self.modules.release.or(known) {
            None if !self.modules.is_empty() => {
                Box::pin(self.publish(Purpose::Queueing)).await.map(|(own, _)| Some(own))
            }
            release => Ok(release),
        }
    }

    /// Sends the data files that have changed to where workers will find them.
    pub(crate) async fn refresh_data(&self) -> Result<()> {
        if self.is_cluster() && self.modules.release.is_none() && !self.modules.is_empty() {
            self.publish(Purpose::Queueing).await?;
        }
        Ok(())
    }

    /// For a process that serves: installs its modules, and returns an engine for those that are to run.
    pub async fn install(self: &Arc<Self>) -> Result<Arc<Self>> {
        let wanted = match self.modules.is_empty() {
            true => self.database().await?.current_release().await?.map(|release| release.id),
            false => self
                .publish(Purpose::Serving)
                .await
                .map(|(own, wanted)| (own != wanted).then_some(wanted))?,
        };
        Ok(match wanted {
            Some(id) => {
                Self::new(Arc::clone(&self.node), Modules::of_release(&self.node, id).await?)
            }
            None => Arc::clone(self),
        })
    }

    pub(crate) fn is_published(&self) -> bool {
        self.modules.release.is_some()
            || self.publication.release.lock().unwrap_or_else(PoisonError::into_inner).is_some()
    }

    pub(crate) async fn install_beside_others(&self) -> Result<()> {
        Box::pin(self.publish(Purpose::Migrated)).await.map(drop)
    }

    /// If it runs a release, the installed one, where that has another version of any of its modules or has removed one.
    pub(crate) async fn later_release(&self) -> Result<Option<i64>> {
        let database = self.database().await?;
        let (Some(own), Some(current)) = (self.modules.release, database.current_release().await?)
        else {
            return Ok(None);
        };
        let installed = modules_of(&current)?;
        for module in modules_of(&database.release(own).await?)? {
            if installed.iter().all(|other| other.version != module.version)
                && database.was_installed(&module.version).await?
            {
                return Ok(Some(current.id));
            }
        }
        Ok(None)
    }

    /// Refuses to migrate for a folder that is an old copy of what is installed.
    pub(crate) async fn check_is_latest(&self) -> Result<()> {
        let Some(current) =
            self.database().await?.current_release().await?.filter(|_| !self.is_published())
        else {
            return Ok(());
        };
        let (model, installed) = (self.modules.usable_model()?, modules_of(&current)?);
        for module in model.modules.iter().filter(|module| self.fetched(module).is_none()) {
            if self.consider(model, module, &installed, None).await?.later.is_some() {
                let (name, folder) = (&module.name, self.modules.folders[module.source].display());
                let cause = format!(
                    "another version of `{name}` has been installed since the one in `{folder}`, and the tables follow that"
                );
                let hint = format!(
                    "bring the folder up to date, or run elsewhere to use what is installed; `gristmill module add {folder}` installs it again"
                );
                return Err(Error::new(Code::ModuleOutdated, cause, hint));
            }
        }
        Ok(())
    }

    fn fetched(&self, module: &Module) -> Option<&Installed> {
        self.modules.snapshots.get(module.source)?.installed.as_ref()
    }

    /// `first` is the manifest that was compiled, unless that is happening now.
    async fn consider(
        &self,
        model: &Model,
        module: &Module,
        installed: &[Installed],
        first: Option<&Manifest>,
    ) -> Result<Considered> {
        let folder = &self.modules.folders[module.source];
        let root = folder.canonicalize().map_err(|error| super::unreadable(folder, &error))?;
        let mark = Seen::path(&self.settings.home, &root);
        let mut seen = Seen::read(&mark);
        let mut manifest = self.scan(root.clone(), model).manifest(&mut seen.hashes).await?;
        if let Some(first) = first {
            manifest.files.retain(|file| file.is_data);
            manifest.files.extend(first.files.iter().filter(|file| !file.is_data).cloned());
            manifest.files.sort_by(|left, right| left.path.cmp(&right.path));
        }
        let version = manifest.version(&module.name);
        let is_edited = first.is_none()
            && seen.version.replace(version.clone()).is_some_and(|last| last != version);
        let later = match installed
            .iter()
            .find(|other| other.name == module.name && other.version != version)
        {
            Some(later) if !is_edited && self.database().await?.was_installed(&version).await? => {
                Some(later.clone())
            }
            _ => None,
        };
        Ok(Considered { root, manifest, later, mark: (mark, seen) })
    }

    /// Returns the release of its own folders, and the one that is to run: with later versions in
    /// place of those that are superseded, and with the installed modules that stay.
    async fn publish(&self, purpose: Purpose) -> Result<(i64, i64)> {
        let mut manifests = self.publication.manifests.lock().await;
        let (model, database) = (self.modules.usable_model()?, self.database().await?);
        let (is_first, serves) = (manifests.is_empty(), purpose == Purpose::Serving);
        if is_first && !serves {
            self.check_fit(false).await?;
        }
        let current = database.current_release().await?;
        let installed = current.as_ref().map(modules_of).transpose()?.unwrap_or_default();
        let (mut own, mut wanted, mut fresh, mut marks) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (at, module) in model.modules.iter().enumerate() {
            if let Some(entry) = self.fetched(module) {
                own.push(entry.clone());
                wanted.push(entry.clone());
                fresh.push(Manifest::default());
                continue;
            }
            let Considered { root, manifest, later, mark } =
                self.consider(model, module, &installed, manifests.get(at)).await?;
            let source = installed
                .iter()
                .find(|other| other.name == module.name)
                .and_then(|other| other.source.clone());
            let entry = Installed { source, ..self.store(&root, module, &manifest).await? };
            wanted.push(later.unwrap_or_else(|| entry.clone()));
            own.push(entry);
            fresh.push(manifest);
            marks.push(mark);
        }
        let known = *self.publication.release.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = known.filter(|_| *manifests == fresh && !serves) {
            return Ok((known, known));
        }

        // Specs that the tables cannot follow must not become those that every worker runs.
        if is_first && own == wanted {
            self.plan_migration(model, &[]).await?.check(Consent::Unasked)?;
        }
        let others =
            || installed.iter().filter(|module| own.iter().all(|other| other.name != module.name));
        let stays = |module: &&Installed| module.source.is_some() || purpose == Purpose::Migrated;
        wanted.extend(others().filter(stays).cloned());
        let (own_id, wanted_id) = (self.add_release(&own).await?, self.add_release(&wanted).await?);
        if serves || others().all(|module| stays(&module)) {
            if current.is_none_or(|current| current.id != wanted_id) {
                if wanted.len() > own.len() {
                    Box::pin(self.check_release(wanted_id)).await?;
                }
                database.install_release(wanted_id).await?;
            }
            let is_own = |name: &str| {
                let is_given = model
                    .modules
                    .iter()
                    .any(|module| module.name == name && self.fetched(module).is_none());
                is_given
                    && own
                        .iter()
                        .zip(&wanted)
                        .any(|(own, wanted)| own.name == name && own == wanted)
            };
            let is_gone = |name: &str| wanted.iter().all(|module| module.name != name);
            self.declare_work(model, &Caller::admin(), false, |name| is_own(name) || is_gone(name))
                .await?;
            marks.iter().try_for_each(|(path, seen)| seen.write(path))?;
        }
        *manifests = fresh;
        *self.publication.release.lock().unwrap_or_else(PoisonError::into_inner) = Some(own_id);
        Ok((own_id, wanted_id))
    }

    async fn check_release(&self, id: i64) -> Result<()> {
        let modules = Modules::of_release(&self.node, id).await?;
        if let Some(first) = modules.errors().next() {
            let cause = format!(
                "these modules do not compile beside those that are installed: {}",
                first.message
            );
            return Err(Error::new(
                Code::ModuleInvalid,
                cause,
                "`gristmill module list` shows those; update or remove the one that is in the way",
            ));
        }
        self.plan_migration(modules.usable_model()?, &[]).await?.check(Consent::Unasked)
    }
}
