//! Lookups and date parts, and the kinds of value that each applies to.

use gristmill_spec_compiler::Kind;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lookup {
    Exact,
    In,
    IsNull,
    Lt,
    Lte,
    Gt,
    Gte,
    Range,
    IExact,
    Contains,
    IContains,
    StartsWith,
    IStartsWith,
    EndsWith,
    IEndsWith,
    Regex,
    IRegex,
}

const LOOKUPS: [(&str, Lookup); 17] = [
    ("exact", Lookup::Exact),
    ("in", Lookup::In),
    ("isnull", Lookup::IsNull),
    ("lt", Lookup::Lt),
    ("lte", Lookup::Lte),
    ("gt", Lookup::Gt),
    ("gte", Lookup::Gte),
    ("range", Lookup::Range),
    ("iexact", Lookup::IExact),
    ("contains", Lookup::Contains),
    ("icontains", Lookup::IContains),
    ("startswith", Lookup::StartsWith),
    ("istartswith", Lookup::IStartsWith),
    ("endswith", Lookup::EndsWith),
    ("iendswith", Lookup::IEndsWith),
    ("regex", Lookup::Regex),
    ("iregex", Lookup::IRegex),
];

impl Lookup {
    pub fn named(name: &str) -> Option<Self> {
        LOOKUPS.iter().find(|(known, _)| *known == name).map(|&(_, lookup)| lookup)
    }

    pub fn for_kind(kind: Kind) -> impl Iterator<Item = (&'static str, Self)> {
        LOOKUPS.into_iter().filter(move |(_, lookup)| match lookup {
            Self::Exact | Self::IsNull => true,
            Self::In => kind != Kind::Json,
            Self::Lt | Self::Lte | Self::Gt | Self::Gte | Self::Range => {
                !matches!(kind, Kind::Boolean | Kind::Uuid | Kind::Json | Kind::Binary)
            }
            _ => kind == Kind::Text,
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DatePart {
    Year,
    Quarter,
    Month,
    /// The ISO week.
    Week,
    Day,
    /// 1 is Sunday.
    WeekDay,
    Hour,
    Minute,
    Second,
}

const DATE_PARTS: [(&str, DatePart); 9] = [
    ("year", DatePart::Year),
    ("quarter", DatePart::Quarter),
    ("month", DatePart::Month),
    ("week", DatePart::Week),
    ("day", DatePart::Day),
    ("week_day", DatePart::WeekDay),
    ("hour", DatePart::Hour),
    ("minute", DatePart::Minute),
    ("second", DatePart::Second),
];

impl DatePart {
    pub fn for_kind(kind: Kind) -> impl Iterator<Item = (&'static str, Self)> {
        DATE_PARTS.into_iter().filter(move |(_, part)| match part {
            Self::Hour | Self::Minute | Self::Second => matches!(kind, Kind::DateTime | Kind::Time),
            _ => matches!(kind, Kind::DateTime | Kind::Date),
        })
    }
}
