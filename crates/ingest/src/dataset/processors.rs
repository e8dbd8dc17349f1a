//! Data processors, which change a whole table, and field processors, which make a column.

use gristmill_plugin::Rows;
use gristmill_proto::Result;
use gristmill_query::{did_you_mean, split_fields};
use gristmill_spec_compiler::{Kind, Model, Provider, Value, excerpt};
use serde_json::{Map, Value as Json, json};

use super::frame::{Frame, order};
use super::invalid;
use crate::provider::{Providers, from_json, to_json};
use crate::source::plain;

const CELLS_AT_ONCE: usize = 100_000;

/// `name`, or `name(argument, key=value)`.
pub(super) struct Call<'m> {
    provider: &'m Provider,
    arguments: Vec<Json>,
    options: Map<String, Json>,
}

/// The alias and the call of `alias = name(…)`. Without an alias, the call is its own name.
pub(super) fn field_definition(entry: &str) -> Option<(&str, &str)> {
    let before = &entry[..entry.find('(')?];
    let (alias, name) = before.split_once('=').unwrap_or((entry, before));
    let is_word = !name.trim().is_empty()
        && name.trim().chars().all(|next| next.is_alphanumeric() || next == '_');
    is_word.then(|| (alias.trim(), entry[before.len() - name.len()..].trim()))
}

impl<'m> Call<'m> {
    pub fn known(model: &'m Model, plugin: &str, text: &str) -> Result<Self> {
        let (name, rest) = text.split_once('(').unwrap_or((text, ")"));
        let noun = plugin.replace('_', " ");
        let provider = model.provider(plugin, name.trim()).ok_or_else(|| {
            let known: Vec<&str> = model
                .providers
                .iter()
                .filter(|other| other.plugin == plugin)
                .map(|other| other.name.as_str())
                .collect();
            invalid(
                format!("there is no {noun} `{}`", excerpt(name)),
                did_you_mean(name.trim(), &known, &format!("{noun}s")),
            )
        })?;
        let inner = rest.trim_end().strip_suffix(')').ok_or_else(|| {
            invalid(format!("`{}` does not end in `)`", excerpt(text)), "close its bracket")
        })?;
        let (mut arguments, mut options) = (Vec::new(), Map::new());
        for item in split_arguments(inner) {
            match item.split_once('=').filter(|(key, _)| !key.contains(['\'', '"'])) {
                Some((key, value)) => {
                    drop(options.insert(key.trim().to_owned(), literal(value.trim())))
                }
                None => arguments.push(literal(item)),
            }
        }
        let options = provider.check_keywords(options).map_err(|why| {
            invalid(format!("the {noun} `{}` {why}", provider.name), "correct the call")
        })?;
        if provider.is_built_in() && provider.options.is_empty() && !options.is_empty() {
            return Err(invalid(
                format!("the {noun} `{}` takes no option", provider.name),
                "give it only the names of columns",
            ));
        }
        if arguments.is_empty() && (plugin == "field_processor" || provider.name == "sort") {
            return Err(invalid(
                format!("`{}` needs a column", provider.name),
                "name it in the brackets",
            ));
        }
        Ok(Self { provider, arguments, options })
    }

    fn names(&self) -> Vec<String> {
        self.arguments.iter().map(plain).collect()
    }

    /// Those that a field processor is known to read.
    pub fn columns(&self) -> Vec<String> {
        let appended = self
            .options
            .get("append")
            .and_then(Json::as_str)
            .filter(|_| self.provider.is_built_in());
        let own =
            self.names().into_iter().take(if self.provider.is_built_in() { usize::MAX } else { 1 });
        own.chain(split_fields(appended.unwrap_or_default())).collect()
    }
}

/// Splits at the commas that are outside quotes and brackets.
fn split_arguments(text: &str) -> impl Iterator<Item = &str> {
    let (mut quote, mut depth) = (None, 0_usize);
    let parts = move |next| {
        match (quote, next) {
            (Some(open), _) => quote = (next != open).then_some(open),
            (None, '\'' | '"') => quote = Some(next),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth = depth.saturating_sub(1),
            (None, _) => return next == ',' && depth == 0,
        }
        false
    };
    text.split(parts).map(str::trim).filter(|item| !item.is_empty())
}

fn literal(text: &str) -> Json {
    let quoted =
        ['\'', '"'].into_iter().find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote));
    match (quoted, text) {
        (Some(inner), _) => inner.into(),
        (_, "True" | "False") => (text == "True").into(),
        (_, "None") => Json::Null,
        _ => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
    }
}

pub(super) struct Processors<'w> {
    pub model: &'w Model,
    pub providers: Providers<'w>,
}

impl Processors<'_> {
    pub fn process(&mut self, mut frame: Frame, calls: &[String]) -> Result<Frame> {
        for text in calls {
            let call = Call::known(self.model, "data_processor", text)?;
            let names =
                if call.arguments.is_empty() { frame.value_names().to_vec() } else { call.names() };
            match call.provider.name.as_str() {
                _ if !call.provider.is_built_in() => frame = self.ask(&frame, &call, None)?,
                "drop_na" => frame.drop_nulls(&names)?,
                "drop_duplicates" => {
                    let (places, mut seen) =
                        (frame.positions(&names)?, foldhash::HashSet::default());
                    frame.rows.retain(|row| {
                        seen.insert(places.iter().map(|&at| row[at].clone()).collect::<Vec<_>>())
                    });
                }
                "shuffle" => fastrand::shuffle(&mut frame.rows),
                _ => sort(&mut frame, &names)?,
            }
        }
        Ok(frame)
    }

    pub fn add_field(&mut self, frame: &mut Frame, definition: &str) -> Result<()> {
        let (alias, text) = field_definition(definition).ok_or_else(|| {
            invalid(
                format!("`{}` is no field processor's call", excerpt(definition)),
                "write `alias = name(column)`",
            )
        })?;
        let call = Call::known(self.model, "field_processor", text)?;
        let places = frame.positions(&call.columns())?;
        let (kind, values) = match call.provider.name.as_str() {
            _ if !call.provider.is_built_in() => {
                let made = self.ask(frame, &call, Some(&frame.names[places[0]]))?;
                if made.names.len() != 1 || made.rows.len() != frame.rows.len() {
                    return Err(self
                        .providers
                        .get("field_processor", &call.provider.name, &call.options)?
                        .misbehaved("did not give one value for each row"));
                }
                (made.kinds[0], made.rows.concat())
            }
            "bool_to_number" if frame.kinds[places[0]] != Kind::Boolean => {
                return Err(invalid(
                    format!("`{}` holds no booleans", frame.names[places[0]]),
                    "name a column that does",
                ));
            }
            "bool_to_number" => {
                let number = |value: &Value| {
                    if let Value::Boolean(flag) = value {
                        Value::Integer((*flag).into())
                    } else {
                        Value::Null
                    }
                };
                (Kind::Integer, frame.rows.iter().map(|row| number(&row[places[0]])).collect())
            }
            _ => {
                let separator = call.options.get("separator").map(plain).unwrap_or_default();
                let combined = |row: &Vec<Value>| {
                    let parts: Vec<String> = places
                        .iter()
                        .filter(|&&at| !row[at].is_null())
                        .map(|&at| row[at].to_string())
                        .collect();
                    if parts.is_empty() { Value::Null } else { Value::Text(parts.join(&separator)) }
                };
                (Kind::Text, frame.rows.iter().map(combined).collect())
            }
        };
        frame.set(alias, kind, values);
        Ok(())
    }

    /// Gives a module's provider the table, and takes what it makes of it.
    fn ask(&mut self, frame: &Frame, call: &Call, field: Option<&str>) -> Result<Frame> {
        let provider =
            self.providers.get(&call.provider.plugin, &call.provider.name, &call.options)?;
        for rows in frame.rows.chunks(CELLS_AT_ONCE.div_ceil(frame.names.len().max(1))) {
            provider.call(&json!({"call": "table", "rows": rows.iter().map(|row| row.iter().map(to_json).collect::<Json>()).collect::<Json>()}))?;
        }
        let (types, index) = (
            frame.kinds.iter().map(|kind| kind.name()).collect::<Json>(),
            frame.names.first().filter(|_| frame.has_index),
        );
        let arguments = &call.arguments[usize::from(field.is_some())..];
        let request = json!({"call": "process", "columns": frame.names, "types": types, "index": index, "field": field, "arguments": arguments});
        let (mut made, misshapen) = (
            Frame::new([], false),
            provider.misbehaved("sent rows that are not lists with a value for each of `columns`"),
        );
        provider.call_for_rows(&request, &mut |Rows { columns, rows, .. }| {
            if made.names.is_empty() {
                made = Frame::new(columns.into_iter().map(|name| (name, Kind::Text)), false);
            }
            rows.into_iter().try_for_each(|row| match row {
                Json::Array(cells) if cells.len() == made.names.len() => {
                    made.push(cells.into_iter().map(from_json).collect())
                }
                _ => Err(misshapen.clone()),
            })
        })?;
        made.has_index = index.is_some() && made.names.first() == index;
        for at in 0..made.names.len() {
            let earlier = frame
                .position(&made.names[at])
                .ok()
                .filter(|_| field.is_none())
                .map(|place| frame.kinds[place]);
            settle_kind(&mut made, at, earlier);
        }
        Ok(made)
    }
}

/// A column keeps its kind if its values still fit that. Otherwise it gets the narrowest that they do.
fn settle_kind(frame: &mut Frame, at: usize, earlier: Option<Kind>) {
    let has = |kind| frame.rows.iter().any(|row| row[at].kind() == Some(kind));
    let by_values =
        [Kind::Text, Kind::Json, Kind::Decimal, Kind::Float, Kind::Integer, Kind::Boolean]
            .into_iter()
            .find(|&kind| has(kind));
    for kind in
        earlier.filter(|&kind| kind != Kind::Text).into_iter().chain(by_values).chain([Kind::Text])
    {
        let read = |row: &Vec<Value>| {
            if row[at].is_null() {
                Some(Value::Null)
            } else {
                kind.parse(&row[at].to_string().replace('\0', "")).ok()
            }
        };
        if let Some(values) = frame.rows.iter().map(read).collect::<Option<Vec<_>>>() {
            frame.kinds[at] = kind;
            return frame.rows.iter_mut().zip(values).for_each(|(row, value)| row[at] = value);
        }
    }
}

fn sort(frame: &mut Frame, keys: &[String]) -> Result<()> {
    let key = |key: &String| {
        Ok((frame.position(key.trim_start_matches(['~', '-']))?, key.starts_with(['~', '-'])))
    };
    let keys = keys.iter().map(key).collect::<Result<Vec<_>>>()?;
    frame.rows.sort_by(|left, right| {
        let by = |&(at, descends): &(usize, bool)| match descends
            && !left[at].is_null()
            && !right[at].is_null()
        {
            true => order(&right[at], &left[at]),
            false => order(&left[at], &right[at]),
        };
        keys.iter().map(by).find(|order| order.is_ne()).unwrap_or(std::cmp::Ordering::Equal)
    });
    Ok(())
}
