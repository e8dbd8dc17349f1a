//! Makes one value from a source row: read, null, validate, format, then parse as the field's type.

use std::borrow::Cow;
use std::sync::atomic::{AtomicU64, Ordering};

use chrono::Utc;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{
    Field, FieldType, Formatter, Input, Kind, Validator, Value, ValueRule,
};
use gristmill_store::Violation;

use super::{format, validate};
use crate::source::{SourceRow, WantedColumns, no_code_for};

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Cell<'t> {
    Null,
    Text(Cow<'t, str>),
    List(Vec<Cell<'t>>),
}

impl Cell<'_> {
    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    fn shown(&self) -> String {
        match self {
            Self::List(items) => items.iter().map(Self::shown).collect::<Vec<_>>().join(", "),
            other => other.text().unwrap_or_default().to_owned(),
        }
    }
}

pub(super) struct Rule<'m> {
    spec: &'m ValueRule,
    columns: Vec<usize>,
    /// Stands in when there is no column, or the file lacks it.
    constant: Option<String>,
    /// How many cells a formatter turned into null.
    nulled: AtomicU64,
}

impl<'m> Rule<'m> {
    pub fn new(spec: &'m ValueRule, wanted: &mut WantedColumns) -> Result<Self> {
        for validator in &spec.validators {
            if let Validator::Provider { name, .. } = validator {
                return Err(no_code_for("validator", name));
            }
        }
        for formatter in &spec.formatters {
            if let Formatter::Provider { name, .. } = formatter {
                return Err(no_code_for("formatter", name));
            }
        }
        let (columns, constant) = match &spec.input {
            Input::Column(name) => (vec![wanted.want(name, true)], None),
            Input::Columns(names) => {
                (names.iter().map(|name| wanted.want(name, true)).collect(), None)
            }
            Input::Constant(text) => (Vec::new(), text.as_deref().map(constant).transpose()?),
            Input::ColumnOrConstant(word) => {
                (vec![wanted.want(word, false)], Some(constant(word)?))
            }
        };
        Ok(Self { spec, columns, constant, nulled: AtomicU64::new(0) })
    }

    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    pub fn nulled(&self) -> u64 {
        self.nulled.load(Ordering::Relaxed)
    }

    pub fn value(&self, row: SourceRow, field: &Field) -> Result<Value, Box<Violation>> {
        let cell = self.cell(row, field)?;
        let parsed = match (&cell, field.field_type) {
            (Cell::Null, _) => Ok(Value::Null),
            (Cell::Text(text), _) if means_null(text, field.kind()) => Ok(Value::Null),
            (Cell::Text(text), _) => field.parse(text),
            (Cell::List(items), FieldType::Json(_)) => {
                field.parse(&serde_json::Value::from_iter(items.iter().map(Cell::text)).to_string())
            }
            (Cell::List(_), _) => {
                Err("made of several columns, which need the formatter `joiner`".to_owned())
            }
        };
        parsed.map_err(|why| Violation::misfit(field, cell.shown(), why))
    }

    /// The validated and formatted text. `field` is the one to blame.
    pub fn cell<'t>(
        &'t self,
        row: SourceRow<'t>,
        field: &Field,
    ) -> Result<Cell<'t>, Box<Violation>> {
        self.reshaped(row, field, |cell| cell)
    }

    /// As [`Self::cell`], with `reshape` applied between the validators and the formatters.
    pub fn reshaped<'t>(
        &'t self,
        row: SourceRow<'t>,
        field: &Field,
        reshape: impl FnOnce(Cell<'t>) -> Cell<'t>,
    ) -> Result<Cell<'t>, Box<Violation>> {
        let cell = self.raw(row);
        let blame = |why| Violation::misfit(field, self.raw(row).shown(), why);
        for validator in &self.spec.validators {
            validate::check(validator, &cell).map_err(blame)?;
        }
        let mut cell = reshape(cell);
        for formatter in &self.spec.formatters {
            let had_text = cell.text().is_some_and(|text| !means_null(text, Kind::Float));
            cell = format::apply(formatter, cell).map_err(blame)?;
            if had_text
                && cell == Cell::Null
                && matches!(formatter, Formatter::Number | Formatter::Integer)
            {
                self.nulled.fetch_add(1, Ordering::Relaxed);
            }
        }
        Ok(cell)
    }

    fn raw<'t>(&'t self, row: SourceRow<'t>) -> Cell<'t> {
        let read = |column: &usize| {
            let text = row.cell(*column)?;
            let is_null = text.is_empty()
                || self.spec.null_values.iter().any(|null| null.trim() == text.trim());
            Some(if is_null { Cell::Null } else { Cell::Text(text.into()) })
        };
        match &self.spec.input {
            Input::Columns(_) => Cell::List(self.columns.iter().filter_map(read).collect()),
            _ => (self.columns.first().and_then(read)).unwrap_or_else(|| {
                self.constant.as_deref().map_or(Cell::Null, |text| Cell::Text(text.into()))
            }),
        }
    }
}

/// Text is kept as it is. In other fields, blank is null, and so is `NaN` for a number.
pub(super) fn means_null(text: &str, kind: Kind) -> bool {
    let text = text.trim_ascii();
    match kind {
        Kind::Text => false,
        Kind::Integer | Kind::Float | Kind::Decimal => {
            text.is_empty() || text.eq_ignore_ascii_case("nan")
        }
        _ => text.is_empty(),
    }
}

fn constant(text: &str) -> Result<String> {
    let now = |pattern| Ok(Utc::now().format(pattern).to_string());
    match text {
        "@time.now" | "@time.now_string" => now("%Y-%m-%dT%H:%M:%S"),
        "@time.now_date_string" => now("%Y-%m-%d"),
        _ if ["@settings.", "@time."].iter().any(|prefix| text.starts_with(prefix))
            || text.contains("@{settings.")
            || text.contains("@{time.") =>
        {
            Err(Error::new(
                Code::NotSupported,
                format!("this version cannot work out `{text}`"),
                "write the value itself",
            ))
        }
        _ => Ok(text.to_owned()),
    }
}
