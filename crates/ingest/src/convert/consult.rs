//! Takes a whole batch through a rule that has a module's validator or formatter, with one call for each.

use gristmill_proto::Result;
use gristmill_spec_compiler::{Formatter, Input, Validator};
use serde_json::{Map, Value as Json, json};

use super::rule::{Cell, Rule, Step};
use crate::provider::Providers;
use crate::source::{Batch, WantedColumns};

/// A cell, and its value with the type that its source or its last provider gave it.
type Item = (Cell<'static>, Json);

impl<'m> Step<'m> {
    fn provider(self) -> Option<(&'static str, &'m str, &'m Map<String, Json>)> {
        match self {
            Self::Validate(Validator::Provider { name, options }) => {
                Some(("validator", name, options))
            }
            Self::Format(Formatter::Provider { name, options }) => {
                Some(("formatter", name, options))
            }
            _ => None,
        }
    }
}

impl Rule<'_> {
    pub fn has_providers(&self) -> bool {
        self.steps.iter().any(|step| step.provider().is_some())
    }

    pub fn consult(
        &self,
        batch: &Batch,
        wanted: &WantedColumns,
        providers: &mut Providers,
    ) -> Result<()> {
        let first = |row| {
            let cell = owned(self.read(row, true)?);
            let json = match (&self.spec.input, &cell) {
                (Input::Column(_), Cell::Text(_)) if !batch.is_untyped() => {
                    row.json(self.columns()[0])
                }
                _ => to_json(&cell),
            };
            Ok((cell, json))
        };
        let mut items: Vec<Result<Item, String>> = batch.rows().map(first).collect();
        for (row, why) in &batch.malformed {
            items[*row] = Err(why.clone());
        }
        let (mut is_split, mut is_untyped) = (false, batch.is_untyped() && !wanted.keeps_text);
        for &step in &self.steps {
            is_split |= matches!(step, Step::Split(_));
            let Some((plugin, name, options)) = step.provider() else {
                let apply = |(item, row): (Result<Item, String>, _)| {
                    let (cell, json) = item?;
                    let cell = self.apply(step, cell, row)?;
                    let json = match (step, cell.text()) {
                        (Step::Validate(_), _) => json,
                        (Step::Format(Formatter::Number | Formatter::Integer), Some(number)) => {
                            number.parse().unwrap_or_default()
                        }
                        _ => to_json(&cell),
                    };
                    Ok((cell, json))
                };
                items = items.into_iter().zip(batch.rows()).map(apply).collect();
                is_untyped &= !matches!(step, Step::Format(_));
                continue;
            };
            // Each of a many-to-many cell's keys is formatted by itself.
            let parts = |json: &Json| {
                json.as_array().filter(|_| is_split).cloned().unwrap_or_else(|| vec![json.clone()])
            };
            let (mut rows, mut values, mut records) = (Vec::new(), Vec::new(), Vec::<Json>::new());
            for (row, (_, json)) in
                batch.rows().zip(&items).filter_map(|(row, item)| Some((row, item.as_ref().ok()?)))
            {
                let parts = if json.is_null() && (is_split || !self.validates_null) {
                    Vec::new()
                } else {
                    parts(json)
                };
                let record = wanted
                    .all
                    .iter()
                    .enumerate()
                    .map(|(at, column)| (column.name.clone(), row.json(at)));
                records.extend(std::iter::repeat_n(record.collect(), parts.len()));
                rows.extend((!parts.is_empty()).then_some((row.index, parts.len())));
                values.extend(parts);
            }
            let (call, count) =
                (if plugin == "validator" { "validate" } else { "format" }, values.len());
            let request =
                json!({"call": call, "values": values, "records": records, "untyped": is_untyped});
            let mut results =
                providers.get(plugin, name, options)?.call_for_each(&request, count)?.into_iter();
            for (row, count) in rows {
                let mut own: Vec<Json> = results.by_ref().take(count).collect();
                let result = if is_split { Json::Array(own) } else { own.remove(0) };
                match (plugin, result) {
                    ("validator", Json::Bool(true)) => {}
                    ("validator", Json::String(why)) => {
                        items[row] = Err(format!("refused by `{name}`: {why}"))
                    }
                    ("validator", _) => items[row] = Err(format!("refused by `{name}`")),
                    (_, Json::Array(keys)) if is_split => {
                        items[row] =
                            Ok((Cell::List(keys.iter().map(to_cell).collect()), keys.into()))
                    }
                    (_, value) => items[row] = Ok((to_cell(&value), value)),
                }
            }
            is_untyped &= plugin == "validator";
        }
        *self.consulted.borrow_mut() =
            items.into_iter().map(|item| item.map(|(cell, _)| cell)).collect();
        Ok(())
    }
}

fn owned(cell: Cell) -> Cell<'static> {
    match cell {
        Cell::Null => Cell::Null,
        Cell::Text(text) => Cell::Text(text.into_owned().into()),
        Cell::List(items) => Cell::List(items.into_iter().map(owned).collect()),
    }
}

fn to_json(cell: &Cell) -> Json {
    match cell {
        Cell::List(items) => items.iter().map(to_json).collect(),
        other => other.text().into(),
    }
}

fn to_cell(json: &Json) -> Cell<'static> {
    match json {
        Json::Null => Cell::Null,
        Json::String(text) => Cell::Text(text.clone().into()),
        other => Cell::Text(other.to_string().into()),
    }
}
