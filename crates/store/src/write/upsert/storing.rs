//! Writes the drafts that were accepted: updates, then inserts, then many-to-many links.

use std::borrow::Cow;

use gristmill_proto::Result;
use gristmill_query::Sealed;
use gristmill_spec_compiler::{Field, FieldRole, Value};

use super::{Target, Upsert};
use crate::schema::{ColumnType, column_type};
use crate::write::bulk::Block;
use crate::write::links::LinkChanges;
use crate::{Database, Draft, Outcome, Transaction};

impl Upsert<'_> {
    /// `waits` are the drafts whose update must follow the updates before them.
    pub(super) async fn store(
        &self,
        transaction: &mut Transaction,
        drafts: &[Draft],
        targets: Vec<Target>,
        waits: &[usize],
    ) -> Result<Vec<Outcome>> {
        let mut ids: Vec<Value> = targets
            .iter()
            .map(|target| {
                if let Target::Stored(stored) = target {
                    Value::Integer(stored.id)
                } else {
                    Value::Null
                }
            })
            .collect();
        let mut changed: Vec<bool> = drafts
            .iter()
            .zip(&targets)
            .map(|(draft, target)| self.differs(draft, target))
            .collect();
        let mut links = Vec::new();
        for (slot, field) in self.sets.iter().enumerate() {
            let accepted = (0..drafts.len()).filter(|&at| targets[at].levels().is_some());
            let wanted: Vec<_> = accepted.map(|at| (at, &drafts[at].sets[slot])).collect();
            let changes = LinkChanges::find(transaction, self.model, field, &ids, &wanted).await?;
            changes.rows().for_each(|at| changed[at] = true);
            links.push(changes);
        }

        let drafts = &*self.seal(&transaction.database, drafts, |at| {
            changed[at] || matches!(targets[at], Target::New)
        })?;
        let mut start = 0;
        for end in waits.iter().copied().chain([drafts.len()]) {
            for level in 0..self.chain.len() {
                let (mut block, slots) = self.block(level, true);
                let is_due = |at: &usize| {
                    changed[*at] && targets[*at].levels().is_some_and(|levels| level < levels)
                };
                for at in (start..end)
                    .filter(is_due)
                    .filter(|_| block.stamped || !slots.is_empty())
                    .collect::<Vec<_>>()
                {
                    block.push(
                        [&ids[at]]
                            .into_iter()
                            .chain(slots.iter().map(|&slot| &drafts[at].values[slot])),
                    );
                }
                transaction.update(&block).await?;
            }
            start = end;
        }

        for level in 0..self.chain.len() {
            let due: Vec<usize> = (0..drafts.len())
                .filter(|&at| targets[at].levels().is_some_and(|levels| levels <= level))
                .collect();
            let (mut block, slots) = self.block(level, level > 0);
            let defaults = self.sealed_defaults(&transaction.database, level)?;
            block
                .columns
                .extend(defaults.iter().map(|(field, _)| (field.column(), column_type(field))));
            for &at in &due {
                block.push(
                    (level > 0)
                        .then(|| &ids[at])
                        .into_iter()
                        .chain(slots.iter().map(|&slot| &drafts[at].values[slot]))
                        .chain(defaults.iter().map(|(_, value)| value)),
                );
            }
            let new_ids = transaction.insert(&block, level == 0 && self.returns_ids).await?;
            due.into_iter().zip(new_ids).for_each(|(at, id)| ids[at] = Value::Integer(id));
        }

        for changes in links {
            changes.apply(transaction, &ids).await?;
        }
        let outcome = |(at, target): (usize, Target)| match target {
            Target::Rejected(violation) => Outcome::Rejected(violation),
            Target::Stored(stored) if stored.levels == self.chain.len() && changed[at] => {
                Outcome::Updated(stored.id)
            }
            Target::Stored(stored) if stored.levels == self.chain.len() => {
                Outcome::Unchanged(stored.id)
            }
            Target::Stored(_) | Target::New => Outcome::Created(ids[at].as_integer()),
        };
        Ok(targets.into_iter().enumerate().map(outcome).collect())
    }

    /// The drafts as they are to be stored. Only those that are written need be encrypted.
    fn seal<'d>(
        &self,
        database: &Database,
        drafts: &'d [Draft],
        is_written: impl Fn(usize) -> bool,
    ) -> Result<Cow<'d, [Draft]>> {
        let mut drafts = Cow::Borrowed(drafts);
        for (slot, sealed) in self
            .fields
            .iter()
            .enumerate()
            .filter_map(|(slot, field)| Some((slot, Sealed::of(self.model, field)?)))
        {
            for (_, draft) in
                drafts.to_mut().iter_mut().enumerate().filter(|(at, _)| is_written(*at))
            {
                draft.values[slot] = database.seal(&sealed, &draft.values[slot])?;
            }
        }
        Ok(drafts)
    }

    /// The database fills in other defaults, but one that is encrypted cannot stand in its catalog.
    fn sealed_defaults(&self, database: &Database, level: usize) -> Result<Vec<(&Field, Value)>> {
        let omitted = self
            .data
            .fields
            .iter()
            .filter(|field| self.level(field) == level && self.slot(field).is_none());
        let defaults = omitted.filter_map(|field| {
            Some((field, Sealed::of(self.model, field)?, field.default.as_ref()?))
        });
        defaults
            .map(|(field, sealed, default)| Ok((field, database.seal(&sealed, default)?)))
            .collect()
    }

    fn differs(&self, draft: &Draft, target: &Target) -> bool {
        let (Target::Stored(stored), false) = (target, target.is_settled()) else { return false };
        stored.levels < self.chain.len()
            || draft
                .values
                .iter()
                .enumerate()
                .any(|(at, value)| self.stored_value(draft, stored, at) != Some(value))
    }

    /// An empty block for one table of the chain, and the draft values that fill it.
    fn block<'v>(&self, level: usize, with_id: bool) -> (Block<'v>, Vec<usize>) {
        let is_here = |at: &usize| {
            self.level(self.fields[*at]) == level && self.fields[*at].role != FieldRole::Id
        };
        let slots: Vec<usize> = (0..self.fields.len()).filter(is_here).collect();
        let columns =
            slots.iter().map(|&slot| (self.fields[slot].column(), column_type(self.fields[slot])));
        let columns =
            with_id.then(|| ("id".to_owned(), ColumnType::ID)).into_iter().chain(columns).collect();
        (Block::new(&self.model[self.chain[level]].table, columns, level == 0), slots)
    }
}
