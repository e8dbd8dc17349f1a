//! The language of [`values`], templates, and the expressions in both. Internal to Gristmill: no stable interface.
//!
//! **Invariants**
//! - No I/O. An expression reaches only what its [`Scope`] or [`values::World`] gives it.
//! - There are no loops, and sizes are bounded, so every evaluation is short.
//! - A value is never read as part of an expression.

mod evaluate;
mod functions;
mod operators;
mod parse;
pub mod values;

use chrono::{DateTime, Utc};
use gristmill_spec_compiler::Value;

pub use self::functions::FUNCTIONS;
pub use self::operators::{Operator, as_float, compare, operate, shift_by_months};
use self::parse::Node;

/// What an expression can see. Errors are whole sentences.
pub trait Scope {
    fn field(&self, name: &str) -> Result<Value, String>;
    /// A function that is not among [`FUNCTIONS`].
    fn call(&self, name: &str, arguments: Vec<Value>) -> Result<Value, String>;
    fn now(&self) -> DateTime<Utc>;
}

#[derive(Debug, Clone)]
pub struct Template(Node);

impl Template {
    /// Text with a space or a bracket is an expression, as are `@day.year` and `@n*2`. If it has no bracket and is none, it is text,
    /// in which each `@field` stands for its value.
    pub fn parse(text: &str) -> Result<Self, String> {
        let parsed =
            (text.contains([' ', '(']) || is_worked_field(text)).then(|| parse::expression(text));
        match parsed {
            Some(Ok(node)) => Ok(Self(node)),
            Some(Err(why)) if text.contains('(') => Err(why),
            _ => Ok(Self(match parse::text(text) {
                Node::Text(mut parts) if parts.len() == 1 => parts.remove(0),
                text => text,
            })),
        }
    }

    pub fn constant(value: Value) -> Self {
        Self(Node::Literal(value))
    }

    /// The field that it is, if it is no more than one.
    pub fn as_field(&self) -> Option<&str> {
        if let Node::Field(name) = &self.0 { Some(name) } else { None }
    }

    pub fn fields(&self) -> Vec<&str> {
        self.names(|node| if let Node::Field(name) = node { Some(name) } else { None })
    }

    /// The functions that it needs its scope for.
    pub fn outside_calls(&self) -> Vec<&str> {
        self.names(|node| match node {
            Node::Call(name, _) if !FUNCTIONS.contains(&name.as_str()) => Some(name),
            _ => None,
        })
    }

    fn names<'t>(&'t self, pick: impl Fn(&'t Node) -> Option<&'t String>) -> Vec<&'t str> {
        let (mut names, mut left) = (Vec::new(), vec![&self.0]);
        while let Some(node) = left.pop() {
            names.extend(pick(node).map(String::as_str));
            left.extend(node.children());
        }
        names
    }

    pub fn evaluate(&self, scope: &dyn Scope) -> Result<Value, String> {
        evaluate::value(&self.0, scope)
    }
}

/// `@a-@b`, `@a/2` and `@a.csv` are more likely text, such as a key or a path.
fn is_worked_field(text: &str) -> bool {
    const PARTS: [&str; 7] = ["year", "month", "day", "hour", "minute", "second", "days"];
    let is_part = text.split_once('.').is_some_and(|(_, part)| PARTS.contains(&part));
    let is_sum = text.split_once('+').is_some_and(|(_, number)| number.parse::<f64>().is_ok());
    text.starts_with('@') && (is_part || is_sum || text.contains('*'))
}

#[cfg(test)]
mod tests {
    use gristmill_spec_compiler::Kind;

    use super::*;

    struct Row;

    impl Scope for Row {
        fn field(&self, name: &str) -> Result<Value, String> {
            match name {
                "day" => Kind::Date.parse("2024-03-31"),
                "n" => Ok(Value::Integer(7)),
                "price" => Kind::Decimal.parse("0.1"),
                "name" => Ok(Value::Text("x') + days(1) + ('@n".into())),
                _ => Ok(Value::Null),
            }
        }

        fn call(&self, name: &str, _: Vec<Value>) -> Result<Value, String> {
            Err(format!("no {name}"))
        }

        fn now(&self) -> DateTime<Utc> {
            DateTime::UNIX_EPOCH
        }
    }

    fn run(text: &str) -> Result<String, String> {
        Template::parse(text)?.evaluate(&Row).map(|value| value.to_string())
    }

    /// Where Python has the same expression, these are its results.
    #[test]
    fn templates_give_their_values() {
        let cases = [
            ("@n", "7"),
            ("@{n}th", "7th"),
            ("a@n.org @@n", "a@n.org @n"),
            ("@day.year", "2024"),
            ("@n*2", "14"),
            ("@n+1", "8"),
            ("@n-@n", "7-7"),
            ("@n.csv", "7.csv"),
            ("New York", "New York"),
            ("Day @day of 2", "Day 2024-03-31 of 2"),
            ("2 + 3 * @n - 1", "22"),
            ("-@n // 2", "-4"),
            ("-@n % 3", "2"),
            ("@n / 2", "3.5"),
            ("@price * 3", "0.3"),
            ("9223372036854775807 + 1", "9223372036854775808"),
            ("'big' if @n > 5 and not @none else 'small'", "big"),
            ("@none or 'other'", "other"),
            ("@none + 1", ""),
            ("@n / 0", ""),
            ("@day - months(1)", "2024-02-29"),
            ("date('@day') + years(1) - days(31)", "2025-02-28"),
            ("time(@day) + hours(1.5)", "2024-03-31T01:30:00Z"),
            ("(@day - date(2024, 1, 1)).days", "90"),
            ("date() + weeks(1)", "1970-01-08"),
            ("@day.year + 1", "2025"),
            ("max(1, round(2.5), int('-3'))", "2"),
            ("round(1.256, 2)", "1.26"),
            ("upper('a' + str(len('éé')))", "A2"),
            ("str('@name')", "x') + days(1) + ('@n"),
        ];
        for (text, expected) in cases {
            assert_eq!(run(text).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn nothing_reaches_the_host_or_runs_long() {
        let deep = format!("{}1{}", "(".repeat(200), ")".repeat(200));
        let cases = [
            ("__import__('os')", "no __import__"),
            ("('').__class__", "no attribute"),
            ("(9 ** 9 ** 9)", "expected a value"),
            ("('a' * 999999999)", "cannot"),
            ("@day + days(99999999999)", "out of range"),
            ("@day + years(9000)", "out of range"),
            ("(1e308 * 10)", "out of range"),
            (&deep, "too long"),
        ];
        for (text, why) in cases {
            let error = run(text).unwrap_err();
            assert!(error.contains(why), "{text}: {error}");
        }
    }
}
