//! `list` and `get`.

use gristmill_expression::values::plain;
use gristmill_proto::Result;
use gristmill_query::{Request, split_fields};
use gristmill_store::{Database, EntryKind};
use serde_json::{Value as Json, json};

use super::{COLUMNS, Resource};
use crate::{Event, Report};

/// `created` and `updated`, which come last among a type's own fields.
const TIMESTAMPS: usize = 2;

impl Resource<'_> {
    pub(super) async fn list(&self, database: &Database) -> Result<()> {
        let request = Request {
            filters: self.searches()?,
            fields: self.columns("list").await?,
            order: self.options.list(&self.option("order")),
            limit: Some(self.options.count(&self.option("limit"), "`--limit`")?)
                .filter(|&limit| limit > 0),
            offset: self.options.count(&self.option("offset"), "`--offset`")?,
            limits: self.session.settings().api.query,
            ..Request::default()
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
        let rows = stream.next().await.transpose()?.unwrap_or_default();
        let (mut shown, minor) =
            (rows.len() as u64, if request.fields.is_empty() { TIMESTAMPS } else { 0 });
        let mut event = Event::Table { columns: plan.columns().to_vec(), minor, rows };
        while output.send(event).await {
            let Some(rows) = stream.next().await.transpose()? else {
                // A page that is neither full nor beyond the end gives the total.
                let seen = shown.saturating_add(request.offset);
                let is_last = request.limit != Some(shown) && (shown > 0 || request.offset == 0);
                let total = if is_last { seen } else { database.count(&plan).await? };
                output.send(Event::TableEnd { total }).await;
                if total > seen {
                    output
                        .info(format!(
                            "{shown} of {total} {}; `--limit 0` shows them all",
                            self.data.plural_label
                        ))
                        .await;
                }
                break;
            };
            shown += rows.len() as u64;
            event = Event::Rows(rows);
        }
        Ok(())
    }

    /// Those that were asked for, or else those of the config `TYPE_KIND_fields` that the caller can be shown.
    async fn columns(&self, kind: &str) -> Result<Vec<String>> {
        let (asked, session) = (self.options.list(COLUMNS), self.session);
        let read =
            || async { Ok(session.database().await?.entry_names(EntryKind::Config).await?.into()) };
        let name = format!("{}_{kind}_fields", self.data.name);
        if !asked.is_empty() || !session.config_names.get("", read).await?.contains(&name) {
            return Ok(asked);
        }
        let stored = Box::pin(session.stored(EntryKind::Config, &name)).await?;
        let listed = match stored.filter(|stored| !stored.is_secret).map(|stored| stored.value) {
            Some(Json::Array(names)) => names.iter().map(plain).collect(),
            other => other.map(|names| split_fields(&plain(&names))).unwrap_or_default(),
        };
        let is_shown = |field: &String| {
            self.plan(self.data.id, &Request { fields: vec![field.clone()], ..Request::default() })
                .is_ok()
        };
        let (shown, unknown): (Vec<String>, Vec<String>) = listed.into_iter().partition(is_shown);
        if !unknown.is_empty() && session.caller.is_admin() {
            Box::pin(session.output.warning(format!(
                "the config `{name}` names what is no field: {}",
                unknown.join(", ")
            )))
            .await;
        }
        Ok(shown)
    }

    pub(super) async fn get(&self, database: &Database) -> Result<()> {
        let key = self.key().unwrap_or_default();
        let request =
            Request { fields: self.columns("display").await?, ..self.by_key(self.data, key, None) };
        let plan = self.plan(self.data.id, &request)?.unordered();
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
