//! `app` and `workflow`, but for running them.

use gristmill_analysis::{Listed, Workspace};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{
    MAX_SPEC_FILE_BYTES, Model, ModuleSource, RunKind, Severity, SourceFile, compile, excerpt,
    read_yaml,
};
use gristmill_store::{FileState, Level, Scope, VersionState};
use serde_json::{Value as Json, json};
use tokio::io::AsyncReadExt;

use super::{command, kind_of, member_changes, moment_of, one, run, show};
use crate::builtin::{group, listing};
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Shape, handler};
use crate::{Report, Session};

pub(super) const NAME: &str = "runnable_key";
pub(super) const USAGE: &str = "show_usage";
pub(super) const SPEC_FILE: &str = "spec_source";
const AS_SPEC: &str = "show_spec";
const NEW_NAME: &str = "new_name";
const KEEP_DEFAULT: &str = "keep_default";
const USERS: &str = "users";
const DEVELOPERS: &str = "developers";

pub(super) fn describe<const IS_APP: bool>() -> Vec<Command> {
    let word = kind_of(IS_APP).word();
    let own = |verb, summary, effect, handler| command([word, verb], summary, effect, handler);
    let name = || one(NAME, "NAME", "Its name, or NAME@VERSION");
    let version = || one(NAME, "NAME@VERSION", "The version");
    let members = |key, help: &str| {
        Parameter::flag(
            key,
            key,
            Shape::Many,
            "WHO,WHO",
            format!("{help}: a user, group:NAME or public, and -WHO to take one away"),
        )
    };
    let forms = [
        Parameter::switch(AS_SPEC, "spec", "Show it as YAML, for `save` or a spec"),
        Parameter::switch(USAGE, "usage", "Show only how to run it"),
    ];
    group(
        if IS_APP {
            "Run scripts whose results are kept and reused"
        } else {
            "Run apps in a chain, and rerun only what changed"
        },
        [
            run::describe::<IS_APP>(),
            (
                own("list", "List those that you may use", Effect::Reads, handler!(list::<IS_APP>)),
                listing::parameters(word),
            ),
            (
                own(
                    "get",
                    "Show what it takes, gives and does",
                    Effect::Reads,
                    handler!(get::<IS_APP>),
                ),
                [name()].into_iter().chain(forms).collect(),
            ),
            (
                own("versions", "List its versions", Effect::Reads, handler!(versions::<IS_APP>)),
                vec![name()],
            ),
            (
                own(
                    "publish",
                    "Make its draft a version that never changes",
                    Effect::Changes,
                    handler!(publish::<IS_APP>),
                ),
                vec![
                    name(),
                    Parameter::switch(
                        KEEP_DEFAULT,
                        "keep-default",
                        "Leave the default version as it is",
                    ),
                ],
            ),
            (
                own(
                    "default",
                    "Choose the version that its bare name means",
                    Effect::Changes,
                    handler!(set_default::<IS_APP>),
                ),
                vec![version()],
            ),
            (
                own(
                    "deprecate",
                    "Stop a version from ever running again, or remove a stored draft",
                    Effect::Removes,
                    handler!(deprecate::<IS_APP>),
                ),
                vec![version(), Parameter::force()],
            ),
            (
                own(
                    "share",
                    "Choose who may run and who may change it",
                    Effect::Changes,
                    handler!(share::<IS_APP>),
                ),
                vec![
                    name(),
                    members(USERS, "May run its published versions"),
                    members(DEVELOPERS, "May also draft and publish"),
                ],
            ),
            (
                own(
                    "fork",
                    "Copy it as a draft of your own",
                    Effect::Changes,
                    handler!(fork::<IS_APP>),
                ),
                vec![name(), one(NEW_NAME, "NEW", "The copy's name")],
            ),
            (
                own(
                    "save",
                    "Store the drafts of a YAML file, with no module",
                    Effect::Changes,
                    handler!(save::<IS_APP>),
                ),
                vec![one(SPEC_FILE, "FILE", "It is written as a spec is")],
            ),
        ],
    )
}

impl Session {
    /// `None` with no specs, since stored apps need none.
    pub(super) async fn any_model(&self) -> Result<Option<&Model>> {
        if self.modules.is_empty() {
            Ok(None)
        } else {
            self.model().await.map(|model| Some(&**model))
        }
    }

    /// For a command that changes the app or workflow that it names.
    async fn changing<'o>(
        &self,
        options: &'o Options,
    ) -> Result<(Workspace, Option<&Model>, &'o str)> {
        let (workspace, model) = (self.workspace().await?, self.any_model().await?);
        self.job().await.map(|_| (workspace, model, name(options)))
    }
}

fn name(options: &Options) -> &str {
    options.text(NAME).unwrap_or_default()
}

async fn list<const IS_APP: bool>(session: &Session, options: &Options) -> Result<()> {
    let item = |listed: &Listed| {
        let published =
            listed.versions.iter().filter(|version| version.state == VersionState::Published);
        json!({
            "name": listed.name, "title": listed.title(), "default": listed.default_version(), "published": published.map(|each| &each.version).collect::<Vec<_>>(),
            "role": if listed.is_developer { "developer" } else { "user" },
        })
    };
    let all =
        session.workspace().await?.list(session.any_model().await?, kind_of(IS_APP), None).await?;
    session
        .show_found(
            kind_of(IS_APP).word(),
            options,
            all.iter().map(item).collect(),
            &["name", "title", "default", "published", "role"],
        )
        .await
}

async fn get<const IS_APP: bool>(session: &Session, options: &Options) -> Result<()> {
    let tree = session
        .workspace()
        .await?
        .resolve(session.any_model().await?, kind_of(IS_APP), name(options))
        .await?;
    let report = match (options.flag(AS_SPEC), options.flag(USAGE)) {
        (true, _) if !tree.is_readable() => {
            return Err(Error::new(
                Code::Denied,
                format!("`{}` is not open source", tree.runnable().name),
                "ask one of its developers",
            ));
        }
        (true, _) => {
            let spec =
                json!({kind_of(IS_APP).word(): {&tree.runnable().name: tree.runnable().written}});
            Report::of_object(spec.clone()).with_text(crate::builtin::as_yaml(&spec)?)
        }
        (_, is_usage) => Report::of_object(show::described(&tree)).with_text(if is_usage {
            show::usage(&tree, &run::describe::<IS_APP>().1)
        } else {
            show::overview(&tree)
        }),
    };
    session.output.report(report).await;
    Ok(())
}

async fn show_versions(
    session: &Session,
    workspace: &Workspace,
    kind: RunKind,
    name: &str,
) -> Result<()> {
    let model = session.any_model().await?;
    let mut items = Vec::new();
    if let Some(listed) = workspace.list(model, kind, name.split('@').next()).await?.pop() {
        items.extend(listed.versions.iter().map(|each| {
            json!({"version": each.version, "state": each.state.word(), "is_default": listed.default_version() == Some(&each.version), "author": each.author, "created": moment_of(each.created)})
        }));
        if let Some(declared) = listed.declared
            && !workspace
                .resolve(model, kind, &listed.name)
                .await
                .is_ok_and(|tree| tree.is_published)
        {
            items.push(json!({"version": declared.version, "state": "draft", "is_default": false, "author": null, "created": null}));
        }
    }
    session.conclude_with(items.clone().into());
    session.show_list(items, &["version", "state", "is_default", "author", "created"]).await;
    Ok(())
}

async fn versions<const IS_APP: bool>(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    workspace.listed(session.any_model().await?, kind_of(IS_APP), name(options)).await?;
    show_versions(session, &workspace, kind_of(IS_APP), name(options)).await
}

async fn publish<const IS_APP: bool>(session: &Session, options: &Options) -> Result<()> {
    let (workspace, model, name) = session.changing(options).await?;
    let (version, is_new) =
        workspace.publish(model, kind_of(IS_APP), name, !options.flag(KEEP_DEFAULT)).await?;
    session
        .output
        .info(if is_new {
            format!("published {version}")
        } else {
            format!("{version} is published already, with the same content")
        })
        .await;
    show_versions(session, &workspace, kind_of(IS_APP), name).await
}

async fn set_default<const IS_APP: bool>(session: &Session, options: &Options) -> Result<()> {
    let (workspace, model, name) = session.changing(options).await?;
    workspace.set_default(model, kind_of(IS_APP), name).await?;
    show_versions(session, &workspace, kind_of(IS_APP), name).await
}

async fn deprecate<const IS_APP: bool>(session: &Session, options: &Options) -> Result<()> {
    let (workspace, model, name) = session.changing(options).await?;
    workspace.deprecate(model, kind_of(IS_APP), name).await?;
    show_versions(session, &workspace, kind_of(IS_APP), name).await
}

async fn share<const IS_APP: bool>(session: &Session, options: &Options) -> Result<()> {
    let (workspace, model, name) = session.changing(options).await?;
    let changes: Vec<_> = member_changes(options.list(USERS), Level::View)
        .chain(member_changes(options.list(DEVELOPERS), Level::Administer))
        .collect();
    let series =
        workspace.share(model, kind_of(IS_APP), name, &changes, &session.role_names()).await?;
    let members = workspace.members(Scope::Series, series).await?;
    let with = |wanted| {
        members
            .iter()
            .filter(|(_, level)| *level == wanted)
            .map(|(member, _)| member.as_str())
            .collect::<Json>()
    };
    if workspace.listed(model, kind_of(IS_APP), name).await?.default_version().is_none()
        && !options.list(USERS).is_empty()
    {
        session.output.warning("its users can run it once it is published").await;
    }
    let json = json!({USERS: with(Level::View), DEVELOPERS: with(Level::Administer)});
    session.conclude_with(json.clone());
    session.show_one(json).await;
    Ok(())
}

async fn fork<const IS_APP: bool>(session: &Session, options: &Options) -> Result<()> {
    let ((workspace, model, name), new_name) =
        (session.changing(options).await?, options.text(NEW_NAME).unwrap_or_default());
    for asset in workspace.fork(model, kind_of(IS_APP), name, new_name).await? {
        session
            .output
            .warning(format!("the copy lacks the asset `{asset}`, which you may not read"))
            .await;
    }
    show_versions(session, &workspace, kind_of(IS_APP), new_name).await
}

/// One byte more than a spec may have, so that the compiler says so.
async fn read_spec(
    session: &Session,
    workspace: &Workspace,
    source: &str,
) -> Result<(String, Vec<u8>)> {
    let mut bytes = Vec::new();
    if let Some(path) = session
        .local_files()
        .filter(|local| local.has(source))
        .map(|local| local.folder.join(source))
    {
        let read = async {
            tokio::fs::File::open(&path)
                .await?
                .take(MAX_SPEC_FILE_BYTES as u64 + 1)
                .read_to_end(&mut bytes)
                .await
        };
        read.await.map_err(|error| Error::io(format_args!("read {source}"), &error))?;
        return Ok((path.file_name().unwrap_or_default().display().to_string(), bytes));
    }
    let file =
        workspace.find_all(&[source.to_owned()], FileState::Closed).await?.swap_remove(0).file;
    let mut content = workspace.content(file.clone(), 0);
    while let Some(chunk) = content.recv().await.filter(|_| bytes.len() <= MAX_SPEC_FILE_BYTES) {
        bytes.extend(chunk?);
    }
    Ok((file.name, bytes))
}

async fn save<const IS_APP: bool>(session: &Session, options: &Options) -> Result<()> {
    let (kind, workspace, model) =
        (kind_of(IS_APP), session.workspace().await?, session.any_model().await?);
    let (name, bytes) =
        read_spec(session, &workspace, options.text(SPEC_FILE).unwrap_or_default()).await?;
    let invalid = |cause: String, hint: &str| Error::new(Code::ModuleInvalid, cause, hint);
    let sections = read_yaml(&name, bytes.clone())
        .map_err(|why| invalid(format!("`{name}` cannot be read: {why}"), "correct it"))?;
    let other = sections
        .as_object()
        .into_iter()
        .flatten()
        .find(|(key, _)| !key.starts_with('_') && !["app", "workflow"].contains(&key.as_str()));
    let names = |kind: RunKind| {
        sections[kind.word()].as_object().into_iter().flatten().map(move |(name, _)| (kind, name))
    };
    if other.is_some() || names(kind).next().is_none() {
        let what = other.map_or(format!("no {}", kind.word()), |(key, _)| {
            format!("the section `{}`", excerpt(key))
        });
        return Err(invalid(
            format!("`{name}` has {what}"),
            "it takes the sections `app` and `workflow`; `get NAME --spec` shows an example",
        ));
    }
    if let Some((_, taken)) = names(RunKind::App)
        .chain(names(RunKind::Workflow))
        .find(|(kind, name)| model.is_some_and(|model| model.runnable(*kind, name).is_some()))
    {
        let hint = "change it there, or rename this one; keep a file for `save` outside the module, or in a dot-folder";
        return Err(Error::new(
            Code::VersionConflict,
            format!("a module declares `{taken}`"),
            hint,
        ));
    }
    // Beside the modules, whose apps, types and worker types it may name.
    let path = format!(
        "{}.yml",
        name.trim_start_matches('.').trim_end_matches(".yml").trim_end_matches(".yaml")
    );
    let files = vec![
        SourceFile { path: "gristmill.yml".to_owned(), bytes: Vec::new() },
        SourceFile { path: format!("spec/{path}"), bytes },
    ];
    let own =
        ModuleSource { folder_name: "saved-drafts".to_owned(), display_root: String::new(), files };
    let compiled = compile(
        &[
            session.modules.sources.iter().filter(|source| !source.is_empty()).cloned().collect(),
            vec![own],
        ]
        .concat(),
    );
    session
        .output
        .diagnostics(
            compiled.diagnostics.iter().filter(|each| each.severity == Severity::Error).collect(),
        )
        .await;
    let compiled = compiled
        .model
        .ok_or_else(|| invalid(format!("`{name}` has errors"), "correct what is shown above"))?;
    session.job().await?;
    let mut items = Vec::new();
    for runnable in compiled
        .runnables
        .iter()
        .filter(|each| names(each.kind()).any(|(_, name)| *name == each.name))
    {
        workspace.save_draft(model, runnable.clone()).await?;
        items.push(json!({"kind": runnable.kind().word(), "name": runnable.name, "version": runnable.version, "state": "draft"}));
    }
    session.conclude_with(items.clone().into());
    session.show_list(items, &["kind", "name", "version", "state"]).await;
    Ok(())
}
