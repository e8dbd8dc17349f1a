//! A caller's roles, and what they show of the model.

use gristmill_query::Policy;
use gristmill_spec_compiler::{Action, DataType, Field, Model, Operation, Verb};

/// The user and the role that may do anything.
pub const ADMIN: &str = "admin";
/// The role that stands for everyone, signed in or not.
const PUBLIC: &str = "public";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Caller {
    pub name: String,
    /// The groups that it acts with: those of its user, cut down to those of its token.
    pub roles: Vec<String>,
    /// Whether a token has cut them down.
    pub is_narrowed: bool,
    /// If they come from its user's record, rather than an issuer or the settings: when that was
    /// made, in microseconds since 1970, which tells it from a later one of the same name.
    pub record: Option<i64>,
    /// When its token expires, in seconds since 1970.
    pub expires: Option<i64>,
}

impl Caller {
    /// The local command line, which holds the database's credentials anyway.
    pub fn admin() -> Self {
        Self {
            name: ADMIN.to_owned(),
            roles: vec![ADMIN.to_owned()],
            is_narrowed: false,
            record: None,
            expires: None,
        }
    }

    pub fn anonymous() -> Self {
        Self {
            name: String::new(),
            roles: Vec::new(),
            is_narrowed: false,
            record: None,
            expires: None,
        }
    }

    pub fn is_anonymous(&self) -> bool {
        self.name.is_empty()
    }

    pub fn is_admin(&self) -> bool {
        self.roles.iter().any(|role| role == ADMIN)
    }

    /// An admin has every role. `public` is none: nobody is its member.
    pub fn has_any(&self, roles: &[impl AsRef<str>]) -> bool {
        let is_held =
            |wanted: &str| wanted != PUBLIC && self.roles.iter().any(|role| role == wanted);
        self.is_admin() || roles.iter().any(|wanted| is_held(wanted.as_ref()))
    }

    /// Whether it may change rows of a type.
    pub fn may_edit(&self, model: &Model, data: &DataType) -> bool {
        self.has_any(&data.edit_roles) || self.may_run(model, data, Verb::Save)
    }

    /// A type that names no roles takes those of its commands' base.
    fn may_run(&self, model: &Model, data: &DataType, wanted: Verb) -> bool {
        model.commands.iter().any(|command| {
            matches!(&command.action, Action::Resource { data: id, verb, .. } if *id == data.id && *verb == wanted)
                && command.roles.as_ref().map_or(!self.is_anonymous(), |roles| self.has_any(roles))
        })
    }

    pub fn view<'v>(&'v self, model: &'v Model, surface: Surface) -> View<'v> {
        View { caller: self, model, surface }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Surface {
    Commands,
    /// Where `api: false` and `hidden_fields` apply.
    DataApi,
}

/// What one caller sees through one surface.
#[derive(Clone, Copy)]
pub struct View<'v> {
    caller: &'v Caller,
    pub model: &'v Model,
    surface: Surface,
}

impl View<'_> {
    /// Whether the data API takes the caller's changes to a type.
    pub fn may_write(&self, data: &DataType) -> bool {
        self.caller.has_any(&data.edit_roles)
    }
}

impl Policy for View<'_> {
    fn shows_type(&self, data: &DataType) -> bool {
        let Self { caller, model, surface } = *self;
        let is_public = || data.view_roles.iter().any(|role| role == PUBLIC);
        let by_roles =
            caller.has_any(&data.view_roles) || caller.has_any(&data.edit_roles) || is_public();
        match surface {
            Surface::DataApi => {
                data.api
                    && by_roles
                    && (data.allows(Operation::List) || data.allows(Operation::Retrieve))
            }
            // Whoever sets a row's groups must be able to name them.
            Surface::Commands => {
                by_roles
                    || data.is_builtin_group()
                    || [Verb::List, Verb::Get, Verb::Save]
                        .into_iter()
                        .any(|verb| caller.may_run(model, data, verb))
            }
        }
    }

    fn lists_type(&self, data: &DataType) -> bool {
        self.shows_type(data) && (data.allows(Operation::List) || self.surface == Surface::Commands)
    }

    fn shows_field(&self, field: &Field) -> bool {
        self.surface == Surface::Commands || !field.hidden
    }

    fn row_groups(&self) -> Option<Vec<String>> {
        (!self.caller.is_admin())
            .then(|| self.caller.roles.iter().cloned().chain([PUBLIC.to_owned()]).collect())
    }
}
