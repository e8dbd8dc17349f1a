//! Who may run an import, and what they may change about it.

use gristmill_access::{Caller, Surface};
use gristmill_ingest::{check_formula, is_url};
use gristmill_proto::Result;
use gristmill_query::{Plan, Policy, Request, Unrestricted};
use gristmill_spec_compiler::{Import, Mode, Model, Param, Source, TypeId, Work, excerpt};
use gristmill_store::Database;

use crate::Session;
use crate::resource::hidden::{ByGroups, has_groups, reached_by_removal};
use crate::session::denied;

/// The role that runs imports as the specs declare them.
const IMPORTERS: [&str; 1] = ["data-admin"];
/// They say how to read the rows. Any other key could say where rows come from or go to.
const FREE_OVERRIDES: [&str; 8] = [
    "null_values",
    "decimal",
    "date_order",
    "tidy_text",
    "detect",
    "max_rejects",
    "mode",
    "disable_save",
];
/// Free for the built-in source of files. To a module's provider, they could mean anything.
const FREE_FOR_FILES: [&str; 9] = [
    "file",
    "format",
    "separator",
    "header",
    "footer",
    "encoding",
    "sheet",
    "records",
    "archive_file",
];

pub(crate) fn may_run(caller: &Caller, model: &Model, import: &Import) -> bool {
    caller.has_any(&IMPORTERS) || may_edit_all(caller, model, import)
}

fn may_edit_all(caller: &Caller, model: &Model, import: &Import) -> bool {
    let may_read = match &import.source {
        Source::Calculation(formula) => {
            check_formula(model, formula, &caller.view(model, Surface::Commands)).is_ok()
        }
        _ => true,
    };
    may_read && import.targets.iter().all(|target| caller.may_edit(model, &model[target.data]))
}

/// `import` is the result of the overrides, once that is known.
pub(super) fn check_overrides(
    caller: &Caller,
    overrides: &[(String, String)],
    import: Option<&Import>,
) -> Result<()> {
    let is_of_files = import.is_none_or(|import| matches!(import.source, Source::Files { .. }));
    let has_url =
        import.is_some_and(|import| import.source.patterns().iter().any(|pattern| is_url(pattern)));
    let is_guarded = |(key, _): &&(String, String)| {
        !(FREE_OVERRIDES.contains(&key.as_str())
            || is_of_files && FREE_FOR_FILES.contains(&key.as_str()))
            || key == "file" && has_url
    };
    match overrides.iter().find(is_guarded).filter(|_| !caller.is_admin()) {
        Some((key, _)) => Err(denied(format!(
            "only admins may give an import a URL or override its `{}`",
            excerpt(key)
        ))),
        None => Ok(()),
    }
}

/// Whoever chooses the rows must be free to edit them.
pub(super) fn check_may_run(
    work: Work,
    caller: &Caller,
    model: &Model,
    import: &Import,
    is_altered: bool,
) -> Result<()> {
    if may_edit_all(caller, model, import) || !is_altered && caller.has_any(&IMPORTERS) {
        return Ok(());
    }
    let types: Vec<&str> =
        import.targets.iter().map(|target| model[target.data].name.as_str()).collect();
    let how = if is_altered { " with overrides" } else { "" };
    let reading = if work == Work::Calculation { ", and to view all that it reads" } else { "" };
    Err(denied(format!(
        "running the {} `{}`{how} needs the right to edit {}{reading}",
        work.noun(),
        import.name,
        types.join(" and ")
    )))
}

/// An import matches any stored row, so it needs a caller from whom groups hide none.
pub(super) async fn check_no_row_is_hidden(
    session: &Session,
    model: &Model,
    database: &Database,
    import: &Import,
) -> Result<()> {
    let related = import
        .targets
        .iter()
        .flat_map(|target| &target.relations)
        .map(|relation| relation.search.data);
    let mut types: Vec<TypeId> =
        import.targets.iter().map(|target| target.data).chain(related).collect();
    let replaced = import.targets.iter().filter(|target| target.mode == Mode::Replace);
    types.extend(replaced.flat_map(|target| reached_by_removal(model, target.data)));
    if let Source::Calculation(formula) = &import.source {
        let queried = formula.params.iter().filter_map(|(_, param)| {
            if let Param::Query(query) = param { Some(query.data) } else { None }
        });
        types.extend(queried.chain([formula.data]));
    }
    types.retain(|&data| !session.caller.is_admin() && has_groups(model, data));
    let policy = ByGroups(session.view(model).row_groups());
    for data in types {
        let all = Plan::new(model, &Unrestricted, data, &Request::default())?;
        let shown = Plan::new(model, &policy, data, &Request::default())?;
        if database.count(&all).await? != database.count(&shown).await? {
            return Err(denied(format!(
                "some {} belong to groups that you are not in, and an import could change or name them",
                model[data].plural_label
            )));
        }
    }
    Ok(())
}
