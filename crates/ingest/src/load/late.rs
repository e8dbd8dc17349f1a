//! The second pass, which sets the links to rows that were not stored when their own row was.

use gristmill_proto::Result;
use gristmill_spec_compiler::{Field, Value};
use gristmill_store::{IdSet, Outcome, Upsert};

use super::resolve::{Resolver, Unresolved};
use super::{Attempt, Loaded};
use crate::convert::Recipe;
use crate::rejects::Standing;

impl Attempt<'_> {
    /// Returns false if it added rows to `excluded`.
    pub(super) async fn set_late_links(
        &mut self,
        recipe: &Recipe<'_>,
        loaded: &mut Loaded,
        excluded: &mut IdSet,
    ) -> Result<bool> {
        let (links, data) = (recipe.late_links(), recipe.data);
        let given: Vec<&Field> = [data.known_field("id")]
            .into_iter()
            .chain(links.iter().map(|link| link.field))
            .collect();
        let upsert = Upsert::new(self.model, data.id, &given)?;
        let mut resolver = Resolver::new(links, &upsert, None);
        let (records, excluded_before, mut done) = (loaded.late.spool()?, excluded.len(), 0);
        for batch in records.batches() {
            let mut batch = batch?;
            done += batch.len() as u64;
            let mut were_unchanged = Vec::new();
            for record in &mut batch {
                let mut note = std::mem::replace(&mut record.draft, upsert.draft()).values;
                were_unchanged.push(note.pop() == Some(Value::Boolean(true)));
                record.draft.values[0] = note.swap_remove(0);
            }

            let (mut drafts, mut rows, mut violations) = (Vec::new(), Vec::new(), Vec::new());
            let resolutions = resolver.resolve(self, &mut batch).await?;
            for ((record, resolution), was_unchanged) in
                batch.into_iter().zip(resolutions).zip(were_unchanged)
            {
                if let Err(Unresolved::Rejected(violation)) = resolution {
                    violations.push((record.at, violation));
                } else {
                    drafts.push(record.draft);
                    rows.push((record.at, was_unchanged));
                }
            }
            for (outcome, (at, was_unchanged)) in upsert
                .write(self.transaction, &drafts, &IdSet::default())
                .await?
                .into_iter()
                .zip(rows)
            {
                match outcome {
                    Outcome::Rejected(violation) => violations.push((at, violation)),
                    Outcome::Updated(_) if was_unchanged => {
                        loaded.counts.unchanged -= 1;
                        loaded.counts.updated += 1;
                    }
                    _ => {}
                }
            }
            for (at, violation) in violations {
                excluded.insert(at.row as i64);
                self.rejects.add(Standing::Lasting, at, &data.name, *violation)?;
            }
            self.advance("linking", data.id, done, records.rows)?;
        }
        resolver.finish(&data.name, &mut self.report);
        Ok(excluded.len() == excluded_before)
    }
}
