//! `sql_query`: the rows of a query on another database.

use gristmill_plugin::Secrets;
use gristmill_proto::Result;
use gristmill_store::{ForeignQuery, Since};
use serde_json::Value as Json;

use super::records::RecordRows;
use super::{Cursor, Deliver, Need, Origin, Reader};

const NAME: &str = "the query";

impl Reader<'_> {
    pub(super) fn read_sql(
        &self,
        connection: &str,
        query: &str,
        deliver: Deliver,
    ) -> Result<Option<Cursor>> {
        let url = self.workshop.config_text(connection)?;
        let mut cursor = self.cursor(&format!("{connection} {query}"))?;
        let column =
            self.import.incremental.as_ref().map(|incremental| incremental.column.as_str());
        let since = column
            .zip(cursor.as_ref())
            .map(|(column, cursor)| Since { column, least: cursor.start.as_ref() });
        let (mut rows, mut reached) =
            (RecordRows::new(self.wanted, Origin::named(NAME), None), None);
        let check = |names: &[String]| {
            let mut wanted = self.wanted.clone();
            column.map(|column| wanted.want(column, Need::Required, None));
            wanted.places_in(NAME, names).map(drop)
        };
        let each = |record: serde_json::Map<String, Json>| {
            // They come in the database's own order of that column.
            if let Some(value) =
                column.and_then(|column| record.get(column)).filter(|value| !value.is_null())
            {
                reached = Some(value.clone());
            }
            rows.add(rows.count + 1, Ok(&record.into()), deliver)
        };
        let password = url::Url::parse(&url)
            .ok()
            .and_then(|url| url.password().map(str::to_owned))
            .unwrap_or_default();
        let outcome = self.workshop.wait(ForeignQuery { url: &url, query, since }.run(check, each));
        outcome.map_err(|error| Secrets::new([url.as_str(), &password]).mask_error(error))?;
        rows.flush(deliver)?;
        cursor.iter_mut().for_each(|cursor| cursor.reached = reached.take());
        Ok(cursor)
    }
}
