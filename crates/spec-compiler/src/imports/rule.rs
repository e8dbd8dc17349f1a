//! How one value is made from a source row: its input, validators and formatters.

use regex::Regex;

use super::search::{self, Search};
use crate::Convention::{self, DayFirst, DecimalComma, DecimalPoint, MonthFirst};
use crate::code::Code;
use crate::context::Context;
use crate::data::values;
use crate::plugins::{Options, is_deferred};
use crate::report::Report;
use crate::yaml::{Entry, Name, Node};
use crate::{BigDecimal, Field, Formatter, Input, Kind, Style, Validator, Value, ValueRule};

const MAX_NULL_VALUES: usize = 100;

pub const RULE_KEYS: &[&str] = &[
    "column",
    "value",
    "validators",
    "formatter",
    "null_values",
    "decimal",
    "date_order",
    "tidy_text",
];
/// They may stand in an import, a type or a rule, and hold for all within it.
pub const INHERITED_KEYS: &[&str] = RULE_KEYS.split_at(4).1;

/// Compiles the rules of one place in an import.
pub struct Rules<'a> {
    pub cx: &'a Context<'a>,
    /// Those that apply to everything in this place.
    null_values: Vec<String>,
    style: Style,
}

impl<'a> Rules<'a> {
    pub fn new(cx: &'a Context<'a>) -> Self {
        Self { cx, null_values: Vec::new(), style: Style::default() }
    }

    /// The rules inside `node`, whose `null_values` add to these, and whose style goes over this.
    pub fn within(&self, node: &Node) -> Self {
        let (mut null_values, report) = (self.null_values.clone(), self.cx.report);
        // Here an unquoted `NULL` is the text that a file holds.
        let written = node.entry("null_values").map(|entry| &entry.value).filter(|v| !v.is_blank());
        let items = written.map(|value| value.items().unwrap_or(std::slice::from_ref(value)));
        for item in items.unwrap_or_default() {
            let Some(text) = item.spelling().or_else(|| item.text(report)) else { continue };
            if null_values.iter().any(|known| known == text) {
                continue;
            }
            if null_values.len() == MAX_NULL_VALUES {
                let message = format!("more than {MAX_NULL_VALUES} texts stand for null here");
                report.error(Code::Limit, item.span, message, "keep those that the source uses");
                break;
            }
            null_values.push(text.to_owned());
        }
        let choose = |key, words: &[(&str, Convention)]| node.get(key)?.one_of(words, report);
        let marks = [
            ("point", DecimalPoint),
            ("comma", DecimalComma),
            (".", DecimalPoint),
            (",", DecimalComma),
        ];
        let orders = [("day_first", DayFirst), ("month_first", MonthFirst)];
        let style = Style {
            decimal: choose("decimal", &marks).or(self.style.decimal),
            date_order: choose("date_order", &orders).or(self.style.date_order),
            tidy_text: node.flag_at("tidy_text", report).or(self.style.tidy_text),
        };
        Self { cx: self.cx, null_values, style }
    }

    pub fn bare(&self, input: Input) -> ValueRule {
        let null_values = self.null_values.clone();
        ValueRule {
            input,
            null_values,
            style: self.style,
            validators: Vec::new(),
            formatters: Vec::new(),
        }
    }

    /// Reads a column's name, a list of them, or a map with [`RULE_KEYS`], to fill `field`.
    pub fn rule(&self, entry: &Entry, field: Option<&Field>) -> Option<ValueRule> {
        let node = &entry.value;
        let rules = self.within(node);
        let input = self.input(entry);
        // Reading goes on without an input, for the sake of the mistakes that follow.
        let validators = rules.validators(node, input.as_ref().unwrap_or(&Input::Constant(None)));
        let formatters = self.formatters(node);
        if let (Some(constant), Some(field)) = (node.get("value"), field)
            && node.get("formatter").is_none()
            && !is_deferred(constant)
            && !rules.null_values.iter().any(|null| Some(null.as_str()) == constant.scalar())
        {
            values::value(constant, field, Code::InvalidValue, self.cx.report);
        }
        Some(ValueRule { validators, formatters, ..rules.bare(input?) })
    }

    fn input(&self, entry: &Entry) -> Option<Input> {
        let (node, report) = (&entry.value, self.cx.report);
        let column = if node.is_map() { node.get("column") } else { Some(node) };
        let column = column.filter(|c| !c.is_null() && c.items().is_none_or(|all| !all.is_empty()));
        match (column, node.entry("value")) {
            (Some(column), None) => self.columns(column),
            (Some(column), Some(constant)) if constant.value.is_null() => self.columns(column),
            (Some(_), Some(constant)) => {
                let message = format!("`{}` has both a `column` and a `value`", entry.key);
                report.error(Code::Conflict, constant.span, message, "keep one of them");
                None
            }
            (None, Some(Entry { value, .. })) => Some(Input::Constant(
                (!value.is_null()).then(|| values::literal_text(value).into_owned()),
            )),
            (None, None) => {
                if node.lacking(&["column", "value"], report).count() == 2 {
                    let message = format!("`{}` has no column or value to read", entry.key);
                    let help = "write the column's name, `{column: NAME}` or `{value: CONSTANT}`";
                    report.error(Code::MissingKey, entry.span, message, help);
                }
                None
            }
        }
    }

    fn columns(&self, node: &Node) -> Option<Input> {
        let report = self.cx.report;
        match node.items() {
            Some(_) => {
                Some(Input::Columns(node.names(report).iter().map(Name::to_string).collect()))
            }
            None => node.text(report).map(|name| Input::Column(name.to_owned())),
        }
    }

    pub fn validators(&self, holder: &Node, input: &Input) -> Vec<Validator> {
        let entries = holder.map_at("validators", self.cx.report);
        entries.iter().filter_map(|entry| self.validator(entry, input)).collect()
    }

    fn validator(&self, entry: &Entry, input: &Input) -> Option<Validator> {
        let report = self.cx.report;
        let provider = self.cx.plugins.resolve("validator", entry.name(), report)?;
        let place = format!("the validator `{}`", provider.name);
        let Options { node, json } =
            provider.options(&entry.value, &place, &[], entry.span, report);
        let flag = |key| node.flag_at(key, report).unwrap_or(false);
        Some(match provider.name {
            "string" => {
                let pattern = node.name_at("pattern", report).and_then(|text| self.pattern(text));
                Validator::String { empty: flag("empty"), pattern }
            }
            "number" => {
                let (min, max) = (bound(&node, "min"), bound(&node, "max"));
                if let (Some(min), Some(max)) = (&min, &max)
                    && min > max
                {
                    let message = "`min` is above `max`, so no value would pass";
                    report.error(Code::Conflict, entry.span, message, "swap them");
                }
                Validator::Number { min, max, nan: flag("nan") }
            }
            "date_time" => {
                let formats = node.names_at("format", report).into_iter();
                let formats = formats.map(|format| time_format(format, report)).collect();
                Validator::DateTime { formats, empty: flag("empty") }
            }
            name @ ("exists" | "unique") => {
                let data = self.cx.catalog.resolve(node.name_at("data", report)?, report)?;
                let search = Search::new(self, data);
                let key_field = node.name_at("field", report);
                let path = search.key_path(key_field, entry.span);
                let scope = search.scope(&node);
                let key = Some(search::term(&path?, self.bare(input.clone())));
                let search = Box::new(crate::RowSearch { data, key, scope: scope? });
                Validator::Lookup { search, wanted: name == "exists" }
            }
            name => Validator::Provider { name: name.to_owned(), options: json },
        })
    }

    fn pattern(&self, pattern: Name) -> Option<Regex> {
        let mut patterns = self.cx.patterns.borrow_mut();
        let compiled =
            patterns.entry(pattern.to_string()).or_insert_with(|| anchored(pattern.text));
        let complain = |error: &regex::Error| {
            let explanation = error.to_string();
            let reason =
                explanation.lines().last().unwrap_or_default().trim_start_matches("error: ");
            let message = format!("invalid pattern: {reason}");
            let help = "write a regular expression with no look-around and no backreference";
            self.cx.report.error(Code::InvalidPattern, pattern.span, message, help);
        };
        compiled.as_ref().map_err(complain).ok().cloned()
    }

    pub fn formatters(&self, holder: &Node) -> Vec<Formatter> {
        let report = self.cx.report;
        let written = holder.get("formatter").map_or(&[][..], Node::one_or_many);
        let formatter = |node: &Node| {
            if !node.is_map() {
                return self.formatter(node.name(report)?, &Node::from_entries(node.span, []));
            }
            node.require("a formatter with options", &["provider"], node.span, report);
            self.formatter(node.name_at("provider", report)?, node)
        };
        written.iter().filter_map(formatter).collect()
    }

    pub fn formatter(&self, name: Name, given: &Node) -> Option<Formatter> {
        let report = self.cx.report;
        let provider = self.cx.plugins.resolve("formatter", name, report)?;
        let place = format!("the formatter `{name}`");
        let Options { node, json } =
            provider.options(given, &place, &["provider"], name.span, report);
        let text = |key| node.string_at(key, report).unwrap_or_default();
        let format = || node.name_at("format", report).map(|format| time_format(format, report));
        Some(match provider.name {
            "string" => Formatter::String,
            "upper" => Formatter::Upper,
            "lower" => Formatter::Lower,
            "title" => Formatter::Title,
            "capitalize" => {
                Formatter::Capitalize { words: node.flag_at("words", report).unwrap_or(false) }
            }
            "remove_suffix" => Formatter::RemoveSuffix { suffix: text("suffix") },
            "number" => Formatter::Number,
            "integer" => Formatter::Integer,
            "date" => Formatter::Date { format: format().unwrap_or_default() },
            "date_time" => Formatter::DateTime { format: format().unwrap_or_default() },
            "joiner" => Formatter::Joiner { join: text("join") },
            name => Formatter::Provider { name: name.to_owned(), options: json },
        })
    }
}

fn bound(options: &Node, key: &str) -> Option<BigDecimal> {
    match Kind::Decimal.parse(options.get(key)?.scalar()?) {
        Ok(Value::Decimal(number)) => Some(*number),
        _ => None,
    }
}

/// Compiles a pattern as Python's `re.match` applies it.
fn anchored(pattern: &str) -> Result<Regex, regex::Error> {
    let pattern = match pattern.strip_suffix(r"\Z") {
        Some(start) if !start.ends_with('\\') => format!(r"{start}\z"),
        _ => pattern.to_owned(),
    };
    // Inside the group below, a stray `)` could pair up and pass unnoticed.
    if pattern.contains(')') {
        Regex::new(&pattern)?;
    }
    Regex::new(&format!(r"\A(?:{pattern})"))
}

/// Checks a format in Python's `strptime` notation.
fn time_format(format: Name, report: &Report) -> String {
    const DIRECTIVES: &str = "aAbBcdfGHIjmMpSuUVwWxXyYzZ%";
    let mut fault = (!format.text.contains('%')).then(|| "has no `%` directive".to_owned());
    let mut characters = format.text.chars();
    while fault.is_none() && characters.any(|c| c == '%') {
        fault = match characters.next() {
            Some(directive) if DIRECTIVES.contains(directive) => None,
            Some(other) => Some(format!("has the unknown directive `%{other}`")),
            None => Some("ends in a lone `%`".to_owned()),
        };
    }
    if let Some(fault) = fault {
        let help = "write it as for `strptime`, such as `%d/%m/%Y` or `%Y-%m-%d %H:%M:%S`";
        report.error(
            Code::InvalidValue,
            format.span,
            format!("the format `{format}` {fault}"),
            help,
        );
    }
    format.to_string()
}
