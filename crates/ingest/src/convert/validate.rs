//! The built-in validators that need no database.

use gristmill_spec_compiler::{Kind, Validator, Value};

use super::rule::{Cell, means_null};
use super::strptime;

pub(super) fn check(validator: &Validator, cell: &Cell) -> Result<(), String> {
    if let Cell::List(items) = cell {
        return items.iter().try_for_each(|item| check(validator, item));
    }
    match (validator, cell.text()) {
        (Validator::Lookup { .. } | Validator::Provider { .. }, _) => Ok(()),
        (Validator::Number { nan: true, .. }, text)
            if text.is_none_or(|text| means_null(text, Kind::Float)) =>
        {
            Ok(())
        }
        (
            Validator::String { empty: true, .. } | Validator::DateTime { empty: true, .. },
            None | Some(""),
        ) => Ok(()),
        (_, None | Some("")) => Err("empty, which its validator does not allow".to_owned()),
        (Validator::String { pattern, .. }, Some(text)) => match pattern {
            Some(pattern) if !pattern.is_match(text) => {
                Err(format!("does not match the pattern {pattern}"))
            }
            _ => Ok(()),
        },
        (Validator::Number { min, max, .. }, Some(text)) => {
            let Ok(Value::Decimal(number)) = Kind::Decimal.parse(text) else {
                return Err("not a number".to_owned());
            };
            match (min, max) {
                (Some(min), _) if *number < *min => {
                    Err(format!("below the minimum of {}", min.to_plain_string()))
                }
                (_, Some(max)) if *number > *max => {
                    Err(format!("above the maximum of {}", max.to_plain_string()))
                }
                _ => Ok(()),
            }
        }
        (Validator::DateTime { formats, .. }, Some(text)) => {
            match formats.iter().any(|format| strptime::parse(text, format).is_some()) {
                true => Ok(()),
                false => Err(format!("not a date in the format {}", formats.join(" or "))),
            }
        }
    }
}
