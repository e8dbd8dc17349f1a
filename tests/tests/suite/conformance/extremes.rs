//! Rows that hold every type of value, at its extremes.

use gristmill_tests::{Backend, Project};
use serde_json::{Value, json};

use super::support::{Checks, migrated, run};

pub const ROWS: usize = 6;

pub struct Field {
    pub name: &'static str,
    pub spec: &'static str,
    /// Ascending, and as they are written out. Row `rN` has the one at `N`, or null.
    pub values: &'static [&'static str],
}

#[rustfmt::skip]
pub const FIELDS: &[Field] = &[
    Field { name: "string", spec: "type: string?", values: &[" a ", "Z", "a \"b\", 'c' \\ \\n", "é", "\u{ffee}", "🌾"] },
    Field { name: "text", spec: "type: text?", values: &["007", "NULL", "\\'; --", "a\tb\r\nc", "{\"a\": 1}", "🌾 it's \\\\"] },
    Field { name: "url", spec: "type: url?", values: &["https://example.org/?a=%20&b='"] },
    Field { name: "email", spec: "type: email?", values: &["A@example.org", "a@example.org"] },
    Field { name: "integer", spec: "type: integer?", values: &["-2147483648", "0", "9", "10", "2147483647"] },
    Field { name: "big", spec: "type: big_integer?", values: &["-9223372036854775808", "9007199254740992", "9007199254740993", "9223372036854775807"] },
    Field { name: "float", spec: "type: float?", values: &["-1.7976931348623157e308", "-1.2345678901234568e-300", "5e-324", "0.3", "0.30000000000000004", "1.7976931348623157e308"] },
    Field { name: "money", spec: "type: decimal?, max_digits: 22, decimal_places: 2", values: &["-10.00", "-9.50", "0.00", "100.00", "12345678901234567890.12", "12345678901234567890.13"] },
    Field { name: "decimal", spec: "type: decimal?", values: &["-0.0000000001", "9.5", "10", "9999999999999999999999999999.9999999999"] },
    Field { name: "boolean", spec: "type: boolean?", values: &["false", "true"] },
    Field { name: "date", spec: "type: date?", values: &["0001-01-01", "1582-10-10", "1969-12-31", "2024-02-29", "9999-12-31"] },
    Field { name: "datetime", spec: "type: datetime?", values: &["0001-01-01T00:00:00Z", "1969-12-31T23:59:59.999999Z", "2024-03-10T02:30:00Z", "2024-03-10T02:30:00.000001Z", "9999-12-31T23:59:59.999999Z"] },
    Field { name: "time", spec: "type: time?", values: &["00:00:00", "00:00:00.000001", "09:30:00", "23:59:59.999999"] },
    Field { name: "duration", spec: "type: duration?", values: &["-P106751991D", "-PT0.000001S", "PT0S", "PT9H", "P1DT2H3M4.5S", "P106751991DT0.000001S"] },
    Field { name: "uuid", spec: "type: uuid?", values: &["00000000-0000-0000-0000-000000000000", "67e55044-10b1-426f-9247-bb680e5fe0c8", "ffffffff-0000-1000-8000-000000000001"] },
    Field { name: "binary", spec: "type: binary?", values: &["AA==", "AAA=", "J1wi", "/w=="] },
    Field { name: "json", spec: "type: json?", values: &[r#"{"a":[9007199254740993,12345678901234567890.12],"bb":{"c":null},"c":0.1}"#, r#""it's \"🌾\" \\ \n""#, "12345678901234567890.12", "false", "[]", r#""1""#] },
    Field { name: "list", spec: "type: json?", values: &[r#"["a","A",1,[true]]"#, "{}"] },
];

impl Field {
    pub fn is_json(&self) -> bool {
        self.spec.contains("json")
    }

    pub fn is_ordered(&self) -> bool {
        !self.is_json() && !["boolean", "uuid", "binary"].contains(&self.name)
    }

    pub fn expected(&self, row: usize) -> Value {
        let is_bare = self.is_json() || ["integer", "big", "float", "boolean"].contains(&self.name);
        match self.values.get(row) {
            None => Value::Null,
            Some(text) if is_bare => self.level(&serde_json::from_str(text).expect("it is JSON")),
            Some(text) => json!(text),
        }
    }

    /// A float may be spelt in several ways, and every other number in one.
    pub fn level(&self, value: &Value) -> Value {
        value.as_f64().filter(|_| self.name == "float").map_or_else(|| value.clone(), Value::from)
    }
}

pub fn spec(options: impl Fn(&Field) -> Option<String>) -> String {
    let line =
        |field| options(field).map(|options| format!("      {}: {{{options}}}\n", field.name));
    let fields: String = FIELDS.iter().filter_map(line).collect();
    format!(
        "data:
  shelf:
    roles: {{view: public}}
    fields: {{name: string}}
  item:
    roles: {{view: public}}
    fields:
      name: string
      shelf: relation?
{fields}"
    )
}

/// Gives the row called `name` the values at `row`, and returns what `save` said and printed.
pub fn save(project: &Project, name: &str, row: usize) -> (String, Value) {
    let mut words = ["item", "save", name, "shelf=top", "--format=json"].map(String::from).to_vec();
    let assign = |field: &Field| format!("{}={}", field.name, field.values.get(row).unwrap_or(&""));
    words.extend(FIELDS.iter().map(assign));
    let outcome = project.run(words).success();
    (outcome.stderr.clone(), outcome.json())
}

pub fn filled(backend: Backend) -> Project {
    let project = migrated(backend, &spec(|field| Some(field.spec.to_owned())));
    run(&project, "shelf save top").success();
    for row in 0..ROWS {
        check_row("save", &save(&project, &format!("r{row}"), row).1, row);
    }
    project
}

#[track_caller]
pub fn check_row(source: &str, actual: &Value, row: usize) {
    let mut checks = Checks::default();
    for field in FIELDS {
        let case = format!("{source}: {} of row {row}", field.name);
        let value = actual.get(field.name).map(|value| field.level(value));
        checks.equal(case, value, Some(field.expected(row)));
    }
}
