//! The rows of a source that a module provides.

use std::collections::HashMap;
use std::sync::Arc;

use gristmill_plugin::Rows;
use gristmill_proto::Result;
use gristmill_spec_compiler::{Import, Input, excerpt};
use serde_json::{Map, Value as Json, json};

use super::records::RecordRows;
use super::{Deliver, Origin, Reader};
use crate::provider::{Owner, Running};
use crate::workshop::Workshop;

/// The units of work that it divides itself into.
pub(crate) fn contexts(
    workshop: &Workshop,
    import: &Import,
    name: &str,
    options: &Map<String, Json>,
) -> Result<Vec<Json>> {
    let mut provider = Running::start(workshop, "source", name, options, &Owner::of(import))?;
    let contexts = list_contexts(&mut provider)?;
    provider.close();
    Ok(contexts)
}

fn list_contexts(provider: &mut Running) -> Result<Vec<Json>> {
    match provider.call(&json!({"call": "contexts"}))? {
        Json::Array(contexts) => Ok(contexts),
        Json::Null => Ok(vec!["all".into()]),
        _ => Err(provider.misbehaved("answered `contexts` with neither a list nor null")),
    }
}

impl Reader<'_> {
    pub(super) fn read_provider(
        &self,
        name: &str,
        options: &Map<String, Json>,
        deliver: Deliver,
    ) -> Result<()> {
        let mut provider =
            Running::start(self.workshop, "source", name, options, &Owner::of(self.import))?;
        let contexts = match &self.workshop.context {
            Some(only) => vec![only.clone()],
            None => list_contexts(&mut provider)?,
        };
        let (origin, mut count, mut unread) = (Origin::named(name), 0, None);
        let mut series: HashMap<Option<String>, RecordRows> = HashMap::new();
        let mut take = |Rows { series: group, columns, rows }| {
            if let Some(group) = group
                .as_ref()
                .filter(|group| self.import.targets.iter().all(|target| target.group != **group))
            {
                unread.get_or_insert_with(|| excerpt(group));
                return Ok(());
            }
            let records = series
                .entry(group.clone())
                .or_insert_with(|| RecordRows::new(self.wanted, Arc::clone(&origin), group));
            for row in rows {
                count += 1;
                let record = match row {
                    Json::Array(values) if values.len() == columns.len() => {
                        Ok(columns.iter().cloned().zip(values).collect())
                    }
                    Json::Array(values) => Err(format!(
                        "the row has {} values, and there are {} columns",
                        values.len(),
                        columns.len()
                    )),
                    other => Ok(other),
                };
                records.add(count, record.as_ref().map_err(String::clone), deliver)?;
            }
            Ok(())
        };
        for context in contexts {
            let request = json!({"call": "rows", "context": context});
            if provider
                .call_for_rows(&request, &mut take)?
                .as_array()
                .is_some_and(|rows| !rows.is_empty())
            {
                return Err(
                    provider.misbehaved("gave rows as its result, and not as `{\"rows\": […]}`")
                );
            }
        }
        provider.close();
        if let Some(series) = unread.filter(|_| count == 0) {
            self.findings.warn(format!(
                "`{name}` sent rows only in series that no type's `group` names, such as `{series}`"
            ));
        }
        for (group, records) in &mut series {
            records.flush(deliver)?;
            let targets = self
                .import
                .targets
                .iter()
                .filter(|target| group.as_ref().is_none_or(|group| target.group == *group));
            let mapped: Vec<&Input> =
                targets.flat_map(|target| &target.map).map(|mapping| &mapping.rule.input).collect();
            for column in records
                .unseen()
                .into_iter()
                .filter(|&column| mapped.contains(&&Input::Column(column.to_owned())))
            {
                self.findings.warn(format!(
                    "no row of `{name}` had a column `{column}`, so it was null; the rows have: {}",
                    records.paths.join(", ")
                ));
            }
        }
        Ok(())
    }
}
