//! The versions of apps and workflows: which one a name means, and who may use it.
//!
//! A spec's entry is a draft until the same is published. Other drafts are stored.

mod publish;

use futures::future::BoxFuture;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{
    DEFAULT_VERSION, DRAFT, Model, Procedure, RunKind, Runnable, excerpt,
};
use gristmill_store::{Level, Scope, Series, Version, VersionState};
use serde::{Deserialize, Serialize};

use crate::value::FileRef;
use crate::{Workspace, from_json, viewer};

/// They develop whatever the specs declare.
const MODULE_ADMINS: [&str; 1] = ["module-admin"];
const MAX_DEPTH: usize = 8;
const MAX_STAGES: usize = 10_000;

/// A version as it is stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Definition {
    pub runnable: Runnable,
    /// One for each that it lists.
    pub assets: Vec<FileRef>,
}

impl Definition {
    /// Neither the order of a spec's keys nor the ids of assets count.
    fn is_stored_as(&self, version: &Version) -> bool {
        let content = |it: &Self| {
            let hashes: Vec<String> = it.assets.iter().map(|asset| asset.hash.clone()).collect();
            (Runnable { written: serde_json::Value::Null, ..it.runnable.clone() }, hashes)
        };
        from_json(&version.definition).is_ok_and(|stored| content(&stored) == content(self))
    }
}

/// One version, with those that its stages run.
#[derive(Debug, Clone)]
pub struct Tree {
    pub(crate) definition: Definition,
    pub(crate) callees: Vec<Tree>,
    pub is_published: bool,
    pub is_developer: bool,
    /// Set for a spec's draft whose version has been published with other content.
    pub is_outdated: bool,
}

impl Tree {
    pub fn runnable(&self) -> &Runnable {
        &self.definition.runnable
    }

    /// As a run records it.
    pub fn version(&self) -> &str {
        if self.is_published { &self.runnable().version } else { DRAFT }
    }

    /// Whether the caller may read its script or stages.
    pub fn is_readable(&self) -> bool {
        self.is_developer || self.runnable().open_source
    }

    pub(crate) fn all(&self) -> Vec<&Self> {
        std::iter::once(self).chain(self.callees.iter().flat_map(Self::all)).collect()
    }
}

/// All that goes by one name, as one caller sees it.
pub struct Listed<'m> {
    pub name: String,
    pub series: Option<Series>,
    /// Drafts are for developers.
    pub versions: Vec<Version>,
    pub declared: Option<&'m Runnable>,
    pub is_developer: bool,
    kind: RunKind,
}

impl Listed<'_> {
    pub fn default_version(&self) -> Option<&str> {
        self.series.as_ref()?.default_version.as_deref()
    }

    /// That of the spec, or else of the default or the latest version.
    pub fn title(&self) -> Option<String> {
        let stored =
            self.version(self.default_version().unwrap_or_default()).or(self.versions.last());
        self.declared.map_or_else(
            || from_json::<Definition>(&stored?.definition).ok()?.runnable.title,
            |declared| declared.title.clone(),
        )
    }

    fn version(&self, version: &str) -> Option<&Version> {
        self.versions.iter().find(|each| each.version == version)
    }

    fn no_version(&self, version: &str) -> Error {
        let known = self
            .versions
            .iter()
            .map(|each| each.version.as_str())
            .chain(self.declared.map(|it| it.version.as_str()));
        let cause = format!(
            "the {} `{}` has no version `{}`",
            self.kind.word(),
            self.name,
            excerpt(version)
        );
        Error::new(
            Code::UnknownApp,
            cause,
            did_you_mean(version, &known.collect::<Vec<_>>(), "versions"),
        )
    }
}

/// `NAME` or `NAME@VERSION`.
fn split(text: &str) -> (&str, Option<&str>) {
    text.split_once('@').map_or((text, None), |(name, version)| (name, Some(version)))
}

impl Workspace {
    /// By name. With `only`, just that one.
    pub async fn list<'m>(
        &self,
        model: Option<&'m Model>,
        kind: RunKind,
        only: Option<&str>,
    ) -> Result<Vec<Listed<'m>>> {
        let (mut stored, is_admin) = (self.database.series(kind).await?, self.caller.is_admin());
        let levels = if is_admin {
            Default::default()
        } else {
            self.database.levels(Scope::Series, &viewer(&self.caller)).await?
        };
        let declared =
            model.iter().flat_map(|model| &model.runnables).filter(|each| each.kind() == kind);
        let mut names: Vec<String> = declared
            .map(|each| &each.name)
            .chain(stored.iter().map(|series| &series.name))
            .cloned()
            .collect();
        names.retain(|name| only.is_none_or(|only| only == name));
        names.sort_unstable();
        names.dedup();
        let mut all = Vec::new();
        for name in names {
            let (series, declared) = (
                stored.extract_if(.., |series| series.name == name).next(),
                model.and_then(|model| model.runnable(kind, &name)),
            );
            let level = series.as_ref().and_then(|series| levels.get(&series.id));
            let is_developer = is_admin
                || level == Some(&Level::Administer)
                || declared.is_some() && self.caller.has_any(&MODULE_ADMINS);
            let mut versions = match &series {
                Some(series) if is_developer || level.is_some() => {
                    self.database.versions(series.id).await?
                }
                _ => Vec::new(),
            };
            versions.retain(|version| is_developer || version.state != VersionState::Draft);
            if is_developer || !versions.is_empty() {
                all.push(Listed {
                    name,
                    series,
                    versions,
                    declared: declared.filter(|_| is_developer),
                    is_developer,
                    kind,
                });
            }
        }
        Ok(all)
    }

    /// `text` may name a version too.
    pub async fn listed<'m>(
        &self,
        model: Option<&'m Model>,
        kind: RunKind,
        text: &str,
    ) -> Result<Listed<'m>> {
        let name = split(text).0;
        if let Some(listed) = self.list(model, kind, Some(name)).await?.pop() {
            return Ok(listed);
        }
        let (all, other) = (
            self.list(model, kind, None).await?,
            if kind == RunKind::App { RunKind::Workflow } else { RunKind::App },
        );
        let hint = match self.list(model, other, Some(name)).await?.is_empty() {
            true => did_you_mean(
                name,
                &all.iter().map(|each| each.name.as_str()).collect::<Vec<_>>(),
                &format!("{}s", kind.word()),
            ),
            false => format!("use `gristmill {}` for it", other.word()),
        };
        Err(Error::new(
            Code::UnknownApp,
            format!("there is no {} `{}` that you may use", kind.word(), excerpt(name)),
            hint,
        ))
    }

    /// For a developer, a bare name means the spec's entry while that is unpublished. Otherwise it means the default version.
    pub async fn resolve(&self, model: Option<&Model>, kind: RunKind, text: &str) -> Result<Tree> {
        let (name, version) = split(text);
        self.resolve_within(model, (kind, name, version), 0).await
    }

    fn resolve_within<'a>(
        &'a self,
        model: Option<&'a Model>,
        (kind, name, version): (RunKind, &'a str, Option<&'a str>),
        depth: usize,
    ) -> BoxFuture<'a, Result<Tree>> {
        Box::pin(async move {
            let listed = self.listed(model, kind, name).await?;
            let released = |version: &str| {
                listed.version(version).filter(|each| each.state != VersionState::Draft)
            };
            let wants = |declared: &&Runnable| {
                version.is_none_or(|version| {
                    version == DRAFT || version == declared.version && released(version).is_none()
                })
            };
            if let Some(declared) = listed.declared.filter(wants) {
                let same_version = released(&declared.version);
                match (self.draft(model, declared.clone(), None, depth).await, same_version) {
                    (Ok(draft), Some(stored))
                        if version.is_none() && draft.definition.is_stored_as(stored) => {}
                    // Its assets may be another developer's own.
                    (Err(_), Some(stored))
                        if version.is_none()
                            && from_json::<Definition>(&stored.definition)?.runnable
                                == *declared => {}
                    (draft, _) => {
                        let is_outdated = |draft: &Tree| {
                            same_version
                                .is_some_and(|stored| !draft.definition.is_stored_as(stored))
                        };
                        return draft
                            .map(|draft| Tree { is_outdated: is_outdated(&draft), ..draft });
                    }
                }
            }
            let latest_draft =
                listed.versions.iter().rfind(|each| each.state == VersionState::Draft);
            let default = listed.default_version().and_then(|version| listed.version(version));
            let stored = match version {
                None | Some(DEFAULT_VERSION) => default.or(latest_draft),
                Some(DRAFT) => latest_draft,
                Some(version) => listed.version(version),
            };
            let stored =
                stored.ok_or_else(|| listed.no_version(version.unwrap_or(DEFAULT_VERSION)))?;
            let Definition { runnable, assets } = from_json(&stored.definition)?;
            if stored.state == VersionState::Deprecated {
                let hint = format!(
                    "use the default version, {}",
                    listed.default_version().unwrap_or_default()
                );
                return Err(Error::new(
                    Code::VersionConflict,
                    format!("`{name}@{}` is deprecated", stored.version),
                    hint,
                ));
            }
            let tree = self.draft(model, runnable, Some(assets), depth).await?;
            Ok(Tree {
                is_published: stored.state == VersionState::Published,
                is_developer: listed.is_developer,
                ..tree
            })
        })
    }

    /// Pins each stage to the version that it means now, and unless they are given, the assets.
    async fn draft(
        &self,
        model: Option<&Model>,
        mut runnable: Runnable,
        pinned: Option<Vec<FileRef>>,
        depth: usize,
    ) -> Result<Tree> {
        let too_large = || {
            let cause = format!(
                "workflows nest more than {MAX_DEPTH} deep, or have more than {MAX_STAGES} stages"
            );
            Error::new(Code::TooLarge, cause, "look for one that contains itself")
        };
        let (mut assets, mut callees, mut count) =
            (pinned.clone().unwrap_or_default(), Vec::new(), 0);
        match &mut runnable.procedure {
            Procedure::App(app) => {
                for asset in app.assets.iter().filter(|_| pinned.is_none()) {
                    assets.push(FileRef::of(&self.asset(asset).await?));
                }
            }
            Procedure::Workflow(_) if depth >= MAX_DEPTH => return Err(too_large()),
            Procedure::Workflow(workflow) => {
                for stage in &mut workflow.stages {
                    let callee = self
                        .resolve_within(
                            model,
                            (stage.kind, &stage.runs, stage.version.as_deref()),
                            depth + 1,
                        )
                        .await;
                    let callee = callee.map_err(|error| Error {
                        cause: format!("in the stage `{}`: {}", stage.name, error.cause),
                        hint: match error.code {
                            Code::UnknownApp if pinned.is_some() => {
                                format!("a workflow's users need its stages too: ask for `gristmill {} share {}`", stage.kind.word(), stage.runs)
                            }
                            Code::VersionConflict => "the workflow needs a new version, with that stage pinned to another".to_owned(),
                            _ => error.hint.clone(),
                        },
                        ..error
                    })?;
                    count += callee.all().len();
                    if count > MAX_STAGES {
                        return Err(too_large());
                    }
                    stage.version = Some(callee.version().to_owned());
                    callees.push(callee);
                }
            }
        }
        Ok(Tree {
            definition: Definition { runnable, assets },
            callees,
            is_published: false,
            is_developer: true,
            is_outdated: false,
        })
    }
}
