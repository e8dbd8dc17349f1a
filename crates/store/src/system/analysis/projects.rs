//! Projects, their folders, and the members of projects, apps and workflows.

use std::collections::{BTreeSet, HashMap};

use gristmill_proto::Result;
use gristmill_spec_compiler::Kind::{Integer, Text};
use gristmill_spec_compiler::Value;

use super::files::{WITHIN, within};
use super::{Labels, micros_now};
use crate::Database;
use crate::system::queue::sql::{Cells, Desk, text, texts};

/// That of a file which has been sent and not placed, or which a version of an app holds.
pub const NO_PROJECT: i64 = 0;

/// Each allows all that those before it do. An app's users have `View`, and its developers `Administer`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    View,
    Upload,
    Contribute,
    Administer,
}

impl Level {
    pub const ALL: [Self; 4] = [Self::View, Self::Upload, Self::Contribute, Self::Administer];

    pub fn word(self) -> &'static str {
        ["view", "upload", "contribute", "administer"][self as usize]
    }

    fn read(number: i64) -> Self {
        Self::ALL.get(number as usize).copied().unwrap_or(Self::View)
    }
}

/// What has members.
#[derive(Debug, Clone, Copy)]
pub enum Scope {
    Project,
    Series,
}

impl Scope {
    fn value(self) -> Value {
        text(if matches!(self, Self::Project) { "project" } else { "series" })
    }
}

/// `user:NAME`, `group:NAME` or `public`, with their level.
pub type Member = (String, Level);

/// Someone, as memberships know them.
#[derive(Debug, Clone, Default)]
pub struct Viewer {
    pub user: String,
    pub is_admin: bool,
    /// Every member that stands for them.
    pub members: Vec<String>,
}

#[derive(Debug, Clone, Default)]
pub struct Project {
    pub id: i64,
    pub name: String,
    pub description: String,
    pub labels: Labels,
    pub creator: String,
    pub created: i64,
}

impl Project {
    /// How the name of each user's own begins.
    pub const OWN_PREFIX: &str = "user-";
}

/// A later user or group of the same name inherits nothing. A user's own project stays, under another name.
pub(in crate::system) async fn forget_member(database: &Database, member: &str) -> Result<()> {
    let mut desk = database.desk_transaction().await?;
    desk.change("DELETE FROM gristmill_member WHERE member = ?", &[text(member)]).await?;
    if let Some(user) = member.strip_prefix("user:") {
        let names =
            [format!("removed-{}-{user}", micros_now()), format!("{}{user}", Project::OWN_PREFIX)];
        desk.change(
            "UPDATE gristmill_project SET name = ? WHERE name = ?",
            &names.map(Value::Text),
        )
        .await?;
        let sql = format!(
            "UPDATE gristmill_file SET creator = '' WHERE project = {NO_PROJECT} AND creator = ?"
        );
        desk.change(&sql, &[text(user)]).await?;
    }
    desk.commit().await
}

pub(super) async fn set_member(
    desk: &mut Desk,
    scope: Scope,
    object: i64,
    member: &str,
    level: Option<Level>,
) -> Result<()> {
    let mut row = vec![scope.value(), Value::Integer(object), text(member)];
    desk.change("DELETE FROM gristmill_member WHERE scope = ? AND object = ? AND member = ?", &row)
        .await?;
    let Some(level) = level else { return Ok(()) };
    row.push(Value::Integer(level as i64));
    desk.insert_rows("gristmill_member (scope, object, member, level)", &[row], "").await
}

impl Database {
    /// By name.
    pub async fn projects(&self) -> Result<Vec<Project>> {
        let sql = "SELECT id, name, description, labels, creator, created FROM gristmill_project ORDER BY name";
        let project = |mut cells: Cells| Project {
            id: cells.integer(),
            name: cells.text(),
            description: cells.text(),
            labels: Labels::read(&cells.text()),
            creator: cells.text(),
            created: cells.integer(),
        };
        Ok(self
            .ask(sql, &[], &[Integer, Text, Text, Text, Text, Integer])
            .await?
            .into_iter()
            .map(Cells::of)
            .map(project)
            .collect())
    }

    /// Returns its id. A name that is taken fails with `row.conflict`.
    pub async fn add_project(&self, project: &Project, administrator: &str) -> Result<i64> {
        let mut desk = self.desk_transaction().await?;
        let Project { name, description, labels, creator, created, .. } = project;
        let sql = "INSERT INTO gristmill_project (name, description, labels, creator, created) VALUES (?, ?, ?, ?, ?)";
        let id = desk
            .insert(
                sql,
                &[
                    text(name),
                    text(description),
                    labels.value(),
                    text(creator),
                    Value::Integer(*created),
                ],
            )
            .await?;
        set_member(&mut desk, Scope::Project, id, administrator, Some(Level::Administer)).await?;
        desk.commit().await.map(|()| id)
    }

    pub async fn change_project(
        &self,
        Project { id, name, description, labels, .. }: &Project,
    ) -> Result<()> {
        let sql = "UPDATE gristmill_project SET name = ?, description = ?, labels = ? WHERE id = ?";
        self.tell(sql, &[text(name), text(description), labels.value(), Value::Integer(*id)])
            .await
            .map(drop)
    }

    /// Returns false, and leaves it, if it has files.
    pub async fn remove_project(&self, id: i64) -> Result<bool> {
        let (mut desk, key) = (self.desk_transaction().await?, [Value::Integer(id)]);
        let sql =
            "SELECT project FROM gristmill_file WHERE project = ? AND state = 'closed' LIMIT 1";
        if !desk.ids(sql, &key).await?.is_empty() {
            return desk.commit().await.map(|()| false);
        }
        for rest in [
            "project WHERE id",
            "folder WHERE project",
            "member WHERE scope = 'project' AND object",
        ] {
            desk.change(&format!("DELETE FROM gristmill_{rest} = ?"), &key).await?;
        }
        desk.commit().await.map(|()| true)
    }

    /// The highest that `viewer` has been given in each object.
    pub async fn levels(&self, scope: Scope, viewer: &Viewer) -> Result<HashMap<i64, Level>> {
        let sql = "SELECT object, level FROM gristmill_member WHERE scope = ? AND member IN (*)";
        let (members, mut levels) =
            (texts(viewer.members.iter().map(String::as_str)), HashMap::new());
        for mut cells in self
            .ask_among(sql, &[scope.value()], &members, &[Integer, Integer])
            .await?
            .into_iter()
            .map(Cells::of)
        {
            let level = levels.entry(cells.integer()).or_insert(Level::View);
            *level = Level::read(cells.integer()).max(*level);
        }
        Ok(levels)
    }

    pub async fn members(&self, scope: Scope, object: i64) -> Result<Vec<Member>> {
        let sql = "SELECT member, level FROM gristmill_member WHERE scope = ? AND object = ? ORDER BY member";
        let rows =
            self.ask(sql, &[scope.value(), Value::Integer(object)], &[Text, Integer]).await?;
        Ok(rows
            .into_iter()
            .map(Cells::of)
            .map(|mut cells| (cells.text(), Level::read(cells.integer())))
            .collect())
    }

    /// With no level, a member leaves.
    pub async fn set_members(
        &self,
        scope: Scope,
        object: i64,
        changes: &[(String, Option<Level>)],
    ) -> Result<()> {
        let mut desk = self.desk_transaction().await?;
        for (member, level) in changes {
            set_member(&mut desk, scope, object, member, *level).await?;
        }
        desk.commit().await
    }

    /// Those in or below `folder` that were made by name or hold a file.
    pub async fn folders(&self, project: i64, folder: &str) -> Result<BTreeSet<String>> {
        let sql = format!(
            "SELECT folder FROM gristmill_file WHERE {WITHIN} AND state = 'closed' UNION SELECT path FROM gristmill_folder WHERE {}",
            WITHIN.replace("folder", "path")
        );
        let rows = self
            .ask(&sql, &[within(project, folder), within(project, folder)].concat(), &[Text])
            .await?;
        Ok(rows.into_iter().map(|row| Cells::of(row).text()).collect())
    }

    /// Forgets the folders in or below `removed` that were made by name, and then makes `added`.
    pub async fn change_folders(
        &self,
        removed: Option<(i64, &str)>,
        added: &[(i64, String)],
    ) -> Result<()> {
        let mut desk = self.desk_transaction().await?;
        if let Some((project, folder)) = removed {
            let sql =
                format!("DELETE FROM gristmill_folder WHERE {}", WITHIN.replace("folder", "path"));
            desk.change(&sql, &within(project, folder)).await?;
        }
        let rows: Vec<_> = added
            .iter()
            .map(|(project, path)| vec![Value::Integer(*project), text(path)])
            .collect();
        desk.insert_rows("gristmill_folder (project, path)", &rows, &desk.unless_present("path"))
            .await?;
        desk.commit().await
    }
}
