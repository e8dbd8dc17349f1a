//! Saves given rows. Neighbours that set the same fields are written together, with the effect of one by one.

use std::collections::{BTreeSet, HashMap};

use futures::future::BoxFuture;
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Field, Model, Operation, TypeId, Value};
use gristmill_store::{Draft, IdSet, Outcome, Upsert, Violation};

use super::given::{Given, Target};
use super::{Writer, Written, check_allowed, invalid};
use crate::resource::hidden::hidden_members;
use crate::session::denied;

/// Rows that can be written together.
struct Run<'m> {
    rows: Vec<Given<'m>>,
    fields: Vec<&'m Field>,
    /// The families of the types that it writes only after its rows' targets have been found.
    late: BTreeSet<TypeId>,
    /// Those of all the types that it writes.
    written: BTreeSet<TypeId>,
}

impl<'m> Run<'m> {
    fn split(model: &Model, rows: Vec<Given<'m>>) -> Vec<Self> {
        let mut runs: Vec<Self> = Vec::new();
        for row in rows {
            let fields = row.fields();
            if !runs.last().is_some_and(|run| run.takes(model, &row, &fields)) {
                runs.push(Self {
                    rows: Vec::new(),
                    fields,
                    late: BTreeSet::from([model.root(row.data.id)]),
                    written: BTreeSet::new(),
                });
            }
            let Some(run) = runs.last_mut() else { continue };
            row.visit(&mut |each| run.written.extend([model.root(each.data.id)]));
            row.children.iter().for_each(|(_, child)| {
                child.visit(&mut |each| run.late.extend([model.root(each.data.id)]))
            });
            run.rows.push(row);
        }
        runs
    }

    /// Not if the row may relate to one that the run has yet to write.
    fn takes(&self, model: &Model, row: &Given, fields: &[&Field]) -> bool {
        let first = &self.rows[0];
        let is_alike = first.data.id == row.data.id
            && first.is_sought == row.is_sought
            && self
                .fields
                .iter()
                .map(|field| &field.name)
                .eq(fields.iter().map(|field| &field.name));
        let mut waits = false;
        row.visit(&mut |each| {
            waits |= each.links.iter().any(|link| {
                let family =
                    model.root(link.relation.field_type.target().unwrap_or(link.relation.owner));
                match link.target {
                    Target::Named { .. } => self.written.contains(&family),
                    Target::Nested(_) => self.late.contains(&family),
                    Target::Found(_) => false,
                }
            });
        });
        is_alike && !waits
    }
}

impl<'w> Writer<'w> {
    pub(super) fn save(&mut self, rows: Vec<Given<'w>>) -> BoxFuture<'_, Result<Vec<Written>>> {
        Box::pin(async move {
            let mut written = Vec::with_capacity(rows.len());
            for run in Run::split(self.view.model, rows) {
                written.extend(self.save_run(run).await?);
            }
            Ok(written)
        })
    }

    async fn save_run(&mut self, Run { mut rows, fields, .. }: Run<'w>) -> Result<Vec<Written>> {
        self.find_targets(&mut rows).await?;
        let mut upsert = Upsert::new(self.view.model, rows[0].data.id, &fields)
            .map_err(|error| error.at_pointer(&*rows[0].place))?;
        upsert.return_ids();
        let mut drafts = Vec::with_capacity(rows.len());
        for row in &mut rows {
            self.keep_hidden_targets(row).await?;
            drafts.push(draft(&upsert, row).map_err(|violation| self.invalid(row, &violation))?);
        }

        let mut written = Vec::with_capacity(rows.len());
        while written.len() < rows.len() {
            let places = distinct_keys(&upsert, &drafts[written.len()..]);
            let firsts = || {
                places
                    .iter()
                    .enumerate()
                    .filter(|(at, first)| at == *first)
                    .map(|(at, _)| written.len() + at)
            };
            let batch: Vec<&Given> = firsts().map(|at| &rows[at]).collect();
            let mut outcomes = self
                .write(&upsert, &batch, firsts().map(|at| drafts[at].clone()).collect())
                .await?
                .into_iter();
            let start = written.len();
            for (at, first) in places.into_iter().enumerate() {
                let repeated =
                    || Some(Written { outcome: "unchanged", ..*written.get(start + first)? });
                let outcome = if at == first { outcomes.next() } else { repeated() };
                written.push(outcome.ok_or_else(|| Error::internal("a row has no outcome"))?);
            }
        }

        let mut children = Vec::new();
        for (row, written) in rows.into_iter().zip(&written) {
            for (relation, mut child) in row.children {
                child.point_at(relation, written.id);
                children.push(child);
            }
        }
        self.save(children).await?;
        Ok(written)
    }

    /// The drafts have distinct keys.
    async fn write(
        &mut self,
        upsert: &Upsert<'_>,
        rows: &[&Given<'w>],
        mut drafts: Vec<Draft>,
    ) -> Result<Vec<Written>> {
        let data = rows[0].data;
        let hides_members = upsert
            .sets()
            .iter()
            .any(|field| field.field_type.target().is_some_and(|target| self.may_hide(target)));
        if rows[0].is_sought || hides_members || self.may_hide(data.id) {
            let stored = self.shown_ids(upsert, rows, &drafts).await?;
            if rows[0].is_sought {
                return Ok(stored
                    .into_iter()
                    .flatten()
                    .map(|id| Written { id, outcome: "unchanged" })
                    .collect());
            }
            for (draft, id) in
                drafts.iter_mut().zip(stored).filter_map(|(draft, id)| Some((draft, id?)))
            {
                for (field, change) in
                    upsert.sets().iter().zip(&mut draft.sets).filter(|(_, change)| change.replace)
                {
                    change.add.extend(
                        hidden_members(self.view, self.transaction, data.id, field, id).await?,
                    );
                }
            }
        }
        let outcomes = upsert.write(self.transaction, &drafts, &IdSet::default()).await?;
        let check = |(row, outcome): (&&Given, Outcome)| {
            let (name, needed) = match &outcome {
                Outcome::Rejected(violation) => return Err(self.invalid(row, violation)),
                Outcome::Created(_) => ("created", Some(Operation::Create)),
                Outcome::Updated(_) => ("updated", Some(Operation::Update)),
                Outcome::Unchanged(_) => ("unchanged", None),
            };
            // Only now is it known whether a nested object changes its row, or just names it.
            needed
                .map_or(Ok(()), |operation| check_allowed(self.view, data, operation))
                .map_err(|error| error.at_pointer(&*row.place))?;
            Ok(Written {
                id: outcome.id().ok_or_else(|| Error::internal("a saved row has no id"))?,
                outcome: name,
            })
        };
        rows.iter().zip(outcomes).map(check).collect()
    }

    /// The stored row that each draft means. One of other groups is as if missing, unless the draft would take its place.
    async fn shown_ids(
        &mut self,
        upsert: &Upsert<'_>,
        rows: &[&Given<'w>],
        drafts: &[Draft],
    ) -> Result<Vec<Option<i64>>> {
        let (data, stored) = (rows[0].data, upsert.stored_ids(self.transaction, drafts).await?);
        let hidden = self.hidden_among(data.id, stored.iter().flatten().copied().collect()).await?;
        for (row, id) in
            rows.iter().zip(&stored).filter(|(_, id)| id.is_none_or(|id| hidden.contains(id)))
        {
            let missing = match row.id {
                Some(id) => {
                    Violation::new("id", id.to_string(), format!("names no {}", data.label))
                }
                None if row.is_sought => {
                    Violation::new("", "", format!("that names no stored {}", data.label))
                }
                None if id.is_some() => {
                    return Err(denied(format!(
                        "that {} belongs to groups that you are not in",
                        data.label
                    ))
                    .at_pointer(&*row.place));
                }
                None => continue,
            };
            return Err(self.invalid(row, &missing));
        }
        Ok(stored)
    }

    fn invalid(&self, row: &Given, violation: &Violation) -> Error {
        invalid(self.view, row.data, &row.place, violation)
    }
}

fn draft(upsert: &Upsert, row: &mut Given) -> Result<Draft, Box<Violation>> {
    let mut draft = upsert.draft();
    let slot = |field| upsert.slot(field).unwrap_or_default();
    let id = row.id.map(|id| (row.data.known_field("id"), Value::Integer(id)));
    row.values.drain(..).chain(id).for_each(|(field, value)| draft.values[slot(field)] = value);
    row.sets.iter().for_each(|&(field, replaces)| draft.sets[slot(field)].replace = replaces);
    for link in &row.links {
        let Target::Found(id) = link.target else { continue };
        match (link.relation.is_many(), link.is_removed) {
            (false, _) => draft.values[slot(link.relation)] = Value::Integer(id),
            (true, false) => draft.sets[slot(link.relation)].add.push(id),
            (true, true) => draft.sets[slot(link.relation)].remove.push(id),
        }
    }
    upsert.prepare(&mut draft).map(|()| draft)
}

/// For as many of the first drafts as can be written at once: each one's own place, or that of the one which it repeats.
fn distinct_keys(upsert: &Upsert, drafts: &[Draft]) -> Vec<usize> {
    let mut first_of = HashMap::new();
    let first = |(at, draft): (usize, &'_ Draft)| {
        let key = upsert.key(&drafts[at]);
        let first = if key.is_empty() { at } else { *first_of.entry(key).or_insert(at) };
        (first == at || drafts[first] == *draft).then_some(first)
    };
    drafts.iter().enumerate().map_while(first).collect()
}
