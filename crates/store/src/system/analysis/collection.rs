//! Finds the files that nothing needs any more, and forgets them.

use std::collections::HashSet;

use gristmill_proto::Result;
use gristmill_spec_compiler::Kind::{DateTime, Text};
use gristmill_spec_compiler::Value;

use super::files::{COLUMNS, KINDS};
use super::{File, NO_PROJECT, micros_now};
use crate::Database;
use crate::schema::FILE_ID;
use crate::system::queue::sql::{Cells, text, texts};

impl Database {
    /// When the earliest job that may be using files began. An agent never ends, and uses files only through other jobs.
    pub async fn earliest_use_of_files(&self, except: Option<i64>) -> Result<Option<i64>> {
        let sql = "SELECT MIN(created) FROM gristmill_job j WHERE state IN ('waiting', 'queued', 'running') AND id <> ? \
            AND (state = 'running' AND deadline >= NOW_MS OR EXISTS (SELECT 1 FROM gristmill_run r WHERE r.job = j.id)) \
            AND NOT EXISTS (SELECT 1 FROM gristmill_duty d WHERE d.job = j.id AND d.name LIKE 'agent %')";
        self.settle_abandoned_jobs().await?;
        self.end_orphaned_stages().await?;
        Ok(
            match self
                .ask(sql, &[Value::Integer(except.unwrap_or(0))], &[DateTime])
                .await?
                .concat()
                .pop()
            {
                Some(Value::DateTime(moment)) => Some(moment.timestamp_micros()),
                _ => None,
            },
        )
    }

    /// The next after the id `after`: files that were removed or left unplaced before `removed`, or left open before `open`.
    pub async fn unwanted_files(
        &self,
        [removed, open]: [i64; 2],
        after: &str,
        limit: usize,
    ) -> Result<Vec<File>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM gristmill_file WHERE id > ? AND (state = 'purging' OR state = 'removed' AND modified < ? \
             OR (state = 'open' OR state = 'closed' AND project = {NO_PROJECT} AND folder = '/') AND modified < ?) ORDER BY id LIMIT {limit}"
        );
        self.ask(&sql, &[text(after), Value::Integer(removed), Value::Integer(open)], &KINDS)
            .await
            .map(File::read_all)
    }

    /// The ids that the `file` fields of any type hold, whichever modules are loaded. Text of the same length counts too.
    pub async fn files_in_rows(&self) -> Result<HashSet<String>> {
        let (schema, mut ids) = (self.applied_schema().await?, HashSet::new());
        let (mut connection, quote) =
            (self.connection().await?, |name: &str| self.dialect().quote(name));
        for table in &schema.tables {
            for column in table.columns.iter().filter(|column| column.column_type == FILE_ID) {
                let sql = format!(
                    "SELECT DISTINCT {0} FROM {1} WHERE {0} LIKE 'file-%'",
                    quote(&column.name),
                    quote(&table.name)
                );
                ids.extend(
                    connection
                        .query(&sql, &[], &[Text])
                        .await?
                        .into_iter()
                        .filter_map(|row| Cells::of(row).optional_text()),
                );
            }
        }
        Ok(ids)
    }

    /// Marks those that are still as they were read.
    pub async fn mark_purging(&self, files: &[File]) -> Result<()> {
        let mut desk = self.desk_transaction().await?;
        let sql = "UPDATE gristmill_file SET state = 'purging', modified = ? WHERE id = ? AND project = ? AND modified = ?";
        for file in files {
            let values = [
                Value::Integer(micros_now()),
                text(&file.id),
                Value::Integer(file.project),
                Value::Integer(file.modified),
            ];
            desk.change(sql, &values).await?;
        }
        desk.commit().await
    }

    /// For those that are marked, once their content is gone or is another file's.
    pub async fn forget_files(&self, files: &[File]) -> Result<u64> {
        let mut desk = self.desk_transaction().await?;
        let sql = "DELETE FROM gristmill_file WHERE state = 'purging' AND id IN (*)";
        let count =
            desk.change_among(sql, &[], &texts(files.iter().map(|file| file.id.as_str()))).await?;
        let sql = "DELETE FROM gristmill_packed WHERE hash IN (*) AND NOT EXISTS (SELECT 1 FROM gristmill_file f WHERE f.hash = gristmill_packed.hash)";
        desk.change_among(sql, &[], &texts(files.iter().map(|file| file.hash.as_str()))).await?;
        desk.commit().await.map(|()| count)
    }
}
