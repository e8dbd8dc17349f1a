//! `import` and `calculate`: run what the specs declare. A calculation is an import from stored rows.

mod describe;
mod files;
mod parcels;
mod rejects;
mod report;
mod rights;
mod select;
mod spread;

use std::path::PathBuf;

use gristmill_ingest::{Conclude, Report, Surroundings};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Import, Model, Source, Work};

pub(super) use self::describe::describe;
pub use self::files::local_import_files;
use self::rejects::RejectsFile;
pub use self::rejects::create_rejects_file;
use self::report::{announce, job_result};
pub(crate) use self::rights::may_run;
pub(crate) use self::select::check_names;
use self::select::{Selected, select};
pub(crate) use self::spread::{continue_from, is_spread};
use crate::Session;
use crate::engine::Parcel;
use crate::options::Options;
use crate::tree::{ASYNC, SCHEDULE};

const MORE_NAMES: &str = "names";
const OVERRIDES: &str = "field_values";
const TAGS: &str = "tags";
const IGNORE_REQUIREMENTS: &str = "ignore_requirements";
pub(super) const REJECTS: &str = "rejects_file";
const SHOW: &str = "show_spec";
const DRY_RUN: &str = "dry_run";
const RESET: &str = "reset";

fn names_option(work: Work) -> &'static str {
    match work {
        Work::Import => "import_names",
        Work::Calculation => "calculation_names",
    }
}

/// What to run, once it is clear that the caller may.
async fn allowed<'s>(
    work: Work,
    session: &'s Session,
    options: &Options,
) -> Result<(&'s Model, Vec<Selected>)> {
    let (model, overrides) = (session.model().await?, options.assignments(OVERRIDES));
    rights::check_overrides(&session.caller, &overrides, None)?;
    let selected = select(work, session, model, options).await?;
    let brings_files =
        !session.uploads.is_empty() || session.baggage.part.unwrap_or(session.baggage.has_files());
    for Selected { import, is_asked, .. } in &selected {
        rights::check_overrides(
            &session.caller,
            if *is_asked { &overrides } else { &[] },
            Some(import),
        )?;
        rights::check_may_run(
            work,
            &session.caller,
            model,
            import,
            !overrides.is_empty() || brings_files,
        )?;
    }
    spread::check(options, &selected)?;
    Ok((model, selected))
}

/// The files that the caller named go with the job. Those of a schedule are sought at each run.
async fn gather(work: Work, session: &Session, options: &Options) -> Result<Vec<Parcel>> {
    let (model, selected) = allowed(work, session, options).await?;
    if options.text(REJECTS).is_some() && (options.flag(ASYNC) || options.text(SCHEDULE).is_some())
    {
        let hint = "leave it out; `gristmill job get ID --rejects FILE` saves the rejects later";
        return Err(Error::new(
            Code::Usage,
            format!("`--rejects` needs a command that waits for the {}", work.noun()),
            hint,
        ));
    }
    session.refresh_data().await?;
    let own = selected.iter().find(|each| each.has_own_file);
    match own.filter(|_| options.text(SCHEDULE).is_none() && !options.flag(SHOW)) {
        Some(own) => parcels::pack(session, model, own).await,
        None => Ok(Vec::new()),
    }
}

async fn run(work: Work, session: &Session, options: &Options) -> Result<()> {
    let (model, selected) = allowed(work, session, options).await?;
    if options.flag(SHOW) {
        return report::show(work, session, &selected).await;
    }
    if session.baggage.part.is_some() {
        spread::check_parent(session).await?;
    }
    let (_, database) = session.prepared().await?;
    for Selected { import, .. } in &selected {
        rights::check_no_row_is_hidden(session, model, database, import).await?;
        Box::pin(provide_for(session, model, import)).await?;
    }
    let mut reports = Vec::new();
    let outcome = match is_spread(options) {
        true => Box::pin(spread::run(session, options, &selected, &mut reports)).await,
        false => Box::pin(run_each(work, session, options, &selected, &mut reports)).await,
    };
    session.conclude(job_result(work, &reports));
    // What earlier imports committed is reported even when a later one failed.
    if !reports.is_empty() {
        session.output.report(report::summary(work, &reports)).await;
    }
    if options.flag(DRY_RUN) {
        session.output.info("this was a dry run, so nothing was stored").await;
    }
    outcome
}

/// Loads the key for configuration and state, unless it is plain that none is needed, and gives a provider its module's files.
async fn provide_for(session: &Session, model: &Model, import: &Import) -> Result<()> {
    let is_self_contained = match &import.source {
        Source::Files { options, .. } | Source::Joined { options, .. } => {
            options.http.auth.is_none()
        }
        other => matches!(other, Source::Calculation(_)),
    };
    if !is_self_contained || model.providers.iter().any(|provider| !provider.is_built_in()) {
        session.keyring().await?;
    }
    for module in model.modules.iter().filter(|_| matches!(import.source, Source::Provider { .. }))
    {
        session.unless_cancelled(session.modules.fetch_data(session, module.source)).await?;
    }
    Ok(())
}

async fn run_each(
    work: Work,
    session: &Session,
    options: &Options,
    selected: &[Selected],
    reports: &mut Vec<Report>,
) -> Result<()> {
    let ((model, _), job) = (session.prepared().await?, session.job().await?);
    let mut rejects_file = RejectsFile::new(session, options.text(REJECTS), job.id())?;
    let (is_dry_run, resets) = (options.flag(DRY_RUN), options.flag(RESET));
    for (index, each @ Selected { import, .. }) in selected.iter().enumerate() {
        let (mut places, _fetched) =
            session.unless_cancelled(parcels::unpack(session, model, each)).await?;
        places.private.extend(
            options.text(REJECTS).filter(|_| !session.origin.is_remote()).map(PathBuf::from),
        );
        let earlier = reports.clone();
        let conclude: Conclude =
            Box::new(move |last| job_result(work, &[earlier, vec![last.clone()]].concat()));
        let run = |surroundings| {
            let surroundings = Surroundings {
                places,
                is_dry_run,
                resets,
                context: session.baggage.context(),
                ..surroundings
            };
            gristmill_ingest::run(
                surroundings,
                import.clone(),
                (index + 1 == selected.len()).then_some(conclude),
            )
        };
        let (outcome, rejects) = session.with_surroundings(run).await?;
        rejects_file.report(session, &import.name, rejects).await;
        let report = outcome?;
        if work == Work::Import && !is_dry_run {
            crate::engine::tally::import(&report);
        }
        announce(session, import, &report).await;
        reports.push(report);
    }
    Ok(())
}
