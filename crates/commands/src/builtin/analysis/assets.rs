//! `asset`.

use gristmill_analysis::{Found, Workspace};
use gristmill_proto::Result;
use gristmill_store::File;
use serde_json::{Value as Json, json};

use super::files::{download_flags, to_json};
use super::{command, one};
use crate::builtin::group;
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Shape, handler};
use crate::{Report, Session};

pub(super) const SOURCE: &str = "asset_source";
pub(super) const DOWNLOAD: &str = "download_asset";
const NAME: &str = "asset_key";
const README: &str = "readme";
const SEARCH: &str = "asset_search";
const MAX_MATCHES: usize = 5;

pub(super) fn describe() -> Vec<Command> {
    let asset = |word, summary, effect, handler| command(["asset", word], summary, effect, handler);
    let name = |key| one(key, "NAME", "The asset's name, or PROJECT:NAME");
    let source = one(
        SOURCE,
        "SOURCE",
        "A folder laid out like /, with a README.md at its top, or a tar archive of one",
    );
    let search = Parameter::positional(
        SEARCH,
        Shape::One,
        "TEXT",
        "Only those whose name starts so, or that hold a file with this in its path",
    );
    group(
        "Pack programs and reference data for apps",
        [
            (
                asset("create", "Pack a folder as an asset", Effect::Changes, handler!(create)),
                vec![
                    name(NAME),
                    source,
                    Parameter::flag(
                        README,
                        "readme",
                        Shape::One,
                        "TEXT",
                        "In place of its README.md",
                    ),
                ],
            ),
            (
                asset("list", "List or search the assets", Effect::Reads, handler!(list)),
                vec![search],
            ),
            (
                asset("get", "Show an asset's readme and files", Effect::Reads, handler!(get)),
                vec![name(NAME)],
            ),
            (
                asset(
                    "download",
                    "Save an asset's archive here",
                    Effect::Reads,
                    handler!(download),
                ),
                [name(DOWNLOAD)].into_iter().chain(download_flags()).collect(),
            ),
            (
                asset(
                    "remove",
                    "Remove an asset; published apps keep it",
                    Effect::Removes,
                    handler!(remove),
                ),
                vec![name(NAME), Parameter::force()],
            ),
        ],
    )
}

async fn described(workspace: &Workspace, asset: &File) -> Result<Json> {
    let mut json = to_json(asset, &*workspace.projects().await?);
    (json["readme"], json["files"]) =
        (asset.readme.clone().into(), workspace.names_within(asset).await?.into());
    Ok(json)
}

async fn create(session: &Session, options: &Options) -> Result<()> {
    let (workspace, local) = (session.workspace().await?, session.local_files());
    let [name, source] = [NAME, SOURCE].map(|key| options.text(key).unwrap_or_default());
    session.job().await?;
    let places = (local.as_ref(), session.settings.home.as_path());
    let asset = session
        .watching(async |watch| {
            workspace.create_asset(name, source, options.text(README), places, watch).await
        })
        .await?;
    let mut json = to_json(&asset, &*workspace.projects().await?);
    json["files"] = workspace.names_within(&asset).await?.len().into();
    session.conclude_with(json.clone());
    session
        .output
        .report(Report::new(json.clone(), &["id", "path", "size", "files"], &[json]))
        .await;
    Ok(())
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    let (workspace, mut items, search) =
        (session.workspace().await?, Vec::new(), options.text(SEARCH).map(str::to_lowercase));
    let mut assets = workspace.assets().await?;
    assets.dedup_by(|earlier, later| earlier.0 == later.0);
    for (name, asset) in assets {
        let mut item = json!({"name": name, "id": asset.id, "size": asset.size, "summary": asset.readme.as_deref().and_then(|readme| readme.lines().next())});
        if let Some(search) = &search {
            let names = workspace.names_within(&asset).await?;
            let matches: Vec<&String> = names
                .iter()
                .filter(|name| name.to_lowercase().contains(search))
                .take(MAX_MATCHES)
                .collect();
            if matches.is_empty() && !asset.name.to_lowercase().starts_with(search) {
                continue;
            }
            item["matches"] = json!(matches);
        }
        items.push(item);
    }
    session
        .show_list(
            items,
            &["name", "id", "size", if search.is_some() { "matches" } else { "summary" }],
        )
        .await;
    Ok(())
}

async fn get(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    let asset = workspace.asset(options.text(NAME).unwrap_or_default()).await?;
    let text = format!(
        "{}\n\n{}",
        asset.readme.as_deref().unwrap_or_default().trim_end(),
        workspace.names_within(&asset).await?.join("\n")
    );
    session
        .output
        .report(Report::of_object(described(&workspace, &asset).await?).with_text(text))
        .await;
    Ok(())
}

async fn download(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    let file = workspace.asset(options.text(DOWNLOAD).unwrap_or_default()).await?;
    session
        .show_downloads(&workspace, &[Found { file, within: String::new(), is_latest: true }])
        .await
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    let asset = workspace.asset(options.text(NAME).unwrap_or_default()).await?;
    session.job().await?;
    workspace.remove_files(&[workspace.projects().await?.path(&asset).unwrap_or(asset.id)]).await?;
    session.show_removed(1, "asset").await;
    Ok(())
}
