//! Writes aggregates. The statistics all come from covariance, which each database computes without summing squares.

use gristmill_spec_compiler::{Kind, Value};

use super::writer::Writer;
use super::{Dialect, sqlite};
use crate::aggregate::{Aggregate, Function, Statistic};

impl Writer<'_, '_> {
    /// `inputs` has the SQL of each of the aggregate's.
    pub fn aggregate(&mut self, aggregate: &Aggregate, inputs: &[String]) -> String {
        let (dialect, value, kind) = (self.dialect, &inputs[0], aggregate.inputs[0].kind());
        let distinct = if aggregate.distinct { "DISTINCT " } else { "" };
        let variance = || match aggregate.sample {
            true => format!(
                "({} * COUNT({value}) / NULLIF(COUNT({value}) - 1, 0))",
                dialect.covariance(value, value)
            ),
            false => dialect.covariance(value, value),
        };
        match (aggregate.function, dialect, kind) {
            (Function::Count, ..) => format!("COUNT({distinct}{value})"),
            (Function::Sum, Dialect::Sqlite, Kind::Decimal) => {
                format!("{}({distinct}{value})", sqlite::DECIMAL_SUM)
            }
            (Function::Sum, Dialect::Sqlite, Kind::Integer | Kind::Duration) => {
                format!("{}({distinct}{value})", sqlite::INTEGER_SUM)
            }
            (Function::Sum, Dialect::Postgres, Kind::Integer) => {
                format!("SUM({distinct}{value})::bigint")
            }
            // A cast would give the largest integer in place of failing.
            (Function::Sum, Dialect::MySql, Kind::Integer | Kind::Duration) => {
                format!("(SUM({distinct}{value}) DIV 1)")
            }
            (Function::Sum, ..) => format!("SUM({distinct}{value})"),
            (Function::Avg, ..) => format!("AVG({distinct}{value})"),
            (Function::Min, ..) => format!("MIN({})", dialect.ordered(value.clone(), kind)),
            (Function::Max, ..) => format!("MAX({})", dialect.ordered(value.clone(), kind)),
            (Function::Var, ..) => variance(),
            (Function::StdDev, ..) => dialect.square_root(&variance()),
            // MySQL takes no bound value there.
            (Function::Concat, Dialect::MySql, _) => {
                let hex: String =
                    aggregate.delimiter.bytes().map(|byte| format!("{byte:02x}")).collect();
                format!("GROUP_CONCAT({distinct}{value} ORDER BY {value} SEPARATOR x'{hex}')")
            }
            (Function::Concat, ..) => {
                let delimiter = self.bind(Value::Text(aggregate.delimiter.clone()));
                match dialect {
                    Dialect::Sqlite => format!(
                        "{}({value}, {delimiter}, {})",
                        sqlite::CONCAT,
                        u8::from(aggregate.distinct)
                    ),
                    _ => format!("string_agg({distinct}{value}, {delimiter} ORDER BY {value})"),
                }
            }
            (Function::Pair(statistic), ..) => dialect.statistic(statistic, value, &inputs[1]),
        }
    }
}

impl Dialect {
    fn statistic(self, statistic: Statistic, y: &str, x: &str) -> String {
        let paired =
            |value: &str, other: &str| format!("CASE WHEN {other} IS NOT NULL THEN {value} END");
        let (y, x) = (paired(y, x), paired(x, y));
        let [xx, xy, yy] = [(&x, &x), (&y, &x), (&y, &y)].map(|(y, x)| self.covariance(y, x));
        let slope = format!("({xy} / NULLIF({xx}, 0))");
        match statistic {
            Statistic::Correlation => {
                format!("({xy} / NULLIF({}, 0))", self.square_root(&format!("({xx} * {yy})")))
            }
            Statistic::Covariance => xy,
            Statistic::MeanX => format!("AVG({x})"),
            Statistic::MeanY => format!("AVG({y})"),
            Statistic::Count => format!("COUNT({x})"),
            Statistic::Intercept => format!("(AVG({y}) - {slope} * AVG({x}))"),
            Statistic::R2 => format!(
                "CASE WHEN {xx} = 0 THEN NULL WHEN {yy} = 0 THEN 1e0 ELSE {slope} * {xy} / NULLIF({yy}, 0) END"
            ),
            Statistic::Slope => slope,
            Statistic::Sxx => format!("({xx} * COUNT({x}))"),
            Statistic::Sxy => format!("({xy} * COUNT({x}))"),
            Statistic::Syy => format!("({yy} * COUNT({x}))"),
        }
    }

    fn covariance(self, y: &str, x: &str) -> String {
        match self {
            Self::Sqlite => format!("{}({y}, {x})", sqlite::COVARIANCE),
            _ if y == x => format!("VAR_POP({y})"),
            Self::Postgres => format!("covar_pop({y}, {x})"),
            Self::MySql => format!("((VAR_POP({y} + {x}) - VAR_POP({y} - {x})) / 4)"),
        }
    }

    fn square_root(self, value: &str) -> String {
        match self {
            Self::Sqlite => self.arithmetic('^', value, "0.5", [Kind::Float; 2]),
            Self::Postgres | Self::MySql => format!("SQRT({value})"),
        }
    }
}
