//! The stored versions of apps and workflows.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Kind::{Integer, Text};
use gristmill_spec_compiler::{RunKind, Value};

use super::files::insert_files;
use super::projects::set_member;
use super::{File, Level, NO_PROJECT, Scope, micros_now};
use crate::Database;
use crate::system::queue::sql::{Cells, Desk, text};

/// All that go by one name.
#[derive(Debug, Clone)]
pub struct Series {
    pub id: i64,
    pub name: String,
    pub default_version: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum VersionState {
    Draft,
    Published,
    Deprecated,
}

impl VersionState {
    const ALL: [Self; 3] = [Self::Draft, Self::Published, Self::Deprecated];

    pub fn word(self) -> &'static str {
        ["draft", "published", "deprecated"][self as usize]
    }
}

#[derive(Debug, Clone)]
pub struct Version {
    pub series: i64,
    pub version: String,
    pub state: VersionState,
    /// JSON.
    pub definition: String,
    pub author: String,
    pub created: i64,
}

impl Version {
    /// The folder, in no project, of the files that keep its assets stored.
    pub fn pin_folder(&self) -> String {
        format!("/{}/{}", self.series, self.version)
    }

    fn key(&self) -> [Value; 2] {
        [Value::Integer(self.series), text(&self.version)]
    }

    fn changed_meanwhile(&self) -> Error {
        Error::new(
            Code::RowChanged,
            format!("the version {} was changed meanwhile", self.version),
            "try again",
        )
    }
}

const IS_VERSION: &str = "series = ? AND version = ?";

/// Changes to one series take turns.
async fn lock(desk: &mut Desk, series: i64) -> Result<()> {
    desk.ids("SELECT id FROM gristmill_series WHERE id = ? FOR UPDATE", &[Value::Integer(series)])
        .await
        .map(drop)
}

async fn unpin(desk: &mut Desk, version: &Version) -> Result<()> {
    let sql = format!(
        "UPDATE gristmill_file SET state = 'removed', modified = ? WHERE project = {NO_PROJECT} AND folder = ? AND state = 'closed'"
    );
    desk.change(&sql, &[Value::Integer(micros_now()), text(&version.pin_folder())]).await.map(drop)
}

impl Database {
    /// By name.
    pub async fn series(&self, kind: RunKind) -> Result<Vec<Series>> {
        let sql =
            "SELECT id, name, default_version FROM gristmill_series WHERE kind = ? ORDER BY name";
        let series = |mut cells: Cells| Series {
            id: cells.integer(),
            name: cells.text(),
            default_version: cells.optional_text(),
        };
        Ok(self
            .ask(sql, &[text(kind.word())], &[Integer, Text, Text])
            .await?
            .into_iter()
            .map(Cells::of)
            .map(series)
            .collect())
    }

    /// A name that is taken fails with `row.conflict`.
    pub async fn add_series(
        &self,
        kind: RunKind,
        name: &str,
        developer: Option<&str>,
    ) -> Result<Series> {
        let mut desk = self.desk_transaction().await?;
        let id = desk
            .insert(
                "INSERT INTO gristmill_series (kind, name) VALUES (?, ?)",
                &[text(kind.word()), text(name)],
            )
            .await?;
        if let Some(developer) = developer {
            set_member(&mut desk, Scope::Series, id, developer, Some(Level::Administer)).await?;
        }
        desk.commit().await.map(|()| Series { id, name: name.to_owned(), default_version: None })
    }

    /// The earliest first.
    pub async fn versions(&self, series: i64) -> Result<Vec<Version>> {
        let sql = "SELECT version, state, definition, author, created FROM gristmill_version WHERE series = ? ORDER BY created";
        let state = |word: String| {
            VersionState::ALL
                .into_iter()
                .find(|state| state.word() == word)
                .unwrap_or(VersionState::Deprecated)
        };
        let version = |mut cells: Cells| Version {
            series,
            version: cells.text(),
            state: state(cells.text()),
            definition: cells.text(),
            author: cells.text(),
            created: cells.integer(),
        };
        let rows =
            self.ask(sql, &[Value::Integer(series)], &[Text, Text, Text, Text, Integer]).await?;
        Ok(rows.into_iter().map(Cells::of).map(version).collect())
    }

    /// It takes the place of a draft, and of nothing else. The first that is published becomes the default.
    pub async fn save_version(&self, version: &Version, pins: &[File]) -> Result<()> {
        let (mut desk, key) = (self.desk_transaction().await?, version.key());
        lock(&mut desk, version.series).await?;
        desk.change(
            &format!("DELETE FROM gristmill_version WHERE {IS_VERSION} AND state = 'draft'"),
            &key,
        )
        .await?;
        if !desk
            .ids(&format!("SELECT series FROM gristmill_version WHERE {IS_VERSION}"), &key)
            .await?
            .is_empty()
        {
            return Err(version.changed_meanwhile());
        }
        let Version { state, definition, author, created, .. } = version;
        let row = [
            &key[..],
            &[text(state.word()), text(definition), text(author), Value::Integer(*created)],
        ]
        .concat();
        desk.insert_rows(
            "gristmill_version (series, version, state, definition, author, created)",
            &[row],
            "",
        )
        .await?;
        unpin(&mut desk, version).await?;
        insert_files(&mut desk, pins.iter()).await?;
        if *state == VersionState::Published {
            let sql = "UPDATE gristmill_series SET default_version = ? WHERE id = ? AND default_version IS NULL";
            desk.change(sql, &[key[1].clone(), key[0].clone()]).await?;
        }
        desk.commit().await
    }

    pub async fn set_default_version(&self, version: &Version) -> Result<()> {
        let (mut desk, [series, name]) = (self.desk_transaction().await?, version.key());
        lock(&mut desk, version.series).await?;
        let sql = format!(
            "UPDATE gristmill_series SET default_version = ? WHERE id = ? AND EXISTS (SELECT 1 FROM gristmill_version WHERE {IS_VERSION} AND state = 'published')"
        );
        match desk.change(&sql, &[name.clone(), series.clone(), series, name]).await? {
            0 => Err(version.changed_meanwhile()),
            _ => desk.commit().await,
        }
    }

    /// A draft is removed. A published one that is not the default is deprecated.
    pub async fn retire_version(&self, version: &Version) -> Result<()> {
        let (mut desk, key) = (self.desk_transaction().await?, version.key());
        lock(&mut desk, version.series).await?;
        let sql = match version.state {
            VersionState::Draft => {
                format!("DELETE FROM gristmill_version WHERE {IS_VERSION} AND state = 'draft'")
            }
            _ => format!(
                "UPDATE gristmill_version SET state = 'deprecated' WHERE {IS_VERSION} \
                 AND NOT EXISTS (SELECT 1 FROM gristmill_series s WHERE s.id = series AND s.default_version = version)"
            ),
        };
        if desk.change(&sql, &key).await? == 0 {
            return Err(version.changed_meanwhile());
        }
        unpin(&mut desk, version).await?;
        let sql = "DELETE FROM gristmill_series WHERE id = ? AND NOT EXISTS (SELECT 1 FROM gristmill_version v WHERE v.series = gristmill_series.id)";
        if desk.change(sql, &key[..1]).await? > 0 {
            desk.change(
                "DELETE FROM gristmill_member WHERE scope = 'series' AND object = ?",
                &key[..1],
            )
            .await?;
        }
        desk.commit().await
    }
}
