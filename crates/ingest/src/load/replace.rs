//! `mode: replace`: tracks the rows that the source holds, and removes the others.

use gristmill_proto::Result;
use gristmill_query::{Plan, Request, Unrestricted};
use gristmill_spec_compiler::{Field, TypeId};
use gristmill_store::IdSet;

use super::{Attempt, Loaded};
use crate::stage::StagedType;

impl Attempt<'_> {
    pub(super) async fn stored_ids(&mut self, data: TypeId) -> Result<IdSet> {
        let request = Request {
            fields: vec!["id".to_owned()],
            order: vec!["id".to_owned()],
            ..Request::default()
        };
        self.transaction.ids(&Plan::new(self.model, &Unrestricted, data, &request)?).await
    }

    pub(super) fn not_kept(&self, data: TypeId, ids: &IdSet) -> IdSet {
        let kept = self.kept.get(&self.model.root(data));
        ids.iter().filter(|&id| kept.is_some_and(|kept| !kept.contains(id))).collect()
    }

    pub(super) fn keep(&mut self, data: TypeId, ids: impl Iterator<Item = i64>) {
        if let Some(kept) = self.kept.get_mut(&self.model.root(data)) {
            ids.for_each(|id| kept.insert(id));
        }
    }

    pub(super) async fn remove_left_over(
        &mut self,
        types: &[StagedType<'_>],
        loaded: &mut [Loaded],
    ) -> Result<()> {
        let (model, mut going) = (self.model, Vec::new());
        for (staged, loaded) in types.iter().zip(loaded) {
            if let Some(before) = &loaded.stored_before {
                let gone = self.not_kept(staged.recipe.data.id, before);
                loaded.counts.removed = Some(gone.len());
                going.push((staged.recipe.data, gone));
            }
        }
        // Children go before their parents. In a cycle, the link that leads the other way is cut.
        for (at, (data, gone)) in going.iter().enumerate() {
            let goes_first = |target| {
                going[at + 1..].iter().any(|(other, _)| model.root(other.id) == model.root(target))
            };
            let is_cut = |field: &&Field| {
                field.nullable
                    && !field.is_many()
                    && !data.identity.contains(&field.name)
                    && field.field_type.target().is_some_and(goes_first)
            };
            for field in data.fields.iter().filter(is_cut) {
                self.transaction.detach(model, field, gone).await?;
            }
        }
        for (data, gone) in going.iter().rev() {
            self.transaction.remove(model, data.id, gone).await?;
        }
        Ok(())
    }
}
