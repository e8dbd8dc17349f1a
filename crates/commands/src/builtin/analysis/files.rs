//! `file`.

use gristmill_analysis::{Found, Projects, Workspace, collect, is_file_id};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{excerpt, parse_duration, spell_size};
use gristmill_store::{File, FileState, Level};
use serde_json::{Value as Json, json};

use super::{TO, command, label_parameters, labels, many, moment_of, one};
use crate::builtin::{group, listing};
use crate::options::Options;
use crate::output::counted;
use crate::resource::SEARCH;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};
use crate::{Report, Session};

pub(super) const SOURCES: &str = "file_sources";
pub(super) const DOWNLOADS: &str = "download_paths";
pub(super) const CAT: &str = "cat_paths";
pub(super) const OVERWRITE: &str = "overwrite";
const PATHS: &str = "file_paths";
const EVERYWHERE: &str = "all_projects";
const REMOVED: &str = "removed";
const OLDER_THAN: &str = "older_than";
const PATH_HELP: &str = "A path such as /reads/a.fq or lab:/reads, a glob in quotes, or an id";
const SHOWN: [&str; 4] = ["id", "path", "size", "modified"];

pub(super) fn download_flags() -> [Parameter; 2] {
    [
        Parameter::flag(
            TO,
            "to",
            Shape::One,
            "DIR",
            "The folder to save in [default: the current one]",
        ),
        Parameter::switch(OVERWRITE, "overwrite", "Replace a file there that has other content"),
    ]
}

pub(super) fn describe() -> Vec<Command> {
    let file = |word, summary, effect, handler| command(["file", word], summary, effect, handler);
    let paths = || many(PATHS, "PATH", PATH_HELP);
    let to = || {
        Parameter::flag(
            TO,
            "to",
            Shape::One,
            "PATH",
            "A folder, which ends in / if it is new, or for one file its new path",
        )
    };
    let mut list = [listing::parameters("file"), label_parameters("Only those with")].concat();
    (list[0].label, list[0].help) = (
        "PATH | SEARCH".to_owned(),
        format!(
            "{PATH_HELP}; or FIELD=VALUE, as in name.endswith=.bam [default: your own project]"
        ),
    );
    list.extend([
        Parameter::switch(EVERYWHERE, "all-projects", "Look in every project that you may see"),
        Parameter::switch(REMOVED, "removed", "Show those that can be restored"),
    ]);
    let upload = [
        vec![many(SOURCES, "SOURCE", "A file, a folder or a glob"), to().or("/")],
        label_parameters("Give them"),
    ]
    .concat();
    let age = Parameter::flag(
        OLDER_THAN,
        "older-than",
        Shape::One,
        "TIME",
        "Those removed this long ago, such as 0 or 12H [default: the setting `removed_file_days`]",
    );
    let collect = Command {
        permission: Permission::roles(&[]),
        ..file(
            "collect",
            "Delete the content of removed files now, as the leader does",
            Effect::Removes,
            handler!(collect_now),
        )
    };
    group(
        "Store files, and get them back",
        [
            (
                file(
                    "upload",
                    "Store files; one that was cut short goes on",
                    Effect::Changes,
                    handler!(upload_files),
                ),
                upload,
            ),
            (
                file(
                    "list",
                    "List files, in all folders below a path",
                    Effect::Reads,
                    handler!(list_files),
                ),
                list,
            ),
            (
                file("get", "Show all about one file", Effect::Reads, handler!(get)),
                vec![one(PATHS, "PATH", PATH_HELP)],
            ),
            (
                file(
                    "download",
                    "Save files here; one that was cut short goes on",
                    Effect::Reads,
                    handler!(download),
                ),
                [many(DOWNLOADS, "PATH", PATH_HELP)].into_iter().chain(download_flags()).collect(),
            ),
            (
                file("cat", "Write the content of files to stdout", Effect::Reads, handler!(cat)),
                vec![many(CAT, "PATH", PATH_HELP)],
            ),
            (
                file(
                    "tag",
                    "Change files' tags and properties; -TAG and KEY= take one away",
                    Effect::Changes,
                    handler!(tag),
                ),
                [vec![paths()], label_parameters("Give them")].concat(),
            ),
            (
                file(
                    "copy",
                    "Copy files, which takes no more space",
                    Effect::Changes,
                    handler!(copy),
                ),
                vec![paths(), to().required()],
            ),
            (
                file("move", "Rename or move files", Effect::Changes, handler!(rename)),
                vec![paths(), to().required()],
            ),
            (
                file(
                    "remove",
                    "Remove files; for some days they can be restored",
                    Effect::Removes,
                    handler!(remove),
                ),
                vec![paths(), Parameter::force()],
            ),
            (
                file("restore", "Bring back removed files", Effect::Changes, handler!(restore)),
                vec![paths()],
            ),
            (
                file(
                    "verify",
                    "Read files, and check them against their hashes",
                    Effect::Reads,
                    handler!(verify),
                ),
                vec![paths()],
            ),
            (collect, vec![age, Parameter::force()]),
        ],
    )
}

pub(super) fn to_json(file: &File, projects: &Projects) -> Json {
    json!({
        "id": file.id, "path": projects.path(file), "project": projects.name(file.project), "folder": file.folder, "name": file.name,
        "size": file.size, "sha256": file.hash, "tags": file.labels.tags, "properties": file.labels.properties, "is_damaged": file.is_damaged,
        "creator": file.creator, "job": file.job, "created": moment_of(file.created), "modified": moment_of(file.modified),
    })
}

impl Session {
    pub(super) async fn show_files(&self, workspace: &Workspace, files: &[File]) -> Result<()> {
        let projects = workspace.projects().await?;
        self.conclude_with(files.iter().map(|file| file.id.as_str()).collect());
        self.show_list(files.iter().map(|file| to_json(file, &projects)).collect(), &SHOWN[..3])
            .await;
        Ok(())
    }

    /// For the command line, which then fetches each.
    pub(super) async fn show_downloads(
        &self,
        workspace: &Workspace,
        found: &[Found],
    ) -> Result<()> {
        let projects = workspace.projects().await?;
        let item = |Found { file, within, .. }: &Found| {
            let mut json = to_json(file, &projects);
            json["saved_as"] = format!("{within}{}", file.name).into();
            json
        };
        self.show_list(found.iter().map(item).collect(), &["id", "saved_as", "size"]).await;
        Ok(())
    }

    /// The latest at each path. An id may also be that of a file which a row names.
    async fn readable(&self, workspace: &Workspace, texts: &[String]) -> Result<Vec<Found>> {
        let mut all = Vec::new();
        for text in texts {
            all.extend(match is_file_id(text) {
                true => vec![Found {
                    file: self.file_by_id(&self.caller, workspace, text).await?,
                    within: String::new(),
                    is_latest: true,
                }],
                false => workspace.find_all(std::slice::from_ref(text), FileState::Closed).await?,
            });
        }
        let earlier = all.extract_if(.., |each| !each.is_latest).count() as u64;
        if earlier > 0 {
            self.output
                .info(format!(
                    "left out {}, beneath later ones of the same path; `file list` gives their ids",
                    counted(earlier, "file", "files")
                ))
                .await;
        }
        Ok(all)
    }
}

async fn upload_files(session: &Session, options: &Options) -> Result<()> {
    let (workspace, labels, local, sources) = (
        session.workspace().await?,
        labels(options)?,
        session.local_files(),
        options.list(SOURCES),
    );
    session.job().await?;
    let to = options.text(TO).unwrap_or_default();
    let files = session
        .watching(async |watch| {
            workspace.upload(&sources, to, local.as_ref(), &labels, watch).await
        })
        .await?;
    session.show_files(&workspace, &files).await
}

async fn list_files(session: &Session, options: &Options) -> Result<()> {
    let (workspace, wanted) = (session.workspace().await?, labels(options)?);
    let (searches, mut paths): (Vec<String>, Vec<String>) = options
        .list(SEARCH)
        .into_iter()
        .partition(|word| word.find('=').is_some_and(|at| !word[..at].contains(['/', ':'])));
    paths.extend(paths.is_empty().then(|| "/".to_owned()));
    let (state, mut found) =
        (if options.flag(REMOVED) { FileState::Removed } else { FileState::Closed }, Vec::new());
    for path in &paths {
        if options.flag(EVERYWHERE) && !is_file_id(path) {
            found.extend(workspace.find_everywhere(path, state).await?);
            continue;
        }
        let more = workspace.find(path, state).await?;
        let is_a_place = async || {
            Ok::<_, Error>(
                !is_file_id(path)
                    && (path.contains(['*', '?'])
                        || workspace
                            .has_folder(&workspace.folder(path, Level::View).await?)
                            .await?),
            )
        };
        if more.is_empty() && !is_a_place().await? {
            workspace.find_all(std::slice::from_ref(path), state).await?;
        }
        found.extend(more);
    }
    let projects = workspace.projects().await?;
    let item = |Found { file, is_latest, .. }: &Found| {
        let mut json = to_json(file, &projects);
        json["is_latest"] = (*is_latest).into();
        json
    };
    let all = found.iter().filter(|each| wanted.is_within(&each.file.labels)).map(item).collect();
    let mut options = options.clone();
    options.0.insert(SEARCH.to_owned(), searches.into());
    session.show_found("file", &options, all, &[&SHOWN[..], &["tags"]].concat()).await
}

async fn get(session: &Session, options: &Options) -> Result<()> {
    let (workspace, text) = (session.workspace().await?, options.text(PATHS).unwrap_or_default());
    let [Found { file, .. }] = &session.readable(&workspace, &[text.to_owned()]).await?[..] else {
        return Err(Error::new(
            Code::BadPath,
            format!("`{}` names several files", excerpt(text)),
            "`gristmill file list` shows them",
        ));
    };
    session.show_one(to_json(file, &*workspace.projects().await?)).await;
    Ok(())
}

async fn download(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    session
        .show_downloads(&workspace, &session.readable(&workspace, &options.list(DOWNLOADS)).await?)
        .await
}

async fn cat(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    session
        .show_downloads(&workspace, &session.readable(&workspace, &options.list(CAT)).await?)
        .await
}

async fn tag(session: &Session, options: &Options) -> Result<()> {
    let (workspace, labels) = (session.workspace().await?, labels(options)?);
    session.job().await?;
    session
        .show_files(&workspace, &workspace.label_files(&options.list(PATHS), &labels).await?)
        .await
}

async fn copy(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    session.job().await?;
    session
        .show_files(
            &workspace,
            &workspace
                .copy_files(&options.list(PATHS), options.text(TO).unwrap_or_default())
                .await?,
        )
        .await
}

async fn rename(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    session.job().await?;
    session
        .show_files(
            &workspace,
            &workspace
                .move_files(&options.list(PATHS), options.text(TO).unwrap_or_default())
                .await?,
        )
        .await
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    session.job().await?;
    let removed = session.workspace().await?.remove_files(&options.list(PATHS)).await?;
    session.show_removed(removed.len() as u64, "file").await;
    Ok(())
}

async fn restore(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    session.job().await?;
    session.show_files(&workspace, &workspace.restore_files(&options.list(PATHS)).await?).await
}

async fn verify(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    let (found, mut flaws) =
        (workspace.find_all(&options.list(PATHS), FileState::Closed).await?, Vec::new());
    for Found { file, .. } in &found {
        match session.watching(async |watch| workspace.verify(file, watch).await).await {
            Err(error) if matches!(error.code, Code::BlobDamaged | Code::BlobMissing) => {
                session.output.warning(format!("{}: {}", file.id, error.cause)).await;
                flaws.push(error);
            }
            checked => checked?,
        }
    }
    let cause = format!(
        "of {}, {} cannot be read",
        counted(found.len() as u64, "file", "files"),
        flaws.len()
    );
    if let Some(first) = flaws.into_iter().next() {
        return Err(Error { cause, ..first });
    }
    let text = format!("{} whole", counted(found.len() as u64, "file is", "files are"));
    session
        .output
        .report(Report::of_object(json!({"verified": found.len()})).with_text(text))
        .await;
    Ok(())
}

async fn collect_now(session: &Session, options: &Options) -> Result<()> {
    let age = match options.text(OLDER_THAN) {
        None => session.settings.apps.keep_removed,
        Some(text) => parse_duration(text).ok_or_else(|| {
            Error::new(
                Code::Usage,
                format!("`{}` is no length of time", excerpt(text)),
                "give one such as 0, 12H or 3D",
            )
        })?,
    };
    let job = session.job().await?.id();
    let collected = session
        .unless_cancelled(collect(session.database().await?, session.blobs()?, age, Some(job)))
        .await?;
    let text = format!(
        "forgot {}, which freed {}",
        counted(collected.files, "file", "files"),
        spell_size(collected.bytes)
    );
    let value = json!({"files": collected.files, "bytes": collected.bytes});
    session.conclude_with(value.clone());
    session.output.report(Report::of_object(value).with_text(text)).await;
    Ok(())
}
