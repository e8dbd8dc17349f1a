//! Reads a row's JSON as values, named rows and nested ones.

use gristmill_access::View;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{address_field, unknown_name, visible_fields, visible_reverse};
use gristmill_runtime::ApiSettings;
use gristmill_spec_compiler::{
    DataType, Field, FieldRole, FieldType, Kind, ReverseRelation, Value, excerpt,
};
use gristmill_store::Violation;
use serde_json::Value as Json;
use serde_json::value::RawValue;

use super::change::{items, malformed, members, scalar};
use super::{invalid, within};

const MAX_DEPTH: usize = 8;

/// What the caller says of one row.
pub(super) struct Given<'m> {
    pub data: &'m DataType,
    /// Where it stands in the changes, as a JSON Pointer.
    pub place: String,
    /// Whether it only names a stored row.
    pub is_sought: bool,
    /// How many rows it is nested in.
    depth: usize,
    pub id: Option<i64>,
    pub values: Vec<(&'m Field, Value)>,
    /// Merge patches for JSON fields.
    pub patches: Vec<(&'m Field, Json)>,
    /// Related rows, in the order given.
    pub links: Vec<Link<'m>>,
    /// The many-to-many fields that it changes, and whether each is replaced.
    pub sets: Vec<(&'m Field, bool)>,
    /// Rows to point at this one, each with its relation.
    pub children: Vec<(&'m Field, Given<'m>)>,
}

pub(super) struct Link<'m> {
    pub relation: &'m Field,
    pub target: Target<'m>,
    /// Whether it is to leave a many-to-many field.
    pub is_removed: bool,
}

pub(super) enum Target<'m> {
    /// The row whose field has this value.
    Named {
        by: &'m Field,
        value: Value,
        place: String,
    },
    Nested(Given<'m>),
    Found(i64),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Save,
    Seek,
    Update,
    Merge,
}

impl<'m> Given<'m> {
    /// Itself, and every row within it.
    pub fn visit(&self, each: &mut impl FnMut(&Self)) {
        each(self);
        for link in &self.links {
            if let Target::Nested(row) = &link.target {
                row.visit(each);
            }
        }
        self.children.iter().for_each(|(_, child)| child.visit(each));
    }

    /// The fields that it sets, in one order.
    pub fn fields(&self) -> Vec<&'m Field> {
        let to_one =
            self.links.iter().map(|link| link.relation).filter(|relation| !relation.is_many());
        let mut fields: Vec<&Field> = self
            .values
            .iter()
            .map(|(field, _)| *field)
            .chain(to_one)
            .chain(self.sets.iter().map(|(field, _)| *field))
            .collect();
        fields.extend(self.id.map(|_| self.data.known_field("id")));
        fields.sort_by_key(|field| &field.name);
        fields
    }

    /// Points it at the row within which it was given, whatever it says itself.
    pub fn point_at(&mut self, relation: &'m Field, id: i64) {
        if !relation.editable && self.id.is_some() {
            return;
        }
        if !relation.is_many() {
            self.values.retain(|(field, _)| field.name != relation.name);
            self.links.retain(|link| link.relation.name != relation.name);
        } else if self.sets.iter().all(|(field, _)| field.name != relation.name) {
            self.sets.push((relation, false));
        }
        self.links.push(Link { relation, target: Target::Found(id), is_removed: false });
    }
}

pub(super) struct Reader<'m, 'l> {
    pub view: View<'m>,
    pub limits: &'l ApiSettings,
    pub rows: usize,
}

impl<'m> Reader<'m, '_> {
    pub fn row(
        &mut self,
        data: &'m DataType,
        json: &RawValue,
        place: String,
        purpose: Purpose,
        depth: usize,
    ) -> Result<Given<'m>> {
        self.rows += 1;
        self.limits.check_write_rows(self.rows)?;
        if depth > MAX_DEPTH {
            let cause = format!("rows are nested more than {MAX_DEPTH} deep");
            return Err(Error::new(
                Code::TooLarge,
                cause,
                "save the inner ones first, in one batch",
            )
            .at_pointer(place));
        }
        let (view, members) = (self.view, members(json, &place, "a row")?);
        let is_addressed = matches!(purpose, Purpose::Update | Purpose::Merge)
            || members.iter().any(|(name, json)| name == "id" && json.get() != "null");
        let mut row = Given {
            data,
            place,
            is_sought: purpose == Purpose::Seek,
            depth,
            id: None,
            values: Vec::new(),
            patches: Vec::new(),
            links: Vec::new(),
            sets: Vec::new(),
            children: Vec::new(),
        };
        for (name, json) in &members {
            let fields = || visible_fields(view.model, &view, data.id);
            let by_column = || fields().find(|field| !field.is_many() && field.column() == *name);
            if let Some(field) = fields().find(|field| field.name == *name).or_else(by_column) {
                if field.name != *name && members.iter().any(|(other, _)| *other == field.name) {
                    return Err(malformed(
                        &within(&row.place, name),
                        format!("`{}` is given twice", field.name),
                    )
                    .at_field(name));
                }
                let identifies = data.key == field.name
                    || data.identity.contains(&field.name)
                    || data.scope.contains(&field.name);
                if field.role == FieldRole::Id
                    || field.role == FieldRole::Declared
                        && (field.editable || identifies && !is_addressed)
                {
                    self.field(&mut row, field, name, json, purpose)?;
                }
            } else if let Some(reverse) =
                visible_reverse(view.model, &view, data.id).find(|reverse| reverse.name == *name)
            {
                self.children(&mut row, reverse, json)?;
            } else if name != "api_url" {
                return Err(self.unknown(data, name).at_pointer(within(&row.place, excerpt(name))));
            }
        }
        Ok(row)
    }

    fn field(
        &mut self,
        row: &mut Given<'m>,
        field: &'m Field,
        name: &str,
        json: &RawValue,
        purpose: Purpose,
    ) -> Result<()> {
        let is_null = json.get() == "null";
        match field.field_type {
            _ if field.role == FieldRole::Id => row.id = self.value(row, field, json)?.as_integer(),
            _ if field.is_many() => self.set(row, field, json)?,
            FieldType::Relation { target, .. } if !is_null => {
                let by = (name != field.name).then(|| self.view.model[target].known_field("id"));
                let target =
                    self.target(row, field, by, json, within(&row.place, name), row.is_sought)?;
                row.links.push(Link { relation: field, target, is_removed: false });
            }
            FieldType::Json(_) if purpose == Purpose::Merge && json.get().starts_with('{') => {
                let patch = serde_json::from_str(json.get()).map_err(|why| {
                    invalid(
                        self.view,
                        row.data,
                        &row.place,
                        &Violation::new(name, "", why.to_string()),
                    )
                })?;
                row.patches.push((field, patch));
            }
            _ => row.values.push((field, self.value(row, field, json)?)),
        }
        Ok(())
    }

    fn value(&self, row: &Given, field: &Field, json: &RawValue) -> Result<Value> {
        let misfit = |text: &str, why: String| {
            invalid(self.view, row.data, &row.place, &Violation::misfit(field, text, why))
        };
        let text = match field.kind() {
            _ if json.get() == "null" => return Ok(Value::Null),
            Kind::Json => json.get().to_owned(),
            _ => scalar(json).map_err(|why| misfit(json.get(), why.to_owned()))?,
        };
        // To `save` and imports too, empty text is no value for a field that needs one.
        if text.is_empty() && field.is_required() {
            return Ok(Value::Null);
        }
        field.read(&text).map_err(|why| misfit(&text, why))
    }

    fn set(&mut self, row: &mut Given<'m>, field: &'m Field, json: &RawValue) -> Result<()> {
        let place = within(&row.place, &field.name);
        let (mut lists, mut replaces) = (Vec::new(), false);
        match json.get().as_bytes().first() {
            Some(b'{') => {
                for (name, list) in members(json, &place, "a change to a set")? {
                    let place = within(&place, excerpt(&name));
                    if name != "add" && name != "remove" {
                        return Err(malformed(
                            &place,
                            format!(
                                "`{}` takes a list, or an object with `add` and `remove`",
                                field.name
                            ),
                        )
                        .at_field(&field.name));
                    }
                    lists.push((
                        items(list, &place, &format!("`{name}`"))?,
                        place,
                        Some(name == "remove"),
                    ));
                }
            }
            Some(b'n') => replaces = true,
            _ => {
                let list = items(json, &place, &format!("`{}`", field.name))
                    .map_err(|error| error.at_field(&field.name))?;
                replaces = list.is_empty();
                lists.push((list, place, None));
            }
        }
        for (list, place, removes) in lists {
            for (index, item) in list.into_iter().enumerate() {
                let signed = removes.is_none().then(|| without_sign(item)).flatten();
                replaces |= removes.is_none() && signed.is_none();
                let (is_removed, item) = signed
                    .as_ref()
                    .map_or((removes == Some(true), item), |(is_minus, rest)| (*is_minus, rest));
                let target = self.target(
                    row,
                    field,
                    None,
                    item,
                    within(&place, index),
                    row.is_sought || is_removed,
                )?;
                row.links.push(Link { relation: field, target, is_removed });
            }
        }
        row.sets.push((field, replaces));
        Ok(())
    }

    /// `by` is the target's field that a plain value is of, unless it is the address.
    fn target(
        &mut self,
        row: &Given,
        relation: &Field,
        by: Option<&'m Field>,
        json: &RawValue,
        place: String,
        is_sought: bool,
    ) -> Result<Target<'m>> {
        let (view, model) = (self.view, self.view.model);
        let data = &model[relation.field_type.target().unwrap_or(relation.owner)];
        if by.is_none() && json.get().starts_with('{') {
            let purpose = if is_sought { Purpose::Seek } else { Purpose::Save };
            return self.row(data, json, place, purpose, row.depth + 1).map(Target::Nested);
        }
        let by = by.unwrap_or_else(|| address_field(model, &view, data.id));
        let text = scalar(json).unwrap_or_else(|_| json.get().to_owned());
        match scalar(json).ok().and_then(|text| by.kind().parse(&text).ok()) {
            Some(value) => Ok(Target::Named { by, value, place }),
            None => Err(names_no_row(view, row.data, relation, by, &text).at_pointer(place)),
        }
    }

    fn children(
        &mut self,
        row: &mut Given<'m>,
        reverse: &ReverseRelation,
        json: &RawValue,
    ) -> Result<()> {
        // A row that was read has a URL here.
        if json.get().starts_with(['"', 'n']) || row.is_sought {
            return Ok(());
        }
        let (from, place) = (&self.view.model[reverse.from], within(&row.place, &reverse.name));
        let list = items(json, &place, &format!("`{}`", reverse.name))
            .map_err(|error| error.at_field(&reverse.name))?;
        for (index, item) in list.into_iter().enumerate() {
            let child =
                self.row(from, item, within(&place, index), Purpose::Save, row.depth + 1)?;
            row.children.push((from.known_field(&reverse.field), child));
        }
        Ok(())
    }

    fn unknown(&self, data: &DataType, name: &str) -> Error {
        let fields =
            visible_fields(self.view.model, &self.view, data.id).map(|field| field.name.as_str());
        let reverse = visible_reverse(self.view.model, &self.view, data.id)
            .map(|reverse| reverse.name.as_str());
        let cause = format!("`{}` has no field `{}`", data.name, excerpt(name));
        unknown_name(
            Code::UnknownField,
            cause,
            name,
            &fields.chain(reverse).collect::<Vec<_>>(),
            "fields",
        )
        .at_field(excerpt(name))
    }
}

/// Of `"+ID"` or `"-ID"`: whether it is the latter, and `"ID"`.
fn without_sign(item: &RawValue) -> Option<(bool, Box<RawValue>)> {
    let text: String = serde_json::from_str(item.get()).ok()?;
    let rest = serde_json::value::to_raw_value(text.strip_prefix(['+', '-'])?).ok()?;
    Some((text.starts_with('-'), rest))
}

pub(super) fn names_no_row(
    view: View,
    owner: &DataType,
    relation: &Field,
    by: &Field,
    text: &str,
) -> Error {
    let target = &view.model[relation.field_type.target().unwrap_or(relation.owner)];
    let violation =
        Violation::new(&relation.name, text, format!("the {} of no {}", by.name, target.label));
    let hint =
        format!("give a stored {}'s `{}`, or an object that has its key", target.label, by.name);
    Error { hint, ..invalid(view, owner, "", &violation) }
}
