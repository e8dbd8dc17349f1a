//! Frees the unique values of rows that are about to be removed, and leaves the rows for now.
//!
//! Their children may yet be pointed elsewhere. Removing them at once would be refused, or would
//! cascade to rows that are to stay.

use foldhash::HashSet;
use gristmill_proto::Result;
use gristmill_spec_compiler::{Field, FieldType, Value};

use super::bulk::Block;
use super::unique::UniqueRule;
use super::upsert::Upsert;
use crate::schema::{ColumnType, column_type};
use crate::{Draft, Found, IdSet, Row, Search, Transaction};

/// The `n`th of a series of values that `field` can hold and that real rows seldom do.
fn spare(field: &Field, n: i64) -> Option<Value> {
    match field.field_type {
        FieldType::Text { max_length, .. } => {
            let text = format!("\u{1}{n:x}");
            max_length.is_none_or(|most| text.len() <= most as usize).then_some(Value::Text(text))
        }
        FieldType::Integer { bits, .. } => {
            Some((i64::MAX >> (64 - bits)) - n).filter(|&spare| spare >= 0).map(Value::Integer)
        }
        _ => None,
    }
}

impl Upsert<'_> {
    /// Returns false, and does nothing, if no field of the rule has values to spare.
    pub(super) async fn set_aside(
        &self,
        transaction: &mut Transaction,
        rule: &UniqueRule<'_>,
        ids: &IdSet,
        drafts: &[Draft],
    ) -> Result<bool> {
        let ids: Row = ids.iter().map(Value::Integer).collect();
        for &field in &rule.fields {
            let values = match field.nullable && !rule.nulls_are_equal {
                true => vec![Value::Null; ids.len()],
                false => self.unused_values(transaction, field, ids.len(), drafts).await?,
            };
            if values.len() >= ids.len() {
                let columns =
                    vec![("id".to_owned(), ColumnType::ID), (field.column(), column_type(field))];
                let mut block = Block::new(&self.model[field.owner].table, columns, false);
                ids.iter().zip(&values).for_each(|(id, value)| block.push([id, value]));
                return transaction.update(&block).await.map(|()| true);
            }
        }
        Ok(false)
    }

    /// At least `count` that no row or draft holds, unless the field has fewer.
    async fn unused_values(
        &self,
        transaction: &mut Transaction,
        field: &Field,
        count: usize,
        drafts: &[Draft],
    ) -> Result<Row> {
        let slot = self.slot(field);
        let coming: HashSet<&Value> =
            drafts.iter().filter_map(|d| Some(&d.values[slot?])).collect();
        let search = Search::by_fields(self.model, field.owner, &[field], Vec::new());
        let mut series = (0..).map_while(|n| spare(field, n)).filter(|v| !coming.contains(v));
        let mut unused = Vec::new();
        while unused.len() < count {
            let tried: Row = series.by_ref().take(count.max(1000)).collect();
            if tried.is_empty() {
                break;
            }
            let found =
                transaction.find(&search, &tried.chunks(1).collect::<Vec<_>>(), None).await?;
            let free = tried.into_iter().zip(found).filter(|(_, found)| *found == Found::None);
            unused.extend(free.map(|(value, _)| value));
        }
        Ok(unused)
    }
}
