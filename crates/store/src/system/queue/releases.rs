//! Releases: the sets of module versions that have been installed or run.

use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::Kind::{Integer, Text};
use gristmill_spec_compiler::Value;

use super::sql::{Cells, text};
use crate::Database;

#[derive(Debug, Clone)]
pub struct Release {
    pub id: i64,
    /// JSON, which holds each module's version.
    pub modules: String,
}

impl Database {
    /// The one that was installed last.
    pub async fn current_release(&self) -> Result<Option<Release>> {
        self.find_release("installed IS NOT NULL ORDER BY installed DESC", &[]).await
    }

    pub async fn release(&self, id: i64) -> Result<Release> {
        let found = self.find_release("id = ?", &[Value::Integer(id)]).await?;
        found.ok_or_else(|| Error::internal(format!("the record of release {id} is gone")))
    }

    /// All that have been installed, the last first.
    pub async fn installed_releases(&self) -> Result<Vec<Release>> {
        self.releases("installed IS NOT NULL ORDER BY installed DESC", &[]).await
    }

    /// Whether a module's version, which is a hash, has ever been installed.
    pub async fn was_installed(&self, version: &str) -> Result<bool> {
        let pattern = [text(&format!("%\"{version}\"%"))];
        Ok(self.find_release("installed IS NOT NULL AND modules LIKE ?", &pattern).await?.is_some())
    }

    /// `digest` is a hash of `modules`. Returns the release's id, which the same modules always get.
    pub async fn add_release(&self, digest: &str, modules: &str) -> Result<i64> {
        loop {
            if let Some(release) = self.find_release("digest = ?", &[text(digest)]).await? {
                return Ok(release.id);
            }
            let sql = "INSERT INTO gristmill_release (digest, modules) VALUES (?, ?)";
            self.desk()
                .await?
                .insert_if_absent(sql, "digest", &[text(digest), text(modules)])
                .await?;
        }
    }

    pub async fn install_release(&self, id: i64) -> Result<()> {
        let sql = "SELECT COALESCE(MAX(installed), 0) + 1 FROM gristmill_release";
        let next = self.ask(sql, &[], &[Integer]).await?.concat();
        let sql = "UPDATE gristmill_release SET installed = ? WHERE id = ?";
        self.tell(sql, &[next, vec![Value::Integer(id)]].concat()).await.map(drop)
    }

    async fn find_release(&self, condition: &str, values: &[Value]) -> Result<Option<Release>> {
        Ok(self.releases(&format!("{condition} LIMIT 1"), values).await?.pop())
    }

    async fn releases(&self, condition: &str, values: &[Value]) -> Result<Vec<Release>> {
        let sql = format!("SELECT id, modules FROM gristmill_release WHERE {condition}");
        let read = |mut cells: Cells| Release { id: cells.integer(), modules: cells.text() };
        Ok(self
            .ask(&sql, values, &[Integer, Text])
            .await?
            .into_iter()
            .map(Cells::of)
            .map(read)
            .collect())
    }
}
