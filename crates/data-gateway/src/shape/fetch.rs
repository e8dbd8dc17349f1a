//! Brings the related rows that a selection does not join, with one statement for each relation.

use std::collections::{BTreeSet, HashMap};

use futures::future::BoxFuture;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Column, Filter, Plan, Request, row_version};
use gristmill_spec_compiler::Value;
use gristmill_store::Row;

use super::{Related, Selection};
use crate::scope::Scope;

const MAX_RELATED_ROWS: usize = 100_000;

/// The rows of a selection, and all that they show.
pub(crate) struct Fetched<'f> {
    pub(super) selection: &'f Selection,
    pub(super) columns: &'f [Column],
    pub rows: Vec<Row>,
    pub(super) related: Vec<RelatedRows>,
}

pub(super) struct RelatedRows {
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
    pub related: Vec<Self>,
    /// The places in `rows` that each id leads to.
    pub by_id: HashMap<i64, Vec<usize>>,
}

/// The id in a cell, or those in its list.
pub(super) fn ids(cell: &Value) -> impl Iterator<Item = i64> {
    let list = if let Value::Json(list) = cell { list.as_str() } else { "" };
    list.split(['[', ']', ',', '"']).flat_map(str::parse).chain(cell.as_integer())
}

impl<'f> Fetched<'f> {
    pub async fn new(
        scope: Scope<'_>,
        selection: &'f Selection,
        columns: &'f [Column],
        rows: Vec<Row>,
        big_integers_as_text: bool,
    ) -> Result<Self> {
        let mut related = Vec::new();
        if !selection.related.is_empty() {
            let mut fetcher = Fetcher { scope, big_integers_as_text, room: MAX_RELATED_ROWS };
            related = fetcher.all(selection, &rows).await?;
        }
        Ok(Self { selection, columns, rows, related })
    }

    pub fn version(&self, row: &Row) -> String {
        row_version(self.selection.version.iter().map(|&at| (&self.columns[at], &row[at])))
    }
}

struct Fetcher<'s> {
    scope: Scope<'s>,
    big_integers_as_text: bool,
    room: usize,
}

impl Fetcher<'_> {
    fn all<'a>(
        &'a mut self,
        selection: &'a Selection,
        owners: &'a [Row],
    ) -> BoxFuture<'a, Result<Vec<RelatedRows>>> {
        Box::pin(async move {
            let mut all = Vec::new();
            for related in &selection.related {
                all.push(self.one(related, owners).await?);
            }
            Ok(all)
        })
    }

    async fn one(&mut self, related: &Related, owners: &[Row]) -> Result<RelatedRows> {
        let (Scope { gateway, view, .. }, selection) = (self.scope, &related.selection);
        let sought: BTreeSet<i64> =
            owners.iter().flat_map(|owner| ids(&owner[related.by])).collect();
        let request = Request {
            filters: vec![Filter::Ids {
                path: selection.paths[related.matching].clone(),
                ids: sought.iter().copied().collect(),
            }],
            fields: selection.paths.clone(),
            limit: Some(self.room as u64 + 1),
            big_integers_as_text: self.big_integers_as_text,
            ..Request::default()
        };
        let plan = Plan::new(view.model, &view, selection.data, &request)?;
        let plan = if related.is_reverse { plan } else { plan.unordered() };
        let rows = if sought.is_empty() {
            Vec::new()
        } else {
            self.scope.timed(gateway.database.fetch(&plan)).await?
        };
        self.room = self.room.checked_sub(rows.len()).ok_or_else(|| {
            let cause = format!("the relations would bring over {MAX_RELATED_ROWS} rows");
            Error::new(
                Code::QueryTooLarge,
                cause,
                "ask for a smaller page, or list the related type by itself",
            )
            .at_field("expand")
        })?;
        let mut by_id = HashMap::<i64, Vec<usize>>::new();
        for (at, row) in rows.iter().enumerate() {
            ids(&row[related.matching])
                .filter(|id| sought.contains(id))
                .for_each(|id| by_id.entry(id).or_default().push(at));
        }
        let related = self.all(selection, &rows).await?;
        Ok(RelatedRows { columns: plan.columns().to_vec(), rows, related, by_id })
    }
}
