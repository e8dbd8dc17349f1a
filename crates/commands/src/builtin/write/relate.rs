//! Finds the rows that given rows relate to, and saves those that are nested.

use std::collections::HashMap;

use gristmill_proto::Result;
use gristmill_query::{Filter, Plan, Policy, Request};
use gristmill_spec_compiler::{Field, TypeId, Value};
use gristmill_store::{Found, IdSet, Search};

use super::Writer;
use super::given::{Given, Target, names_no_row};
use crate::resource::hidden::has_groups;

impl<'w> Writer<'w> {
    /// Afterwards, each link's target is [`Target::Found`].
    pub(super) async fn find_targets(&mut self, rows: &mut [Given<'w>]) -> Result<()> {
        let Some(data) = rows.first().map(|row| row.data) else { return Ok(()) };
        let mut by_relation = HashMap::<&str, Vec<&mut Target>>::new();
        for link in rows.iter_mut().flat_map(|row| &mut row.links) {
            by_relation.entry(&link.relation.name).or_default().push(&mut link.target);
        }
        for relation in &data.fields {
            let (Some(mut targets), Some(target_type)) =
                (by_relation.remove(relation.name.as_str()), relation.field_type.target())
            else {
                continue;
            };
            self.save_nested(&mut targets).await?;
            // At most twice: by id, and by address.
            while let Some(by) = targets.iter().find_map(|target| {
                if let Target::Named { by, .. } = target { Some(*by) } else { None }
            }) {
                let named: Vec<&mut Target> = targets.extract_if(.., |target| matches!(target, Target::Named { by: other, .. } if other.name == by.name)).collect();
                let values = named.iter().filter_map(|target| {
                    if let Target::Named { value, .. } = target {
                        Some(value.clone())
                    } else {
                        None
                    }
                });
                let ids = self.find_shown(target_type, by, values.collect()).await?;
                for (target, id) in named.into_iter().zip(ids) {
                    match (id, &*target) {
                        (None, Target::Named { value, place, .. }) => {
                            return Err(names_no_row(
                                self.view,
                                data,
                                relation,
                                by,
                                &value.to_string(),
                            )
                            .at_pointer(&**place));
                        }
                        _ => *target = Target::Found(id.unwrap_or_default()),
                    }
                }
            }
        }
        Ok(())
    }

    async fn save_nested(&mut self, targets: &mut [&mut Target<'w>]) -> Result<()> {
        let (mut rows, mut places) = (Vec::new(), Vec::new());
        for target in targets.iter_mut().filter(|target| matches!(target, Target::Nested(_))) {
            if let Target::Nested(row) = std::mem::replace(*target, Target::Found(0)) {
                rows.push(row);
                places.push(target);
            }
        }
        for (target, written) in places.into_iter().zip(self.save(rows).await?) {
            **target = Target::Found(written.id);
        }
        Ok(())
    }

    /// For each value, the one row whose field has it, unless the caller may not see that row.
    pub(super) async fn find_shown(
        &mut self,
        data: TypeId,
        by: &Field,
        values: Vec<Value>,
    ) -> Result<Vec<Option<i64>>> {
        let search = Search::by_fields(self.view.model, data, &[by], Vec::new());
        let found =
            self.transaction.find(&search, &values.chunks(1).collect::<Vec<_>>(), None).await?;
        let ids: Vec<Option<i64>> = found
            .into_iter()
            .map(|found| if let Found::One { id, .. } = found { Some(id) } else { None })
            .collect();
        let hidden = self.hidden_among(data, ids.iter().flatten().copied().collect()).await?;
        Ok(ids.into_iter().map(|id| id.filter(|&id| !hidden.contains(id))).collect())
    }

    pub(super) fn may_hide(&self, data: TypeId) -> bool {
        has_groups(self.view.model, data) && self.view.row_groups().is_some()
    }

    /// Those of the stored rows that belong to other groups.
    pub(super) async fn hidden_among(&mut self, data: TypeId, ids: Vec<i64>) -> Result<IdSet> {
        if !self.may_hide(data) || ids.is_empty() {
            return Ok(IdSet::default());
        }
        let request = Request {
            filters: vec![Filter::Ids { path: "id".to_owned(), ids: ids.clone() }],
            fields: vec!["id".to_owned()],
            ..Request::default()
        };
        let shown = self
            .transaction
            .ids(&Plan::new(self.view.model, &self.view, data, &request)?.unordered())
            .await?;
        Ok(ids.into_iter().filter(|&id| !shown.contains(id)).collect())
    }

    /// A relation to a hidden row reads as null, so a null that is sent back must not clear it.
    pub(super) async fn keep_hidden_targets(&mut self, row: &mut Given<'w>) -> Result<()> {
        let Some(id) = row.id else { return Ok(()) };
        for (field, value) in row.values.iter_mut().filter(|(_, value)| value.is_null()) {
            let Some(target) = field.field_type.target().filter(|&target| self.may_hide(target))
            else {
                continue;
            };
            let search = Search::by_fields(
                self.view.model,
                row.data.id,
                &[row.data.known_field("id")],
                vec![field],
            );
            if let Some(Found::One { values, .. }) =
                self.transaction.find(&search, &[&[Value::Integer(id)]], None).await?.pop()
                && let Some(stored) = values[0].as_integer()
                && self.hidden_among(target, vec![stored]).await?.contains(stored)
            {
                *value = Value::Integer(stored);
            }
        }
        Ok(())
    }
}
