//! The document's named parts, which are written once something refers to them.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashSet};

use gristmill_access::View;
use gristmill_spec_compiler::{DataType, TypeId};
use serde_json::{Map, Value as Json, json};

use super::operation::{failure, security_schemes};
use super::{Context, rows, service};
use crate::served_types;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Component {
    Of(TypeId, Form),
    Shared(Shared),
    /// The reply with this status.
    Failure(u16),
}

/// The schemas that each type has.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Form {
    Row,
    Detail,
    Reference,
    Page,
    Flat,
    New,
    Change,
    SetChange,
    BatchSave,
    BatchUpdate,
    BatchRemove,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Shared {
    Columns,
    Values,
    Count,
    Report,
    Result,
    Problem,
}

pub(super) struct Describer<'c> {
    pub context: &'c Context<'c>,
    pub view: View<'c>,
    /// Where the components are, if not in what is being written.
    document_url: String,
    /// The names of the served types, as a generator would tell them apart.
    class_names: HashSet<String>,
    wanted: RefCell<BTreeSet<Component>>,
}

impl<'c> Describer<'c> {
    pub fn new(context: &'c Context<'c>, document_url: String) -> Self {
        let view = context.view;
        let class_names = served_types(view).map(|data| class_name(&data.name)).collect();
        Self { context, view, document_url, class_names, wanted: RefCell::default() }
    }

    pub fn form(&self, data: &DataType, form: Form) -> Json {
        self.refer(Component::Of(data.id, form))
    }

    pub fn shared(&self, shared: Shared) -> Json {
        self.refer(Component::Shared(shared))
    }

    pub fn refer(&self, component: Component) -> Json {
        self.wanted.borrow_mut().insert(component);
        let (url, section, name) = (&self.document_url, component.section(), self.name(component));
        json!({"$ref": format!("{url}#/components/{section}/{name}")})
    }

    pub fn into_components(self) -> Json {
        let mut written = BTreeMap::new();
        loop {
            let Some(next) = self.wanted.borrow_mut().pop_first() else { break };
            written.entry(next).or_insert_with(|| self.define(next));
        }
        let mut sections = Json::from(Map::new());
        for (component, definition) in written {
            sections[component.section()][self.name(component)] = definition;
        }
        sections["securitySchemes"] = security_schemes();
        sections
    }

    /// No type's name holds a dot, so none can take the place of another component.
    fn name(&self, component: Component) -> String {
        let mut name = match component {
            Component::Failure(status) => return format!("problem_{status}"),
            Component::Of(data, Form::Row) => return self.view.model[data].name.clone(),
            Component::Of(data, form) => format!("{}.{}", self.view.model[data].name, form.word()),
            Component::Shared(shared) => format!("api.{}", shared.word()),
        };
        // Generators would make one class of `order.detail` and a type called `order_detail`.
        while self.class_names.contains(&class_name(&name)) {
            name.push_str(".schema");
        }
        name
    }

    fn define(&self, component: Component) -> Json {
        let (data, form) = match component {
            Component::Of(data, form) => (&self.view.model[data], form),
            Component::Failure(status) => return failure(status, self.shared(Shared::Problem)),
            Component::Shared(shared) => return self.define_shared(shared),
        };
        match form {
            Form::Row | Form::Detail => self.row(data, form == Form::Detail),
            Form::Reference => self.reference(data),
            Form::Page => self.page(data),
            Form::Flat => self.flat_row(data),
            Form::New | Form::Change => self.given_row(data, form == Form::New),
            Form::SetChange => self.set_change(data),
            Form::BatchSave => self.batch_save(data),
            Form::BatchUpdate => self.batch_update(data),
            Form::BatchRemove => self.batch_remove(data),
        }
    }

    fn define_shared(&self, shared: Shared) -> Json {
        match shared {
            Shared::Columns => rows::columns(),
            Shared::Values => rows::values(),
            Shared::Count => rows::count(),
            Shared::Report => self.report(),
            Shared::Result => self.result(),
            Shared::Problem => service::problem(),
        }
    }
}

fn class_name(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}

impl Component {
    fn section(self) -> &'static str {
        if matches!(self, Self::Failure(_)) { "responses" } else { "schemas" }
    }
}

impl Form {
    fn word(self) -> &'static str {
        match self {
            Self::Row => "row",
            Self::Detail => "detail",
            Self::Reference => "reference",
            Self::Page => "page",
            Self::Flat => "flat",
            Self::New => "new",
            Self::Change => "change",
            Self::SetChange => "set_change",
            Self::BatchSave => "batch_save",
            Self::BatchUpdate => "batch_update",
            Self::BatchRemove => "batch_remove",
        }
    }
}

impl Shared {
    /// None is a [`Form`]'s, since a type may be called `api`.
    fn word(self) -> &'static str {
        match self {
            Self::Columns => "columns",
            Self::Values => "values",
            Self::Count => "count",
            Self::Report => "report",
            Self::Result => "result",
            Self::Problem => "problem",
        }
    }
}
