//! The inputs and outputs of apps and workflows, and which values they accept.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::data::field_type::SHORT;
use crate::{Field, FieldType, Kind, TextFormat, TypeId, Value, excerpt};

/// The type of a workflow's output whose stage is known only when it runs.
pub const ANY_TYPE: &str = "any";
pub const MAX_ARRAY_ITEMS: usize = 100_000;
const MAX_VALUE_BYTES: usize = 1 << 20;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Port {
    pub name: String,
    /// A short type.
    #[serde(rename = "type")]
    pub type_name: String,
    pub array: bool,
    pub optional: bool,
    pub label: Option<String>,
    pub help: Option<String>,
    /// For a file, its path or id.
    pub default: Option<Json>,
    pub choices: Vec<Json>,
    /// The field of the target row that stands in for it, or for the row itself, nothing.
    pub from_target: Option<String>,
    /// The query whose rows stand in for it.
    pub query: Option<Json>,
}

impl Port {
    pub fn is_file(&self) -> bool {
        self.type_name == "file"
    }

    /// Whether a caller must give it.
    pub fn is_required(&self) -> bool {
        !self.optional
            && self.default.is_none()
            && self.from_target.is_none()
            && self.query.is_none()
    }

    /// No column holds the value, so whole numbers and plain text lose their limits.
    pub fn field(&self) -> Option<Field> {
        let field_type = match SHORT.iter().find(|(name, _)| *name == self.type_name)?.1 {
            FieldType::Integer { .. } => FieldType::Integer { bits: 64, unsigned: false },
            FieldType::Text { format: format @ TextFormat::Plain, .. } => {
                FieldType::Text { max_length: None, format }
            }
            other => other,
        };
        Some(Field::new(&self.name, TypeId(0), field_type))
    }

    /// Such as "an array of `file`".
    pub fn describe_type(&self) -> String {
        format!("{}`{}`", if self.array { "an array of " } else { "" }, self.type_name)
    }

    /// The same as an array, or as one item of it.
    #[must_use]
    pub fn with_array(&self, array: bool) -> Self {
        Self { array, ..self.clone() }
    }

    /// Whether what `source` gives can be linked to it. One value can stand for an array.
    pub fn takes(&self, source: &Self) -> bool {
        let (Some(given), Some(wanted)) = (source.field(), self.field()) else { return true };
        let widens =
            given.kind() == Kind::Integer && matches!(wanted.kind(), Kind::Float | Kind::Decimal);
        let is_alike = given.kind() == wanted.kind() && source.is_file() == self.is_file();
        (is_alike || widens) && (self.array || !source.array)
    }

    /// Reads one value, or one item of an array, from text.
    pub fn read(&self, text: &str) -> Result<Json, String> {
        if text.len() > MAX_VALUE_BYTES {
            return Err(format!("over {} MiB; make it a file", MAX_VALUE_BYTES >> 20));
        }
        let value = match self.field() {
            Some(field) => as_json(field.parse(text)?),
            None => text.into(),
        };
        if self.choices.is_empty() || self.choices.contains(&value) {
            return Ok(value);
        }
        let choices: Vec<String> =
            self.choices.iter().take(20).map(|choice| excerpt(&self.spell(choice))).collect();
        Err(format!("not one of {}", choices.join(", ")))
    }

    /// The text from which [`Self::read`] gives `value` back, and which a script sees.
    pub fn spell(&self, value: &Json) -> String {
        match value {
            Json::String(text) if !self.is_json() => text.clone(),
            other => other.to_string(),
        }
    }

    pub fn is_json(&self) -> bool {
        matches!(self.type_name.as_str(), "json" | "list")
    }

    /// The variables that it gives a script.
    pub fn variables(&self) -> Vec<String> {
        let endings: &[&str] =
            if self.is_file() { &["", "_name", "_path", "_prefix"] } else { &[""] };
        endings.iter().map(|ending| format!("{}{ending}", self.name)).collect()
    }
}

pub(crate) fn as_json(value: Value) -> Json {
    match value {
        Value::Null => Json::Null,
        Value::Text(text) => text.into(),
        Value::Integer(number) => number.into(),
        Value::Boolean(flag) => flag.into(),
        Value::Float(_) | Value::Decimal(_) | Value::Json(_) => {
            serde_json::from_str(&value.to_string()).unwrap_or_default()
        }
        other => other.to_string().into(),
    }
}
