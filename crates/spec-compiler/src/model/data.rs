//! Data types: what becomes a table.

use super::{Field, FieldRole};

/// A position in [`Model::types`](super::Model::types).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TypeId(pub usize);

/// Every field name held here names one of `fields`; a relation is `station`, never `station_id`.
#[derive(Debug, Clone)]
pub struct DataType {
    pub id: TypeId,
    pub name: String,
    pub module: String,
    /// Every module that has a part in its definition, but for `core`.
    pub shaped_by: Vec<String>,
    pub table: String,
    /// The first segment of its REST routes.
    pub route: String,
    pub label: String,
    pub plural_label: String,
    pub help: Option<String>,
    pub was: Option<String>,
    /// The type that this one `extend`s. Each row has a row there with the same id.
    pub parent: Option<TypeId>,
    /// `id`, then the parent's fields and its own, then `created` and `updated`.
    pub fields: Vec<Field>,
    /// What makes two rows the same row, with nulls equal. Empty when every new row is distinct.
    pub identity: Vec<String>,
    /// The field by which people name a row within its scope. May be `id`; never many-to-many.
    pub key: String,
    /// The field by which a URL names a row: `id`, unless the spec names another.
    pub address: String,
    /// The relations within which `key` names one row.
    pub scope: Vec<String>,
    /// Sets of fields that no two rows share, with nulls distinct. A parent's are not repeated here.
    pub unique: Vec<Vec<String>>,
    pub ordering: Vec<SortField>,
    /// The relations that point at this type or at one that it extends.
    pub reverse: Vec<ReverseRelation>,
    pub edit_roles: Vec<String>,
    pub view_roles: Vec<String>,
    pub display: Option<String>,
    pub api: bool,
    pub disabled: Vec<Operation>,
    pub auto_create: bool,
}

impl DataType {
    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// A field that the model itself names, such as the key.
    ///
    /// # Panics
    /// If the name came from anywhere else and the type lacks it.
    pub fn known_field(&self, name: &str) -> &Field {
        self.field(name)
            .unwrap_or_else(|| panic!("the model names `{}.{name}`, which it lacks", self.name))
    }

    pub fn key_field(&self) -> &Field {
        self.known_field(&self.key)
    }

    /// The fields that a spec declared, which are those that a user can set.
    pub fn declared_fields(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| field.role == FieldRole::Declared)
    }

    /// Whether it is the type that the mixin `group` relates to.
    pub fn is_builtin_group(&self) -> bool {
        self.table == "core_group"
    }

    pub fn allows(&self, operation: Operation) -> bool {
        !self.disabled.contains(&operation)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SortField {
    /// A field, or a path along to-one relations joined with `__`.
    pub path: String,
    pub descending: bool,
}

/// A relation seen from the type that it points at.
#[derive(Debug, Clone)]
pub struct ReverseRelation {
    /// Distinct from the names of the type's fields and of its other reverse relations.
    pub name: String,
    /// The type whose table holds the relation.
    pub from: TypeId,
    pub field: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    List,
    Retrieve,
    Create,
    Update,
    Destroy,
    Clear,
}
