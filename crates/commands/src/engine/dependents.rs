//! What is stored beside the rows, names a type, and so must hear when that is renamed, dropped or made anew.

use gristmill_proto::Result;
use gristmill_spec_compiler::Model;
use gristmill_store::{Entry, EntryKind, Migration};
use serde_json::Value as Json;

use super::Node;

fn mentioned<'n>(text: &str, names: &[&'n str]) -> Option<&'n str> {
    let words = || text.split(|next: char| !next.is_alphanumeric() && next != '_');
    names.iter().copied().find(|name| words().any(|word| word == *name))
}

impl Node {
    /// Each dataset that names one of these types, with that one.
    async fn datasets_naming<'n>(&self, types: &[&'n str]) -> Result<Vec<(String, Json, &'n str)>> {
        let (database, mut found) = (self.database().await?, Vec::new());
        for name in database.entry_names(EntryKind::Dataset).await? {
            self.keyring().await?;
            let Some(json) = database.entry_json(EntryKind::Dataset, &name).await? else {
                continue;
            };
            if let Some(data) = mentioned(&json["recipe"]["fields"].to_string(), types) {
                found.push((name, json, data));
            }
        }
        Ok(found)
    }

    /// A warning for each schedule and dataset that the migration leaves with a name of nothing.
    pub(crate) async fn left_behind(&self, migration: &Migration<'_>) -> Result<Vec<String>> {
        let types = migration.former_types();
        if types.is_empty() {
            return Ok(Vec::new());
        }
        let schedules = self.database().await?.schedules().await?;
        let schedules = schedules.iter().filter(|each| each.module.is_none()).filter_map(|each| {
            Some((format!("schedule `{}`", each.name), mentioned(&each.job.command, &types)?))
        });
        let datasets = self.datasets_naming(&types).await?.into_iter();
        let all =
            schedules.chain(datasets.map(|(name, _, data)| (format!("dataset `{name}`"), data)));
        let warning = |(what, data)| {
            format!(
                "the {what} names `{data}`, which is renamed or removed, so it must be made again"
            )
        };
        Ok(all.map(warning).collect())
    }

    /// Another type could take the name, and its readers would then be let into the dataset.
    pub(super) async fn mark_stale_datasets(&self, migration: &Migration<'_>) -> Result<()> {
        let types = migration.former_types();
        if types.is_empty() {
            return Ok(());
        }
        for (name, mut json, _) in self.datasets_naming(&types).await? {
            json["is_stale"] = true.into();
            let keyring = &**self.keyring().await?;
            let entry = Entry::seal(keyring, EntryKind::Dataset, &name, &json.to_string())?;
            self.database().await?.save_entry(entry).await?;
        }
        Ok(())
    }

    /// A new table has none of the rows that a cursor has passed.
    pub(super) async fn rewind_imports(&self, model: &Model, done: &Migration<'_>) -> Result<()> {
        let made = done.new_types();
        for import in model.imports.iter().filter(|import| import.incremental.is_some()) {
            if import.targets.iter().any(|target| made.contains(&&*model[target.data].name)) {
                let name = gristmill_ingest::cursor_name(&import.name);
                self.database().await?.remove_entries(EntryKind::State, Some(&name)).await?;
            }
        }
        Ok(())
    }
}
