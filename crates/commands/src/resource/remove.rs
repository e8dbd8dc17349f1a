//! `remove` and `clear`.

use gristmill_proto::Result;
use gristmill_query::Request;
use gristmill_spec_compiler::Verb;
use gristmill_store::{JobResult, Transaction};
use serde_json::json;

use super::hidden::check_removal_spares_hidden_rows;
use super::{Changed, Resource};
use crate::output::counted;
use crate::{Event, Report};

impl Resource<'_> {
    /// A row that is already gone is no error.
    pub(super) async fn remove(
        &self,
        transaction: &mut Transaction,
        verb: Verb,
    ) -> Result<Changed> {
        let (data, key) = (self.data, self.key().unwrap_or_default());
        let mut request = self.by_key(data, key, None);
        if verb == Verb::Clear {
            request = Request { filters: self.searches()?, limit: None, ..request };
        }
        let ids = transaction.ids(&self.plan(data.id, &request)?).await?;
        if verb == Verb::Remove && ids.len() > 1 {
            return Err(self.ambiguous(data, key));
        }
        check_removal_spares_hidden_rows(self.session.view(self.model), transaction, data.id, &ids)
            .await?;
        transaction.remove(self.model, data.id, &ids).await?;
        let value = json!({"removed": ids.len()});
        Ok(Changed {
            message: format!("removed {}", counted(ids.len(), &data.label, &data.plural_label)),
            event: Event::Report(Report::of_object(value.clone()).with_text("")),
            result: JobResult { exit_status: 0, value },
        })
    }
}
