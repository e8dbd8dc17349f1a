//! Works out templates for many rows, with one call for each of the modules' functions that they need.

use std::cell::RefCell;

use chrono::{DateTime, Utc};
use foldhash::{HashMap, HashSet};
use gristmill_expression::{FUNCTIONS, Scope, Template};
use gristmill_proto::Result;
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{Model, Value, excerpt};
use gristmill_store::Row;
use serde_json::{Map, Value as Json, json};

use super::Outcome;
use super::plan::invalid;
use crate::provider::{Providers, from_json, to_json};

type Call = (String, Vec<Value>);

pub(super) fn template(model: &Model, json: &Json) -> Result<Template> {
    let Json::String(text) = json else { return Ok(Template::constant(from_json(json.clone()))) };
    let text = text
        .replace("@time.now_date_string", "date()")
        .replace("@time.now_string", "time()")
        .replace("@time.now", "time()");
    let template = Template::parse(&text).map_err(|why| {
        invalid(
            format!("the template `{}` cannot be read: {why}", excerpt(&text)),
            "text that has brackets goes in quotes of its own, as in \"'Paris (France)'\"",
        )
    })?;
    let own = model
        .providers
        .iter()
        .filter(|provider| provider.plugin == "function")
        .map(|provider| provider.name.as_str());
    let known: Vec<&str> = FUNCTIONS.into_iter().chain(own).collect();
    match template.outside_calls().into_iter().find(|name| !known.contains(name)) {
        Some(name) => Err(invalid(
            format!("there is no function `{name}`"),
            &did_you_mean(name, &known, "functions"),
        )),
        None => Ok(template),
    }
}

pub(super) struct Evaluator<'w> {
    model: &'w Model,
    pub providers: Providers<'w>,
    now: DateTime<Utc>,
}

struct RowScope<'s> {
    names: &'s [String],
    row: &'s [Value],
    now: DateTime<Utc>,
    answers: &'s HashMap<Call, Value>,
    /// The calls that have no answer yet.
    asked: &'s RefCell<HashSet<Call>>,
}

impl Scope for RowScope<'_> {
    fn field(&self, name: &str) -> Outcome {
        self.names
            .iter()
            .position(|known| known == name)
            .map(|at| self.row[at].clone())
            .ok_or_else(|| format!("`@{name}` has no value here"))
    }

    fn call(&self, name: &str, arguments: Vec<Value>) -> Outcome {
        let call = (name.to_owned(), arguments);
        self.answers.get(&call).cloned().ok_or_else(|| {
            self.asked.borrow_mut().insert(call);
            String::new()
        })
    }

    fn now(&self) -> DateTime<Utc> {
        self.now
    }
}

impl<'w> Evaluator<'w> {
    pub fn new(model: &'w Model, providers: Providers<'w>) -> Self {
        Self { model, providers, now: Utc::now() }
    }

    pub fn constant(&mut self, template: &Template) -> Result<Value> {
        let outcome = self.each(template, &[], &[Row::new()])?.remove(0);
        outcome.map_err(|why| {
            invalid(format!("a filter's value cannot be worked out: {why}"), "correct its template")
        })
    }

    /// Each round answers the calls at which the last one stopped.
    pub fn each(
        &mut self,
        template: &Template,
        names: &[String],
        rows: &[Row],
    ) -> Result<Vec<Outcome>> {
        let mut answers = HashMap::default();
        loop {
            let asked = RefCell::default();
            let outcomes = rows
                .iter()
                .map(|row| {
                    template.evaluate(&RowScope {
                        names,
                        row,
                        now: self.now,
                        answers: &answers,
                        asked: &asked,
                    })
                })
                .collect();
            let mut calls: Vec<Call> = asked.into_inner().into_iter().collect();
            if calls.is_empty() {
                return Ok(outcomes);
            }
            calls.sort_by(|left, right| left.0.cmp(&right.0));
            for calls in calls.chunk_by(|left, right| left.0 == right.0) {
                let name = &calls[0].0;
                let options = self
                    .model
                    .provider("function", name)
                    .map_or(Ok(Map::new()), |provider| provider.check_keywords(Map::new()));
                let options = options.map_err(|why| {
                    invalid(
                        format!("the function `{name}` {why}"),
                        "give the option a default, or a `config_name`",
                    )
                })?;
                let arguments: Json = calls
                    .iter()
                    .map(|(_, arguments)| arguments.iter().map(to_json).collect::<Json>())
                    .collect();
                let results = self
                    .providers
                    .get("function", name, &options)?
                    .call_for_each(&json!({"call": "call", "arguments": arguments}), calls.len())?;
                answers.extend(calls.iter().cloned().zip(results.into_iter().map(from_json)));
            }
        }
    }
}
