//! Keeps a change from reaching, along relations, rows that groups hide from the caller.

use std::collections::{BTreeMap, BTreeSet};

use gristmill_access::View;
use gristmill_proto::{Error, Result};
use gristmill_query::{Filter, Plan, Policy, Request, Unrestricted, group_fields};
use gristmill_spec_compiler::{DataType, Field, FieldType, Model, OnDelete, TypeId};
use gristmill_store::{IdSet, Transaction};

use crate::session::denied;

const BATCH_IDS: usize = 500;

/// Hides rows as the caller's groups do, in types that the caller may not read too.
pub(crate) struct ByGroups(pub Option<Vec<String>>);

impl Policy for ByGroups {
    fn shows_type(&self, _: &DataType) -> bool {
        true
    }

    fn lists_type(&self, _: &DataType) -> bool {
        true
    }

    fn shows_field(&self, _: &Field) -> bool {
        true
    }

    fn row_groups(&self) -> Option<Vec<String>> {
        self.0.clone()
    }
}

pub(crate) fn has_groups(model: &Model, data: TypeId) -> bool {
    group_fields(model, data).next().is_some()
}

/// The relations whose rows change when a row of this type is removed, and whether they go too.
fn dependents(model: &Model, data: TypeId) -> impl Iterator<Item = (&Field, bool)> {
    let own_fields = model
        .types
        .iter()
        .flat_map(|holder| holder.fields.iter().filter(|field| field.owner == holder.id));
    own_fields.filter_map(move |field| match field.field_type {
        FieldType::Relation { target, on_delete }
            if on_delete != OnDelete::Protect && model.root(target) == model.root(data) =>
        {
            Some((field, on_delete == OnDelete::Cascade))
        }
        _ => None,
    })
}

/// The types whose rows a removal from this one may remove or change.
pub(crate) fn reached_by_removal(model: &Model, data: TypeId) -> BTreeSet<TypeId> {
    let (mut reached, mut followed, mut waiting) = (BTreeSet::new(), BTreeSet::new(), vec![data]);
    while let Some(data) = waiting.pop() {
        for (relation, goes) in dependents(model, data) {
            reached.insert(relation.owner);
            if goes && followed.insert(relation.owner) {
                waiting.push(relation.owner);
            }
        }
    }
    reached
}

fn by_groups(view: View) -> Option<ByGroups> {
    view.row_groups().map(|groups| ByGroups(Some(groups)))
}

pub(crate) async fn check_removal_spares_hidden_rows(
    view: View<'_>,
    transaction: &mut Transaction,
    data: TypeId,
    ids: &IdSet,
) -> Result<()> {
    let (model, Some(policy)) = (view.model, by_groups(view)) else { return Ok(()) };
    let leads_to_groups =
        |data| reached_by_removal(model, data).into_iter().any(|data| has_groups(model, data));
    let mut seen = BTreeMap::<TypeId, IdSet>::new();
    let mut waiting = vec![(data, ids.iter().collect::<Vec<_>>())];
    while let Some((data, ids)) = waiting.pop() {
        for (relation, goes) in dependents(model, data) {
            let holder = relation.owner;
            let (may_hide, goes_on) = (has_groups(model, holder), goes && leads_to_groups(holder));
            for batch in ids.chunks(BATCH_IDS).filter(|_| may_hide || goes_on) {
                let list: Vec<String> = batch.iter().map(i64::to_string).collect();
                let request = Request {
                    filters: vec![Filter::term(
                        format!("{}.in", relation.column()),
                        list.join(","),
                    )],
                    fields: vec!["id".to_owned()],
                    ..Request::default()
                };
                let all =
                    transaction.ids(&Plan::new(model, &Unrestricted, holder, &request)?).await?;
                if may_hide
                    && transaction.ids(&Plan::new(model, &policy, holder, &request)?).await?.len()
                        < all.len()
                {
                    let rows = if view.shows_type(&model[holder]) {
                        &model[holder].plural_label
                    } else {
                        "rows"
                    };
                    return Err(denied(format!(
                        "that would remove or change {rows} of groups that you are not in"
                    )));
                }
                if goes_on {
                    let seen = seen.entry(holder).or_default();
                    let new: Vec<i64> = all.iter().filter(|&id| !seen.contains(id)).collect();
                    new.iter().for_each(|&id| seen.insert(id));
                    waiting.push((holder, new));
                }
            }
        }
    }
    Ok(())
}

/// The members of a row's many-to-many field that the caller cannot see, and so cannot mean to drop.
pub(crate) async fn hidden_members(
    view: View<'_>,
    transaction: &mut Transaction,
    data: TypeId,
    field: &Field,
    id: i64,
) -> Result<Vec<i64>> {
    let may_hide = field.field_type.target().is_some_and(|target| has_groups(view.model, target));
    let Some(policy) = by_groups(view).filter(|_| may_hide) else { return Ok(Vec::new()) };
    let request = Request {
        filters: vec![Filter::term("id.exact", id.to_string())],
        fields: vec![format!("{}.id", field.name)],
        ..Request::default()
    };
    let mut members = [BTreeSet::<i64>::new(), BTreeSet::new()];
    for (policy, members) in [ByGroups(None), policy].iter().zip(&mut members) {
        let plan = Plan::new(view.model, policy, data, &request)?;
        let cell = transaction.fetch(&plan).await?.concat().pop();
        if let Some(cell) = cell.filter(|cell| !cell.is_null()) {
            *members = serde_json::from_str(&cell.to_string()).map_err(Error::internal)?;
        }
    }
    let [all, shown] = members;
    Ok(all.difference(&shown).copied().collect())
}
