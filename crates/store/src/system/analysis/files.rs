//! Files: names in projects for content that is stored by its hash.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Kind::{Boolean, Integer, Text};
use gristmill_spec_compiler::{Kind, Value};
use serde::{Deserialize, Serialize};

use super::{NO_PROJECT, Scope, Viewer};
use crate::system::queue::sql::{Cells, Desk, optional_integer, optional_text, text, texts};
use crate::{Database, Row};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum FileState {
    /// Its content is on its way.
    #[default]
    Open,
    Closed,
    /// It can still be restored.
    Removed,
    /// Its content is being deleted.
    Purging,
}

impl FileState {
    const ALL: [Self; 4] = [Self::Open, Self::Closed, Self::Removed, Self::Purging];

    pub fn word(self) -> &'static str {
        ["open", "closed", "removed", "purging"][self as usize]
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Labels {
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub tags: BTreeSet<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub properties: BTreeMap<String, String>,
}

impl Labels {
    pub(super) fn read(json: &str) -> Self {
        serde_json::from_str(json).unwrap_or_default()
    }

    pub(super) fn value(&self) -> Value {
        Value::Text(serde_json::to_string(self).unwrap_or_default())
    }
}

/// One id may be in several projects, with the same content in each.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct File {
    pub id: String,
    pub project: i64,
    /// It starts with `/`, and only the root ends with one.
    pub folder: String,
    pub name: String,
    pub hash: String,
    pub size: u64,
    pub state: FileState,
    pub is_damaged: bool,
    pub labels: Labels,
    /// Only an asset has one.
    pub readme: Option<String>,
    pub creator: String,
    /// The run that made it.
    pub job: Option<i64>,
    pub created: i64,
    /// When it took its place or its state.
    pub modified: i64,
}

/// A piece of an open file.
#[derive(Debug, Clone)]
pub struct FilePart {
    /// Where it starts.
    pub place: u64,
    pub hash: String,
    pub size: u64,
}

pub fn micros_now() -> i64 {
    chrono::Utc::now().timestamp_micros()
}

pub(super) const COLUMNS: &str = "id, project, folder, name, hash, size, state, is_damaged, labels, readme, creator, job, created, modified";
pub(super) const KINDS: [Kind; 14] = [
    Text, Integer, Text, Text, Text, Integer, Text, Boolean, Text, Text, Text, Integer, Integer,
    Integer,
];
/// In or below a folder, with the values of [`within`].
pub(super) const WITHIN: &str =
    "project = ? AND folder >= ? AND folder < ? AND (folder = ? OR folder >= ?)";

/// `0` is the character after `/`.
pub(super) fn within(project: i64, folder: &str) -> Row {
    let stem = folder.trim_end_matches('/');
    vec![
        Value::Integer(project),
        text(folder),
        text(&format!("{stem}0")),
        text(folder),
        text(&format!("{stem}/")),
    ]
}

impl File {
    fn row(&self) -> Row {
        vec![
            text(&self.id),
            Value::Integer(self.project),
            text(&self.folder),
            text(&self.name),
            text(&self.hash),
            Value::Integer(self.size as i64),
            text(self.state.word()),
            Value::Boolean(self.is_damaged),
            self.labels.value(),
            optional_text(&self.readme),
            text(&self.creator),
            optional_integer(self.job),
            Value::Integer(self.created),
            Value::Integer(self.modified),
        ]
    }

    pub(super) fn read_all(rows: Vec<Row>) -> Vec<Self> {
        let state = |word: String| {
            FileState::ALL.into_iter().find(|state| state.word() == word).unwrap_or_default()
        };
        let file = |mut cells: Cells| Self {
            id: cells.text(),
            project: cells.integer(),
            folder: cells.text(),
            name: cells.text(),
            hash: cells.text(),
            size: cells.integer() as u64,
            state: state(cells.text()),
            is_damaged: cells.flag(),
            labels: Labels::read(&cells.text()),
            readme: cells.optional_text(),
            creator: cells.text(),
            job: cells.optional_integer(),
            created: cells.integer(),
            modified: cells.integer(),
        };
        rows.into_iter().map(Cells::of).map(file).collect()
    }

    /// Whether it is one that `user` has sent, and that is in no project yet.
    pub fn was_sent_by(&self, user: &str) -> bool {
        self.project == NO_PROJECT && self.folder == "/" && self.creator == user
    }
}

pub(super) async fn insert_files(
    desk: &mut Desk,
    files: impl Iterator<Item = &File>,
) -> Result<()> {
    let rows: Vec<Row> = files.map(File::row).collect();
    desk.insert_rows(&format!("gristmill_file ({COLUMNS})"), &rows, "").await
}

pub(super) async fn close_files(desk: &mut Desk, ids: &[Value]) -> Result<u64> {
    let sql = "UPDATE gristmill_file SET state = 'closed', modified = ? WHERE state = 'open' AND id IN (*)";
    desk.change_among(sql, &[Value::Integer(micros_now())], ids).await
}

impl Database {
    /// In any project and any state. One that was sent and then placed is known only by its places.
    pub async fn files_with_ids(&self, ids: impl IntoIterator<Item = &str>) -> Result<Vec<File>> {
        let mut files = self.files_among("id", texts(ids)).await?;
        let placed: HashSet<String> = files
            .iter()
            .filter(|file| file.project != NO_PROJECT)
            .map(|file| file.id.clone())
            .collect();
        files.retain(|file| !file.was_sent_by(&file.creator) || !placed.contains(&file.id));
        Ok(files)
    }

    pub async fn files_with_hashes(
        &self,
        hashes: impl IntoIterator<Item = &str>,
    ) -> Result<Vec<File>> {
        self.files_among("hash", texts(hashes)).await
    }

    async fn files_among(&self, column: &str, values: Vec<Value>) -> Result<Vec<File>> {
        let sql = format!("SELECT {COLUMNS} FROM gristmill_file WHERE {column} IN (*)");
        self.ask_among(&sql, &[], &values, &KINDS).await.map(File::read_all)
    }

    /// The closed ones that are directly in any of `folders`, and with a `name`, only those that have it.
    pub async fn files_in(
        &self,
        project: i64,
        folders: impl IntoIterator<Item = &str>,
        name: Option<&str>,
    ) -> Result<Vec<File>> {
        let named = if name.is_some() { "name = ? AND " } else { "" };
        let sql = format!(
            "SELECT {COLUMNS} FROM gristmill_file WHERE {named}project = ? AND state = 'closed' AND folder IN (*)"
        );
        let first: Row = name.map(text).into_iter().chain([Value::Integer(project)]).collect();
        self.ask_among(&sql, &first, &texts(folders), &KINDS).await.map(File::read_all)
    }

    /// At most `limit` that are in or below a folder.
    pub async fn files_within(
        &self,
        project: i64,
        folder: &str,
        state: FileState,
        limit: usize,
    ) -> Result<Vec<File>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM gristmill_file WHERE {WITHIN} AND state = '{}' LIMIT {limit}",
            state.word()
        );
        self.ask(&sql, &within(project, folder), &KINDS).await.map(File::read_all)
    }

    pub async fn assets(&self) -> Result<Vec<File>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM gristmill_file WHERE hash IN (SELECT hash FROM gristmill_packed) AND readme IS NOT NULL AND state = 'closed'"
        );
        self.ask(&sql, &[], &KINDS).await.map(File::read_all)
    }

    /// Those of `ids` that `viewer` may read through a project, or has sent.
    pub(crate) async fn readable_files(
        &self,
        viewer: &Viewer,
        ids: Vec<&str>,
    ) -> Result<HashSet<String>> {
        let levels = self.levels(Scope::Project, viewer).await?;
        let is_readable = |file: &File| {
            file.state == FileState::Closed
                && (viewer.is_admin
                    || levels.contains_key(&file.project)
                    || file.was_sent_by(&viewer.user))
        };
        Ok(self
            .files_with_ids(ids)
            .await?
            .into_iter()
            .filter(is_readable)
            .map(|file| file.id)
            .collect())
    }

    /// Adds some files and changes others, all or none. Each change is a file as it was read, and as it is to be.
    pub async fn write_files(&self, added: &[File], changes: &[(File, File)]) -> Result<()> {
        if added.is_empty() && changes.is_empty() {
            return Ok(());
        }
        let mut desk = self.desk_transaction().await?;
        let sql = format!(
            "UPDATE gristmill_file SET {} = ? WHERE id = ? AND project = ? AND state = ? AND folder = ? AND name = ? AND labels = ?",
            COLUMNS.replace(',', " = ?,")
        );
        for (old, new) in changes {
            let seen = vec![
                text(&old.id),
                Value::Integer(old.project),
                text(old.state.word()),
                text(&old.folder),
                text(&old.name),
                old.labels.value(),
            ];
            if desk.change(&sql, &[new.row(), seen].concat()).await? == 0 {
                return Err(Error::new(
                    Code::RowChanged,
                    format!("{} was changed meanwhile, so nothing was done", old.id),
                    "try again",
                ));
            }
        }
        insert_files(&mut desk, added.iter()).await?;
        desk.commit().await
    }

    /// Returns how many were open.
    pub async fn close_files(&self, ids: impl IntoIterator<Item = &str>) -> Result<u64> {
        let (ids, mut desk) = (texts(ids), self.desk_transaction().await?);
        let closed = close_files(&mut desk, &ids).await?;
        desk.commit().await.map(|()| closed)
    }

    /// Of every file with this content.
    pub async fn set_damaged(&self, hash: &str, is_damaged: bool) -> Result<()> {
        let sql = "UPDATE gristmill_file SET is_damaged = ? WHERE hash = ?";
        self.tell(sql, &[Value::Boolean(is_damaged), text(hash)]).await.map(drop)
    }

    /// In order.
    pub async fn parts(&self, file: &str) -> Result<Vec<FilePart>> {
        let sql = "SELECT place, hash, size FROM gristmill_part WHERE file = ? ORDER BY place";
        let part = |mut cells: Cells| FilePart {
            place: cells.integer() as u64,
            hash: cells.text(),
            size: cells.integer() as u64,
        };
        Ok(self
            .ask(sql, &[text(file)], &[Integer, Text, Integer])
            .await?
            .into_iter()
            .map(Cells::of)
            .map(part)
            .collect())
    }

    /// One that starts at the same place stays as it is.
    pub async fn add_part(&self, file: &str, part: &FilePart) -> Result<()> {
        let mut desk = self.desk_transaction().await?;
        let row = vec![
            text(file),
            Value::Integer(part.place as i64),
            text(&part.hash),
            Value::Integer(part.size as i64),
        ];
        desk.insert_rows(
            "gristmill_part (file, place, hash, size)",
            &[row],
            &desk.unless_present("place"),
        )
        .await?;
        let sql = "UPDATE gristmill_file SET modified = ? WHERE id = ? AND state = 'open'";
        desk.change(sql, &[Value::Integer(micros_now()), text(file)]).await?;
        desk.commit().await
    }

    /// The hashes of a file's parts that no other file has.
    pub async fn own_parts(&self, file: &str) -> Result<Vec<String>> {
        let sql = "SELECT DISTINCT hash FROM gristmill_part WHERE file = ? AND hash NOT IN (SELECT hash FROM gristmill_part WHERE file <> ?)";
        Ok(self
            .ask(sql, &[text(file), text(file)], &[Text])
            .await?
            .into_iter()
            .map(|row| Cells::of(row).text())
            .collect())
    }

    pub async fn forget_parts(&self, file: &str) -> Result<()> {
        self.tell("DELETE FROM gristmill_part WHERE file = ?", &[text(file)]).await.map(drop)
    }

    /// The names within an asset, one on each line.
    pub async fn packed_names(&self, hash: &str) -> Result<String> {
        let rows = self
            .ask("SELECT names FROM gristmill_packed WHERE hash = ?", &[text(hash)], &[Text])
            .await?;
        Ok(Cells::of(rows.concat()).text())
    }

    pub async fn add_packed_names(&self, hash: &str, names: &str) -> Result<()> {
        let mut desk = self.desk().await?;
        let sql = "INSERT INTO gristmill_packed (hash, names) VALUES (?, ?)";
        desk.insert_if_absent(sql, "hash", &[text(hash), text(names)])
            .await
            .map(|()| desk.release())
    }
}
