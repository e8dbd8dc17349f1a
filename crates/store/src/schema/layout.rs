//! Lays a model out as tables.

use gristmill_query::sql::LinkTable;
use gristmill_spec_compiler::{
    DataType, Field, FieldRole, FieldType, JsonShape, Model, OnDelete, TextFormat,
};
use xxhash_rust::xxh3::xxh3_64;

use super::tables::{ColumnDefault, DeleteRule, Reference};
use super::{Column, ColumnType, Index, IndexKind, Schema, Table};

/// The number of the job that last changed the row.
pub(crate) const JOB_COLUMN: &str = "_job";
/// An entry in a PostgreSQL index holds about 2,700 bytes. All databases get the same limit.
pub(crate) const MAX_INDEXED_BYTES: usize = 2500;
pub(crate) const FILE_ID: ColumnType = ColumnType::Text { max_length: Some(64) };

impl Schema {
    pub fn of(model: &Model) -> Self {
        let types = model.types.iter().map(|data| type_table(model, data));
        let many =
            model.types.iter().flat_map(|data| own_fields(data).filter(|field| field.is_many()));
        Self { tables: types.chain(many.map(|field| link_table(model, field))).collect() }
    }
}

pub(crate) fn column_type(field: &Field) -> ColumnType {
    if field.encrypted { ColumnType::Encrypted } else { plain_type(field) }
}

fn plain_type(field: &Field) -> ColumnType {
    match field.field_type {
        FieldType::Text { max_length, .. } => ColumnType::Text { max_length },
        FieldType::File => FILE_ID,
        FieldType::Integer { bits, .. } => ColumnType::Integer { bits },
        FieldType::Relation { .. } | FieldType::Relations { .. } => ColumnType::ID,
        FieldType::Float => ColumnType::Float,
        FieldType::Decimal { digits, places, .. } => ColumnType::Decimal { digits, places },
        FieldType::Boolean => ColumnType::Boolean,
        FieldType::Date => ColumnType::Date,
        FieldType::DateTime => ColumnType::DateTime,
        FieldType::Time => ColumnType::Time,
        FieldType::Duration => ColumnType::Duration,
        FieldType::Uuid => ColumnType::Uuid,
        FieldType::Json(_) => ColumnType::Json,
        FieldType::Binary => ColumnType::Binary,
    }
}

fn own_fields(data: &DataType) -> impl Iterator<Item = &Field> {
    data.fields.iter().filter(|field| field.owner == data.id)
}

/// The indexes of a type's own table. One that another begins with is left out.
pub(crate) fn indexed_sets(data: &DataType) -> Vec<(IndexKind, Vec<&Field>)> {
    let fields =
        |names: &[String]| names.iter().map(|name| data.known_field(name)).collect::<Vec<_>>();
    let scoped_key = fields(&[data.scope.as_slice(), std::slice::from_ref(&data.key)].concat());
    let is_relation = |field: &Field| matches!(field.field_type, FieldType::Relation { .. });
    let can_index = |field: &Field| {
        !field.is_many() && !field.encrypted && !matches!(field.field_type, FieldType::Json(_))
    };
    let wanted = [(IndexKind::Identity, fields(&data.identity))]
        .into_iter()
        .chain(data.unique.iter().map(|set| (IndexKind::Unique, fields(set))))
        .chain((data.key != "id").then_some((IndexKind::Plain, scoped_key)))
        .chain(
            own_fields(data)
                .filter(|field| field.indexed || is_relation(field))
                .map(|field| (IndexKind::Plain, vec![field])),
        );

    let mut sets: Vec<(IndexKind, Vec<&Field>)> = Vec::new();
    for (kind, set) in wanted {
        let begins = |other: &[&Field]| {
            other.len() >= set.len()
                && other[..set.len()]
                    .iter()
                    .all(|field| set.iter().any(|own| own.name == field.name))
        };
        let is_covered = kind == IndexKind::Plain && sets.iter().any(|(_, other)| begins(other));
        if !set.is_empty()
            && !is_covered
            && set.iter().all(|field| field.owner == data.id && can_index(field))
        {
            sets.push((kind, set));
        }
    }
    sets
}

pub(crate) fn type_table(model: &Model, data: &DataType) -> Table {
    let id = match data.parent {
        Some(parent) => reference_column("id", &model[parent], DeleteRule::Cascade),
        None => Column::generated_id(),
    };
    let fields = own_fields(data).filter(|field| field.role != FieldRole::Id && !field.is_many());
    let job = data.parent.is_none().then(|| Column::new(JOB_COLUMN, ColumnType::ID).nullable());
    let indexes = indexed_sets(data)
        .into_iter()
        .map(|(kind, set)| Index { kind, columns: set.into_iter().map(Field::column).collect() });
    Table {
        name: data.table.clone(),
        module: data.module.clone(),
        shaped_by: data.shaped_by.clone(),
        subject: data.name.clone(),
        columns: [id]
            .into_iter()
            .chain(fields.map(|field| column(model, field)))
            .chain(job)
            .collect(),
        primary_key: vec!["id".to_owned()],
        indexes: indexes.collect(),
    }
}

fn column(model: &Model, field: &Field) -> Column {
    let column = match field.field_type {
        FieldType::Relation { target, on_delete } => {
            let rule = match on_delete {
                OnDelete::Protect => DeleteRule::Protect,
                OnDelete::SetNull => DeleteRule::SetNull,
                OnDelete::Cascade => DeleteRule::Cascade,
            };
            reference_column(&field.column(), &model[target], rule)
        }
        _ => Column::new(&field.column(), column_type(field)),
    };
    let default = match field.role {
        FieldRole::Created | FieldRole::Updated => Some(ColumnDefault::Now),
        _ => field
            .default
            .as_ref()
            .filter(|_| !field.encrypted)
            .map(|value| ColumnDefault::Value(value.to_string())),
    };
    // An encrypted default would stand in the clear in the catalog.
    let (nullable, plain) =
        (field.nullable || field.encrypted, field.encrypted.then(|| plain_type(field)));
    Column { nullable, default, plain, rules: rules(field), ..column }
}

/// A digest of what the field demands of its values and its column does not.
fn rules(field: &Field) -> Option<String> {
    let form = match field.field_type {
        FieldType::Text { format: TextFormat::Url, .. } => "url",
        FieldType::Text { format: TextFormat::Email, .. } => "email",
        FieldType::Text { format: TextFormat::Slug, .. } => "slug",
        FieldType::Text { format: TextFormat::IpAddress, .. } => "ip address",
        FieldType::Integer { unsigned: true, .. } => "unsigned",
        FieldType::Json(JsonShape::List) => "list",
        FieldType::Json(JsonShape::Object) => "object",
        _ => "",
    };
    let mut choices: Vec<String> =
        field.choices.iter().map(|choice| format!("\0{}", choice.value)).collect();
    choices.sort_unstable();
    let required = if field.encrypted && !field.nullable { "required " } else { "" };
    let all = format!("{required}{form}{}", choices.concat());
    (!all.is_empty()).then(|| format!("{:016x}", xxh3_64(all.as_bytes())))
}

fn reference_column(name: &str, target: &DataType, on_delete: DeleteRule) -> Column {
    Column {
        references: Some(Reference { table: target.table.clone(), on_delete }),
        ..Column::new(name, ColumnType::ID)
    }
}

fn link_table(model: &Model, field: &Field) -> Table {
    let LinkTable { name, owner_column, target_column } = LinkTable::of(model, field);
    let (owner, target) =
        (&model[field.owner], &model[field.field_type.target().unwrap_or(field.owner)]);
    Table {
        name,
        module: owner.module.clone(),
        shaped_by: owner.shaped_by.clone(),
        subject: format!("{}.{}", owner.name, field.name),
        columns: vec![
            reference_column(&owner_column, owner, DeleteRule::Cascade),
            reference_column(&target_column, target, DeleteRule::Cascade),
        ],
        indexes: vec![Index::new(IndexKind::Plain, &[&target_column])],
        primary_key: vec![owner_column, target_column],
    }
}
