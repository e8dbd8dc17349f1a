//! Lays out a type's fields: those that every table has, its parent's, and its own.

use std::collections::HashMap;

use super::catalog::{Catalog, Gaps};
use super::clashes::check_former_names;
use super::declaration::Declaration;
use super::field::{Declared, FieldReader};
use crate::code::Code;
use crate::report::Report;
use crate::yaml::Entry;
use crate::{DEFAULT_STRING_LENGTH, Field, FieldRole, FieldType, SOURCE_ID, TextFormat, TypeId};

const MAX_FIELDS: usize = 500;

/// PostgreSQL gives every table these columns.
const POSTGRES_COLUMNS: [&str; 6] = ["xmin", "xmax", "cmin", "cmax", "ctid", "tableoid"];

/// Fills in the fields of `id`, whose parent must be done, and returns those that it declares.
pub fn lay_out<'a>(
    id: TypeId,
    declaration: &Declaration<'a>,
    keeps_source_id: bool,
    catalog: &mut Catalog,
    report: &Report,
) -> Vec<Declared<'a>> {
    let parent = catalog[id].parent;
    let mut fields = parent.map_or_else(|| automatic_fields(id), |id| catalog[id].fields.clone());
    let mut gaps = parent.map_or_else(Gaps::default, |parent| catalog.gaps(parent).clone());
    gaps.ancestry |= catalog.gaps(id).ancestry || !declaration.lineage.complete;

    let inherited: Vec<&Field> = fields.iter().filter(|f| f.role == FieldRole::Declared).collect();
    let room = MAX_FIELDS - inherited.len();
    if let Some(excess) = declaration.fields.get(room) {
        let message = format!("`{}` has more than {MAX_FIELDS} fields", catalog[id].name);
        report.error(Code::Limit, excess.span, message, "move some of them to a related type");
        gaps.ancestry = true;
    }
    for entry in &declaration.deleted_fields {
        if let Some(field) = inherited.iter().find(|field| entry.is(&field.name)) {
            let owner = &catalog[field.owner].name;
            let message = format!("`{}` is stored with `{owner}`, so it stays", field.name);
            let help = "remove this line, or inherit from a `base` in place of `extend`";
            report.lapse(Code::Conflict, entry.span, message, help);
        }
    }

    let mut names = TakenNames::default();
    inherited.iter().for_each(|field| names.take(field));
    let mut declared = Vec::new();
    for &entry in declaration.fields.iter().take(room) {
        if is_reserved(entry, report) {
            continue;
        }
        match (FieldReader { entry, owner: id, catalog, report }).read() {
            Some(new) if names.admit(&new, catalog, report) => declared.push(new),
            _ => gaps.fields.push(entry.key.to_string()),
        }
    }
    let current = inherited.iter().copied().chain(declared.iter().map(|new| &new.field));
    let former = declared.iter().filter_map(|new| new.was);
    check_former_names("field", current.map(|field| field.name.as_str()), former, report);

    let source_id = (keeps_source_id && parent.is_none()).then(|| source_id_field(id));
    let before_timestamps = fields.len() - 2;
    let own = declared.iter().map(|new| new.field.clone()).chain(source_id);
    fields.splice(before_timestamps..before_timestamps, own);
    catalog.types[id.0].fields = fields;
    *catalog.gaps_mut(id) = gaps;
    declared
}

fn automatic_fields(owner: TypeId) -> Vec<Field> {
    let automatic = |name, role, field_type| Field {
        role,
        editable: false,
        ..Field::new(name, owner, field_type)
    };
    vec![
        automatic("id", FieldRole::Id, FieldType::Integer { bits: 64, unsigned: false }),
        automatic("created", FieldRole::Created, FieldType::DateTime),
        automatic("updated", FieldRole::Updated, FieldType::DateTime),
    ]
}

fn source_id_field(owner: TypeId) -> Field {
    let text =
        FieldType::Text { max_length: Some(DEFAULT_STRING_LENGTH), format: TextFormat::Plain };
    Field {
        role: FieldRole::SourceId,
        nullable: true,
        editable: false,
        system: true,
        hidden: true,
        ..Field::new(SOURCE_ID, owner, text)
    }
}

/// Reports a field that takes the name of an automatic one.
pub fn is_reserved(entry: &Entry, report: &Report) -> bool {
    let (name, lower) = (entry.name(), entry.key.to_ascii_lowercase());
    let help = match lower.as_str() {
        "id" => "remove it and map the column to `id` in the import, or rename it, say to `code`"
            .to_owned(),
        "created" | "updated" => format!("to keep a time of your own, call it `{lower}_at`"),
        _ => return false,
    };
    let message = format!("`{name}` cannot be declared: every type has `{lower}` already");
    report.lapse(Code::ReservedName, name.span, message, help);
    true
}

/// The names and columns in use, in lower case as SQLite and MySQL see them, with their fields.
#[derive(Default)]
struct TakenNames(HashMap<String, (String, TypeId)>);

impl TakenNames {
    fn spellings(field: &Field) -> [String; 2] {
        [field.name.to_ascii_lowercase(), field.column().to_ascii_lowercase()]
    }

    fn take(&mut self, field: &Field) {
        let holder = (field.name.clone(), field.owner);
        self.0.extend(Self::spellings(field).map(|spelling| (spelling, holder.clone())));
    }

    fn admit(&mut self, new: &Declared, catalog: &Catalog, report: &Report) -> bool {
        let name = new.name;
        if POSTGRES_COLUMNS.contains(&new.field.column().as_str()) {
            let message = format!("PostgreSQL keeps the column name `{name}` for itself");
            let help = format!("rename the field, say to `{name}_value`");
            report.error(Code::ReservedName, name.span, message, help);
        }
        let spellings = Self::spellings(&new.field);
        let Some((spelling, (other, owner))) =
            spellings.iter().find_map(|spelling| self.0.get_key_value(spelling))
        else {
            self.take(&new.field);
            return true;
        };
        let message = if *other == name.text {
            format!(
                "`{name}` is already a field of `{}`, which this type extends",
                catalog[*owner].name
            )
        } else {
            format!("the fields `{other}` and `{name}` would both go by `{spelling}`")
        };
        report.error(Code::NameClash, name.span, message, "rename or remove one of them");
        false
    }
}
