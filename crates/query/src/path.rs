//! Follows a path of names along relations to a field, seeing only what a policy shows.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{
    DataType, Field, FieldRole, FieldType, Model, ReverseRelation, TypeId, closest, excerpt,
};

const MAX_STEPS: usize = 8;

/// What a caller may read. To a query, whatever it hides does not exist.
pub trait Policy: Sync {
    fn shows_type(&self, data: &DataType) -> bool;
    /// Whether the caller may search a type's rows, as following a relation backwards does.
    fn lists_type(&self, data: &DataType) -> bool;
    fn shows_field(&self, field: &Field) -> bool;
    /// A row that has groups is shown only if one of them is here. `None` shows every row.
    fn row_groups(&self) -> Option<Vec<String>>;
}

/// The fields whose groups can hide a row of this type. Types that extend one another share their
/// rows, so a row that is hidden as one of them is hidden as all.
pub fn group_fields(model: &Model, data: TypeId) -> impl Iterator<Item = &Field> {
    let family = model.types.iter().filter(move |kin| model.root(kin.id) == model.root(data));
    family.filter_map(|kin| model.row_groups(kin.id).filter(|field| field.owner == kin.id))
}

/// For query text that the spec itself holds, whose author may name anything.
pub struct Unrestricted;

impl Policy for Unrestricted {
    fn shows_type(&self, _: &DataType) -> bool {
        true
    }

    fn row_groups(&self) -> Option<Vec<String>> {
        None
    }

    fn lists_type(&self, _: &DataType) -> bool {
        true
    }

    fn shows_field(&self, _: &Field) -> bool {
        true
    }
}

/// The fields that a query on `data` can name. A relation is visible only when its target is.
pub fn visible_fields<'m>(
    model: &'m Model,
    policy: &dyn Policy,
    data: TypeId,
) -> impl Iterator<Item = &'m Field> {
    model[data].fields.iter().filter(move |field| is_visible(model, policy, field))
}

pub(crate) fn is_visible(model: &Model, policy: &dyn Policy, field: &Field) -> bool {
    field.role != FieldRole::SourceId
        && policy.shows_field(field)
        && field.field_type.target().is_none_or(|target| policy.shows_type(&model[target]))
}

pub fn visible_reverse<'m>(
    model: &'m Model,
    policy: &dyn Policy,
    data: TypeId,
) -> impl Iterator<Item = &'m ReverseRelation> {
    model[data].reverse.iter().filter(move |reverse| {
        let from = &model[reverse.from];
        policy.lists_type(from) && is_visible(model, policy, from.known_field(&reverse.field))
    })
}

/// The field whose value stands for a row of `data` where a relation to it is shown or compared.
pub fn key_field<'m>(model: &'m Model, policy: &dyn Policy, data: TypeId) -> &'m Field {
    Resolver { model, policy }.key_path(Vec::new(), data).field
}

/// The field by which URLs and writes name a row.
pub fn address_field<'m>(model: &'m Model, policy: &dyn Policy, data: TypeId) -> &'m Field {
    let named = visible_fields(model, policy, data)
        .find(|field| field.name == model[data].address && field.field_type.target().is_none());
    named.unwrap_or_else(|| model[data].known_field("id"))
}

/// A hint for a name that is none of `known`: its near misses, or else the whole list.
pub fn did_you_mean(name: &str, known: &[&str], what: &str) -> String {
    const MAX_LISTED: usize = 30;
    match closest(name, known.iter().copied()).as_slice() {
        [] if known.is_empty() => format!("there are no {what}"),
        [] if known.len() > MAX_LISTED => {
            format!("the {what} include: {}, …", known[..MAX_LISTED].join(", "))
        }
        [] => format!("the {what} are: {}", known.join(", ")),
        near => format!("did you mean `{}`?", near.join("` or `")),
    }
}

/// The error for such a name.
pub fn unknown_name(code: Code, cause: String, name: &str, known: &[&str], what: &str) -> Error {
    Error::new(code, cause, did_you_mean(name, known, what))
        .with_similar(closest(name, known.iter().copied()))
}

/// One move along a relation.
#[derive(Debug, Clone, Copy)]
pub struct Step<'m> {
    pub(crate) relation: &'m Field,
    /// Whether the move is from the relation's target to its owner.
    pub(crate) reversed: bool,
    pub(crate) to: TypeId,
}

impl<'m> Step<'m> {
    pub fn along(relation: &'m Field) -> Option<Self> {
        relation.field_type.target().map(|to| Self { relation, reversed: false, to })
    }

    pub(crate) fn is_to_many(&self) -> bool {
        self.reversed || self.relation.is_many()
    }
}

impl PartialEq for Step<'_> {
    fn eq(&self, other: &Self) -> bool {
        (self.reversed, self.relation.owner, &self.relation.name)
            == (other.reversed, other.relation.owner, &other.relation.name)
    }
}

#[derive(Debug, Clone)]
pub struct Path<'m> {
    pub steps: Vec<Step<'m>>,
    /// A field of the type that the steps lead to.
    pub field: &'m Field,
}

impl PartialEq for Path<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.steps == other.steps && self.field.name == other.field.name
    }
}

impl<'m> Path<'m> {
    /// To the id of the row that some steps, at least one, lead to.
    pub(crate) fn to_id(model: &'m Model, steps: &[Step<'m>]) -> Self {
        Self { steps: steps.to_vec(), field: model[steps[steps.len() - 1].to].known_field("id") }
    }

    pub fn to(field: &'m Field) -> Self {
        Self { steps: Vec::new(), field }
    }

    /// A path that the model itself gives: to-one relations, then a field.
    pub fn known(model: &'m Model, data: TypeId, names: &[String]) -> Self {
        let mut path = Self::to(model[data].known_field(&names[0]));
        for name in &names[1..] {
            let step = Step::along(path.field);
            path.field = model[step.map_or(data, |step| step.to)].known_field(name);
            path.steps.extend(step);
        }
        path
    }

    /// The field of the type at which a path along forward relations starts.
    pub fn first_field(&self) -> &'m Field {
        self.steps.first().map_or(self.field, |step| step.relation)
    }

    /// A path along forward relations, as a user would write it.
    pub fn name(&self) -> String {
        let last = if self.field.role == FieldRole::SourceId { "id" } else { &self.field.name };
        self.steps
            .iter()
            .map(|step| step.relation.name.as_str())
            .chain([last])
            .collect::<Vec<_>>()
            .join(".")
    }

    pub(crate) fn is_nullable(&self) -> bool {
        self.field.nullable
            || self.steps.iter().any(|step| step.relation.nullable || step.is_to_many())
    }
}

/// A path, and the names after it.
pub(crate) struct Resolved<'m, 'n> {
    pub path: Path<'m>,
    /// When the names end at a relation, how many steps they spelt out. The path goes on to the target's key.
    pub relation_steps: Option<usize>,
    pub rest: &'n [&'n str],
}

#[derive(Clone, Copy)]
pub(crate) struct Resolver<'m, 'p> {
    pub model: &'m Model,
    pub policy: &'p dyn Policy,
}

enum Member<'m> {
    Field(&'m Field),
    Relation(Step<'m>),
    /// `station_id` for the relation `station`.
    RelationId(Step<'m>),
}

pub(crate) fn segments(name: &str) -> Vec<&str> {
    name.split('.').flat_map(|part| part.split("__")).collect()
}

impl<'m> Resolver<'m, '_> {
    /// Takes as many names as lead to a field.
    pub fn resolve<'n>(&self, root: TypeId, names: &'n [&'n str]) -> Result<Resolved<'m, 'n>> {
        let (mut steps, mut data, mut rest) = (Vec::<Step<'m>>::new(), root, names);
        let mut field = None;
        while let (None, Some(member)) =
            (field, rest.first().and_then(|name| self.member(data, name)))
        {
            rest = &rest[1..];
            match member {
                Member::Field(found) => field = Some(found),
                Member::Relation(step) => steps.push(step),
                Member::RelationId(step) => {
                    steps.push(step);
                    field = Some(self.model[step.to].known_field("id"));
                }
            }
            data = steps.last().map_or(root, |step| step.to);
            if steps.len() > MAX_STEPS {
                let cause = format!(
                    "`{}` follows more than {MAX_STEPS} relations",
                    excerpt(&names.join("."))
                );
                return Err(Error::new(Code::QueryTooLarge, cause, "use a shorter path"));
            }
        }
        let relation_steps = field.is_none().then_some(steps.len());
        let path = match field {
            Some(field) => Path { steps, field },
            None if steps.is_empty() => {
                return Err(self.unknown(root, names.first().unwrap_or(&"")));
            }
            None => self.key_path(steps, data),
        };
        if path.field.encrypted && rest != ["isnull"] && !rest.is_empty() {
            let cause =
                format!("`{}` is encrypted, so the database cannot compare it", path.field.name);
            return Err(Error::new(Code::UnknownLookup, cause, "only `isnull` applies to it"));
        }
        Ok(Resolved { path, relation_steps, rest })
    }

    pub fn has_member(&self, data: TypeId, name: &str) -> bool {
        self.member(data, name).is_some()
    }

    pub fn may_hide_rows(&self, data: TypeId) -> bool {
        group_fields(self.model, data).next().is_some() && self.policy.row_groups().is_some()
    }

    /// Goes on from `steps` to the key of `data`, or to its id when the key is hidden.
    pub fn key_path(&self, mut steps: Vec<Step<'m>>, mut data: TypeId) -> Path<'m> {
        loop {
            match self.member(data, &self.model[data].key) {
                Some(Member::Field(field)) => return Path { steps, field },
                Some(Member::Relation(step)) if steps.len() < MAX_STEPS => {
                    steps.push(step);
                    data = step.to;
                }
                _ => return Path { steps, field: self.model[data].known_field("id") },
            }
        }
    }

    pub fn unknown(&self, data: TypeId, name: &str) -> Error {
        let fields = visible_fields(self.model, self.policy, data).map(|field| field.name.as_str());
        let reverse =
            visible_reverse(self.model, self.policy, data).map(|reverse| reverse.name.as_str());
        let known: Vec<&str> = fields.chain(reverse).collect();
        let cause = format!("`{}` has no field `{}`", self.model[data].name, excerpt(name));
        unknown_name(Code::UnknownField, cause, name, &known, "fields").at_field(excerpt(name))
    }

    fn member(&self, data: TypeId, name: &str) -> Option<Member<'m>> {
        let field_named = |name: &str| {
            visible_fields(self.model, self.policy, data).find(|field| field.name == name)
        };
        if let Some(field) = field_named(name) {
            return Some(Step::along(field).map_or(Member::Field(field), Member::Relation));
        }
        if let Some(reverse) =
            visible_reverse(self.model, self.policy, data).find(|reverse| reverse.name == name)
        {
            let relation = self.model[reverse.from].known_field(&reverse.field);
            return Some(Member::Relation(Step { relation, reversed: true, to: reverse.from }));
        }
        let relation = field_named(name.strip_suffix("_id")?)?;
        Step::along(relation)
            .filter(|_| matches!(relation.field_type, FieldType::Relation { .. }))
            .map(Member::RelationId)
    }
}
