//! Notes which rows a transaction changes, and commits one event with it for each trigger that they concern.

use std::collections::BTreeMap;
use std::sync::Arc;

use gristmill_proto::Result;
use gristmill_query::{Filter, Plan, Request, Unrestricted};
use gristmill_spec_compiler::{Cause, Model, ROW_EVENTS, Trigger, TypeId, Value};
use serde_json::json;

use super::remove::batches;
use crate::system::CHANGE_TABLE;
use crate::system::queue::spelt;
use crate::{IdSet, Outcome, Transaction};

/// An event lists this many ids of each kind, and counts the rest.
pub const MAX_EVENT_IDS: usize = 1000;

#[derive(Clone)]
pub(super) struct Changes {
    model: Arc<Model>,
    /// The created and the updated rows, by the root of their type.
    written: BTreeMap<TypeId, [IdSet; 2]>,
    /// By trigger, since their filters cannot be asked later.
    removed: BTreeMap<String, IdSet>,
    has_removed: bool,
}

impl Changes {
    /// `None` if nothing watches any rows.
    pub fn of(model: &Arc<Model>) -> Option<Self> {
        model.triggers.iter().any(|trigger| matches!(trigger.cause, Cause::Rows(_))).then(|| Self {
            model: Arc::clone(model),
            written: BTreeMap::new(),
            removed: BTreeMap::new(),
            has_removed: false,
        })
    }

    pub fn note_written(&mut self, data: TypeId, outcomes: &[Outcome]) {
        if self.model.watchers(data).next().is_none() {
            return;
        }
        let [created, updated] = self.written.entry(self.model.root(data)).or_default();
        for outcome in outcomes {
            match *outcome {
                Outcome::Created(Some(id)) => created.insert(id),
                Outcome::Updated(id) if !created.contains(id) => updated.insert(id),
                _ => {}
            }
        }
    }
}

/// The rows that count for a trigger.
pub fn trigger_request(trigger: &Trigger) -> Result<Request> {
    let has_filters = trigger.filters.as_object().is_some_and(|filters| !filters.is_empty());
    let filters = has_filters.then(|| Filter::from_parameter("AND", &trigger.filters.to_string()));
    Ok(Request {
        filters: filters.transpose()?.into_iter().collect(),
        fields: vec!["id".to_owned()],
        ..Request::default()
    })
}

impl Transaction {
    /// Before the rows go.
    pub(super) async fn note_removal(&mut self, root: TypeId, ids: &IdSet) -> Result<()> {
        let Some(model) = self.changes.as_mut().map(|changes| {
            changes.has_removed = true;
            Arc::clone(&changes.model)
        }) else {
            return Ok(());
        };
        if !model.triggers.iter().any(|trigger| trigger.on.contains(&ROW_EVENTS[2])) {
            return Ok(());
        }
        for rows in self.follow_cascades(&model, root, ids).await? {
            for (trigger, data) in
                model.watchers(rows.data).filter(|(trigger, _)| trigger.on.contains(&ROW_EVENTS[2]))
            {
                let going = self.matching(&model, trigger, data, &rows.ids).await?;
                if let Some(changes) = &mut self.changes {
                    let removed = changes.removed.entry(trigger.name.clone()).or_default();
                    going.iter().for_each(|id| removed.insert(id));
                }
            }
        }
        Ok(())
    }

    pub(super) async fn record_events(&mut self) -> Result<()> {
        let Some(Changes { model, written, mut removed, has_removed }) = self.changes.take() else {
            return Ok(());
        };
        for trigger in &model.triggers {
            let Cause::Rows(data) = trigger.cause else { continue };
            let mut sets = [
                IdSet::default(),
                IdSet::default(),
                removed.remove(&trigger.name).unwrap_or_default(),
            ];
            let takes_all = !has_removed
                && model[data].parent.is_none()
                && trigger_request(trigger)?.filters.is_empty();
            for (at, ids) in written.get(&model.root(data)).into_iter().flatten().enumerate() {
                if trigger.on.contains(&ROW_EVENTS[at]) {
                    sets[at] = if takes_all {
                        ids.clone()
                    } else {
                        self.matching(&model, trigger, data, ids).await?
                    };
                }
            }
            if sets.iter().all(IdSet::is_empty) {
                continue;
            }
            let [created, updated, removed] = &sets;
            let body = json!({
                "created": created.len(), "updated": updated.len(), "removed": removed.len(),
                "ids": created.iter().chain(updated.iter()).take(MAX_EVENT_IDS).collect::<Vec<_>>(),
                "removed_ids": removed.iter().take(MAX_EVENT_IDS).collect::<Vec<_>>(),
                "since": self.moment.to_string(),
            });
            let sql = format!(
                "INSERT INTO {CHANGE_TABLE} (trigger_name, job, recorded, body) VALUES (?, ?, NOW_MS, ?)"
            );
            let values = [
                Value::Text(trigger.name.clone()),
                self.job.clone(),
                Value::Text(body.to_string()),
            ];
            self.connection.change(&spelt(self.dialect, &sql), &values).await?;
        }
        Ok(())
    }

    async fn matching(
        &mut self,
        model: &Model,
        trigger: &Trigger,
        data: TypeId,
        ids: &IdSet,
    ) -> Result<IdSet> {
        let mut found = IdSet::default();
        for batch in batches(ids) {
            let mut request = trigger_request(trigger)?;
            let ids = batch.iter().filter_map(Value::as_integer).collect();
            request.filters.push(Filter::Ids { path: "id".to_owned(), ids });
            let plan = Plan::new(model, &Unrestricted, data, &request)?.unordered();
            self.ids(&plan).await?.iter().for_each(|id| found.insert(id));
        }
        Ok(found)
    }
}
