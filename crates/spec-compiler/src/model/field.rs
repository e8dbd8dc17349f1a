//! Fields, their types, and which values they accept.

use std::net::IpAddr;

use super::TypeId;
use crate::value::excerpt;
use crate::{Kind, Value};

/// The hidden field that keeps what an import maps to `id`.
pub const SOURCE_ID: &str = "_source_id";

/// The longest `string` when the spec gives no `max_length`.
pub const DEFAULT_STRING_LENGTH: u32 = 256;

#[derive(Debug, Clone)]
pub struct Field {
    pub name: String,
    /// The type whose table holds it: an ancestor, for a field that came through `extend`.
    pub owner: TypeId,
    pub role: FieldRole,
    pub field_type: FieldType,
    pub nullable: bool,
    /// What a new row gets when no value is given. Never `Some(Value::Null)`.
    pub default: Option<Value>,
    pub choices: Vec<Choice>,
    pub indexed: bool,
    pub editable: bool,
    /// Left out of help.
    pub system: bool,
    /// Left out of the data API.
    pub hidden: bool,
    pub encrypted: bool,
    pub help: Option<String>,
    pub was: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FieldRole {
    Declared,
    Id,
    Created,
    Updated,
    /// [`SOURCE_ID`], present when an import maps a column to `id`.
    SourceId,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Choice {
    pub value: Value,
    pub label: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FieldType {
    /// `max_length` counts characters.
    Text {
        max_length: Option<u32>,
        format: TextFormat,
    },
    /// `bits` is 16, 32 or 64.
    Integer {
        bits: u8,
        unsigned: bool,
    },
    Float,
    /// `padded` when the spec chose `places`, so that values are shown with all of them.
    Decimal {
        digits: u8,
        places: u8,
        padded: bool,
    },
    Boolean,
    Date,
    DateTime,
    Time,
    Duration,
    Uuid,
    Json(JsonShape),
    Binary,
    File,
    Relation {
        target: TypeId,
        on_delete: OnDelete,
    },
    /// Many-to-many. It has a table of its own and no column.
    Relations {
        target: TypeId,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TextFormat {
    Plain,
    Url,
    Email,
    Slug,
    IpAddress,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JsonShape {
    Any,
    List,
    Object,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnDelete {
    Protect,
    SetNull,
    Cascade,
}

impl FieldType {
    /// The kind of value that is stored. For a relation, that is the target's id.
    pub fn kind(self) -> Kind {
        match self {
            Self::Text { .. } | Self::File => Kind::Text,
            Self::Integer { .. } | Self::Relation { .. } | Self::Relations { .. } => Kind::Integer,
            Self::Float => Kind::Float,
            Self::Decimal { .. } => Kind::Decimal,
            Self::Boolean => Kind::Boolean,
            Self::Date => Kind::Date,
            Self::DateTime => Kind::DateTime,
            Self::Time => Kind::Time,
            Self::Duration => Kind::Duration,
            Self::Uuid => Kind::Uuid,
            Self::Json(_) => Kind::Json,
            Self::Binary => Kind::Binary,
        }
    }

    /// The short name that a spec would use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Text { format: TextFormat::Url, .. } => "url",
            Self::Text { format: TextFormat::Email, .. } => "email",
            Self::Text { max_length: Some(_), .. } => "string",
            Self::Integer { bits: 64, .. } => "big_integer",
            Self::Json(JsonShape::List) => "list",
            Self::File => "file",
            Self::Relation { .. } => "relation",
            Self::Relations { .. } => "relations",
            other => other.kind().name(),
        }
    }

    /// The type that holds any value of the kind with this name.
    pub fn widest(kind_name: &str) -> Self {
        let all = [
            Self::Integer { bits: 64, unsigned: false },
            Self::Float,
            Self::Decimal { digits: 65, places: 30, padded: false },
            Self::Boolean,
            Self::Date,
            Self::DateTime,
            Self::Time,
            Self::Duration,
            Self::Uuid,
            Self::Json(JsonShape::Any),
            Self::Binary,
        ];
        let text = Self::Text { max_length: None, format: TextFormat::Plain };
        all.into_iter().find(|field_type| field_type.kind().name() == kind_name).unwrap_or(text)
    }

    pub fn target(self) -> Option<TypeId> {
        match self {
            Self::Relation { target, .. } | Self::Relations { target } => Some(target),
            _ => None,
        }
    }
}

impl Field {
    /// A required, editable field with no options.
    pub fn new(name: &str, owner: TypeId, field_type: FieldType) -> Self {
        Self {
            name: name.to_owned(),
            owner,
            role: FieldRole::Declared,
            field_type,
            nullable: false,
            default: None,
            choices: Vec::new(),
            indexed: false,
            editable: true,
            system: false,
            hidden: false,
            encrypted: false,
            help: None,
            was: None,
        }
    }

    pub fn kind(&self) -> Kind {
        self.field_type.kind()
    }

    pub fn column(&self) -> String {
        match self.field_type {
            FieldType::Relation { .. } => format!("{}_id", self.name),
            _ => self.name.clone(),
        }
    }

    pub fn is_many(&self) -> bool {
        matches!(self.field_type, FieldType::Relations { .. })
    }

    /// Whether a new row must be given a value.
    pub fn is_required(&self) -> bool {
        self.role == FieldRole::Declared
            && !self.nullable
            && self.default.is_none()
            && !self.is_many()
    }

    /// Reads text as a value that this field can store, or says why it cannot.
    pub fn parse(&self, text: &str) -> Result<Value, String> {
        let value = match self.field_type {
            FieldType::Json(shape) => parse_json_shape(shape, text)?,
            other => other.kind().parse(text)?,
        };
        self.check(&value)?;
        Ok(value)
    }

    /// As [`Self::parse`], and also any local spelling that has one possible meaning.
    pub fn read(&self, text: &str) -> Result<Value, String> {
        if matches!(self.field_type, FieldType::Json(_)) {
            return self.parse(text);
        }
        let value = self.kind().read(text)?;
        self.check(&value).map(|()| value)
    }

    /// Checks a value of the field's kind against its length, range, format and choices.
    pub fn check(&self, value: &Value) -> Result<(), String> {
        match (self.field_type, value) {
            (_, Value::Null) => return Ok(()),
            (FieldType::Text { max_length, format }, Value::Text(text)) => {
                check_text(text, max_length, format)?
            }
            (FieldType::Integer { bits, unsigned }, Value::Integer(number)) => {
                let max = i64::MAX >> (64 - bits);
                let min = if unsigned { 0 } else { -max - 1 };
                if !(min..=max).contains(number) {
                    return Err(format!("outside the range {min} to {max}"));
                }
            }
            (FieldType::Decimal { digits, places, .. }, Value::Decimal(number)) => {
                let scale = number.fractional_digit_count();
                if scale > i64::from(places) {
                    return Err(format!("more than {places} decimal places"));
                }
                let is_zero = number.sign() == bigdecimal::num_bigint::Sign::NoSign;
                if !is_zero && number.digits() as i64 - scale > i64::from(digits - places) {
                    return Err(format!("more than {} digits before the point", digits - places));
                }
            }
            _ => {}
        }
        if self.choices.is_empty() || self.choices.iter().any(|choice| choice.value == *value) {
            return Ok(());
        }
        let choices: Vec<String> =
            self.choices.iter().map(|choice| choice.value.to_string()).collect();
        Err(format!("not one of {}", excerpt(&choices.join(", "))))
    }
}

fn check_text(text: &str, max_length: Option<u32>, format: TextFormat) -> Result<(), String> {
    if let Some(max) = max_length.map(|max| max as usize)
        && text.len() > max
        && text.chars().count() > max
    {
        return Err(format!("{} characters long, and `max_length` is {max}", text.chars().count()));
    }
    let unbroken = || !text.contains(char::is_whitespace);
    let (valid, expected) = match format {
        TextFormat::Plain => return Ok(()),
        // Real files often leave the scheme out, as in `www.example.org`.
        TextFormat::Url => (unbroken() && text.contains(['.', ':']), "a URL"),
        TextFormat::Email => {
            let has_both_parts = text
                .rsplit_once('@')
                .is_some_and(|(user, host)| !user.is_empty() && !host.is_empty());
            (unbroken() && has_both_parts, "an e-mail address")
        }
        TextFormat::Slug => (
            text.chars().all(|c| c.is_alphanumeric() || "-_".contains(c)),
            "a slug of letters, digits, `-` and `_`",
        ),
        TextFormat::IpAddress => (text.parse::<IpAddr>().is_ok(), "an IP address"),
    };
    if valid || text.is_empty() { Ok(()) } else { Err(format!("not {expected}")) }
}

fn parse_json_shape(shape: JsonShape, text: &str) -> Result<Value, String> {
    let opening = text.trim_start().chars().next();
    match (shape, opening) {
        (JsonShape::List, Some('['))
        | (JsonShape::Object, Some('{'))
        | (JsonShape::Any, Some('[' | '{' | '"')) => Kind::Json.parse(text),
        (JsonShape::List, None) => Kind::Json.parse("[]"),
        (JsonShape::List, _) => Value::json(text.split(',').map(str::trim).collect()),
        (JsonShape::Object, _) => Err("not a JSON object".to_owned()),
        // A bare word is that text, as it would be in YAML.
        (JsonShape::Any, _) => Kind::Json.parse(text).or_else(|_| Value::json(text.into())),
    }
}
