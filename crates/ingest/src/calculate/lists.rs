//! A param that is a query: the list of values that it gives for each visited row.
//!
//! Filters that are the same for every row go to the database. So do the keys of a whole batch, for
//! those that ask for equality with the row. The others are tested here, on the rows that come back.

use std::cmp::Ordering;
use std::ops::Range;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use gristmill_expression::{Template, compare};
use gristmill_proto::Result;
use gristmill_query::{Filter, Operand, Plan, Policy, Request, Unrestricted};
use gristmill_spec_compiler::{Kind, Model, ParamQuery, Value};
use gristmill_store::Row;
use serde_json::Value as Json;

use super::Outcome;
use super::calculator::Argument;
use super::plan::{aliased, filter, invalid, to_id};
use super::templates::{Evaluator, template};
use crate::workshop::Workshop;

const MAX_HELD_ROWS: usize = 5_000_000;
/// A statement binds only so many values.
const MAX_SENT_KEYS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Lookup {
    Exact,
    In,
    /// The orders of the tested value to the operand that pass.
    Bound(Ordering, Ordering),
    Range,
}

const LOOKUPS: [(&str, Lookup); 7] = [
    ("exact", Lookup::Exact),
    ("in", Lookup::In),
    ("range", Lookup::Range),
    ("lt", Lookup::Bound(Ordering::Less, Ordering::Less)),
    ("lte", Lookup::Bound(Ordering::Less, Ordering::Equal)),
    ("gt", Lookup::Bound(Ordering::Greater, Ordering::Greater)),
    ("gte", Lookup::Bound(Ordering::Equal, Ordering::Greater)),
];

/// A filter that depends on the visited row.
struct Test {
    path: String,
    kind: Kind,
    lookup: Lookup,
    is_negated: bool,
    operands: Vec<Template>,
}

/// The rows that have one key, in the query's order.
#[derive(Default)]
struct Group {
    values: Rc<Vec<Value>>,
    /// For each test that is no key, its column, and whether that only rises or only falls.
    columns: Vec<(Vec<Value>, Option<Ordering>)>,
}

pub(super) struct Lists<'m> {
    model: &'m Model,
    query: &'m ParamQuery,
    pub kind: Kind,
    fixed: Vec<(&'m String, &'m Json)>,
    /// The keys come first.
    tests: Vec<Test>,
    keys: usize,
    groups: HashMap<Row, Group>,
    /// The values of each key for which `groups` was read.
    loaded: Option<Vec<HashSet<Value>>>,
}

impl<'m> Lists<'m> {
    pub fn new(model: &'m Model, query: &'m ParamQuery) -> Result<Self> {
        let (mut fixed, mut tests) = (Vec::new(), Vec::new());
        for (name, value) in &query.filters {
            let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            let operands =
                items.iter().map(|item| template(model, item)).collect::<Result<Vec<_>>>()?;
            if value.is_object() && value.to_string().contains("\"@") {
                return Err(invalid(
                    format!("the group `{name}` depends on the visited row"),
                    "in a param's filters, `@field` can stand only outside groups",
                ));
            }
            if operands.iter().all(|operand| operand.fields().is_empty()) {
                fixed.push((name, value));
                continue;
            }
            let word = name.trim_start_matches(['-', '~']).replace("__", ".");
            let named = word.rsplit_once('.').and_then(|(path, last)| {
                Some((path, LOOKUPS.iter().find(|(known, _)| *known == last)?.1))
            });
            let (path, lookup) = named.unwrap_or((&word, Lookup::Exact));
            if lookup != Lookup::In && operands.len() != 1 + usize::from(lookup == Lookup::Range) {
                return Err(invalid(
                    format!("the filter `{name}` has {} values", operands.len()),
                    "`range` takes two, `in` takes any number, and the others one",
                ));
            }
            tests.push(Test {
                path: to_id(model, query.data, path),
                kind: Kind::Text,
                lookup,
                is_negated: name.starts_with(['-', '~']),
                operands,
            });
        }
        let is_key = |test: &Test| test.lookup == Lookup::Exact && !test.is_negated;
        tests.sort_by_key(|test| !is_key(test));
        let keys = tests.iter().filter(|test| is_key(test)).count();
        let mut lists = Self {
            model,
            query,
            kind: Kind::Text,
            fixed,
            tests,
            keys,
            groups: HashMap::default(),
            loaded: None,
        };
        let plan = lists.plan(&Unrestricted, Vec::new()).map_err(|error| {
            match lists.tests.is_empty() {
                true => error,
                false => gristmill_proto::Error {
                    hint: format!(
                        "{}; with `@field`, the lookups are exact, in, range, lt, lte, gt and gte",
                        error.hint
                    ),
                    ..error
                },
            }
        })?;
        if plan.columns().iter().any(|column| column.many) || plan.is_grouped() {
            return Err(invalid(
                "a param's query passes through a to-many relation, or has an aggregate".to_owned(),
                "query the related type itself, or give the aggregate as the whole param",
            ));
        }
        lists.kind = plan.columns()[0].kind();
        lists
            .tests
            .iter_mut()
            .zip(&plan.columns()[1..])
            .for_each(|(test, column)| test.kind = column.kind());
        Ok(lists)
    }

    pub fn templates(&self) -> impl Iterator<Item = &Template> {
        self.tests.iter().flat_map(|test| &test.operands)
    }

    /// The fields of the visited row that choose its group.
    pub fn key_fields(&self) -> impl Iterator<Item = &str> {
        self.tests[..self.keys].iter().flat_map(|test| test.operands[0].fields())
    }

    pub fn check(&self, policy: &dyn Policy) -> Result<()> {
        let names = self
            .fixed
            .iter()
            .map(|(name, value)| filter(self.model, name, value, &mut |_| Ok(None)));
        self.plan(policy, names.filter_map(Result::transpose).collect::<Result<_>>()?).map(drop)
    }

    fn plan(&self, policy: &dyn Policy, filters: Vec<Filter>) -> Result<Plan<'m>> {
        let names: Vec<String> = [&self.query.field]
            .into_iter()
            .chain(self.tests.iter().map(|test| &test.path))
            .cloned()
            .collect();
        let limit = self.query.limit.filter(|_| self.tests.is_empty()).map(|limit| limit as u64);
        let request = Request {
            fields: aliased(self.model, self.query.data, &names),
            filters,
            order: self.query.order.clone(),
            limit,
            ..Request::default()
        };
        Plan::new(self.model, policy, self.query.data, &request)
    }

    pub fn for_rows(
        &mut self,
        workshop: &Workshop,
        evaluator: &mut Evaluator,
        names: &[String],
        rows: &[Row],
    ) -> Result<Vec<Outcome<Argument>>> {
        // For each row, the operands of each test.
        let mut operands: Vec<Outcome<Vec<Row>>> =
            vec![Ok(vec![Vec::new(); self.tests.len()]); rows.len()];
        for (at, test) in self.tests.iter().enumerate() {
            for template in &test.operands {
                for (own, value) in operands.iter_mut().zip(evaluator.each(template, names, rows)?)
                {
                    match (own.as_mut(), value.and_then(|value| test.fit(value))) {
                        (Ok(tests), Ok(value)) => tests[at].push(value),
                        (Ok(_), Err(why)) => *own = Err(why),
                        (Err(_), _) => {}
                    }
                }
            }
        }
        let wanted = |at: usize| {
            operands.iter().flatten().map(|tests| tests[at][0].clone()).collect::<HashSet<Value>>()
        };
        let wanted: Vec<HashSet<Value>> = (0..self.keys.min(MAX_SENT_KEYS)).map(wanted).collect();
        if !self.loaded.as_ref().is_some_and(|loaded| {
            wanted.iter().zip(loaded).all(|(wanted, loaded)| wanted.is_subset(loaded))
        }) {
            self.load(workshop, evaluator, wanted)?;
        }
        Ok(operands
            .into_iter()
            .map(|operands| operands.map(|operands| self.list(&operands)))
            .collect())
    }

    fn load(
        &mut self,
        workshop: &Workshop,
        evaluator: &mut Evaluator,
        keys: Vec<HashSet<Value>>,
    ) -> Result<()> {
        let fixed = self.fixed.iter().map(|(name, value)| {
            filter(self.model, name, value, &mut |template| evaluator.constant(template).map(Some))
        });
        let mut filters: Vec<Filter> =
            fixed.filter_map(Result::transpose).collect::<Result<_>>()?;
        for (Test { path, .. }, values) in self.tests.iter().zip(&keys) {
            let known: Json =
                values.iter().filter(|value| !value.is_null()).map(Value::to_string).collect();
            let null = values
                .contains(&Value::Null)
                .then(|| Filter::Term { name: path.clone(), operand: Operand::Null });
            filters.push(Filter::Any(
                [Filter::term(format!("{path}.in"), known.to_string())]
                    .into_iter()
                    .chain(null)
                    .collect(),
            ));
        }
        let (plan, mut count) = (self.plan(&Unrestricted, filters)?, 0);
        self.groups.clear();
        workshop.wait(async {
            let mut stream = workshop.database.stream(&plan)?;
            while let Some(rows) = stream.next().await {
                for mut row in rows? {
                    let others = row.split_off(1 + self.keys);
                    let group = self.groups.entry(row.split_off(1)).or_default();
                    Rc::make_mut(&mut group.values).extend(row);
                    group.columns.resize(others.len(), Default::default());
                    group.columns.iter_mut().zip(others).for_each(|((column, _), value)| column.push(value));
                    count += 1;
                }
                if count > MAX_HELD_ROWS {
                    let cause = format!("a param's query has more than {MAX_HELD_ROWS} rows to choose from at once");
                    return Err(invalid(cause, "add a filter that ties it to the visited row, such as `station: \"@station\"`"));
                }
            }
            Ok(())
        })?;
        for (column, trend) in self.groups.values_mut().flat_map(|group| &mut group.columns) {
            let never = |order| {
                column
                    .windows(2)
                    .all(|pair| compare(&pair[0], &pair[1]).is_some_and(|found| found != order))
            };
            *trend = [Ordering::Less, Ordering::Greater]
                .into_iter()
                .find(|trend| !column[0].is_null() && never(trend.reverse()));
        }
        self.loaded = Some(keys);
        Ok(())
    }

    fn list(&self, operands: &[Row]) -> Argument {
        let (none, limit) = (Group::default(), self.query.limit.unwrap_or(usize::MAX));
        let group = self.groups.get(&operands[..self.keys].concat()).unwrap_or(&none);
        let (mut range, mut others) = (0..group.values.len(), Vec::new());
        for ((test, operands), (column, trend)) in
            self.tests.iter().zip(operands).skip(self.keys).zip(&group.columns)
        {
            match trend.and_then(|trend| test.range(column, trend, operands)) {
                Some(Range { start, end }) => range = range.start.max(start)..range.end.min(end),
                None => others.push((test, operands, column)),
            }
        }
        let (values, range) = if others.is_empty() {
            (Rc::clone(&group.values), range.start..range.start + range.len().min(limit))
        } else {
            let passes = |at: &usize| {
                others.iter().all(|(test, operands, column)| test.passes(&column[*at], operands))
            };
            let chosen: Vec<Value> =
                range.filter(passes).take(limit).map(|at| group.values[at].clone()).collect();
            let all = 0..chosen.len();
            (Rc::new(chosen), all)
        };
        if limit == 1 {
            Argument::One(values[range].first().cloned().unwrap_or_default())
        } else {
            Argument::Many(values, range)
        }
    }
}

impl Test {
    /// An operand as a value of the tested column's kind, where it must be one to be compared.
    fn fit(&self, value: Value) -> Outcome {
        let is_comparable = self.lookup != Lookup::Exact && !matches!(value, Value::Text(_));
        if value.is_null()
            || value.kind() == Some(self.kind)
            || is_comparable && self.kind != Kind::Text
        {
            return Ok(value);
        }
        self.kind
            .read(&value.to_string())
            .map_err(|why| format!("the value `{value}` for the filter `{}` is {why}", self.path))
    }

    fn bounds<'o>(&self, operands: &'o [Value]) -> Vec<(&'o Value, Ordering, Ordering)> {
        match self.lookup {
            Lookup::Bound(least, most) => vec![(&operands[0], least, most)],
            Lookup::Range => vec![
                (&operands[0], Ordering::Equal, Ordering::Greater),
                (&operands[1], Ordering::Less, Ordering::Equal),
            ],
            Lookup::Exact | Lookup::In => Vec::new(),
        }
    }

    fn passes(&self, value: &Value, operands: &[Value]) -> bool {
        let holds = match self.lookup {
            Lookup::Exact | Lookup::In => {
                operands.iter().any(|operand| compare(value, operand) == Some(Ordering::Equal))
            }
            _ => {
                !value.is_null()
                    && self.bounds(operands).iter().all(|(operand, least, most)| {
                        compare(value, operand)
                            .is_some_and(|order| (least..=most).contains(&&order))
                    })
            }
        };
        holds != self.is_negated
    }

    /// Where the passing rows are in a column that rises (`Less`) or falls, if they stand together.
    fn range(&self, column: &[Value], trend: Ordering, operands: &[Value]) -> Option<Range<usize>> {
        let bounds =
            Some(self.bounds(operands)).filter(|bounds| !bounds.is_empty() && !self.is_negated)?;
        bounds.into_iter().try_fold(0..column.len(), |range, (operand, least, most)| {
            compare(&column[0], operand)?;
            let is_rising = trend == Ordering::Less;
            let (least, most) =
                if is_rising { (least, most) } else { (most.reverse(), least.reverse()) };
            let order = |value: &Value| {
                compare(value, operand).map(|order| if is_rising { order } else { order.reverse() })
            };
            let (start, end) = (
                column.partition_point(|value| order(value) < Some(least)),
                column.partition_point(|value| order(value) <= Some(most)),
            );
            Some(range.start.max(start)..range.end.min(end))
        })
    }
}
