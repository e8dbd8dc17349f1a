//! The parameters and help of a type's commands.

use gristmill_spec_compiler::{DataType, Field, FieldType, Kind, Model, TypeId, Verb};

use super::locate::{ancestors, relation_flag, relation_option};
use super::{COLUMNS, SEARCH, SEARCH_ANY};
use crate::tree::{Command, Effect, Handler, Parameter, Permission, Secrecy, Shape};

pub(crate) fn describe(
    model: &Model,
    words: &[String],
    data: TypeId,
    base_name: &str,
    verb: Verb,
    permission: Permission,
) -> Command {
    let data = &model[data];
    let (label, plural) = (&data.label, &data.plural_label);
    let option = |suffix: &str| format!("{base_name}_{suffix}");
    let key = || {
        Parameter::positional(
            &option("key"),
            Shape::One,
            &data.key.to_uppercase(),
            format!("the {label}'s {}", data.key),
        )
    };
    let columns = || {
        Parameter::flag(
            COLUMNS,
            "fields",
            Shape::Many,
            "A,B",
            "Show these fields; a path follows relations, and `alias=path` renames",
        )
    };
    let searches = || {
        let encrypted =
            model.types.iter().flat_map(|data| &data.fields).filter(|field| field.encrypted);
        let secrecy = Secrecy::Searches(encrypted.map(|field| field.name.clone()).collect());
        vec![
            Parameter::positional(SEARCH, Shape::Many, "SEARCH", "Conditions, which must all hold")
                .secret(secrecy),
            Parameter::switch(SEARCH_ANY, "or", "Let any one search be enough"),
        ]
    };

    let (summary, own, details) = match verb {
        Verb::List => {
            let paging = vec![
                columns(),
                Parameter::flag(
                    &option("order"),
                    "order",
                    Shape::Many,
                    "A,-B",
                    "Sort by these fields, descending after `-` or `~`",
                ),
                Parameter::flag(
                    &option("limit"),
                    "limit",
                    Shape::Count,
                    "N",
                    "Show at most this many; 0 means all",
                )
                .or("100"),
                Parameter::flag(
                    &option("offset"),
                    "offset",
                    Shape::Count,
                    "N",
                    "Skip this many first",
                ),
                Parameter::switch(&option("count"), "count", "Show only how many match"),
            ];
            (format!("List {plural}"), [searches(), paging].concat(), search_help(model, data))
        }
        Verb::Get => (
            format!("Show one {label}"),
            vec![key().required(), columns()],
            field_help(model, data),
        ),
        Verb::Save => {
            let names =
                data.fields.iter().flat_map(|field| [field.name.clone(), field.column()]).collect();
            let mut fields = Parameter::positional(
                &option("fields"),
                Shape::Assignments { names },
                "FIELD=VALUE",
                "a value to set; `FIELD=` sets null",
            );
            let files = data.fields.iter().filter(|field| field.field_type == FieldType::File);
            fields.file_keys = files.map(|field| field.name.clone()).collect();
            let key = if data.key == "id" {
                Parameter::flag(
                    &option("key"),
                    "id",
                    Shape::One,
                    "ID",
                    format!("The {label} to change"),
                )
            } else {
                key()
            };
            (
                format!("Create or change one {label}"),
                vec![key, fields.secret(secrecy(data))],
                field_help(model, data),
            )
        }
        Verb::Remove => (
            format!("Remove one {label}"),
            vec![key().required(), Parameter::force()],
            String::new(),
        ),
        Verb::Clear => (
            format!("Remove all {plural} that match"),
            [searches(), vec![Parameter::force()]].concat(),
            search_help(model, data),
        ),
    };
    let effect = match verb {
        Verb::List | Verb::Get => Effect::Reads,
        Verb::Save => Effect::Changes,
        Verb::Remove | Verb::Clear => Effect::Removes,
    };
    Command {
        group_summary: data.help.clone().unwrap_or_else(|| format!("Find and change {plural}")),
        details,
        parameters: [own, relation_flags(model, data, base_name, verb)].concat(),
        ..Command::new(
            words,
            summary,
            permission,
            effect,
            Handler::Resource { data: data.id, base_name: base_name.to_owned(), verb },
        )
    }
}

fn secrecy(data: &DataType) -> Secrecy {
    if data.fields.iter().all(|field| !field.encrypted) {
        return Secrecy::None;
    }
    Secrecy::AllBut(
        data.fields
            .iter()
            .filter(|field| !field.encrypted)
            .flat_map(|field| [field.name.clone(), field.column()])
            .collect(),
    )
}

/// One for each ancestor in the scope. `save` has one for every relation, and for its target's ancestors.
fn relation_flags(model: &Model, data: &DataType, base_name: &str, verb: Verb) -> Vec<Parameter> {
    let mut relations: Vec<&Field> = data
        .declared_fields()
        .filter(|field| verb == Verb::Save && field.field_type.target().is_some())
        .collect();
    let scoped: Vec<&DataType> = relations
        .iter()
        .filter_map(|field| field.field_type.target())
        .map(|target| &model[target])
        .collect();
    relations.extend(
        [data]
            .into_iter()
            .chain(scoped)
            .flat_map(|scoped| ancestors(model, scoped))
            .map(|(_, field)| field),
    );

    let mut flags: Vec<Parameter> = Vec::new();
    for (field, target) in
        relations.into_iter().filter_map(|field| Some((field, &model[field.field_type.target()?])))
    {
        let (name, flag) = (relation_option(field, base_name), relation_flag(field));
        if flags.iter().any(|other| other.name == name || other.flag.as_ref() == Some(&flag)) {
            continue;
        }
        flags.push(match field.is_many() {
            true => Parameter::flag(
                &name,
                &flag,
                Shape::Many,
                "A,B",
                format!(
                    "The {}, by {}; `+A` adds one and `-A` removes one",
                    target.plural_label, target.key
                ),
            ),
            false => Parameter::flag(
                &name,
                &flag,
                Shape::One,
                &target.key.to_uppercase(),
                format!("The {}, by its {}", field.name.replace('_', " "), target.key),
            ),
        });
    }
    flags
}

fn field_help(model: &Model, data: &DataType) -> String {
    let fields: Vec<&Field> = data.declared_fields().filter(|field| !field.system).collect();
    let width = fields.iter().map(|field| field.name.len()).max().unwrap_or(0);
    let line = |field: &&Field| {
        let mut facts = vec![match field.field_type {
            FieldType::Relation { target, .. } => {
                format!("a {}, by {}", model[target].label, model[target].key)
            }
            FieldType::Relations { target } => {
                format!("{}, by {}", model[target].plural_label, model[target].key)
            }
            FieldType::Text { max_length: Some(length), .. } => {
                format!("{} of up to {length} characters", field.field_type.name())
            }
            other => other.name().to_owned(),
        }];
        facts.extend(field.is_required().then(|| "required".to_owned()));
        facts.extend(field.default.as_ref().map(|value| format!("default `{value}`")));
        if !field.choices.is_empty() {
            facts.push(format!(
                "one of {}",
                field
                    .choices
                    .iter()
                    .map(|choice| choice.value.to_string())
                    .collect::<Vec<_>>()
                    .join(" | ")
            ));
        }
        let help = field.help.as_ref().map(|help| format!(". {help}")).unwrap_or_default();
        format!("\n  {:width$}  {}{help}", field.name, facts.join(", "))
    };
    format!("Fields:{}", fields.iter().map(line).collect::<String>())
}

fn search_help(model: &Model, data: &DataType) -> String {
    let first = |kinds: &[Kind]| {
        data.declared_fields()
            .find(|field| field.field_type.target().is_none() && kinds.contains(&field.kind()))
    };
    let relation = data
        .declared_fields()
        .find_map(|field| Some((&field.name, &model[field.field_type.target()?].key)));
    let reverse = data.reverse.first().map(|reverse| (&reverse.name, &model[reverse.from].key));
    let examples = [
        Some((format!("{}=VALUE", data.key), "equal; a bare VALUE means the same")),
        first(&[Kind::Integer, Kind::Float, Kind::Decimal])
            .map(|field| (format!("{}.gt=10", field.name), "also gte, lt, lte, in, range, isnull")),
        first(&[Kind::Text]).map(|field| {
            (
                format!("{}.icontains=TEXT", field.name),
                "also startswith, endswith, regex, and each with or without `i`",
            )
        }),
        first(&[Kind::Date, Kind::DateTime]).map(|field| {
            (format!("{}.year=2024", field.name), "also quarter, month, week, day, week_day")
        }),
        relation
            .or(reverse)
            .map(|(name, key)| (format!("{name}.{key}=VALUE"), "through a relation")),
        Some((format!("~{}=VALUE", data.key), "not")),
    ];
    let width = examples.iter().flatten().map(|(example, _)| example.len()).max().unwrap_or(0);
    let lines: String = examples
        .iter()
        .flatten()
        .map(|(example, meaning)| format!("\n  {example:width$}  {meaning}"))
        .collect();
    format!("Searches:{lines}\n\n{}", field_help(model, data))
}
