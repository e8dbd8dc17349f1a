//! `project`.

use gristmill_analysis::Workspace;
use gristmill_proto::Result;
use gristmill_store::{Level, Project, Scope};
use serde_json::{Value as Json, json};

use super::{command, label_parameters, labels, member_changes, moment_of, one};
use crate::Session;
use crate::builtin::{group, listing};
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Shape, handler};

const NAME: &str = "project_key";
const NEW_NAME: &str = "new_name";
const DESCRIPTION: &str = "description";
const REMOVE: &str = "remove_members";
const LEVELS: [&str; 4] = [
    "May read its files and runs",
    "May also add files and run apps",
    "May also move and remove files",
    "May also change the project and its members",
];

pub(super) fn describe() -> Vec<Command> {
    let name = || one(NAME, "NAME", "The project's name");
    let own = [
        name(),
        Parameter::flag(DESCRIPTION, "description", Shape::One, "TEXT", "What it is for"),
        Parameter::flag(NEW_NAME, "rename", Shape::One, "NAME", "Its new name"),
    ];
    let level = |(level, help): (Level, &str)| {
        Parameter::flag(level.word(), level.word(), Shape::Many, "WHO,WHO", help)
    };
    let levels = Level::ALL.into_iter().zip(LEVELS).map(level).chain([Parameter::flag(
        REMOVE,
        "remove",
        Shape::Many,
        "WHO,WHO",
        "Are members no more",
    )]);
    let share = Command {
        details: "WHO is a user's name, `group:NAME`, or `public` for everyone who is signed in."
            .to_owned(),
        ..command(
            ["project", "share"],
            "Choose who may do what in a project",
            Effect::Changes,
            handler!(share),
        )
    };
    group(
        "Share files and results through projects",
        [
            (
                command(
                    ["project", "list"],
                    "List the projects that you may see",
                    Effect::Reads,
                    handler!(list),
                ),
                listing::parameters("project"),
            ),
            (
                command(
                    ["project", "get"],
                    "Show a project and its members",
                    Effect::Reads,
                    handler!(get),
                ),
                vec![name()],
            ),
            (
                command(
                    ["project", "save"],
                    "Make or change a project",
                    Effect::Changes,
                    handler!(save),
                ),
                [own.to_vec(), label_parameters("Give it")].concat(),
            ),
            (share, [name()].into_iter().chain(levels).collect()),
            (
                command(
                    ["project", "remove"],
                    "Remove a project that has no files",
                    Effect::Removes,
                    handler!(remove),
                ),
                vec![name(), Parameter::force()],
            ),
        ],
    )
}

fn to_json(project: &Project, level: Option<Level>) -> Json {
    let Project { name, description, labels, creator, created, .. } = project;
    json!({
        "name": name, "level": level.map(Level::word), "description": description, "tags": labels.tags, "properties": labels.properties,
        "creator": creator, "created": moment_of(*created),
    })
}

async fn show(session: &Session, workspace: &Workspace, project: &Project) -> Result<()> {
    let mut json = to_json(project, workspace.projects().await?.level(project.id));
    json["members"] = workspace
        .members(Scope::Project, project.id)
        .await?
        .into_iter()
        .map(|(member, level)| (member, level.word()))
        .collect();
    let (files, bytes) = workspace.project_size(project.id).await?;
    (json["files"], json["bytes"]) = (files.into(), bytes.into());
    session.conclude_with(json.clone());
    session.show_one(json).await;
    Ok(())
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    let projects = session.workspace().await?.projects().await?;
    let all =
        projects.all.iter().map(|project| to_json(project, projects.level(project.id))).collect();
    session.show_found("project", options, all, &["name", "level", "description", "tags"]).await
}

async fn get(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    show(session, &workspace, &workspace.project(options.text(NAME), Level::View).await?).await
}

async fn save(session: &Session, options: &Options) -> Result<()> {
    let (workspace, labels) = (session.workspace().await?, labels(options)?);
    session.job().await?;
    let project = workspace
        .save_project(
            options.text(NAME).unwrap_or_default(),
            options.text(NEW_NAME),
            options.text(DESCRIPTION),
            &labels,
        )
        .await?;
    show(session, &workspace, &project).await
}

async fn share(session: &Session, options: &Options) -> Result<()> {
    let given =
        Level::ALL.into_iter().flat_map(|level| member_changes(options.list(level.word()), level));
    let changes: Vec<_> =
        given.chain(options.list(REMOVE).into_iter().map(|name| (name, None))).collect();
    let workspace = session.workspace().await?;
    session.job().await?;
    let project = workspace
        .share_project(options.text(NAME).unwrap_or_default(), &changes, &session.role_names())
        .await?;
    show(session, &workspace, &project).await
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    session.job().await?;
    session.workspace().await?.remove_project(options.text(NAME).unwrap_or_default()).await?;
    session.show_removed(1, "project").await;
    Ok(())
}
