//! Works out what a calculation must read: which rows it visits, and which of their values.

use gristmill_expression::Template;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Filter, Operand, Plan, Policy, Request, Unrestricted};
use gristmill_spec_compiler::{Formula, Model, Param, TypeId, Value};
use serde_json::Value as Json;

use super::lists::Lists;
use super::templates::{Evaluator, template};

pub(super) enum Input<'m> {
    Number(Value),
    Column(usize),
    Lists(Box<Lists<'m>>),
}

pub(super) struct Visit<'m> {
    model: &'m Model,
    formula: &'m Formula,
    /// What is read of each row. `id` is the first.
    pub names: Vec<String>,
    pub inputs: Vec<(&'m str, Input<'m>)>,
    pub templates: Vec<Template>,
}

/// Checks its templates and queries, and that `policy` shows all that it reads.
pub fn check_formula(model: &Model, formula: &Formula, policy: &dyn Policy) -> Result<()> {
    let visit = Visit::new(model, formula)?;
    let filters = formula
        .filters
        .iter()
        .map(|(name, value)| filter(model, name, value, &mut |_| Ok(None)))
        .collect::<Result<Vec<_>>>()?;
    Plan::new(
        model,
        policy,
        formula.data,
        &Request { filters: filters.into_iter().flatten().collect(), ..visit.request() },
    )?;
    visit.lists().try_for_each(|lists| lists.check(policy))
}

pub(super) fn invalid(cause: String, hint: &str) -> Error {
    Error::new(Code::CalculationFailed, cause, hint)
}

impl<'m> Visit<'m> {
    pub fn new(model: &'m Model, formula: &'m Formula) -> Result<Self> {
        let mut visit = Self {
            model,
            formula,
            names: vec!["id".to_owned()],
            inputs: Vec::new(),
            templates: Vec::new(),
        };
        for (name, param) in &formula.params {
            let input = match param {
                Param::Number(number) => Input::Number(number.clone()),
                Param::Column(column) => Input::Column(visit.column(column)),
                Param::Query(query) => Input::Lists(Box::new(Lists::new(model, query)?)),
            };
            visit.inputs.push((name, input));
        }
        visit.templates = formula
            .templates
            .iter()
            .map(|(_, json)| template(model, json))
            .collect::<Result<_>>()?;
        let templates = visit.templates.iter().chain(visit.lists().flat_map(Lists::templates));
        let fields: Vec<String> = templates
            .flat_map(Template::fields)
            .map(str::to_owned)
            .chain(formula.extra_fields.clone())
            .collect();
        for name in &fields {
            visit.column(name);
        }
        Ok(visit)
    }

    fn lists(&self) -> impl Iterator<Item = &Lists<'m>> {
        self.inputs.iter().filter_map(|(_, input)| {
            if let Input::Lists(lists) = input { Some(&**lists) } else { None }
        })
    }

    fn column(&mut self, name: &str) -> usize {
        self.names.iter().position(|known| known == name).unwrap_or_else(|| {
            self.names.push(name.to_owned());
            self.names.len() - 1
        })
    }

    /// `None` for a word that is neither read already nor a field.
    pub fn column_if_known(&mut self, name: &str) -> Option<usize> {
        (self.names.iter().any(|known| known == name)
            || self.model[self.formula.data].field(name).is_some())
        .then(|| self.column(name))
    }

    /// Rows that need the same list come together, so that it is read once.
    fn request(&self) -> Request {
        let keys = self.lists().next().into_iter().flat_map(Lists::key_fields);
        let places = keys
            .filter_map(|key| self.names.iter().position(|name| name == key))
            .filter(|&at| at > 0)
            .chain([0]);
        Request {
            fields: aliased(self.model, self.formula.data, &self.names),
            order: places.map(|at| format!("c{at}")).collect(),
            ..Request::default()
        }
    }

    pub fn filters(&self, evaluator: &mut Evaluator) -> Result<Vec<Filter>> {
        let filter = |(name, value): (&String, &Json)| {
            filter(self.model, name, value, &mut |template| evaluator.constant(template).map(Some))
        };
        self.formula.filters.iter().map(filter).filter_map(Result::transpose).collect()
    }

    pub fn plan(&self, evaluator: &mut Evaluator, resets: bool) -> Result<Plan<'m>> {
        let (mut filters, formula) = (self.filters(evaluator)?, self.formula);
        if !resets && !formula.has_record {
            filters.push(Filter::term(format!("{}.isnull", formula.written.1), "true"));
        }
        Plan::new(self.model, &Unrestricted, formula.data, &Request { filters, ..self.request() })
    }
}

/// As columns named `c0`, `c1` and so on. A relation gives its target's id.
pub(super) fn aliased(model: &Model, data: TypeId, names: &[String]) -> Vec<String> {
    names
        .iter()
        .enumerate()
        .map(|(at, name)| format!("c{at}={}", to_id(model, data, name)))
        .collect()
}

pub(super) fn to_id(model: &Model, mut data: TypeId, name: &str) -> String {
    let mut steps = Vec::new();
    for step in name.split("__").flat_map(|part| part.split('.')) {
        let field =
            model[data].field(step).or_else(|| model[data].field(step.strip_suffix("_id")?));
        let Some((field, target)) =
            field.and_then(|field| Some((field, field.field_type.target()?)))
        else {
            return name.to_owned();
        };
        steps.push(field.name.as_str());
        data = target;
    }
    format!("{}.id", steps.join("."))
}

/// A filter that is the same for every row. `@field` alone compares with that field of the row that is tested.
/// If `evaluate` gives no value, as in a check, there is no filter.
pub(super) fn filter(
    model: &Model,
    name: &str,
    value: &Json,
    evaluate: &mut dyn FnMut(&Template) -> Result<Option<Value>>,
) -> Result<Option<Filter>> {
    let word = name.trim_start_matches(['-', '~']);
    let negated =
        |filter| if word.len() < name.len() { Filter::Not(Box::new(filter)) } else { filter };
    if let (Some(group @ ("AND" | "OR")), Json::Object(members)) = (word.split('_').next(), value) {
        let members = members
            .iter()
            .filter_map(|(name, value)| filter(model, name, value, evaluate).transpose())
            .collect::<Result<_>>()?;
        return Ok(Some(negated(if group == "OR" {
            Filter::Any(members)
        } else {
            Filter::All(members)
        })));
    }
    let mut values = Vec::new();
    for item in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
        let template = template(model, item)?;
        match (template.as_field(), template.fields().first()) {
            (Some(field), _) if !value.is_array() => {
                return Ok(Some(negated(Filter::term(word, format!("({field})")))));
            }
            (_, Some(field)) => {
                return Err(invalid(
                    format!("the filter `{name}` cannot be worked out from `@{field}`"),
                    "here a field can stand only by itself, outside any group of a param's filters",
                ));
            }
            _ => values.push(evaluate(&template)?),
        }
    }
    let Some(values) = values.into_iter().collect::<Option<Vec<Value>>>() else { return Ok(None) };
    let operand = match &values[..] {
        _ if value.is_array() => {
            Operand::Text(values.iter().map(Value::to_string).collect::<Json>().to_string())
        }
        [Value::Null] => Operand::Null,
        _ => Operand::Text(values[0].to_string()),
    };
    Ok(Some(negated(Filter::Term { name: word.to_owned(), operand })))
}
