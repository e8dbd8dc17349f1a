//! A request that has been checked against the model and a policy.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Model, QueryTerm, QueryUsage, TypeId};

use crate::condition::{Condition, ConditionBuilder};
use crate::expression::Expression;
use crate::order::SortKey;
use crate::path::Resolver;
use crate::request::strip_negation;
use crate::{Column, Policy, Request, Unrestricted};

/// PostgreSQL's limit is 1,664, sort keys included.
const MAX_COLUMNS: usize = 1000;
const MAX_SORT_KEYS: usize = 32;

#[derive(Clone)]
pub struct Plan<'m> {
    pub(crate) model: &'m Model,
    pub(crate) root: TypeId,
    pub(crate) condition: Condition<'m>,
    /// What must hold of a group.
    pub(crate) group_conditions: Vec<Condition<'m>>,
    pub(crate) columns: Vec<Column>,
    /// One for each column.
    pub(crate) expressions: Vec<Expression<'m>>,
    /// A total order unless it is empty, so that pages neither overlap nor skip.
    pub(crate) order: Vec<SortKey<'m>>,
    pub(crate) limit: Option<u64>,
    pub(crate) offset: u64,
    pub(crate) row_groups: Option<Vec<String>>,
    is_grouped: bool,
}

impl<'m> Plan<'m> {
    pub fn new(
        model: &'m Model,
        policy: &dyn Policy,
        root: TypeId,
        request: &Request,
    ) -> Result<Self> {
        if !policy.shows_type(&model[root]) {
            let cause = format!("you may not view {}", model[root].plural_label);
            return Err(Error::new(Code::Denied, cause, "ask for one of the type's `view` roles"));
        }
        if request.fields.len() > MAX_COLUMNS || request.order.len() > MAX_SORT_KEYS {
            let cause =
                format!("a query may select {MAX_COLUMNS} fields and sort by {MAX_SORT_KEYS}");
            return Err(Error::new(Code::QueryTooLarge, cause, "ask for fewer"));
        }
        let resolver = Resolver { model, policy };
        let selected = resolver.select(root, request)?;
        let (condition, group_conditions) =
            ConditionBuilder::new(resolver, root, &selected, request.limits)
                .rows_and_groups(&request.filters)?;
        let order = resolver.order(root, &request.order, &selected)?;
        let is_grouped = crate::selection::is_grouped(&selected);
        let (columns, expressions) =
            selected.into_iter().map(|each| (each.column, each.expression)).unzip();
        Ok(Self {
            model,
            root,
            condition,
            group_conditions,
            columns,
            expressions,
            order,
            limit: request.limit,
            offset: request.offset,
            row_groups: policy.row_groups(),
            is_grouped,
        })
    }

    /// For a caller to whom order is nothing, which spares the database a sort.
    pub fn unordered(self) -> Self {
        Self { order: Vec::new(), ..self }
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Whether its rows are groups.
    pub fn is_grouped(&self) -> bool {
        self.is_grouped
    }
}

/// Checks query text that a spec holds.
pub fn check_term(model: &Model, term: &QueryTerm) -> Result<()> {
    let resolver = Resolver { model, policy: &Unrestricted };
    match term.usage {
        QueryUsage::Filter => {
            resolver.subject(term.data, strip_negation(&term.text).1, &[]).map(drop)
        }
        QueryUsage::Column => {
            let request = Request { fields: vec![term.text.clone()], ..Request::default() };
            resolver.select(term.data, &request).map(drop)
        }
        QueryUsage::Order => resolver.sort_keys(term.data, &term.text, &[]).map(drop),
    }
}
