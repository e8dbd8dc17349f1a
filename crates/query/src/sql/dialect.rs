//! Where the three databases spell the same thing differently.

use gristmill_spec_compiler::Kind;

use super::sqlite::DECIMAL_COLLATION;
use crate::DatePart;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Sqlite,
    Postgres,
    /// MariaDB too.
    MySql,
}

impl Dialect {
    pub fn quote(self, name: &str) -> String {
        let mut quoted = String::with_capacity(name.len() + 2);
        self.push_quoted(&mut quoted, name);
        quoted
    }

    pub(crate) fn push_quoted(self, sql: &mut String, name: &str) {
        let mark = if self == Self::MySql { '`' } else { '"' };
        sql.push(mark);
        for piece in name.split_inclusive(mark) {
            sql.push_str(piece);
            sql.extend(piece.ends_with(mark).then_some(mark));
        }
        sql.push(mark);
    }

    /// The placeholder for the value at `position`, from 1.
    pub fn placeholder(self, position: usize) -> String {
        if self == Self::Postgres { format!("${position}") } else { "?".to_owned() }
    }

    /// `column`, made to compare and sort as its kind does.
    pub(crate) fn ordered(self, column: String, kind: Kind) -> String {
        if (self, kind) == (Self::Sqlite, Kind::Decimal) {
            format!("{column} COLLATE {DECIMAL_COLLATION}")
        } else {
            column
        }
    }

    /// Nulls sort after all values, as they do in PostgreSQL.
    pub(crate) fn sort_key(self, column: &str, descending: bool, nullable: bool) -> String {
        let direction = if descending { " DESC" } else { "" };
        match self {
            Self::Sqlite if nullable => {
                format!("{column}{direction} NULLS {}", if descending { "FIRST" } else { "LAST" })
            }
            Self::MySql if nullable => format!("{column} IS NULL{direction}, {column}{direction}"),
            _ => format!("{column}{direction}"),
        }
    }

    /// Sessions are in UTC, so the parts of a time are too.
    pub(crate) fn date_part(self, part: DatePart, column: &str, kind: Kind) -> String {
        let (standard, strftime) = match part {
            DatePart::Year => ("YEAR", "%Y"),
            DatePart::Quarter => ("QUARTER", "%m"),
            DatePart::Month => ("MONTH", "%m"),
            DatePart::Week => ("WEEK", "%V"),
            DatePart::Day => ("DAY", "%d"),
            DatePart::WeekDay => ("DOW", "%w"),
            DatePart::Hour => ("HOUR", "%H"),
            DatePart::Minute => ("MINUTE", "%M"),
            DatePart::Second => ("SECOND", "%S"),
        };
        let number = match (self, part) {
            (Self::MySql, DatePart::Week) => return format!("WEEK({column}, 3)"),
            (Self::MySql, DatePart::WeekDay) => return format!("DAYOFWEEK({column})"),
            (Self::Postgres, DatePart::Second) => {
                format!("floor(EXTRACT(SECOND FROM {column}))::bigint")
            }
            (Self::Postgres, _) => format!("EXTRACT({standard} FROM {column})::bigint"),
            (Self::MySql, _) => format!("EXTRACT({standard} FROM {column})"),
            // SQLite rounds to the millisecond, which could carry into the next day.
            (Self::Sqlite, _) => {
                let whole_seconds = if kind == Kind::Time { 8 } else { 19 };
                format!(
                    "CAST(strftime('{strftime}', substr({column}, 1, {whole_seconds})) AS INTEGER)"
                )
            }
        };
        match (self, part) {
            (_, DatePart::WeekDay) => format!("({number} + 1)"),
            (Self::Sqlite, DatePart::Quarter) => format!("(({number} + 2) / 3)"),
            _ => number,
        }
    }

    /// An aggregate that gives the text of a JSON list of `[id, value]` pairs. A duration stands
    /// as microseconds, and bytes and JSON as hex, since each database has its own way with them.
    pub(crate) fn gather_pairs(self, id: &str, column: &str, kind: Kind) -> String {
        let value = match (self, kind) {
            (Self::Postgres, Kind::Duration) => {
                format!("(EXTRACT(EPOCH FROM {column}) * 1000000)::bigint")
            }
            (Self::Postgres, Kind::Binary) => format!("encode({column}, 'hex')"),
            (Self::Postgres, Kind::Json) => {
                format!("encode(convert_to(({column})::text, 'UTF8'), 'hex')")
            }
            (_, Kind::Binary | Kind::Json) => {
                format!("CASE WHEN {column} IS NOT NULL THEN hex({column}) END")
            }
            _ => column.to_owned(),
        };
        match self {
            Self::Sqlite => format!("json_group_array(json_array({id}, {value}))"),
            Self::Postgres => format!("json_agg(json_build_array({id}, {value}))::text"),
            Self::MySql => format!("CONCAT('[', GROUP_CONCAT(JSON_ARRAY({id}, {value})), ']')"),
        }
    }
}
