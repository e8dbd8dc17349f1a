//! Carries renames across versions of a module, so that going back to one keeps the values.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{DataType, Model};

/// Each name, with its `was`.
type Names<'m> = Vec<(&'m str, Option<&'m str>)>;

fn types(model: &Model) -> Names<'_> {
    model.types.iter().map(|data| (data.name.as_str(), data.was.as_deref())).collect()
}

fn fields(data: &DataType) -> Names<'_> {
    data.fields.iter().map(|field| (field.name.as_str(), field.was.as_deref())).collect()
}

fn has(names: &Names, name: &str) -> bool {
    names.iter().any(|(other, _)| *other == name)
}

/// What a name of the first version is in the last. They may lead back or forward.
fn follow<'m>(name: &'m str, versions: &[Names<'m>]) -> &'m str {
    versions.windows(2).fold(name, |name, pair| {
        let was = pair[0].iter().find(|(own, _)| *own == name).and_then(|(_, was)| *was);
        let named = |name: &str| pair[1].iter().find(|(other, _)| *other == name);
        let later = || pair[1].iter().find(|next| next.1 == Some(name) && !has(&pair[0], next.0));
        named(name).or_else(|| named(was?)).or_else(later).map_or(name, |(other, _)| other)
    })
}

/// Each name of the last version that the first has under another, with that other.
fn renames(versions: &[Names<'_>]) -> Result<Vec<(String, String)>> {
    let [present, .., wanted] = versions else { return Ok(Vec::new()) };
    let moves = present.iter().map(|(name, _)| (follow(name, versions), *name));
    moves
        .filter(|(then, now)| then != now && has(wanted, then))
        .map(|(then, now)| match has(present, then) || has(wanted, now) {
            false => Ok((then.to_owned(), now.to_owned())),
            true => Err(Error::new(
                Code::MigrationRefused,
                format!("what is now `{now}` was then `{then}`, and one of those names has had two meanings"),
                "go back one version at a time",
            )),
        })
        .collect()
}

/// Gives `wanted` a `was` for all that has another name now. `earlier` leads from the present version to it.
pub(super) fn carry(earlier: &[Model], wanted: &mut Model) -> Result<()> {
    let module = |name: &str| wanted.modules.iter().find(|module| module.name == name);
    let needs = |dependent: &str, name: &str| {
        module(dependent)
            .zip(module(name))
            .is_some_and(|(own, other)| own.needs.contains(&other.source))
    };
    for present in earlier.iter().take(1).flat_map(|model| &model.types) {
        if let Some(other) =
            wanted.type_named(&present.name).filter(|other| needs(&other.module, &present.module))
        {
            let (name, module) = (&other.name, &other.module);
            return Err(Error::new(
                Code::MigrationRefused,
                format!(
                    "`{module}` adds to `{name}`, which that version of `{}` lacks",
                    present.module
                ),
                format!("run `gristmill module remove {module}` first, which keeps its values"),
            ));
        }
    }
    let all: Vec<&Model> = earlier.iter().chain([&*wanted]).collect();
    let versions: Vec<Names> = all.iter().map(|model| types(model)).collect();
    let (of_types, mut of_fields) = (renames(&versions)?, Vec::new());
    for (name, _) in &versions[0] {
        let in_version = |at: usize| all[at].type_named(follow(name, &versions[..=at]));
        let own: Vec<Names> = (0..all.len()).filter_map(in_version).map(fields).collect();
        of_fields.push((follow(name, &versions).to_owned(), renames(&own)?));
    }
    let was = |renames: &[(String, String)], name: &str| {
        renames.iter().find(|(then, _)| then == name).map(|(_, now)| now.clone())
    };
    for data in &mut wanted.types {
        data.was = was(&of_types, &data.name).or(data.was.take());
        let Some((_, own)) = of_fields.iter().find(|(name, _)| *name == data.name) else {
            continue;
        };
        for field in &mut data.fields {
            field.was = was(own, &field.name).or(field.was.take());
        }
    }
    Ok(())
}
