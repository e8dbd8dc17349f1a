//! Does the parts of `on_delete: cascade` that foreign keys do not.
//!
//! MySQL follows a cascade only 15 tables deep, and SQLite 1,000. And where a type that extends
//! another holds the relation, a foreign key would leave the row in the parent's table.

use std::collections::{BTreeMap, BTreeSet};

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Field, FieldType, Kind, Model, OnDelete, TypeId, Value};

use super::find::key_filters;
use super::remove::batches;
use crate::{IdSet, Transaction};

/// How many relations deep a database is left to go by itself.
const SAFE_DEPTH: usize = 4;

/// Rows that a cascade reaches.
pub(super) struct Reached {
    pub data: TypeId,
    depth: usize,
    pub ids: IdSet,
}

/// The relations whose rows go with a row of the family `root`.
fn cascades(model: &Model, root: TypeId) -> impl Iterator<Item = &Field> {
    let own_fields = model
        .types
        .iter()
        .flat_map(|data| data.fields.iter().filter(|field| field.owner == data.id));
    own_fields.filter(move |field| matches!(field.field_type, FieldType::Relation { target, on_delete: OnDelete::Cascade } if model.root(target) == root))
}

fn foreign_keys_suffice(model: &Model, root: TypeId) -> bool {
    let mut holders = BTreeSet::from([root]);
    for _ in 0..=SAFE_DEPTH {
        holders = holders
            .iter()
            .flat_map(|&data| cascades(model, data))
            .map(|field| field.owner)
            .collect();
        if holders.iter().any(|&data| model[data].parent.is_some()) {
            return false;
        }
    }
    holders.is_empty()
}

impl Transaction {
    pub(super) async fn delete_with_cascades(
        &mut self,
        model: &Model,
        root: TypeId,
        ids: &IdSet,
    ) -> Result<()> {
        if foreign_keys_suffice(model, root) {
            return self.delete(&model[root].table, ids).await;
        }
        let reached = self.follow_cascades(model, root, ids).await?;
        let deep = reached.iter().rev().filter(|rows| rows.depth > SAFE_DEPTH);
        // The rows that were asked for, and then what is left of extending rows.
        let shallow = reached.iter().filter(|rows| {
            rows.depth == 0 || rows.depth <= SAFE_DEPTH && model[rows.data].parent.is_some()
        });
        for rows in deep.chain(shallow).collect::<Vec<_>>() {
            self.delete(&model[model.root(rows.data)].table, &rows.ids).await?;
        }
        Ok(())
    }

    /// For rows that must go before their children have been pointed elsewhere.
    pub(super) async fn refuse_cascade(
        &mut self,
        model: &Model,
        data: TypeId,
        ids: &IdSet,
    ) -> Result<()> {
        for relation in cascades(model, model.root(data)).collect::<Vec<_>>() {
            if !self.holders(model, relation, ids).await?.is_empty() {
                let (label, children) = (&model[data].label, &model[relation.owner].plural_label);
                let cause = format!(
                    "a {label} that the source lacks holds a unique value that another needs, and removing it first would remove its {children}"
                );
                return Err(Error::new(
                    Code::RowInUse,
                    cause,
                    format!("change or remove that {label}, and import again"),
                ));
            }
        }
        Ok(())
    }

    /// Nearest first, and each row once.
    pub(super) async fn follow_cascades(
        &mut self,
        model: &Model,
        root: TypeId,
        ids: &IdSet,
    ) -> Result<Vec<Reached>> {
        let mut reached = vec![Reached { data: root, depth: 0, ids: ids.clone() }];
        let mut seen = BTreeMap::from([(root, ids.clone())]);
        let mut next = 0;
        while next < reached.len() {
            let relations: Vec<&Field> = cascades(model, model.root(reached[next].data)).collect();
            for relation in relations {
                let holders = self.holders(model, relation, &reached[next].ids).await?;
                let seen = seen.entry(model.root(relation.owner)).or_default();
                let ids: IdSet = holders.iter().filter(|&id| !seen.contains(id)).collect();
                ids.iter().for_each(|id| seen.insert(id));
                if !ids.is_empty() {
                    reached.push(Reached {
                        data: relation.owner,
                        depth: reached[next].depth + 1,
                        ids,
                    });
                }
            }
            next += 1;
        }
        Ok(reached)
    }

    /// The rows whose `relation` points at one of `targets`.
    async fn holders(&mut self, model: &Model, relation: &Field, targets: &IdSet) -> Result<IdSet> {
        let table = self.dialect.quote(&model[relation.owner].table);
        let column = [(self.dialect.quote(&relation.column()), Kind::Integer)];
        let mut ids = IdSet::default();
        for batch in batches(targets) {
            let keys: Vec<&[Value]> = batch.chunks(1).collect();
            for (filter, bindings) in key_filters(self.dialect, &column, &keys) {
                let sql = format!("SELECT id FROM {table} WHERE {filter}");
                let mut rows = self.connection.stream_with(&sql, &bindings, &[Kind::Integer])?;
                while let Some(row) = rows.next().await? {
                    row[0].as_integer().into_iter().for_each(|id| ids.insert(id));
                }
            }
        }
        Ok(ids)
    }
}
