//! The functions that SQLite lacks, or has only for floats. [`gristmill_query::sql::sqlite`] says what each does.

use bigdecimal::{BigDecimal, Zero};
use gristmill_query::sql::sqlite::{
    ARITHMETIC, CONCAT, COVARIANCE, DECIMAL_SUM, INTEGER_SUM, JSON_AT,
};
use gristmill_spec_compiler::{Kind, Value};
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::{Value as Cell, ValueRef};
use rusqlite::{Error, Result};
use serde_json::Value as Json;
use sqlx::SqliteConnection;

use crate::driver::failure::OUT_OF_RANGE;

pub(super) async fn add_to(connection: &mut SqliteConnection) -> sqlx::Result<()> {
    let mut handle = connection.lock_handle().await?;
    // SAFETY: the handle is open and locked for as long as this borrower of it lives, and the borrower does not close it.
    #[allow(unsafe_code, reason = "the driver has no interface for functions")]
    let borrowed = unsafe { rusqlite::Connection::from_handle(handle.as_raw_handle().as_ptr()) };
    let added = borrowed.and_then(|sqlite| {
        let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
        sqlite.create_scalar_function(ARITHMETIC, 3, flags, arithmetic)?;
        sqlite.create_scalar_function(JSON_AT, 3, flags, json_at)?;
        sqlite.create_aggregate_function(DECIMAL_SUM, 1, flags, DecimalSum)?;
        sqlite.create_aggregate_function(INTEGER_SUM, 1, flags, IntegerSum)?;
        sqlite.create_aggregate_function(COVARIANCE, 2, flags, Covariance)?;
        sqlite.create_aggregate_function(CONCAT, 3, flags, Concat)
    });
    added.map_err(|error| sqlx::Error::Configuration(error.into()))
}

fn failed(why: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    Error::UserFunctionError(why.into())
}

fn decimal(cell: ValueRef) -> Result<BigDecimal> {
    cell.as_str()?.parse().map_err(failed)
}

fn stored(number: &BigDecimal) -> String {
    Value::decimal(number).to_string()
}

fn arithmetic(context: &mut Context) -> Result<Cell> {
    let operator = context.get_raw(0).as_str()?;
    let result = match (context.get_raw(1), context.get_raw(2)) {
        (ValueRef::Null, _) | (_, ValueRef::Null) => Some(Cell::Null),
        (ValueRef::Integer(left), ValueRef::Integer(right)) if !matches!(operator, "/" | "^") => {
            match operator {
                "+" => left.checked_add(right).map(Cell::Integer),
                "-" => left.checked_sub(right).map(Cell::Integer),
                "*" => left.checked_mul(right).map(Cell::Integer),
                _ => Some((right != 0).then(|| left.wrapping_rem(right)).into()),
            }
        }
        (left @ ValueRef::Text(_), right) => {
            let (left, right) = (decimal(left)?, decimal(right)?);
            let result = match operator {
                "+" => Some(left + right),
                "-" => Some(left - right),
                "*" => Some(left * right),
                _ => (!right.is_zero()).then(|| left % right),
            };
            Some(result.as_ref().map(stored).into())
        }
        _ => {
            let (left, right): (f64, f64) = (context.get(1)?, context.get(2)?);
            let result = match operator {
                "+" => left + right,
                "-" => left - right,
                "*" => left * right,
                "^" => left.powf(right),
                _ if right == 0.0 => return Ok(Cell::Null),
                "/" => left / right,
                _ => left - right * (left / right).trunc(),
            };
            result.is_finite().then_some(Cell::Real(result))
        }
    };
    result.ok_or_else(|| failed(OUT_OF_RANGE))
}

fn json_at(context: &mut Context) -> Result<Option<String>> {
    let Some(document) = context.get_raw(0).as_str_or_null()? else { return Ok(None) };
    let steps = context.get_or_create_aux(1, |steps| {
        serde_json::from_str::<Vec<(String, Option<usize>)>>(steps.as_str()?).map_err(failed)
    })?;
    let document: Json = serde_json::from_str(document).map_err(failed)?;
    let found = steps.iter().try_fold(&document, |within, (key, position)| match within {
        Json::Array(items) => items.get((*position)?),
        other => other.get(key),
    });
    let kind = context.get_raw(2).as_str()?;
    Ok(match found {
        None | Some(Json::Null) => None,
        Some(any) if kind == Kind::Json.name() => Some(any.to_string()),
        Some(Json::String(text)) if kind == Kind::Text.name() => Some(text.clone()),
        Some(Json::Number(number)) if kind == Kind::Decimal.name() => {
            Some(Kind::Decimal.parse(number.as_str()).map_err(failed)?.to_string())
        }
        Some(_) => None,
    })
}

struct DecimalSum;

impl Aggregate<Option<BigDecimal>, Option<String>> for DecimalSum {
    fn init(&self, _: &mut Context) -> Result<Option<BigDecimal>> {
        Ok(None)
    }

    fn step(&self, context: &mut Context, sum: &mut Option<BigDecimal>) -> Result<()> {
        if context.get_raw(0) != ValueRef::Null {
            *sum.get_or_insert_default() += decimal(context.get_raw(0))?;
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context, sum: Option<Option<BigDecimal>>) -> Result<Option<String>> {
        Ok(sum.flatten().as_ref().map(stored))
    }
}

struct IntegerSum;

impl Aggregate<Option<i128>, Option<i64>> for IntegerSum {
    fn init(&self, _: &mut Context) -> Result<Option<i128>> {
        Ok(None)
    }

    fn step(&self, context: &mut Context, sum: &mut Option<i128>) -> Result<()> {
        if let Some(number) = context.get::<Option<i64>>(0)? {
            *sum.get_or_insert_default() += i128::from(number);
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context, sum: Option<Option<i128>>) -> Result<Option<i64>> {
        sum.flatten().map(|sum| sum.try_into().map_err(|_| failed(OUT_OF_RANGE))).transpose()
    }
}

struct Covariance;

/// Welford's method, which keeps the digits that a sum of squares would lose.
#[derive(Default)]
struct Moments {
    count: f64,
    mean_y: f64,
    mean_x: f64,
    products: f64,
}

impl Aggregate<Moments, Option<f64>> for Covariance {
    fn init(&self, _: &mut Context) -> Result<Moments> {
        Ok(Moments::default())
    }

    fn step(&self, context: &mut Context, moments: &mut Moments) -> Result<()> {
        if let (Some::<f64>(y), Some::<f64>(x)) = (context.get(0)?, context.get(1)?) {
            let from_mean = x - moments.mean_x;
            moments.count += 1.0;
            moments.mean_x += from_mean / moments.count;
            moments.mean_y += (y - moments.mean_y) / moments.count;
            moments.products += from_mean * (y - moments.mean_y);
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context, moments: Option<Moments>) -> Result<Option<f64>> {
        match moments
            .filter(|moments| moments.count > 0.0)
            .map(|moments| moments.products / moments.count)
        {
            Some(result) if !result.is_finite() => Err(failed(OUT_OF_RANGE)),
            result => Ok(result),
        }
    }
}

struct Concat;

struct Texts {
    texts: Vec<String>,
    delimiter: String,
    is_distinct: bool,
}

impl Aggregate<Texts, Option<String>> for Concat {
    fn init(&self, context: &mut Context) -> Result<Texts> {
        Ok(Texts { texts: Vec::new(), delimiter: context.get(1)?, is_distinct: context.get(2)? })
    }

    fn step(&self, context: &mut Context, gathered: &mut Texts) -> Result<()> {
        gathered.texts.extend(context.get::<Option<String>>(0)?);
        Ok(())
    }

    fn finalize(&self, _: &mut Context, gathered: Option<Texts>) -> Result<Option<String>> {
        Ok(gathered.filter(|gathered| !gathered.texts.is_empty()).map(
            |Texts { mut texts, delimiter, is_distinct }| {
                texts.sort_unstable();
                texts.dedup_by(|one, other| is_distinct && one == other);
                texts.join(&delimiter)
            },
        ))
    }
}
