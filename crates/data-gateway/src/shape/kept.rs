//! Keeps the plans that most requests share. They follow from the model and the caller's roles, and hold no rows.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use gristmill_proto::Result;
use gristmill_query::{Column, Filter, Request, Statement};
use gristmill_spec_compiler::{Model, TypeId, Value};

use super::{Expand, Selection};
use crate::scope::Scope;

const MAX_ROLE_SETS: usize = 256;
/// Stands for the id while a statement is planned, so that its place can be found.
const ANY_ID: i64 = i64::MAX - 1;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Variant {
    pub is_detail: bool,
    pub big_integers_as_text: bool,
}

pub(crate) struct Kept {
    pub selection: Selection,
    pub variant: Variant,
    by_id: OnceLock<(Statement, Vec<Column>)>,
}

#[derive(Default)]
pub(crate) struct Selections(RwLock<OfModel>);

type OfRoles = HashMap<(TypeId, Variant), Arc<Kept>>;

#[derive(Default)]
struct OfModel {
    /// Held, so that no later model can have its address.
    model: Arc<Model>,
    by_roles: HashMap<Vec<String>, OfRoles>,
}

impl Selections {
    pub fn get(&self, scope: Scope, expand: &Expand, variant: Variant) -> Arc<Kept> {
        let (roles, key) = (&scope.caller.roles, (scope.data.id, variant));
        let is_current = |model: &Arc<Model>| std::ptr::eq(&**model, scope.view.model);
        if expand.is_empty() {
            let kept = self.0.read().unwrap_or_else(PoisonError::into_inner);
            if let Some(found) = kept
                .by_roles
                .get(roles)
                .and_then(|types| types.get(&key))
                .filter(|_| is_current(&kept.model))
            {
                return Arc::clone(found);
            }
        }
        let selection = Selection::new(scope.view, scope.data, expand, variant.is_detail);
        let (new, model) = (
            Arc::new(Kept { selection, variant, by_id: OnceLock::new() }),
            (scope.gateway.model)(),
        );
        if expand.is_empty() && is_current(&model) {
            let mut kept = self.0.write().unwrap_or_else(PoisonError::into_inner);
            if !is_current(&kept.model) || kept.by_roles.len() >= MAX_ROLE_SETS {
                *kept = OfModel { model, by_roles: HashMap::new() };
            }
            kept.by_roles.entry(roles.clone()).or_default().insert(key, Arc::clone(&new));
        }
        new
    }
}

impl Kept {
    /// The statement for the one row that a filter selects.
    pub fn one_row(&self, scope: Scope, filter: Filter) -> Result<(Statement, Vec<Column>)> {
        let plan = scope.plan(&Request {
            filters: vec![filter],
            fields: self.selection.paths.clone(),
            big_integers_as_text: self.variant.big_integers_as_text,
            ..Request::default()
        })?;
        let plan = plan.unordered();
        Ok((plan.rows(scope.gateway.database.dialect())?, plan.columns().to_vec()))
    }

    pub fn by_id(&self, scope: Scope, id: i64) -> Result<(Statement, &[Column])> {
        let (statement, columns) = match self.by_id.get() {
            Some(planned) => planned,
            None => {
                let planned = self.one_row(scope, Filter::term("id.exact", ANY_ID.to_string()))?;
                self.by_id.get_or_init(|| planned)
            }
        };
        let mut statement = statement.clone();
        let places = statement.values.iter_mut().filter(|value| **value == Value::Integer(ANY_ID));
        places.for_each(|value| *value = Value::Integer(id));
        Ok((statement, columns))
    }
}
