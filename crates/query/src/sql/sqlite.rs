//! The names of what the store adds to SQLite, so that it answers as the other databases do.
//! No table uses them, so other tools can open the file.

/// SQLite keeps decimals as text, so that every digit survives, and orders them by this.
pub const DECIMAL_COLLATION: &str = "decimal";
/// `(operator, left, right)`: exact for decimals, and an error in place of an overflow.
pub const ARITHMETIC: &str = "gristmill_arithmetic";
/// `(document, a JSON list of [key, position or null], name of a kind)`: what lies there, if it is of that kind.
pub const JSON_AT: &str = "gristmill_json";
/// The exact sum of decimals.
pub const DECIMAL_SUM: &str = "gristmill_sum";
/// The sum of integers, which fails only if the result itself is out of range.
pub const INTEGER_SUM: &str = "gristmill_integer_sum";
/// `(y, x)`: that of the population.
pub const COVARIANCE: &str = "gristmill_covariance";
/// `(text, delimiter, distinct)`: the texts, sorted and joined.
pub const CONCAT: &str = "gristmill_concat";
