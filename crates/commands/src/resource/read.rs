//! `list` and `get`.

use gristmill_proto::Result;
use gristmill_query::Request;
use gristmill_store::Database;
use serde_json::json;

use super::{COLUMNS, Resource};
use crate::{Event, Report};

/// `created` and `updated`, which come last among a type's own fields.
const TIMESTAMPS: usize = 2;

impl Resource<'_> {
    pub(super) async fn list(&self, database: &Database) -> Result<()> {
        let request = Request {
            filters: self.searches()?,
            fields: self.options.list(COLUMNS),
            order: self.options.list(&self.option("order")),
            limit: Some(self.options.count(&self.option("limit"), "`--limit`")?)
                .filter(|&limit| limit > 0),
            offset: self.options.count(&self.option("offset"), "`--offset`")?,
        };
        let (plan, output) = (self.plan(self.data.id, &request)?, &self.session.output);
        if self.options.flag(&self.option("count")) {
            let count = database.count(&plan).await?;
            output
                .report(Report::of_object(json!({"count": count})).with_text(count.to_string()))
                .await;
            return Ok(());
        }

        let mut stream = database.stream(&plan)?;
        // Nothing is shown until the database has accepted the query.
        let mut batch = stream.next().await.transpose()?;
        let minor = if request.fields.is_empty() { TIMESTAMPS } else { 0 };
        output.send(Event::Table { columns: plan.columns().to_vec(), minor }).await;
        let mut shown = 0;
        while let Some(rows) = batch {
            shown += rows.len() as u64;
            if !output.send(Event::Rows(rows)).await {
                return Ok(());
            }
            batch = stream.next().await.transpose()?;
        }
        output.send(Event::TableEnd).await;

        if request.limit == Some(shown) {
            let total = database.count(&plan).await?;
            if total > shown.saturating_add(request.offset) {
                output
                    .info(format!(
                        "{shown} of {total} {}; `--limit 0` shows them all",
                        self.data.plural_label
                    ))
                    .await;
            }
        }
        Ok(())
    }

    pub(super) async fn get(&self, database: &Database) -> Result<()> {
        let key = self.key().unwrap_or_default();
        let request =
            Request { fields: self.options.list(COLUMNS), ..self.by_key(self.data, key, None) };
        let plan = self.plan(self.data.id, &request)?;
        let mut rows = database.fetch(&plan).await?;
        match (rows.pop(), rows.is_empty()) {
            (None, _) => Err(self.not_found(self.data, key)),
            (Some(_), false) => Err(self.ambiguous(self.data, key)),
            (Some(row), true) => {
                self.session
                    .output
                    .send(Event::Record { columns: plan.columns().to_vec(), row })
                    .await;
                Ok(())
            }
        }
    }
}
