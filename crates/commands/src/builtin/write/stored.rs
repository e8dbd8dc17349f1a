//! Changes or removes the row that has an address, unless it has changed since it was read.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::{
    Filter, Plan, Request, address_field, row_version, version_paths, visible_reverse,
};
use gristmill_spec_compiler::{DataType, FieldType, OnDelete, excerpt};
use gristmill_store::{IdSet, Violation};
use serde_json::Value as Json;

use super::change::StoredChange;
use super::given::Given;
use super::{Writer, Written, invalid};
use crate::resource::hidden::check_removal_spares_hidden_rows;

impl<'w> Writer<'w> {
    pub(super) async fn change_stored(
        &mut self,
        StoredChange { data, place, address, if_match, row }: StoredChange<'w>,
    ) -> Result<Written> {
        let at_place = |error: Error| error.at_pointer(&*place);
        let id = self.locate(data, &address, if_match.as_deref()).await.map_err(at_place)?;
        let Some(mut row) = row else { return self.remove(data, id).await.map_err(at_place) };
        if let Some(other) = row.id.replace(id).filter(|&other| other != id) {
            let violation =
                Violation::new("id", other.to_string(), "not that of the row to change");
            return Err(invalid(self.view, data, &row.place, &violation));
        }
        self.apply_patches(&mut row, id).await?;
        self.save(vec![row]).await?.pop().ok_or_else(|| Error::internal("a row has no outcome"))
    }

    fn plan_one(&self, data: &DataType, id: i64, fields: Vec<String>) -> Result<Plan<'w>> {
        let request = Request {
            filters: vec![Filter::term("id.exact", id.to_string())],
            fields,
            ..Request::default()
        };
        Plan::new(self.view.model, &self.view, data.id, &request).map(Plan::unordered)
    }

    async fn locate(
        &mut self,
        data: &DataType,
        address: &str,
        if_match: Option<&str>,
    ) -> Result<i64> {
        let by = address_field(self.view.model, &self.view, data.id);
        let found =
            self.find_shown(data.id, by, by.kind().parse(address).into_iter().collect()).await?;
        let Some(&Some(id)) = found.first() else {
            let cause =
                format!("there is no {} with {} `{}`", data.label, by.name, excerpt(address));
            return Err(Error::new(
                Code::RowNotFound,
                cause,
                format!("check the {}; the row may have been removed", by.name),
            ));
        };
        let Some(tags) = if_match else { return Ok(id) };
        let plan = self.plan_one(data, id, version_paths(self.view.model, &self.view, data.id))?;
        let version =
            row_version(plan.columns().iter().zip(&self.transaction.fetch(&plan).await?.concat()));
        if !matches_any(tags, &version) {
            let cause = format!("the {} has changed since it was read", data.label);
            return Err(Error::new(
                Code::RowChanged,
                cause,
                "read it again, and send its new `ETag`",
            ));
        }
        Ok(id)
    }

    async fn apply_patches(&mut self, row: &mut Given<'w>, id: i64) -> Result<()> {
        for (field, patch) in std::mem::take(&mut row.patches) {
            let stored = self
                .transaction
                .fetch(&self.plan_one(row.data, id, vec![field.name.clone()])?)
                .await?
                .concat()
                .pop();
            let mut json =
                serde_json::from_str(&stored.unwrap_or_default().to_string()).unwrap_or_default();
            merge(&mut json, patch);
            let misfit = |why| {
                invalid(self.view, row.data, &row.place, &Violation::new(&field.name, "", why))
            };
            let value = field.parse(&json.to_string()).map_err(misfit)?;
            row.values.push((field, value));
        }
        Ok(())
    }

    async fn remove(&mut self, data: &DataType, id: i64) -> Result<Written> {
        let ids = IdSet::from_iter([id]);
        check_removal_spares_hidden_rows(self.view, self.transaction, data.id, &ids).await?;
        match self.transaction.remove(self.view.model, data.id, &ids).await {
            Err(error) if error.code == Code::RowInUse => Err(self.in_use(data)),
            removed => removed.map(|()| Written { id, outcome: "removed" }),
        }
    }

    /// The store's own error names a row that refers to it, which the caller may have no right to see.
    fn in_use(&self, data: &DataType) -> Error {
        let model = self.view.model;
        let protecting = visible_reverse(model, &self.view, data.id).filter(|reverse| {
            matches!(
                model[reverse.from].known_field(&reverse.field).field_type,
                FieldType::Relation { on_delete: OnDelete::Protect, .. }
            )
        });
        let hint = match protecting
            .map(|reverse| reverse.name.as_str())
            .collect::<Vec<_>>()
            .join("`, `")
            .as_str()
        {
            "" => "remove those rows first, or point them elsewhere".to_owned(),
            names => format!(
                "remove those rows first, or point them elsewhere; look under its `{names}`"
            ),
        };
        Error::new(
            Code::RowInUse,
            format!("cannot remove the {} while other rows depend on it", data.label),
            hint,
        )
    }
}

/// `tags` is an `If-Match` list. A proxy that compresses marks a tag as weak, and the version in it still holds.
fn matches_any(tags: &str, version: &str) -> bool {
    let mut tags = tags.split(',').map(|tag| tag.trim().trim_start_matches("W/").trim_matches('"'));
    tags.any(|tag| tag == "*" || tag.split('.').next() == Some(version))
}

/// As RFC 7396 has it.
fn merge(target: &mut Json, patch: Json) {
    let Json::Object(entries) = patch else { return *target = patch };
    let mut merged =
        if let Json::Object(stored) = target.take() { stored } else { serde_json::Map::new() };
    for (name, value) in entries {
        match value {
            Json::Null => drop(merged.shift_remove(&name)),
            value => merge(merged.entry(name).or_insert(Json::Null), value),
        }
    }
    *target = merged.into();
}
