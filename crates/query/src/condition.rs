//! Checks filters against the model.

use std::collections::HashMap;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{FieldType, Kind, TypeId, Value, excerpt};

use crate::operand::read_test;
use crate::path::{Path, Resolved, Resolver, Step, did_you_mean, segments, visible_fields};
use crate::pattern::Pattern;
use crate::{DatePart, Filter, Lookup, Operand};

/// SQLite refuses an expression tree deeper than 1,000, and a chain of `AND`s is such a tree.
const MAX_TESTS: usize = 500;
const MAX_VALUES: usize = 10_000;

#[derive(Debug, Clone)]
pub(crate) enum Condition<'m> {
    All(Vec<Self>),
    Any(Vec<Self>),
    /// True wherever the inner condition is not, so also where a null leaves it unknown.
    Not(Box<Self>),
    /// `path` follows to-one relations only.
    Test {
        path: Path<'m>,
        part: Option<DatePart>,
        test: Test,
    },
    /// Some row at the end of `steps` meets all of `inner`. The last step alone is to-many.
    Exists {
        steps: Vec<Step<'m>>,
        inner: Vec<Self>,
    },
}

#[derive(Debug, Clone)]
pub(crate) enum Test {
    IsNull,
    IsNotNull,
    /// All must hold.
    Compare(Vec<(&'static str, Value)>),
    In(Vec<Value>),
    Matches(Pattern),
}

/// A filter's name, resolved.
pub(crate) struct Subject<'m> {
    pub path: Path<'m>,
    relation_steps: Option<usize>,
    pub part: Option<DatePart>,
    pub lookup: Option<Lookup>,
}

pub(crate) struct ConditionBuilder<'m, 'p> {
    resolver: Resolver<'m, 'p>,
    root: TypeId,
    tests: usize,
    values: usize,
}

impl<'m, 'p> ConditionBuilder<'m, 'p> {
    pub fn new(resolver: Resolver<'m, 'p>, root: TypeId) -> Self {
        Self { resolver, root, tests: 0, values: 0 }
    }

    /// Terms through one to-many relation describe the same related row, except that a term
    /// whose name is repeated asks for another: `tags=a tags=b` finds rows with both.
    pub fn all(&mut self, filters: &[Filter]) -> Result<Condition<'m>> {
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
            Filter::All(filters) => self.all(filters),
            Filter::Any(filters) => filters
                .iter()
                .map(|filter| self.build(filter))
                .collect::<Result<_>>()
                .map(Condition::Any),
            Filter::Not(filter) => Ok(Condition::Not(Box::new(self.build(filter)?))),
            Filter::Term { name, operand } => self.term(name, self.subject(name)?, operand),
            Filter::Key(text) => {
                let path = self.resolver.key_path(Vec::new(), self.root);
                let name = path.field.name.clone();
                let subject = Subject { path, relation_steps: None, part: None, lookup: None };
                self.term(&name, subject, &Operand::Text(text.clone()))
            }
            Filter::Words(text) => text
                .split_whitespace()
                .map(|word| self.word(word))
                .collect::<Result<_>>()
                .map(Condition::All),
        }
    }

    pub fn subject(&self, name: &str) -> Result<Subject<'m>> {
        let names = segments(name);
        let Resolved { path, relation_steps, mut rest } =
            self.resolver.resolve(self.root, &names)?;
        let mut take = |name: &str| {
            rest.split_first().filter(|(first, _)| **first == name).map(|(_, after)| rest = after)
        };
        let part = DatePart::for_kind(path.field.kind())
            .find(|(name, _)| take(name).is_some())
            .map(|(_, part)| part);
        let kind = if part.is_some() { Kind::Integer } else { path.field.kind() };
        let lookup =
            Lookup::for_kind(kind).find(|(name, _)| take(name).is_some()).map(|(_, lookup)| lookup);
        let Some(&extra) = rest.first() else {
            return Ok(Subject { path, relation_steps, part, lookup });
        };
        if let (Some(count), None, None, None) =
            (relation_steps, part, lookup, Lookup::named(extra))
        {
            return Err(self.resolver.unknown(path.steps[count - 1].to, extra));
        }
        let parts = DatePart::for_kind(kind).map(|(name, _)| name);
        let known: Vec<&str> = Lookup::for_kind(kind).map(|(name, _)| name).chain(parts).collect();
        let cause = format!(
            "`{}` is no lookup for the {} `{}`",
            excerpt(extra),
            kind.name(),
            path.field.name
        );
        let hint = if lookup.is_some() {
            "a filter takes one lookup".to_owned()
        } else {
            did_you_mean(extra, &known, "lookups")
        };
        Err(Error::new(Code::UnknownLookup, cause, hint).at_field(excerpt(name)))
    }

    fn term(
        &mut self,
        name: &str,
        subject: Subject<'m>,
        operand: &Operand,
    ) -> Result<Condition<'m>> {
        let (part, test) = read_test(&subject, operand).map_err(|why| {
            let shown =
                if let Operand::Text(text) = operand { excerpt(text) } else { "null".to_owned() };
            let hint = format!(
                "`{}` is of type {}",
                subject.path.field.name,
                subject.path.field.field_type.name()
            );
            Error::new(Code::BadQueryValue, format!("`{shown}` for `{name}` is {why}"), hint)
                .at_field(name)
        })?;
        self.count(0, if let Test::In(values) = &test { values.len() } else { 0 })?;
        let Subject { mut path, relation_steps, .. } = subject;
        // Of a relation itself, null means that there is no related row.
        if let (Some(count), Test::IsNull | Test::IsNotNull) = (relation_steps, &test) {
            path.steps.truncate(count);
            let last = path.steps[count - 1];
            path.field = self.resolver.model[last.to].known_field("id");
            if last.is_to_many() {
                let exists = |steps| Condition::Exists { steps, inner: Vec::new() };
                let wanted = matches!(test, Test::IsNotNull);
                return Ok(nest(&path.steps, 1, |steps| {
                    if wanted { exists(steps) } else { Condition::Not(Box::new(exists(steps))) }
                }));
            }
        }
        Ok(nest(&path.steps, 0, |steps| Condition::Test {
            path: Path { steps, field: path.field },
            part,
            test,
        }))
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
            .map(|field| Condition::Test {
                path: Path::to(field),
                part: None,
                test: Test::Matches(pattern.clone()),
            })
            .collect();
        self.count(1, tests.len())?;
        Ok(Condition::Any(tests))
    }

    fn count(&mut self, tests: usize, values: usize) -> Result<()> {
        self.tests += tests;
        self.values += values;
        if self.tests > MAX_TESTS || self.values > MAX_VALUES {
            let cause =
                format!("a query may have {MAX_TESTS} filters and {MAX_VALUES} listed values");
            return Err(Error::new(Code::QueryTooLarge, cause, "split it into several queries"));
        }
        Ok(())
    }
}

/// Wraps a condition in one `Exists` for each to-many step, leaving the last `keep` steps to `leaf`.
fn nest<'m>(
    steps: &[Step<'m>],
    keep: usize,
    leaf: impl FnOnce(Vec<Step<'m>>) -> Condition<'m>,
) -> Condition<'m> {
    match steps[..steps.len() - keep].iter().position(Step::is_to_many) {
        Some(at) => Condition::Exists {
            steps: steps[..=at].to_vec(),
            inner: vec![nest(&steps[at + 1..], keep, leaf)],
        },
        None => leaf(steps.to_vec()),
    }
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
