//! Checks filters against the model.

use std::collections::HashMap;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{FieldType, TypeId, Value, excerpt};

use crate::expression::{Expression, Node};
use crate::operand::{comparison, read_term};
use crate::order::SortKey;
use crate::path::{Path, Resolver, Step, segments, visible_fields};
use crate::pattern::Pattern;
use crate::request::nested_too_deep;
use crate::selection::{Selected, is_grouped};
use crate::subject::Subject;
use crate::{Filter, Limits, Lookup, Operand};

#[derive(Debug, Clone)]
pub(crate) enum Condition<'m> {
    All(Vec<Self>),
    Any(Vec<Self>),
    /// True wherever the inner condition is not, so also where a null leaves it unknown.
    Not(Box<Self>),
    /// Of a row, the expression follows to-one relations only.
    Test(Expression<'m>, Test<'m>),
    /// Some row at the end of `steps` meets all of `inner`. The last step alone is to-many.
    Exists {
        steps: Vec<Step<'m>>,
        inner: Vec<Self>,
    },
    /// The row sorts after one with these values.
    After(Vec<(SortKey<'m>, Value)>),
}

#[derive(Debug, Clone)]
pub(crate) enum Test<'m> {
    IsNull,
    IsNotNull,
    /// All must hold.
    Compare(Vec<(&'static str, Value)>),
    /// The expression is of the queried row, even within an `Exists`.
    Against(&'static str, Expression<'m>),
    In(Vec<Value>),
    AmongIds(Vec<i64>),
    Matches(Pattern),
}

pub(crate) struct ConditionBuilder<'m, 'p> {
    resolver: Resolver<'m, 'p>,
    root: TypeId,
    selected: &'p [Selected<'m>],
    limits: Limits,
    used: Limits,
    /// Whether the filters at hand are about groups, each of which has one value of a path.
    of_groups: bool,
}

impl<'m, 'p> ConditionBuilder<'m, 'p> {
    pub fn new(
        resolver: Resolver<'m, 'p>,
        root: TypeId,
        selected: &'p [Selected<'m>],
        limits: Limits,
    ) -> Self {
        let used = Limits { filters: 0, values: 0, depth: 0 };
        Self { resolver, root, selected, limits, used, of_groups: false }
    }

    /// What must hold of a row, and what of a group.
    pub fn rows_and_groups(
        mut self,
        filters: &[Filter],
    ) -> Result<(Condition<'m>, Vec<Condition<'m>>)> {
        if !is_grouped(self.selected) {
            return Ok((self.all(filters)?, Vec::new()));
        }
        let mut of_groups = Vec::new();
        let of_rows = self.sift(filters, &mut of_groups);
        let rows = self.all(&of_rows)?;
        self.of_groups = true;
        Ok((rows, of_groups.into_iter().map(|filter| self.build(filter)).collect::<Result<_>>()?))
    }

    fn sift<'f>(&self, filters: &'f [Filter], of_groups: &mut Vec<&'f Filter>) -> Vec<Filter> {
        let mut of_rows = Vec::new();
        for filter in filters {
            match filter {
                Filter::All(inner) => of_rows.push(Filter::All(self.sift(inner, of_groups))),
                _ if self.is_about_groups(filter) => of_groups.push(filter),
                _ => of_rows.push(filter.clone()),
            }
        }
        of_rows
    }

    fn is_about_groups(&self, filter: &Filter) -> bool {
        let is_selected = |part: &Expression<'m>| {
            self.selected.iter().any(|each| each.expression.any(&|other| other == part))
        };
        let is_of_group = |part: &Expression<'m>| matches!(&part.node, Node::Aggregate(aggregate) if aggregate.spread().is_empty() || is_selected(part));
        match filter {
            Filter::All(filters) | Filter::Any(filters) => {
                filters.iter().any(|filter| self.is_about_groups(filter))
            }
            Filter::Not(filter) => self.is_about_groups(filter),
            Filter::Term { name, operand } => self.subject(name).is_ok_and(|subject| {
                let other = comparison(subject.lookup, operand)
                    .and_then(|(_, text)| self.resolver.operand(self.root, text).ok());
                subject.is_alias && subject.expression.is_many()
                    || other.iter().chain([&subject.expression]).any(|side| side.any(&is_of_group))
            }),
            Filter::Ids { .. } | Filter::Key(_) | Filter::Words(_) => false,
        }
    }

    fn subject(&self, name: &str) -> Result<Subject<'m>> {
        self.resolver.subject(self.root, name, self.selected)
    }

    /// Terms through one to-many relation describe the same related row, except that a term
    /// whose name is repeated asks for another: `tags=a tags=b` finds rows with both.
    fn all(&mut self, filters: &[Filter]) -> Result<Condition<'m>> {
        let mut rounds: Vec<Vec<Condition<'m>>> = Vec::new();
        let mut repeats: HashMap<Vec<&str>, usize> = HashMap::new();
        for filter in filters {
            let round = match filter {
                Filter::Term { name, .. } => {
                    *repeats.entry(segments(name)).and_modify(|count| *count += 1).or_default()
                }
                _ => 0,
            };
            rounds.resize_with(rounds.len().max(round + 1), Vec::new);
            merge(&mut rounds[round], self.build(filter)?);
        }
        Ok(Condition::All(rounds.into_iter().flatten().collect()))
    }

    fn build(&mut self, filter: &Filter) -> Result<Condition<'m>> {
        self.count(1, 0)?;
        match filter {
            Filter::All(filters) => self.nested(|builder| builder.all(filters)),
            Filter::Any(filters) => self.nested(|builder| {
                filters
                    .iter()
                    .map(|filter| builder.build(filter))
                    .collect::<Result<_>>()
                    .map(Condition::Any)
            }),
            Filter::Not(filter) => Ok(Condition::Not(Box::new(self.build(filter)?))),
            Filter::Term { name, operand } => {
                let subject = self.subject(name)?;
                match comparison(subject.lookup, operand) {
                    Some((operator, text)) => {
                        self.against(subject, operator, text).map_err(|error| {
                            let hint = format!(
                                "{}; to compare with text in parentheses, use the lookup `exact`",
                                error.hint
                            );
                            Error { hint, ..error }.at_field(excerpt(name))
                        })
                    }
                    None => self.term(name, subject, operand),
                }
            }
            Filter::Ids { path, ids } => {
                Ok(self.test(self.subject(path)?.expression, Test::AmongIds(ids.clone())))
            }
            Filter::Key(text) => {
                let path = self.resolver.key_path(Vec::new(), self.root);
                let name = path.field.name.clone();
                let subject = Subject {
                    expression: Expression::field(path),
                    relation_steps: None,
                    lookup: None,
                    is_alias: false,
                };
                self.term(&name, subject, &Operand::Text(text.clone()))
            }
            Filter::Words(text) => text
                .split_whitespace()
                .map(|word| self.word(word))
                .collect::<Result<_>>()
                .map(Condition::All),
        }
    }

    fn nested(
        &mut self,
        build: impl FnOnce(&mut Self) -> Result<Condition<'m>>,
    ) -> Result<Condition<'m>> {
        if self.used.depth == self.limits.depth {
            return Err(nested_too_deep(self.limits.depth));
        }
        self.used.depth += 1;
        let condition = build(self);
        self.used.depth -= 1;
        condition
    }

    fn against(
        &self,
        subject: Subject<'m>,
        operator: &'static str,
        text: &str,
    ) -> Result<Condition<'m>> {
        let [left, right] =
            Expression::matched(subject.expression, self.resolver.operand(self.root, text)?);
        let (kind, lookup) = (left.kind(), subject.lookup.unwrap_or(Lookup::Exact));
        // A quoted string stands for a value of any kind.
        let right = match &right.node {
            Node::Literal(Value::Text(text)) if kind.parse(text).is_ok() => {
                right.converted(left.field_type)
            }
            _ => right,
        };
        let why = match right.kind() {
            _ if left.is_encrypted() => "an encrypted field".to_owned(),
            other if other == kind && Lookup::for_kind(kind).any(|(_, known)| known == lookup) => {
                return Ok(self.test(left, Test::Against(operator, right)));
            }
            other => format!("{} with {}", kind.name(), other.name()),
        };
        Err(Error::new(
            Code::BadQueryValue,
            format!("cannot compare {why}"),
            "give both sides the same kind",
        ))
    }

    fn term(
        &mut self,
        name: &str,
        subject: Subject<'m>,
        operand: &Operand,
    ) -> Result<Condition<'m>> {
        let (value, test) = read_term(&subject, operand, self.of_groups).map_err(|why| {
            let shown =
                if let Operand::Text(text) = operand { excerpt(text) } else { "null".to_owned() };
            let hint = match subject.expression.path() {
                Some(path) => {
                    format!("`{}` is of type {}", path.field.name, path.field.field_type.name())
                }
                None => format!("it is compared as {}", subject.expression.kind().name()),
            };
            let name = excerpt(name);
            Error::new(Code::BadQueryValue, format!("`{shown}` for `{name}` is {why}"), hint)
                .at_field(name)
        })?;
        self.count(0, if let Test::In(values) = &test { values.len() } else { 0 })?;
        // Of a relation itself, null means that there is no related row.
        let (Some(count), Test::IsNull | Test::IsNotNull, false) =
            (subject.relation_steps, &test, self.of_groups)
        else {
            return Ok(self.test(value, test));
        };
        let steps = &subject.expression.steps()[..count];
        if !steps[count - 1].is_to_many() {
            return Ok(self.test(Expression::field(Path::to_id(self.resolver.model, steps)), test));
        }
        Ok(nest(steps, 1, |taken| {
            let exists = Condition::Exists { steps: steps[taken..].to_vec(), inner: Vec::new() };
            if matches!(test, Test::IsNull) { Condition::Not(exists.into()) } else { exists }
        }))
    }

    fn test(&self, value: Expression<'m>, test: Test<'m>) -> Condition<'m> {
        let steps = if self.of_groups { Vec::new() } else { value.steps().to_vec() };
        nest(&steps, 0, |taken| Condition::Test(value.after_steps(taken), test))
    }

    fn word(&mut self, word: &str) -> Result<Condition<'m>> {
        let pattern = Pattern::text(word, false, false, true).map_err(|why| {
            Error::new(
                Code::BadQueryValue,
                format!("a search word is {why}"),
                "search for plain words",
            )
        })?;
        let tests: Vec<_> = visible_fields(self.resolver.model, self.resolver.policy, self.root)
            .filter(|field| matches!(field.field_type, FieldType::Text { .. }) && !field.encrypted)
            .map(|field| {
                Condition::Test(Expression::field(Path::to(field)), Test::Matches(pattern.clone()))
            })
            .collect();
        self.count(1, tests.len())?;
        Ok(Condition::Any(tests))
    }

    fn count(&mut self, filters: usize, values: usize) -> Result<()> {
        self.used.filters += filters;
        self.used.values += values;
        let Limits { filters, values, .. } = self.limits;
        if self.used.filters > filters || self.used.values > values {
            let cause = format!("a query may have {filters} filters and {values} listed values");
            return Err(Error::new(Code::QueryTooLarge, cause, "split it into several queries"));
        }
        Ok(())
    }
}

/// Wraps a condition in one `Exists` for each to-many step but the last `keep`. `leaf` is told how many steps those took.
fn nest<'m>(
    steps: &[Step<'m>],
    keep: usize,
    leaf: impl FnOnce(usize) -> Condition<'m>,
) -> Condition<'m> {
    let runs = steps[..steps.len() - keep].split_inclusive(Step::is_to_many);
    let runs: Vec<&[Step]> = runs.filter(|run| run.iter().any(Step::is_to_many)).collect();
    let leaf = leaf(runs.iter().map(|run| run.len()).sum());
    runs.iter()
        .rfold(leaf, |inner, run| Condition::Exists { steps: run.to_vec(), inner: vec![inner] })
}

fn merge<'m>(conditions: &mut Vec<Condition<'m>>, condition: Condition<'m>) {
    let Condition::Exists { steps, inner } = condition else {
        return conditions.push(condition);
    };
    for earlier in conditions.iter_mut() {
        if let Condition::Exists { steps: earlier_steps, inner: earlier_inner } = earlier
            && *earlier_steps == steps
        {
            return inner.into_iter().for_each(|condition| merge(earlier_inner, condition));
        }
    }
    conditions.push(Condition::Exists { steps, inner });
}
