//! Removes rows, with the same outcome on every database.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::{Field, FieldType, Kind, Model, OnDelete, TypeId, Value};

use super::find::key_filters;
use crate::{IdSet, Row, Transaction};

const BATCH_ROWS: usize = 10_000;

/// The highest ids first, which are more often children than parents.
pub(super) fn batches(ids: &IdSet) -> impl Iterator<Item = Row> {
    let mut rest = ids.iter().rev().map(Value::Integer);
    std::iter::from_fn(move || {
        Some(rest.by_ref().take(BATCH_ROWS).collect::<Row>()).filter(|batch| !batch.is_empty())
    })
}

impl Transaction {
    /// Removes each row from every table of its `extend` family. Rows that protect only each other can go together.
    pub async fn remove(&mut self, model: &Model, data: TypeId, ids: &IdSet) -> Result<()> {
        let (root, dialect) = (model.root(data), self.dialect);
        Box::pin(self.note_removal(root, ids)).await?;
        let protects = |field: &&Field| matches!(field.field_type, FieldType::Relation { target, on_delete: OnDelete::Protect } if model.root(target) == root);
        let own_fields = model
            .types
            .iter()
            .flat_map(|holder| holder.fields.iter().filter(|field| field.owner == holder.id));
        let relations: Vec<&Field> = own_fields.filter(protects).collect();
        for relation in relations {
            let is_family = model.root(relation.owner) == root;
            let (table, column) =
                (dialect.quote(&model[relation.owner].table), dialect.quote(&relation.column()));
            for batch in batches(ids) {
                let keys: Vec<&[Value]> = batch.chunks(1).collect();
                if let Some(id) =
                    self.first_protector(&table, &column, &keys, is_family.then_some(ids)).await?
                {
                    return Err(in_use(model, data, relation, id));
                }
                // MySQL checks each row as it goes, and the others each statement.
                if is_family && relation.nullable {
                    self.clear_column(&table, &column, &keys).await?;
                }
            }
        }
        self.delete_with_cascades(model, root, ids).await
    }

    /// Sets a relation to null in rows that are about to be removed, so that its targets can go first.
    pub async fn detach(&mut self, model: &Model, relation: &Field, ids: &IdSet) -> Result<()> {
        let table = self.dialect.quote(&model[relation.owner].table);
        let column = self.dialect.quote(&relation.column());
        for batch in batches(ids) {
            self.clear_column(&table, &column, &batch.chunks(1).collect::<Vec<_>>()).await?;
        }
        Ok(())
    }

    async fn clear_column(&mut self, table: &str, column: &str, ids: &[&[Value]]) -> Result<()> {
        let update = format!("UPDATE {table} SET {column} = NULL");
        self.execute_for_keys(&update, &[("id".to_owned(), Kind::Integer)], ids, "").await
    }

    pub(super) async fn delete(&mut self, table: &str, ids: &IdSet) -> Result<()> {
        let (dialect, id_column) = (self.dialect, [("id".to_owned(), Kind::Integer)]);
        let delete = format!("DELETE FROM {}", dialect.quote(table));
        let order = if dialect == Dialect::MySql { " ORDER BY id DESC" } else { "" };
        for batch in batches(ids) {
            self.execute_for_keys(&delete, &id_column, &batch.chunks(1).collect::<Vec<_>>(), order)
                .await?;
        }
        Ok(())
    }

    /// The id of a row outside `going` whose `column` holds one of `keys`.
    async fn first_protector(
        &mut self,
        table: &str,
        column: &str,
        keys: &[&[Value]],
        going: Option<&IdSet>,
    ) -> Result<Option<i64>> {
        let limit = if going.is_some() { "" } else { " LIMIT 1" };
        let mut first = None;
        for (filter, bindings) in
            key_filters(self.dialect, &[(column.to_owned(), Kind::Integer)], keys)
        {
            let mut rows = self.connection.stream_with(
                &format!("SELECT id FROM {table} WHERE {filter}{limit}"),
                &bindings,
                &[Kind::Integer],
            )?;
            while let Some(row) = rows.next().await? {
                first = first.or(row[0]
                    .as_integer()
                    .filter(|&id| going.is_none_or(|going| !going.contains(id))));
            }
            if first.is_some() {
                break;
            }
        }
        Ok(first)
    }
}

fn in_use(model: &Model, data: TypeId, relation: &Field, id: i64) -> Error {
    let (holder, name) = (&model[relation.owner], &relation.name);
    Error::new(
        Code::RowInUse,
        format!(
            "cannot remove a {} while {} refer to it through `{name}`, as the one with id {id} does",
            model[data].label, holder.plural_label
        ),
        format!("remove those {} first, or point their `{name}` elsewhere", holder.plural_label),
    )
}
