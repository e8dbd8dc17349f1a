//! Works out which imports to run, and in what order.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::{did_you_mean, split_list};
use gristmill_spec_compiler::{Import, Model, Source, Work, excerpt, override_work};

use super::{IGNORE_REQUIREMENTS, MORE_NAMES, OVERRIDES, TAGS, names_option};
use crate::Session;
use crate::options::Options;

pub(super) struct Selected {
    pub import: Import,
    /// Whether the caller named its file.
    pub has_own_file: bool,
    /// False for one that runs only because another requires it.
    pub is_asked: bool,
}

fn unknown(work: Work, cause: String, hint: impl Into<String>) -> Error {
    Error::new(
        if work == Work::Import { Code::UnknownImport } else { Code::UnknownCalculation },
        cause,
        hint,
    )
}

fn names(work: Work, options: &Options) -> Vec<String> {
    [options.list(names_option(work)), options.list(MORE_NAMES)]
        .concat()
        .iter()
        .flat_map(|list| split_list(list))
        .collect()
}

pub(crate) fn check_names(work: Work, model: &Model, options: &Options) -> Result<()> {
    let known: Vec<&str> = work.all(model).iter().map(|import| import.name.as_str()).collect();
    let Some(name) = names(work, options).into_iter().find(|name| !known.contains(&name.as_str()))
    else {
        return Ok(());
    };
    let hint = match name.contains(['/', '.']) && work == Work::Import {
        true => {
            "name a file as in `file=x.csv`, and quote a glob so that the shell leaves it alone"
                .to_owned()
        }
        false => did_you_mean(&name, &known, &format!("{}s", work.noun())),
    };
    Err(unknown(work, format!("there is no {} `{}`", work.noun(), excerpt(&name)), hint))
}

/// Requirements come first. Overrides apply to the imports that were asked for, not to what they require.
pub(super) async fn select(
    work: Work,
    session: &Session,
    model: &Model,
    options: &Options,
) -> Result<Vec<Selected>> {
    let (names, noun) = (names(work, options), work.noun());
    let (tags, overrides) = (options.list(TAGS), options.assignments(OVERRIDES));
    // As when a script's variable is unset. It must not be taken for the choice of all.
    let asks_by_name =
        !options.list(names_option(work)).is_empty() || options.0.contains_key(MORE_NAMES);
    if names.is_empty() && asks_by_name || tags.is_empty() && options.0.contains_key(TAGS) {
        let hint = format!("name one, or leave the argument out to run every {noun}");
        return Err(unknown(work, format!("the {noun}'s name or tag is empty"), hint));
    }
    check_names(work, model, options)?;

    let mut asked = Vec::new();
    let is_named = |import: &&Import| names.is_empty() || names.contains(&import.name);
    let is_tagged =
        |import: &&Import| tags.is_empty() || import.tags.iter().any(|tag| tags.contains(tag));
    for import in work.all(model).iter().filter(is_named).filter(is_tagged) {
        asked.push(if overrides.is_empty() {
            import.clone()
        } else {
            overridden(work, session, import, &overrides).await?
        });
    }
    if asked.is_empty() {
        return Err(match tags.first() {
            None => unknown(
                work,
                format!("the specs declare no {noun}"),
                format!("add one under the top-level key `{noun}`"),
            ),
            Some(tag) => {
                let mut known: Vec<&str> = work
                    .all(model)
                    .iter()
                    .filter(is_named)
                    .flat_map(|import| &import.tags)
                    .map(String::as_str)
                    .collect();
                known.sort_unstable();
                known.dedup();
                unknown(
                    work,
                    format!("no such {noun} has the tag `{}`", excerpt(&tags.join("` or `"))),
                    did_you_mean(tag, &known, "tags"),
                )
            }
        });
    }
    asked.sort_by_key(|import| names.iter().position(|name| *name == import.name));

    let has_own_file = !session.uploads.is_empty()
        || session.baggage.has_files()
        || overrides.iter().any(|(key, _)| key == "file");
    let required = if options.flag(IGNORE_REQUIREMENTS) { &[] } else { work.all(model) };
    let selected = |import: &Import| {
        let is_asked = asked.iter().any(|own| own.name == import.name);
        Selected {
            import: import.clone(),
            has_own_file: has_own_file && is_asked && matches!(import.source, Source::Files { .. }),
            is_asked,
        }
    };
    Ok(in_order(&asked, required).into_iter().map(selected).collect())
}

/// Each import after those that it requires, taken from `asked` or else from `others`.
fn in_order<'i>(asked: &'i [Import], others: &'i [Import]) -> Vec<&'i Import> {
    let (mut ordered, mut entered) = (Vec::new(), std::collections::HashSet::new());
    let mut stack: Vec<(&Import, bool)> =
        asked.iter().rev().map(|import| (import, false)).collect();
    while let Some((import, is_ready)) = stack.pop() {
        if is_ready {
            ordered.push(import);
        } else if entered.insert(&import.name) {
            stack.push((import, true));
            let required =
                import.requires.iter().rev().filter_map(|name| {
                    asked.iter().chain(others).find(|other| other.name == *name)
                });
            stack.extend(required.map(|other| (other, false)));
        }
    }
    ordered
}

async fn overridden(
    work: Work,
    session: &Session,
    import: &Import,
    overrides: &[(String, String)],
) -> Result<Import> {
    match override_work(&session.modules.sources, work, &import.name, overrides) {
        Ok(import) => Ok(import),
        Err(diagnostics) => {
            session.output.diagnostics(diagnostics.iter().collect()).await;
            let hint = format!(
                "`gristmill {} {} --show` shows the keys that it has",
                if work == Work::Import { "import" } else { "calculate" },
                import.name
            );
            Err(Error::new(
                Code::BadOverride,
                format!("the overrides do not fit the {} `{}`", work.noun(), import.name),
                hint,
            ))
        }
    }
}
