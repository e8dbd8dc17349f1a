//! Changes the set of installed modules. It is compiled and migrated first, so a refusal changes nothing.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{
    Dependency, Model, ModuleSource, excerpt, missing_dependency, outline,
};
use gristmill_store::{JobResult, LockAnswer};

use super::fetch::{Access, Fetched};
use super::{COLUMNS, FIELDS, KEY, KEYS, REMOTE, VERSION, described};
use crate::builtin::migrate::{ALLOW_LOSS, PLAN};
use crate::builtin::not_found;
use crate::modules::Installed;
use crate::options::Options;
use crate::{Engine, Modules, Session};

const LOCK: &str = "modules";
const MAX_MODULES: usize = 200;

/// The modules that are to be installed.
struct Wanted<'s> {
    session: &'s Session,
    members: Vec<Member>,
    /// Around a rollback, the versions that lead from the present one to the wanted one.
    between: Vec<Model>,
}

struct Member {
    name: String,
    folder: PathBuf,
    source: ModuleSource,
    origin: Stored,
}

enum Stored {
    Already(Installed),
    NotYet(Fetched),
}

pub(super) async fn add(session: &Session, options: &Options) -> Result<()> {
    let mut wanted = Wanted::installed(session, options).await?;
    if options.text(super::PROVIDER).is_some_and(|provider| !["git", "local"].contains(&provider)) {
        session.output.warning("`--provider` has no effect here; a module comes from a folder or from a repository that exists").await;
    }
    let access = Access::default().with(options.assignments(FIELDS));
    let fetched = match &session.uploads[..] {
        [] => session.fetch_module(options.text(REMOTE).unwrap_or_default(), None, access).await?,
        [upload, ..] => session.unpack_module(upload).await?,
    };
    wanted.put_fetched(fetched)?;
    Box::pin(wanted.install(&[], options)).await
}

pub(super) async fn update(session: &Session, options: &Options) -> Result<()> {
    let (mut wanted, mut names) = (Wanted::installed(session, options).await?, options.list(KEYS));
    let (installed, given) = (session.installed().await?, options.assignments(FIELDS));
    let remote = |module: &Installed| module.source.as_ref()?.remote.clone();
    if names.is_empty() && given.is_empty() {
        names = installed
            .iter()
            .filter(|module| remote(module).is_some())
            .map(|module| module.name.clone())
            .collect();
    } else if names.len() != 1 && !given.is_empty() {
        return Err(Error::new(
            Code::Usage,
            "a reference or a credential is for one module",
            "name that one",
        ));
    }
    for name in &names {
        let module = installed
            .iter()
            .find(|module| module.name == *name)
            .ok_or_else(|| not_found("module", name))?;
        let remote = remote(module).ok_or_else(|| {
            Error::new(
                Code::Usage,
                format!("`{name}` did not come from a place that can be read again"),
                "add it again with `gristmill module add`",
            )
        })?;
        let reference = module.source.as_ref().and_then(|source| source.reference.clone());
        let access =
            Access { reference, ..session.stored_access(name, &remote).await? }.with(given.clone());
        let fetched = session.fetch_module(&remote, Some(name), access).await?;
        wanted.members.retain(|member| member.name != *name);
        wanted.put_fetched(fetched)?;
    }
    Box::pin(wanted.install(&[], options)).await
}

pub(super) async fn roll_back(session: &Session, options: &Options) -> Result<()> {
    let (mut wanted, name) =
        (Wanted::installed(session, options).await?, options.text(KEY).unwrap_or_default());
    let installed = session.installed().await?;
    let present = installed.iter().find(|module| module.name == name);
    let versions = session.versions(name).await?;
    let age = |version: &str| {
        versions.iter().find(|(module, _)| module.version == version).map(|(_, first)| *first)
    };
    let now = present.and_then(|module| age(&module.version));
    let is_meant = |(module, first): &&(Installed, i64)| match options.text(VERSION) {
        Some(version) => {
            module.label.as_deref() == Some(version)
                || version.len() >= 4 && module.version.starts_with(version)
        }
        None => now.is_none_or(|now| *first < now),
    };
    let Some((mut earlier, then)) = versions.iter().find(is_meant).cloned() else {
        let which = options.text(VERSION).map_or("earlier version".to_owned(), |version| {
            format!("version `{}`", excerpt(version))
        });
        let cause = format!("`{}` has no {which}", excerpt(name));
        return Err(Error::new(
            Code::RowNotFound,
            cause,
            "`gristmill module get NAME` lists its versions",
        ));
    };
    if let Some(now) = now {
        wanted.trace(&versions, now, then).await?;
    }
    earlier.source.get_or_insert_default();
    wanted.put_stored(earlier).await?;
    Box::pin(wanted.install(&[], options)).await
}

pub(super) async fn remove(session: &Session, options: &Options) -> Result<()> {
    let (mut wanted, name) = (
        Wanted::installed(session, options).await?,
        options.text(KEY).unwrap_or_default().to_owned(),
    );
    let (count, drops) = (wanted.members.len(), options.flag(ALLOW_LOSS));
    let has_tables = session.database().await?.modules_with_tables().await?.contains(&name);
    wanted.members.retain(|member| member.name != name);
    let sources: Vec<ModuleSource> =
        wanted.members.iter().map(|member| member.source.clone()).collect();
    if let Some((dependent, _)) = missing_dependency(&sources) {
        let cause =
            format!("`{}` needs `{name}`, so nothing was removed", wanted.members[dependent].name);
        return Err(Error::new(Code::RowInUse, cause, "remove that one first"));
    }
    let removed = if drops { vec![name.clone()] } else { Vec::new() };
    if wanted.members.len() < count {
        Box::pin(wanted.install(&removed, options)).await?;
    } else if has_tables {
        // It was only ever given as a folder, and the modules that stay are given so too.
        let own = if session.modules.is_empty() {
            Arc::new(Model::default())
        } else {
            Arc::clone(session.model().await?)
        };
        if own.modules.iter().any(|module| module.name == name) {
            return Err(Error::new(
                Code::Usage,
                format!("`{name}` is among the modules that were given"),
                "run this without its folder",
            ));
        }
        let migration = Box::pin(session.migrate_as_asked(&own, &removed, options)).await?;
        if !options.flag(PLAN) {
            for step in &migration.steps {
                session.output.info(&step.description).await;
            }
            super::list(session, options).await?;
        }
    } else {
        return Err(not_found("module", &name));
    }
    if has_tables && !drops {
        session
            .output
            .info(format!(
                "its tables stay; `gristmill module remove {name} --allow-data-loss` drops them"
            ))
            .await;
    }
    Ok(())
}

impl<'s> Wanted<'s> {
    /// Waits for any other change to the modules.
    async fn installed(session: &'s Session, options: &Options) -> Result<Self> {
        session.check_fit(false).await?;
        while !options.flag(PLAN)
            && !matches!(
                session.database().await?.take_lock(LOCK, session.job().await?, false).await?,
                LockAnswer::Taken
            )
        {
            session.pause(Duration::from_millis(200)).await?;
        }
        let mut wanted = Self { session, members: Vec::new(), between: Vec::new() };
        for module in session.installed().await? {
            wanted.put_stored(module).await?;
        }
        Ok(wanted)
    }

    /// Notes a module's versions from the release `now` toward `then`, which it leaves out.
    async fn trace(&mut self, versions: &[(Installed, i64)], now: i64, then: i64) -> Result<()> {
        let is_between =
            |first: &i64| *first != then && (now.min(then)..=now.max(then)).contains(first);
        let mut releases: Vec<i64> =
            versions.iter().map(|(_, first)| *first).filter(is_between).collect();
        releases.sort_unstable_by_key(|first| first.abs_diff(now));
        for release in releases {
            let model = Box::pin(Modules::of_release(self.session.node(), release)).await?.model;
            self.between.extend(model.map(Arc::unwrap_or_clone));
        }
        Ok(())
    }

    /// A module that was rolled back is updated by way of the versions that it had reached.
    async fn trace_updates(&mut self) -> Result<()> {
        for module in self.session.installed().await? {
            let is_updated = |member: &Member| {
                member.name == module.name && matches!(member.origin, Stored::NotYet(_))
            };
            if !self.between.is_empty() || !self.members.iter().any(is_updated) {
                continue;
            }
            let versions = self.session.versions(&module.name).await?;
            let now = versions.iter().find(|(other, _)| other.version == module.version);
            if let Some((_, now)) = now.filter(|now| versions.iter().any(|other| other.1 > now.1)) {
                self.trace(&versions, *now, i64::MAX).await?;
            }
        }
        Ok(())
    }

    async fn put_stored(&mut self, module: Installed) -> Result<()> {
        let (folder, _) = Box::pin(self.session.fetch_installed(&module)).await?;
        self.put(folder, Stored::Already(module))
    }

    fn put_fetched(&mut self, fetched: Fetched) -> Result<()> {
        self.put(fetched.folder.clone(), Stored::NotYet(fetched))
    }

    fn put(&mut self, folder: PathBuf, origin: Stored) -> Result<()> {
        let mut source = Modules::read(&folder, &self.session.settings)?;
        if source.is_empty() {
            let cause = format!("`{}` holds no manifest and no specs", source.folder_name);
            return Err(Error::new(
                Code::ModuleUnreadable,
                cause,
                "a module has a `gristmill.yml` or a `spec` folder at its top",
            ));
        }
        source.display_root.clone_from(&source.folder_name);
        let name = outline(&source).name;
        self.members.retain(|member| member.name != name);
        self.members.push(Member { name, folder, source, origin });
        Ok(())
    }

    fn sources(&self) -> Vec<ModuleSource> {
        self.members.iter().map(|member| member.source.clone()).collect()
    }

    /// What cannot be had is left for the compiler to report.
    async fn add_dependencies(&mut self) -> Result<()> {
        let session = self.session;
        while let Some((dependent, dependency)) = missing_dependency(&self.sources()) {
            let before = self.members.len();
            let is_needed = |source: &ModuleSource| {
                let pair = [self.sources(), vec![source.clone()]].concat();
                missing_dependency(&pair)
                    .is_none_or(|other| other != (dependent, dependency.clone()))
            };
            let given = session
                .modules
                .sources
                .iter()
                .position(is_needed)
                .filter(|_| !session.origin.is_remote());
            let fetched = match (given, &dependency.remote) {
                (Some(at), _) => {
                    session
                        .fetch_module(
                            &session.modules.folders[at].display().to_string(),
                            None,
                            Access::default(),
                        )
                        .await?
                }
                (None, Some(remote)) => {
                    self.fetch_dependency(&self.members[dependent], &dependency, remote).await?
                }
                (None, None) => break,
            };
            self.put_fetched(fetched)?;
            if self.members.len() == before || self.members.len() > MAX_MODULES {
                break;
            }
        }
        Ok(())
    }

    async fn fetch_dependency(
        &self,
        dependent: &Member,
        dependency: &Dependency,
        remote: &str,
    ) -> Result<Fetched> {
        let (shared, remote) = match &dependent.origin {
            Stored::NotYet(fetched) => (fetched.access_for(remote), fetched.resolve(remote)?),
            Stored::Already(_) => (Access::default(), remote.to_owned()),
        };
        self.session.output.info(format!("`{}` needs `{}`", dependent.name, dependency.name)).await;
        self.session
            .fetch_module(&remote, Some(&dependency.name), shared.with(dependency.options.clone()))
            .await
    }

    async fn install(mut self, removed: &[String], options: &Options) -> Result<()> {
        self.add_dependencies().await?;
        Box::pin(self.trace_updates()).await?;
        let session = self.session;
        let modules = Modules::compiled(
            self.members.iter().map(|member| member.folder.clone()).collect(),
            self.sources(),
        );
        session.output.diagnostics(modules.errors().collect()).await;
        let mut model =
            Model::clone(modules.model.as_ref().map_or_else(|| modules.usable_model(), Ok)?);
        super::renames::carry(&self.between, &mut model)?;
        let engine = Engine::new(Arc::clone(session.node()), modules);
        if options.flag(PLAN) {
            if session.migrate_as_asked(&model, removed, options).await?.steps.is_empty() {
                session.output.info("no table would change").await;
            }
            return Ok(());
        }
        let (database, before) = (session.database().await?, session.installed().await?);
        let mut release = Vec::new();
        for module in &model.modules {
            release.push(match &self.members[module.source].origin {
                Stored::Already(installed) => installed.clone(),
                Stored::NotYet(fetched) => {
                    Box::pin(session.store_fetched(fetched, &model, module)).await?
                }
            });
        }
        let is_changed = |name: &str| {
            let version = |modules: &[Installed]| {
                modules
                    .iter()
                    .find(|module| module.name == name)
                    .map(|module| module.version.clone())
            };
            version(&before) != version(&release)
        };
        engine
            .check_work_for(&model, &session.caller, session.origin.is_remote(), is_changed)
            .await?;
        let migration = Box::pin(session.migrate_as_asked(&model, removed, options)).await?;
        database.install_release(session.add_release(&release).await?).await?;
        engine
            .declare_work(&model, &session.caller, session.origin.is_remote(), is_changed)
            .await?;
        for member in &self.members {
            if let Stored::NotYet(fetched) = &member.origin {
                session.store_access(&member.name, fetched).await?;
                if !outline(&member.source).scripts.is_empty() {
                    session.output.info(format!("`{0}` has install scripts, which were not run; `gristmill module install {0}` runs them", member.name)).await;
                }
            }
        }
        for gone in
            before.iter().filter(|module| release.iter().all(|other| other.name != module.name))
        {
            session.forget_access(&gone.name).await?;
        }
        for step in &migration.steps {
            session.output.info(&step.description).await;
        }
        if let Some(warning) = session.wait_for_gateways().await? {
            session.output.warning(warning).await;
        }
        let items: Vec<_> = release.iter().map(described).collect();
        session.conclude(JobResult { exit_status: 0, value: items.clone().into() });
        session.show_list(items, &COLUMNS).await;
        Ok(())
    }
}
