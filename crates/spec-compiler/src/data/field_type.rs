//! The spellings of field types: Gristmill's short ones, and those of Django and Zimagi.

use crate::{DEFAULT_STRING_LENGTH, FieldType, JsonShape, OnDelete, TextFormat, TypeId};

/// What a spelling means before any option is applied.
#[derive(Clone, Copy)]
pub struct Spelling {
    /// A relation's target is a placeholder.
    pub field_type: FieldType,
    pub peculiarity: Option<Peculiarity>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Peculiarity {
    Encrypted,
    Unique,
    /// Never null, and empty by default, whatever the options say.
    AlwaysPresent,
    /// `max_length` sizes a form's input and limits nothing.
    Unbounded,
}

const fn text(max_length: u32, format: TextFormat) -> FieldType {
    FieldType::Text { max_length: Some(max_length), format }
}

const fn integer(bits: u8, unsigned: bool) -> FieldType {
    FieldType::Integer { bits, unsigned }
}

const STRING: FieldType = text(DEFAULT_STRING_LENGTH, TextFormat::Plain);
const TEXT: FieldType = FieldType::Text { max_length: None, format: TextFormat::Plain };
const EMAIL: FieldType = text(254, TextFormat::Email);
const DECIMAL: FieldType = FieldType::Decimal { digits: 38, places: 10, padded: false };
const JSON: FieldType = FieldType::Json(JsonShape::Any);
const LIST: FieldType = FieldType::Json(JsonShape::List);
const RELATION: FieldType = FieldType::Relation { target: TypeId(0), on_delete: OnDelete::Protect };
const RELATIONS: FieldType = FieldType::Relations { target: TypeId(0) };

pub const SHORT: &[(&str, FieldType)] = &[
    ("string", STRING),
    ("text", TEXT),
    ("integer", integer(32, false)),
    ("big_integer", integer(64, false)),
    ("float", FieldType::Float),
    ("decimal", DECIMAL),
    ("boolean", FieldType::Boolean),
    ("date", FieldType::Date),
    ("datetime", FieldType::DateTime),
    ("time", FieldType::Time),
    ("duration", FieldType::Duration),
    ("url", text(2048, TextFormat::Url)),
    ("email", EMAIL),
    ("uuid", FieldType::Uuid),
    ("json", JSON),
    ("list", LIST),
    ("binary", FieldType::Binary),
    ("file", FieldType::File),
    ("relation", RELATION),
    ("relations", RELATIONS),
];

const CLASSES: &[(&str, FieldType, Option<Peculiarity>)] = &[
    ("@django.CharField", STRING, None),
    ("@django.TextField", TEXT, Some(Peculiarity::Unbounded)),
    ("@django.URLField", text(200, TextFormat::Url), None),
    ("@django.EmailField", EMAIL, None),
    ("@django.SlugField", text(50, TextFormat::Slug), None),
    ("@django.GenericIPAddressField", text(45, TextFormat::IpAddress), None),
    ("@django.SmallIntegerField", integer(16, false), None),
    ("@django.IntegerField", integer(32, false), None),
    ("@django.BigIntegerField", integer(64, false), None),
    ("@django.PositiveSmallIntegerField", integer(16, true), None),
    ("@django.PositiveIntegerField", integer(32, true), None),
    ("@django.PositiveBigIntegerField", integer(64, true), None),
    ("@django.FloatField", FieldType::Float, None),
    ("@django.DecimalField", DECIMAL, None),
    ("@django.BooleanField", FieldType::Boolean, None),
    ("@django.DateField", FieldType::Date, None),
    ("@django.DateTimeField", FieldType::DateTime, None),
    ("@django.TimeField", FieldType::Time, None),
    ("@django.DurationField", FieldType::Duration, None),
    ("@django.UUIDField", FieldType::Uuid, None),
    ("@django.JSONField", JSON, None),
    ("@django.BinaryField", FieldType::Binary, None),
    ("@django.FileField", FieldType::File, None),
    ("@django.ForeignKey", RELATION, None),
    ("@django.OneToOneField", RELATION, Some(Peculiarity::Unique)),
    ("@django.ManyToManyField", RELATIONS, None),
    ("@zimagi.ListField", LIST, Some(Peculiarity::AlwaysPresent)),
    ("@zimagi.CSVField", LIST, Some(Peculiarity::AlwaysPresent)),
    (
        "@zimagi.DictionaryField",
        FieldType::Json(JsonShape::Object),
        Some(Peculiarity::AlwaysPresent),
    ),
    ("@zimagi.DataField", JSON, None),
    ("@zimagi.EncryptedDataField", JSON, Some(Peculiarity::Encrypted)),
    ("@zimagi.EncryptedCharField", STRING, Some(Peculiarity::Encrypted)),
];

/// Words from other languages that no near miss would lead from.
const SYNONYMS: &[(&str, &str)] = &[
    ("varchar", "string"),
    ("char", "string"),
    ("number", "float"),
    ("double", "float"),
    ("real", "float"),
    ("numeric", "decimal"),
    ("bigint", "big_integer"),
    ("long", "big_integer"),
    ("timestamp", "datetime"),
    ("dict", "json"),
    ("object", "json"),
    ("array", "list"),
    ("bytes", "binary"),
    ("foreign_key", "relation"),
    ("many_to_many", "relations"),
];

pub fn spelling(name: &str) -> Option<Spelling> {
    if let Some(&(_, field_type)) = SHORT.iter().find(|(short, _)| *short == name) {
        return Some(Spelling { field_type, peculiarity: None });
    }
    let legacy_class = name.strip_prefix("@fields.");
    let &(_, field_type, peculiarity) = CLASSES.iter().find(|(class, ..)| {
        *class == name || legacy_class.is_some() && class.strip_prefix("@zimagi.") == legacy_class
    })?;
    Some(Spelling { field_type, peculiarity })
}

/// What to write in place of the unknown type `name`.
pub fn suggestion(name: &str) -> String {
    if let Some((_, short)) = SYNONYMS.iter().find(|(word, _)| word.eq_ignore_ascii_case(name)) {
        return format!("did you mean `{short}`?");
    }
    let near = if name.starts_with('@') {
        crate::closest(name, CLASSES.iter().map(|(class, ..)| *class))
    } else {
        crate::closest(name, SHORT.iter().map(|(short, _)| *short))
    };
    match near.first() {
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None => format!("use {}", crate::report::listed(SHORT.iter().map(|(name, _)| *name), "or")),
    }
}
