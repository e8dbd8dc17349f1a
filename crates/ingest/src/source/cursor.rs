//! Where an incremental import has got to. It is state, so it commits with the rows.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Evidence, Incremental, Kind, Value, excerpt};
use serde_json::{Value as Json, json};
use xxhash_rust::xxh3::xxh3_64;

use super::Reader;

pub(crate) struct Cursor {
    pub state_name: String,
    /// Of the query or address, since a cursor into one source says nothing of another.
    fingerprint: String,
    /// The least value that this run asks for.
    pub(super) start: Option<Json>,
    pub reached: Option<Json>,
}

/// The name of the state that holds an import's cursor.
pub fn cursor_name(import: &str) -> String {
    format!("import:{import}:cursor")
}

impl Reader<'_> {
    pub(super) fn cursor(&self, source: &str) -> Result<Option<Cursor>> {
        let Some(Incremental { column, start, .. }) = &self.import.incremental else {
            return Ok(None);
        };
        let state_name = cursor_name(&self.import.name);
        let fingerprint = format!("{:016x}", xxh3_64(format!("{column} {source}").as_bytes()));
        let mut stored = self.workshop.stored_state(&state_name)?.filter(|_| !self.workshop.resets);
        if stored
            .take_if(|stored| stored["source"].as_str().is_some_and(|other| other != fingerprint))
            .is_some()
        {
            self.findings.notice(
                "the source has changed since the last run, so it is read from its start"
                    .to_owned(),
            );
        }
        let given = start
            .as_ref()
            .map(|text| text.parse().map_or_else(|_| text.as_str().into(), Json::Number));
        Ok(Some(Cursor {
            state_name,
            fingerprint,
            start: stored.map(|mut stored| stored["value"].take()).or(given),
            reached: None,
        }))
    }
}

impl Cursor {
    /// For a source that comes in no order.
    pub(super) fn see(&mut self, value: &Json) -> Result<()> {
        if let Some(text) =
            value.as_str().filter(|text| Kind::DateTime.evidence(text) == Evidence::Ambiguous)
        {
            return Err(Error::new(
                Code::SourceAmbiguous,
                format!("`incremental.column` has `{}`, which could be two dates", excerpt(text)),
                "name a column of numbers, or of dates that begin with the year",
            ));
        }
        let read = |json: &Json| {
            let text = plain(json);
            Kind::Decimal
                .parse(&text)
                .or_else(|_| Kind::DateTime.read(&text))
                .unwrap_or(Value::Text(text))
        };
        if !value.is_null()
            && self
                .reached
                .as_ref()
                .or(self.start.as_ref())
                .is_none_or(|most| read(value) > read(most))
        {
            self.reached = Some(value.clone());
        }
        Ok(())
    }

    /// `None` if no row has moved it.
    pub fn to_state(&self) -> Option<Json> {
        let mut state = crate::workshop::state_of(self.reached.clone()?);
        state["source"] = json!(self.fingerprint);
        Some(state)
    }
}

pub(crate) fn plain(json: &Json) -> String {
    json.as_str().map_or_else(|| json.to_string(), str::to_owned)
}
