//! Gives each row's result from its params.

use std::ops::Range;
use std::rc::Rc;

use gristmill_expression::{Operator, as_float, operate};
use gristmill_proto::Result;
use gristmill_spec_compiler::{Arithmetic, Calculator, Kind, Statistic, Value};
use serde_json::{Map, Value as Json, json};

use super::Outcome;
use crate::provider::{Providers, from_json, to_json};
use crate::source::plain;

/// The most values of lists that go to a provider in one call, unless one row has more.
const VALUES_AT_ONCE: usize = 200_000;

#[derive(Clone)]
pub(super) enum Argument {
    One(Value),
    /// Part of a list that many rows share.
    Many(Rc<Vec<Value>>, Range<usize>),
}

/// One param, for each row of a batch.
pub(super) struct Arguments<'a> {
    pub name: &'a str,
    pub kind: Option<Kind>,
    pub each: Vec<Outcome<Argument>>,
}

impl Argument {
    /// A path through a to-many relation gives its values as a JSON list.
    pub fn of(value: &Value, kind: Kind, is_list: bool) -> Outcome<Self> {
        let (Value::Json(json), true) = (value, is_list || kind == Kind::Json) else {
            return Ok(Self::One(value.clone()));
        };
        let Ok(Json::Array(items)) = serde_json::from_str(json) else {
            return Ok(Self::One(value.clone()));
        };
        let read = |item: Json| {
            if item.is_null() || !is_list { Ok(from_json(item)) } else { kind.parse(&plain(&item)) }
        };
        let values = items.into_iter().map(read).collect::<Outcome<Vec<_>>>()?;
        let all = 0..values.len();
        Ok(Self::Many(Rc::new(values), all))
    }

    fn values(&self) -> &[Value] {
        match self {
            Self::One(value) => std::slice::from_ref(value),
            Self::Many(values, range) => values.get(range.clone()).unwrap_or_default(),
        }
    }
}

pub(super) fn results(
    calculator: &Calculator,
    params: &[Arguments],
    rows: usize,
    providers: &mut Providers,
) -> Result<Vec<Outcome>> {
    let named = |name: &str, row: usize| match params.iter().find(|param| param.name == name) {
        Some(param) => param.each[row].as_ref().map_err(String::clone),
        None => Err(format!("there is no param `{name}`")),
    };
    Ok(match calculator {
        Calculator::Pair(arithmetic) => {
            (0..rows).map(|row| pair(*arithmetic, named("a", row)?, named("b", row)?)).collect()
        }
        Calculator::Series { statistic, min_values, reverse } => {
            let mut last: Option<(&[Value], Outcome)> = None;
            let result =
                |row| {
                    let values = named("a", row)?.values();
                    // Rows that share a whole list share its result.
                    let known = last.take().filter(|(earlier, _)| std::ptr::eq(*earlier, values));
                    last.insert(known.unwrap_or_else(|| {
                        (values, series(*statistic, values, *min_values, *reverse))
                    }))
                    .1
                    .clone()
                };
            (0..rows).map(result).collect()
        }
        Calculator::Provider { name, options } => {
            from_provider(name, options, params, rows, providers)?
        }
    })
}

fn pair(arithmetic: Arithmetic, a: &Argument, b: &Argument) -> Outcome {
    let (Argument::One(a), Argument::One(b)) = (a, b) else {
        return Err("a param is a list, and one value is needed".to_owned());
    };
    match arithmetic {
        Arithmetic::Addition => operate(Operator::Add, a, b),
        Arithmetic::Subtraction => operate(Operator::Subtract, b, a),
        Arithmetic::Multiplication => operate(Operator::Multiply, a, b),
        Arithmetic::Division => operate(Operator::Divide, a, b),
        Arithmetic::Change => operate(Operator::Divide, &operate(Operator::Subtract, a, b)?, b),
    }
}

fn series(statistic: Statistic, values: &[Value], min_values: usize, reverse: bool) -> Outcome {
    let number = |value: &Value| {
        as_float(value).ok_or_else(|| format!("the list has `{value}`, which is no number"))
    };
    let numbers = values
        .iter()
        .filter(|value| !value.is_null())
        .map(number)
        .collect::<Outcome<Vec<f64>>>()?;
    let Some(&last) = if reverse { numbers.first() } else { numbers.last() }
        .filter(|_| numbers.len() >= min_values)
    else {
        return Ok(Value::Null);
    };
    let (least, most) =
        numbers.iter().fold((last, last), |(least, most), &next| (least.min(next), most.max(next)));
    // Taken from one of the values, equal values have a deviation of exactly zero.
    let count = numbers.len() as f64;
    let offset = numbers.iter().map(|number| number - last).sum::<f64>() / count;
    let deviation = (numbers.iter().map(|number| (number - last - offset).powi(2)).sum::<f64>()
        / (count - 1.0))
        .sqrt();
    let result = match statistic {
        Statistic::Deviation => deviation,
        Statistic::Variation => deviation / (last + offset),
        Statistic::ZScore => -offset / deviation,
        Statistic::MinMaxScale => (last - least) / (most - least),
    };
    Ok(if result.is_finite() { Value::Float(result + 0.0) } else { Value::Null })
}

fn from_provider(
    name: &str,
    options: &Map<String, Json>,
    params: &[Arguments],
    rows: usize,
    providers: &mut Providers,
) -> Result<Vec<Outcome>> {
    let types: Json =
        params.iter().map(|param| (param.name, param.kind.map_or("json", Kind::name))).collect();
    let (mut results, mut places, mut inputs, mut size) =
        (vec![Ok(Value::Null); rows], Vec::new(), Vec::new(), 0);
    for row in 0..rows {
        let json = |param: &Arguments| {
            let argument = param.each[row].as_ref().map_err(String::clone)?;
            size += argument.values().len();
            let json = match argument {
                Argument::One(value) => to_json(value),
                Argument::Many(..) => argument.values().iter().map(to_json).collect(),
            };
            Ok((param.name.to_owned(), json))
        };
        match params.iter().map(json).collect::<Outcome<Json>>() {
            Ok(input) => {
                places.push(row);
                inputs.push(input);
            }
            Err(why) => results[row] = Err(why),
        }
        if size >= VALUES_AT_ONCE || row + 1 == rows {
            let request =
                json!({"call": "calculate", "types": types, "params": std::mem::take(&mut inputs)});
            let answers = providers
                .get("calculation", name, options)?
                .call_for_each(&request, places.len())?;
            places
                .drain(..)
                .zip(answers)
                .for_each(|(row, answer)| results[row] = Ok(from_json(answer)));
            size = 0;
        }
    }
    Ok(results)
}
