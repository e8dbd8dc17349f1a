//! Changes where files are and what they are called. Their content never changes.

use std::collections::{HashMap, HashSet};

use gristmill_proto::{Code, Error, Result};
use gristmill_store::{File, FileState, Level, micros_now};

use super::place::check_apart;
use super::{Destination, Found, Incoming, Precedence, joined};
use crate::{LabelChange, Watch, Workspace};

fn is_one_file(found: &[Found]) -> bool {
    found.iter().filter(|each| each.is_latest).map(|each| each.within.as_str()).eq([""])
}

impl Workspace {
    /// All or none.
    async fn change(
        &self,
        found: Vec<Found>,
        change: impl Fn(&Found) -> Result<File>,
    ) -> Result<Vec<File>> {
        let projects = self.projects().await?;
        found.iter().try_for_each(|each| projects.require(each.file.project, Level::Contribute))?;
        let changes = found
            .into_iter()
            .map(|each| change(&each).map(|new| (each.file, new)))
            .collect::<Result<Vec<_>>>()?;
        self.database.write_files(&[], &changes).await?;
        Ok(changes.into_iter().map(|(_, new)| new).collect())
    }

    /// An id that is in several projects does not say which copy is to change.
    async fn find_to_change(&self, texts: &[String], state: FileState) -> Result<Vec<Found>> {
        let ids: Vec<&str> =
            texts.iter().map(String::as_str).filter(|text| super::is_file_id(text)).collect();
        let (projects, mut paths) = (self.projects().await?, HashMap::new());
        for file in self.database.files_with_ids(ids).await? {
            if file.state == state
                && projects.level(file.project) >= Some(Level::Contribute)
                && let Some(path) = projects.path(&file)
                && let Some(other) = paths.insert(file.id.clone(), path.clone())
            {
                let cause = format!("{} is both `{other}` and `{path}`", file.id);
                return Err(Error::new(
                    Code::BadPath,
                    cause,
                    "name the one that you mean by its path",
                ));
            }
        }
        self.find_all(texts, state).await
    }

    pub async fn label_files(&self, texts: &[String], labels: &LabelChange) -> Result<Vec<File>> {
        let mut found = self.find_to_change(texts, FileState::Closed).await?;
        found.retain(|each| each.is_latest);
        self.change(found, |each| {
            Ok(File { labels: labels.applied(&each.file.labels)?, ..each.file.clone() })
        })
        .await
    }

    /// A path stands for every file that has it. A folder must be named as one.
    pub async fn remove_files(&self, texts: &[String]) -> Result<Vec<File>> {
        for text in
            texts.iter().filter(|text| !text.contains(['*', '?']) && !super::is_file_id(text))
        {
            if self.find(text, FileState::Closed).await?.iter().any(|each| !each.within.is_empty())
                || text.ends_with(['/', ':'])
            {
                return Err(Error::new(
                    Code::BadPath,
                    format!("`{text}` is a folder"),
                    "`gristmill folder remove` removes one, with all that is in it",
                ));
            }
        }
        self.remove_found(self.find_to_change(texts, FileState::Closed).await?).await
    }

    /// Files that share a path keep their order.
    async fn remove_found(&self, found: Vec<Found>) -> Result<Vec<File>> {
        let (state, now) = (FileState::Removed, micros_now());
        self.change(found, |each| {
            Ok(File { state, modified: now - i64::from(!each.is_latest), ..each.file.clone() })
        })
        .await
    }

    /// Each goes beneath any that has taken its path since.
    pub async fn restore_files(&self, texts: &[String]) -> Result<Vec<File>> {
        let hint = "`gristmill file list --removed` shows those that can be restored";
        let found = self.find_to_change(texts, FileState::Removed).await.map_err(|error| {
            match error.code {
                Code::FileNotFound => Error { hint: hint.to_owned(), ..error },
                _ => error,
            }
        })?;
        let (mut earliest, now) = (HashMap::new(), micros_now());
        for project in found.iter().map(|each| each.file.project).collect::<HashSet<_>>() {
            let folders: HashSet<&str> =
                found.iter().map(|each| each.file.folder.as_str()).collect();
            for file in self.database.files_in(project, folders, None).await? {
                let time = earliest.entry((project, file.folder, file.name)).or_insert(now);
                *time = file.modified.min(*time);
            }
        }
        self.change(found, |Found { file, is_latest, .. }| {
            let above = earliest.get(&(file.project, file.folder.clone(), file.name.clone()));
            let modified = above.unwrap_or(&now) - 1 - i64::from(!is_latest);
            Ok(File { state: FileState::Closed, modified, ..file.clone() })
        })
        .await
    }

    pub async fn copy_files(&self, texts: &[String], to: &str) -> Result<Vec<File>> {
        let found = self.find_all(texts, FileState::Closed).await?;
        let Destination { project, folder, name } =
            self.destination(to, is_one_file(&found)).await?;
        let copy = |Found { file, within, .. }: &Found| {
            let file =
                File { name: name.clone().unwrap_or_else(|| file.name.clone()), ..file.clone() };
            Ok(Incoming::copy(&file, project, joined(&folder, within)?))
        };
        let all: Vec<_> =
            found.iter().filter(|each| each.is_latest).map(copy).collect::<Result<_>>()?;
        check_apart(all.iter().map(|each| &each.file))?;
        self.place(all, &LabelChange::default(), Precedence::Latest, &Watch::silent()).await
    }

    pub async fn move_files(&self, texts: &[String], to: &str) -> Result<Vec<File>> {
        let found = self.find_to_change(texts, FileState::Closed).await?;
        let to = self.destination(to, is_one_file(&found)).await?;
        self.move_found(found, &to).await
    }

    async fn move_found(&self, found: Vec<Found>, to: &Destination) -> Result<Vec<File>> {
        let arriving: Vec<&str> = found
            .iter()
            .filter(|each| each.file.project != to.project)
            .map(|each| each.file.id.as_str())
            .collect();
        let there = self
            .database
            .files_with_ids(arriving)
            .await?
            .into_iter()
            .filter(|file| file.project == to.project);
        let (taken, now): (HashSet<String>, _) =
            (there.map(|file| file.id).collect(), micros_now());
        let moved = |Found { file, within, is_latest }: &Found| {
            Ok(File {
                project: to.project,
                folder: joined(&to.folder, within)?,
                name: to.name.clone().unwrap_or_else(|| file.name.clone()),
                modified: if *is_latest { now } else { file.modified },
                ..file.clone()
            })
        };
        if let Some(twice) = found
            .iter()
            .find(|each| taken.contains(&each.file.id) && each.file.project != to.project)
        {
            let hint = "remove it here, or use `gristmill file copy`";
            return Err(Error::new(
                Code::RowConflict,
                format!("`{}` is in that project already, as {}", twice.file.name, twice.file.id),
                hint,
            ));
        }
        check_apart(
            &found.iter().filter(|each| each.is_latest).map(moved).collect::<Result<Vec<_>>>()?,
        )?;
        self.change(found, moved).await
    }

    pub async fn make_folder(&self, text: &str) -> Result<Destination> {
        let place = self.folder(text, Level::Upload).await?;
        self.database
            .change_folders(None, &[(place.project, place.folder.clone())])
            .await
            .map(|()| place)
    }

    async fn folder_with_files(&self, text: &str) -> Result<(Destination, Vec<Found>)> {
        let place = self.folder(text, Level::Contribute).await?;
        if !self.has_folder(&place).await? {
            return Err(Error::new(
                Code::FileNotFound,
                format!("there is no folder `{text}`"),
                "`gristmill folder list` shows them",
            ));
        }
        let files = self.files_within(place.project, &place.folder, FileState::Closed).await?;
        let found = super::find::sorted(files, &place.folder);
        Ok((place, found))
    }

    /// With all that is in it.
    pub async fn remove_folder(&self, text: &str) -> Result<Vec<File>> {
        let (place, found) = self.folder_with_files(text).await?;
        let removed = self.remove_found(found).await?;
        self.database
            .change_folders(Some((place.project, &place.folder)), &[])
            .await
            .map(|()| removed)
    }

    /// `to` is its new path.
    pub async fn move_folder(&self, text: &str, to: &str) -> Result<Vec<File>> {
        let ((from, found), to) =
            (self.folder_with_files(text).await?, self.folder(to, Level::Upload).await?);
        if from.project == to.project && to.folder.starts_with(&format!("{}/", from.folder)) {
            let cause = format!("{} cannot move into itself", from.folder);
            return Err(Error::new(Code::BadPath, cause, "move its files, with a glob"));
        }
        let below = self.folders(&from).await?.into_iter();
        let below =
            below.map(|path| joined(&to.folder, path[from.folder.len()..].trim_start_matches('/')));
        let folders = below
            .chain([Ok(to.folder.clone())])
            .map(|path| Ok((to.project, path?)))
            .collect::<Result<Vec<_>>>()?;
        let moved = self.move_found(found, &to).await?;
        self.database
            .change_folders(Some((from.project, &from.folder)), &folders)
            .await
            .map(|()| moved)
    }
}
