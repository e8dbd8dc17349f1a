//! Writes operators and conversions so that each database computes in the same kind.

use gristmill_spec_compiler::{FieldType, Kind};

use super::{Dialect, sqlite};

fn postgres_type(kind: Kind) -> &'static str {
    match kind {
        Kind::Integer => "bigint",
        Kind::Float => "float8",
        Kind::Decimal => "numeric",
        Kind::DateTime => "timestamptz",
        Kind::Duration => "interval",
        Kind::Json => "jsonb",
        Kind::Binary => "bytea",
        Kind::Text | Kind::Boolean | Kind::Date | Kind::Time | Kind::Uuid => kind.name(),
    }
}

impl Dialect {
    pub(super) fn null(self, field_type: FieldType) -> String {
        if self == Self::Postgres { self.converted("NULL", field_type) } else { "NULL".to_owned() }
    }

    /// A bound value that has no column beside it to give it a type.
    pub(super) fn typed(self, bound: &str, field_type: FieldType) -> String {
        if self == Self::Sqlite { bound.to_owned() } else { self.converted(bound, field_type) }
    }

    pub(super) fn converted(self, value: &str, field_type: FieldType) -> String {
        let name = match (self, field_type, field_type.kind()) {
            (Self::Postgres, _, Kind::Text) => {
                return format!("(CAST({value} AS text) COLLATE \"C\")");
            }
            (Self::Postgres, _, kind) => postgres_type(kind),
            (Self::Sqlite, _, Kind::Float) => "REAL",
            (Self::Sqlite, ..) => "TEXT",
            (Self::MySql, FieldType::Decimal { digits, places, .. }, _) => {
                &format!("DECIMAL({digits}, {places})")
            }
            // It takes the collation of any column that it meets.
            (Self::MySql, _, Kind::Text) => return format!("CONCAT({value})"),
            (Self::MySql, _, Kind::Integer) => "SIGNED",
            (Self::MySql, _, Kind::Float) => "DOUBLE",
            (Self::MySql, ..) => return value.to_owned(),
        };
        format!("CAST({value} AS {name})")
    }

    pub(super) fn arithmetic(
        self,
        operator: char,
        left: &str,
        right: &str,
        kinds: [Kind; 2],
    ) -> String {
        match (self, operator, kinds) {
            (_, _, [Kind::Date, Kind::Date]) => self.days_between(left, right),
            (_, '-', [Kind::Date, _]) => {
                self.add_days(left, &self.arithmetic('-', "0", right, [Kind::Integer; 2]))
            }
            (_, _, [Kind::Date, _]) => self.add_days(left, right),
            (Self::MySql, _, [Kind::Text, _]) => format!("CONCAT({left}, {right})"),
            (_, _, [Kind::Text, _]) => format!("({left} || {right})"),
            (Self::Sqlite, ..) => format!("{}('{operator}', {left}, {right})", sqlite::ARITHMETIC),
            (_, '^', _) => format!("POWER({left}, {right})"),
            (Self::Postgres, '%', [Kind::Float, _]) => {
                format!("({left} - {right} * trunc({left} / NULLIF({right}, 0)))")
            }
            (Self::MySql, '%', [Kind::Float, _]) => {
                format!("({left} - {right} * TRUNCATE({left} / NULLIF({right}, 0), 0))")
            }
            // MariaDB's remainder may be a negative zero, which is less than zero.
            (Self::MySql, '%', _) => format!("({left} % NULLIF({right}, 0) + 0)"),
            // It misses the overflow in zero less the least integer.
            (Self::MySql, '-', [Kind::Integer, Kind::Integer]) => {
                format!("((CAST({left} AS DECIMAL(19)) - {right}) DIV 1)")
            }
            (_, '/' | '%', _) => format!("({left} {operator} NULLIF({right}, 0))"),
            (Self::Postgres, _, [Kind::Integer, _]) => {
                format!("(CAST({left} AS bigint) {operator} {right})")
            }
            _ => format!("({left} {operator} {right})"),
        }
    }

    fn days_between(self, later: &str, earlier: &str) -> String {
        match self {
            Self::Sqlite => format!("CAST(julianday({later}) - julianday({earlier}) AS INTEGER)"),
            Self::Postgres => format!("CAST({later} - {earlier} AS bigint)"),
            Self::MySql => format!("DATEDIFF({later}, {earlier})"),
        }
    }

    /// Null beyond the years that a date can have.
    fn add_days(self, date: &str, days: &str) -> String {
        let sum = match self {
            Self::Sqlite => format!("date({date}, {days} || ' days')"),
            Self::Postgres => {
                format!("({date} + CAST(LEAST(GREATEST({days}, -4000000), 4000000) AS integer))")
            }
            Self::MySql => format!("DATE_ADD({date}, INTERVAL {days} DAY)"),
        };
        let [least, most] =
            ["'0001-01-01'", "'9999-12-31'"].map(|bound| self.days_between(bound, date));
        format!("CASE WHEN {days} BETWEEN {least} AND {most} THEN {sum} END")
    }
}
