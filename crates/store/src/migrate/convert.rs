//! Turns a stored value into that of the column which continues it.

use foldhash::{HashMap, HashSet};
use gristmill_proto::Result;
use gristmill_query::Sealed;
use gristmill_spec_compiler::{Field, FieldType, JsonShape, Kind, Value};
use serde_json::Value as Json;

use super::feeds::Origin;
use super::pairing::Pairing;
use crate::Database;
use crate::driver::Connection;
use crate::schema::{Column, Table};

/// A value, or why it does not fit.
pub(super) type Fit = Result<Value, String>;

/// What a value that fits would lose.
pub(super) type Loss = Option<&'static str>;

pub(super) struct Conversion<'m> {
    opens: Option<(Sealed, Kind)>,
    /// For a relation that ends: the key of each target.
    keys: Option<HashMap<i64, Value>>,
    /// Those of the keys that several targets have.
    shared_keys: HashSet<String>,
    /// For one that begins: its targets' name, and their ids by key. `None` for a key that several have.
    ids: Option<(String, HashMap<String, Option<i64>>)>,
    shift: i64,
    kind: Kind,
    field: Option<&'m Field>,
}

impl<'m> Conversion<'m> {
    pub async fn new(
        connection: &mut Connection,
        database: &Database,
        pairing: &Pairing<'m>,
        origin: &Origin,
        (table, column): (&Table, &Column),
    ) -> Result<Self> {
        let (old_table, old) = pairing.stored(origin);
        let sealed = Sealed { context: old_table.context(old), absent: Value::Null };
        let mut conversion = Self {
            opens: old.plain.map(|plain| (sealed, plain.kind())),
            keys: None,
            shared_keys: HashSet::default(),
            ids: None,
            shift: 0,
            kind: column.plain_type().kind(),
            field: pairing.field(table, Some(column)).filter(|_| table.owner().is_none()),
        };
        let from =
            old.references.as_ref().and_then(|reference| pairing.old.table(&reference.table));
        let to =
            column.references.as_ref().and_then(|reference| pairing.new.table(&reference.table));
        let next = from.and_then(|from| pairing.successor(&from.name));
        if let (Some(from), Some(next), Some(to)) = (from, next, to)
            && pairing.new.descends(next, &to.name)
        {
            return Ok(Self { shift: pairing.shift(&from.name), ..conversion });
        }
        let is_number = |column: &Column| {
            column.references.is_none() && column.plain_type().kind() == Kind::Integer
        };
        if let Some(from) = from {
            let keys = keys(connection, database, pairing, from, is_number(column)).await?;
            let (texts, mut seen) =
                (keys.iter().map(|(_, key)| key.to_string()), HashSet::default());
            conversion.shared_keys = texts.filter(|key| !seen.insert(key.clone())).collect();
            conversion.keys = Some(keys.into_iter().collect());
        }
        if let Some(to) = to {
            let mut ids = HashMap::default();
            for base in pairing.bases(to) {
                for (id, key) in keys(connection, database, pairing, base, is_number(old)).await? {
                    ids.entry(key.to_string())
                        .and_modify(|id| *id = None)
                        .or_insert(Some(id + pairing.shift(&base.name)));
                }
            }
            conversion.ids = Some((to.subject.clone(), ids));
        }
        Ok(conversion)
    }

    pub fn apply(&self, database: &Database, mut value: Value) -> Result<(Fit, Loss)> {
        if let Some((sealed, kind)) = &self.opens {
            value = database.unseal(sealed, *kind, &value)?;
        }
        if let Some((keys, id)) = self.keys.as_ref().zip(value.as_integer()) {
            value = keys.get(&id).cloned().unwrap_or_default();
            if value.is_null() {
                return Ok((Err("a row that has no key".to_owned()), None));
            }
        }
        let loss = match &value {
            key if self.keys.is_some() && self.shared_keys.contains(&key.to_string()) => {
                Some("which of several rows with one key it names")
            }
            Value::Json(json) if self.kind == Kind::Text => serde_json::from_str::<String>(json)
                .is_ok_and(|text| serde_json::from_str::<Json>(&text).is_ok())
                .then_some("the quotes that make it text"),
            Value::Text(text) if self.kind == Kind::Json => {
                let stored = self.retyped(value.clone()).unwrap_or_default();
                is_respelled(text, &stored).then_some("the spelling of a number or a null")
            }
            Value::Text(text) if self.ids.is_none() => lost_spelling(text.trim(), self.kind),
            _ => None,
        };
        let fit = match (&self.ids, value) {
            (_, Value::Null) => Ok(Value::Null),
            (Some((target, ids)), key) => match ids.get(&key.to_string()) {
                Some(Some(id)) => Ok(Value::Integer(*id)),
                Some(None) => Err(format!("the key of several rows of `{target}`")),
                None => Err(format!("the key of no row of `{target}`")),
            },
            (None, Value::Integer(id)) if self.shift != 0 => Ok(Value::Integer(id + self.shift)),
            (None, value) => self.retyped(value).and_then(|value| self.checked(value)),
        };
        Ok((fit, loss))
    }

    fn retyped(&self, value: Value) -> Fit {
        let text = match (&value, self.kind) {
            _ if value.kind() == Some(self.kind) => return Ok(value),
            (Value::Boolean(flag), Kind::Integer | Kind::Float | Kind::Decimal) => {
                u8::from(*flag).to_string()
            }
            (Value::DateTime(moment), Kind::Date) => moment.naive_utc().to_string(),
            (Value::Json(json), _) => serde_json::from_str(json).unwrap_or_else(|_| json.clone()),
            _ => value.to_string(),
        };
        let converted = match self.field {
            Some(field) if self.kind == Kind::Json => field.parse(&text)?,
            _ => self.kind.parse(&text)?,
        };
        let exact = |text: &str| Kind::Decimal.parse(text).ok();
        if self.kind == Kind::Float && exact(&text) != exact(&converted.to_string()) {
            return Err("a number that a float would round".to_owned());
        }
        let is_cut = match &converted {
            Value::Time(_) | Value::DateTime(_) | Value::Duration(_) => {
                let fraction = text.rsplit_once('.').map_or("", |(_, fraction)| fraction);
                fraction.bytes().take_while(u8::is_ascii_digit).skip(6).any(|digit| digit != b'0')
            }
            _ => false,
        };
        if is_cut {
            return Err("finer than a microsecond".to_owned());
        }
        // Of two equal keys one is dropped, and its quotes with it.
        let quotes = |json: &str| json.matches('"').count();
        if matches!(&converted, Value::Json(json) if json.starts_with(['{', '[']) && quotes(json) < quotes(&text))
        {
            return Err("JSON that has a key twice".to_owned());
        }
        Ok(converted)
    }

    fn checked(&self, value: Value) -> Fit {
        let Some(field) = self.field else { return Ok(value) };
        match (field.field_type, &value) {
            (FieldType::Json(JsonShape::List), Value::Json(json)) if !json.starts_with('[') => {
                Err("not a list".to_owned())
            }
            (FieldType::Json(JsonShape::Object), Value::Json(json)) if !json.starts_with('{') => {
                Err("not an object".to_owned())
            }
            _ => field.check(&value).map(|()| value),
        }
    }
}

/// Codes, telephone numbers and versions look like numbers, and are not.
fn lost_spelling(text: &str, kind: Kind) -> Loss {
    match text.as_bytes() {
        _ if !matches!(kind, Kind::Integer | Kind::Float | Kind::Decimal) => None,
        [b'0', b'0'..=b'9', ..] => Some("its leading zeros"),
        [b'+', ..] => Some("its leading `+`"),
        [.., b'0'..=b'9', b'0'] if kind == Kind::Float && text.contains('.') => {
            Some("its final zeros")
        }
        _ => None,
    }
}

/// Whether JSON is stored with other characters than it had, beside its spaces and their order.
fn is_respelled(text: &str, stored: &Value) -> bool {
    let sorted = |text: &str| {
        let mut bytes: Vec<u8> = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
        bytes.sort_unstable();
        bytes
    };
    serde_json::from_str::<Json>(text).is_ok()
        && (stored.is_null() || sorted(text) != sorted(&stored.to_string()))
}

/// Each row's id and key. A whole number stands for an id, unless the keys are whole numbers too.
async fn keys(
    connection: &mut Connection,
    database: &Database,
    pairing: &Pairing<'_>,
    table: &Table,
    as_numbers: bool,
) -> Result<Vec<(i64, Value)>> {
    let kind = |origin: &Origin| pairing.stored(origin).1.column_type.kind();
    let key = pairing.key_of(table).filter(|origin| !as_numbers || kind(origin) == Kind::Integer);
    let key = key.unwrap_or_else(|| Origin { table: table.name.clone(), column: "id".to_owned() });
    let [own, holder, column] =
        [&table.name, &key.table, &key.column].map(|name| database.dialect().quote(name));
    let sql = format!("SELECT t.id, k.{column} FROM {own} t JOIN {holder} k ON k.id = t.id");
    let rows = connection.query(&sql, &[], &[Kind::Integer, kind(&key)]).await?;
    Ok(rows.into_iter().filter_map(|mut row| Some((row[0].as_integer()?, row.pop()?))).collect())
}
