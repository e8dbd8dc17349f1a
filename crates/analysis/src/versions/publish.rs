//! What developers do with versions.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{DEFAULT_VERSION, DRAFT, Model, Procedure, RunKind, Runnable};
use gristmill_store::{
    File, FileState, Level, NO_PROJECT, Scope, Series, Version, VersionState, micros_now,
};
use serde_json::Value as Json;

use super::{Definition, Listed, MODULE_ADMINS, Tree, split};
use crate::value::FileRef;
use crate::{Workspace, to_json};

const AUTHORS: [&str; 1] = ["app-author"];
const CONFIG_ADMINS: [&str; 1] = ["config-admin"];

fn conflict(cause: String, hint: &str) -> Error {
    Error::new(Code::VersionConflict, cause, hint)
}

impl Workspace {
    async fn developed<'m>(
        &self,
        model: Option<&'m Model>,
        kind: RunKind,
        text: &str,
    ) -> Result<Listed<'m>> {
        let listed = self.listed(model, kind, text).await?;
        if listed.is_developer {
            return Ok(listed);
        }
        Err(Error::new(
            Code::Denied,
            format!("only the developers of `{}` may do this", listed.name),
            "ask one of them to add you, or fork it",
        ))
    }

    /// A script can print any secret that it names, so someone who may read them all must have vouched for it.
    pub(crate) fn check_secrets(&self, tree: &Tree) -> Result<()> {
        let has_secrets = |each: &&Tree| {
            !each.is_published && each.runnable().app().is_some_and(|app| !app.secrets.is_empty())
        };
        match tree.all().into_iter().find(has_secrets) {
            Some(draft) if !self.caller.has_any(&CONFIG_ADMINS) => {
                let cause = format!(
                    "`{}` uses secrets, so to run its draft or to publish it needs the role config-admin",
                    draft.runnable().name
                );
                Err(Error::new(
                    Code::Denied,
                    cause,
                    "once it is published, all its users can run it",
                ))
            }
            _ => Ok(()),
        }
    }

    async fn series_of(&self, listed: &Listed<'_>) -> Result<Series> {
        match &listed.series {
            Some(series) => Ok(series.clone()),
            None => self.database.add_series(listed.kind, &listed.name, None).await,
        }
    }

    async fn store_version(
        &self,
        series: i64,
        definition: &Definition,
        state: VersionState,
    ) -> Result<Version> {
        let version = Version {
            series,
            version: definition.runnable.version.clone(),
            state,
            definition: to_json(definition),
            author: self.caller.name.clone(),
            created: micros_now(),
        };
        let pin = |asset: &FileRef| {
            Ok(File {
                state: FileState::Closed,
                ..self.new_file(
                    NO_PROJECT,
                    version.pin_folder(),
                    asset.name.clone(),
                    asset.blob(),
                )?
            })
        };
        let pins = definition.assets.iter().map(pin).collect::<Result<Vec<_>>>()?;
        self.database.save_version(&version, &pins).await.map(|()| version)
    }

    /// Returns the version, and whether it is new.
    pub async fn publish(
        &self,
        model: Option<&Model>,
        kind: RunKind,
        text: &str,
        as_default: bool,
    ) -> Result<(String, bool)> {
        let (listed, wanted) = (self.developed(model, kind, text).await?, split(text).1);
        let has_draft = listed.declared.is_some()
            || listed.versions.iter().any(|each| each.state == VersionState::Draft);
        let is_declared =
            listed.declared.is_some_and(|declared| Some(declared.version.as_str()) == wanted);
        let wanted = wanted.filter(|_| !is_declared).unwrap_or(if has_draft {
            DRAFT
        } else {
            DEFAULT_VERSION
        });
        let tree = self.resolve_within(model, (kind, &listed.name, Some(wanted)), 0).await?;
        let Runnable { name, version, .. } = tree.runnable();
        match listed.version(version).filter(|stored| stored.state != VersionState::Draft) {
            Some(stored)
                if stored.state == VersionState::Published
                    && tree.definition.is_stored_as(stored) =>
            {
                return Ok((version.clone(), false));
            }
            Some(stored) => {
                let how = if stored.state == VersionState::Published {
                    "published with other content"
                } else {
                    "deprecated"
                };
                return Err(conflict(
                    format!("`{name}@{version}` has been {how}, and never changes"),
                    "give it a new `version`",
                ));
            }
            None => {}
        }
        if let Some(draft) =
            tree.callees.iter().find(|callee| !callee.is_published).map(Tree::runnable)
        {
            let hint = format!(
                "run `gristmill {} publish {}` first, or give the stage a `version`",
                draft.kind().word(),
                draft.name
            );
            return Err(conflict(
                format!("a stage of `{name}` runs a draft of `{}`", draft.name),
                &hint,
            ));
        }
        self.check_secrets(&tree)?;
        crate::plan::check_links(&tree)?;
        let stored = self
            .store_version(
                self.series_of(&listed).await?.id,
                &tree.definition,
                VersionState::Published,
            )
            .await?;
        if as_default {
            self.database.set_default_version(&stored).await?;
        }
        Ok((stored.version, true))
    }

    /// Stores a draft. Whoever takes a name first is its developer.
    pub async fn save_draft(&self, model: Option<&Model>, runnable: Runnable) -> Result<()> {
        self.save_with(model, runnable, None).await
    }

    async fn save_with(
        &self,
        model: Option<&Model>,
        runnable: Runnable,
        assets: Option<Vec<FileRef>>,
    ) -> Result<()> {
        let (kind, name) = (runnable.kind(), runnable.name.clone());
        let taken = || {
            conflict(format!("the name `{name}` is another {}'s", kind.word()), "choose another")
        };
        if model.is_some_and(|model| model.runnable(kind, &name).is_some()) {
            return Err(taken());
        }
        let tree = self.draft(model, runnable.clone(), assets, 0).await?;
        crate::plan::check_links(&tree)?;
        let series = match self.list(model, kind, Some(&name)).await?.pop() {
            Some(listed) if !listed.is_developer => return Err(taken()),
            Some(listed)
                if listed
                    .version(&runnable.version)
                    .is_some_and(|stored| stored.state != VersionState::Draft) =>
            {
                return Err(conflict(
                    format!("`{name}@{}` has been published, and never changes", runnable.version),
                    "give it a new `version`",
                ));
            }
            Some(listed) => self.series_of(&listed).await?,
            None if !self.caller.has_any(&AUTHORS) && !self.caller.has_any(&MODULE_ADMINS) => {
                let hint =
                    "ask an admin for it, as with `gristmill user save NAME --groups +app-author`";
                return Err(Error::new(
                    Code::Denied,
                    format!("to make an app or workflow needs the role {}", AUTHORS[0]),
                    hint,
                ));
            }
            None => {
                let added = self
                    .database
                    .add_series(kind, &name, Some(&format!("user:{}", self.caller.name)))
                    .await;
                added.map_err(
                    |error| if error.code == Code::RowConflict { taken() } else { error },
                )?
            }
        };
        self.store_version(
            series.id,
            &Definition { runnable, assets: tree.definition.assets },
            VersionState::Draft,
        )
        .await
        .map(drop)
    }

    /// Makes a draft of the caller's own. Returns the assets that it lacks, since they may not read them.
    pub async fn fork(
        &self,
        model: Option<&Model>,
        kind: RunKind,
        text: &str,
        name: &str,
    ) -> Result<Vec<String>> {
        let tree = self.resolve(model, kind, text).await?;
        if !tree.is_readable() {
            return Err(Error::new(
                Code::Denied,
                format!("`{}` is not open source", tree.runnable().name),
                "ask one of its developers",
            ));
        }
        if !gristmill_spec_compiler::is_runnable_name(name) {
            return Err(Error::new(
                Code::Usage,
                "that name cannot be used",
                "use up to 64 letters, digits, `_`, `-` and `.`",
            ));
        }
        if self.list(model, kind, Some(name)).await?.pop().is_some() {
            return Err(conflict(
                format!("the name `{name}` is another {}'s", kind.word()),
                "choose another",
            ));
        }
        let Definition { mut runnable, assets } = tree.definition;
        let (projects, mut kept, mut lacking) = (self.projects().await?, Vec::new(), Vec::new());
        if let Procedure::App(app) = &mut runnable.procedure {
            let files = self
                .database
                .files_with_hashes(assets.iter().map(|asset| asset.hash.as_str()))
                .await?;
            for (listed, asset) in std::mem::take(&mut app.assets).into_iter().zip(&assets) {
                let is_readable = |file: &&File| {
                    file.hash == asset.hash
                        && file.state == FileState::Closed
                        && projects.level(file.project).is_some()
                };
                match files.iter().find(is_readable) {
                    Some(file) => kept.push(FileRef::of(file)),
                    None => lacking.push(listed),
                }
            }
            app.assets = kept.iter().map(|asset| asset.id.clone()).collect();
            runnable
                .written
                .get_mut("assets")
                .into_iter()
                .for_each(|listed| *listed = Json::from(app.assets.clone()));
        }
        self.save_with(model, Runnable { name: name.to_owned(), ..runnable }, Some(kept))
            .await
            .map(|()| lacking)
    }

    async fn named_version(
        &self,
        model: Option<&Model>,
        kind: RunKind,
        text: &str,
    ) -> Result<(Version, bool)> {
        let listed = self.developed(model, kind, text).await?;
        let wanted = split(text).1.ok_or_else(|| {
            Error::new(
                Code::Usage,
                "this needs a version",
                format!("write `{}@VERSION`", listed.name),
            )
        })?;
        match listed.version(wanted) {
            Some(stored) => Ok((stored.clone(), listed.default_version() == Some(wanted))),
            None if listed.declared.is_some_and(|declared| declared.version == wanted) => {
                Err(conflict(
                    format!("`{text}` is a draft in a spec"),
                    "publish it, or change the spec",
                ))
            }
            None => Err(listed.no_version(wanted)),
        }
    }

    pub async fn set_default(
        &self,
        model: Option<&Model>,
        kind: RunKind,
        text: &str,
    ) -> Result<()> {
        match self.named_version(model, kind, text).await?.0 {
            version if version.state == VersionState::Published => {
                self.database.set_default_version(&version).await
            }
            version => Err(conflict(
                format!("`{text}` is {}, so it cannot be the default", version.state.word()),
                "name a published version",
            )),
        }
    }

    /// A published version can never run again, and a stored draft is removed.
    pub async fn deprecate(&self, model: Option<&Model>, kind: RunKind, text: &str) -> Result<()> {
        match self.named_version(model, kind, text).await? {
            (_, true) => Err(conflict(
                format!("`{text}` is the default version"),
                "make another the default first",
            )),
            (version, false) => self.database.retire_version(&version).await,
        }
    }

    /// Returns the id of the series.
    pub async fn share(
        &self,
        model: Option<&Model>,
        kind: RunKind,
        name: &str,
        changes: &[(String, Option<Level>)],
        roles: &[&str],
    ) -> Result<i64> {
        let series = self.series_of(&self.developed(model, kind, name).await?).await?.id;
        self.set_members(Scope::Series, series, changes, roles).await.map(|()| series)
    }
}
