//! The data types compiled so far, and lookups in them that report what is not there.

use std::collections::HashMap;

use crate::code::Code;
use crate::namespace::Referent;
use crate::report::{Report, suggest};
use crate::yaml::Name;
use crate::{DataType, Field, FieldRole, FieldType, TypeId};

pub const DATA_TYPE: Referent = Referent::new(Code::UnknownType, "data type", "data");

#[derive(Default)]
pub struct Catalog {
    pub types: Vec<DataType>,
    ids: HashMap<String, TypeId>,
    gaps: Vec<Gaps>,
    /// The built-in types that no module's type needs.
    pub(super) dormant: Vec<String>,
}

/// What errors have kept out of a type.
#[derive(Default, Clone)]
pub struct Gaps {
    /// Declared, but not understood.
    pub fields: Vec<String>,
    /// A parent is unknown, so any field may be missing.
    pub ancestry: bool,
    /// The key and identity are stand-ins.
    pub keys: bool,
}

impl std::ops::Index<TypeId> for Catalog {
    type Output = DataType;

    fn index(&self, id: TypeId) -> &DataType {
        &self.types[id.0]
    }
}

impl Catalog {
    pub(super) fn add(&mut self, data: DataType) {
        self.ids.insert(data.name.clone(), data.id);
        self.types.push(data);
        self.gaps.push(Gaps::default());
    }

    pub fn gaps(&self, id: TypeId) -> &Gaps {
        &self.gaps[id.0]
    }

    pub(super) fn gaps_mut(&mut self, id: TypeId) -> &mut Gaps {
        &mut self.gaps[id.0]
    }

    pub fn id_of(&self, name: &str) -> Option<TypeId> {
        self.ids.get(name).copied()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.types.iter().map(|data| data.name.as_str())
    }

    pub fn resolve(&self, name: Name, report: &Report) -> Option<TypeId> {
        let id = self.id_of(name.text);
        if id.is_none() {
            DATA_TYPE.unknown(name, self.names(), report);
        }
        id
    }

    /// Checks a mention that needs no table, which may thus be of a built-in type that has none.
    pub fn expect(&self, name: Name, report: &Report) {
        if self.id_of(name.text).is_none() && !self.is_dormant(name.text) {
            DATA_TYPE.lapse(name, self.names(), report);
        }
    }

    pub(super) fn is_dormant(&self, name: &str) -> bool {
        self.dormant.iter().any(|dormant| dormant == name)
    }

    /// `id`, then each type that it extends.
    pub fn ancestry(&self, id: TypeId) -> impl Iterator<Item = TypeId> {
        std::iter::successors(Some(id), |&id| self[id].parent)
    }

    /// Whether every row of `id` is a row of `other` too.
    pub fn is_a(&self, id: TypeId, other: TypeId) -> bool {
        self.ancestry(id).any(|ancestor| ancestor == other)
    }

    /// A field by its name or, for a relation, by its column.
    pub fn find_field(&self, id: TypeId, name: &str) -> Option<&Field> {
        let data = &self[id];
        let by_column = || {
            let field = data.field(name.strip_suffix("_id")?)?;
            matches!(field.field_type, FieldType::Relation { .. }).then_some(field)
        };
        data.field(name).filter(|field| field.role != FieldRole::SourceId).or_else(by_column)
    }

    pub fn field(&self, id: TypeId, name: Name, report: &Report) -> Option<&Field> {
        let field = self.find_field(id, name.text);
        if field.is_none()
            && let Some((message, help)) = self.complaint(id, name.text, report)
        {
            report.error(Code::UnknownField, name.span, message, help);
        }
        field
    }

    /// What to say of a field that `id` lacks, unless an earlier error explains its absence.
    pub fn complaint(&self, id: TypeId, name: &str, report: &Report) -> Option<(String, String)> {
        let (data, gaps) = (&self[id], self.gaps(id));
        let stem = name.strip_suffix("_id").unwrap_or(name);
        let was_lost = gaps.fields.iter().any(|lost| lost == name || lost == stem);
        if gaps.ancestry || was_lost || report.excuses(name) {
            return None;
        }
        let fields = data.declared_fields().map(|field| field.name.as_str());
        let help = suggest(name, fields, &format!("add it to the fields of `{}`", data.name));
        Some((format!("`{}` has no field `{name}`", data.name), help))
    }

    /// The fields along a path such as `station__name` or `station.name`. Never empty.
    pub fn path(&self, id: TypeId, path: Name, report: &Report) -> Option<Vec<&Field>> {
        let mut fields: Vec<&Field> = Vec::new();
        for step in path_steps(path.text) {
            let holder = match fields.last() {
                None => id,
                Some(Field { field_type: FieldType::Relation { target, .. }, .. }) => *target,
                Some(Field { name, .. }) => {
                    let message =
                        format!("`{name}` does not lead to one row, so the path ends there");
                    let help = "go only through fields of the type `relation`";
                    report.error(Code::UnsuitableField, path.span, message, help);
                    return None;
                }
            };
            fields.push(self.field(holder, path.with_text(step), report)?);
        }
        Some(fields)
    }
}

pub fn path_steps(path: &str) -> impl Iterator<Item = &str> {
    path.split('.').flat_map(|part| part.split("__"))
}

/// Checks that the database can compare the field's values. `purpose` is such as "be the key".
pub fn check_comparable(field: &Field, purpose: &str, at: Name, report: &Report) -> bool {
    let Some(nature) = incomparable_nature(field) else { return true };
    let message = format!("`{}` is {nature}, so it cannot {purpose}", field.name);
    let help = "use a field that holds one plain value";
    report.error(Code::UnsuitableField, at.span, message, help);
    false
}

pub fn incomparable_nature(field: &Field) -> Option<&'static str> {
    match field.field_type {
        FieldType::Relations { .. } => Some("many-to-many"),
        _ if field.encrypted => Some("encrypted"),
        FieldType::Json(_) => Some("JSON"),
        _ => None,
    }
}
