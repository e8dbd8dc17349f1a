//! A reference, as a query with the caller's rights.

use gristmill_expression::values::{Key, Selection, plain};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Encoder, Filter, Lookup, Operand, Plan, Request};
use serde_json::{Map, Value as Json};

use super::{Reach, Values};

const MAX_ROWS: usize = 100_000;

/// A value is only ever compared with: it is neither a list by its commas nor an expression by its brackets.
fn filter(name: &str, value: &Json) -> Result<Filter> {
    if let Some(name) = name.strip_prefix(['-', '~']) {
        return Ok(Filter::Not(Box::new(filter(name, value)?)));
    }
    let last = name
        .rsplit("__")
        .next()
        .and_then(|part| part.rsplit('.').next())
        .filter(|last| *last != name);
    let (lookup, text) = (last.filter(|word| Lookup::named(word).is_some()), plain(value));
    Ok(match (lookup, value) {
        (Some("in"), Json::Null) => Filter::term(name, "[]"),
        (_, Json::Null) => Filter::Term { name: name.to_owned(), operand: Operand::Null },
        (None, Json::Array(_)) => Filter::term(format!("{name}.in"), text),
        (Some("in"), one) if !one.is_array() => {
            Filter::term(name, Json::Array(vec![one.clone()]).to_string())
        }
        (None, _) if text.starts_with('(') => Filter::term(format!("{name}.exact"), text),
        (Some("lt" | "lte" | "gt" | "gte"), _) if text.starts_with('(') => {
            return Err(Error::new(
                Code::BadValue,
                format!("a reference cannot compare `{name}` with an expression"),
                "give a value",
            ));
        }
        _ => Filter::term(name, text),
    })
}

impl Values<'_> {
    pub(super) async fn rows(
        &mut self,
        Selection { data, filters, keys, fields }: &Selection,
    ) -> Result<Option<Json>> {
        let session = self.session;
        let named = session.modules.model.as_ref().and_then(|model| model.type_named(data));
        let Some(data) = named.filter(|_| self.reach >= Reach::Rows) else { return Ok(None) };
        let by_key = |key: &Key| match key {
            Key::Is(value) if value.is_array() => filter(&data.key, value),
            Key::Is(value) => filter(&format!("{}.exact", data.key), value),
            Key::StartsWith(text) => Ok(Filter::term(format!("{}.startswith", data.key), text)),
            Key::EndsWith(text) => Ok(Filter::term(format!("{}.endswith", data.key), text)),
        };
        let mut all =
            filters.iter().map(|(name, value)| filter(name, value)).collect::<Result<Vec<_>>>()?;
        if !keys.is_empty() {
            all.push(Filter::Any(keys.iter().map(by_key).collect::<Result<_>>()?));
        }
        let limit = Some(MAX_ROWS as u64 + 1);
        let request = Request {
            filters: all,
            fields: fields.clone(),
            limit,
            limits: session.settings.api.query,
            ..Request::default()
        };
        let (model, database) = session.prepared().await?;
        let plan = Plan::new(model, &session.view(model), data.id, &request)?;
        let (mut stream, mut rows, mut bytes) = (database.stream(&plan)?, Vec::new(), 0);
        while let Some(some) = stream.next().await.transpose()? {
            for row in some {
                let mut json = Vec::new();
                Encoder::object(plan.columns(), &row, &mut json);
                bytes += json.len();
                let cells: Map<String, Json> =
                    serde_json::from_slice(&json).map_err(Error::internal)?;
                let sealed = plan
                    .columns()
                    .iter()
                    .zip(cells.values())
                    .filter(|(column, _)| column.sealed.is_some());
                sealed.for_each(|(_, secret)| self.hide(secret));
                rows.push(cells.into_iter().map(|(_, cell)| cell).collect::<Json>());
            }
            if rows.len() > MAX_ROWS || bytes > 64 << 20 {
                let cause = format!(
                    "a reference to `{}` finds more than {MAX_ROWS} rows, or 64 MiB",
                    data.name
                );
                return Err(Error::new(Code::BadValue, cause, "narrow it with filters"));
            }
        }
        Ok(Some(rows.into()))
    }
}
