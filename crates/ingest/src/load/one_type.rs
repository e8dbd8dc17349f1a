//! Loads one type: resolves its links, sets repeats aside, and writes the rest in source order.

use gristmill_proto::Result;
use gristmill_spec_compiler::{Mode, Value};
use gristmill_store::{Draft, IdSet, Outcome, Violation};

use super::resolve::{Resolver, Unresolved};
use super::{Attempt, LARGE_LOAD, Loaded};
use crate::Counts;
use crate::convert::{Purpose, Recipe};
use crate::rejects::Standing;
use crate::repeats::Repeats;
use crate::spool::{Position, Record, Spool, SpoolWriter};
use crate::stage::StagedType;

/// The deepest tree that can be loaded when a row's identity includes its parent.
const MAX_ROUNDS: usize = 1000;
const PREVIEW_ROWS: usize = 20;

/// Records whose links are resolved.
struct Ready {
    records: Spool,
    /// The rows among them that a later row replaces.
    superseded: IdSet,
    /// Records that name a row of their own type that is not stored yet.
    waiting: Spool,
}

impl Attempt<'_> {
    pub(super) async fn load_type(
        &mut self,
        staged: &mut StagedType<'_>,
        excluded: &IdSet,
    ) -> Result<Loaded> {
        let StagedType { recipe, records, counts } = staged;
        let (data, root) = (recipe.data.id, self.model.root(recipe.data.id));
        let mut loaded = Loaded {
            counts: Counts { rejected: counts.rejected + excluded.len(), ..*counts },
            stored_before: if recipe.target.mode == Mode::Replace {
                Some(self.stored_ids(data).await?)
            } else {
                None
            },
            late: SpoolWriter::new(&self.workshop.scratch)?,
        };
        if self.kept.contains_key(&root) || !recipe.late_links().is_empty() {
            recipe.upsert.return_ids();
        }

        // A parent that is part of a row's identity cannot be set late, so a tree loads a level at a time.
        let early = &recipe.links[..recipe.early_links];
        let mut may_wait = early.iter().any(|link| {
            matches!(link.purpose, Purpose::Relation(_))
                && self.model.root(link.search.data) == root
        });
        let mut pending = records.clone();
        for round in 1.. {
            let ready =
                self.resolve_all(recipe, &pending, excluded, may_wait, &mut loaded.counts).await?;
            recipe.upsert.expect_distinct_keys(self.transaction).await?;
            self.write_all(recipe, &ready, &mut loaded).await?;
            if ready.waiting.rows == 0 {
                break;
            }
            may_wait = ready.records.rows > 0 && round < MAX_ROUNDS;
            pending = ready.waiting;
        }
        if loaded.counts.created >= LARGE_LOAD {
            self.transaction.refresh_statistics(self.model, data).await?;
        }
        Ok(loaded)
    }

    async fn resolve_all(
        &mut self,
        recipe: &Recipe<'_>,
        records: &Spool,
        excluded: &IdSet,
        may_wait: bool,
        counts: &mut Counts,
    ) -> Result<Ready> {
        let scratch = &self.workshop.scratch;
        let (mut ready, mut waiting, mut repeats) =
            (SpoolWriter::new(scratch)?, SpoolWriter::new(scratch)?, Repeats::new(scratch)?);
        let mut resolver = Resolver::new(
            &recipe.links[..recipe.early_links],
            &recipe.upsert,
            may_wait.then_some(recipe.data.id),
        );
        let mut done = 0;
        for batch in records.batches() {
            let mut batch = batch?;
            done += batch.len() as u64;
            batch.retain(|record| !excluded.contains(record.at.row as i64));
            let outcomes = resolver.resolve(self, &mut batch).await?;
            for (mut record, outcome) in batch.into_iter().zip(outcomes) {
                match outcome.and_then(|()| {
                    recipe.upsert.prepare(&mut record.draft).map_err(Unresolved::Rejected)
                }) {
                    Ok(()) => {
                        let key = recipe.upsert.key(&record.draft);
                        if !key.is_empty() {
                            repeats.add(key, record.at.row)?;
                        }
                        record.keys.drain(..recipe.early_links);
                        ready.push(&record)?;
                    }
                    Err(Unresolved::Waiting) => waiting.push(&record)?,
                    Err(Unresolved::Rejected(violation)) => {
                        self.reject(recipe, record.at, *violation, counts)?
                    }
                }
            }
            self.advance("checking", recipe.data.id, done, records.rows)?;
        }
        resolver.finish(&recipe.data.name, &mut self.report);
        let superseded = repeats.superseded()?;
        counts.repeated += superseded.len();
        Ok(Ready { records: ready.spool()?, superseded, waiting: waiting.spool()? })
    }

    async fn write_all(
        &mut self,
        recipe: &Recipe<'_>,
        ready: &Ready,
        loaded: &mut Loaded,
    ) -> Result<()> {
        let (data, upsert) = (recipe.data.id, &recipe.upsert);
        let batches = || {
            ready.records.batches().map(|batch| {
                let mut records = batch?;
                records.retain(|record| !ready.superseded.contains(record.at.row as i64));
                let drafts: Vec<Draft> =
                    records.iter_mut().map(|record| std::mem::take(&mut record.draft)).collect();
                Result::<_>::Ok((records, drafts))
            })
        };

        // A row that is on its way out must not keep a unique value from one that stays.
        let mut expendable = IdSet::default();
        if let Some(before) = loaded
            .stored_before
            .as_ref()
            .filter(|_| upsert.has_unique_rules() && ready.waiting.rows == 0)
        {
            let mut matched = IdSet::default();
            for batch in batches() {
                let stored = upsert.stored_ids(self.transaction, &batch?.1).await?;
                stored.into_iter().flatten().for_each(|id| matched.insert(id));
            }
            self.keep(data, matched.iter());
            expendable = self.not_kept(data, before);
        }

        let (mut done, total) = (0, ready.records.rows - ready.superseded.len());
        for batch in batches() {
            let (records, drafts) = batch?;
            if self.import.disable_save {
                self.preview(
                    recipe,
                    &drafts[..drafts.len().min(PREVIEW_ROWS.saturating_sub(done as usize))],
                );
            }
            let outcomes = upsert.write(self.transaction, &drafts, &expendable).await?;
            self.keep(data, outcomes.iter().filter_map(Outcome::id));
            done += outcomes.len() as u64;
            for (Record { at, keys, .. }, outcome) in records.into_iter().zip(outcomes) {
                if let Some(id) = outcome.id().filter(|_| !keys.is_empty()) {
                    let values = vec![
                        Value::Integer(id),
                        Value::Boolean(matches!(outcome, Outcome::Unchanged(_))),
                    ];
                    loaded.late.push(&Record {
                        at,
                        draft: Draft { values, sets: Vec::new() },
                        keys,
                    })?;
                }
                match outcome {
                    Outcome::Created(_) => loaded.counts.created += 1,
                    Outcome::Updated(_) => loaded.counts.updated += 1,
                    Outcome::Unchanged(_) => loaded.counts.unchanged += 1,
                    Outcome::Rejected(violation) => {
                        self.reject(recipe, at, *violation, &mut loaded.counts)?
                    }
                }
            }
            self.advance("storing", data, done, total)?;
        }
        Ok(())
    }

    fn reject(
        &mut self,
        recipe: &Recipe,
        at: Position,
        violation: Violation,
        counts: &mut Counts,
    ) -> Result<()> {
        counts.rejected += 1;
        self.rejects.add(Standing::Tentative, at, &recipe.data.name, violation)
    }

    fn preview(&mut self, recipe: &Recipe, drafts: &[Draft]) {
        for draft in drafts {
            let pairs = recipe
                .upsert
                .fields()
                .iter()
                .zip(&draft.values)
                .map(|(field, value)| format!("{}={value}", field.column()));
            self.report.notices.push(format!(
                "{}: {}",
                recipe.data.name,
                pairs.collect::<Vec<_>>().join(" ")
            ));
        }
    }
}
