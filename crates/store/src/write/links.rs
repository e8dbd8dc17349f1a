//! Brings the rows of a many-to-many table in line with a batch of drafts.

use std::collections::BTreeSet;

use foldhash::HashMap;
use gristmill_proto::Result;
use gristmill_query::sql::LinkTable;
use gristmill_spec_compiler::{Field, Kind, Model, Value};

use super::bulk::Block;
use super::find::key_filters;
use crate::schema::ColumnType;
use crate::{SetChange, Transaction};

/// Links to make and to break, each a draft's position and a target's id.
pub(super) struct LinkChanges {
    table: LinkTable,
    added: Vec<(usize, i64)>,
    removed: Vec<(usize, i64)>,
}

impl LinkChanges {
    /// `ids` holds each draft's stored id, or null.
    pub async fn find(
        transaction: &mut Transaction,
        model: &Model,
        field: &Field,
        ids: &[Value],
        wanted: &[(usize, &SetChange)],
    ) -> Result<Self> {
        let (table, dialect) = (LinkTable::of(model, field), transaction.dialect);
        let (owner, target) =
            (dialect.quote(&table.owner_column), dialect.quote(&table.target_column));
        let select = format!("SELECT {owner}, {target} FROM {}", dialect.quote(&table.name));
        let owners: Vec<&[Value]> =
            wanted.iter().map(|&(at, _)| &ids[at..=at]).filter(|id| !id[0].is_null()).collect();
        let mut stored: HashMap<Value, BTreeSet<i64>> = HashMap::default();
        for (filter, bindings) in key_filters(dialect, &[(owner, Kind::Integer)], &owners) {
            let mut rows = transaction.connection.stream_with(
                &format!("{select} WHERE {filter}"),
                &bindings,
                &[Kind::Integer; 2],
            )?;
            while let Some(row) = rows.next().await? {
                stored.entry(row[0].clone()).or_default().extend(row[1].as_integer());
            }
        }

        let mut changes = Self { table, added: Vec::new(), removed: Vec::new() };
        for &(at, change) in wanted {
            let before = stored.remove(&ids[at]).unwrap_or_default();
            let kept = before.iter().filter(|_| !change.replace);
            let after: BTreeSet<i64> =
                kept.chain(&change.add).filter(|id| !change.remove.contains(id)).copied().collect();
            changes.added.extend(after.difference(&before).map(|&id| (at, id)));
            changes.removed.extend(before.difference(&after).map(|&id| (at, id)));
        }
        Ok(changes)
    }

    /// The drafts whose links change.
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.added.iter().chain(&self.removed).map(|&(at, _)| at)
    }

    /// `ids` now holds the ids of new rows too.
    pub async fn apply(self, transaction: &mut Transaction, ids: &[Value]) -> Result<()> {
        let pairs = |links: &[(usize, i64)]| {
            links.iter().map(|&(at, id)| [ids[at].clone(), Value::Integer(id)]).collect::<Vec<_>>()
        };
        let (names, dialect) =
            ([self.table.owner_column, self.table.target_column], transaction.dialect);

        let removed = pairs(&self.removed);
        let keys: Vec<&[Value]> = removed.iter().map(|pair| pair.as_slice()).collect();
        let columns = names.each_ref().map(|name| (dialect.quote(name), Kind::Integer));
        transaction
            .execute_for_keys(
                &format!("DELETE FROM {}", dialect.quote(&self.table.name)),
                &columns,
                &keys,
                "",
            )
            .await?;

        let added = pairs(&self.added);
        let mut block =
            Block::new(&self.table.name, names.map(|name| (name, ColumnType::ID)).into(), false);
        added.iter().for_each(|pair| block.push(pair));
        transaction.insert(&block, false).await.map(drop)
    }
}
