//! One entry under `fields`.

use super::catalog::{Catalog, DATA_TYPE, incomparable_nature};
use super::field_type::{self, Peculiarity};
use super::values;
use crate::code::Code;
use crate::namespace::check_identifier;
use crate::report::Report;
use crate::yaml::{Entry, Name, Node};
use crate::{Field, FieldType, JsonShape, OnDelete, TypeId, Value};

/// PostgreSQL's limit for `varchar`.
const MAX_TEXT_LENGTH: u32 = 10_485_760;
/// MySQL's limits for `decimal`.
const MAX_DIGITS: u8 = 65;
const MAX_PLACES: u8 = 30;

pub const KEYS: &[&str] = &["type", "options", "color"];
pub const OPTIONS: &[&str] = &[
    "null",
    "blank",
    "default",
    "choices",
    "max_length",
    "max_digits",
    "decimal_places",
    "unique",
    "primary_key",
    "index",
    "db_index",
    "help",
    "help_text",
    "editable",
    "system",
    "relation",
    "on_delete",
    "related_name",
    "encrypted",
    "was",
];
const ON_DELETE: &[(&str, OnDelete)] = &[
    ("protect", OnDelete::Protect),
    ("set_null", OnDelete::SetNull),
    ("cascade", OnDelete::Cascade),
    ("@django.PROTECT", OnDelete::Protect),
    ("@django.RESTRICT", OnDelete::Protect),
    ("@django.SET_NULL", OnDelete::SetNull),
    ("@django.CASCADE", OnDelete::Cascade),
];

/// A field, with what its declaration says about the type around it.
pub struct Declared<'a> {
    pub field: Field,
    pub name: Name<'a>,
    pub unique: bool,
    pub primary_key: bool,
    pub related_name: Option<Name<'a>>,
    pub was: Option<Name<'a>>,
}

/// An option beside `type`, or else under `options`.
pub fn option<'a>(entry: &'a Entry, key: &str) -> Option<&'a Node> {
    entry.value.get(key).or_else(|| entry.value.get("options")?.get(key))
}

/// The type that a relation points at: the one that `relation` names, or else its namesake.
pub fn target_name(entry: &Entry) -> Option<&str> {
    let written = entry.value.get("type").unwrap_or(&entry.value).scalar()?;
    field_type::spelling(written.trim_end_matches('?'))?.field_type.target()?;
    option(entry, "relation").map_or(Some(&entry.key), Node::scalar)
}

pub struct FieldReader<'a, 'c> {
    pub entry: &'a Entry,
    pub owner: TypeId,
    pub catalog: &'c Catalog,
    pub report: &'c Report,
}

impl<'a> FieldReader<'a, '_> {
    pub fn read(&self) -> Option<Declared<'a>> {
        let (name, report) = (self.entry.name(), self.report);
        let well_named = check_identifier("field", name, report);
        let written = self.written_type()?;
        let marked_nullable = written.text.ends_with('?');
        let written = written.with_text(written.text.strip_suffix('?').unwrap_or(written.text));
        let Some(spelling) = field_type::spelling(written.text) else {
            self.unknown_type(written);
            return None;
        };
        let has = |peculiarity| spelling.peculiarity == Some(peculiarity);

        let mut field = Field::new(name.text, self.owner, spelling.field_type);
        let primary_key = self.flag("primary_key").unwrap_or(false);
        field.nullable = self.nullable(marked_nullable)
            && !field.is_many()
            && (marked_nullable || !has(Peculiarity::AlwaysPresent));
        self.check_applicable(spelling.field_type);
        if !has(Peculiarity::Unbounded) {
            field.field_type = self.refine(spelling.field_type, field.nullable)?;
        }
        field.encrypted = has(Peculiarity::Encrypted) || self.flag("encrypted").unwrap_or(false);
        field.editable = self.flag("editable").unwrap_or(true);
        field.system = self.flag("system").unwrap_or(false);
        field.help = self.name("help").or(self.name("help_text")).map(|help| help.to_string());
        field.indexed = self.indexed(&field);
        let was = self.name("was").filter(|&was| check_identifier("field", was, report));
        field.was = was.map(|was| was.to_string());
        if let Some(node) = self
            .option("encrypted")
            .filter(|_| field.encrypted && field.field_type == FieldType::File)
        {
            let help = "the field holds only the file's id; encrypt the disk or the bucket that holds the files";
            report.error(Code::Conflict, node.span, "a file field cannot be encrypted", help);
        }
        if field.field_type.target().is_none() {
            if let Some(choices) = self.option("choices") {
                field.choices = values::choices(choices, &field, report);
            }
            let written = self.option("default").filter(|_| !has(Peculiarity::AlwaysPresent));
            let default = written.and_then(|node| values::default(node, &field, report));
            field.default = default.or_else(|| self.implied_default(&field));
        }

        let unique = has(Peculiarity::Unique) || self.flag("unique").unwrap_or(false);
        let related_name = self.name("related_name");
        well_named.then_some(Declared { field, name, unique, primary_key, related_name, was })
    }

    fn option(&self, key: &str) -> Option<&'a Node> {
        option(self.entry, key)
    }

    fn flag(&self, key: &str) -> Option<bool> {
        self.option(key)?.flag(self.report)
    }

    fn name(&self, key: &str) -> Option<Name<'a>> {
        self.option(key)?.name(self.report)
    }

    fn written_type(&self) -> Option<Name<'a>> {
        let (node, report) = (&self.entry.value, self.report);
        if node.items().is_some() {
            node.reject("a field type", "write `list`, or `relations` for links to rows", report);
            return None;
        }
        if node.is_blank() {
            let message = format!("the field `{}` has no type", self.entry.key);
            report.error(
                Code::MissingKey,
                node.span,
                message,
                "write one, such as `string` or `float?`",
            );
            return None;
        }
        if !node.is_map() {
            return node.name(report);
        }
        node.check_keys("a field", &[KEYS, OPTIONS], report);
        if let Some(options) = node.get("options") {
            options.check_keys("a field's options", &[OPTIONS], report);
            for twice in options.entries().iter().filter(|entry| node.get(&entry.key).is_some()) {
                let message = format!("`{}` is also set beside `type`", twice.key);
                report.lapse(Code::DuplicateKey, twice.span, message, "keep one of them");
            }
        }
        self.entry.require("field", &["type"], report);
        node.name_at("type", report)
    }

    fn unknown_type(&self, written: Name) {
        let help = match self.catalog.id_of(written.text) {
            Some(_) => {
                format!("to point at its rows, write `{{type: relation, relation: {written}}}`")
            }
            None => field_type::suggestion(written.text),
        };
        let message = format!("unknown field type `{written}`");
        self.report.error(Code::UnknownFieldType, written.span, message, help);
    }

    fn nullable(&self, marked: bool) -> bool {
        let Some(node) = self.option("null") else { return marked };
        let flag = node.flag(self.report);
        if marked && flag == Some(false) {
            let message = "the `?` after the type allows null, but this forbids it";
            self.report.error(Code::Conflict, node.span, message, "remove one of them");
        }
        marked || flag == Some(true)
    }

    fn check_applicable(&self, field_type: FieldType) {
        let is_relation = field_type.target().is_some();
        let is_decimal = matches!(field_type, FieldType::Decimal { .. });
        let options = [
            ("max_length", matches!(field_type, FieldType::Text { .. })),
            ("max_digits", is_decimal),
            ("decimal_places", is_decimal),
            ("relation", is_relation),
            ("related_name", is_relation),
            ("on_delete", matches!(field_type, FieldType::Relation { .. })),
            ("default", !is_relation),
            ("choices", !is_relation),
        ];
        for (key, applies) in options {
            if !applies && let Some(node) = self.option(key) {
                let message = format!("`{key}` does not apply to the type `{}`", field_type.name());
                self.report.lapse(
                    Code::Conflict,
                    node.span,
                    message,
                    "remove it, or change the type",
                );
            }
        }
        if is_relation
            && let Some(node) = self.option("encrypted")
            && node.as_flag() == Some(true)
        {
            let help = "encrypt the fields of the type that it points at";
            self.report.error(Code::Conflict, node.span, "a relation cannot be encrypted", help);
        }
    }

    /// Applies the options that are part of the type itself.
    fn refine(&self, field_type: FieldType, nullable: bool) -> Option<FieldType> {
        Some(match field_type {
            FieldType::Text { format, .. } if let Some(length) = self.option("max_length") => {
                let max_length = Some(length.integer(1..=MAX_TEXT_LENGTH, self.report)?);
                FieldType::Text { max_length, format }
            }
            FieldType::Decimal { digits, places, .. } => self.decimal(digits, places)?,
            FieldType::Relation { .. } => {
                let on_delete = self.on_delete(nullable);
                FieldType::Relation { target: self.target()?, on_delete }
            }
            FieldType::Relations { .. } => FieldType::Relations { target: self.target()? },
            other => other,
        })
    }

    fn decimal(&self, usual_digits: u8, usual_places: u8) -> Option<FieldType> {
        let digits = match self.option("max_digits") {
            Some(node) => node.integer(1..=MAX_DIGITS, self.report)?,
            None => usual_digits,
        };
        let written_places = self.option("decimal_places");
        let places = match written_places {
            Some(node) => node.integer(0..=MAX_PLACES.min(digits), self.report)?,
            None => usual_places.min(digits / 2),
        };
        Some(FieldType::Decimal { digits, places, padded: written_places.is_some() })
    }

    fn target(&self) -> Option<TypeId> {
        let Some(node) = self.option("relation") else {
            let namesake = self.catalog.id_of(&self.entry.key);
            if namesake.is_none()
                && !self.report.excuses(&self.entry.key)
                && self.entry.value.lacking(&["relation"], self.report).next().is_some()
            {
                let message = format!("`{}` does not say which type it points at", self.entry.key);
                let help = "add `relation:` with the name of a data type, beside `type`";
                self.report.error(Code::MissingKey, self.entry.span, message, help);
            }
            return namesake;
        };
        let name = node.name(self.report)?;
        let target = self.catalog.id_of(name.text).or((name.text == "self").then_some(self.owner));
        if target.is_none() {
            DATA_TYPE.unknown(name, self.catalog.names(), self.report);
        }
        target
    }

    fn on_delete(&self, nullable: bool) -> OnDelete {
        let Some(node) = self.option("on_delete") else { return OnDelete::Protect };
        let on_delete = node.one_of(ON_DELETE, self.report).unwrap_or(OnDelete::Protect);
        if on_delete == OnDelete::SetNull && !nullable {
            let message = format!("`{}` cannot be set to null", self.entry.key);
            let help = "write its type as `relation?`, or use `protect` or `cascade`";
            self.report.error(Code::Conflict, node.span, message, help);
        }
        on_delete
    }

    fn indexed(&self, field: &Field) -> bool {
        let Some(node) = self.option("index").or(self.option("db_index")) else { return false };
        let wanted = node.flag(self.report).unwrap_or(false);
        if wanted && let Some(nature) = incomparable_nature(field) {
            let message = format!("`{}` is {nature}, so it cannot be indexed", field.name);
            self.report.lapse(Code::UnsuitableField, node.span, message, "remove this option");
            return false;
        }
        wanted
    }

    fn implied_default(&self, field: &Field) -> Option<Value> {
        let blank = self.flag("blank").unwrap_or(false);
        match field.field_type {
            _ if field.nullable => None,
            FieldType::Json(JsonShape::List) => Some(Value::Json("[]".to_owned())),
            FieldType::Json(JsonShape::Object) => Some(Value::Json("{}".to_owned())),
            FieldType::Text { .. } if blank => Some(Value::Text(String::new())),
            _ => None,
        }
    }
}
