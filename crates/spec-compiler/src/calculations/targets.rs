//! The rules that store a calculation's results: in the visited row, or in a record and its parents.

use serde_json::Value as Json;

use crate::code::Code;
use crate::context::Context;
use crate::imports::Rules;
use crate::yaml::{Name, Node};
use crate::{
    Field, FieldRole, Formula, Input, Mapping, Missing, Mode, RelationRule, RowSearch, SearchTerm,
    Target, TypeId, ValueRule,
};

pub struct Builder<'a> {
    cx: &'a Context<'a>,
    visited: Option<TypeId>,
    result: ValueRule,
    targets: Vec<Target>,
    templates: Vec<(String, Json)>,
}

impl<'a> Builder<'a> {
    /// Starts with the calculation's parents.
    pub fn new(calculation: &Node, visited: Option<TypeId>, cx: &'a Context<'a>) -> Self {
        let (rules, input) = (Rules::new(cx), Input::Column(Formula::RESULT.to_owned()));
        let (validators, formatters) =
            (rules.validators(calculation, &input), rules.formatters(calculation));
        let result = ValueRule { validators, formatters, ..rules.bare(input) };
        let mut builder = Self { cx, visited, result, targets: Vec::new(), templates: Vec::new() };
        for parent in calculation.map_at("parents", cx.report) {
            if let Some(data) = cx.catalog.resolve(parent.name(), cx.report) {
                let target = builder.target(data, Some(&parent.value));
                builder.targets.push(target);
            }
        }
        builder
    }

    /// Returns the name of the field that takes the result.
    pub fn add_result(
        &mut self,
        data: TypeId,
        record: Option<&Node>,
        name: Option<Name>,
    ) -> Option<String> {
        let (mut target, name, report) = (self.target(data, record), name?, self.cx.report);
        let field = self.cx.catalog.field(data, name, report)?;
        if field.role != FieldRole::Declared || field.field_type.target().is_some() {
            let message = format!("`{name}` cannot hold a result");
            report.error(
                Code::UnsuitableField,
                name.span,
                message,
                "name a declared field that is no relation",
            );
        } else if target.map.iter().any(|mapping| mapping.field == field.name) {
            let message = format!("`{name}` takes the result, and has a value in `record` too");
            report.error(Code::Conflict, name.span, message, "remove it from `record`");
        }
        if record.is_none() {
            target.map.push(Mapping {
                field: "id".to_owned(),
                rule: self.column("id"),
                required: true,
            });
        }
        target.map.push(Mapping {
            field: field.name.clone(),
            rule: self.result.clone(),
            required: false,
        });
        self.targets.push(target);
        Some(field.name.clone())
    }

    pub fn finish(self) -> (Vec<Target>, Vec<(String, Json)>) {
        (self.targets, self.templates)
    }

    fn column(&self, name: &str) -> ValueRule {
        Rules::new(self.cx).bare(Input::Column(name.to_owned()))
    }

    fn target(&mut self, data: TypeId, templates: Option<&Node>) -> Target {
        let (cx, mut map, mut relations) = (self.cx, Vec::new(), Vec::new());
        let entries = templates.map_or(&[][..], |templates| templates.map(cx.report));
        for entry in entries.iter().filter(|entry| !entry.is("_data")) {
            let Some(field) = cx.catalog.field(data, entry.name(), cx.report) else { continue };
            let reference = entry.value.scalar().and_then(|text| text.strip_prefix('@'));
            let reference = reference.map(|name| name.trim_matches(['{', '}']));
            if let Some(search) = self.parent_search(field, reference) {
                relations.push(relation(field, search));
                continue;
            }
            let column = format!("={}.{}", self.targets.len(), field.name);
            let rule = self.column(&column);
            self.templates.push((column, entry.value.to_json()));
            match field.field_type.target() {
                None => map.push(Mapping { field: field.name.clone(), rule, required: false }),
                Some(target) => {
                    let key = cx.catalog[target].field(&cx.catalog[target].key);
                    let key = key.filter(|key| {
                        key.field_type.target().is_none() && !self.gives_id(reference)
                    });
                    let path = vec![key.map_or("id", |key| &key.name).to_owned()];
                    let search = RowSearch {
                        data: target,
                        key: Some(SearchTerm { path, rule }),
                        scope: Vec::new(),
                    };
                    relations.push(relation(field, search));
                }
            }
        }
        let group = cx.catalog[data].name.clone();
        Target { data, mode: Mode::Upsert, group, extra_columns: Vec::new(), map, relations }
    }

    /// Whether `@reference` is a row's id, rather than its key.
    fn gives_id(&self, reference: Option<&str>) -> bool {
        let (Some(name), Some(visited)) = (reference, self.visited) else { return false };
        let is_relation = |name| {
            self.cx.catalog[visited]
                .field(name)
                .is_some_and(|field| field.field_type.target().is_some())
        };
        name == "id"
            || name.ends_with("__id")
            || is_relation(name)
            || name.strip_suffix("_id").is_some_and(is_relation)
    }

    /// If `@reference` names a parent, the search that finds it by the values that it was given.
    fn parent_search(&self, field: &Field, reference: Option<&str>) -> Option<RowSearch> {
        field.field_type.target()?;
        let parent = self.targets.iter().find(|target| Some(target.group.as_str()) == reference)?;
        let own = parent.map.iter().map(|mapping| SearchTerm {
            path: vec![mapping.field.clone()],
            rule: mapping.rule.clone(),
        });
        let data = &self.cx.catalog[parent.data];
        let to_one = parent
            .relations
            .iter()
            .filter(|relation| data.field(&relation.field).is_some_and(|field| !field.is_many()));
        let related = to_one.flat_map(|RelationRule { field, search, .. }| {
            search.key.iter().chain(&search.scope).map(|term| SearchTerm {
                path: [std::slice::from_ref(field), &term.path].concat(),
                rule: term.rule.clone(),
            })
        });
        let mut scope: Vec<SearchTerm> = own.chain(related).collect();
        let is_naming = |term: &SearchTerm| data.identity.contains(&term.path[0]);
        if scope.iter().any(is_naming) {
            scope.retain(is_naming);
        }
        (!scope.is_empty()).then_some(RowSearch { data: parent.data, key: None, scope })
    }
}

fn relation(field: &Field, search: RowSearch) -> RelationRule {
    RelationRule {
        field: field.name.clone(),
        search,
        separator: ",".to_owned(),
        required: false,
        missing: Missing::Reject,
        warn: true,
    }
}
