//! `folder`.

use gristmill_proto::{Code, Error, Result};
use gristmill_store::Level;
use serde_json::json;

use super::{TO, command, one};
use crate::Session;
use crate::builtin::group;
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Shape, handler};

const PATH: &str = "folder_path";

pub(super) fn describe() -> Vec<Command> {
    let path = || one(PATH, "FOLDER", "Such as /reads, or lab:/reads in the project lab");
    let within =
        Parameter::positional(PATH, Shape::One, "FOLDER", "Only those below this one").or("/");
    group(
        "Arrange a project's files in folders",
        [
            (
                command(["folder", "list"], "List folders", Effect::Reads, handler!(list)),
                vec![within],
            ),
            (
                command(
                    ["folder", "create"],
                    "Make an empty folder",
                    Effect::Changes,
                    handler!(create),
                ),
                vec![path()],
            ),
            (
                command(
                    ["folder", "move"],
                    "Rename a folder, or move it to another project",
                    Effect::Changes,
                    handler!(rename),
                ),
                vec![path(), one(TO, "NEW", "Its new path")],
            ),
            (
                command(
                    ["folder", "remove"],
                    "Remove a folder and all that is in it",
                    Effect::Removes,
                    handler!(remove),
                ),
                vec![path(), Parameter::force()],
            ),
        ],
    )
}

fn path(options: &Options) -> &str {
    options.text(PATH).unwrap_or_default()
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    let place = workspace.folder(path(options), Level::View).await?;
    if !workspace.has_folder(&place).await? {
        return Err(Error::new(
            Code::FileNotFound,
            format!("there is no folder {}", place.folder),
            "leave it out to see them all",
        ));
    }
    let prefix = workspace.projects().await?.prefix(place.project);
    session
        .show_list(
            workspace
                .folders(&place)
                .await?
                .iter()
                .map(|folder| json!({"path": format!("{prefix}{folder}")}))
                .collect(),
            &["path"],
        )
        .await;
    Ok(())
}

async fn create(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    session.job().await?;
    let place = workspace.make_folder(path(options)).await?;
    session.show_one(json!({"path": format!("{}{}", workspace.projects().await?.prefix(place.project), place.folder)})).await;
    Ok(())
}

async fn rename(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    session.job().await?;
    session
        .show_files(
            &workspace,
            &workspace.move_folder(path(options), options.text(TO).unwrap_or_default()).await?,
        )
        .await
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    session.job().await?;
    let removed = session.workspace().await?.remove_folder(path(options)).await?;
    session.show_removed(removed.len() as u64, "file").await;
    Ok(())
}
