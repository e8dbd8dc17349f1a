//! Makes one value from a source row: read, null, validate, format, then parse as the field's type.

use std::borrow::Cow;
use std::cell::RefCell;

use chrono::Utc;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{
    Convention, Field, FieldType, Formatter, Input, JsonShape, Kind, Validator, Value, ValueRule,
};
use gristmill_store::Violation;
use serde_json::Value as Json;

use super::{format, validate};
use crate::source::{CellKind, Need, Reading, SourceRow, WantedColumns, respelt};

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

#[derive(Clone, Copy)]
pub(super) enum Step<'m> {
    Validate(&'m Validator),
    /// Parts the keys of a many-to-many cell.
    Split(&'m str),
    /// For a value that formatters first cut out of a text, in the convention that the spec gives.
    Respell(Kind, Convention),
    /// The same, in the convention that was found for this column.
    RespellAsFound(Kind, usize),
    Format(&'m Formatter),
}

pub(super) struct Rule<'m> {
    pub(super) spec: &'m ValueRule,
    columns: Vec<usize>,
    /// What the text of its column is read as, before any step.
    reads_as: Option<Kind>,
    /// Stands in when there is no column, or the file lacks it.
    constant: Option<String>,
    pub(super) steps: Vec<Step<'m>>,
    pub validates_null: bool,
    /// How many cells a formatter turned into null.
    nulled: std::cell::Cell<u64>,
    /// If it has providers: the outcome for each row of the batch at hand.
    pub(super) consulted: RefCell<Vec<Result<Cell<'static>, String>>>,
}

impl<'m> Rule<'m> {
    /// `kind` is that of the value to make. With a `separator`, a cell names several.
    pub fn new(
        spec: &'m ValueRule,
        kind: Kind,
        separator: Option<&'m str>,
        wanted: &mut WantedColumns,
    ) -> Result<Self> {
        let is_numeric =
            |formatter: &Formatter| matches!(formatter, Formatter::Number | Formatter::Integer);
        let has_format =
            spec.validators.iter().any(|validator| matches!(validator, Validator::DateTime { .. }));
        let reads_as = match spec.formatters.first() {
            Some(first) if is_numeric(first) && separator.is_none() => Some(Kind::Decimal),
            None if !has_format
                && separator.is_none()
                && !matches!(spec.input, Input::Columns(_)) =>
            {
                Some(kind)
            }
            _ => (spec.style.tidy_text == Some(true)).then_some(Kind::Text),
        };
        let mut steps: Vec<Step> =
            spec.validators.iter().map(Step::Validate).chain(separator.map(Step::Split)).collect();
        let first_numeric = spec.formatters.iter().position(is_numeric);
        let (late_at, late_kind) =
            first_numeric.map_or((spec.formatters.len(), kind), |at| (at, Kind::Decimal));
        let is_cut_out =
            late_at > 0 && !matches!(spec.formatters[late_at - 1], Formatter::Provider { .. });
        let (before, after) = spec.formatters.split_at(late_at);
        let reading = |kind, suffixes| Reading {
            kind,
            style: spec.style,
            null_values: spec.null_values.clone(),
            suffixes,
        };
        let late = match (spec.style.convention(late_kind), &spec.input, suffixes(before)) {
            _ if !is_cut_out => None,
            (Some(convention), ..) => Some(Step::Respell(late_kind, convention)),
            (None, Input::Column(name), Some(suffixes))
                if late_kind != Kind::Text && separator.is_none() =>
            {
                let column = wanted.want(name, Need::Required, Some(reading(late_kind, suffixes)));
                Some(Step::RespellAsFound(late_kind, column))
            }
            _ => None,
        };
        steps.extend(
            before.iter().map(Step::Format).chain(late).chain(after.iter().map(Step::Format)),
        );

        let reading = reads_as.map(|kind| reading(kind, Vec::new()));
        let mut want = |name: &str, need| wanted.want(name, need, reading.clone());
        let (columns, constant) = match &spec.input {
            Input::Column(name) => (vec![want(name, Need::Required)], None),
            Input::Columns(names) => {
                (names.iter().map(|name| want(name, Need::Required)).collect(), None)
            }
            Input::Constant(text) => (Vec::new(), text.as_deref().map(constant).transpose()?),
            Input::ColumnOrConstant(word) => {
                (vec![want(word, Need::Perhaps)], Some(constant(word)?))
            }
        };
        Ok(Self {
            spec,
            columns,
            reads_as,
            constant,
            steps,
            validates_null: true,
            nulled: 0.into(),
            consulted: RefCell::default(),
        })
    }

    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    pub fn nulled(&self) -> u64 {
        self.nulled.get()
    }

    pub fn value(&self, row: SourceRow, field: &Field) -> Result<Value, Box<Violation>> {
        let cell = self.cell(row, field)?;
        let parsed = match (&cell, field.field_type) {
            (Cell::Null, _) => Ok(Value::Null),
            (Cell::Text(text), _) if means_null(text, field.kind()) => Ok(Value::Null),
            (Cell::Text(text), FieldType::Json(JsonShape::Any))
                if self.spec.formatters.is_empty()
                    && !text.trim_start().starts_with(['[', '{'])
                    && matches!(self.columns[..], [column] if row.is_surely_text(column)) =>
            {
                Value::json(Json::from(&**text))
            }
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
        let outcome = match self.consulted.borrow().get(row.index) {
            Some(outcome) => outcome.clone(),
            None => self
                .steps
                .iter()
                .fold(self.read(row, true), |cell, step| self.apply(*step, cell?, row)),
        };
        outcome.map_err(|why| {
            Violation::misfit(
                field,
                self.read(row, false).map(|cell| cell.shown()).unwrap_or_default(),
                why,
            )
        })
    }

    /// A step that needs no provider.
    pub(super) fn apply<'t>(
        &self,
        step: Step,
        cell: Cell<'t>,
        row: SourceRow,
    ) -> Result<Cell<'t>, String> {
        // A date that the source itself calls one has no format to be read by.
        let is_moment =
            || matches!(self.columns[..], [column] if row.cell(column).0 == CellKind::Moment);
        match (step, cell) {
            (Step::Validate(_), Cell::Null) if !self.validates_null => Ok(Cell::Null),
            (
                Step::Validate(Validator::DateTime { .. })
                | Step::Format(Formatter::DateTime { .. }),
                cell,
            ) if is_moment() => Ok(cell),
            (Step::Format(Formatter::Date { .. }), Cell::Text(text)) if is_moment() => {
                Ok(Cell::Text(text.chars().take(10).collect()))
            }
            (Step::Validate(validator), cell) => validate::check(validator, &cell).map(|()| cell),
            (Step::Split(separator), cell) => Ok(split(cell, separator)),
            (Step::Respell(kind, convention), Cell::Text(text)) => {
                Ok(Cell::Text(respelt(kind, &text, Some(convention))?.into_owned().into()))
            }
            (Step::RespellAsFound(kind, column), Cell::Text(text)) => {
                Ok(Cell::Text(row.respelt(column, kind, &text)?.into_owned().into()))
            }
            (Step::Respell(..) | Step::RespellAsFound(..), cell) => Ok(cell),
            (Step::Format(formatter), cell) => {
                let had_text = cell.text().is_some_and(|text| !means_null(text, Kind::Float));
                let cell = format::apply(formatter, cell)?;
                let is_lost = had_text
                    && cell == Cell::Null
                    && matches!(formatter, Formatter::Number | Formatter::Integer);
                self.nulled.set(self.nulled.get() + u64::from(is_lost));
                Ok(cell)
            }
        }
    }

    /// The cell as the source has it, or with `respells`, in its plain spelling.
    pub(super) fn read<'t>(
        &'t self,
        row: SourceRow<'t>,
        respells: bool,
    ) -> Result<Cell<'t>, String> {
        let is_null =
            |text: &str| self.spec.null_values.iter().any(|null| null.trim() == text.trim());
        let read = |&column: &usize| match (row.cell(column), self.reads_as.filter(|_| respells)) {
            ((CellKind::Absent, _), _) => None,
            ((CellKind::Null, _), _) => Some(Ok(Cell::Null)),
            ((_, text), _) if is_null(text) => Some(Ok(Cell::Null)),
            ((_, text), None) => Some(Ok(Cell::Text(text.into()))),
            ((_, text), Some(kind)) => Some(row.respelt(column, kind, text).map(|plain| {
                if plain.is_empty() && !text.is_empty() { Cell::Null } else { Cell::Text(plain) }
            })),
        };
        match &self.spec.input {
            Input::Columns(_) => {
                self.columns.iter().filter_map(read).collect::<Result<_, _>>().map(Cell::List)
            }
            _ => (self.columns.first().and_then(read)).unwrap_or_else(|| {
                Ok(self.constant.as_deref().map_or(Cell::Null, |text| Cell::Text(text.into())))
            }),
        }
    }
}

/// What formatters take off a text, if they do no more than that and change its case.
fn suffixes(formatters: &[Formatter]) -> Option<Vec<String>> {
    let mut suffixes = Vec::new();
    for formatter in formatters {
        match formatter {
            Formatter::RemoveSuffix { suffix } => suffixes.push(suffix.clone()),
            Formatter::String
            | Formatter::Upper
            | Formatter::Lower
            | Formatter::Title
            | Formatter::Capitalize { .. } => {}
            _ => return None,
        }
    }
    Some(suffixes)
}

/// The keys in a many-to-many cell: a JSON list, or text parted by the separator.
fn split<'t>(cell: Cell<'t>, separator: &str) -> Cell<'t> {
    let Cell::Text(text) = cell else { return cell };
    let key = |text: &str| match text.trim() {
        "" => Cell::Null,
        text => Cell::Text(text.to_owned().into()),
    };
    let item = |item: &Json| match item {
        Json::Null => Cell::Null,
        Json::String(text) => key(text),
        other => key(&other.to_string()),
    };
    Cell::List(match serde_json::from_str::<Vec<Json>>(&text) {
        Ok(items) => items.iter().map(item).collect(),
        Err(_) => text.split(separator).map(key).collect(),
    })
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
