//! Aggregates: their names, what each takes, and what it gives.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{FieldType, Kind, TypeId, Value, excerpt};

use crate::expression::{Expression, INTEGER, Node, TEXT, decimal, is_number};
use crate::path::{Path, Resolver, Step, segments};
use crate::syntax::Call;
use crate::{Lookup, unknown_name};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Aggregate<'m> {
    pub function: Function,
    /// One, or for a pair Y and X. Each only reads a path, and all through the same to-many steps.
    pub inputs: Vec<Expression<'m>>,
    pub distinct: bool,
    pub sample: bool,
    pub delimiter: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Function {
    Count,
    Sum,
    Avg,
    Min,
    Max,
    StdDev,
    Var,
    Concat,
    Pair(Statistic),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Statistic {
    Correlation,
    Covariance,
    MeanX,
    MeanY,
    Count,
    Intercept,
    R2,
    Slope,
    Sxx,
    Sxy,
    Syy,
}

const FUNCTIONS: [(&str, Function); 19] = [
    ("COUNT", Function::Count),
    ("SUM", Function::Sum),
    ("AVG", Function::Avg),
    ("MIN", Function::Min),
    ("MAX", Function::Max),
    ("STDDEV", Function::StdDev),
    ("VAR", Function::Var),
    ("CONCAT", Function::Concat),
    ("CORR", Function::Pair(Statistic::Correlation)),
    ("COVAR_POP", Function::Pair(Statistic::Covariance)),
    ("REGR_AVGX", Function::Pair(Statistic::MeanX)),
    ("REGR_AVGY", Function::Pair(Statistic::MeanY)),
    ("REGR_COUNT", Function::Pair(Statistic::Count)),
    ("REGR_INTERCEPT", Function::Pair(Statistic::Intercept)),
    ("REGR_R2", Function::Pair(Statistic::R2)),
    ("REGR_SLOPE", Function::Pair(Statistic::Slope)),
    ("REGR_SXX", Function::Pair(Statistic::Sxx)),
    ("REGR_SXY", Function::Pair(Statistic::Sxy)),
    ("REGR_SYY", Function::Pair(Statistic::Syy)),
];

impl Function {
    pub fn named(name: &str) -> Option<Self> {
        FUNCTIONS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|&(_, function)| function)
    }

    pub fn is_count(self) -> bool {
        matches!(self, Self::Count | Self::Pair(Statistic::Count))
    }

    fn options(self) -> &'static [&'static str] {
        match self {
            Self::Count | Self::Sum | Self::Avg => &["distinct"],
            Self::Min | Self::Max => &[],
            Self::StdDev | Self::Var => &["sample"],
            Self::Concat => &["distinct", "delimiter"],
            Self::Pair(_) => &["x"],
        }
    }

    /// The input as it takes it, and its result's type.
    fn accept(self, input: Expression) -> Option<(Expression, FieldType)> {
        let input = match self {
            Self::Count => input,
            Self::Concat => input.narrowed(Kind::Text),
            _ => input.narrowed(Kind::Decimal),
        };
        let is_ordered = Lookup::for_kind(input.kind()).any(|(_, lookup)| lookup == Lookup::Lt);
        let result = match (self, input.field_type) {
            _ if input.is_encrypted() => return None,
            (Self::Count, _) | (Self::Sum, FieldType::Integer { .. }) => INTEGER,
            (Self::Sum, FieldType::Decimal { places, padded, .. }) => decimal(places, padded),
            (Self::Sum, same @ (FieldType::Float | FieldType::Duration)) => same,
            (Self::Min | Self::Max, same) if is_ordered => same,
            (Self::Concat, _)
                if matches!(input.kind(), Kind::Text | Kind::Integer | Kind::Date) =>
            {
                return Some((input.converted(TEXT), TEXT));
            }
            (Self::Avg | Self::StdDev | Self::Var | Self::Pair(_), _)
                if is_number(input.kind()) =>
            {
                let result = if self.is_count() { INTEGER } else { FieldType::Float };
                return Some((input.converted(FieldType::Float), result));
            }
            _ => return None,
        };
        Some((input, result))
    }
}

/// The steps up to the last that is to-many. They say which rows an input has a value for.
pub(crate) fn spread<'s, 'm>(expression: &'s Expression<'m>) -> &'s [Step<'m>] {
    let steps = expression.steps();
    &steps[..steps.iter().rposition(Step::is_to_many).map_or(0, |at| at + 1)]
}

impl<'m> Aggregate<'m> {
    pub fn spread(&self) -> &[Step<'m>] {
        spread(&self.inputs[0])
    }
}

impl<'m> Resolver<'m, '_> {
    pub fn aggregate(&self, root: TypeId, path: &str, call: &Call) -> Result<Expression<'m>> {
        let name = excerpt(&format!("{path}:{}", call.name));
        let refuse = |why: String, hint: &str| {
            Error::new(Code::BadQuery, format!("`{name}` {why}"), hint).at_field(&name)
        };
        let Some(function) = Function::named(&call.name) else {
            let cause = format!("there is no aggregate `{}`", excerpt(&call.name));
            let known = FUNCTIONS.map(|(name, _)| name);
            return Err(unknown_name(Code::UnknownLookup, cause, &call.name, &known, "aggregates")
                .at_field(name));
        };
        let input = |path: &str| {
            let input = self.input(root, path, function)?;
            let what =
                if input.is_encrypted() { "an encrypted field" } else { input.kind().name() };
            function.accept(input).ok_or_else(|| {
                refuse(
                    format!("does not apply to {what}"),
                    "choose another aggregate, or another field",
                )
            })
        };
        let (first, field_type) = input(path)?;
        let mut aggregate = Aggregate {
            function,
            inputs: vec![first],
            distinct: false,
            sample: false,
            delimiter: ",".to_owned(),
        };
        for (option, value) in &call.options {
            let switch = || {
                let flag = Kind::Boolean.parse(value).map(|flag| flag == Value::Boolean(true));
                flag.map_err(|_| {
                    refuse(
                        format!("needs true or false for `{option}`"),
                        "write it as `distinct=true`",
                    )
                })
            };
            match function.options().iter().copied().find(|known| known == option) {
                Some("distinct") => aggregate.distinct = switch()?,
                Some("sample") => aggregate.sample = switch()?,
                Some("delimiter") => aggregate.delimiter = value.clone(),
                Some(_) => aggregate.inputs.push(input(value)?.0),
                None => {
                    let cause = format!("`{name}` has no option `{}`", excerpt(option));
                    return Err(unknown_name(
                        Code::BadQuery,
                        cause,
                        option,
                        function.options(),
                        "options",
                    )
                    .at_field(name));
                }
            }
        }
        match (function, aggregate.inputs.as_slice()) {
            (Function::Pair(_), [y, x]) if spread(y) != spread(x) => Err(refuse(
                "pairs values of different rows".to_owned(),
                "give both paths the same to-many relations",
            )),
            (Function::Pair(_), [_] | [_, _, _, ..]) => Err(refuse(
                "needs one option `x`".to_owned(),
                "write it as `temp:CORR(x=elevation)`",
            )),
            _ => Ok(Expression { node: Node::Aggregate(aggregate.into()), field_type }),
        }
    }

    /// To count a relation is to count its rows, whose keys may be null or the same.
    fn input(&self, root: TypeId, path: &str, function: Function) -> Result<Expression<'m>> {
        let input = self.read_whole(root, path)?;
        Ok(match self.read(root, &segments(path), 0)?.relation_steps {
            Some(count) if function == Function::Count => {
                Expression::field(Path::to_id(self.model, &input.steps()[..count]))
            }
            _ => input,
        })
    }
}
