//! Names each relation as it is seen from the type that it points at.

use std::collections::HashSet;

use super::catalog::Catalog;
use super::field::Declared;
use crate::code::Code;
use crate::namespace::check_identifier;
use crate::report::Report;
use crate::{ReverseRelation, TypeId};

/// `fields` are those that each type declares.
pub fn name_all(fields: &[Vec<Declared>], catalog: &mut Catalog, report: &Report) {
    let mut heirs: Vec<Vec<TypeId>> = vec![Vec::new(); catalog.types.len()];
    for data in &catalog.types {
        catalog.ancestry(data.id).for_each(|ancestor| heirs[ancestor.0].push(data.id));
    }
    let mut taken: HashSet<(TypeId, String)> = HashSet::new();

    // A name that the spec chose goes before any that is made up.
    let (chosen, unnamed): (Vec<&Declared>, _) =
        fields.iter().flatten().partition(|declared| declared.related_name.is_some());
    for Declared { field, name, related_name, .. } in chosen.into_iter().chain(unnamed) {
        let Some(target) = field.field_type.target() else { continue };
        let heirs = &heirs[target.0];
        let is_free = |name: &String| {
            heirs.iter().all(|&heir| {
                catalog.find_field(heir, name).is_none() && !taken.contains(&(heir, name.clone()))
            })
        };
        let (holder, target) = (&catalog[field.owner].name, &catalog[target].name);

        let mut reverse_name = None;
        if let Some(written) = related_name {
            let wanted = written.text.replace("%(class)s", holder);
            if wanted.ends_with('+')
                || !check_identifier("relation", written.with_text(&wanted), report)
            {
                continue;
            }
            if is_free(&wanted) {
                reverse_name = Some(wanted);
            } else {
                let message = format!("`{target}` already has something called `{wanted}`");
                let help =
                    "choose another name; in a mixin, `%(class)s` stands for the type's name";
                report.lapse(Code::NameClash, written.span, message, help);
            }
        }
        let usual = || [holder.clone(), format!("{holder}_set"), format!("{holder}_{name}")];
        let Some(reverse_name) = reverse_name.or_else(|| usual().into_iter().find(is_free)) else {
            let message =
                format!("`{target}` has no name left for the other end of `{holder}.{name}`");
            report.error(Code::NameClash, name.span, message, "give this field a `related_name`");
            continue;
        };

        let reverse =
            ReverseRelation { name: reverse_name, from: field.owner, field: field.name.clone() };
        for &heir in heirs {
            taken.insert((heir, reverse.name.clone()));
            catalog.types[heir.0].reverse.push(reverse.clone());
        }
    }
}
