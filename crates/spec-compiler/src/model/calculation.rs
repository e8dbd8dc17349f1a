//! Calculations: what is worked out for each row of a type.

use serde_json::{Map, Value as Json};

use super::TypeId;
use crate::Location;

/// A source with a row for each stored row that it visits. Its columns are [`Self::RESULT`], one for
/// each template, and the fields of the visited row.
#[derive(Debug, Clone)]
pub struct Formula {
    pub calculator: Calculator,
    /// The type whose rows are visited.
    pub data: TypeId,
    /// The type and the field that take the result.
    pub written: (TypeId, String),
    /// Whether the result goes into a row that `record` describes, and not the visited one.
    pub has_record: bool,
    pub params: Vec<(String, Param)>,
    /// The values are templates, which a later layer checks, as it does all others here.
    pub filters: Map<String, Json>,
    /// Those of `record` and `parents`, each with the name of its column.
    pub templates: Vec<(String, Json)>,
    pub extra_fields: Vec<String>,
    pub location: Location,
}

impl Formula {
    pub const RESULT: &str = "=result";
}

#[derive(Debug, Clone)]
pub enum Calculator {
    /// Of the params `a` and `b`.
    Pair(Arithmetic),
    /// Of the list `a`.
    Series {
        statistic: Statistic,
        min_values: usize,
        reverse: bool,
    },
    Provider {
        name: String,
        options: Map<String, Json>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    Addition,
    /// `b` less `a`.
    Subtraction,
    Multiplication,
    Division,
    /// `a` less `b`, over `b`.
    Change,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Statistic {
    Deviation,
    Variation,
    ZScore,
    MinMaxScale,
}

#[derive(Debug, Clone)]
pub enum Param {
    Number(crate::Value),
    /// A field, path, expression or aggregate of the visited row.
    Column(String),
    Query(ParamQuery),
}

#[derive(Debug, Clone)]
pub struct ParamQuery {
    pub data: TypeId,
    pub field: String,
    pub filters: Map<String, Json>,
    pub order: Vec<String>,
    /// With 1, the param is a value and no list.
    pub limit: Option<usize>,
}
