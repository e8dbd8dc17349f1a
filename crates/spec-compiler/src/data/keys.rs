//! How a type's rows are told apart: scope, address, identity, key and unique sets.

use super::catalog::{Catalog, check_comparable, incomparable_nature};
use super::declaration::Declaration;
use super::field::Declared;
use crate::code::Code;
use crate::lineage::Setting;
use crate::report::{Report, listed};
use crate::source::Span;
use crate::yaml::{Name, Node};
use crate::{DataType, Field, FieldRole, FieldType, SOURCE_ID, TypeId};

/// MySQL's limit on the columns of an index.
const MAX_SET_FIELDS: usize = 16;
/// Half of the indexes that MySQL allows a table, leaving the rest for its relations.
const MAX_UNIQUE_SETS: usize = 32;

/// Settles the keys of `id`, whose fields must be laid out and whose parent must be done.
pub fn settle(
    id: TypeId,
    declaration: &Declaration,
    declared: &[Declared],
    catalog: &mut Catalog,
    report: &Report,
) {
    let errors = report.errors_raised();
    let data = &catalog[id];
    let parent = data.parent.map(|parent| &catalog[parent]);
    let keys = Keys { data, parent, declaration, declared, catalog, report };

    let scope = keys.scope();
    let address = keys.address();
    let (identity, key) = keys.identity_and_key(&scope, address.as_ref());
    let unique = keys.unique_sets(&identity, address.as_ref());
    let address = address.map(|address| address.field.name.clone());
    let address = address.or_else(|| parent.map(|parent| parent.address.clone()));

    let gaps = catalog.gaps_mut(id);
    gaps.keys |= gaps.ancestry || !gaps.fields.is_empty() || report.errors_raised() > errors;
    let data = &mut catalog.types[id.0];
    (data.scope, data.identity, data.key, data.unique) = (scope, identity, key, unique);
    if let Some(address) = address {
        for field in data.fields.iter_mut().filter(|f| f.name == address && f.owner == id) {
            field.nullable = false;
        }
        data.address = address;
    }
}

struct Keys<'a> {
    data: &'a DataType,
    parent: Option<&'a DataType>,
    declaration: &'a Declaration<'a>,
    declared: &'a [Declared<'a>],
    catalog: &'a Catalog,
    report: &'a Report,
}

/// The field that `id` or `primary_key` names.
struct Address<'a> {
    field: &'a Field,
    span: Span,
    /// How far up the lineage it was named.
    distance: usize,
}

impl<'a> Keys<'a> {
    fn scope(&self) -> Vec<String> {
        let Some(setting) = self.declaration.meta("scope") else {
            return self.parent.map(|parent| parent.scope.clone()).unwrap_or_default();
        };
        let mut scope = Vec::new();
        for name in self.names(setting.value) {
            let Some(field) = self.field(name, setting.distance) else { continue };
            if !matches!(field.field_type, FieldType::Relation { .. }) {
                let message = format!("`{name}` does not point at one row, so it is no scope");
                let help = "name a `relation` field here, and put other fields in `id_fields`";
                self.report.error(Code::UnsuitableField, name.span, message, help);
            } else if !scope.contains(&field.name) {
                scope.push(field.name.clone());
            }
        }
        scope
    }

    fn address(&self) -> Option<Address<'a>> {
        let lineage = &self.declaration.lineage;
        let by_id =
            lineage.find(|layer| layer.entry("id").filter(|_| layer.get("id_fields").is_none()));
        let by_id = by_id.and_then(|id| Some((id.value.name(self.report)?, id.distance)));
        let mut candidates: Vec<(Name, usize)> = Vec::from_iter(by_id);
        for primary in self.declared.iter().filter(|declared| declared.primary_key) {
            let setting = lineage.find(|layer| layer.get("fields")?.entry(primary.name.text));
            candidates.extend(setting.map(|setting| (primary.name, setting.distance)));
        }
        candidates.sort_by_key(|&(_, distance)| distance);

        let (name, distance) = *candidates.first()?;
        let is_rival = |(other, at): &&(Name, usize)| *at == distance && other.text != name.text;
        if let Some((rival, _)) = candidates.iter().find(is_rival) {
            let message = format!("both `{name}` and `{rival}` are named as the primary key");
            let help = format!("for a key of several fields, write `id_fields: [{name}, {rival}]`");
            self.report.error(Code::Conflict, rival.span, message, help);
        }
        let field = self.naming_field(name, distance, "be the primary key")?;
        if field.nullable {
            let message = format!("`{name}` names a row in URLs, so it cannot be null");
            self.report.lapse(Code::Conflict, name.span, message, "make the field required");
        }
        (field.role == FieldRole::Declared).then_some(Address { field, span: name.span, distance })
    }

    /// Each of the two has its default from the other.
    fn identity_and_key(
        &self,
        scope: &[String],
        address: Option<&Address>,
    ) -> (Vec<String>, String) {
        let key_setting = self.declaration.lineage.setting("key");
        let own_key = key_setting.and_then(|Setting { value, distance }| {
            self.naming_field(value.name(self.report)?, distance, "be the key")
        });
        let own_identity = self.own_identity(address);
        let inherited_identity = self.parent.map(|parent| &parent.identity);
        let identity = own_identity.clone().or_else(|| {
            inherited_identity.filter(|fields| !fields.is_empty() || own_key.is_none()).cloned()
        });

        let key = match (own_key, self.parent) {
            (Some(field), _) => &field.name,
            (None, Some(parent)) if parent.key != "id" || own_identity.is_none() => &parent.key,
            (None, _) => self.default_key(identity.as_deref().unwrap_or_default(), scope),
        }
        .to_owned();
        let identity = identity.unwrap_or_else(|| match key.as_str() {
            "id" => Vec::new(),
            _ => scope.iter().filter(|&field| *field != key).chain([&key]).cloned().collect(),
        });
        let setting = self.declaration.lineage.setting("id_fields").or(key_setting);
        self.check_set(&identity, setting.map_or(self.declaration.entry.span, |s| s.value.span));
        (identity, key)
    }

    fn own_identity(&self, address: Option<&Address>) -> Option<Vec<String>> {
        let setting = self.declaration.lineage.setting("id_fields");
        let setting =
            setting.filter(|s| address.is_none_or(|address| s.distance <= address.distance));
        let Some(Setting { value, distance }) = setting else {
            return address.map(|address| vec![address.field.name.clone()]);
        };
        let fields = self.field_set(value, distance, "be part of an identity")?;
        if fields.is_empty() && self.report.is_zimagi(value.span) && self.is_plain("name") {
            return Some(vec!["name".to_owned()]);
        }
        // A row gets these only as it is saved, so with one of them every row is a new one.
        let always_new = fields.iter().any(|field| field.role != FieldRole::Declared);
        Some(if always_new { Vec::new() } else { names_of(&fields) })
    }

    fn default_key<'k>(&self, identity: &'k [String], scope: &[String]) -> &'k str {
        let unscoped: Vec<&String> = identity.iter().filter(|name| !scope.contains(name)).collect();
        match unscoped[..] {
            [only] if self.is_plain(only) => only,
            _ if self.is_plain("name") => "name",
            _ => "id",
        }
    }

    fn unique_sets(&self, identity: &[String], address: Option<&Address>) -> Vec<Vec<String>> {
        let mut candidates: Vec<(Vec<String>, Span)> = Vec::new();
        if let Some(Setting { value, distance }) = self.declaration.meta("unique_together") {
            let nested = value.items().filter(|items| items.iter().any(|i| i.items().is_some()));
            for set in nested.unwrap_or(std::slice::from_ref(value)) {
                let fields = self.field_set(set, distance, "be part of a unique set");
                let needed = fields.filter(|set| set.iter().all(|f| f.role != FieldRole::Id));
                candidates.extend(needed.map(|fields| (names_of(&fields), set.span)));
            }
        }
        for Declared { field, name, .. } in self.declared.iter().filter(|d| d.unique) {
            if check_comparable(field, "be unique", *name, self.report) {
                candidates.push((vec![field.name.clone()], name.span));
            }
        }
        candidates.extend(address.map(|address| (vec![address.field.name.clone()], address.span)));

        let mut sets: Vec<Vec<String>> = Vec::new();
        for (set, span) in candidates {
            let is_known = same_fields(&set, identity)
                || sets.iter().any(|other| same_fields(&set, other))
                || self.is_enforced_above(&set);
            if set.is_empty() || is_known {
                continue;
            }
            if sets.len() == MAX_UNIQUE_SETS {
                let message =
                    format!("`{}` has more than {MAX_UNIQUE_SETS} unique sets", self.data.name);
                self.report.error(Code::Limit, span, message, "remove some");
                break;
            }
            self.check_set(&set, span);
            sets.push(set);
        }
        if self.parent.is_none() && self.data.field(SOURCE_ID).is_some() {
            sets.push(vec![SOURCE_ID.to_owned()]);
        }
        sets
    }

    fn check_set(&self, set: &[String], span: Span) {
        if set.len() > MAX_SET_FIELDS {
            let message = format!("more than {MAX_SET_FIELDS} fields are to be unique together");
            self.report.error(Code::Limit, span, message, "keep only those that tell rows apart");
        }
        let is_elsewhere =
            |name: &&str| self.data.field(name).is_some_and(|f| f.owner != self.data.id);
        let elsewhere: Vec<&str> = set.iter().map(String::as_str).filter(is_elsewhere).collect();
        if !elsewhere.is_empty() && !self.is_enforced_above(set) {
            let message = format!(
                "no index can keep this unique, since the table of `{}` does not hold {}",
                self.data.name,
                listed(elsewhere, "or")
            );
            let help = "use only this type's own fields, or declare it on the type that it extends";
            self.report.warn(Code::UnenforcedUnique, span, message, help);
        }
    }

    fn is_enforced_above(&self, set: &[String]) -> bool {
        self.catalog.ancestry(self.data.id).skip(1).any(|ancestor| {
            let DataType { identity, unique, .. } = &self.catalog[ancestor];
            same_fields(set, identity) || unique.iter().any(|other| same_fields(set, other))
        })
    }

    /// `None` if any field is lost, since the rest alone would make a stricter rule than was meant.
    fn field_set(&self, node: &Node, distance: usize, purpose: &str) -> Option<Vec<&'a Field>> {
        let mut fields: Vec<&Field> = Vec::new();
        let mut whole = true;
        for name in self.names(node) {
            match self.field(name, distance) {
                Some(field) if check_comparable(field, purpose, name, self.report) => {
                    if fields.iter().all(|other| other.name != field.name) {
                        fields.push(field);
                    }
                }
                _ => whole = false,
            }
        }
        whole.then_some(fields)
    }

    /// A field that can name a row.
    fn naming_field(&self, name: Name, distance: usize, purpose: &str) -> Option<&'a Field> {
        let field = self.field(name, distance)?;
        if matches!(field.role, FieldRole::Created | FieldRole::Updated) {
            let message = format!("`{name}` is set as a row is saved, so it cannot {purpose}");
            self.report.error(
                Code::UnsuitableField,
                name.span,
                message,
                "use `id` or another field",
            );
            return None;
        }
        check_comparable(field, purpose, name, self.report).then_some(field)
    }

    fn field(&self, name: Name, distance: usize) -> Option<&'a Field> {
        if distance > 0 && self.declaration.deletes(name.text) {
            return None;
        }
        self.catalog.field(self.data.id, name, self.report)
    }

    fn names<'n>(&self, node: &'n Node) -> Vec<Name<'n>> {
        let mut names = node.names(self.report);
        names.retain(|name| !self.declaration.is_obsolete(name.text));
        names
    }

    /// Whether the type has this field, and it holds one comparable value that is no relation.
    fn is_plain(&self, name: &str) -> bool {
        self.data.field(name).is_some_and(|field| {
            field.field_type.target().is_none() && incomparable_nature(field).is_none()
        })
    }
}

fn names_of(fields: &[&Field]) -> Vec<String> {
    fields.iter().map(|field| field.name.clone()).collect()
}

fn same_fields(a: &[String], b: &[String]) -> bool {
    a.len() == b.len() && a.iter().all(|name| b.contains(name))
}
