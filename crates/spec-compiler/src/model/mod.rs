//! The compiled form of the specs, from which tables, commands, routes and help all derive.

mod app;
mod automation;
mod calculation;
mod command;
mod data;
mod field;
mod import;
mod port;
mod provider;
mod source;
mod work;

pub use app::*;
pub use automation::*;
pub use calculation::*;
pub use command::*;
pub use data::*;
pub use field::*;
pub use import::*;
pub use port::*;
pub use provider::*;
pub use source::*;
pub use work::*;

use crate::Location;

#[derive(Debug, Clone, Default)]
pub struct Model {
    /// Dependencies before their dependents. The built-in `core` is left out.
    pub modules: Vec<Module>,
    pub roles: Vec<Role>,
    /// Indexed by [`TypeId`]. A built-in type is here only when a module's type needs it.
    pub types: Vec<DataType>,
    pub commands: Vec<Command>,
    /// Only the groups that have help of their own.
    pub command_groups: Vec<CommandGroup>,
    pub imports: Vec<Import>,
    /// Each is an import whose source is a [`Formula`].
    pub calculations: Vec<Import>,
    pub providers: Vec<Provider>,
    /// The built-in `default` is among them.
    pub worker_types: Vec<WorkerType>,
    /// Those of `core` are code, and are left out.
    pub tasks: Vec<Task>,
    pub schedules: Vec<Schedule>,
    pub profiles: Vec<Profile>,
    pub components: Vec<Component>,
    pub channels: Vec<Channel>,
    pub triggers: Vec<Trigger>,
    /// Apps and workflows.
    pub runnables: Vec<Runnable>,
    /// Query text found in the specs. The query language is a later layer, which checks it.
    pub query_terms: Vec<QueryTerm>,
}

impl Model {
    pub fn type_named(&self, name: &str) -> Option<&DataType> {
        self.types.iter().find(|data| data.name == name)
    }

    pub fn task(&self, module: &str, name: &str) -> Option<&Task> {
        self.tasks.iter().find(|task| task.module == module && task.name == name)
    }

    pub fn profile(&self, module: &str, name: &str) -> Option<&Profile> {
        self.profiles.iter().find(|profile| profile.module == module && profile.name == name)
    }

    pub fn runnable(&self, kind: RunKind, name: &str) -> Option<&Runnable> {
        self.runnables.iter().find(|each| each.kind() == kind && each.name == name)
    }

    /// The triggers that a change to rows of this type may set off, each with the type that it names.
    pub fn watchers(&self, id: TypeId) -> impl Iterator<Item = (&Trigger, TypeId)> {
        self.triggers.iter().filter_map(move |trigger| match trigger.cause {
            Cause::Rows(data) if self.root(data) == self.root(id) => Some((trigger, data)),
            _ => None,
        })
    }

    /// `plugin` is such as `source`.
    pub fn provider(&self, plugin: &str, name: &str) -> Option<&Provider> {
        self.providers.iter().find(|provider| provider.plugin == plugin && provider.name == name)
    }

    /// The types whose tables hold a row of `id`: the root of its `extend` chain first, itself last.
    pub fn chain(&self, id: TypeId) -> Vec<TypeId> {
        let mut chain: Vec<TypeId> =
            std::iter::successors(Some(id), |&id| self[id].parent).collect();
        chain.reverse();
        chain
    }

    /// The field that says which groups may use each row of a type, if it has one.
    pub fn row_groups(&self, id: TypeId) -> Option<&Field> {
        let names_groups = |field: &&Field| {
            field.field_type.target().is_some_and(|target| self[target].is_builtin_group())
        };
        self[id].field("groups").filter(|field| field.is_many()).filter(names_groups)
    }

    /// The type whose table holds `id`, `created` and `updated` for rows of this type.
    pub fn root(&self, id: TypeId) -> TypeId {
        self[id].parent.map_or(id, |parent| self.root(parent))
    }
}

impl std::ops::Index<TypeId> for Model {
    type Output = DataType;

    fn index(&self, id: TypeId) -> &DataType {
        &self.types[id.0]
    }
}

#[derive(Debug, Clone)]
pub struct Module {
    pub name: String,
    pub version: Option<String>,
    /// Environment variables for its tasks and providers.
    pub env: Vec<(String, String)>,
    /// The folder of its specs and code. Empty, or ends in `/`.
    pub lib: String,
    /// Paths of pip's requirement files.
    pub requirements: Vec<String>,
    /// The sources of the modules that it depends on, directly or not.
    pub needs: Vec<usize>,
    /// Its position among the sources that were compiled.
    pub source: usize,
}

#[derive(Debug, Clone)]
pub struct Role {
    pub name: String,
    pub description: String,
}

/// One filter name, column or sort key that a spec applies to a type.
#[derive(Debug, Clone)]
pub struct QueryTerm {
    pub data: TypeId,
    pub usage: QueryUsage,
    pub text: String,
    pub location: Location,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum QueryUsage {
    /// The left side of a filter, such as `station__name__icontains`.
    Filter,
    Column,
    Order,
}
